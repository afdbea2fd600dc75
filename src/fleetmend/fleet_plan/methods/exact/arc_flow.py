"""The crews as a part of a Pyomo model: how many jobs of each type they take, whole.

Crews that are alike form a *team*. A shift is a path through a graph whose nodes are the hours worked so far
and whose arcs are jobs, so a team is a flow of one unit for each crew (Valério de Carvalho, "Exact solution
of bin-packing problems using column generation and branch-and-bound"). That has none of the symmetry of a
variable for each job and crew, and a closer relaxation. Where the graph would be too large, each crew is a
team of its own, with one row for its hours.
"""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Fleet, Plan
from fleetmend.fleet_plan.fleet.job_types import JobTypes

DIGITS = 14
"""Sums of hours that agree in this many digits are one node, in whatever order they were taken."""
SMALL_GRAPH = 100
"""Arcs for each crew, up to which a team always has a graph."""
MOST_ARCS = 3_000
FEW_JOBS = 8
"""A large graph is for several crews, whose shifts hold no more than this. Short jobs fill any gaps."""


class Arc(NamedTuple):
    start: float
    end: float
    hours: float


class Team(NamedTuple):
    crews: list[int]
    capacity: float
    rate: float
    """Both are for one crew."""
    hours: dict[int, float]
    """The length of each type of job that it can do."""
    arcs: list[Arc]
    """In order of their starts. A crew with a row for its hours has none."""

    @property
    def is_small(self) -> bool:
        return 0 < len(self.arcs) <= SMALL_GRAPH * len(self.crews)

    def most_profit(self, income: Floats, cost_worth: float) -> float:
        """What the team can earn at most, from an ``income`` by type, less its wages at their worth."""
        profit: dict[float, float] = defaultdict(float)
        for job_type, hours in self.hours.items():
            profit[hours] = max(profit[hours], income[job_type] - cost_worth * self.rate * hours)
        if not self.arcs:
            return self.capacity * max(each / hours for hours, each in profit.items())
        longest_path: dict[float, float] = defaultdict(float)
        for start, end, hours in self.arcs:
            longest_path[end] = max(longest_path[end], longest_path[start] + profit[hours])
        return len(self.crews) * max(longest_path.values())


def teams_of(fleet: Fleet, types: JobTypes) -> list[Team]:
    """The crews that can do any of these jobs, as teams."""
    crews = fleet.crews
    capacities = np.minimum(crews.capacity, 2 * fleet.hours.sum()).tolist()
    alike = defaultdict(list)
    for crew, terms in enumerate(zip(capacities, crews.rate.tolist(), crews.trade.tolist(), strict=True)):
        alike[terms].append(crew)
    teams = []
    for (capacity, rate, _), members in alike.items():
        checkpoint()
        able = np.flatnonzero(crews.can[members[0], types.trade] & (types.hours <= capacity))
        hours = dict(zip(able.tolist(), types.hours[able].tolist(), strict=True))
        few_jobs = capacity <= FEW_JOBS * min(hours.values(), default=0)
        most_arcs = MOST_ARCS if few_jobs and members[1:] else min(SMALL_GRAPH * len(members), MOST_ARCS)
        if arcs := _graph(set(hours.values()), capacity, most_arcs):
            teams.append(Team(members, capacity, rate, hours, arcs))
        elif hours:
            teams += [Team([crew], capacity, rate, hours, []) for crew in members]
    return teams


def _graph(lengths: set[float], capacity: float, most_arcs: int) -> list[Arc]:
    """The arcs of every shift that takes its jobs from the longest to the shortest. Empty if too many."""
    nodes = {0.0}
    arcs: list[Arc] = []
    for hours in sorted(lengths, reverse=True):
        starts = list(nodes)
        for start in starts:
            if start + hours > capacity:
                continue
            end = float(f"{start + hours:.{DIGITS}g}")
            arcs.append(Arc(start, end, hours))
            if len(arcs) > most_arcs or end <= start:
                return []
            if end not in nodes:
                nodes.add(end)
                starts.append(end)
    return sorted(arcs)


def add_crews(model: Any, teams: list[Team], types: JobTypes, most_jobs: Floats | None) -> None:
    """Add the expressions ``done``, by type of job, and ``wages``.

    ``most_jobs`` bounds the count of each type. Without it, the variables are continuous.
    """
    domain = pyo.NonNegativeReals if most_jobs is None else pyo.NonNegativeIntegers
    bounds = None if most_jobs is None else lambda _, job_type: (0, most_jobs[job_type])
    model.team = pyo.Block(range(len(teams)))
    done = defaultdict(list)
    for team, block in zip(teams, model.team.values(), strict=True):
        checkpoint()
        block.jobs = pyo.Var(list(team.hours), domain=domain, bounds=bounds)
        block.work = pyo.Expression(expr=sum(team.hours[each] * count for each, count in block.jobs.items()))
        if team.arcs:
            _add_flow(block, team, domain)
        else:
            block.fits = pyo.Constraint(expr=block.work <= team.capacity)
        for job_type, count in block.jobs.items():
            done[job_type].append(count)
    model.done = pyo.Expression(range(len(types)), rule=lambda _, job_type: sum(done[job_type]))
    model.wages = pyo.Expression(expr=sum(team.rate * model.team[at].work for at, team in enumerate(teams)))


def _add_flow(block: Any, team: Team, domain: Any) -> None:
    block.flow = pyo.Var(range(len(team.arcs)), domain=domain)
    leaving, entering, places, jobs = (defaultdict(list) for _ in range(4))
    for arc, flow in zip(team.arcs, block.flow.values(), strict=True):
        leaving[arc.start].append(flow)
        entering[arc.end].append(flow)
        places[arc.hours].append(flow)
    for job_type, count in block.jobs.items():
        jobs[team.hours[job_type]].append(count)

    @block.Constraint(list(leaving), doc="Every crew starts at 0 hours, and may stop at any node")
    def balance(_: Any, node: float) -> Any:
        return sum(leaving[node]) <= (sum(entering[node]) if node else len(team.crews))

    @block.Constraint(list(jobs), doc="Each job has a place of its length in some shift")
    def placed(_: Any, hours: float) -> Any:
        return sum(jobs[hours]) <= sum(places[hours])


def plan_from(model: Any, teams: list[Team], types: JobTypes, options: Indices) -> Plan:
    """These actions, with each job given to a crew as the solved model has it."""
    waiting = defaultdict(list)
    for part, job_type in enumerate(types.of_option[options.ravel()].tolist()):
        waiting[job_type].append(part)
    crews = np.full(options.size, NO_CREW)
    for team, block in zip(teams, model.team.values(), strict=True):
        places = _places(team, block) if team.arcs else {}
        for job_type, count in block.jobs.items():
            for _ in range(round(count.value)):
                crew = places[team.hours[job_type]].pop() if team.arcs else team.crews[0]
                crews[waiting[job_type].pop()] = crew
    return Plan(options, crews.reshape(options.shape))


def _places(team: Team, block: Any) -> dict[float, list[int]]:
    """Split a flow into a path for each crew. Returns, by length, the crews with a place for such a job."""
    crews_at = defaultdict(list, {0.0: team.crews[::-1]})
    places = defaultdict(list)
    for arc, flow in zip(team.arcs, block.flow.values(), strict=True):
        for _ in range(round(flow.value)):
            crew = crews_at[arc.start].pop()
            crews_at[arc.end].append(crew)
            places[arc.hours].append(crew)
    return places
