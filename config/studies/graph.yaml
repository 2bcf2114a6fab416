# The familywise error of a graph over two doses and two estimands, with rescue, stopping and death.
# Each test is one-sided, so the chance of any false success should be at most 2.5%.
title: The familywise error of a graph
replicates: 1000
design:
  arms: {placebo: 80, low: 80, high: 80}
  visits: [4, 8, 12]
  covariates: {base: "normal(0, 1)", region: {levels: {EU: 0.6, US: 0.4}}}
  strata: [region]
  better: lower
truth:
  outcome: {mean: time * arm + base + region, covariance: ar1}
  values:
    outcome:
      {Intercept: 0, time: -0.05, base: 0.5, "region[T.US]": 0.5, "arm[T.low]": 0, "arm[T.high]": 0,
       "time:arm[T.low]": 0, "time:arm[T.high]": 0}
    covariance: {sigma: 1, rho: 0.6}
  events:
    rescue: {share: 0.15, prev: 0.7, shift: -0.5}
    stopped: {share: 0.25, prev: 0.4, effect_kept: 0, followed: 0.6}
    death: {share: 0.02}
outcomes:
  mmrm: {mean: visit * (arm + base) + region, covariance: unstructured}
reml:
  sas: {outcome: mmrm}
sensitivity:
  retrieved:
    {model: mmrm--ignorable, method: mar, estimator: jackknife, strategies: {stopped: mar},
     impute_with: off * arm}
estimands:
  policy:
    strategies: {rescue: treatment_policy, stopped: treatment_policy, death: hypothetical}
    primary: retrieved
  efficacy:
    strategies: {rescue: hypothetical, stopped: hypothetical, death: hypothetical}
    primary: sas
multiplicity:
  graph:
    policy/high: {weight: 0.5, passes: {efficacy/high: 0.5, policy/low: 0.5}}
    policy/low: {weight: 0.5, passes: {efficacy/low: 0.5, policy/high: 0.5}}
    efficacy/high: {passes: {policy/low: 1}}
    efficacy/low: {passes: {policy/high: 1}}
only_primary: true
posteriors: false
scenarios:
  neither: {}
  # The high dose passes on all of its level, which is where the error of a graph is greatest.
  high_only: {truth: {values: {outcome: {"time:arm[T.high]": -0.1}}}}
