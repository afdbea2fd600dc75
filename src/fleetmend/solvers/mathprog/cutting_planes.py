"""The cutting-plane loop: solve, check the solution, cut it off if it is false, and solve again."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name

from fleetmend.core.edits import Model
from fleetmend.core.run import Run
from fleetmend.solvers.mathprog.optimize import solve_model
from fleetmend.solvers.mathprog.outcome import Outcome, Request, goal_of

MOST_ROUNDS = 200


def solve_and_cut(
    model: Model,
    run: Run,
    request: Request | Callable[[], Request],
    separate: Callable[[Outcome], bool],
    rounds: int = MOST_ROUNDS,
) -> Outcome:
    """Solve until a solution needs no cut, or none is found. After the last round, none counts as found.

    ``separate`` checks the solution in the model's variables, adds its cuts, and says whether to solve
    again. A ``request`` that is a function is called before each round, and may change the model.
    """
    bound = None
    for _ in range(rounds):
        outcome = solve_model(model, run, request() if callable(request) else request)
        if not outcome.found or not separate(outcome):
            return outcome
        bound = outcome.bound
    return Outcome(found=False, proved=False, bound=bound)


@contextmanager
def scratch_block(model: Model) -> Iterator[Any]:
    """A block for what a solve adds, such as cuts or another objective. The model is then as it came."""
    goal = goal_of(model)
    block = pyo.Block()
    model.add_component(unique_component_name(model, "scratch"), block)
    try:
        yield block
    finally:
        model.del_component(block)
        goal.activate()


def no_good_cut(binaries: Iterable[Any]) -> Any:
    """The row that at least one of these binary variables changes its value (Balas and Jeroslow).

    Args:
        binaries: Variables that hold a solution.
    """
    return sum(1 - binary if (binary.value or 0) > 0.5 else binary for binary in binaries) >= 1
