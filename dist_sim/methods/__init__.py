"""Estimators of a mean from a sample with nonresponse."""
