"""Restricted maximum likelihood for a normal outcome. Equations: docs/reml_algorithm.md."""
