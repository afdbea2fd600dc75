"""Maximum likelihood for each model, with intervals. Start at `selection`."""
