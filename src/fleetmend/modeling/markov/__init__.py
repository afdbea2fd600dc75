"""Finite Markov decision processes: their data, policy iteration, and the linear program."""
