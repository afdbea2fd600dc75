"""The ways to solve spares, a file for each. Their own options are here, where they load nothing else."""

from dataclasses import replace

from fleetmend.core.options import GAP, Option

MILP_GAP = replace(GAP, default=1e-4, about="The solver's relative gap on the approximate model.")
"""Its default is far below the error of the approximation itself."""
NEIGHBOURS = Option(
    "neighbours", None, "Neighbours of a stock to evaluate before it counts as a local optimum.", int, least=0
)
