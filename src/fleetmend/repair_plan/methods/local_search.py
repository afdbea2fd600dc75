"""Repair and local search by Birnbaum importance, for many plans at once. Every method starts from it.

A *move* switches one component to another option. A plan passes through three phases: it sheds what breaks
a limit, upgrades until it reaches its goal, and trims the reliability that it does not need. Each step of a
phase makes many moves, judged by the importances at its start.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Expired, Run, checkpoint, checkpoints
from fleetmend.diagrams.options import Options
from fleetmend.diagrams.probability import INFINITE_HAZARD, TINY, hazard, log_odds
from fleetmend.diagrams.structure import factors_of
from fleetmend.repair_plan.arrays import requirements_of, structure_of, undominated_options
from fleetmend.repair_plan.evaluate import Assessment, assess
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.options import REPRICINGS, STRIDE

LEAST_RELIABILITY = 1e-18
"""Stands for a reliability of 0, so that mending one of two dead parts in series still shows a gain."""
LEAST_SPENDING = 1e-18
"""Stands for the price of a free move, whose merit is then large but finite."""
LEAST_LOSS = LEAST_RELIABILITY**2
"""Stands for the loss of a move that loses no reliability, for the same reason."""
WORST_CHANGE = -1 + 1e-16
"""The relative change in reliability of a move that makes the system fail. Its logarithm is finite."""
LEAST_LIMIT = 1e-100
"""Added to a limit, so that the share used of a limit of 0 is defined."""
TIE_BREAK_PRICE = 1e-6
"""What cost counts for, relatively, where it is neither the objective nor limited."""
LEAST_WEIGHT = 1e-3
"""The share of its merit that even the smallest move keeps."""


def greedy_plan(instance: RepairPlan, run: Run) -> Indices | None:
    """A good feasible plan of `undominated_options`, or None. It spends none of the run's evaluations."""
    plan, _ = plan_and_prices(instance, run)
    return plan


def plan_and_prices(
    instance: RepairPlan, run: Run, options: Options | None = None, counted: bool = False
) -> tuple[Indices | None, Floats]:
    """The best of climbs from the cheapest plan and descents from the most reliable, if any is feasible.

    With it come the prices of the resources that led to it. ``counted`` is as in `LocalSearch`.
    """
    if options is None:
        options = undominated_options(instance)
    search = LocalSearch(instance, options, run, run.option(STRIDE), counted)
    starts = extreme_plans(options)
    goals = np.full(2, goal_of(instance))
    prices = np.tile(search.prices, (2, 1))
    unimproved = starts[: max(1, run.spend(2))] if counted else starts
    found = [unimproved]
    prices_tried = [prices[: len(unimproved)]]
    assessed = [assess(instance, options, unimproved)]
    rounds = run.option(REPRICINGS) if np.count_nonzero(search.prices) > 1 else 1
    for _ in range(rounds):
        if run.exhausted():
            break
        found.append(search.improve(starts, goals, prices))
        prices_tried.append(prices)
        with checkpoints(None):
            assessed.append(assess(instance, options, found[-1]))
        prices = _repriced(instance, prices, assessed[-1])
        if run.expired():
            break

    works, fails, use, feasible = map(np.concatenate, zip(*assessed, strict=True))
    cost = use[:, 0]
    odds = log_odds(works, fails)
    keys = (cost, odds, ~feasible) if instance.target is None else (odds, cost, ~feasible)
    best = np.lexsort(keys)[0]
    plan = np.concatenate(found)[best] if feasible[best] else None
    return plan, np.concatenate(prices_tried)[best]


def _repriced(instance: RepairPlan, prices: Floats, reached: Assessment) -> Floats:
    """Where the target was met, cost can count for more. Elsewhere, the resource that ran out first must."""
    met_target = reached.feasible & (instance.target is not None)
    scarcest = (reached.use / (requirements_of(instance).most_use + LEAST_LIMIT)).argmax(axis=1)
    raised = prices.copy()
    raised[np.arange(len(prices)), np.where(met_target, 0, scarcest)] *= np.where(met_target, 4, 2)
    return raised


def goal_of(instance: RepairPlan) -> float:
    """The hazard for a search to aim at: the target's, or 0 without a target."""
    return 0.0 if instance.target is None else min(requirements_of(instance).most_hazard, INFINITE_HAZARD)


def extreme_plans(options: Options) -> Indices:
    """The cheapest plan, and the most reliable."""
    first = options.start[:-1]
    cheapest = np.lexsort((options.use[:, 0], options.component))[first]
    most_reliable = np.lexsort((log_odds(options.works, options.fails), options.component))[first]
    return np.array([cheapest, most_reliable])


