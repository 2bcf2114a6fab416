# Subjects whose true value falls leave sooner. How far is the ignorable slope out, and does the joint model cover?
title: Informative leaving at each subject's own times
replicates: 300
design:
  arms: {control: 150, active: 150}
  visits: [0, 2, 4, 6]
  jitter: 0.4
  follow_up: 7
  better: higher
truth:
  outcome: &line {mean: time * arm, random: 1 + time}
  missingness: {hazard: value, knots: []}
  values:
    outcome: {Intercept: 0, time: -0.5, "arm[T.active]": 0, "time:arm[T.active]": 0.3}
    covariance: {sigma: 1.2, "sd[Intercept]": 1, "sd[time]": 0.5, "corr[Intercept,time]": 0}
    hazard: {log_hazard: -3.5, value: -0.8}
outcomes:
  line: *line
missingness:
  ignorable: {}
  joint: {hazard: arm + value}
estimands:
  slope: {slope: true, until: 6}
sampler: {chains: 2, min_ess: 300}
