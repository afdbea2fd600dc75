"""The ways to solve repair-rate."""
