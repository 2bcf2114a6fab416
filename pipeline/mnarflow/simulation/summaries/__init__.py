"""How the analyses performed over a study's replicates."""
