"""Bayesian analysis of longitudinal trials with data missing not at random."""

__version__ = "0.1.0"
