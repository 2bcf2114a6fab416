"""Each subject's likelihood, with everything unobserved integrated out."""