# The three phases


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
    """What a unit of each resource counts for, in the same shape."""

    @property
    def fit(self) -> Mask:
        """Whether each move fits in the room that is left."""
        return np.asarray((self.extra <= np.maximum(self.room, 0)).all(axis=0))

    @property
    def share_of_room(self) -> Floats:
        """The largest share that each move takes of any resource's room."""
        return np.where(self.extra > 0, self.extra / np.abs(self.room), 0).max(axis=0)


Phase = Callable[[Moves], tuple[Floats, Floats]]
"""Gives each move's merit, 0 if it is not wanted, and the share of the way to the goal that it goes."""


def _shed(moves: Moves) -> tuple[Floats, Floats]:
    """Get within the limits, for the least loss of reliability."""
    overuse = np.maximum(-moves.room, 0)
    overuse_after = np.maximum(moves.extra - moves.room, 0)
    relief = (moves.prices * (overuse - overuse_after)).sum(axis=0)
    merit = np.where(relief > 0, relief / np.maximum(-moves.gain, LEAST_LOSS), 0)
    return merit, relief / (moves.prices * overuse).sum(axis=0)


def _upgrade(moves: Moves) -> tuple[Floats, Floats]:
    """Buy reliability where it is cheapest, until the target is reached or nothing more fits."""
    useful_gain = np.minimum(moves.gain, moves.excess)
    spending = (moves.prices * moves.extra).sum(axis=0)
    merit = np.where((useful_gain > 0) & moves.fit, useful_gain / np.maximum(spending, LEAST_SPENDING), 0)
    return merit, np.maximum(useful_gain / moves.excess, moves.share_of_room)


def _trim(moves: Moves) -> tuple[Floats, Floats]:
    """Give up the reliability that is not needed, where that saves the most."""
    saving = -moves.extra[0]
    loss = np.maximum(-moves.gain, LEAST_LOSS)
    merit = np.where((saving > 0) & (moves.gain >= moves.excess) & moves.fit, saving / loss, 0)
    return merit, np.maximum(loss / np.abs(moves.excess), moves.share_of_room)


# The search


