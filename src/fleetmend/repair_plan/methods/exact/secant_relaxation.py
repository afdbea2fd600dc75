"""The search of a long series with a few shared parts, as knapsacks that bound it ever more tightly.

Reliability is convex in the scenarios' hazards. A tangent therefore understates it, and gives plans. A chord
over the range that each hazard can have in a better plan overstates it, and gives a bound. The bound narrows
the ranges, which tightens the chords, and a range that stays wide is halved, until few plans are left.
"""

import heapq
import math
from dataclasses import dataclass, field, replace

import numpy as np

from fleetmend.core.arrays import Floats, Indices, total
from fleetmend.diagrams.pareto.fronts import Fronts
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.methods.exact.scenarios import Scenarios
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.knapsack.expanding_core import Core
from fleetmend.solvers.knapsack.relaxation import Knapsack
from fleetmend.solvers.search.beam import DOOMED, Standing, explore

ROUNDING = 4e-15
"""Of a reliability that is summed over scenarios, relatively."""


@dataclass(order=True)
class Region:
    """Some of the items, and the range of each scenario's hazard in any better plan made of them."""

    bound: float
    items: Indices = field(compare=False)
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)

    @property
    def errors(self) -> Floats:
        """About how far each scenario's chord can overstate the reliability."""
        return np.exp(-self.low) * np.minimum((self.high - self.low) ** 2 / 8, 1)


