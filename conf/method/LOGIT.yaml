# Weighting by a logistic model of response. docs/methods.md explains each setting.
LOGIT:
  penalty: 1.0
