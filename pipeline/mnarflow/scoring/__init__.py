"""Scores and checks of a fitted model."""
