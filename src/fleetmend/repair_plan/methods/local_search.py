"""Repair and local search for many plans at once, guided by each component's importance."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Expired, Run, checkpoint, checkpoints
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.diagrams.structure import factors_of
from fleetmend.repair_plan.arrays import requirements_of, structure_of, undominated_options
from fleetmend.repair_plan.evaluate import assess
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.options import REPRICINGS, STRIDE

LEAST_RELIABILITY = 1e-18
"""Stands for a reliability of 0, so that mending one of two dead parts in series still shows a gain."""
TINY = 1e-300


class Moves(NamedTuple):
    """What switching to each option would do to each plan, if nothing else changed."""

    gain: Floats
    """The fall in the system's hazard, by plan and option."""
    extra: Floats
    """The rise in use, by resource, plan and option."""
    excess: Floats
    """The plan's hazard less the most allowed, as a column."""
    room: Floats
    """What the limits leave, by resource and plan, as columns."""
    prices: Floats
    """What a unit of each resource counts for, likewise."""

    @property
    def fit(self) -> Mask:
        return np.asarray((self.extra <= np.maximum(self.room, 0)).all(axis=0))


Rule = Callable[[Moves], tuple[Floats, Floats]]
"""Each move's merit, 0 if it is not wanted, and the share of the way to the goal that it goes."""


def _shed(moves: Moves) -> tuple[Floats, Floats]:
    """Get within the limits, for the least loss of reliability."""
    over = np.maximum(-moves.room, 0)
    relief = (moves.prices * (over - np.maximum(moves.extra - moves.room, 0))).sum(axis=0)
    merit = np.where(relief > 0, relief / np.maximum(-moves.gain, LEAST_RELIABILITY**2), 0)
    return merit, relief / (moves.prices * over).sum(axis=0)


def _upgrade(moves: Moves) -> tuple[Floats, Floats]:
    """Buy reliability where it is cheapest, until the target is reached or nothing more fits."""
    gain, spend = np.minimum(moves.gain, moves.excess), (moves.prices * moves.extra).sum(axis=0)
    merit = np.where((gain > 0) & moves.fit, gain / np.maximum(spend, LEAST_RELIABILITY), 0)
    return merit, np.maximum(gain / moves.excess, _share_of_room(moves))


def _trim(moves: Moves) -> tuple[Floats, Floats]:
    """Give up the reliability that is not needed, where that saves the most."""
    saving, loss = -moves.extra[0], np.maximum(-moves.gain, LEAST_RELIABILITY**2)
    merit = np.where((saving > 0) & (moves.gain >= moves.excess) & moves.fit, saving / loss, 0)
    return merit, np.maximum(loss / np.abs(moves.excess), _share_of_room(moves))


def _share_of_room(moves: Moves) -> Floats:
    return np.where(moves.extra > 0, moves.extra / np.abs(moves.room), 0).max(axis=0)


