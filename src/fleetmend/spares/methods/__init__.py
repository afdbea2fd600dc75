"""The ways to solve spares."""
