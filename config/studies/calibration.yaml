# Simulation-based calibration (Talts et al. 2018) of every family under a non-ignorable model.
title: Calibration of every family
replicates: 100
design:
  arms: {control: 30, active: 30}
  visits: [1, 2, 3]
truth:
  values: prior
  outcome:
    mean: time + arm
    covariance: ar1
    priors: {default: "normal(0, 0.3)", sigma: "log_normal(-0.3, 0.25)", rho: "uniform(0, 0.8)"}
  missingness:
    dropout: prev + y
    priors: {Intercept: "normal(-1.5, 0.4)", default: "normal(0, 0.5)"}
scenarios:
  normal:
    truth: {outcome: {covariance: unstructured, priors: {rho: null, corr: lkj(2)}}}
  student_t:
    truth: {outcome: {family: student_t}, missingness: {intermittent: y}}
  skewed:
    truth: {outcome: {family: skewed, priors: {skew: "normal(0.3, 0.4)", tail: "log_normal(0, 0.15)"}}}
  probit:
    truth:
      outcome: {family: probit, priors: {sigma: null, alpha: "uniform(0.2, 0.8)"}}
      missingness: {dropout: null, sequential: n_missed + prev + y}
  binary:
    truth: {outcome: {family: binary, link: cloglog}, missingness: {intermittent: y}}
  ordinal:
    truth:
      outcome:
        family: ordinal
        levels: [0, 1, 2, 3]
        covariance: none
        random: 1
        priors: {sigma: null, rho: null, sd: "log_normal(0, 0.25)", cut: "normal(0, 1.5)"}
      missingness: {priors: {default: "normal(0, 0.2)"}}
  poisson:
    truth:
      outcome: {family: poisson}
      missingness: &high {dropout: "high(prev, 1) + high(y, 1)"}
  negative_binomial:
    truth:
      outcome:
        family: negative_binomial
        covariance: none
        random: 1
        priors: {sigma: null, rho: null, sd: "log_normal(-0.5, 0.25)", size: "log_normal(1, 0.4)"}
      missingness: {dropout: prev + subject_effect, priors: {prev: "normal(0, 0.1)"}}
  zip:
    truth:
      outcome: {family: zip, zero_priors: &zero {Intercept: "normal(-1, 0.5)"}}
      missingness: *high
  zinb:
    truth:
      outcome:
        family: zinb
        covariance: none
        priors: {sigma: null, rho: null, size: "log_normal(1, 0.4)"}
        zero_priors: *zero
      missingness: {priors: {default: "normal(0, 0.2)"}}
  poisson_transition:
    design: {covariates: {before: poisson(2)}, baseline: before, clusters: 6}
    truth:
      outcome:
        family: poisson_transition
        mean: arm + log_prev_rate
        covariance: none
        # The default's tail would give a few trials counts in the thousands, which are very slow.
        priors: {sigma: null, rho: null, tau: "log_normal(-1, 0.4)"}
      missingness: {priors: {default: "normal(0, 0.2)"}}
sampler: {chains: 2, min_ess: 300}
