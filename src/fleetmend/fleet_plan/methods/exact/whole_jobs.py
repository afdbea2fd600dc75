"""The master problem with whole jobs: its linear relaxation gives prices, and its solution is a plan."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.run import Run, finite
from fleetmend.fleet_plan.fleet.arrays import Fleet, Plan
from fleetmend.fleet_plan.fleet.job_types import JobTypes
from fleetmend.fleet_plan.methods.exact.arc_flow import Team, add_crews, plan_from, teams_of
from fleetmend.fleet_plan.methods.exact.master import Items, Prices, most_cost
from fleetmend.fleet_plan.methods.incumbent import Aim
from fleetmend.solvers.mathprog.expressions import weighted
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.toolkit import Floats, Indices, checkpoint

MOST_COUNTS = 20_000
MOST_QUICK_COUNTS = 3_000
"""The most types of job times crews: in any model, and in one that is only worth a short try."""
MOST_CELLS = 20_000_000
"""The most types of job times options."""
OVERRUN_PRICE = 100.0
"""In the relaxation, every row may be overrun by its own size at this many times the goal's greatest."""
QUICK_NODES = 100
"""A try without large graphs, in which HiGHS finds plans sooner, comes first and has this many nodes."""


class Choice(NamedTuple):
    """What the integer program gave."""

    plan: Plan | None
    goal: float
    bound: float
    """At most the greatest goal that was aimed at."""
    finished: bool


