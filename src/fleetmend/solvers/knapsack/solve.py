"""Solves a multiple-choice knapsack exactly, or to a gap, within a run's time.

Each round fixes items by their reduced costs at the Lagrangian prices, and searches the rest from the relaxed
optimum outwards with a wider beam. The last round backtracks without end, and so leaves nothing out.
"""

import math
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices, total
from fleetmend.core.run import Expired, Run
from fleetmend.solvers.knapsack.expanding_core import Decoder, ExpandingCore
from fleetmend.solvers.knapsack.relaxation import Knapsack
from fleetmend.solvers.search.beam import explore
from fleetmend.solvers.search.incumbent import TIE, Incumbent

FIRST_WIDTH, GROWTH, LAST_ROUND = 64, 4, 6


class Packing(NamedTuple):
    items: Indices | None
    """The position of the chosen item of each group."""
    bound: float
    """No packing has a lower total goal. It is infinite where none fits."""
    proved: bool
    """That the packing is within the gap of the optimum, or that there is none."""


def solve_knapsack(knapsack: Knapsack, run: Run, gap: float = TIE) -> Packing:
    """``gap`` is a share of the total goal above the sum of each group's least. ``room`` is held exactly."""
    least = knapsack.least(knapsack.goal)
    whole = replace(knapsack, goal=knapsack.goal - least[knapsack.group], item=np.arange(len(knapsack.goal)))
    search, incumbent = KnapsackSearch(whole, _Plain(whole)), Incumbent(run, gap=gap)
    proved = False
    with suppress(Expired):
        for number in count():
            backtracking = math.inf if number >= LAST_ROUND else 0
            proved = search.search(incumbent, FIRST_WIDTH * GROWTH ** min(number, LAST_ROUND), backtracking)
            if proved or run.expired():
                break
    if proved:
        incumbent.tighten(incumbent.loss)
    return Packing(incumbent.plan and incumbent.plan(), incumbent.bound + float(least.sum()), proved)


class KnapsackSearch:
    """Keeps, from one round to the next, the items that may be in a better packing."""

    def __init__(self, knapsack: Knapsack, decoder: Decoder) -> None:
        self.rest: Knapsack | None = knapsack
        self.decoder = decoder

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        """One round, as `explore` takes it. Returns whether the incumbent is proved."""
        decoder = self.decoder
        knapsack = self.rest and self.rest.within(decoder.from_loss(incumbent.cutoff))
        if knapsack is None:
            return True
        prices = knapsack.prices(incumbent.run)
        bound, reduced = knapsack.relaxed(prices)
        decoder.offer(knapsack.item[knapsack.lightest(reduced, prices)], incumbent)
        worst = -knapsack.least(-knapsack.goal).sum()
        cutoff = min(decoder.from_loss(incumbent.cutoff), worst + 1e-9 * abs(worst) + 1e-300)
        self.rest = knapsack.only(bound + reduced <= cutoff)
        incumbent.tighten(decoder.to_loss(bound))
        return self.rest is None or explore(
            ExpandingCore(self.rest, prices, decoder), incumbent, width, backtracking
        )


class _Plain(NamedTuple):
    """The loss is the knapsack's own goal."""

    knapsack: Knapsack

    def from_loss(self, loss: float) -> float:
        return loss

    def to_loss(self, value: float) -> float:
        return value

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        loss = float(self.knapsack.goal[items].sum())
        if loss < incumbent.loss and (total(self.knapsack.weight[items]) <= self.knapsack.room).all():
            incumbent.offer(loss, items.copy)
