"""The outcome families, and the scales and measures that they bring."""
