# Mason et al. (2012), section 4.2. Their DIC_O keeps the subject effects as parameters.
title: Mason et al. (2012), time series data
replicates: 120
design: {subjects: 1000, visits: [1, 2]}
truth:
  outcome: &outcome
    mean: time
    random: 1
    priors: {default: "normal(0, 10000)", sigma: "inv_gamma(0.001, 0.001)", sd: "uniform(0, 100)"}
  missingness: {dropout: prev + change}
  values:
    outcome: {Intercept: 0, time: -1}
    covariance: {sigma: 1, "sd[Intercept]": 1}
    dropout: {Intercept: 0, prev: 0, change: 1}
outcomes: {effects: *outcome}
missingness:
  mar:
    dropout: prev
    priors: &weak {Intercept: "logistic(0, 1)", default: "normal(0, 1.21)"}
  mnar: {dropout: y, priors: *weak}
  mnar2: {dropout: prev + change, priors: *weak}
scenarios:
  main:
  held: # what the scores of mnar2 become when the coefficient of change is held at one value
    replicates: 10
    models: [effects--at1, effects--at1.5, effects--at2]
    missingness:
      at1: {dropout: prev + change, priors: {<<: *weak, change: fixed(1)}}
      at1.5: {dropout: prev + change, priors: {<<: *weak, change: fixed(1.5)}}
      at2: {dropout: prev + change, priors: {<<: *weak, change: fixed(2)}}
scores: {dic_o: {focus: both, draws: 200}}
show: [outcome/time, dropout/change]
published: mason_time_series.csv
