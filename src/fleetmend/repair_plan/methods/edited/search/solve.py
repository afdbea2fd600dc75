"""Reduced-cost fixing with a growing core (Balas and Zemel), under branching on the largest set-ups.

At any prices, a choice costs at least the Lagrangian bound plus the reduced costs of its items. So the search
of the core, the items whose reduced cost is at most d, proves an optimum that is within d of the bound.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Expired, Run, at_most, checkpoint
from fleetmend.repair_plan.methods.edited.search.matrices import goal_unit, on_highs, row_units
from fleetmend.repair_plan.methods.edited.search.merging import (
    MOST_RESOURCES,
    Excess,
    Merged,
    excess_of,
    merged,
    strengthened,
)
from fleetmend.repair_plan.methods.edited.search.presolve import (
    disaggregated,
    propagated,
    unbeaten,
    with_packing_rows,
)
from fleetmend.repair_plan.methods.edited.search.pricing import Prices, priced
from fleetmend.repair_plan.methods.edited.search.program import ChoiceProgram
from fleetmend.solvers.knapsack import solve_knapsack

CLOSED = 1e-9
"""The relative gap that counts as a proof."""
CLEARANCE = 1e-6
"""A bound rules out every choice once it passes the dearest by this share of the goal's terms. A share of
that choice's own value would leave no room for rounding where the terms cancel, or are all 0."""
FIRST_CORE, GROWTH = 60, 3
PRICING_SHARE = 0.6
FIRST_SECONDS = 0.5
TRIAL_NODES = 200
"""For a core that is too small to end the search."""
MOST_CUTS = 10
LARGE_SET_UP = 40
"""A binary in this many rows is branched on, if the relaxation splits it."""
MIP = {
    "mip_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "presolve_rule_off": 2**15,
    "mip_heuristic_run_feasibility_jump": False,
}


