"""Solves a multiple-choice program by reduced-cost fixing with a growing core (Balas and Zemel).

At any prices, a solution costs at least the Lagrangian bound plus the reduced costs of its items. So the
search of a *core*, the items whose reduced cost is at most d, proves an optimum that is within d of the
bound. Before that, the search branches on the binaries of large set-ups, which the prices bound poorly.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Expired, Run, at_most, checkpoint
from fleetmend.repair_plan.methods.edited.decomposition import (
    MOST_RESOURCES,
    Excess,
    Merged,
    Prices,
    find_prices,
    merge_clusters,
    strengthen_bound,
)
from fleetmend.repair_plan.methods.edited.program import (
    ChoiceProgram,
    Selection,
    disaggregate_set_ups,
    propagate_bounds,
    solve_on_highs,
    undominated_items,
)
from fleetmend.repair_plan.methods.mathprog import PROBING
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.knapsack import solve_knapsack
from fleetmend.solvers.mathprog.outcome import Reply

CLOSED = 1e-9
"""The relative gap that counts as a proof."""
STEP_MARGIN = 0.99
"""Where goals are multiples of a step, a better solution gains this share of one, despite rounding."""
CLEARANCE = 1e-6
"""A bound rules out every solution once it passes the dearest by this share of the goal's terms. A share of
that solution's own value would leave no room for rounding where the terms cancel, or are all 0."""
PRICING_SHARE = 0.6
"""The most of the remaining time for prices, while there is no solution yet."""
LARGE_SET_UP = 40
"""A binary in this many rows is branched on, if the relaxation splits it."""
SPLIT = 0.499
"""The relaxation splits a binary whose value is this close to a half."""

FIRST_CORE = 60
"""The items with a reduced cost above 0 in the first core."""
CORE_GROWTH = 3
"""Each core has this many times those of the last."""
ZERO_REDUCED_COST = 1e-6
"""A reduced cost counts as 0 up to this many units of the goal, as the prices are from an interior point."""
TAKEN_SHARE = 1e-3
"""The relaxation takes an item that has more than this share of its group."""

FIRST_SECONDS = 0.5
"""The least time for the first turn of HiGHS on a core."""
FIRST_SHARE = 1 / 3
"""That turn may also take this share of the time so far."""
TURN_GROWTH = 4
"""Each turn is this many times as long as the last."""
FEW_RESOURCES = 2
"""Up to this many, the knapsack search is far quicker than HiGHS. With more, it is often slower."""
FAVOURITES_TURN = 4
"""Of the knapsack search and HiGHS, the likely winner gets this many times as long as the other."""

MIP = {
    "mip_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "presolve_rule_off": PROBING,
    "mip_heuristic_run_feasibility_jump": False,
}
MIP_GOAL = 1e4
"""The goal's largest coefficient, as HiGHS sees it."""
MIP_STEP_MARGIN = 0.98
"""The gap of HiGHS in steps, just within `STEP_MARGIN` so that its bound reaches our cutoff."""
MIP_ROUNDING = 1e-9
"""The values and bounds of HiGHS are exact to this many units of the goal."""
MIXED_TOLERANCE = 1e-6
"""A row with other variables is held to this many of its units, since their values are the solver's."""
COARSE_UNIT = 1e3
"""HiGHS cannot prove a value that is this many times smaller than the goal's unit."""
TRIAL_NODES = 200
"""The most nodes of HiGHS for a core that is too small to end the search."""
MOST_CUTS = 10
"""The most solutions of one core that are cut off for breaking a row within the tolerance of HiGHS."""

DECIMALS = 1e4
"""A common step is sought among goals that are multiples of one over this."""
MOST_STEPS = 1e13
"""Beyond this many of those multiples, floating point cannot tell that a goal is one."""
OWN_ROUNDING = 1e-10
"""The share by which a goal below 1 may miss its multiple. A larger goal may miss it by as much as 1 may."""
SHARED_ROUNDING = 1e-14
"""It may also miss it by this share of the largest goal, having had its group's least taken off."""


class _Branch(NamedTuple):
    bound: float
    program: ChoiceProgram


