"""The ways to solve overhaul."""