@dataclass(frozen=True)
class LocalSearch:
    instance: RepairPlan
    options: Options
    run: Run
    stride: float = 0.5
    """The share of the way to its goal that a plan may go in one step, before importances are renewed."""
    counted: bool = False
    """Whether each plan that a step tries is one of the run's evaluations. An exact method has no budget."""

    @cached_property
    def factors(self) -> Indices:
        return np.array(factors_of(structure_of(self.instance)))

    @cached_property
    def prices(self) -> Floats:
        """For each resource, the inverse of what there is to spend: 0 for one that does not matter."""
        first, most = self.options.start[:-1], requirements_of(self.instance).most_use
        least, utmost = (
            end.reduceat(self.options.use, first).sum(axis=0) for end in (np.minimum, np.maximum)
        )
        room = np.minimum(most, utmost) - least
        prices = 1 / np.where(room > TINY, room, np.where(utmost > TINY, utmost, 1))
        prices[1:] *= most[1:] < utmost[1:]
        if self.instance.target is None and most[0] >= utmost[0]:
            prices[0] *= 1e-6  # Cost then only breaks ties.
        return prices

    def hazards(self, plans: Indices) -> Floats:
        """Each plan's hazard, finite even if the system cannot work."""
        return self.factor_hazards(plans).sum(axis=0)

    def factor_hazards(self, plans: Indices) -> Floats:
        """By factor and plan."""
        return self._chances(plans)[2]

    def improve(self, plans: Indices, most_hazard: Floats, prices: Floats) -> Indices:
        """The plans, each moved within the limits and then as cheaply as it can to its ``most_hazard``.

        A plan that cannot get there spends what the limits allow. ``prices`` has a row for each plan.
        """
        plans = plans.copy()
        with suppress(Expired), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            self._follow(_shed, plans, most_hazard, prices)
            self._follow(_upgrade, plans, most_hazard, prices)
            self._follow(_trim, plans, np.where(most_hazard > 0, most_hazard, self.hazards(plans)), prices)
        return plans

    def _follow(self, rule: Rule, plans: Indices, most_hazard: Floats, prices: Floats) -> None:
        """Take steps until the rule wants no move. A step that does harm is taken back, and then halved."""
        checkpoint()
        most_moves = np.full(len(plans), max(1, int(plans.shape[1] * self.stride)))
        residual = self._residual(rule, plans, most_hazard, prices)
        rows = np.flatnonzero(residual > 0 if rule is not _trim else np.isfinite(residual))
        while len(rows) and not self.run.expired():
            checkpoint()  # A search with a run of its own also ends with the run that it serves.
            rows = rows[: self.run.spend(len(rows))] if self.counted else rows
            goals = most_hazard[rows], prices[rows]
            stepped, moved = self._step(
                *rule(self._moves(plans[rows], *goals)), plans[rows], most_moves[rows]
            )
            reached = self._residual(rule, stepped, *goals)
            better = reached < residual[rows]
            plans[rows[better]], residual[rows[better]] = stepped[better], reached[better]
            most_moves[rows[~better]] = moved[~better] // 2
            rows = rows[(most_moves[rows] > 0) & (residual[rows] > 0)]

    def _residual(self, rule: Rule, plans: Indices, most_hazard: Floats, prices: Floats) -> Floats:
        """What a rule brings down to 0, or infinity where the work of an earlier rule is undone."""
        use = self.options.total_use(plans)
        over = np.maximum(use - requirements_of(self.instance).most_use, 0)
        if rule is _shed:
            return (over * prices).sum(axis=1)
        excess = np.maximum(self.hazards(plans) - most_hazard, 0)
        goal = excess if rule is _upgrade else np.where(excess > 0, np.inf, use[:, 0])
        return np.where(over.any(axis=1), np.inf, goal)

    def _step(self, merit: Floats, share: Floats, plans: Indices, most: Indices) -> tuple[Indices, Indices]:
        """Make the best move, and as many of the next best, one to a component, as the stride allows."""
        options, rows = self.options, np.arange(len(plans))[:, None]
        # Among many options the smallest moves have most merit, and would creep towards a distant goal.
        merit = merit * np.minimum(1, np.nan_to_num(share) * plans.shape[1] / self.stride + 1e-3)
        best = np.maximum.reduceat(merit, options.start[:-1], axis=1)
        positions = np.where(merit == best[:, options.component], np.arange(len(options)), 0)
        order = np.argsort(-best, axis=1, kind="stable")[:, : most.max()]
        picks = np.maximum.reduceat(positions, options.start[:-1], axis=1)[rows, order]
        taken = (np.cumsum(share[rows, picks], axis=1) <= self.stride) & (
            np.arange(most.max()) < most[:, None]
        )
        taken[:, 0] = True
        taken &= best[rows, order] > 0
        plans[rows, order] = np.where(taken, picks, plans[rows, order])
        return plans, taken.sum(axis=1)

    def _moves(self, plans: Indices, most_hazard: Floats, prices: Floats) -> Moves:
        options, (works, fails, hazards) = self.options, self._chances(plans)
        # Slopes of the log of reliability: taken within each factor, a long series cannot underflow.
        slopes, own = np.ones_like(works), 1 / np.maximum(works[self.factors], TINY)
        slopes[self.factors] = own
        for form, nodes, inputs in reversed(structure_of(self.instance).batches):
            slopes[inputs] = slopes[nodes] * form.importance(works[inputs], fails[inputs])
            slopes[self.factors] = own
        now = plans[:, options.component]
        rise = self._works * options.fails[now] - self._works[now] * options.fails
        gain = np.log1p(np.maximum(rise * slopes[options.component].T, -1 + 1e-16))
        extra = np.stack([column - column[now] for column in options.use.T])
        room = requirements_of(self.instance).most_use - options.total_use(plans)
        excess = hazards.sum(axis=0) - most_hazard
        return Moves(gain, extra, excess[:, None], room.T[..., None], prices.T[..., None])

    def _chances(self, plans: Indices) -> tuple[Floats, Floats, Floats]:
        works, fails = structure_of(self.instance).chances(self._works[plans.T], self.options.fails[plans.T])
        return works, fails, hazard(np.maximum(works[self.factors], TINY), fails[self.factors])

    @cached_property
    def _works(self) -> Floats:
        return np.maximum(self.options.works, LEAST_RELIABILITY)


