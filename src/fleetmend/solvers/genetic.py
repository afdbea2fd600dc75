"""Genetic algorithms on pymoo: whole populations at a time, repeatable by seed, stoppable at any time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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

from fleetmend.core.encoding import Encoding
from fleetmend.core.instance import Instance
from fleetmend.core.options import (
    CROSSOVER,
    GENERATIONS,
    MUTATION,
    PATIENCE,
    PLAIN,
    POPULATION,
)
from fleetmend.core.problem import Solution
from fleetmend.core.registry import problem_of
from fleetmend.core.run import GRACE, Expired, Run

Config.warnings["not_compiled"] = False

Genes = NDArray[Any]
"""One row for each individual."""


@dataclass(frozen=True)
class Search:
    """A problem as a genetic algorithm sees it."""

    lower: ArrayLike
    """The least value of each gene."""
    upper: ArrayLike
    """The greatest value of each gene."""
    score: Callable[[Genes], tuple[ArrayLike, ArrayLike]]
    """For each row: the objective to minimise (two columns for a curve), and a violation, 0 if feasible."""
    integer: bool = True
    """Whether the genes are whole numbers."""
    start: Genes | None = None
    """Individuals for the first generation, which is filled up at random."""
    improve: Callable[[Genes, np.random.Generator], Genes] | None = None
    """Repair and local search, applied to every new individual."""
    mutate: Callable[[Genes, np.random.Generator], Genes] | None = None
    """In place of the default, which changes about one gene of each individual."""
    groups: ArrayLike | None = None
    """For each gene, a group number from 0. Crossover keeps a group together."""
    population: int = 60
    """The individuals in a generation."""
    generations: int = 500
    """The most generations."""
    patience: int = 60
    """Stop after this many generations without a better best."""
    shown: Callable[[float], float] = float
    """From a score to the instance's objective, for progress."""


def evolve(search: Search, run: Run) -> Genes | None:
    """The best feasible individual that a GA finds, or None.

    Args:
        search: The genes and their score.
        run: The method's run, with the seed, the limits and the options of ``GA_OPTIONS``.
    """
    front = _run_algorithm(search, run, GA, objectives=1)
    return front[0] if len(front) else None


def evolve_front(search: Search, run: Run) -> Genes:
    """The feasible, undominated individuals that NSGA-II ends with.

    Args:
        search: The genes, with a score of two columns.
        run: The method's run, with the seed, the limits and the options of ``GA_OPTIONS``.
    """
    return _run_algorithm(search, run, NSGA2, objectives=2)


def search_of(encoding: Encoding) -> Search:
    """The search over an encoding's vectors, with nothing to help it.

    Args:
        encoding: An instance's decisions as vectors.
    """

    def score(genes: Genes) -> tuple[ArrayLike, ArrayLike]:
        objectives, violations = encoding.score(genes)
        return encoding.sign * np.asarray(objectives), violations

    return Search(
        encoding.lower, encoding.upper, score, encoding.integer, shown=lambda loss: encoding.sign * loss
    )


def textbook(encoding: Encoding, run: Run) -> Solution:
    """The GA of ``plain=true``: a random start, binary tournaments, crossover, mutation and elitist survival.

    Feasibility comes first, as in Deb, "An efficient constraint handling method for genetic algorithms".

    Args:
        encoding: An instance's decisions as vectors.
        run: The method's run, with the seed, the limits and the options of ``GA_OPTIONS``.
    """
    search = search_of(encoding)
    if budget := run.max_evaluations:  # A comparison on equal budgets needs all of it spent.
        search = replace(search, generations=budget, patience=budget)
    best = evolve(search, run)
    if best is None:
        return Solution(None, warnings=["no decision that the search tried is feasible"])
    return Solution(encoding.decode(best), evaluator=encoding.evaluator)


