"""Stored rows, their summaries and comparisons."""
