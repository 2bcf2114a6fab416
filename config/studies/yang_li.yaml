# Yang and Li (2011), section 4.1. They give neither the visit times nor the dropout coefficients.
# Here the times are 1 to 10, the coefficient is -0.3, and the intercept is solved for.
title: Yang and Li (2011), dropout with AR(1) errors
replicates: 100
design: {visits: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]}
truth:
  outcome: {mean: "time + time:arm", covariance: ar1}
  missingness: {dropout: prev + y}
  values:
    outcome: {Intercept: 10, time: 0, "time:arm[T.treatment]": -1}
    covariance: {sigma: 1}
    dropout: {prev: 0, y: 0}
scenarios:
  - n50: {design: {arms: {control: 25, treatment: 25}}}
    n100: {design: {arms: {control: 50, treatment: 50}}}
  - rho0.5: {truth: {values: {covariance: {rho: 0.5}}}}
    rho0.75: {truth: {values: {covariance: {rho: 0.75}}}}
    rho0.9: {truth: {values: {covariance: {rho: 0.9}}}}
  - dcar:
    dar: {truth: {values: {dropout: {prev: -0.3}}}}
    nd: {truth: {values: {dropout: {y: -0.3}}}}
  - "33": {truth: {target: {cells: 0.33}}}
    "50": {truth: {target: {cells: 0.5}}}
    "66": {truth: {target: {cells: 0.66}}}
comparators: []
sampler: {chains: 2}
show: ["outcome/time:arm[T.treatment]"]
published: yang_li.csv
