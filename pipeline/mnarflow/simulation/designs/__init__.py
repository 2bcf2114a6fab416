"""Who is in a simulated trial, and when they are seen."""
