"""The Markov chain and its stationary distribution. Start at `solve`."""
