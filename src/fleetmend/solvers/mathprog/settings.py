"""A run's settings as a solver's own options, and what a user's ``solver.KEY`` leaves of its proof."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from fleetmend.core.options import GAP, SOLVER_PREFIX
from fleetmend.core.run import Run
from fleetmend.errors import InputError, nearest
from fleetmend.solvers.mathprog.outcome import Outcome, Request, seconds_for_solver
from fleetmend.solvers.mathprog.solver_table import Solver

COARSEST = 1e-6
"""The loosest tolerance at which a solver's bound is believed."""
SEEDS = 2_000_000_000
"""Gurobi takes no greater seed."""
_MARGIN = re.compile(r"tol|epsilon|^inc|^(primal|dual|integer)t|smallmatrix|objdiff|mip(add|rel)cutoff")
"""Options that say by how much a solver may err. CBC takes the first letters of a name for the whole."""
_CUTOFF = re.compile(r"^cuto|(abs|upper|lower)cutoff|objectivebound|obj[lu]l|(upper|lower)obj|infinit|objbnd")


def as_asked(request: Request, solver: Solver, run: Run) -> Request:
    """The request with the user's options over the method's own."""
    given = _given(solver, run)
    gap = run.option(GAP)
    if not (given or gap):
        return request
    options = {**request.options, solver.name: {**request.options.get(solver.name, {}), **given}}
    return replace(request, options=options, gap=gap or request.gap, tuned=True)


def options_for(solver: Solver, request: Request, run: Run) -> dict[str, Any]:
    """All that a solver is told, but for the time limit, which `time_limit_for` gives as it starts."""
    threads = os.environ.get("OMP_NUM_THREADS", "")
    options = {solver.gap: max(request.gap, solver.least_gap)}
    if seed := run.seed % SEEDS:  # A solver's default seed is fixed, whereas CBC takes 0 for the time of day.
        options[solver.seed] = seed
    if threads.isdecimal():
        options[solver.threads] = int(threads)
    return {
        **{name: value for name, value in options.items() if name},
        **solver.defaults,
        **request.options.get(solver.name, {}),
        **(solver.strict if request.strict else {}),
    }


def time_limit_for(solver: Solver, options: Mapping[str, Any], run: Run) -> float | None:
    """The seconds that the run has left, or the limit among the solver's options if that is shorter."""
    limits = (seconds_for_solver(run), options.get(solver.time_limit or ""))
    return min((float(limit) for limit in limits if isinstance(limit, int | float)), default=None)


def believed(outcome: Outcome, solver: Solver, run: Run) -> Outcome:
    """The outcome without the claims that a user's options may have made false."""
    harmless = {_folded(name) for name in (*_own_names(solver), *solver.harmless.split())}
    doubted = {key: value for key, value in _given(solver, run).items() if _folded(key) not in harmless}
    for key, value in doubted.items():
        if _may_hide_optimum(key, value):
            warning = f"with {SOLVER_PREFIX}{key} so set, the solver proves nothing"
            return Outcome(outcome.found, proved=False, warnings=(warning,))
    unknown = [key for key, value in doubted.items() if solver.defaults.get(key) != value]
    if unknown and outcome.proved and not outcome.found:
        warning = f"the solver calls the model infeasible, which {SOLVER_PREFIX}{unknown[0]} may have caused"
        return Outcome(found=False, proved=False, warnings=(warning,))
    return outcome


def refusal(solver: str, name: str, value: Any, known: Iterable[str]) -> InputError:
    match = nearest(name, known)
    hint = f"; did you mean {match!r}?" if match and match != name else ""
    return InputError(f"{solver} has no option {name!r} that can be {value!r}{hint}")


def _may_hide_optimum(key: str, value: Any) -> bool:
    """Whether an option is a cutoff or a coarse tolerance, under which even a bound means nothing."""
    if _CUTOFF.search(_folded(key)):
        return True
    return bool(_MARGIN.search(_folded(key))) and (isinstance(value, str) or abs(value) > COARSEST)


def _given(solver: Solver, run: Run) -> dict[str, Any]:
    """The user's options, spelled as in the table so that they replace ours. ``mipgap`` is anyone's gap."""
    spellings = {_folded(name): name for name in (*_own_names(solver), *solver.defaults)}
    if solver.gap:
        spellings["mipgap"] = solver.gap
    return {spellings.get(_folded(key), key): value for key, value in run.solver_options().items()}


def _own_names(solver: Solver) -> list[str]:
    return [name for name in (solver.time_limit, solver.gap, solver.seed, solver.threads) if name]


def _folded(name: str) -> str:
    """Gurobi, Xpress and CBC ignore letter case in an option's name, and Gurobi underscores too."""
    return name.lower().replace("_", "")
