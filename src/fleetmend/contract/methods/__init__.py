"""The ways to solve contract."""
