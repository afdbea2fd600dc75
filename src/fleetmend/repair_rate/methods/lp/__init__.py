"""From a solved linear program, edited or not, back to a policy. Start at `solve`."""
