"""From an adjustment and a design to statistics, standard errors and diagnostics."""
