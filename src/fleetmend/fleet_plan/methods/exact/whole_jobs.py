"""The master problem with whole jobs, whose crews are those of arc_flow.py.

Its linear relaxation gives prices, and its integer solution is a plan. With the actions fixed, it assigns
the jobs that a quick packing could not.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.edits import Model
from fleetmend.core.run import Run, at_most, checkpoint, finite
from fleetmend.fleet_plan.fleet import Fleet, Plan
from fleetmend.fleet_plan.instance import Goal
from fleetmend.fleet_plan.methods.exact.arc_flow import JobTypes, Team, add_crews, read_crews, teams_of
from fleetmend.fleet_plan.methods.exact.master import Items, Prices, most_cost
from fleetmend.fleet_plan.methods.incumbent import Aim, FleetIncumbent
from fleetmend.solvers.mathprog.expressions import weighted
from fleetmend.solvers.mathprog.optimize import optimize

MOST_COUNTS = 20_000
"""The most types of job times crews in a model."""
MOST_QUICK_COUNTS = 3_000
"""Likewise, in one that is only worth a short try."""
MOST_CELLS = 20_000_000
"""The most types of job times options."""
OVERRUN_PRICE = 100.0
"""In the relaxation, every row may be overrun by its own size at this many times the goal's greatest."""
SHUFFLES = 8
"""The packings in a random order that a thorough search tries, before an integer program."""
QUICK_NODES = 200
"""The nodes of branch and bound that this program gets."""
QUICK_SECONDS = 2.0
"""And its time."""
AS_GOOD = 1e-7
"""A packing within this share of the pooled loss cannot be improved by packing again."""


class WholeJobs:
    """The linear relaxation, in which each team mixes whole shifts."""

    def __init__(self, fleet: Fleet, run: Run) -> None:
        self.types = JobTypes.of(fleet)
        self._fleet = fleet
        self._run = run

    @property
    def fits(self) -> bool:
        """Whether there are jobs, and few enough types of them."""
        counts = len(self.types) * len(self._fleet.crews)
        cells = len(self.types) * len(self._fleet.options)
        return 0 < counts <= MOST_COUNTS and cells <= MOST_CELLS

    @property
    def is_small(self) -> bool:
        """Whether every crew has a small graph, so that the integer program is quick to solve."""
        return self.fits and all(team.has_small_graph for team in self._teams)

    @cached_property
    def counting_fleet(self) -> Fleet:
        """The fleet with its jobs counted by type. The items to be priced have its columns of use."""
        return self.types.as_resources(self._fleet)

    @cached_property
    def _teams(self) -> list[Team]:
        return teams_of(self._fleet, self.types)

    def prices(self, items: Items) -> Prices:
        """The duals of the relaxation. The bound is worked out from them, so any would be valid."""
        fleet = self._fleet
        types = self.types
        type_columns = slice(len(fleet.room), len(fleet.room) + len(types))
        counts = types.counts_from_cumulative(items.use[:, type_columns])
        model = _build_model(fleet, items, types, counts, self._teams, integer=False)
        duals = optimize(model, self._run, duals=True).duals
        checkpoint()

        limited = list(model.limit)
        limit_prices = np.array([max(0.0, -duals.get(row, 0.0)) for row in model.limit.values()])
        job_prices = np.array([-duals.get(row, 0.0) for row in model.staffed.values()])
        # A column counts the jobs of a length or more, so its price is the rise from the next shorter type.
        shorter_prices = np.where(types.has_shorter, np.roll(job_prices, 1), 0)
        rises = np.maximum(job_prices - shorter_prices, 0)

        of_use = np.zeros(self.counting_fleet.use.shape[1])
        of_use[limited] = limit_prices
        of_use[type_columns] = rises
        of_loss = 1.0
        if fleet.goal.minimises_cost:
            of_use[0] += 1
            of_loss = max(0.0, -duals.get(model.reached, 0.0))
        income = types.covers @ rises
        profits = sum(team.most_profit(income, of_use[0]) for team in self._teams)
        return Prices(of_use, of_loss, -float(profits + limit_prices @ fleet.room[limited]))


class Found(NamedTuple):
    """What the integer program gave."""

    plan: Plan | None
    bound: float
    """At most the greatest goal that was aimed at."""


def solve_with_whole_jobs(
    fleet: Fleet, items: Items, options: Indices, aim: Aim, run: Run, nodes: int | None = None
) -> Found:
    """Solve the integer program for items that have these ``options``: to the end, or for some nodes."""
    types = JobTypes.of(fleet, options)
    teams = teams_of(fleet, types)
    model = _build_model(fleet, items, types, types.counts(options), teams, integer=True)
    if math.isfinite(aim.least) or math.isfinite(aim.most):
        model.aim = pyo.Constraint(
            expr=(finite(aim.least), model.goal.expr, finite(aim.most)), doc="Only a better plan is sought"
        )
    outcome = optimize(model, run, highs={"mip_max_nodes": nodes} if nodes else None, gap=aim.gap)
    bound = -math.inf if outcome.bound is None else min(outcome.bound, aim.most)
    if not outcome.found:
        return Found(None, aim.most if outcome.proved else bound)
    taken = [variable.value > 0.5 for variable in model.take.values()]
    chosen = options[taken].reshape(fleet.size, -1).astype(int)
    return Found(read_crews(model, teams, types, chosen), bound)


