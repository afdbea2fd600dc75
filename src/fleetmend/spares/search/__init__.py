"""Marginal analysis and local search over stocks, which every method starts from."""