class Search:
    """Branch and bound, best bound first. Whenever it is stopped, ``best`` is up to date."""

    def __init__(
        self,
        program: ChoiceProgram,
        run: Run,
        gap: float = 0.0,
        report: Callable[[float, float], None] = lambda goal, bound: None,
    ) -> None:
        self.program = program
        self.run = run
        self.gap = max(gap, CLOSED)
        self.report = report
        self.best = Incumbent[Selection](run, bound=-math.inf)
        self.step = 0.0 if program.others.goal.any() else _common_step(program.above_least(program.goal))
        """Any two values of the goal are a multiple of this apart."""
        self._waiting: list[_Branch] = []
        self._finished_bound = math.inf
        """The least bound of the branches that are done with."""

    def solve(self) -> Incumbent[Selection]:
        with suppress(Expired):
            program = propagate_bounds(self.program)
            if program is not None:
                self._waiting.append(_Branch(-math.inf, disaggregate_set_ups(program)))
            while self._waiting and not self.run.expired():
                self._waiting.sort(key=lambda branch: -branch.bound)
                bound, program = self._waiting.pop()
                if bound < self.cutoff:
                    bound = self._search_branch(program, bound)
                self._finished_bound = min(self._finished_bound, bound)
            self._tighten(math.inf)
        return self.best

    @property
    def cutoff(self) -> float:
        """Only a solution below this is worth finding."""
        return self._cutoff_at(self.gap)

    @property
    def proved(self) -> bool:
        """Whether the best solution is optimal, or there is none."""
        return self.best.bound >= self._cutoff_at(CLOSED)

    def _cutoff_at(self, gap: float) -> float:
        # `Incumbent.cutoff` is for losses that are not negative, and whose step is 1.
        if self.best.plan is None:
            return math.inf
        return self.best.loss - max(gap * abs(self.best.loss), STEP_MARGIN * self.step)

    def _tighten(self, branch_bound: float) -> None:
        """Take a bound on the present branch."""
        self.best.tighten(min(branch_bound, self._finished_bound, *(each.bound for each in self._waiting)))
        self.report(self.best.loss, self.best.bound)

    def _offer(self, core: ChoiceProgram, items: Indices, others: Floats) -> float:
        """Keep a core's solution if it is the best, and return its value."""
        whole = self.program
        chosen = np.sort(np.r_[core.settled, core.item[items]])
        value = math.fsum(np.r_[whole.offset, whole.goal[chosen], whole.others.goal * others].tolist())
        if self.best.offer(value, Selection(chosen, others)):
            self.report(value, self.best.bound)
        return value

    # A branch

    def _search_branch(self, branch: ChoiceProgram, bound: float) -> float:
        """Search or split a branch, and return a bound on what is not passed on to further branches."""
        program = propagate_bounds(branch)
        if program is not None:
            program = propagate_bounds(program.only(undominated_items(program)))
        if program is None:
            return math.inf
        is_knapsack = len(program.lower) <= MOST_RESOURCES and not len(program.others.goal)
        if is_knapsack or not len(program.group):
            return max(bound, self._search_whole(program, is_last=True))
        ceiling = _above_every_solution(program)
        # Rough prices and a plan are worth more than exact prices alone.
        with at_most(self.run.remaining() * (PRICING_SHARE if self.best.plan is None else 1), self.run):
            prices = find_prices(program, self.run, min(self.cutoff, ceiling), self.gap)
        if prices.bound > ceiling:
            return math.inf
        bound = max(bound, prices.bound)
        self._tighten(bound)
        set_up = _largest_split_set_up(program, prices)
        if set_up is None or bound >= self.cutoff:
            return self._search_cores(program, prices, bound)
        self._split(program, prices, set_up, bound)
        return math.inf

    def _split(self, program: ChoiceProgram, prices: Prices, group: int, bound: float) -> None:
        """Add a branch without each item of a binary. The one that the relaxation favours is taken first."""
        pair = program.first[group] + np.arange(2)
        for dropped in pair[np.argsort(-prices.shares[pair])]:
            kept = prices.bound + prices.reduced <= self.best.loss
            kept[dropped] = False
            if branch := program.only(kept):
                self._waiting.append(_Branch(bound, branch))

    def _search_cores(self, program: ChoiceProgram, prices: Prices, bound: float) -> float:
        """Search ever larger cores until the bound reaches the cutoff, and return that bound."""
        excess = Excess.from_reduced_costs(program, prices.reduced)
        # With rough prices, what the relaxation takes may have a reduced cost. Every core holds it.
        excess.reduced[program.item[prices.shares > TAKEN_SHARE]] = 0
        lagrangian = prices.bound
        distances = _entry_distances(program, excess)
        size = FIRST_CORE
        is_strengthened = False
        while bound < self.cutoff and not self.run.expired():
            enough = self.cutoff - lagrangian
            next_size = size * CORE_GROWTH
            is_last = next_size >= len(distances) or distances[next_size] >= enough
            if size == FIRST_CORE * CORE_GROWTH and not is_last and not is_strengthened:
                # The first core proved nothing, so a better bound is worth its cost.
                stronger = strengthen_bound(program, prices, enough)
                if stronger.least.any():
                    excess = stronger
                    lagrangian += float(stronger.least.sum())
                    distances = _entry_distances(program, excess)
                    size = FIRST_CORE
                    is_strengthened = True
                    bound = max(bound, lagrangian)
                    self._tighten(bound)
                    continue
            most = enough if is_last else float(distances[size])
            core = propagate_bounds(program.only(excess.of(program.item) <= most))
            inside = math.inf if core is None else self._search_core(core, excess, most, is_last)
            outside = math.inf if most == math.inf else lagrangian + most
            if is_last:
                outside = max(outside, self.cutoff)
            bound = max(bound, min(inside, outside))
            self._tighten(bound)
            if is_last:
                break
            size = next_size
        return bound

    # A core

    def _search_whole(self, program: ChoiceProgram, is_last: bool) -> float:
        """Search a program as one core, without prices."""
        excess = Excess.from_reduced_costs(program, np.zeros(len(program.group)))
        return self._search_core(program, excess, math.inf, is_last)

    def _search_core(self, core: ChoiceProgram, excess: Excess, most: float, is_last: bool) -> float:
        """Search a core, and return a bound on its solutions that are within ``most`` of the Lagrangian one.

        The knapsack search and HiGHS take ever longer turns. Only the last core gets more than one of each.
        """
        if not len(core.group) and not len(core.others.goal):
            return self._offer(core, np.zeros(0, dtype=int), np.zeros(0))
        merged = merge_clusters(core, excess, most)
        if merged and merged.knapsack is None:
            return math.inf
        seconds = max(FIRST_SECONDS, self.run.elapsed() * FIRST_SHARE)
        bound = -math.inf
        while True:
            if merged and merged.knapsack:
                is_favourite = len(merged.knapsack.room) <= FEW_RESOURCES
                with at_most(seconds * (FAVOURITES_TURN if is_favourite else 1 / FAVOURITES_TURN), self.run):
                    knapsack_bound, is_solved = self._search_knapsack(core, merged)
                    bound = max(bound, knapsack_bound)
                    if is_solved or bound >= self.cutoff:
                        return bound
            checkpoint()
            with at_most(math.inf if is_last and not merged else seconds, self.run):
                bound = max(bound, self._search_on_highs(core, is_last))
                timed_out = self.run.expired()
            if not (is_last and timed_out) or bound >= self.cutoff or self.run.expired():
                return bound
            seconds *= TURN_GROWTH

    def _search_knapsack(self, core: ChoiceProgram, merged: Merged) -> tuple[float, bool]:
        """A bound, and whether it is the core's optimum."""
        assert merged.knapsack
        packing = solve_knapsack(merged.knapsack, self.run)
        if packing.items is not None:
            value = self._offer(core, merged.items(packing.items), np.zeros(0))
            if packing.proved:
                return value, True
        return packing.bound + core.offset, packing.proved

    def _search_on_highs(self, core: ChoiceProgram, is_last: bool) -> float:
        """A bound from HiGHS, whose solution counts only if it meets the rows to our own allowance."""
        bound = -math.inf
        for _ in range(MOST_CUTS):
            ceiling = self.best.loss + MIP_ROUNDING * core.goal_unit
            reply = self._ask_highs(core, ceiling, is_last)
            if reply.status == "infeasible":
                return ceiling
            if reply.bound is not None:
                bound = min(reply.bound + core.offset, ceiling)
            if reply.values is None:
                break
            selection = _rounded(core, reply.values)
            broken = _broken_rows(core, selection)
            if not broken.any():
                value = self._offer(core, selection.items, selection.others)
                if finer := _without_coarse_items(core, value):
                    return self._search_whole(finer, is_last)
                is_closed = reply.status == "optimal" and value - bound <= MIP_ROUNDING * core.goal_unit
                return min(value, ceiling) if is_closed else bound
            if (broken & core.mixed).any():
                break
            core = _with_no_good_cut(core, selection.items)
        return bound

    def _ask_highs(self, core: ChoiceProgram, ceiling: float, is_last: bool) -> Reply:
        """Seek a solution below the ceiling, to half our gap."""
        unit = core.goal_unit / MIP_GOAL
        size = abs(self.best.bound) if math.isfinite(self.best.bound) else 0.0
        options = {
            **MIP,
            "mip_abs_gap": max(self.gap * size / 2, MIP_STEP_MARGIN * self.step) / unit,
            "objective_bound": (ceiling - core.offset - core.least(core.goal).sum()) / unit,
        }
        if not is_last:
            options["mip_max_nodes"] = TRIAL_NODES
        return solve_on_highs(core, self.run, options, unit, core.row_units)


