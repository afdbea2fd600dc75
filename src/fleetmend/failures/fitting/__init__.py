"""Maximum likelihood for each intensity. Start at `selection`."""
