"""The missingness half of a joint model: logistic regressions on at-risk rows."""
