"""The ways to solve repair-plan."""
