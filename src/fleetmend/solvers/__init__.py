"""The one place that talks to HiGHS, SCIP and pymoo."""
