"""REML beside r-mmrm: its speed, and its answers on random trials."""
