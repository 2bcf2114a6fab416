"""Models of a trial whose subjects are measured at their own times, and leave at any time."""
