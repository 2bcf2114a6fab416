# The grid whose wall time is measured.
data: {file: ../../shared/data/antidepressant_dia.csv, subject: PATIENT, visit: VISIT, outcome: CHANGE, arm: THERAPY, control: PLACEBO, better: lower}
outcomes:
  mmrm: {mean: &mean visit * (arm + BASVAL) + GENDER, covariance: unstructured}
  ar1: {mean: *mean, covariance: ar1}
  slopes: {mean: *mean, covariance: independent, random: 1 + time}
  heavy: {family: student_t, mean: *mean, covariance: unstructured}
missingness:
  ignorable: {}
  mar: {dropout: prev}
  mnar: {dropout: prev + y}
