"""Simulation of methods for survey nonresponse."""
