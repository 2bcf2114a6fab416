# Mason et al. (2012), section 4.1. Their N(0, 0.68) is read as a BUGS precision: an SD of 1.21.
title: Mason et al. (2012), bivariate normal data
replicates: 120
design:
  subjects: 1000
  covariates: {x: "normal(0, 1)"}
truth:
  outcome: {mean: x}
  missingness: {dropout: y}
  values:
    outcome: {Intercept: 1, x: 0.5}
    covariance: {sigma: 0.8660254}
    dropout: {Intercept: -2, y: 1}
outcomes:
  linear:
    mean: x
    priors: &vague {default: "normal(0, 10000)", sigma: "inv_gamma(0.001, 0.001)"}
  flat: {mean: 1, priors: *vague}
  heavy: {family: student_t, mean: x, priors: *vague}
missingness:
  y:
    dropout: y
    priors: &weak {Intercept: "logistic(0, 1)", default: "normal(0, 1.21)"}
  square: {dropout: y + square(y), priors: *weak}
  pieces: {dropout: "below(y, 0) + hinge(y, 0)", priors: *weak}
  wrong_sign:
    dropout: below(y, 0) + hinge(y, 0)
    priors:
      Intercept: logistic(0, 1)
      below(y, 0): normal(0, 1.21, lower=0)
      hinge(y, 0): normal(0, 1.21, upper=0)
models: [linear--y, flat--y, heavy--y, linear--square, linear--pieces, linear--wrong_sign] # JM1-JM6
scores: {dic_o: {draws: 400}}
scenarios:
  main:
  # The first of the same trials, scored from a Q-sample: the paper's way, and subject by subject.
  joint: &drift
    replicates: 2
    models: [linear--y, flat--y, heavy--y]
    comparators: []
    scores: {dic_o: {method: joint, q: 4096, draws: 40}}
  by_subject: {<<: *drift, scores: {dic_o: {method: q_sample, q: 512, draws: 40}}}
show: [mean/all/1, outcome/x, dropout/y]
published: mason_bivariate.csv
