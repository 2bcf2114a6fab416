"""From the user's files to the panel that models are fitted to."""