class Shared:
    """Its values are costs if there is a target, and else minus the reliability."""

    def __init__(self, scenarios: Scenarios, fronts: Fronts, task: Task) -> None:
        self.scenarios, self.fronts, self.task = scenarios, fronts, task
        self.priced, self.hazards = task.most_hazard is not None, scenarios.hazards
        self.everything = np.arange(len(scenarios.group))
        self.first = np.flatnonzero(np.diff(scenarios.group, prepend=-1))
        self.latest = total(np.minimum.reduceat(self.hazards, self.first))
        """The hazards of the best plan so far."""
        self.descents = 2
        self.regions = [Region(0.0, self.everything, self.latest, np.full(len(self.latest), np.inf))]

    def search(self, standing: Standing, width: int, patience: float) -> bool:
        if self.descents:
            self.descents -= 1
            self._descend(standing, width)
        waiting, self.regions = sorted(self.regions), []
        while waiting and not standing.run.expired():
            standing.tighten(min(region.bound for region in [waiting[0], *self.regions]))
            region = heapq.heappop(waiting)
            if not (core := self._narrowed(region, standing)):
                continue
            if parts := self._parts(region, core[1], standing):
                for part in parts:
                    heapq.heappush(waiting, part)
                continue
            elsewhere = min((other.bound for other in [*waiting[:1], *self.regions]), default=math.inf)
            if not explore(
                Core(*core, self, self.hazards[region.items], self._judge),
                standing,
                width,
                patience,
                elsewhere,
            ):
                self.regions.append(region)
        self.regions += waiting
        return not self.regions

    def _descend(self, standing: Standing, width: int) -> None:
        """Find good plans: solve the knapsack of the tangent at the best plan, for as long as that gains."""
        while not standing.run.expired():
            before, slopes = standing.loss, np.exp(-self.latest)
            knapsack = self._linear(self.everything, slopes, float(slopes @ (1 + self.latest)))
            prices = knapsack.prices(standing.run)
            trial = Tangent(self, knapsack, standing)
            explore(Core(knapsack, prices, trial), trial.standing, width)
            if trial.items is not None:
                self.offer(trial.items, standing)
            if standing.loss >= before:
                return

    def _linear(self, items: Indices, slopes: Floats, intercept: float) -> Knapsack:
        """The knapsack in which reliability is ``intercept - slopes @ hazards``."""
        group, use, lost = (
            self.scenarios.group[items],
            self.scenarios.use[items],
            self.hazards[items] @ slopes,
        )
        if self.task.most_hazard is None:
            return Knapsack(group, lost - intercept * (group == 0), use, self.task.room, items)
        room = np.r_[self.task.room[1:], intercept - math.exp(-self.task.most_hazard)]
        return Knapsack(group, use[:, 0], np.column_stack([use[:, 1:], lost]), room, items)

    def _narrowed(self, region: Region, standing: Standing) -> tuple[Knapsack, Floats] | None:
        """Shrink a region while that pays. Its knapsack and prices, or None if it has no better plan."""
        error = math.inf
        while True:
            first = np.flatnonzero(np.diff(self.scenarios.group[region.items], prepend=-1))
            least, most = (
                total(f.reduceat(self.hazards[region.items], first)) for f in (np.minimum, np.maximum)
            )
            region.low, region.high = np.maximum(region.low, least), np.minimum(region.high, most)
            if (region.low > region.high * (1 + 1e-12)).any():
                return None
            spans, tops = np.maximum(region.high - region.low, 1e-300), np.exp(-region.low)
            slopes = tops * -np.expm1(-spans) / spans
            knapsack = self._linear(
                region.items, slopes, (tops + slopes * region.low).sum() * (1 + ROUNDING * self.priced)
            )
            prices = knapsack.prices(standing.run)
            bound, reduced = knapsack.relaxed(prices)
            self.offer(knapsack.item[knapsack.best(reduced)], standing)
            cutoff = min(self.inward(standing.cutoff), 1e-300) if not self.priced else standing.cutoff
            if not (rest := knapsack.only(bound + reduced < cutoff)):
                return None
            region.bound, region.items = max(region.bound, self.outward(bound)), rest.item
            errors = region.errors
            if errors.sum() >= 0.6 * error or errors.sum() < 1e-15 * tops.sum() or standing.run.expired():
                return rest, prices
            error = errors.sum()
            self._confine(region, rest, cutoff, np.flatnonzero(errors > errors.max() / 20), standing)

    def _confine(
        self, region: Region, knapsack: Knapsack, cutoff: float, wide: Indices, standing: Standing
    ) -> None:
        """Narrow some ranges to what the relaxation allows a plan that beats the cutoff."""
        weight, room = np.column_stack([knapsack.weight, knapsack.goal]), np.r_[knapsack.room, cutoff]
        low, high = region.low.copy(), region.high.copy()
        for scenario in wide:
            for sign, ends in ((1, low), (-1, high)):
                extreme = replace(
                    knapsack, goal=sign * self.hazards[knapsack.item, scenario], weight=weight, room=room
                )
                ends[scenario] = sign * max(
                    sign * ends[scenario], extreme.relaxed(extreme.prices(standing.run))[0]
                )
        region.low, region.high = low, high

    def _parts(self, region: Region, prices: Floats, standing: Standing) -> list[Region]:
        """Halve the items of a shared part, or else the range of a chord that causes much of the gap."""
        group = self.scenarios.group[region.items]
        counts = np.bincount(group)[: self.scenarios.shared]
        if counts.max() > 1:
            halves = np.array_split(np.flatnonzero(group == counts.argmax()), 2)
            return [replace(region, items=np.delete(region.items, half)) for half in halves]
        errors, gap = region.errors, self.inward(standing.cutoff) - self.inward(region.bound)
        if errors.sum() * (prices[-1] if self.priced else 1) <= gap / 4 or errors.sum() < ROUNDING:
            return []
        worst, middle = (
            np.arange(len(errors)) == errors.argmax(),
            np.minimum(region.high / 2 + region.low / 2, region.low + 2),
        )
        low, high = np.where(worst, middle, region.low), np.where(worst, middle, region.high)
        return [replace(region, high=high), replace(region, low=low)]

    def _judge(self, values: Floats, hazards: Floats) -> Floats:
        works = np.exp(-hazards).sum(axis=1)
        if self.task.most_hazard is None:
            return np.maximum(values, -works * (1 - ROUNDING))
        return np.where(works * (1 + ROUNDING) >= math.exp(-self.task.most_hazard), values, np.inf)

    def inward(self, loss: float) -> float:
        return loss if self.priced or loss == math.inf else -math.exp(-loss)

    def outward(self, value: float) -> float:
        return value if self.priced else -math.log(-value) if value < 0 else DOOMED

    def offer(self, items: Indices, standing: Standing) -> None:
        use, hazards = total(self.scenarios.use[items]), total(self.hazards[items])
        value = self._judge(use[:1] if self.priced else np.array([-np.inf]), hazards[None])[0]
        if (use > self.task.room).any() or not (value < self.inward(standing.cutoff)):
            return
        plan, options = self.fronts.plans(self.scenarios.mark[items][None])[0], self.task.options
        works, fails = self.fronts.structure.chances(options.works[plan], options.fails[plan])
        level = float(hazard(works[-1], fails[-1]))
        if self.task.most_hazard is None or level <= self.task.most_hazard:
            self.latest = hazards
            standing.offer(use[0] if self.priced else min(level, DOOMED), plan.copy)


class Tangent:
    """Keeps the best plan of a tangent's knapsack, whose bounds say nothing of the system."""

    def __init__(self, shared: Shared, knapsack: Knapsack, standing: Standing) -> None:
        self.knapsack, self.standing = knapsack, Standing(standing.task, standing.run, quiet=True)
        self.items: Indices | None = None
        self.floor = 0.0 if shared.priced else float(knapsack.least(knapsack.goal).sum())

    def inward(self, loss: float) -> float:
        return loss + self.floor

    def outward(self, value: float) -> float:
        return value - self.floor

    def offer(self, items: Indices, standing: Standing) -> None:
        if (loss := self.outward(self.knapsack.goal[items].sum())) < standing.loss:
            self.items = items
            standing.offer(loss, items.copy)
