# Wu (2017), chapter 3, has no simulation, so this one draws from its estimates (table 3.3), for two
# of its six covariates and a third of its subjects, with no cluster effect. The missingness model
# is pooled over visits, with values chosen from the range of that table's.
title: Wu (2017), zero-inflated counts
replicates: 120
design:
  arms: {control: 300, active: 300}
  visits: [0, 1, 2, 3]
  covariates: {female: bernoulli(0.55), cohabit: bernoulli(0.45)}
truth:
  outcome:
    family: zip
    mean: female + cohabit + visit * arm
    zero: female + cohabit + visit * arm
    covariance: ar1
  missingness:
    dropout: high(prev, 2) + high(y, 2)
    intermittent: high(y, 2)
  values:
    # The thesis's arm effects by visit are 0.245, -0.173, -0.289, -0.200 and, for the zero part,
    # -0.817, 0.226, 0.680, 0.648. Here they are differences from the first.
    outcome:
      {Intercept: 0.45, female: -0.336, cohabit: 0.107, "arm[T.active]": 0.245,
       "visit[T.1]": 0, "visit[T.2]": 0, "visit[T.3]": 0, "visit[T.1]:arm[T.active]": -0.418,
       "visit[T.2]:arm[T.active]": -0.534, "visit[T.3]:arm[T.active]": -0.445}
    zero:
      {Intercept: 0.744, female: -0.575, cohabit: -0.675, "arm[T.active]": -0.817,
       "visit[T.1]": 0, "visit[T.2]": 0, "visit[T.3]": 0, "visit[T.1]:arm[T.active]": 1.043,
       "visit[T.2]:arm[T.active]": 1.497, "visit[T.3]:arm[T.active]": 1.465}
    covariance: {sigma: 0.992, rho: 0.738}
    dropout: {Intercept: -3, "high(prev, 2)": 0.4, "high(y, 2)": 1}
    intermittent: {Intercept: -3, "high(y, 2)": 1}
comparators: []
sampler: {chains: 2, warmup: 150}
show: [rate_ratio/active/3, covariance/sigma, covariance/rho, "dropout/high(y, 2)"]
