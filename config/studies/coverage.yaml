# Do delta, reference-based and pattern-mixture intervals cover when their assumption is true?
# The priors are the defaults, and dropout depends on the outcome before it.
title: Coverage of the sensitivity analyses
replicates: 120
design:
  arms: {control: 100, active: 100}
  visits: [1, 2, 3]
  covariates: {base: "normal(0, 1)"}
truth:
  as_assumed: true
  outcome: {mean: visit * arm + base, covariance: ar1}
  missingness: {dropout: prev}
  target: {dropouts: 0.35}
  values:
    outcome:
      {Intercept: 0, base: 0.4, "arm[T.active]": -0.2, "visit[T.2]": 0, "visit[T.3]": 0,
       "visit[T.2]:arm[T.active]": -0.15, "visit[T.3]:arm[T.active]": -0.3}
    covariance: {sigma: 1, rho: 0.6}
    dropout: {prev: 1}
sensitivity:
  delta: {model: m--ignorable, method: delta, delta: {active: [0, 1, 2]}, draws: 100}
  j2r: {model: m--ignorable, method: jump_to_reference, draws: 100}
  cr: {model: m--ignorable, method: copy_reference, draws: 100}
  cir: {model: m--ignorable, method: copy_increments, draws: 100}
  last: {model: m--ignorable, method: last_mean, draws: 100}
outcomes:
  m: {mean: visit * arm + base, covariance: ar1}
scenarios:
  continuous:
  binary: 
    truth:
      outcome: &probit {family: probit}
      values: {covariance: {sigma: null, alpha: 0.7, rho: 0.8}, dropout: {prev: 2}}
    outcomes: {m: *probit}
    sensitivity: &ratio
      ratio: {model: m--ignorable, method: pattern_mixture, l: {active: 3}, draws: 100}
  count:
    truth:
      outcome: &zip {family: zip, zero: arm}
      values:
        outcome: {Intercept: 0.5}
        zero: {Intercept: -1.5, "arm[T.active]": 0.5}
        covariance: {sigma: 0.6}
        dropout: {prev: 0.4}
    outcomes: {m: *zip}
    sensitivity: *ratio
comparators: []
sampler: {chains: 2, min_ess: 100, warmup: 100}