class Search:
    """Holds the best choice and the best bound, whenever it is stopped."""

    def __init__(
        self, program: ChoiceProgram, run: Run, gap: float, report: Callable[[float, float], None]
    ) -> None:
        self.program, self.run, self.gap, self.report = program, run, max(gap, CLOSED), report
        self.items: Indices | None = None
        self.others: Floats = np.zeros(0)
        self.value, self.bound = math.inf, -math.inf
        self.step = 0.0 if program.others.goal.any() else _step(program.above_least(program.goal))
        """Any two values of the goal are a multiple of this apart."""
        self._waiting: list[tuple[float, ChoiceProgram]] = []
        self._floor = math.inf
        """The least bound of the branches that are done with."""

    @property
    def cutoff(self) -> float:
        """Only what is below this is worth finding."""
        return self.value - self._margin(self.gap) if self.items is not None else math.inf

    @property
    def proved(self) -> bool:
        return self.bound >= (self.value - self._margin(CLOSED) if self.items is not None else math.inf)

    def _margin(self, gap: float) -> float:
        return max(gap * abs(self.value), 0.99 * self.step)

    def solve(self, bound: float = -math.inf) -> None:
        self.bound = bound
        with suppress(Expired):
            if (program := propagated(self.program)) is not None:
                self._waiting.append((bound, disaggregated(program)))
            while self._waiting and not self.run.expired():
                self._waiting.sort(key=lambda branch: -branch[0])
                bound, program = self._waiting.pop()
                bound = self._branch(program, bound) if bound < self.cutoff else bound
                self._floor = min(self._floor, bound)
            self._note(math.inf)

    def _note(self, bound: float) -> float:
        """Take a bound on the present branch."""
        waiting = (bound for bound, _ in self._waiting)
        self.bound = min(max(self.bound, min(bound, self._floor, *waiting)), self.value)
        self.report(self.value, self.bound)
        return bound

    def _branch(self, whole: ChoiceProgram, bound: float) -> float:
        """Search or split a branch, and return a bound on what is not passed on."""
        program = propagated(whole)
        program = program and propagated(program.only(unbeaten(program)))
        if program is None:
            return math.inf
        if not len(program.group) or (len(program.lower) <= MOST_RESOURCES and not len(program.others.goal)):
            return max(bound, self._core(program, None, math.inf, last=True))
        worst = _beyond_any_choice(program)
        # Rough prices and a plan are worth more than exact prices alone.
        with at_most(self.run.remaining() * (PRICING_SHARE if self.items is None else 1), self.run):
            prices = priced(program, self.run, min(self.cutoff, worst), self.gap)
        if prices.bound > worst:
            return math.inf
        bound = self._note(max(bound, prices.bound))
        rows = np.bincount(program.segments.group, minlength=len(program.first))
        split = (program.sizes == 2) & (np.abs(prices.shares[program.first] - 0.5) < 0.499)
        if bound < self.cutoff and (rows * split).max() >= LARGE_SET_UP:
            pair = program.first[(rows * split).argmax()] + np.arange(2)
            for item in pair[np.argsort(-prices.shares[pair])]:
                kept = (np.arange(len(program.group)) != item) & (prices.bound + prices.reduced <= self.value)
                if branch := program.only(kept):
                    self._waiting.append((bound, branch))
            return math.inf
        return self._cores(program, prices, bound)

    def _cores(self, program: ChoiceProgram, prices: Prices, bound: float) -> float:
        excess, base = excess_of(program, prices.reduced), prices.bound
        # With rough prices, what the relaxation takes may have a reduced cost. Every core holds it.
        excess.reduced[program.item[prices.shares > 1e-3]] = 0
        ladder, size = _ladder(program, excess), FIRST_CORE
        while bound < self.cutoff and not self.run.expired():
            enough = self.cutoff - base
            last = size * GROWTH >= len(ladder) or ladder[size * GROWTH] >= enough
            if not last and size == FIRST_CORE * GROWTH and len(excess.least) == 1:
                stronger = strengthened(program, prices, enough)
                if stronger.least.any():
                    excess, base, size = stronger, base + float(stronger.least.sum()), FIRST_CORE
                    ladder, bound = _ladder(program, excess), self._note(max(bound, base))
                    continue
            most = enough if last else float(ladder[size])
            core = propagated(program.only(excess.of(program.item) <= most))
            within = math.inf if core is None else self._core(core, excess, most, last)
            outside = math.inf if most == math.inf else max(base + most, self.cutoff if last else -math.inf)
            bound = self._note(max(bound, min(within, outside)))
            if last:
                break
            size *= GROWTH
        return bound

    def _core(self, core: ChoiceProgram, excess: Excess | None, most: float, last: bool) -> float:
        """Search a core, and return a bound on its choices that are within ``most`` of the Lagrangian one."""
        if not len(core.group) and not len(core.others.goal):
            return self._offer(core, np.zeros(0, dtype=int), np.zeros(0))
        merger = merged(core, excess or excess_of(core, np.zeros(len(core.group))), most)
        if merger and merger.knapsack is None:
            return math.inf
        # The knapsack search is far quicker with few resources, and HiGHS often with more. They take turns.
        seconds, bound = max(FIRST_SECONDS, self.run.elapsed() / 3), -math.inf
        while True:
            if merger and merger.knapsack:
                with at_most(seconds * (4 if len(merger.knapsack.room) <= 2 else 0.25), self.run):
                    found, ended = self._as_knapsack(core, merger)
                    if ended or (bound := max(bound, found)) >= self.cutoff:
                        return max(bound, found)
            checkpoint()
            with at_most(math.inf if last and not merger else seconds, self.run):
                bound = max(bound, self._on_highs(core, last))
                timed_out = self.run.expired()
            if not (last and timed_out) or bound >= self.cutoff or self.run.expired():
                return bound
            seconds *= 4

    def _as_knapsack(self, core: ChoiceProgram, merger: Merged) -> tuple[float, bool]:
        """A bound, and whether it is the core's optimum."""
        assert merger.knapsack
        packing = solve_knapsack(merger.knapsack, self.run)
        if packing.items is not None:
            value = self._offer(core, merger.items(packing.items), np.zeros(0))
            if packing.proved:
                return value, True
        return packing.bound + core.offset, packing.proved

    def _on_highs(self, core: ChoiceProgram, last: bool) -> float:
        bound = -math.inf
        for _ in range(MOST_CUTS):
            unit, rows, count = goal_unit(core), row_units(core), len(core.group)
            size = abs(self.bound) if math.isfinite(self.bound) else 0.0
            options: dict[str, Any] = MIP | {
                "mip_abs_gap": max(self.gap * size / 2, 0.98 * self.step) / (unit / 1e4)
            }
            known = self.value + 1e-9 * unit
            options["objective_bound"] = (known - core.offset - core.least(core.goal).sum()) / (unit / 1e4)
            if not last:
                options["mip_max_nodes"] = TRIAL_NODES
            reply = on_highs(core, core.others, (unit / 1e4, rows), self.run, options, whole=True)
            if reply.status == "infeasible":
                return known
            if reply.bound is not None:
                bound = min(reply.bound + core.offset, known)
            if reply.values is None:
                return bound
            items, others = np.flatnonzero(reply.values[:count] > 0.5), reply.values[count:]
            others = np.where(core.others.integer, np.round(others), others)
            others = np.clip(others, core.others.lower, core.others.upper) + 0.0
            levels = core.levels(items) + core.others.matrix @ others
            allowed = core.allowance + 1e-6 * rows * core.mixed
            broken = (levels > core.upper + allowed) | (levels < core.lower - allowed)
            if not broken.any():
                value = self._offer(core, items, others)
                if value and unit > 1e3 * abs(value) and not len(others):
                    # The solver's tolerance is coarse beside this value: drop the items that made it so.
                    lowest = core.offset + core.least(core.goal).sum()
                    near = core.above_least(core.goal) <= max(value - lowest, 0) * (1 + 1e-9)
                    if not near.all() and (rest := propagated(core.only(near))):
                        return self._core(rest, None, math.inf, last)
                close = reply.status == "optimal" and value - bound <= 1e-9 * unit
                return min(value, known) if close else bound
            if (broken & core.mixed).any():
                break
            # Within the solver's tolerance, but not ours: rule out just this choice.
            cut = sparse.csr_array((np.ones(len(items)), items, [0, len(items)]), (1, count))
            core = with_packing_rows(core, cut, len(items) - 1)
        return bound

    def _offer(self, core: ChoiceProgram, items: Indices, others: Floats) -> float:
        whole, chosen = self.program, np.sort(np.r_[core.settled, core.item[items]])
        value = math.fsum(np.r_[whole.offset, whole.goal[chosen], whole.others.goal * others].tolist())
        if value < self.value:
            self.items, self.others, self.value = chosen, others, value
            self.report(value, min(self.bound, value))
        return value


