"""Blocks of parameters that some families have, with the coordinates in which they are sampled."""
