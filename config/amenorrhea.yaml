# Amenorrhoea under two doses of a contraceptive (Machin et al. 1988), as in Fitzmaurice, Laird and
# Ware (2011). The file is not in this repository: point `file` at your copy.
data:
  file: ../../shared/data/amenorrhea.csv
  subject: id
  visit: time
  outcome: y
  arm: trt
  control: 0
  better: lower
outcomes:
  probit: {family: probit, mean: visit * arm, covariance: ar1}
missingness:
  ignorable: {}
  mar: {dropout: arm + prev}
  mnar: {dropout: arm + prev + y}
sensitivity:
  j2r: {model: probit--ignorable, method: jump_to_reference}
  tipping: {model: probit--ignorable, method: delta}
report: {title: Amenorrhoea under two doses}
