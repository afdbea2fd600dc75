"""Renewal-reward: the cost of an overhaul cycle."""