class WholeJobs:
    """The master problem of a fleet, or with ``options`` only of assigning the jobs among those."""

    def __init__(self, fleet: Fleet, run: Run, options: Indices | None = None) -> None:
        self.run = run
        self.types = JobTypes.of(fleet, options)
        self._fleet = fleet
        self._limited = np.flatnonzero(np.isfinite(fleet.room)).tolist()

    @property
    def fits(self) -> bool:
        """Whether there are jobs, and few enough types of them."""
        types, fleet = len(self.types), self._fleet
        return 0 < types * len(fleet.crews) <= MOST_COUNTS and types * len(fleet.hours) <= MOST_CELLS

    @property
    def is_small(self) -> bool:
        """Whether every crew has a small graph, so that the integer program is quick to solve."""
        return self.fits and all(team.arcs for team in self._quick_teams)

    @cached_property
    def fleet(self) -> Fleet:
        """The fleet with its jobs counted by type. The use of any item has its columns."""
        return self.types.counted(self._fleet)

    @cached_property
    def _teams(self) -> list[Team]:
        return teams_of(self._fleet, self.types, large=True)

    @cached_property
    def _quick_teams(self) -> list[Team]:
        return teams_of(self._fleet, self.types, large=False)

    @cached_property
    def _type_columns(self) -> slice:
        return slice(len(self._fleet.room), len(self._fleet.room) + len(self.types))

    def prices(self, items: Items) -> Prices:
        """The duals of the linear relaxation. The bound is worked out from them, so any would be valid."""
        fleet, types, teams = self._fleet, self.types, self._teams
        model = self._model(items, types.differences(items.use[:, self._type_columns]), teams, whole=False)
        duals = optimize(model, self.run, duals=True).duals
        checkpoint()
        limit_prices = np.array([max(0.0, -duals.get(row, 0.0)) for row in model.limit.values()])
        job_prices = np.array([-duals.get(row, 0.0) for row in model.staffed.values()])
        same_trade = np.diff(types.trade, prepend=-1) == 0
        steps = np.maximum(job_prices - same_trade * np.roll(job_prices, 1), 0)
        worth = np.zeros(self.fleet.use.shape[1])
        worth[self._limited] = limit_prices
        worth[self._type_columns] = steps
        worth[0] += fleet.minimises_cost
        income = types.covers @ steps
        profits = sum(team.most_profit(income, worth[0]) for team in teams)
        rate = max(0.0, -duals.get(model.reached, 0.0)) if fleet.minimises_cost else 1.0
        return Prices(worth, rate, -float(profits + limit_prices @ fleet.room[self._limited]))

    def choose(self, items: Items, options: Indices, aim: Aim, nodes: int | None = None) -> Choice:
        """Solve the integer program for items that have these ``options``: to the end, or for some nodes."""
        if nodes or self._quick_teams == self._teams:
            return self._solve(items, options, aim, self._quick_teams, nodes)
        quick = self._solve(items, options, aim, self._quick_teams, QUICK_NODES)
        if quick.finished:
            return quick
        last = self._solve(items, options, aim._replace(most=min(aim.most, quick.goal)), self._teams, None)
        found = last if last.goal < quick.goal else quick
        return found._replace(bound=max(quick.bound, last.bound), finished=last.finished)

    def _solve(
        self, items: Items, options: Indices, aim: Aim, teams: list[Team], nodes: int | None
    ) -> Choice:
        model = self._model(items, self.types.counts(options), teams, whole=True)
        if math.isfinite(aim.least) or math.isfinite(aim.most):
            model.aim = pyo.Constraint(expr=(finite(aim.least), model.goal.expr, finite(aim.most)))
        outcome = optimize(model, self.run, highs={"mip_max_nodes": nodes} if nodes else None, gap=aim.gap)
        bound = -math.inf if outcome.bound is None else min(outcome.bound, aim.most)
        if not outcome.found:
            return Choice(None, math.inf, aim.most if outcome.proved else bound, outcome.proved)
        taken = [variable.value > 0.5 for variable in model.take.values()]
        chosen = options[taken].reshape(self._fleet.size, -1).astype(int)
        plan = plan_from(model, teams, self.types, chosen)
        return Choice(plan, pyo.value(model.goal), bound, outcome.proved)

    def _model(self, items: Items, counts: Floats | Indices, teams: list[Team], whole: bool) -> Any:
        fleet, types = self._fleet, self.types
        model = pyo.ConcreteModel()
        model.take = pyo.Var(range(len(items.group)), domain=pyo.Binary if whole else pyo.NonNegativeReals)
        # Without this, a relaxation that has too few columns as yet would be infeasible, and give no prices.
        model.overrun = pyo.Var(bounds=(0, 0 if whole else None))
        # A longer job's place may go to the next shorter type, which keeps prices rising with the hours.
        longer = np.flatnonzero(np.diff(types.trade, prepend=-1) == 0).tolist()
        model.shortened = pyo.Var([] if whole else longer, domain=pyo.NonNegativeReals)
        shortened = dict(model.shortened.items())
        add_crews(model, teams, types, whole)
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
            gained = shortened.get(job_type + 1, 0)
            lost = shortened.get(job_type, 0)
            return (
                weighted(counts[:, job_type], take) - model.done[job_type] - gained + lost - model.overrun
                <= 0
            )

        @model.Constraint(self._limited, doc="The fleet keeps to each limit")
        def limit(_: Any, resource: int) -> Any:
            used = weighted(items.use[:, resource], take) if resource else cost
            return used - (fleet.room[resource] or 1.0) * model.overrun <= fleet.room[resource]

        if fleet.minimises_cost:
            scale = abs(items.most_loss) or loss_scale
            model.reached = pyo.Constraint(expr=loss - scale * model.overrun <= items.most_loss)
        goal, greatest = (cost, most_cost(fleet) or 1.0) if fleet.minimises_cost else (loss, loss_scale)
        model.goal = pyo.Objective(expr=goal + (0 if whole else OVERRUN_PRICE * greatest) * model.overrun)
        return model


def assign(fleet: Fleet, options: Indices, run: Run, nodes: int | None = None) -> Choice:
    """The crews that do a plan's jobs most cheaply, and a bound on its cost: infinite if none can."""
    master = WholeJobs(replace(fleet, goal="cheapest ready"), run, options)
    if nodes and len(master.types) * len(fleet.crews) > MOST_QUICK_COUNTS:
        return Choice(None, math.inf, -math.inf, False)
    use = fleet.system_use(options).sum(axis=0, keepdims=True)
    only = Items(np.zeros(1, dtype=int), use, np.zeros(1), 0.0)
    return master.choose(only, options.reshape(1, -1), Aim(), nodes)
