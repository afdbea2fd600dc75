"""Spatial branch and bound on a secant relaxation, for a long series with a few shared parts.

A *scenario* is a state of the shared parts. Within one the blocks are independent, so their hazards add up.
Once a scenario's own chance is counted as a hazard too, reliability is the sum over scenarios of
exp(-hazard), which is convex.

The secant over the range that each hazard can have in a better plan overstates it, and makes the problem a
multiple-choice knapsack whose relaxation is a bound. That relaxation then narrows the ranges
(optimality-based bound tightening), and a range that stays wide is halved, until the knapsack can be
searched. Tangents in place of secants give the first plans.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, run_starts, total
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import Builder, Diagram
from fleetmend.diagrams.formula import Formula
from fleetmend.diagrams.fronts import UNKNOWN, Fronts
from fleetmend.diagrams.probability import INFINITE_HAZARD, TINY, hazard
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.beam import NO_CHOICE, explore
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.knapsack import ExpandingCore, Knapsack
from fleetmend.solvers.pareto import undominated

MOST_SHARED = 6
"""The most shared parts. Each one doubles the scenarios."""
FEWEST_GROUPS = 6
"""With fewer independent groups, or fewer than two for each shared part, `DiagramSearch` is quicker."""
MOST_CELLS = 300_000_000
"""The most patterns times scenarios, over all groups."""
SURE_FAILURE = 745.0
"""Stands for an infinite hazard: exp of minus this is the least positive float."""
RELIABILITY_ROUNDING = 4e-15
"""The relative rounding of a reliability that is summed over scenarios."""
RANGE_ROUNDING = 1e-12
"""A range is empty only if its ends cross by more than this, relatively."""
NEGLIGIBLE_ERROR = 1e-15
"""Secants that overstate the reliability by less than this, relatively, need no tightening."""
STALLED_SHARE = 0.6
"""Tightening ends once a pass leaves this share of the secants' error."""
WIDE_RATIO = 20
"""Only the ranges whose error is within this factor of the largest are tightened."""
GAP_RATIO = 4
"""A range is halved only if the secants' error is within this factor of the region's gap."""
WIDEST_LOWER_PART = 2
"""A range is cut at most this far above its low end, since exp(-hazard) has little curvature beyond."""


# The system, seen in each scenario


class Scenarios(NamedTuple):
    """Items in groups, of which the first ``shared`` are the shared parts. A plan takes one of each group."""

    shared: int
    group: Indices
    use: Floats
    hazards: Floats
    """By item and scenario."""
    pointer: Indices


class _Items(NamedTuple):
    """The ways to equip one group."""

    use: Floats
    hazards: Floats
    pointer: Indices


class _Division(NamedTuple):
    """Shared parts, and the groups that are independent once those are fixed."""

    shared: list[int]
    groups: list[tuple[Formula, Indices]]
    """Each group's formula, and the node for each of its leaves."""


