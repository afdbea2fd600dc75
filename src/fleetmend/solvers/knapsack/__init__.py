"""The multiple-choice knapsack with any number of constraints. Start at `solve`."""
