"""Fit one model: run its chains in rounds until they converge, then assemble the result."""
