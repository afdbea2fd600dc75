"""A unit's events, and a fleet's, drawn at random."""
