"""Stored rows, their summaries and the report."""
