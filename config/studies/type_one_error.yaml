# The arms are identical, and so is their dropout, which depends on the outcome before it. The
# power in the report is then the type I error.
title: Type I error of Kenward–Roger, the jackknife and the bootstrap
replicates: 500
posteriors: false
design:
  arms: {control: 100, active: 100}
  visits: [1, 2, 3]
  covariates: {base: "normal(0, 1)"}
truth:
  outcome: {mean: visit * arm + base, covariance: ar1}
  missingness: {dropout: prev}
  target: {dropouts: 0.3}
  values:
    outcome:
      {Intercept: 0, base: 0.4, "arm[T.active]": 0, "visit[T.2]": 0, "visit[T.3]": 0,
       "visit[T.2]:arm[T.active]": 0, "visit[T.3]:arm[T.active]": 0}
    covariance: {sigma: 1, rho: 0.6}
    dropout: {prev: 1}
outcomes:
  m: {mean: visit * (arm + base), covariance: unstructured}
reml:
  kenward_roger: {outcome: m}
sensitivity:
  j2r: {model: m--ignorable, method: jump_to_reference, estimator: jackknife}
scenarios:
  n100: {replicates: 1000}
  n40: {design: {arms: {control: 40, active: 40}}}
  n15: {design: {arms: {control: 15, active: 15}}}
  bootstrap:
    reml: null
    sensitivity: {j2r: {estimator: bootstrap, resamples: 50}}
  mar_n15: &small # Under MAR, which is less conservative than jump to reference.
    design: {arms: {control: 15, active: 15}}
    reml: null
    sensitivity: {j2r: null, mar: {model: m--ignorable, method: mar, estimator: jackknife}}
  mar_n40: {<<: *small, design: {arms: {control: 40, active: 40}}}
