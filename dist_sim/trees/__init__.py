"""GUIDE and CART."""