@dataclass(frozen=True)
class LocalSearch:
    """Improves plans that are made of ``options``."""

    instance: RepairPlan
    options: Options
    run: Run
    stride: float = 0.5
    """The share of the way to its goal that a plan may go in one step, before importances are renewed."""
    counted: bool = False
    """Whether each plan that a step tries is one of the run's evaluations. An exact method has no budget."""

    def improve(self, plans: Indices, most_hazard: Floats, prices: Floats) -> Indices:
        """The plans, each moved within the limits and then as cheaply as it can to its ``most_hazard``.

        A plan that cannot get there spends what the limits allow. ``prices`` has a row for each plan.
        """
        plans = plans.copy()
        with suppress(Expired), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            self._follow(_shed, plans, most_hazard, prices)
            self._follow(_upgrade, plans, most_hazard, prices)
            # A plan without a target must keep the reliability that it has reached.
            most_hazard = np.where(most_hazard > 0, most_hazard, self.hazards(plans))
            self._follow(_trim, plans, most_hazard, prices)
        return plans

    @cached_property
    def factors(self) -> Indices:
        """The nodes that are in series in the system."""
        return np.array(factors_of(structure_of(self.instance)))

    @cached_property
    def prices(self) -> Floats:
        """For each resource, the inverse of what there is to spend: 0 for one that does not matter."""
        first = self.options.start[:-1]
        limits = requirements_of(self.instance).most_use
        least = np.minimum.reduceat(self.options.use, first).sum(axis=0)
        most = np.maximum.reduceat(self.options.use, first).sum(axis=0)
        room = np.minimum(limits, most) - least
        prices = 1 / np.select([room > TINY, most > TINY], [room, most], default=1)
        can_bind = limits < most
        prices[1:] *= can_bind[1:]
        if self.instance.target is None and not can_bind[0]:
            prices[0] *= TIE_BREAK_PRICE
        return prices

    def hazards(self, plans: Indices) -> Floats:
        """Each plan's hazard, finite even if the system cannot work."""
        return self.factor_hazards(plans).sum(axis=0)

    def factor_hazards(self, plans: Indices) -> Floats:
        """The hazards by factor and plan."""
        _, _, hazards = self._chances(plans)
        return hazards

    def _follow(self, phase: Phase, plans: Indices, most_hazard: Floats, prices: Floats) -> None:
        """Change the plans in place until the phase wants no move. A harmful step is undone, and halved."""
        checkpoint()
        most_moves = np.full(len(plans), max(1, int(plans.shape[1] * self.stride)))
        residual = self._residual(phase, plans, most_hazard, prices)
        active = np.flatnonzero(np.isfinite(residual) if phase is _trim else residual > 0)
        while len(active) and not self.run.expired():
            checkpoint()  # A search with a run of its own also ends with the run that it serves.
            if self.counted:
                active = active[: self.run.spend(len(active))]
            merit, share = phase(self._moves(plans[active], most_hazard[active], prices[active]))
            stepped, moves_made = self._step(merit, share, plans[active], most_moves[active])
            reached = self._residual(phase, stepped, most_hazard[active], prices[active])
            is_better = reached < residual[active]
            plans[active[is_better]] = stepped[is_better]
            residual[active[is_better]] = reached[is_better]
            most_moves[active[~is_better]] = moves_made[~is_better] // 2
            active = active[(most_moves[active] > 0) & (residual[active] > 0)]

    def _residual(self, phase: Phase, plans: Indices, most_hazard: Floats, prices: Floats) -> Floats:
        """What a phase brings down towards 0, or infinity where the work of an earlier phase is undone."""
        use = self.options.total_use(plans)
        overuse = np.maximum(use - requirements_of(self.instance).most_use, 0)
        if phase is _shed:
            return (overuse * prices).sum(axis=1)
        excess = np.maximum(self.hazards(plans) - most_hazard, 0)
        residual = excess if phase is _upgrade else np.where(excess > 0, np.inf, use[:, 0])
        return np.where(overuse.any(axis=1), np.inf, residual)

    def _step(
        self, merit: Floats, share: Floats, plans: Indices, most_moves: Indices
    ) -> tuple[Indices, Indices]:
        """Make the best move, and as many of the next best, one to a component, as the stride allows.

        Returns the plans, and the number of moves made in each.
        """
        options = self.options
        first = options.start[:-1]
        rows = np.arange(len(plans))[:, None]
        # Among many options the smallest moves have most merit, and would creep towards a distant goal.
        merit = merit * np.minimum(1, np.nan_to_num(share) * plans.shape[1] / self.stride + LEAST_WEIGHT)
        best_merit = np.maximum.reduceat(merit, first, axis=1)
        is_best = merit == best_merit[:, options.component]
        best_option = np.maximum.reduceat(np.where(is_best, np.arange(len(options)), 0), first, axis=1)
        components = np.argsort(-best_merit, axis=1, kind="stable")[:, : most_moves.max()]
        picks = best_option[rows, components]
        is_taken = np.cumsum(share[rows, picks], axis=1) <= self.stride
        is_taken &= np.arange(most_moves.max()) < most_moves[:, None]
        is_taken[:, 0] = True
        is_taken &= best_merit[rows, components] > 0
        plans[rows, components] = np.where(is_taken, picks, plans[rows, components])
        return plans, is_taken.sum(axis=1)

    def _moves(self, plans: Indices, most_hazard: Floats, prices: Floats) -> Moves:
        options = self.options
        works, fails, hazards = self._chances(plans)
        slopes = self._log_slopes(works, fails)
        current = plans[:, options.component]
        rise = self._works * options.fails[current] - self._works[current] * options.fails
        gain = np.log1p(np.maximum(rise * slopes[options.component].T, WORST_CHANGE))
        extra = np.stack([column - column[current] for column in options.use.T])
        room = requirements_of(self.instance).most_use - options.total_use(plans)
        excess = hazards.sum(axis=0) - most_hazard
        return Moves(gain, extra, excess[:, None], room.T[..., None], prices.T[..., None])

    def _log_slopes(self, works: Floats, fails: Floats) -> Floats:
        """The derivative of the system's log reliability by each node's reliability.

        It is taken within each factor, so that a long series cannot underflow.
        """
        factor_slopes = 1 / np.maximum(works[self.factors], TINY)
        slopes = np.ones_like(works)
        slopes[self.factors] = factor_slopes
        for form, nodes, inputs in reversed(structure_of(self.instance).batches):
            slopes[inputs] = slopes[nodes] * form.importance(works[inputs], fails[inputs])
            slopes[self.factors] = factor_slopes
        return slopes

    def _chances(self, plans: Indices) -> tuple[Floats, Floats, Floats]:
        """By plan: each node's chances of working and of failing, and each factor's hazard."""
        works, fails = structure_of(self.instance).chances(self._works[plans.T], self.options.fails[plans.T])
        return works, fails, hazard(np.maximum(works[self.factors], TINY), fails[self.factors])

    @cached_property
    def _works(self) -> Floats:
        return np.maximum(self.options.works, LEAST_RELIABILITY)
