"""Fitting a model, and what a fit is."""
