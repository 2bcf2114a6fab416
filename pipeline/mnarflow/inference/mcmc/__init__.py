"""Drawing from a posterior: modes, ridges, chains, and the rule for stopping."""
