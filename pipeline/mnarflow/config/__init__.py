"""What the user asks for: specs, YAML and its validation."""
