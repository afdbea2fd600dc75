"""`minlp` and `milp`: the models on a solver, with each answer checked exactly. Start at `solve`."""
