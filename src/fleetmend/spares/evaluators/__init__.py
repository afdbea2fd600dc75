"""The availability of a stock: by the Markov chain, by aggregation, or by METRIC."""
