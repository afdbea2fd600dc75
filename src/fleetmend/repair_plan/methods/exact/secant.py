"""Spatial branch and bound on a secant relaxation, for a long series with a few shared parts.

Reliability is the sum over scenarios of exp(-hazard), which is convex. The secant over the range that each
hazard can have in a better plan overstates it, and makes the problem a multiple-choice knapsack whose
relaxation is a bound. That relaxation then narrows the ranges (optimality-based bound tightening), and a
range that stays wide is halved, until the knapsack can be searched. Tangents in place of secants give
the first plans.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, run_starts, total
from fleetmend.diagrams.bdd import Builder, Diagram
from fleetmend.diagrams.formula import Formula
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.methods.exact.task import INFINITE_HAZARD, Task
from fleetmend.solvers.beam import explore
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.knapsack import ExpandingCore, Knapsack
from fleetmend.solvers.pareto import undominated

# JOINED: A long series that a few shared parts tie together, seen in each *scenario*: a state of those parts.
# JOINED:
# JOINED: Within a scenario the blocks are independent, so their hazards add up. The system's reliability is the sum,
# JOINED: over scenarios, of the exponential of minus that total, once the scenario's own chance is counted as a hazard.


MOST_SHARED = 6
FEWEST_GROUPS = 6
"""With fewer independent groups, or fewer than two for each shared part, the plain search of the diagram is
quicker."""
MOST_CELLS = 30_000_000
SURE_FAILURE = 745.0
"""Stands for an infinite hazard."""


class Scenarios(NamedTuple):
    """Items in groups, of which the first ``shared`` are the shared parts. A plan takes one of each group."""

    shared: int
    group: Indices
    use: Floats
    hazards: Floats
    """By item and scenario."""
    pointer: Indices


Items = tuple[Floats, Floats, Indices]


def scenarios_of(fronts: Fronts, effort: int) -> Scenarios | None:
    """None unless the system is such a series, of groups whose patterns the effort allows."""
    structure = fronts.structure
    members = structure.gates[-1].inputs if structure.gates[-1].is_series else (structure.root,)
    networks = [node for node in members if fronts.count[node] == UNKNOWN]
    shared: list[int] = []
    parts: list[tuple[Formula, Indices]] = []
    for gate in map(structure.gate, networks):
        formula, nodes = gate.formula, np.array(gate.inputs)
        if not formula or formula.terms[-1][0] < len(formula.terms[-1][1]):
            return None
        counts = fronts.count[nodes].tolist()
        if UNKNOWN in counts or not (division := _divided(formula, counts, effort // 8)):
            return None
        shared += nodes[division[0]].tolist()
        parts += [(part, nodes[leaves]) for part, leaves in division[1]]
    if not 0 < len(shared) <= MOST_SHARED:
        return None
    patterns = sum(fronts.count[np.setdiff1d(nodes, shared)].prod() for _, nodes in parts)
    if patterns * 2 ** len(shared) > 10 * MOST_CELLS:
        return None
    states = dict(zip(shared, np.array(list(product((1.0, 0.0), repeat=len(shared)))).T, strict=True))
    groups = [_alone(fronts, node, state) for node, state in states.items()]
    groups += [_alone(fronts, node, np.ones(2 ** len(shared))) for node in members if node not in networks]
    for part, nodes in parts:
        if fronts.run.expired():
            return None
        fixed = {layer: states[node] for layer, node in enumerate(nodes.tolist()) if node in states}
        groups.append(_patterns(fronts, _diagram(part), nodes, fixed, 2 ** len(shared)))
    if not all(len(use) for use, _, _ in groups):
        return None
    best = sum(hazards.min(axis=0) for _, hazards, _ in groups)
    if np.min(best) > SURE_FAILURE / 2:
        return None
    use, hazards, pointer = map(np.concatenate, zip(*groups, strict=True))
    group = np.repeat(np.arange(len(groups)), [len(items[0]) for items in groups])
    return Scenarios(
        len(shared), group, use, np.minimum(hazards[:, best < SURE_FAILURE], SURE_FAILURE), pointer
    )


def _divided(
    formula: Formula, counts: list[int], most: int
) -> tuple[list[int], list[tuple[Formula, list[int]]]] | None:
    """The fewest of the most used leaves that leave small groups, and each group's formula and leaves."""
    popular = [node for node, uses in formula.uses().most_common() if node < formula.size and uses > 1]
    for size in range(1, min(len(popular), MOST_SHARED) + 1):
        shared = popular[:size]
        if len(groups := formula.groups(shared)) < max(FEWEST_GROUPS, 2 * size):
            continue
        apart = Formula(formula.size, (*formula.terms, *((len(group), tuple(group)) for group in groups)))
        parts = []
        for top in range(formula.root + 1, apart.root + 1):
            part, nodes = apart.part(top, lambda node: node < formula.size)
            patterns = math.prod(counts[leaf] for leaf in nodes[: part.size] if leaf not in shared)
            if patterns > most:
                break
            parts.append((part, nodes[: part.size]))
        else:
            return shared, parts
    return None


