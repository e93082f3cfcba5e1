"""Vectors and bit operations for the kernels."""
