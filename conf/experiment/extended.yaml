# The paper's grid, with two doubly robust estimators and four baselines.
name: extended
population: paper
variable_sets: [core, ranked, all]
fractions: [0.05, 0.1, 0.25]
methods: [SIM, GCT, RCT, GCF, GRT, RRT, GRF, GMICE, MICE, AME, DRF, REG, STACK, LOGIT, HOTDECK, FULL]
trials: 500
more_trials:
  - {variable_set: core, fraction: 0.05, trials: 1000}
skip:
  - {method: MICE, variable_set: all, min_predictors: 100}
  # Samples are too small for AME on so many predictors. The whole data are not, and take very long.
  - {method: AME, variable_set: all, min_predictors: 100, fraction: 1}
