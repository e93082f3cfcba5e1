# Bootstrap EM for a multivariate normal, as Amelia. docs/imputation.md explains each setting.
AME:
  n_imputations: 5
  empirical_prior: 5.0
  tolerance: 0.0001
  max_iterations: 2000
  bootstrap: true
