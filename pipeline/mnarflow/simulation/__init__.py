"""Simulated trials, studies of how analyses perform on them, and calibration."""