def _build_model(
    fleet: Fleet, items: Items, types: JobTypes, counts: Floats, teams: list[Team], integer: bool
) -> Model:
    """``counts`` holds each item's jobs of each type. Unless ``integer``, this is the linear relaxation."""
    model = pyo.ConcreteModel()
    model.take = pyo.Var(
        range(len(items.group)),
        domain=pyo.Binary if integer else pyo.NonNegativeReals,
        doc="Whether an item is taken",
    )
    # Without this, a relaxation that has too few columns as yet would be infeasible, and give no prices.
    model.overrun = pyo.Var(
        bounds=(0, 0 if integer else None), doc="By how much the relaxation breaks its rows"
    )
    # This keeps the prices rising with the hours.
    model.shortened = pyo.Var(
        [] if integer else np.flatnonzero(types.has_shorter).tolist(),
        domain=pyo.NonNegativeReals,
        doc="The places of a type that go to jobs of the next shorter type",
    )
    most_jobs = np.maximum.reduceat(counts, items.first).sum(axis=0) if integer else None
    add_crews(model, teams, types, most_jobs)

    take = list(model.take.values())
    shortened = dict(model.shortened.items())
    starts = [*items.first.tolist(), len(take)]
    cost = weighted(items.use[:, 0], take) + model.wages
    loss = weighted(items.loss, take)
    greatest_loss = float(np.maximum.reduceat(np.abs(items.loss), items.first).sum()) or 1.0

    @model.Constraint(range(len(starts) - 1), doc="One item of each group is taken")
    def one(_: Model, group: int) -> Any:
        return sum(take[starts[group] : starts[group + 1]]) == 1

    @model.Constraint(range(len(types)), doc="The crews do every job")
    def staffed(model: Model, job_type: int) -> Any:
        undone = weighted(counts[:, job_type], take) - model.done[job_type]
        if integer:
            return undone == 0
        return undone + shortened.get(job_type, 0) - shortened.get(job_type + 1, 0) - model.overrun <= 0

    @model.Constraint(np.flatnonzero(np.isfinite(fleet.room)).tolist(), doc="The fleet keeps to each limit")
    def limit(model: Model, resource: int) -> Any:
        used = cost if resource == 0 else weighted(items.use[:, resource], take)
        return used - (fleet.room[resource] or 1.0) * model.overrun <= fleet.room[resource]

    if fleet.goal.minimises_cost:
        size = abs(items.most_loss) or greatest_loss
        model.reached = pyo.Constraint(
            expr=loss - size * model.overrun <= items.most_loss, doc="The fleet meets its requirement"
        )
        goal = cost
        greatest_goal = most_cost(fleet) or 1.0
    else:
        goal = loss
        greatest_goal = greatest_loss
    overrun_price = 0 if integer else OVERRUN_PRICE * greatest_goal
    model.goal = pyo.Objective(
        expr=goal + overrun_price * model.overrun, doc="The least cost, or the least loss"
    )
    return model


# Crews for actions that are already chosen


def offer_packings(best: FleetIncumbent, options: Indices, pooled_loss: float, thorough: bool) -> bool:
    """Offer packings of these actions until one is as good as their pooled loss. Returns whether one is."""
    fleet = best.fleet
    rng = np.random.default_rng(0)

    def is_good_enough() -> bool:
        return best.done or best.loss <= pooled_loss + AS_GOOD * abs(pooled_loss)

    shuffles = SHUFFLES if thorough else 1
    for attempt in range(1 + shuffles):
        best.offer_plan(fleet.pack(options, rng if attempt else None))
        if is_good_enough() or best.run.expired():
            return is_good_enough()
    if thorough and len(fleet.crews):
        with at_most(QUICK_SECONDS, best.run):
            if len(JobTypes.of(fleet, options)) * len(fleet.crews) <= MOST_QUICK_COUNTS:
                best.offer_plan(assign_crews(fleet, options, best.run, QUICK_NODES).plan)
    return is_good_enough()


def assign_crews(fleet: Fleet, options: Indices, run: Run, nodes: int | None = None) -> Found:
    """The crews that do a plan's jobs most cheaply, and a bound on its cost: infinite if none can."""
    whole_plan = Items.single(fleet.system_use(options).sum(axis=0))
    by_cost = replace(fleet, goal=Goal.CHEAPEST_READY)
    return solve_with_whole_jobs(by_cost, whole_plan, options.reshape(1, -1), Aim(), run, nodes)
