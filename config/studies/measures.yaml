# The coverage of each summary measure that a plan may name, in a stratified trial with MAR dropout.
title: Coverage of further summary measures
replicates: 300
design:
  arms: {control: 100, active: 100}
  visits: [1, 2, 3]
  covariates: {region: {levels: {EU: 0.5, US: 0.3, Asia: 0.2}}}
  strata: [region]
  better: lower
truth:
  outcome: {mean: time * arm + region, covariance: ar1}
  missingness: {dropout: prev}
  target: {dropouts: 0.3}
  values:
    outcome:
      {Intercept: 0, time: 0, "arm[T.active]": 0, "time:arm[T.active]": -0.15,
       "region[T.US]": 0.5, "region[T.Asia]": -0.5}
    covariance: {sigma: 1, rho: 0.6}
    dropout: {prev: 0.7}
outcomes:
  m: {mean: visit * arm + region}
reml:
  sas: {outcome: m}
sensitivity:
  mar: {model: m--ignorable, method: mar, draws: 100}
comparators: []
sampler: {chains: 2, min_ess: 300}
scenarios:
  logarithms:
    design: {transform: log}
    estimands:
      ratio: {measure: ratio}
      slope: {slope: true}
      risk_ratio: {responder: "y <= 0.8", measure: risk_ratio}
      stratified: {responder: "y <= 0.8", measure: mantel_haenszel}
  on_treatment:
    truth: {events: {stopped: {share: 0.3, prev: 0.5, effect_kept: 0, followed: 0.5}}}
    estimands:
      until: {strategies: {stopped: while_on_treatment}}
      failure: {strategies: {stopped: composite}, worst: 3}
      efficacy: {strategies: {stopped: hypothetical}}
  # With no subject effect the true common odds ratio is exp(-0.45). A study does not know that, so
  # read its coverage from the limits in replicate_estimates.csv.
  categories:
    truth:
      outcome: &odds {family: ordinal, levels: [1, 2, 3, 4], covariance: none}
      values: {outcome: {Intercept: null, "cut[1]": -1, "cut[2]": 0, "cut[3]": 1}, covariance: null}
    outcomes: {m: *odds}
    reml: null
    estimands: {odds: {measure: common_odds_ratio}}
