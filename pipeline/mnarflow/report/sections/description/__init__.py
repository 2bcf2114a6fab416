"""The sections that describe the trial, and need no fit."""
