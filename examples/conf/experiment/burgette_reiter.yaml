# @package _global_
# R's mice beside GMICE and HYBRID. From the root of the checkout:
#   python -m dist_sim --config-dir examples/conf experiment=burgette_reiter
defaults:
  - override /data: generator

data:
  source: examples/burgette_reiter.py:make
  truth: examples/burgette_reiter.py:truth
models: ["y ~ x1 + x2 + x3 + x8 + x9 + I(x3**2) + x1:x2 + x8:x9"]
sizes: [1000]
trials: 50
methods: [SIM, NORM, CART, GMICE, HYBRID, FULL]
method:
  NORM: {source: examples/mice.R:fill, method: norm}
  CART: {source: examples/mice.R:fill, method: cart}
