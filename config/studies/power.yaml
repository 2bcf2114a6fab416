# Planning a trial: what do dropouts who are doing badly do to bias, coverage and power?
title: Power with dropout that depends on the unrecorded outcome
replicates: 100
design:
  arms: {placebo: 80, drug: 80}
  control: placebo
  visits: [2, 4, 6]
  covariates: {base: "normal(0, 1)"}
truth:
  outcome: &outcome {mean: time * arm + base, covariance: ar1}
  missingness: {dropout: prev + y}
  values:
    outcome: {Intercept: 0, time: -0.1, "arm[T.drug]": 0, base: 0.5, "time:arm[T.drug]": -0.09}
    covariance: {sigma: 1, rho: 0.6}
    dropout: {prev: 0, y: 1}
outcomes: {trend: *outcome}
missingness:
  mar: {dropout: prev}
  mnar: {dropout: prev + y}
scenarios:
  few: {truth: {target: {dropouts: 0.15}}}
  many: {truth: {target: {dropouts: 0.4}}}
