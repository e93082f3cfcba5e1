# Chained equations with GUIDE trees. docs/imputation.md explains each setting.
GMICE:
  n_imputations: 5
  n_iterations: 10
  min_samples_leaf: 5
  resample_donors: true
  find_restating: true
  max_samples: 10000
  exact_quartiles: false
