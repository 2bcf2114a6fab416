# Simulation-based calibration (Talts et al. 2018) of joint models.
title: Calibration of joint models
replicates: 100
design:
  arms: {control: 40, active: 40}
  visits: [0, 1, 2, 3]
  jitter: 0.3
  follow_up: uniform(3, 4)
truth:
  values: prior
  outcome:
    mean: time + time:arm
    random: 1 + time
    priors: {default: "normal(0, 0.3)", sigma: "log_normal(-0.3, 0.25)", sd: "log_normal(-0.7, 0.3)", corr: "lkj(3)"}
  missingness:
    hazard: {worse: value + slope, other: arm + value}
    knots: [1.5]
    priors: {log_hazard: "normal(-2.2, 0.3)", default: "normal(0, 0.5)"}
scenarios:
  competing: {}
  heavy_tails:
    truth: {outcome: {family: student_t}}
  binary:
    truth:
      outcome: {family: binary, random: "1", priors: {sigma: null, corr: null}}
      missingness: {hazard: {worse: value}}
sampler: {chains: 2, min_ess: 300}
