# Is each kind of question covered, by each engine and under each further assumption?
title: Coverage of estimands
replicates: 120
design:
  arms: {control: 100, low: 100, high: 100}
  visits: [1, 2, 3]
  covariates: {base: "normal(0, 1)", male: "bernoulli(0.5)"}
truth:
  as_assumed: true
  outcome: {mean: visit + arm * male + base, covariance: ar1}
  missingness: {dropout: prev}
  target: {dropouts: 0.3}
  values:
    outcome:
      {Intercept: 0, base: 0.4, male: 0.2, "visit[T.2]": -0.2, "visit[T.3]": -0.4,
       "arm[T.low]": -0.2, "arm[T.high]": -0.4, "arm[T.low]:male": 0, "arm[T.high]:male": -0.3}
    covariance: {sigma: 1, rho: 0.6}
    dropout: {prev: 1}
outcomes:
  m: {mean: visit * (arm * male + base), covariance: unstructured}
estimands:
  pooled: {visits: [2, 3], contrast: {low: 0.5, high: 0.5, control: -1}}
  response: {responder: y < -0.5, contrast: {high: 1, control: -1}}
  sex: {by: male, contrast: {high: 1, control: -1}}
reml:
  reml: {outcome: m}
sensitivity:
  mar: {model: m--ignorable, method: mar, draws: 50}
  washout: {model: m--ignorable, method: washout, draws: 50}
  back: {model: m--ignorable, method: return_to_baseline, baseline_mean: 0, draws: 50}
  back_jackknife:
    {model: m--ignorable, method: return_to_baseline, baseline_mean: 0, estimator: jackknife}
  worse: {model: m--ignorable, method: jump_to_reference, delta: {high: 1}, estimator: jackknife}
  doubt:
    {model: m--ignorable, method: mar, delta_prior: {high: "normal(1, 1)"}, estimator: jackknife}
comparators: []
sampler: {chains: 2, min_ess: 100, warmup: 100}
