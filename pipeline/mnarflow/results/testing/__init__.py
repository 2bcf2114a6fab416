"""Adjust p-values for one another: within an estimand, across endpoints, and by a graph."""
