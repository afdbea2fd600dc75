"""The exact search. Start at `solve`, which hands a `task` to a knapsack, to `secant` or to `branching`."""
