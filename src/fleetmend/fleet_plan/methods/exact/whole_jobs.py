"""The master problem with whole jobs: its linear relaxation gives prices, and its solution is a plan."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run, checkpoint, finite
from fleetmend.fleet_plan.fleet.arrays import Fleet, Plan
from fleetmend.fleet_plan.fleet.job_types import JobTypes
from fleetmend.fleet_plan.methods.exact.arc_flow import Team, add_crews, plan_from, teams_of
from fleetmend.fleet_plan.methods.exact.master import Items, Prices, most_cost
from fleetmend.fleet_plan.methods.incumbent import Aim
from fleetmend.solvers.mathprog.expressions import weighted
from fleetmend.solvers.mathprog.optimize import optimize

MOST_COUNTS = 20_000
MOST_QUICK_COUNTS = 3_000
"""The most types of job times crews: in any model, and in one that is only worth a short try."""
MOST_CELLS = 20_000_000
"""The most types of job times options."""
OVERRUN_PRICE = 100.0
"""In the relaxation, every row may be overrun by its own size at this many times the goal's greatest."""


class Choice(NamedTuple):
    """What the integer program gave."""

    plan: Plan | None
    bound: float
    """At most the greatest goal that was aimed at."""


class WholeJobs:
    """The linear relaxation, in which each team mixes whole shifts."""

    def __init__(self, fleet: Fleet, run: Run) -> None:
        self.types = JobTypes.of(fleet)
        self._fleet = fleet
        self._run = run

    @property
    def fits(self) -> bool:
        """Whether there are jobs, and few enough types of them."""
        types, fleet = len(self.types), self._fleet
        return 0 < types * len(fleet.crews) <= MOST_COUNTS and types * len(fleet.hours) <= MOST_CELLS

    @property
    def is_small(self) -> bool:
        """Whether every crew has a small graph, so that the integer program is quick to solve."""
        return self.fits and all(team.is_small for team in self._teams)

    @cached_property
    def fleet(self) -> Fleet:
        """The fleet with its jobs counted by type. The items to be priced have its columns of use."""
        return self.types.counted(self._fleet)

    @cached_property
    def _teams(self) -> list[Team]:
        return teams_of(self._fleet, self.types)

    def prices(self, items: Items) -> Prices:
        """The duals of the relaxation. The bound is worked out from them, so any would be valid."""
        fleet, types = self._fleet, self.types
        type_columns = slice(len(fleet.room), len(fleet.room) + len(types))
        counts = types.differences(items.use[:, type_columns])
        model = _model(fleet, items, types, counts, self._teams, whole=False)
        duals = optimize(model, self._run, duals=True).duals
        checkpoint()
        limited = list(model.limit)
        limit_prices = np.array([max(0.0, -duals.get(row, 0.0)) for row in model.limit.values()])
        job_prices = np.array([-duals.get(row, 0.0) for row in model.staffed.values()])
        steps = np.maximum(job_prices - types.follows * np.roll(job_prices, 1), 0)
        worth = np.zeros(self.fleet.use.shape[1])
        worth[limited] = limit_prices
        worth[type_columns] = steps
        worth[0] += fleet.minimises_cost
        income = types.covers @ steps
        profits = sum(team.most_profit(income, worth[0]) for team in self._teams)
        rate = max(0.0, -duals.get(model.reached, 0.0)) if fleet.minimises_cost else 1.0
        return Prices(worth, rate, -float(profits + limit_prices @ fleet.room[limited]))


