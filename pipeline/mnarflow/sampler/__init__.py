"""One joint model, and drawing from its posterior."""
