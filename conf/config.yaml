# docs/settings.md describes every key. A key that is not given takes the default stated there.
defaults:
  - _self_
  - data: synthetic
  - population: null  # the experiment's, or else forest
  - method: null  # the experiment's methods, with their defaults
  - ray: null  # a private Ray, or inside a Ray Job that job's cluster
  - experiment: quick  # last, so that a file with `# @package _global_` can set any key

task: simulate
seed: 0
output: null
mirror: null

# null means the experiment's.
variable_sets: null
fractions: null
methods: null
trials: null
skip: null