@lru_cache(maxsize=256)
def _diagram(formula: Formula) -> Diagram:
    builder = Builder()
    return builder.layered(formula.functions(builder, range(formula.size))[-1], formula.size)


def _alone(fronts: Fronts, node: int, working: Floats) -> Items:
    """A module's items, for scenarios in which it is known to work or to fail."""
    _, use, works, fails, pointer = fronts.points(np.array([node]))
    return use, np.where(working, hazard(works, fails)[:, None], hazard(fails, works)[:, None]), pointer


def _patterns(
    fronts: Fronts, diagram: Diagram, nodes: Indices, fixed: dict[int, Floats], count: int
) -> Items:
    """The undominated ways to equip a group. ``fixed`` has its shared parts' states by scenario."""
    own = [layer for layer in range(len(nodes)) if layer not in fixed]
    points, sizes = fronts.points(nodes[own]), fronts.count[nodes[own]]
    strides = np.cumprod(sizes) // sizes
    picks = (np.cumsum(sizes) - sizes)[:, None] + np.arange(sizes.prod()) // strides[:, None] % sizes[:, None]
    # Scenarios that differ only in parts that the group does not use are worked out once.
    states, alike = np.unique(np.array([*fixed.values(), np.ones(count)]), axis=1, return_inverse=True)
    works, fails = np.empty((2, len(nodes), picks.shape[1], states.shape[1]))
    works[own], fails[own] = points.works[picks, None], points.fails[picks, None]
    works[list(fixed)], fails[list(fixed)] = states[:-1, None], 1 - states[:-1, None]
    use, hazards = points.use[picks].sum(axis=0), hazard(*diagram.chances(works, fails))
    kept = undominated(np.hstack([use, hazards]))
    pointers = np.full(len(kept), -1)
    for row in picks[:, kept]:
        pointers = fronts.parent_pointers.join(pointers, points.pointer[row])
    return use[kept], hazards[kept][:, alike.ravel()], pointers


RELIABILITY_ROUNDING = 4e-15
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
        """About how far each scenario's secant can overstate the reliability."""
        return np.exp(-self.low) * np.minimum((self.high - self.low) ** 2 / 8, 1)


