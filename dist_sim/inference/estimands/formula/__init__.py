"""From a formula and a table to an outcome and a model matrix, as in R. Nothing here fits."""
