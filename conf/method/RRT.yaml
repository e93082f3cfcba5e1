# Cells from a CART tree of the target. docs/trees.md explains each setting.
RRT:
  min_samples_leaf: null
  max_depth: null
  cv_folds: 0
  se_rule: 1.0
  min_samples_split: null
  cp: 0.01
  max_surrogates: 5
  prune_by: misclassification
