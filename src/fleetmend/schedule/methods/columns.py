"""Dantzig-Wolfe decomposition by system. A linear program mixes the systems' plans, and prices the shop.

At any prices, the systems' cheapest plans less the worth of the shop's capacity are a bound.
"""

import math
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from functools import partial

import highspy
import numpy as np

from fleetmend import Run
from fleetmend.schedule.methods import paths
from fleetmend.schedule.methods.network import CLOSED, Best, Network
from fleetmend.toolkit import Floats, Mask, checkpoint

FIRST_SHARING = 60, 0.2
LATER_SHARING = 20, 0.02
FINE_SHARING = 150, 0.03
"""The rounds and the first step of the volume algorithm: from nothing, after new prices, and for a proof."""
NARROW = 6
"""The width of a search that only looks for a good plan."""
MOST_LABEL_BYTES = 400e6
QUICK_STEPS = 2e7
"""A search of fewer labels, tasks and pairs of periods than this is over in some hundredths of a second."""
POLL_SECONDS = 0.02
FIRST_BOUND_SECONDS = 0.5
"""The first bound gets this long even if time is up."""
SMOOTHING = 0.5
"""Prices go only this share of the way from the best so far to the program's, after Wentges."""
MOST_PENALTY = 1000
"""A unit above a limit costs one unit of the network, and up to this many while any is used."""
NO_EXCESS = 1e-6
PRIMAL_SIMPLEX = 4
"""HiGHS's strategy that goes on from the last basis when columns are added."""


@dataclass(frozen=True, eq=False)
class Column:
    """One system's plan."""

    done: Mask
    cost: float
    load: Floats
    place: int
    """Among the program's variables."""


class Kind:
    """Systems that are alike in everything, the plans that are known for them, and their latest search."""

    def __init__(self, network: Network, systems: list[int]) -> None:
        self.systems = systems
        self.network = network.of_system(systems[0])
        self.tasks = network.shop.tasks_of(systems[0])
        self.shares = np.zeros((len(self.network.arcs), len(network.visit_costs)))
        self.mean = np.zeros(self.shares.shape)
        self.columns: list[Column] = []
        self.widest = max(int(MOST_LABEL_BYTES / 2 / self.network.arcs[:, 0].nbytes), NARROW)
        self.cheapest: Column | None = None
        self.cost = math.inf
        self.bound = -math.inf
        """At the latest prices: the cheapest known plan, its cost, and a bound on all plans."""

    @property
    def is_solved(self) -> bool:
        return self.bound == math.inf or self.bound >= self.cutoff

    @property
    def cutoff(self) -> float:
        return self.cost - CLOSED / 10 * abs(self.cost) if self.cheapest else math.inf

    def reprice(self, prices: Floats, visit_costs: Floats, duals: Floats) -> None:
        self.prices = prices[self.tasks]
        self.visit_costs = visit_costs
        self.bound = -math.inf
        if self.columns:
            costs = [column.cost + np.vdot(column.load, duals) for column in self.columns]
            self.cost = float(min(costs))
            self.cheapest = self.columns[np.argmin(costs)]

    def share(self, rounds: int, step: float) -> None:
        arrays = (*self.network.paths, self.prices, self.visit_costs, self.shares)
        self.bound = max(self.bound, paths.share_visits(*arrays, self.mean, rounds, step))

    def search(self, width: int, run: Run) -> Mask | None:
        """A plan that is cheaper than any known, if one is found."""
        cost, bound, visits = self.labels(self.cutoff, 0.0, width, run)
        self.bound = max(self.bound, bound)
        if cost == math.inf:
            return None
        self.cost = cost
        return self.plan_within(visits)

    def plan_within(self, visits: Mask) -> Mask:
        done = np.zeros(self.prices.shape, dtype=bool)
        paths.cheapest_paths(*self.network.paths, self.network.within(visits, self.prices), done)
        return done

    def labels(self, cutoff: float, margin: float, width: int, run: Run) -> tuple[float, float, Mask]:
        """`paths.search`, which runs in a thread if it may take long, so that it can be stopped."""
        halt = np.zeros(1, dtype=bool)
        width = min(width, self.widest)
        arrays = (*self.network.paths, self.prices, self.visit_costs, self.shares)
        search = partial(paths.search, *arrays, cutoff, margin, width, halt)
        if width * self.prices.size * len(self.visit_costs) < QUICK_STEPS:
            return search()
        with ThreadPoolExecutor(1) as pool:
            found = pool.submit(search)
            try:
                while wait([found], POLL_SECONDS).not_done and not run.expired():
                    pass
            finally:
                halt[0] = True
        return found.result()