# JOINED: A good plan, quickly: local search from the cheapest plan and from the most reliable one.


def greedy_plan(instance: RepairPlan, run: Run) -> Indices | None:
    return plan_and_prices(instance, run)[0]


def plan_and_prices(
    instance: RepairPlan, run: Run, options: Options | None = None, counted: bool = False
) -> tuple[Indices | None, Floats]:
    """The best of climbs from the cheapest plan and descents from the most reliable, if any is feasible.

    With it come the prices of the resources that led to it.
    """
    options = undominated_options(instance) if options is None else options
    search, starts = LocalSearch(instance, options, run, run.option(STRIDE), counted), extreme_plans(options)
    goals, prices = np.full(2, goal_of(instance)), np.tile(search.prices, (2, 1))
    first = starts[: max(1, run.spend(2))] if counted else starts
    found, tried, assessed = [first], [prices[: len(first)].copy()], [assess(instance, options, first)]
    for _ in range(run.option(REPRICINGS) if np.count_nonzero(search.prices) > 1 else 1):
        if run.exhausted():
            break
        found.append(search.improve(starts, goals, prices))
        tried.append(prices.copy())
        with checkpoints(None):
            assessed.append(assess(instance, options, found[-1]))
        # Where the target was met, cost can count for more. Elsewhere, the resource that ran out first must.
        _, _, use, feasible = assessed[-1]
        met = feasible & (instance.target is not None)
        scarce = (use / (requirements_of(instance).most_use + 1e-100)).argmax(axis=1)
        prices[[0, 1], np.where(met, 0, scarce)] *= np.where(met, 4, 2)
        if run.expired():
            break
    plans = np.concatenate(found)
    works, fails, use, feasible = map(np.concatenate, zip(*assessed, strict=True))
    keys = (use[:, 0], log_odds(works, fails))
    best = np.lexsort((*(keys if instance.target is None else keys[::-1]), ~feasible))[0]
    return plans[best] if feasible[best] else None, np.concatenate(tried)[best]


def goal_of(instance: RepairPlan) -> float:
    """The hazard for a search to aim at: without a target, none at all."""
    return 0.0 if instance.target is None else min(requirements_of(instance).most_hazard, 1e300)


def extreme_plans(options: Options) -> Indices:
    """The cheapest plan, and the most reliable."""
    keys: tuple[Floats, ...] = (options.use[:, 0], log_odds(options.works, options.fails))
    return np.array([np.lexsort((key, options.component))[options.start[:-1]] for key in keys])
