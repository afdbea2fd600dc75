"""A user's ``gap`` and ``solver.KEY`` options: how they reach the solver, and what is left of its proof."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from fleetmend.core.options import GAP, SOLVER_PREFIX
from fleetmend.core.run import Run
from fleetmend.errors import InputError, nearest
from fleetmend.solvers.mathprog.request import Request

COARSEST = 1e-6
"""The loosest tolerance at which a solver's bound is believed."""
_TOLERANCE = re.compile(r"tol|epsilon|increment|small_matrix", re.IGNORECASE)
_CUTOFF = re.compile(r"^(cutoff|objective_bound|objll|objul|infinite_cost|infinite_bound)$", re.IGNORECASE)


def as_asked(request: Request, solver: str, run: Run) -> Request:
    """The request with the user's options over the method's own."""
    given, gap = run.solver_options(), run.option(GAP)
    if not (given or gap):
        return request
    options = {**request.options, solver: {**request.options.get(solver, {}), **given}}
    return replace(request, options=options, gap=gap or request.gap, tuned=True)


def unsound_option(run: Run) -> str | None:
    """An option under which the solver may pass over the optimum, so that its bound means nothing."""
    for key, value in run.solver_options().items():
        coarse = _TOLERANCE.search(key) and not isinstance(value, str) and value > COARSEST
        if coarse or _CUTOFF.match(key):
            return f"{SOLVER_PREFIX}{key}"
    return None


def refusal(solver: str, name: str, value: Any, known: Iterable[str]) -> InputError:
    match = nearest(name, known)
    hint = f"; did you mean {match!r}?" if match and match != name else ""
    return InputError(f"{solver} has no option {name!r} that can be {value!r}{hint}")
