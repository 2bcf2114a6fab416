"""Completed data sets, their analysis, and pooling."""
