# Chained trees that also use a linear prediction. docs/imputation.md explains each setting.
HYBRID:
  n_imputations: 5
  n_iterations: 4
  min_samples_leaf: 15
  resample_donors: true
  find_restating: true
  max_samples: 10000
  exact_quartiles: false