def choose(
    fleet: Fleet, items: Items, options: Indices, aim: Aim, run: Run, nodes: int | None = None
) -> Choice:
    """Solve the integer program for items that have these ``options``: to the end, or for some nodes."""
    types = JobTypes.of(fleet, options)
    teams = teams_of(fleet, types)
    model = _model(fleet, items, types, types.counts(options), teams, whole=True)
    if math.isfinite(aim.least) or math.isfinite(aim.most):
        model.aim = pyo.Constraint(expr=(finite(aim.least), model.goal.expr, finite(aim.most)))
    outcome = optimize(model, run, highs={"mip_max_nodes": nodes} if nodes else None, gap=aim.gap)
    bound = -math.inf if outcome.bound is None else min(outcome.bound, aim.most)
    if not outcome.found:
        return Choice(None, aim.most if outcome.proved else bound)
    taken = [variable.value > 0.5 for variable in model.take.values()]
    chosen = options[taken].reshape(fleet.size, -1).astype(int)
    return Choice(plan_from(model, teams, types, chosen), bound)


def assign(fleet: Fleet, options: Indices, run: Run, nodes: int | None = None) -> Choice:
    """The crews that do a plan's jobs most cheaply, and a bound on its cost: infinite if none can."""
    if nodes and len(JobTypes.of(fleet, options)) * len(fleet.crews) > MOST_QUICK_COUNTS:
        return Choice(None, -math.inf)
    use = fleet.system_use(options).sum(axis=0, keepdims=True)
    only = Items(np.zeros(1, dtype=int), use, np.zeros(1), 0.0)
    return choose(replace(fleet, goal="cheapest ready"), only, options.reshape(1, -1), Aim(), run, nodes)


def _model(
    fleet: Fleet, items: Items, types: JobTypes, counts: Floats, teams: list[Team], whole: bool
) -> Any:
    """``counts`` holds each item's jobs of each type. Unless ``whole``, this is the linear relaxation."""
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(len(items.group)), domain=pyo.Binary if whole else pyo.NonNegativeReals)
    # Without this, a relaxation that has too few columns as yet would be infeasible, and give no prices.
    model.overrun = pyo.Var(bounds=(0, 0 if whole else None))
    # A job's place may go to the next shorter type, which keeps the prices rising with the hours.
    model.shortened = pyo.Var(
        [] if whole else np.flatnonzero(types.follows).tolist(), domain=pyo.NonNegativeReals
    )
    shortened = dict(model.shortened.items())
    most_jobs = np.maximum.reduceat(counts, items.first).sum(axis=0) if whole else None
    add_crews(model, teams, types, most_jobs)
    take = list(model.take.values())
    ends = [*items.first.tolist(), len(take)]
    cost = weighted(items.use[:, 0], take) + model.wages
    loss = weighted(items.loss, take)
    loss_scale = float(np.maximum.reduceat(np.abs(items.loss), items.first).sum()) or 1.0

    @model.Constraint(range(len(ends) - 1), doc="One item of each group is taken")
    def one(_: Any, group: int) -> Any:
        return sum(take[ends[group] : ends[group + 1]]) == 1

    @model.Constraint(range(len(types)), doc="The crews do every job")
    def staffed(_: Any, job_type: int) -> Any:
        undone = weighted(counts[:, job_type], take) - model.done[job_type]
        if whole:
            return undone == 0
        return undone + shortened.get(job_type, 0) - shortened.get(job_type + 1, 0) - model.overrun <= 0

    @model.Constraint(np.flatnonzero(np.isfinite(fleet.room)).tolist(), doc="The fleet keeps to each limit")
    def limit(_: Any, resource: int) -> Any:
        used = weighted(items.use[:, resource], take) if resource else cost
        return used - (fleet.room[resource] or 1.0) * model.overrun <= fleet.room[resource]

    if fleet.minimises_cost:
        scale = abs(items.most_loss) or loss_scale
        model.reached = pyo.Constraint(expr=loss - scale * model.overrun <= items.most_loss)
    goal, greatest = (cost, most_cost(fleet) or 1.0) if fleet.minimises_cost else (loss, loss_scale)
    model.goal = pyo.Objective(expr=goal + (0 if whole else OVERRUN_PRICE * greatest) * model.overrun)
    return model
