# A grid that takes about two minutes, on which two cores are compared with one.
data: {file: ../../shared/data/skin.csv, subject: id, visit: year, outcome: y, arm: trt, control: 0, better: lower}
outcomes:
  poisson: {family: poisson, mean: &mean time + arm + log(exposure), covariance: ar1}
  zip: {family: zip, mean: *mean, covariance: ar1}
  negative_binomial: {family: negative_binomial, mean: *mean, covariance: ar1}
  intercepts: {family: negative_binomial, mean: *mean, covariance: none, random: 1}
missingness:
  ignorable: {}
  mar: {dropout: time + high(prev)}
  mnar: {dropout: time + high(prev) + high(y)}
