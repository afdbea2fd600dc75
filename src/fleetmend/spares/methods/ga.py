"""A genetic algorithm over stocks, each fitted to the budget by marginal analysis and scored by
aggregation."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from fleetmend.core import options
from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.solvers import genetic
from fleetmend.spares.encoding import encode
from fleetmend.spares.evaluate import least_availability, spending_limit
from fleetmend.spares.evaluators.fleet import Counts, Stock, fleet_of
from fleetmend.spares.instance import Spares
from fleetmend.spares.search.goal import settled, solution_of
from fleetmend.spares.search.greedy import confirm, greedy, improve, sparing_evaluations
from fleetmend.spares.search.local_search import Availability, LocalSearch, just_under

POPULATION = 24
GENERATIONS = 100
PATIENCE = 15


def solve(instance: Spares, run: Run) -> Solution:
    if run.option(options.PLAIN):
        return genetic.textbook(encode(instance), run)
    if answer := settled(instance):
        return answer
    with sparing_evaluations(run):
        search, stock = greedy(instance, run, counted=True)
        if stock is None:
            return solution_of(instance, None)
        stock = improve(instance, search, _evolved(instance, search, stock, run))
    found = solution_of(instance, confirm(instance, search, stock))
    helper = "marginal analysis"
    return replace(found, started_by=helper, improved_by=helper, finished_by="local search")


def _evolved(instance: Spares, search: LocalSearch, stock: Stock, run: Run) -> Stock:
    breeder, size = _Repair(instance, search, stock), run.option(options.POPULATION) or POPULATION
    start = stock + np.random.default_rng(run.seed).integers(-2, 3, (size, len(stock)))
    start[0] = stock
    setting = genetic.Search(
        lower=np.zeros_like(stock),
        upper=search.separable.highest,
        score=breeder.score,
        start=np.clip(start, 0, search.separable.highest),
        improve=breeder.fit,
        population=POPULATION,
        generations=GENERATIONS,
        patience=PATIENCE,
        shown=abs,
    )
    with suppress(Expired):
        genetic.evolve(setting, run)
    return breeder.best


class _Repair:
    """Keeps the best stock so far, which for a target sets the budget of the next generation."""

    def __init__(self, instance: Spares, search: LocalSearch, best: Stock) -> None:
        self.instance, self.search, self.best = instance, search, best
        self.availability = Availability(fleet_of(instance), "aggregation")  # The GA counts these itself.

    def fit(self, stocks: Counts, rng: np.random.Generator) -> Counts:
        instance = self.instance
        cheaper = just_under(fleet_of(instance).cost(self.best))
        budget = spending_limit(instance) if instance.target is None else cheaper
        # Each keeps one of its changes, which marginal analysis would otherwise be the first to undo.
        changes = (stocks - self.best) * rng.random(stocks.shape)
        return np.array(
            [
                self.search.separable.fit(
                    stock, budget, change.argmax(), change.argmin() if change.min() < 0 else -1
                )
                for stock, change in zip(stocks, changes, strict=True)
            ]
        ).reshape(stocks.shape)

    def score(self, stocks: Counts) -> tuple[Floats, Floats]:
        scores = [self._score(stock) for stock in stocks]
        violations, objectives = np.array(scores).T
        if min(scores) < self._score(self.best, late=True):
            self.best = stocks[scores.index(min(scores))].copy()
        return objectives, violations

    def _score(self, stock: Stock, late: bool = False) -> tuple[float, float]:
        """The violation and the objective. Once time is up, a stock is rejected unseen."""
        if self.search.run.expired() and not late:
            return 1.0, 0.0
        availability = self.availability(stock)
        if self.instance.target is None:
            return 0.0, -availability
        return max(0.0, least_availability(self.instance) - availability), fleet_of(self.instance).cost(stock)
