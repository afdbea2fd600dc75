"""The methods, each with its ``solve(instance, run)``."""
