"""Solves a multiple-choice program: presolve, prices, and an exact search of the core that they leave."""
