# Random donors within cells of logistic propensity. docs/methods.md explains each setting.
HOTDECK:
  penalty: 1.0
  n_cells: 5
