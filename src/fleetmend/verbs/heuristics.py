"""What a user's own heuristic builds on: decisions as vectors, and pymoo's algorithms as methods."""

from dataclasses import dataclass
from typing import Any

from fleetmend.core.encoding import Encoding
from fleetmend.core.instance import Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.options import MAX_EVALUATIONS, POPULATION
from fleetmend.core.problem import Method, Solution
from fleetmend.core.registry import problem_of, unless_encoded
from fleetmend.core.run import Run
from fleetmend.errors import InputError


def encode(instance: Instance) -> Encoding:
    """The instance's decisions as vectors, with a function that evaluates many at once.

    Args:
        instance: An instance of a problem that has an encoding.
    """
    problem = problem_of(instance)
    if problem.encode is None:
        raise InputError(f"{problem.name} has no encoding")
    return loaded(problem.encode)(instance)


def pymoo_method(name: str, algorithm: Any) -> Method:
    """A single-objective pymoo algorithm, such as ``PSO()``, as a method of any problem with an encoding.

    It takes the run's seed and time limit, and the options ``max_evaluations`` and ``population``.

    Args:
        name: The method's name.
        algorithm: The algorithm, or its class. Each run works on a copy.
    """
    from pymoo.core.algorithm import Algorithm

    if isinstance(algorithm, type) and issubclass(algorithm, Algorithm):
        algorithm = algorithm()
    if not isinstance(algorithm, Algorithm):
        raise InputError(f"method {name!r}: expected a pymoo algorithm, such as PSO(), not {algorithm!r}")
    sized = [POPULATION] if getattr(algorithm, "pop_size", None) else []
    return Method(
        name, _Pymoo(algorithm), seeded=True, unfit=unless_encoded, options=(MAX_EVALUATIONS, *sized)
    )


@dataclass(frozen=True)
class _Pymoo:
    """A class, where a closure could not be sent to a benchmark's workers."""

    algorithm: Any

    def __call__(self, instance: Instance, run: Run) -> Solution:
        with run.untimed():
            from fleetmend.solvers.metaheuristic import minimise
        minimise(self.algorithm, encode(instance), run)
        return best_evaluated(run)


def best_evaluated(run: Run) -> Solution:
    """The best feasible decision that a method passed to `Encoding.evaluate`."""
    if run.best is None:
        notes = ["no decision that the search tried is feasible"] if run.evaluations else []
        return Solution(None, warnings=notes)
    _, encoding, vector = run.best
    return Solution(encoding.decode(vector), evaluator=encoding.evaluator)
