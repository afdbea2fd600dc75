"""Policy iteration, with column generation for side constraints. Start at `solve`."""