def _common_step(goals: Floats) -> float:
    """The greatest common divisor of goals that have at most four decimals, or else 0."""
    if not len(goals):
        return 0.0
    counts = np.round(goals * DECIMALS)
    if counts.max() > MOST_STEPS:
        return 0.0
    rounding = OWN_ROUNDING * counts.clip(0, DECIMALS) + np.where(
        counts > 0, SHARED_ROUNDING * counts.max(), 0
    )
    if (np.abs(goals * DECIMALS - counts) > rounding).any():
        return 0.0
    return float(np.gcd.reduce(counts.astype(np.int64))) / DECIMALS


def _above_every_solution(program: ChoiceProgram) -> float:
    """A value of the goal that no solution reaches, so that a higher bound proves infeasibility."""
    if program.others.goal.any():
        return math.inf
    dearest = np.r_[program.offset, program.greatest(program.goal)]
    return float(dearest.sum() + CLEARANCE * (np.abs(dearest).sum() + program.goal_unit))


def _largest_split_set_up(program: ChoiceProgram, prices: Prices) -> int | None:
    """Of the binaries that the relaxation splits, the group of the one in most rows, if those are many."""
    is_split = (program.sizes == 2) & (np.abs(prices.shares[program.first] - 0.5) < SPLIT)
    rows = np.where(is_split, np.bincount(program.segments.group, minlength=len(program.first)), 0)
    return int(rows.argmax()) if rows.max() >= LARGE_SET_UP else None


