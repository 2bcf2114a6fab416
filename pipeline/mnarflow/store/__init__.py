"""Files that are whole or absent: posteriors, checkpoints and tables."""
