"""What simulation studies find."""