def solve_encoded(instance: Instance, run: Run) -> Solution:
    """The textbook GA on the problem's own encoding."""
    encode = problem_of(instance).encode
    assert encode
    return textbook(encode(instance), run)


def _with_options(search: Search, run: Run) -> Search:
    """The search with the user's options in place of its own settings."""
    if run.option(PLAIN):
        search = replace(search, start=None, improve=None, mutate=None, groups=None)
    sizes = {option.name: run.option(option) for option in (POPULATION, GENERATIONS, PATIENCE)}
    return replace(search, **{name: size for name, size in sizes.items() if size is not None})


def _run_algorithm(search: Search, run: Run, kind: Any, objectives: int) -> Genes:
    search = _with_options(search, run)
    if not np.size(search.lower):  # pymoo needs a gene.
        only = np.zeros((run.spend(1), 0), dtype=np.int64)
        return only[np.asarray(search.score(only)[1]) <= 0]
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
    algorithm.mating.crossover.prob = run.option(CROSSOVER)
    algorithm.mating.mutation.prob = run.option(MUTATION)
    # Each attempt to replace a duplicate costs a round of local search, and a small space has few to offer.
    algorithm.mating.n_max_iterations = 2
    algorithm.setup(problem, termination=NoTermination(), seed=run.seed, verbose=False)
    best = None
    stalled = 0
    for generation in range(search.generations):
        started = run.elapsed()
        try:
            offspring = algorithm.ask()
            if offspring is not None:
                offspring = offspring[: run.allowed(len(offspring))]
                if not len(offspring):
                    raise Expired
                algorithm.evaluator.eval(problem, offspring)
                run.spend(len(offspring))
                algorithm.tell(infills=offspring)
        except Expired:
            if not generation:
                raise
            break
        scores, violations = algorithm.opt.get("F", "CV")
        state = (float(violations.min()), np.unique(scores, axis=0).tobytes())
        stalled = stalled + 1 if state == best else 0
        best = state
        objective = search.shown(scores.min()) if objectives == 1 and state[0] <= 0 else None
        run.report(objective)
        if offspring is None and stalled >= Search.patience:  # A small space has nothing new to offer.
            break
        too_late = run.elapsed() - started > run.remaining() + GRACE  # For another generation like this one.
        if stalled >= search.patience or run.expired() or too_late:
            break
    genes, violations = algorithm.opt.get("X", "CV")
    return genes[violations[:, 0] <= 0]


def _first_generation(search: Search, problem: Problem, rng: np.random.Generator) -> Genes:
    shape = (search.population, problem.n_var)
    low = problem.xl
    high = problem.xu
    genes: Genes = rng.uniform(low, high, shape)
    if search.integer:
        genes = rng.integers(low.astype(np.int64), high.astype(np.int64), shape, endpoint=True)
    if search.start is not None:
        genes[: len(search.start)] = search.start[: search.population]
    return genes


class _Problem(Problem):
    def __init__(self, search: Search, objectives: int) -> None:
        lower = np.asarray(search.lower)
        upper = np.asarray(search.upper)
        super().__init__(n_var=len(lower), n_obj=objectives, n_ieq_constr=1, xl=lower, xu=upper)
        self.score = search.score

    def _evaluate(self, x: Genes, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"], out["G"] = (np.asarray(part, dtype=float) for part in self.score(x))


class _Improve(Repair):
    def __init__(self, search: Search, rng: np.random.Generator) -> None:
        super().__init__()
        self.search = search
        self.rng = rng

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
        self.mutate = search.mutate
        self.rng = rng

    def _do(self, problem: Problem, x: Genes, *args: Any, **kwargs: Any) -> Genes:
        x = x.astype(np.int64)
        if self.mutate:
            return self.mutate(x, self.rng)
        rows, genes = np.nonzero(self.rng.random(x.shape) < 1 / max(2, x.shape[1]))
        low = problem.xl[genes].astype(np.int64)
        high = problem.xu[genes].astype(np.int64)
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
