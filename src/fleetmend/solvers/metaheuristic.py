"""Any single-objective pymoo algorithm, run on an encoding under a run's seed, budget and clock."""

import math
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
from pymoo.config import Config
from pymoo.core.problem import Problem
from pymoo.core.termination import NoTermination
from pymoo.termination.max_eval import MaximumFunctionCallTermination

from fleetmend.core.encoding import Encoding
from fleetmend.core.options import POPULATION
from fleetmend.core.run import Expired, Run

Config.warnings["not_compiled"] = False

EVALUATIONS = 10_000
"""The budget of a run that has neither one of its own nor a time limit."""
MOST_IDLE = 100
"""Steps in a row that propose nothing new, after which the algorithm has converged."""
HUGE = 1e100
"""In place of an infinity, on which pymoo's arithmetic gives NaN."""
SEED_ZERO = 2**31
"""What cma gets for the seed 0, which it would take for "seed from the clock". No other run has this one."""


def minimise(template: Any, encoding: Encoding, run: Run) -> None:
    """Run a copy of the algorithm. The run keeps the best vector."""
    if not len(encoding.lower):  # pymoo needs a variable.
        encoding.evaluate(np.zeros((1, 0)))
        return
    algorithm = deepcopy(template)
    if size := run.option(POPULATION):
        if getattr(algorithm, "n_offsprings", None) == algorithm.pop_size:
            algorithm.n_offsprings = size
        algorithm.pop_size = size
    if run.max_evaluations is None and run.remaining() == math.inf:
        run.max_evaluations = EVALUATIONS
    budget = run.max_evaluations
    algorithm.termination = MaximumFunctionCallTermination(budget) if budget else NoTermination()
    algorithm.setup(_Encoded(encoding, run), seed=_seed_for(algorithm, run), verbose=False)
    idle = 0
    with suppress(Expired):
        while algorithm.has_next() and idle < MOST_IDLE:
            before = run.evaluations
            algorithm.next()
            idle = 0 if run.evaluations > before else idle + 1


def _seed_for(algorithm: Any, run: Run) -> int:
    on_cma = any(kind.__module__.endswith(".cmaes") for kind in type(algorithm).__mro__)
    return SEED_ZERO if on_cma and run.seed == 0 else run.seed


class _Encoded(Problem):
    """Whole numbers are searched as reals and rounded, each with an interval of the same width."""

    def __init__(self, encoding: Encoding, run: Run) -> None:
        margin = 0.499 if encoding.integer else 0.0
        lower = encoding.lower - margin
        upper = encoding.upper + margin
        super().__init__(n_var=len(lower), n_obj=1, n_ieq_constr=1, xl=lower, xu=upper)
        self.encoding = encoding
        self.run = run

    def _evaluate(self, x: Any, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        encoding = self.encoding
        inside = np.clip(np.nan_to_num(x.astype(float)), encoding.lower, encoding.upper)
        objectives, violations = encoding.evaluate(inside)
        if self.run.expired():
            raise Expired
        out["F"] = np.clip(encoding.sign * objectives, -HUGE, HUGE)
        out["G"] = np.minimum(violations, HUGE)
