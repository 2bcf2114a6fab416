"""The likelihood of a binary or count outcome with a Markov latent process."""