def has_no_choice(program: ChoiceProgram, run: Run) -> bool:
    """Whether HiGHS proves the whole program infeasible, without the prices, bounds or cores of `Search`.

    It minimises the widest limit under the other rows, which is far quicker than a search with no goal.
    """
    program = _without_goal(program)
    limits = np.flatnonzero(~program.mixed & (np.isinf(program.lower) != np.isinf(program.upper)))
    most = math.inf
    if len(limits):
        widest = limits[program.reach[limits].argmax()]
        weights, room = program.knapsack_rows(np.array([widest]))
        program = replace(program, goal=weights[:, 0]).with_rows(np.arange(len(program.lower)) != widest)
        program = program.with_items(unbeaten(program))
        most = room[0] + CLOSED * goal_unit(program)
    units = goal_unit(program) / 1e4, row_units(program)
    reply = on_highs(program, program.others, units, run, MIP, whole=True)
    if reply.status in ("infeasible", "infeasible-or-unbounded"):
        return True
    return bool(reply.bound is not None and reply.bound > most)


def is_unbounded(program: ChoiceProgram, run: Run) -> bool:
    """Whether some choice is feasible, and the relaxation has no optimum. That suffices for rational data."""
    if not program.others.goal.any():
        return False
    units = float(np.abs(program.others.goal).max()), row_units(program)
    relaxed = on_highs(program, program.others, units, run, MIP, whole=False)
    if relaxed.status not in ("unbounded", "infeasible-or-unbounded"):
        return False
    aimless = _without_goal(program)
    return on_highs(aimless, aimless.others, units, run, MIP, whole=True).status == "optimal"


def _without_goal(program: ChoiceProgram) -> ChoiceProgram:
    others = program.others._replace(goal=np.zeros_like(program.others.goal))
    return replace(program, goal=np.zeros_like(program.goal), others=others)


def _beyond_any_choice(program: ChoiceProgram) -> float:
    """A value of the goal that no choice reaches, so that a higher bound proves infeasibility."""
    if program.others.goal.any():
        return math.inf
    dearest = np.r_[program.offset, -program.least(-program.goal)]
    return float(dearest.sum() + CLEARANCE * (np.abs(dearest).sum() + goal_unit(program)))


def _ladder(program: ChoiceProgram, excess: Excess) -> Floats:
    """The distances from the bound at which further items enter the core."""
    distances = excess.of(program.item)
    return np.sort(distances[distances > 1e-6 * goal_unit(program)])


def _step(goals: Floats) -> float:
    """The greatest common divisor of goals that have at most four decimals, or else 0."""
    counts = np.round(goals * 1e4)
    if (
        not len(goals)
        or counts.max() > 1e13
        or (
            np.abs(goals * 1e4 - counts) > 1e-10 * counts.clip(0, 1e4) + 1e-14 * counts.max() * (counts > 0)
        ).any()
    ):
        return 0.0
    return float(np.gcd.reduce(counts.astype(np.int64))) / 1e4
