# Doubly robust, from forests and regressions together. docs/methods.md explains each setting.
STACK:
  n_estimators: 100
  max_features: null
  min_samples_leaf: null
  max_depth: null
  max_samples: auto
  exact_quartiles: false
  weighted_splits: false
  max_weight_ratio: null
  weight_power: null
  cluster_effects: true
  fewer_trees_above: 10000