class Decomposition:
    """The master program has a row for each limit and kind, and a variable for each excess and plan."""

    def __init__(self, best: Best) -> None:
        self.best = best
        self.network = network = best.network
        alike = defaultdict(list)
        for system in range(len(network.shop.firsts) - 1):
            own = network.shop.tasks_of(system)
            alike[
                tuple(each[own].tobytes() for each in (network.arcs, network.spans, network.shop.task_use))
            ].append(system)
        self.kinds = [Kind(network, systems) for systems in alike.values()]
        self.limited = np.isfinite(network.shop.limits)
        self.scales = np.broadcast_to(network.unit_loads, self.limited.shape)[self.limited]
        self.penalty = 1.0
        self.duals = np.zeros(self.limited.shape)
        """The prices of the resources at which the kinds stand."""
        self.center = self.duals
        self.estimate = -math.inf
        """The best prices so far, and their bound if no kind has a cheaper plan than is known."""

        limits = network.shop.limits[self.limited] / self.scales
        counts = [len(kind.systems) for kind in self.kinds]
        self.excesses = rows = np.arange(len(limits), dtype=np.int32)
        ones = np.ones(len(rows))
        self.program = highspy.Highs()
        self.program.setOptionValue("output_flag", False)
        self.program.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        self.program.addRows(
            len(rows) + len(counts), np.r_[-np.inf * ones, counts], np.r_[limits, counts], 0, [], [], []
        )
        self.program.addCols(len(rows), ones, 0 * ones, np.inf * ones, len(rows), rows, rows, -ones)
        self.weights = np.zeros(0)
        """The values of its variables."""

    @property
    def bound(self) -> float:
        return sum(len(kind.systems) * kind.bound for kind in self.kinds) - self._capacity_worth

    @property
    def _capacity_worth(self) -> float:
        return float(self.duals[self.limited] @ self.network.shop.limits[self.limited])

    def reprice(self, duals: Floats) -> None:
        self.duals = duals
        prices, visit_costs = self.network.prices(duals)
        for kind in self.kinds:
            kind.reprice(prices, visit_costs, duals)

    def first_bound(self) -> None:
        """A bound that takes one path for each task, with equal shares of the visits."""
        self.reprice(self.duals)
        grace = Run(FIRST_BOUND_SECONDS)
        for kind in self.kinds:
            if grace.expired():
                checkpoint()
            kind.share(1, 0.0)
        self.best.tighten(self.bound)

    def search(self, width: int, sharing: tuple[int, float] | None) -> bool:
        """Seek a cheaper plan of each kind at the present prices, and say whether any was found."""
        known = self.program.getNumCol()
        try:
            for row, kind in enumerate(self.kinds, len(self.excesses)):
                checkpoint()
                if sharing and not kind.is_solved:
                    self._share(kind, *sharing)
                if not kind.is_solved and (done := kind.search(width, self.best.run)) is not None:
                    self._add(kind, row, done)
            checkpoint()  # The last search may have been stopped.
        finally:
            self.best.tighten(self.bound)
        estimate = sum(len(kind.systems) * kind.cost for kind in self.kinds) - self._capacity_worth
        if estimate > self.estimate or self.duals is self.center:
            self.estimate = estimate
            self.center = self.duals
        return self.program.getNumCol() > known

    def _share(self, kind: Kind, rounds: int, step: float) -> None:
        """A lone task bears the whole visit, and one round finds that. A long horizon gets fewer rounds."""
        tasks, horizon = kind.shares.shape
        affordable = paths.MOST_STEPS // (horizon * int(kind.network.spans[:, 1].sum()) + 1)
        kind.share(max(min(rounds, affordable), 1) if tasks > 1 and kind.visit_costs.any() else 1, step)

    def _add(self, kind: Kind, row: int, done: Mask) -> None:
        column = Column(done, kind.network.cost(done), kind.network.shop.load(done), self.program.getNumCol())
        kind.columns.append(column)
        kind.cheapest = column
        entries = column.load[self.limited] / self.scales
        rows = np.append(np.flatnonzero(entries), row).astype(np.int32)
        values = np.append(entries[rows[:-1]], 1.0)
        self.program.addCol(column.cost / self.network.unit, 0, np.inf, len(rows), rows, values)

    def generate(self, tolerance: float) -> None:
        """Add plans and move the prices, until the program's cost is within this share of the estimate."""
        smoothing = SMOOTHING
        while not self.best.run.expired() and (solved := self._solve()):
            cost, duals = solved
            if cost - self.estimate > tolerance * abs(cost) and smoothing >= 0:
                self.reprice(smoothing * self.center + (1 - smoothing) * duals)
                # If smoothed prices bring no new plan, the program's own are tried, and are the last.
                smoothing = SMOOTHING if self.search(NARROW, LATER_SHARING) else smoothing - SMOOTHING
            elif self.weights[self.excesses].sum() > NO_EXCESS and self.penalty < MOST_PENALTY:
                self.penalty *= 4
                self.program.changeColsCost(
                    len(self.excesses), self.excesses, np.full(len(self.excesses), self.penalty)
                )
                smoothing = SMOOTHING
            else:
                break

    def _solve(self) -> tuple[float, Floats] | None:
        """The program's cost and prices, or None if HiGHS fails. No bound rests on their accuracy."""
        self.program.setOptionValue("time_limit", self.program.getRunTime() + self.best.run.remaining())
        self.program.run()
        highspy.Highs.resetThreadScheduler(False)  # Its pool of threads would not survive a fork.
        if self.program.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = self.program.getSolution()
        self.weights = np.array(solution.col_value)
        duals = np.zeros(self.limited.shape)
        duals[self.limited] = np.maximum(-np.array(solution.row_dual)[self.excesses], 0) / self.scales
        return self.program.getObjectiveValue() * self.network.unit, duals * self.network.unit

    def plan(self, rounded: bool) -> Mask:
        """Each system's cheapest plan at the present prices, or its weightiest in the program's solution."""
        done = np.zeros((len(self.network.arcs), self.limited.shape[1]), dtype=bool)
        weights = np.pad(self.weights, (0, self.program.getNumCol() - len(self.weights)))
        for kind in self.kinds:
            for system in kind.systems:
                column = (
                    max(kind.columns, key=lambda column: weights[column.place]) if rounded else kind.cheapest
                )
                assert column
                weights[column.place] -= 1
                done[self.network.shop.tasks_of(system)] = column.done
        return done
