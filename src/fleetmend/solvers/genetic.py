"""Genetic algorithms on pymoo: whole populations at a time, repeatable by seed, stoppable at any time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.config import Config
from pymoo.core.crossover import Crossover
from pymoo.core.duplicate import DuplicateElimination
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.core.termination import NoTermination

from fleetmend.core.run import GRACE, Expired, Run

Config.warnings["not_compiled"] = False

Genes = NDArray[Any]
"""One row for each individual."""


@dataclass(frozen=True)
class Search:
    """A problem as a genetic algorithm sees it."""

    lower: ArrayLike
    upper: ArrayLike
    """The range of each gene, ends included."""
    score: Callable[[Genes], tuple[ArrayLike, ArrayLike]]
    """For each row: the objective to minimise (two columns for a curve), and a violation, 0 if feasible."""
    integer: bool = True
    start: Genes | None = None
    """Individuals for the first generation, which is filled up at random."""
    improve: Callable[[Genes, np.random.Generator], Genes] | None = None
    """Repair and local search, applied to every new individual."""
    mutate: Callable[[Genes, np.random.Generator], Genes] | None = None
    """In place of the default, which changes about one gene of each individual."""
    groups: ArrayLike | None = None
    """For each gene, a group number from 0. Crossover keeps a group together."""
    population: int = 60
    generations: int = 500
    patience: int = 60
    """Stop after this many generations without a better best."""
    shown: Callable[[float], float] = float
    """From a score to the instance's objective, for progress."""


def evolve(search: Search, run: Run) -> Genes | None:
    """The best feasible individual that a GA finds, or None."""
    front = _drive(search, run, GA, objectives=1)
    return front[0] if len(front) else None


def evolve_front(search: Search, run: Run) -> Genes:
    """The feasible, undominated individuals that NSGA-II ends with."""
    return _drive(search, run, NSGA2, objectives=2)


def _drive(search: Search, run: Run, kind: Any, objectives: int) -> Genes:
    rng = np.random.default_rng(run.seed)
    problem = _Problem(search, objectives)
    first = _first_generation(search, problem, rng)
    if search.start is not None and len(search.start) and run.expired():
        first = first[: len(search.start)]
    algorithm = kind(
        pop_size=search.population,
        sampling=first,
        repair=_Improve(search, rng),
        eliminate_duplicates=_Duplicates(),
        **({"crossover": _Uniform(search, rng), "mutation": _Mutate(search, rng)} if search.integer else {}),
    )
    # Each attempt to replace a duplicate costs a round of local search, and a small space has few to offer.
    algorithm.mating.n_max_iterations = 2
    algorithm.setup(problem, termination=NoTermination(), seed=run.seed, verbose=False)
    best, stalled = None, 0
    for generation in range(search.generations):
        started = run.elapsed()
        try:
            offspring = algorithm.ask()
            if offspring is not None:
                algorithm.evaluator.eval(problem, offspring)
                algorithm.tell(infills=offspring)
        except Expired:
            if not generation:
                raise
            break
        scores, violations = algorithm.opt.get("F", "CV")
        state = (float(violations.min()), np.unique(scores, axis=0).tobytes())
        best, stalled = state, stalled + 1 if state == best else 0
        run.report(search.shown(scores.min()) if objectives == 1 and state[0] <= 0 else None)
        too_late = run.elapsed() - started > run.remaining() + GRACE  # For another generation like this one.
        if stalled >= search.patience or run.expired() or too_late:
            break
    genes, violations = algorithm.opt.get("X", "CV")
    return genes[violations[:, 0] <= 0]


def _first_generation(search: Search, problem: Problem, rng: np.random.Generator) -> Genes:
    shape = (search.population, problem.n_var)
    low, high = problem.xl, problem.xu
    genes: Genes = rng.uniform(low, high, shape)
    if search.integer:
        genes = rng.integers(low.astype(np.int64), high.astype(np.int64), shape, endpoint=True)
    if search.start is not None:
        genes[: len(search.start)] = search.start[: search.population]
    return genes


class _Problem(Problem):
    def __init__(self, search: Search, objectives: int) -> None:
        lower, upper = np.asarray(search.lower), np.asarray(search.upper)
        super().__init__(n_var=len(lower), n_obj=objectives, n_ieq_constr=1, xl=lower, xu=upper)
        self.score = search.score

    def _evaluate(self, x: Genes, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"], out["G"] = (np.asarray(part, dtype=float) for part in self.score(x))


class _Improve(Repair):
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        super().__init__()
        self.search, self.rng = search, rng

    def _do(self, problem: Problem, x: Genes, **kwargs: Any) -> Genes:
        x = x.astype(np.int64) if self.search.integer else x
        return self.search.improve(x, self.rng) if self.search.improve else x


class _Uniform(Crossover):
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        super().__init__(2, 2)
        genes = np.size(search.lower)
        self.groups = np.arange(genes) if search.groups is None else np.asarray(search.groups)
        self.rng = rng

    def _do(self, problem: Problem, x: Genes, *args: Any, **kwargs: Any) -> Genes:
        swap = (self.rng.random((x.shape[1], self.groups.max() + 1)) < 0.5)[:, self.groups]
        return np.where(swap, x[::-1], x)


class _Mutate(Mutation):
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        super().__init__()
        self.mutate, self.rng = search.mutate, rng

    def _do(self, problem: Problem, x: Genes, *args: Any, **kwargs: Any) -> Genes:
        x = x.astype(np.int64)
        if self.mutate:
            return self.mutate(x, self.rng)
        rows, genes = np.nonzero(self.rng.random(x.shape) < 1 / max(2, x.shape[1]))
        low, high = problem.xl[genes].astype(np.int64), problem.xu[genes].astype(np.int64)
        stepped = np.clip(x[rows, genes] + self.rng.choice([-1, 1], len(rows)), low, high)
        anywhere = self.rng.integers(low, high, endpoint=True)
        x[rows, genes] = np.where(self.rng.random(len(rows)) < 0.5, stepped, anywhere)
        return x


class _Duplicates(DuplicateElimination):
    """By hashing, where pymoo's own compares every pair."""

    def _do(self, pop: Any, other: Any, is_duplicate: NDArray[np.bool_]) -> NDArray[np.bool_]:
        seen = set() if other is None else {individual.X.tobytes() for individual in other}
        for row, individual in enumerate(pop):
            key = individual.X.tobytes()
            is_duplicate[row] |= key in seen
            seen.add(key)
        return is_duplicate
