# The same question as coverage.yaml, with rare events. Coverage of a discrete outcome swings with
# the true risk, so it is read as an average over each family's grid.
title: Coverage with rare events
replicates: 40
design:
  arms: {control: 100, active: 100}
  visits: [1, 2]
truth:
  as_assumed: true
  outcome: {mean: visit * arm, covariance: ar1}
  missingness: {dropout: prev}
  target: {dropouts: 0.25}
  values:
    outcome: {"arm[T.active]": -0.15, "visit[T.2]": 0, "visit[T.2]:arm[T.active]": -0.15}
    covariance: {rho: 0.6}
    dropout: {prev: 1}
outcomes:
  m: {mean: visit * arm, covariance: ar1}
sensitivity:
  delta: {model: m--ignorable, method: delta, delta: {active: [0, 0.5]}, draws: 100}
  j2r: {model: m--ignorable, method: jump_to_reference, draws: 100}
  cir: {model: m--ignorable, method: copy_increments, draws: 100}
scenarios:
  - binary:
      truth: {outcome: {family: probit}, values: {covariance: {alpha: 0.5}}}
      outcomes: {m: {family: probit}}
    count:
      design: {exposure: fixed(0.2)}
      truth: {outcome: {family: poisson}, values: {covariance: {sigma: 0.5}}}
      outcomes: {m: {family: poisson}}
  # The control arm's risks are 1.4%, 2.9%, 5.5% and 9.7%, and its expected counts 2.5 to 6.
  - a: {truth: {values: {outcome: {Intercept: -2.2}}}}
    b: {truth: {values: {outcome: {Intercept: -1.9}}}}
    c: {truth: {values: {outcome: {Intercept: -1.6}}}}
    d: {truth: {values: {outcome: {Intercept: -1.3}}}}
comparators: []
sampler: {chains: 2, min_ess: 100, warmup: 100}
