"""Files, the CE recipe and the synthetic survey, as one typed, encoded table."""
