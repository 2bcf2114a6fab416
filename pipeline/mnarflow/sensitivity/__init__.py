"""How far from missing at random the dropouts must be before the result is lost."""