def _entry_distances(program: ChoiceProgram, excess: Excess) -> Floats:
    """The distances from the bound at which further items enter the core, in order."""
    distances = excess.of(program.item)
    return np.sort(distances[distances > ZERO_REDUCED_COST * program.goal_unit])


def _rounded(core: ChoiceProgram, values: Floats) -> Selection:
    """The values of HiGHS, made whole where they should be, and within their bounds."""
    shares, others = np.split(values, [len(core.group)])
    others = np.where(core.others.integer, np.round(others), others)
    others = np.clip(others, core.others.lower, core.others.upper) + 0.0  # This turns -0.0 into 0.0.
    return Selection(np.flatnonzero(shares > 0.5), others)


def _broken_rows(core: ChoiceProgram, selection: Selection) -> Mask:
    levels = core.levels(selection.items) + core.others.matrix @ selection.others
    allowance = core.allowance + np.where(core.mixed, MIXED_TOLERANCE * core.row_units, 0)
    return np.asarray((levels > core.upper + allowance) | (levels < core.lower - allowance))


def _with_no_good_cut(core: ChoiceProgram, items: Indices) -> ChoiceProgram:
    """With a row that rules out just this choice of items."""
    row = sparse.csr_array((np.ones(len(items)), items, [0, len(items)]), (1, len(core.group)))
    return core.with_packing_rows(row, len(items) - 1)


def _without_coarse_items(core: ChoiceProgram, value: float) -> ChoiceProgram | None:
    """If the goal's unit is too coarse to prove this value: the core without the items that make it so."""
    if not value or core.goal_unit <= COARSE_UNIT * abs(value) or len(core.others.goal):
        return None
    lowest = core.offset + core.least(core.goal).sum()
    affordable = core.above_least(core.goal) <= max(value - lowest, 0) * (1 + CLOSED)
    return None if affordable.all() else propagate_bounds(core.only(affordable))


# The whole program on HiGHS, without the prices, bounds or cores of the search


def is_infeasible(program: ChoiceProgram, run: Run) -> bool:
    """Whether HiGHS proves that the program has no solution.

    It minimises the widest limit under the other rows, which is far quicker than a search with no goal.
    """
    program = program.without_goal()
    limits = np.flatnonzero(program.one_sided)
    most = math.inf
    if len(limits):
        widest = limits[program.reach[limits].argmax()]
        weights, room = program.knapsack_rows(np.array([widest]))
        program = replace(program, goal=weights[:, 0]).with_rows(np.arange(len(program.lower)) != widest)
        program = program.with_items(undominated_items(program))
        most = room[0] + CLOSED * program.goal_unit
    reply = solve_on_highs(program, run, MIP, program.goal_unit / MIP_GOAL, program.row_units)
    if reply.status in ("infeasible", "infeasible-or-unbounded"):
        return True
    return bool(reply.bound is not None and reply.bound > most)


def is_unbounded(program: ChoiceProgram, run: Run) -> bool:
    """Whether there is a solution, and the relaxation has no optimum. That suffices for rational data."""
    if not program.others.goal.any():
        return False
    unit = float(np.abs(program.others.goal).max())
    relaxation = solve_on_highs(program, run, MIP, unit, program.row_units, relaxed=True)
    if relaxation.status not in ("unbounded", "infeasible-or-unbounded"):
        return False
    return solve_on_highs(program.without_goal(), run, MIP, unit, program.row_units).status == "optimal"
