"""A genetic algorithm over stocks, between the first and last steps of the method ``marginal``.

Marginal analysis fits each stock to the budget, and aggregation scores it.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetmend.core import options
from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.solvers import genetic
from fleetmend.spares.evaluate import (
    answer_without_search,
    encode,
    least_availability,
    solution_of,
    spending_limit,
)
from fleetmend.spares.fleet import Counts, Stock
from fleetmend.spares.instance import Spares
from fleetmend.spares.marginal_analysis import NO_PART, Availability, SeparableLoss
from fleetmend.spares.methods.marginal import (
    confirm,
    improve,
    just_under,
    keeping_last_evaluations,
    start_search,
)

POPULATION = 24
GENERATIONS = 100
PATIENCE = 15
"""The generations without a better stock after which the search stops."""
SPREAD = 2
"""The first generation differs from the stock of marginal analysis by up to so many spares of each part."""


def solve(instance: Spares, run: Run) -> Solution:
    if run.option(options.PLAIN):
        return genetic.textbook(encode(instance), run)
    if answer := answer_without_search(instance):
        return answer
    with keeping_last_evaluations(run):
        search, stock = start_search(instance, run, counted=True)
        if stock is None:
            return solution_of(instance, None)
        stock = _evolve(instance, search.separable, stock, run)
        stock = improve(instance, search, stock)
    found = solution_of(instance, confirm(instance, search, stock))
    return replace(
        found, started_by="marginal analysis", improved_by="marginal analysis", finished_by="local search"
    )


def _evolve(instance: Spares, separable: SeparableLoss, stock: Stock, run: Run) -> Stock:
    size = run.option(options.POPULATION) or POPULATION
    start = stock + np.random.default_rng(run.seed).integers(-SPREAD, SPREAD + 1, (size, len(stock)))
    start[0] = stock
    breeder = _Breeder(instance, separable, stock, run)
    search = genetic.Search(
        lower=np.zeros_like(stock),
        upper=separable.highest,
        score=breeder.score,
        start=np.clip(start, 0, separable.highest),
        improve=breeder.fit,
        population=POPULATION,
        generations=GENERATIONS,
        patience=PATIENCE,
        shown=abs,
    )
    with suppress(Expired):
        genetic.evolve(search, run)
    return breeder.best


class _Score(NamedTuple):
    """Lower is better, and the violation counts first."""

    violation: float
    objective: float


UNSEEN = _Score(1.0, 0.0)
"""Rejects a stock that there is no time to evaluate."""


class _Breeder:
    """Fits and scores each generation. For a target, its best stock so far sets the next one's budget."""

    def __init__(self, instance: Spares, separable: SeparableLoss, best: Stock, run: Run) -> None:
        self.instance = instance
        self.fleet = separable.fleet
        self.separable = separable
        self.best = best
        self.run = run
        self.availability = Availability(self.fleet, "aggregation")  # The GA counts these itself.

    def fit(self, stocks: Counts, rng: np.random.Generator) -> Counts:
        if self.instance.target is None:
            budget = spending_limit(self.instance)
        else:
            budget = just_under(self.fleet.cost(self.best))
        # Each keeps one rise and one fall at random, which marginal analysis would otherwise undo first.
        changes = (stocks - self.best) * rng.random(stocks.shape)
        fitted = []
        for stock, change in zip(stocks, changes, strict=True):
            lowered = change.argmin() if change.min() < 0 else NO_PART
            fitted.append(self.separable.fit(stock, budget, keep=change.argmax(), bar=lowered))
        return np.array(fitted).reshape(stocks.shape)

    def score(self, stocks: Counts) -> tuple[Floats, Floats]:
        scores = [UNSEEN if self.run.expired() else self._score(stock) for stock in stocks]
        if min(scores) < self._score(self.best):
            self.best = stocks[scores.index(min(scores))].copy()
        violations, objectives = np.array(scores).T
        return objectives, violations

    def _score(self, stock: Stock) -> _Score:
        availability = self.availability(stock)
        if self.instance.target is None:
            return _Score(0.0, -availability)
        return _Score(max(0.0, least_availability(self.instance) - availability), self.fleet.cost(stock))
