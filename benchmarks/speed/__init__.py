"""Effective draws per CPU second, beside JAGS and Stan."""
