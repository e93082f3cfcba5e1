"""Bias, error and coverage where the truth is known. See docs/results.md."""
