# New skin cancers under beta-carotene (Greenberg et al. 1990), with the models of Wu (2017) and
# Kaciroti et al. (2008). The file is not in this repository: point `file` at your copy.
data:
  file: ../../shared/data/skin.csv
  subject: id
  visit: year
  outcome: y
  arm: trt
  control: 0
  better: lower
outcomes:
  zip: # `exposure` in this file is the number of earlier cancers: a covariate, not an offset
    family: zip
    mean: time + arm + log(exposure)
    covariance: ar1
missingness:
  ignorable: {}
  mar: {dropout: time + high(prev)}
  mnar: {dropout: time + high(prev) + high(y)}
sensitivity:
  tipping: {model: zip--ignorable, method: delta}
  rates: {model: zip--ignorable, method: pattern_mixture, l: {1: [0.5, 1, 2]}, c: [0, 0.5]}
report: {title: Skin cancer prevention}