class SecantSearch:
    """Its values are costs if there is a target, and else minus the reliability."""

    def __init__(self, scenarios: Scenarios, fronts: Fronts, task: Task) -> None:
        self.scenarios, self.fronts, self.task = scenarios, fronts, task
        self.priced, self.hazards = task.most_hazard is not None, scenarios.hazards
        self.everything = np.arange(len(scenarios.group))
        self.first = run_starts(scenarios.group)
        least = total(np.minimum.reduceat(self.hazards, self.first))
        self.regions = [Region(0.0, self.everything, least, np.full(len(least), np.inf))]

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        waiting, self.regions = sorted(self.regions), []
        while waiting and not incumbent.run.expired():
            incumbent.tighten(min(region.bound for region in [waiting[0], *self.regions]))
            region = heapq.heappop(waiting)
            if not (core := self._tightened(region, incumbent)):
                continue
            if parts := self._parts(region, core[1], incumbent):
                for part in parts:
                    heapq.heappush(waiting, part)
                continue
            elsewhere = min((other.bound for other in [*waiting[:1], *self.regions]), default=math.inf)
            if not explore(
                ExpandingCore(*core, self, self.hazards[region.items], self._true_values),
                incumbent,
                width,
                backtracking,
                elsewhere,
            ):
                self.regions.append(region)
        self.regions += waiting
        return not self.regions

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

    def _tightened(self, region: Region, incumbent: Incumbent) -> tuple[Knapsack, Floats] | None:
        """Shrink a region while that pays. Its knapsack and prices, or None if it has no better plan."""
        error = math.inf
        while True:
            first = run_starts(self.scenarios.group[region.items])
            least, most = (
                total(f.reduceat(self.hazards[region.items], first)) for f in (np.minimum, np.maximum)
            )
            region.low, region.high = np.maximum(region.low, least), np.minimum(region.high, most)
            if (region.low > region.high * (1 + 1e-12)).any():
                return None
            spans, tops = np.maximum(region.high - region.low, 1e-300), np.exp(-region.low)
            slopes = tops * -np.expm1(-spans) / spans
            knapsack = self._linear(
                region.items,
                slopes,
                (tops + slopes * region.low).sum() * (1 + RELIABILITY_ROUNDING * self.priced),
            )
            prices = knapsack.prices(incumbent.run)
            bound, reduced = knapsack.relaxed(prices)
            if bound < self.from_loss(incumbent.cutoff):
                self._round(knapsack.item[knapsack.best(reduced)], region.items, incumbent)
            cutoff = min(self.from_loss(incumbent.cutoff), 1e-300) if not self.priced else incumbent.cutoff
            if not (rest := knapsack.only(bound + reduced < cutoff)):
                return None
            region.bound, region.items = max(region.bound, self.to_loss(bound)), rest.item
            errors = region.errors
            if errors.sum() >= 0.6 * error or errors.sum() < 1e-15 * tops.sum() or incumbent.run.expired():
                return rest, prices
            error = errors.sum()
            self._tighten_ranges(region, rest, cutoff, np.flatnonzero(errors > errors.max() / 20), incumbent)

    def _round(self, near: Indices, items: Indices, incumbent: Incumbent) -> None:
        """Offer a relaxed plan, and the rounded optimum under the tangents at it.

        Tangents understate the reliability, so a plan that reaches the target under them truly does.
        """
        self.offer(near, incumbent)
        hazards = total(self.hazards[near])
        slopes = np.exp(-hazards)
        knapsack = self._linear(items, slopes, float(slopes @ (1 + hazards)))
        prices = knapsack.prices(incumbent.run)
        self.offer(knapsack.item[knapsack.lightest(knapsack.relaxed(prices)[1], prices)], incumbent)

    def _tighten_ranges(
        self, region: Region, knapsack: Knapsack, cutoff: float, wide: Indices, incumbent: Incumbent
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
                    sign * ends[scenario], extreme.relaxed(extreme.prices(incumbent.run))[0]
                )
        region.low, region.high = low, high

    def _parts(self, region: Region, prices: Floats, incumbent: Incumbent) -> list[Region]:
        """Halve the items of a shared part, or else the range of a secant that causes much of the gap."""
        group = self.scenarios.group[region.items]
        counts = np.bincount(group)[: self.scenarios.shared]
        if counts.max() > 1:
            halves = np.array_split(np.flatnonzero(group == counts.argmax()), 2)
            return [replace(region, items=np.delete(region.items, half)) for half in halves]
        errors, gap = region.errors, self.from_loss(incumbent.cutoff) - self.from_loss(region.bound)
        if (
            errors.sum() * (prices[-1] if self.priced else 1) <= gap / 4
            or errors.sum() < RELIABILITY_ROUNDING
        ):
            return []
        worst, middle = (
            np.arange(len(errors)) == errors.argmax(),
            np.minimum(region.high / 2 + region.low / 2, region.low + 2),
        )
        low, high = np.where(worst, middle, region.low), np.where(worst, middle, region.high)
        return [replace(region, high=high), replace(region, low=low)]

    def _true_values(self, values: Floats, hazards: Floats) -> Floats:
        works = np.exp(-hazards).sum(axis=1)
        if self.task.most_hazard is None:
            return np.maximum(values, -works * (1 - RELIABILITY_ROUNDING))
        return np.where(
            works * (1 + RELIABILITY_ROUNDING) >= math.exp(-self.task.most_hazard), values, np.inf
        )

    def from_loss(self, loss: float) -> float:
        return loss if self.priced or loss == math.inf else -math.exp(-loss)

    def to_loss(self, value: float) -> float:
        return value if self.priced else -math.log(-value) if value < 0 else INFINITE_HAZARD

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        use, hazards = total(self.scenarios.use[items]), total(self.hazards[items])
        value = self._true_values(use[:1] if self.priced else np.array([-np.inf]), hazards[None])[0]
        if (use > self.task.room).any() or not (value < self.from_loss(incumbent.cutoff)):
            return
        plan, options = self.fronts.plans(self.scenarios.pointer[items][None])[0], self.task.options
        works, fails = self.fronts.structure.chances(options.works[plan], options.fails[plan])
        level = float(hazard(works[-1], fails[-1]))
        if self.task.most_hazard is None or level <= self.task.most_hazard:
            incumbent.offer(use[0] if self.priced else min(level, INFINITE_HAZARD), plan.copy)
