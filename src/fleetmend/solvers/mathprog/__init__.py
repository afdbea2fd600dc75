"""Pyomo models on HiGHS, SCIP and other solvers. Start at `optimize`."""
