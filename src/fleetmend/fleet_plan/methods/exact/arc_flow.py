"""The crews as a part of a Pyomo model: how many jobs of each type they take, whole.

Jobs of the same trade and hours are of one *type*, and crews that are alike form a *team*. A shift is a path
through a graph whose nodes are the hours worked so far and whose arcs are jobs, so a team is a flow of one
unit for each crew (Valério de Carvalho, "Exact solution of bin-packing problems using column generation and
branch-and-bound"). That has none of the symmetry of a variable for each job and crew, and a closer
relaxation. Where the graph would be too large, each crew is a team of its own, with one row for its hours.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.edits import Model
from fleetmend.core.run import checkpoint
from fleetmend.fleet_plan.crews import NO_CREW
from fleetmend.fleet_plan.fleet import Fleet, Plan

NO_JOB = -1
"""The type of an option that is not a job."""
DIGITS = 14
"""Sums of hours that agree in this many digits are one node, in whatever order they were taken."""
SMALL_GRAPH = 100
"""Arcs for each crew, up to which a team always has a graph."""
MOST_ARCS = 3_000
FEW_JOBS = 8
"""A large graph is for several crews, whose shifts hold no more than this. Short jobs fill any gaps."""


@dataclass(frozen=True)
class JobTypes:
    """The types are in order of trade, and within a trade from the shortest to the longest."""

    trade: Indices
    hours: Floats
    of_option: Indices
    """The type of each option, or `NO_JOB`."""

    @classmethod
    def of(cls, fleet: Fleet, options: Indices | None = None) -> Self:
        """The types among some options, by default all that are possible."""
        candidates = np.flatnonzero(fleet.possible) if options is None else options.ravel()
        jobs = candidates[fleet.is_job[candidates]]
        pairs = np.column_stack([fleet.trade[jobs], fleet.hours[jobs]])
        types, type_of_job = np.unique(pairs, axis=0, return_inverse=True)
        of_option = np.full(len(fleet.hours), NO_JOB)
        of_option[jobs] = type_of_job.ravel()
        return cls(types[:, 0].astype(int), types[:, 1], of_option)

    def __len__(self) -> int:
        return len(self.hours)

    @cached_property
    def covers(self) -> Mask:
        """By two types: whether a job of the second could take the place of one of the first."""
        return (self.trade[:, None] == self.trade) & (self.hours[:, None] >= self.hours)

    @cached_property
    def has_shorter(self) -> Mask:
        """Whether each type has the trade of the one before it."""
        return np.diff(self.trade, prepend=-1) == 0

    def counts(self, options: Indices) -> Floats:
        """By row of ``options`` and type, the number of jobs."""
        width = len(self) + 1  # Column 0 collects what is no job.
        cells = self.of_option[options] + 1 + width * np.arange(len(options))[:, None]
        counts = np.bincount(cells.ravel(), minlength=width * len(options))
        return counts.reshape(-1, width)[:, 1:].astype(float)

    def counts_from_cumulative(self, at_least: Floats) -> Floats:
        """The counts by type, along the last axis, from the counts of each length or more."""
        longer = np.zeros_like(at_least)
        longer[..., :-1] = at_least[..., 1:] * self.has_shorter[1:]
        return at_least - longer

    def as_resources(self, fleet: Fleet) -> Fleet:
        """The fleet with one more limited resource for each type: its trade's jobs of that length or more.

        A plan that uses no more of each than another can take over that plan's crews, job for job.
        """
        crews = fleet.crews
        jobs_in_a_shift = np.floor(crews.capacity[:, None] / self.hours)
        room = (crews.can[:, self.trade] * jobs_in_a_shift).sum(axis=0)
        use_of_type = np.vstack([self.covers, np.zeros(len(self))])  # The last row is that of `NO_JOB`.
        options = replace(
            fleet.options, use=np.column_stack([fleet.options.use, use_of_type[self.of_option]])
        )
        return replace(fleet, options=options, room=np.r_[fleet.room, room])


class Arc(NamedTuple):
    """A job in a shift, between the hours worked before it and after it."""

    start: float
    end: float
    hours: float


class Team(NamedTuple):
    """Crews with the same capacity, wage and trade."""

    crews: list[int]
    capacity: float
    """The most work of one crew."""
    rate: float
    """The wage for a unit of work."""
    hours: dict[int, float]
    """The length of each type of job that it can do."""
    arcs: list[Arc]
    """In order of their starts. A crew with a row for its hours has none."""

    @property
    def has_small_graph(self) -> bool:
        return 0 < len(self.arcs) <= SMALL_GRAPH * len(self.crews)

    def most_profit(self, income: Floats, price_of_cost: float) -> float:
        """What the team can earn at most, from an ``income`` by type, less its wages at their price."""
        profit: dict[float, float] = defaultdict(float)  # Of the best job of each length.
        for job_type, hours in self.hours.items():
            profit[hours] = max(profit[hours], income[job_type] - price_of_cost * self.rate * hours)
        if not self.arcs:
            return self.capacity * max(gain / hours for hours, gain in profit.items())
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
        doable = np.flatnonzero(crews.can[members[0], types.trade] & (types.hours <= capacity))
        if not len(doable):
            continue
        hours = dict(zip(doable.tolist(), types.hours[doable].tolist(), strict=True))
        most_arcs = min(SMALL_GRAPH * len(members), MOST_ARCS)
        if len(members) > 1 and capacity <= FEW_JOBS * min(hours.values()):
            most_arcs = MOST_ARCS
        arcs = _shift_graph(set(hours.values()), capacity, most_arcs)
        if arcs:
            teams.append(Team(members, capacity, rate, hours, arcs))
        else:
            teams += [Team([crew], capacity, rate, hours, []) for crew in members]
    return teams


def _shift_graph(lengths: set[float], capacity: float, most_arcs: int) -> list[Arc]:
    """The arcs of every shift that takes its jobs from the longest to the shortest. Empty if too many."""
    nodes = {0.0}
    arcs: list[Arc] = []
    for hours in sorted(lengths, reverse=True):
        starts = list(nodes)
        for start in starts:  # The list grows, since a job may follow another of its length.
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


def add_crews(model: Model, teams: list[Team], types: JobTypes, most_jobs: Floats | None) -> None:
    """Add a block for each team, and the expressions ``done``, by type of job, and ``wages``.

    ``most_jobs`` bounds the count of each type. Without it, the variables are continuous.
    """
    domain = pyo.NonNegativeReals if most_jobs is None else pyo.NonNegativeIntegers

    def bounds(_: Model, job_type: int) -> tuple[float, float | None]:
        return 0, None if most_jobs is None else most_jobs[job_type]

    model.team = pyo.Block(range(len(teams)), doc="The jobs of crews that are alike")
    counts_of_type = defaultdict(list)
    for team, block in zip(teams, model.team.values(), strict=True):
        checkpoint()
        block.jobs = pyo.Var(list(team.hours), domain=domain, bounds=bounds, doc="How many of a type it does")
        block.work = pyo.Expression(
            expr=sum(team.hours[job_type] * count for job_type, count in block.jobs.items()),
            doc="Their hours at speed 1",
        )
        if team.arcs:
            _add_flow(block, team, domain)
        else:
            block.fits = pyo.Constraint(expr=block.work <= team.capacity, doc="The work fits the one crew")
        for job_type, count in block.jobs.items():
            counts_of_type[job_type].append(count)

    @model.Expression(range(len(types)), doc="How many jobs of a type all teams do")
    def done(_: Model, job_type: int) -> Any:
        return sum(counts_of_type[job_type])

    @model.Expression(doc="What all teams are paid")
    def wages(model: Model) -> Any:
        return sum(team.rate * model.team[index].work for index, team in enumerate(teams))


def _add_flow(block: Model, team: Team, domain: pyo.Set) -> None:
    block.flow = pyo.Var(range(len(team.arcs)), domain=domain, doc="How many crews' shifts take an arc")
    leaving = defaultdict(list)
    entering = defaultdict(list)
    places_of_length = defaultdict(list)
    for arc, flow in zip(team.arcs, block.flow.values(), strict=True):
        leaving[arc.start].append(flow)
        entering[arc.end].append(flow)
        places_of_length[arc.hours].append(flow)
    jobs_of_length = defaultdict(list)
    for job_type, count in block.jobs.items():
        jobs_of_length[team.hours[job_type]].append(count)

    @block.Constraint(list(leaving), doc="Every crew starts at 0 hours, and may stop at any node")
    def balance(_: Model, node: float) -> Any:
        arriving = len(team.crews) if node == 0 else sum(entering[node])
        return sum(leaving[node]) <= arriving

    @block.Constraint(list(jobs_of_length), doc="Each job has a place of its length in some shift")
    def placed(_: Model, hours: float) -> Any:
        return sum(jobs_of_length[hours]) <= sum(places_of_length[hours])


def read_crews(model: Model, teams: list[Team], types: JobTypes, options: Indices) -> Plan:
    """These actions, with each job given to a crew as the solved model has it."""
    waiting = defaultdict(list)
    for part, job_type in enumerate(types.of_option[options.ravel()].tolist()):
        waiting[job_type].append(part)
    crews = np.full(options.size, NO_CREW)
    for team, block in zip(teams, model.team.values(), strict=True):
        places = _places_in_shifts(team, block) if team.arcs else {}
        for job_type, count in block.jobs.items():
            for _ in range(round(count.value)):
                part = waiting[job_type].pop()
                crews[part] = places[team.hours[job_type]].pop() if team.arcs else team.crews[0]
    return Plan(options, crews.reshape(options.shape))


def _places_in_shifts(team: Team, block: Model) -> dict[float, list[int]]:
    """Split a flow into a path for each crew. Returns, by length, the crews with a place for such a job."""
    crews_at = defaultdict(list, {0.0: team.crews[::-1]})
    places = defaultdict(list)
    for arc, flow in zip(team.arcs, block.flow.values(), strict=True):
        for _ in range(round(flow.value)):
            crew = crews_at[arc.start].pop()
            crews_at[arc.end].append(crew)
            places[arc.hours].append(crew)
    return places
