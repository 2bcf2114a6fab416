"""What a run prints while it works, and when it ends."""
