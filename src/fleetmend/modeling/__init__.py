"""Pyomo building blocks for formulations."""
