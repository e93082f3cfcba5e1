# docs/settings.md describes every key. A key that is not given takes the default stated there.
defaults:
  - experiment: quick
  - data: synthetic
  - population: null  # the experiment's, or else forest
  - ray: local
  - _self_

task: simulate
seed: 0
output: null

# null means the experiment's.
variable_sets: null
fractions: null
methods: null
trials: null
skip: null
