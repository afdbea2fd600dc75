"""The decomposition over systems: Pareto fronts, a master problem with pooled hours, and packing."""
