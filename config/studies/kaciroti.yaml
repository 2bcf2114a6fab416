# Kaciroti et al. (2008) have no simulation, so this one has their design and their estimates
# (table 1). The first three scenarios leave out the physicians' effects.
# Dropouts on the intervention truly have 2.5 times the rate of those who stay.
title: Kaciroti et al. (2008), counts with a pattern mixture
replicates: 120
design:
  arms: {control: 318, active: 317}
  visits: [1, 2]
  covariates: {before: "negative_binomial(0.6, 0.8)"}
  baseline: before
  exposure: fixed(12) # months
truth:
  outcome: &outcome
    family: poisson_transition
    mean: 0 + visit + visit:arm + visit:log_prev_rate + visit:arm:log_prev_rate
    rate_per: 12
  missingness: {dropout: 0 + visit, at_visits: [1, 2]} # 189 and 144 of 635 subjects
  values:
    outcome:
      {"visit[1]": -4.43, "visit[1]:arm[T.active]": -0.03, "visit[1]:log_prev_rate": 2.31,
       "visit[2]": -3.6, "visit[2]:arm[T.active]": -1.67, "visit[2]:log_prev_rate": 3.05,
       "visit[1]:arm[T.active]:log_prev_rate": -0.1, "visit[2]:arm[T.active]:log_prev_rate": -1.68}
    dropout: {"visit[1]": -0.859, "visit[2]": -0.741}
  delta: {active: 0.916291} # log 2.5
outcomes: {counts: *outcome}
sensitivity:
  mixture: {model: counts--ignorable, method: pattern_mixture, l: {active: [1, 2.5, 4]}, draws: 400}
scenarios:
  paper: # a handful of events on the intervention at visit 2
  whole_power: {outcomes: {counts: {extrapolate_lag: true}}} # the same trials
  tenfold: {design: {arms: &tenfold {control: 3175, active: 3175}}}
  physicians: # randomised, with variances of 0.38 and 0.6 and a covariance of -0.14
    design: &physicians {clusters: 74, randomise: clusters}
    truth: &effects
      values: {covariance: {"tau[1]": 0.616441, "tau[2]": 0.774597, "cluster_corr[1,2]": -0.293198}}
  physicians_alike:
    design: *physicians
    truth: {values: {covariance: {"tau[1]": 0.1, "tau[2]": 0.1, "cluster_corr[1,2]": -0.293198}}}
    replicates: 40
  physicians_tenfold: {design: {<<: *physicians, arms: *tenfold}, truth: *effects}
comparators: []
sampler: {chains: 2}
show: [coefficient/active/2, rate_ratio/active/2]
