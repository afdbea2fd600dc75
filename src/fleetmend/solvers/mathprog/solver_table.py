"""The solvers that we know: their names, and the options through which each keeps our promises."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

FINE = 1e-7
FINEST = 1e-9
"""Tolerances: HiGHS's default, for which the models are scaled, and the least that every solver accepts."""


@dataclass(frozen=True)
class Solver:
    """A row of the table. A solver that is not in it has only a name."""

    name: str
    aliases: str = ""
    """Pyomo's other names for it, with spaces between them."""
    session: str | None = None
    """The class that calls its Python library. Without the two, Pyomo runs the solver."""
    package: str | None = None
    """What pip installs, for a solver that does not come with fleetmend."""
    time_limit: str | None = None
    gap: str | None = None
    seed: str | None = None
    threads: str | None = None
    defaults: Mapping[str, Any] = field(default_factory=dict)
    """What it needs to tell near ties apart."""
    strict: Mapping[str, Any] = field(default_factory=dict)
    """For another attempt, after an answer that breaks a row."""
    harmless: str = ""
    """Options that cannot make a feasible model look infeasible, beside the four that are named above."""
    prefers_linear: bool = False
    """Whether it takes only linear models, or proves far more of them."""
    proves_nonlinear: bool = True
    """False if its proofs and bounds for nonlinear models have been too often wrong to be used."""
    least_gap: float = 0.0
    """The relative gap that it is given in place of a smaller one."""


HIGHS = Solver(
    "highs",
    aliases="appsi_highs",
    session="highs:Highs",
    time_limit="time_limit",
    gap="mip_rel_gap",
    seed="random_seed",
    defaults={"mip_abs_gap": 0.0},
    strict={"primal_feasibility_tolerance": FINEST, "mip_feasibility_tolerance": FINEST},
    harmless="threads parallel presolve solver simplex_strategy run_crossover mip_abs_gap mip_max_nodes "
    "mip_max_improving_sols mip_heuristic_effort simplex_iteration_limit output_flag log_to_console log_file",
    prefers_linear=True,
)
SCIP = Solver(
    "scip",
    aliases="scip_direct scip_persistent",
    session="scip:Scip",
    time_limit="limits/time",
    gap="limits/gap",
    seed="randomization/randomseedshift",
    strict={"numerics/feastol": FINEST},
    harmless="lp/threads presolving/maxrounds separating/maxrounds limits/absgap limits/nodes "
    "limits/totalnodes limits/stallnodes limits/solutions limits/memory display/verblevel display/freq",
)
GUROBI = Solver(
    "gurobi",
    aliases="gurobi_direct gurobi_direct_v2 gurobi_direct_minlp gurobi_persistent gurobi_persistent_v2 "
    "appsi_gurobi",
    session="gurobi:Gurobi",
    package="gurobipy",
    time_limit="TimeLimit",
    gap="MIPGap",
    seed="Seed",
    threads="Threads",
    defaults={"MIPGapAbs": 0.0, "FeasibilityTol": FINE, "IntFeasTol": FINE, "OptimalityTol": FINE},
    strict={"FeasibilityTol": FINEST, "IntFeasTol": FINEST},
    harmless="Presolve Method Cuts Heuristics MIPFocus NumericFocus MIPGapAbs NodeLimit SolutionLimit "
    "IterationLimit WorkLimit SoftMemLimit OutputFlag LogToConsole LogFile DisplayInterval",
    prefers_linear=True,
)
CPLEX = Solver(
    "cplex",
    aliases="cplex_direct cplex_persistent appsi_cplex",
    session="cplex:Cplex",
    package="cplex",
    time_limit="timelimit",
    gap="mip_tolerances_mipgap",
    seed="randomseed",
    threads="threads",
    defaults={
        "mip_tolerances_absmipgap": 0.0,
        "mip_tolerances_integrality": FINE,
        "simplex_tolerances_feasibility": FINE,
        "simplex_tolerances_optimality": FINE,
    },
    strict={"simplex_tolerances_feasibility": FINEST, "mip_tolerances_integrality": FINEST},
    harmless="parallel preprocessing_presolve lpmethod emphasis_mip emphasis_numerical dettimelimit workmem "
    "mip_tolerances_absmipgap mip_limits_nodes mip_limits_solutions simplex_limits_iterations mip_display",
    prefers_linear=True,
)
XPRESS = Solver(
    "xpress",
    aliases="xpress_direct xpress_direct_v2 xpress_persistent xpress_persistent_v2",
    session="xpress:Xpress",
    package="xpress",
    time_limit="timelimit",
    gap="miprelstop",
    seed="randomseed",
    threads="threads",
    defaults={
        "mipabsstop": 0.0,
        "miprelcutoff": 0.0,
        "mipaddcutoff": 0.0,
        "miptol": FINE,  # Not feastol: below its default, presolve cuts off rows that hold exactly.
        "optimalitytol": FINE,
        "nlppresolveops": 0,  # These reductions of a nonlinear model can crash the process.
    },
    strict={"feastol": FINEST, "miptol": FINEST},
    harmless="presolve defaultalg cutstrategy heuremphasis mipabsstop maxnode maxmipsol lpiterlimit maxtime "
    "soltimelimit worklimit outputlog miplog",
    prefers_linear=True,
    proves_nonlinear=False,
    least_gap=1e-10,  # At 0, it goes on to visit every solution that ties with the best.
)
CBC = Solver(
    "cbc",
    aliases="appsi_cbc",
    time_limit="sec",
    gap="ratioGap",
    seed="randomCbcSeed",
    threads="threads",
    defaults={"increment": 1e-12},  # Or it passes over any solution that is better by less than 1e-5.
    strict={"primalTolerance": FINEST, "integerTolerance": FINEST},
    harmless="presolve cuts heuristics ratio allowableGap maxNodes maxSolutions log logLevel",
    prefers_linear=True,
)
GLPK = Solver("glpk", time_limit="tmlim", gap="mipgap", harmless="memlim log", prefers_linear=True)

_BY_NAME = {
    name: solver
    for solver in (HIGHS, SCIP, GUROBI, CPLEX, XPRESS, CBC, GLPK)
    for name in (solver.name, *solver.aliases.split())
}


def solver_named(name: str) -> Solver:
    """The row for a name in any letter case, or a bare one for another of Pyomo's solvers."""
    return _BY_NAME.get(str(name).lower()) or Solver(name)