def scenarios_of(fronts: Fronts, effort: int) -> Scenarios | None:
    """None unless the system is a series with a few shared parts, whose groups the effort allows."""
    structure = fronts.structure
    members = structure.gates[-1].inputs if structure.gates[-1].is_series else (structure.root,)
    networks = [node for node in members if fronts.count[node] == UNKNOWN]
    division = _divide_networks(fronts, networks, effort // 8)
    if division is None:
        return None
    count = 2 ** len(division.shared)
    patterns = sum(fronts.count[np.setdiff1d(nodes, division.shared)].prod() for _, nodes in division.groups)
    if patterns * count > MOST_CELLS:
        return None

    every_state = np.array(list(product((1.0, 0.0), repeat=len(division.shared))))
    states = dict(zip(division.shared, every_state.T, strict=True))
    groups = [_module_items(fronts, node, state) for node, state in states.items()]
    groups += [_module_items(fronts, node, np.ones(count)) for node in members if node not in networks]
    for formula, nodes in division.groups:
        if fronts.run.expired():
            return None
        fixed = {layer: states[node] for layer, node in enumerate(nodes.tolist()) if node in states}
        groups.append(_group_items(fronts, _diagram_of(formula), nodes, fixed, count))
    if not all(len(items.use) for items in groups):
        return None

    least_hazards = sum(items.hazards.min(axis=0) for items in groups)
    if np.min(least_hazards) > SURE_FAILURE / 2:  # The reliability is too near underflow for secants.
        return None
    use, hazards, pointer = map(np.concatenate, zip(*groups, strict=True))
    hazards = np.minimum(hazards[:, least_hazards < SURE_FAILURE], SURE_FAILURE)
    group = np.repeat(np.arange(len(groups)), [len(items.use) for items in groups])
    return Scenarios(len(division.shared), group, use, hazards, pointer)


def _divide_networks(fronts: Fronts, networks: list[int], most_patterns: int) -> _Division | None:
    """The divisions of all the networks together. None if one has none, or the shared parts are too many."""
    shared = []
    groups = []
    for node in networks:
        gate = fronts.structure.gate(node)
        if not gate.formula or not gate.formula.is_series or not fronts.are_known(gate.inputs):
            return None
        nodes = np.array(gate.inputs)
        division = _divide(gate.formula, nodes, fronts.count[nodes].tolist(), most_patterns)
        if division is None:
            return None
        shared += division.shared
        groups += division.groups
    return _Division(shared, groups) if 0 < len(shared) <= MOST_SHARED else None


def _divide(formula: Formula, nodes: Indices, counts: list[int], most_patterns: int) -> _Division | None:
    """Share the fewest of the most used leaves that leave small groups. ``counts`` are the leaves' points."""
    popular = formula.shared_leaves()
    for size in range(1, min(len(popular), MOST_SHARED) + 1):
        shared = popular[:size]
        members = formula.groups(shared)
        if len(members) < max(FEWEST_GROUPS, 2 * size):
            continue
        series_terms = [(len(group), tuple(group)) for group in members]
        extended = Formula(formula.size, (*formula.terms, *series_terms))
        groups = []
        for top in range(formula.root + 1, extended.root + 1):
            part, part_nodes = extended.part(top, extended.is_leaf)
            leaves = part_nodes[: part.size]
            if math.prod(counts[leaf] for leaf in leaves if leaf not in shared) > most_patterns:
                break
            groups.append((part, nodes[leaves]))
        else:
            return _Division(nodes[shared].tolist(), groups)
    return None


@lru_cache(maxsize=256)
def _diagram_of(formula: Formula) -> Diagram:
    builder = Builder()
    root = formula.functions(builder, range(formula.size))[-1]
    return builder.layered(root, formula.size)


def _module_items(fronts: Fronts, node: int, working: Floats) -> _Items:
    """A module's items. ``working`` is 1 for each scenario in which it must work, and 0 where it fails."""
    points = fronts.points_of(node)
    if_working = hazard(points.works, points.fails)[:, None]
    if_failed = hazard(points.fails, points.works)[:, None]
    return _Items(points.use, np.where(working, if_working, if_failed), points.pointer)


def _group_items(
    fronts: Fronts, diagram: Diagram, nodes: Indices, fixed: dict[int, Floats], scenarios: int
) -> _Items:
    """The undominated ways to equip a group. ``fixed`` has the shared layers' states by scenario."""
    own = [layer for layer in range(len(nodes)) if layer not in fixed]
    points = fronts.points(nodes[own])
    sizes = fronts.count[nodes[own]]
    # A pattern's number has a digit for each of the group's own inputs, which picks a point of its front.
    place_values = np.cumprod(sizes) // sizes
    digits = np.arange(sizes.prod()) // place_values[:, None] % sizes[:, None]
    picks = (np.cumsum(sizes) - sizes)[:, None] + digits
    # Scenarios that differ only in parts that the group does not use are worked out once. The row of ones
    # gives the array its shape where the group uses none.
    states, case_of = np.unique(np.array([*fixed.values(), np.ones(scenarios)]), axis=1, return_inverse=True)
    works, fails = np.empty((2, len(nodes), picks.shape[1], states.shape[1]))
    works[own] = points.works[picks, None]
    fails[own] = points.fails[picks, None]
    works[list(fixed)] = states[:-1, None]
    fails[list(fixed)] = 1 - states[:-1, None]
    use = points.use[picks].sum(axis=0)
    hazards = hazard(*diagram.chances(works, fails))
    kept = undominated(np.hstack([use, hazards]))
    pointers = np.full(len(kept), NO_CHOICE)
    for row in picks[:, kept]:
        pointers = fronts.parent_pointers.join(pointers, points.pointer[row])
    return _Items(use[kept], hazards[kept][:, case_of.ravel()], pointers)


# The search


@dataclass(order=True)
class Region:
    """Some of the items, and the range of each scenario's hazard in any better plan made of them."""

    bound: float
    """On the loss of its plans."""
    items: Indices = field(compare=False)
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)

    @property
    def errors(self) -> Floats:
        """About how far each scenario's secant can overstate the reliability."""
        return np.exp(-self.low) * np.minimum((self.high - self.low) ** 2 / 8, 1)


