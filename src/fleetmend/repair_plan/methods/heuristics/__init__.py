"""Greedy search and the genetic algorithm, on one local search."""
