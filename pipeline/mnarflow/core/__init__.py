"""Errors, limits and array types, which every layer shares."""