class SecantSearch:
    """Best-first search of the regions, and the `Decoder` of their knapsacks.

    Its values are costs if there is a target, and else minus the reliability.
    """

    def __init__(self, scenarios: Scenarios, fronts: Fronts, task: Task) -> None:
        self.scenarios = scenarios
        self.fronts = fronts
        self.task = task
        self.minimises_cost = task.minimises_cost
        self.hazards = scenarios.hazards
        least = total(np.minimum.reduceat(self.hazards, run_starts(scenarios.group)))
        self.regions = [Region(0.0, np.arange(len(scenarios.group)), least, np.full(len(least), np.inf))]
        """Those that are left for the next round."""

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        """One round over the open regions, best bound first. Returns whether the incumbent is proved."""
        waiting = sorted(self.regions)
        self.regions = []
        while waiting and not incumbent.run.expired():
            incumbent.tighten(self._least_bound(waiting))
            region = heapq.heappop(waiting)
            relaxation = self._tighten(region, incumbent)
            if relaxation is None:
                continue
            knapsack, prices = relaxation
            if parts := self._split(region, prices, incumbent):
                for part in parts:
                    heapq.heappush(waiting, part)
                continue
            core = ExpandingCore(knapsack, prices, self, self.hazards[region.items], self._true_values)
            if not explore(core, incumbent, width, backtracking, elsewhere=self._least_bound(waiting)):
                self.regions.append(region)
        self.regions += waiting
        return not self.regions

    def _least_bound(self, waiting: list[Region]) -> float:
        """Of the regions in the heap ``waiting``, and of those left for the next round."""
        return min((region.bound for region in [*waiting[:1], *self.regions]), default=math.inf)

    def _tighten(self, region: Region, incumbent: Incumbent) -> tuple[Knapsack, Floats] | None:
        """Shrink a region while that pays. Returns its knapsack and prices, or None if it is ruled out."""
        last_error = math.inf
        while True:
            first = run_starts(self.scenarios.group[region.items])
            hazards = self.hazards[region.items]
            region.low = np.maximum(region.low, total(np.minimum.reduceat(hazards, first)))
            region.high = np.minimum(region.high, total(np.maximum.reduceat(hazards, first)))
            if (region.low > region.high * (1 + RANGE_ROUNDING)).any():
                return None

            knapsack = self._secant_knapsack(region)
            prices = knapsack.prices(incumbent.run)
            bound, reduced = knapsack.relaxed(prices)
            if bound < self.from_loss(incumbent.cutoff):
                self._offer_by_tangents(knapsack.item[knapsack.best(reduced)], region.items, incumbent)
            cutoff = self.from_loss(incumbent.cutoff)
            if not self.minimises_cost:
                cutoff = min(cutoff, TINY)  # Minus a reliability is never above 0.
            rest = knapsack.only(bound + reduced < cutoff)
            if rest is None:
                return None
            region.bound = max(region.bound, self.to_loss(bound))
            region.items = rest.item

            errors = region.errors
            error = errors.sum()
            is_negligible = error < NEGLIGIBLE_ERROR * np.exp(-region.low).sum()
            if error >= STALLED_SHARE * last_error or is_negligible or incumbent.run.expired():
                return rest, prices
            last_error = error
            wide = np.flatnonzero(errors > errors.max() / WIDE_RATIO)
            self._narrow_ranges(region, rest, cutoff, wide, incumbent.run)

    def _secant_knapsack(self, region: Region) -> Knapsack:
        """The region's knapsack, with each exp(-hazard) replaced by its secant over the hazard's range."""
        spans = np.maximum(region.high - region.low, TINY)
        tops = np.exp(-region.low)
        slopes = tops * -np.expm1(-spans) / spans
        intercept = (tops + slopes * region.low).sum()
        if self.minimises_cost:
            intercept *= 1 + RELIABILITY_ROUNDING
        return self._linear_knapsack(region.items, slopes, intercept)

    def _linear_knapsack(self, items: Indices, slopes: Floats, intercept: float) -> Knapsack:
        """The knapsack in which reliability is ``intercept - slopes @ hazards``."""
        group = self.scenarios.group[items]
        use = self.scenarios.use[items]
        lost = self.hazards[items] @ slopes
        if self.task.most_hazard is None:
            # A plan has one item of the first group, so those items carry the constant.
            return Knapsack(group, lost - np.where(group == 0, intercept, 0), use, self.task.room, items)
        room = np.r_[self.task.room[1:], intercept - math.exp(-self.task.most_hazard)]
        return Knapsack(group, use[:, 0], np.column_stack([use[:, 1:], lost]), room, items)

    def _offer_by_tangents(self, relaxed_plan: Indices, items: Indices, incumbent: Incumbent) -> None:
        """Offer a relaxed plan, and the rounded optimum under the tangents at it.

        Tangents understate the reliability, so a plan that reaches the target under them truly does.
        """
        self.offer(relaxed_plan, incumbent)
        hazards = total(self.hazards[relaxed_plan])
        slopes = np.exp(-hazards)
        knapsack = self._linear_knapsack(items, slopes, float(slopes @ (1 + hazards)))
        prices = knapsack.prices(incumbent.run)
        _, reduced = knapsack.relaxed(prices)
        self.offer(knapsack.item[knapsack.lightest(reduced, prices)], incumbent)

    def _narrow_ranges(
        self, region: Region, knapsack: Knapsack, cutoff: float, scenarios: Indices, run: Run
    ) -> None:
        """Narrow some scenarios' ranges to what the relaxation allows a plan that beats the cutoff."""
        weight = np.column_stack([knapsack.weight, knapsack.goal])
        room = np.r_[knapsack.room, cutoff]

        def least_total(values: Floats) -> float:
            auxiliary = replace(knapsack, goal=values, weight=weight, room=room)
            bound, _ = auxiliary.relaxed(auxiliary.prices(run))
            return bound

        low = region.low.copy()
        high = region.high.copy()
        for scenario in scenarios:
            hazards = self.hazards[knapsack.item, scenario]
            low[scenario] = max(low[scenario], least_total(hazards))
            high[scenario] = min(high[scenario], -least_total(-hazards))
        region.low = low
        region.high = high

    def _split(self, region: Region, prices: Floats, incumbent: Incumbent) -> list[Region]:
        """Halve the items of a shared part, or else the range of a secant that causes much of the gap.

        Returns no regions if neither is called for.
        """
        group = self.scenarios.group[region.items]
        counts = np.bincount(group)[: self.scenarios.shared]
        if counts.max() > 1:
            halves = np.array_split(np.flatnonzero(group == counts.argmax()), 2)
            return [replace(region, items=np.delete(region.items, half)) for half in halves]
        errors = region.errors
        gap = self.from_loss(incumbent.cutoff) - self.from_loss(region.bound)
        price_of_reliability = prices[-1] if self.minimises_cost else 1
        if errors.sum() * price_of_reliability <= gap / GAP_RATIO or errors.sum() < RELIABILITY_ROUNDING:
            return []
        is_worst = np.arange(len(errors)) == errors.argmax()
        middle = np.minimum(region.high / 2 + region.low / 2, region.low + WIDEST_LOWER_PART)
        return [
            replace(region, high=np.where(is_worst, middle, region.high)),
            replace(region, low=np.where(is_worst, middle, region.low)),
        ]

    def _true_values(self, values: Floats, hazards: Floats) -> Floats:
        """The values of plans under the true reliability, from their relaxed values and their hazards."""
        works = np.exp(-hazards).sum(axis=1)
        if self.task.most_hazard is None:
            return np.maximum(values, -works * (1 - RELIABILITY_ROUNDING))
        reaches_target = works * (1 + RELIABILITY_ROUNDING) >= math.exp(-self.task.most_hazard)
        return np.where(reaches_target, values, np.inf)

    def from_loss(self, loss: float) -> float:
        return loss if self.minimises_cost or loss == math.inf else -math.exp(-loss)

    def to_loss(self, value: float) -> float:
        if self.minimises_cost:
            return value
        return -math.log(-value) if value < 0 else INFINITE_HAZARD

    def offer(self, items: Indices, incumbent: Incumbent) -> None:
        """A plan that looks better by its scenarios is judged by the system's own structure."""
        task = self.task
        use = total(self.scenarios.use[items])
        hazards = total(self.hazards[items])
        relaxed_value = use[0] if self.minimises_cost else -np.inf
        [value] = self._true_values(np.array([relaxed_value]), hazards[None])
        if (use > task.room).any() or not value < self.from_loss(incumbent.cutoff):
            return
        plan = self.fronts.plan(self.scenarios.pointer[items])
        works, fails = self.fronts.structure.chances(task.options.works[plan], task.options.fails[plan])
        plan_hazard = float(hazard(works[-1], fails[-1]))
        if task.most_hazard is None:
            incumbent.offer(min(plan_hazard, INFINITE_HAZARD), plan.copy)
        elif plan_hazard <= task.most_hazard:
            incumbent.offer(use[0], plan.copy)
