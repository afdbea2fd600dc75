"""What each task costs as it ages, and when it falls due: all as arrays."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import toeplitz

from fleetmend import toolkit
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.records import MOST_FAILURES, AgeCost, Requirement
from fleetmend.schedule.shop import ROUNDING, shop_of
from fleetmend.toolkit import Floats, Indices, derived, number

ENDLESS = 1e7
"""No longer interval is tried, in periods. A task that is best left that long has no best interval."""
TRIED_INTERVALS = np.unique(np.r_[1:200, np.geomspace(200, ENDLESS, 120).round()])
ZOOMS = 4
ZOOM = np.linspace(0, 1, 65)
"""The best of the tried intervals is refined so many times, on these points between its neighbours."""
_STEPS = np.linspace(-3, 3, 37)
NODES = (1 + np.tanh(np.pi / 2 * np.sinh(_STEPS))) / 2
WEIGHTS = np.cosh(_STEPS) / np.cosh(np.pi / 2 * np.sinh(_STEPS)) ** 2
WEIGHTS /= WEIGHTS.sum()
"""The tanh-sinh rule on the interval from 0 to 1, which bears an infinite slope at either end."""


class Ageing:
    """The costs of like tasks between two doings. Every array has a row for each task."""

    def __init__(self, tasks: Sequence[Requirement], rows: Sequence[AgeCost]) -> None:
        def column(key: str, missing: float) -> Floats:
            values = [getattr(each, key) for each in tasks]
            return np.array([missing if value is None else value for value in values], dtype=float)[:, None]

        self.usage = column("usage", 0)
        self.age = column("age", 0)
        self.cost = column("cost", 0)
        self.shape = column("shape", 1)
        self.scale = column("scale", np.inf)
        self.failure_cost = column("failure_cost", 0)
        self.interval = column("interval", np.inf)
        self.calendar_interval = column("calendar_interval", np.inf)
        self.periods_since = column("periods_since", 0)
        self.duration = column("duration", 1)
        self.renewals = toolkit.renewal_function(float(self.shape[0, 0])) if _renews(tasks[0]) else None
        self.rows = sorted(rows, key=lambda row: row.age)

    def periods_to(self, age: Floats | float, later: Floats | float) -> Floats:
        """The periods from one age to another, with their fraction."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                self.usage > 0, (later - age) / self.usage, np.where(later < age, -np.inf, np.inf)
            )

    def periods_left(self, age: Floats | float, count: Floats | float) -> Floats:
        """The whole periods that may pass from an age and a count of periods. It is negative if overdue."""
        by_age = np.floor(self.periods_to(age, self.interval * (1 + ROUNDING)))
        return np.minimum(by_age, self.calendar_interval - count)

    def mean_count(self, age: Floats) -> Floats:
        """The failures that are expected from new up to an age."""
        if self.renewals:
            return np.where(age > 0, self.renewals(np.maximum(age / self.scale, 1e-300)), 0)
        with np.errstate(over="ignore"):
            return np.minimum((age / self.scale) ** self.shape, MOST_FAILURES)

    def failures_from_start(self, periods: Floats) -> Floats:
        """The failures that are expected of today's part, and of any that take its place."""
        time = self.usage * periods
        if not self.renewals:
            return self.mean_count(self.age + time) - self.mean_count(self.age)
        # A delayed renewal process: the first failure, then those that follow from each of its quantiles.
        with np.errstate(over="ignore", divide="ignore"):
            worn = np.minimum((self.age / self.scale) ** self.shape, MOST_FAILURES)
            chance = -np.expm1(
                worn - np.maximum((self.age + time) / self.scale, worn ** (1 / self.shape)) ** self.shape
            )
            count = np.ones_like(chance)
            for node, weight in zip(NODES, WEIGHTS, strict=True):
                first = self.scale * (worn - np.log1p(-chance * node)) ** (1 / self.shape) - self.age
                count += weight * self.mean_count(time - np.maximum(first, 0))
        return np.where(self.age > 0, np.maximum(chance, 0) * count, self.mean_count(time))

    def running(self, age: Floats | float, periods: Floats) -> Floats:
        """The running cost of so many periods from an age."""
        total = np.zeros_like(self.usage * periods)
        before = 0.0
        for row in self.rows:
            reached = np.maximum(np.ceil(self.periods_to(age, row.age * (1 - ROUNDING) - ROUNDING**2)), 0)
            total += (row.running - before) * np.maximum(periods - reached, 0)
            before = row.running
        return total

    def salvage(self, age: Floats) -> Floats:
        edges = [row.age * (1 - ROUNDING) for row in self.rows]
        return np.array([0.0, *(row.salvage for row in self.rows)])[np.searchsorted(edges, age, "right")]

    def until_done(self, age: Floats | float, periods: Floats) -> Floats:
        """The cost of running on from an age for so many periods, and of then doing the task."""
        later = age + self.usage * periods
        failures = self.mean_count(later) - self.mean_count(age + 0 * self.usage)
        return self.failure_cost * failures + self.running(age, periods) + self.cost - self.salvage(later)

    def best_interval(self, visit_cost: float = 0.0) -> tuple[Floats, Floats]:
        """The whole periods between doings at which a task alone costs least in a period, and that cost."""
        longest = np.clip(self.periods_left(0, 0), 1, ENDLESS)
        tried = np.clip(TRIED_INTERVALS, np.minimum(self.duration, longest), longest)
        rows = np.arange(len(tried))[:, None]
        for _ in range(ZOOMS + 1):
            rates = (self.until_done(0, tried) + visit_cost * self.duration) / tried
            place = tried.shape[1] - 1 - rates[:, ::-1].argmin(axis=1, keepdims=True)  # The longest of equals
            best = tried[rows, place]
            low = np.where(tried < best, tried, tried[:, :1]).max(axis=1, keepdims=True)
            high = np.where(tried > best, tried, tried[:, -1:]).min(axis=1, keepdims=True)
            if (high - low <= 2).all():
                break
            tried = np.sort(np.hstack([best, np.round(low + (high - low) * ZOOM)]))
        return best, rates[rows, place]

    def charge(self, age: Floats, count: Floats, best: Floats, rate: Floats) -> Floats:
        """The wear that is left: what a part costs until its next doing, less the best rate for that time."""
        is_by_calendar = best == self.calendar_interval
        last_age = np.where(is_by_calendar, self.interval, best * self.usage)
        left = np.clip(np.minimum(self.periods_to(age, last_age), self.calendar_interval - count), 0, ENDLESS)
        at_once = self.cost - self.salvage(age)
        charge = np.minimum(self.until_done(age, left) - rate * left, at_once)
        # A part that is never worth renewing has only used up its cheaper or dearer early life.
        used = np.minimum(self.periods_to(0, age), ENDLESS) * (self.usage > 0)
        settled = (self.until_done(0, best) - self.until_done(0, best / 2)) / (best / 2)
        early = settled * used - self.failure_cost * self.mean_count(age) - self.running(0, used)
        return np.where(best < ENDLESS, charge, np.minimum(early, at_once))


def _renews(task: Requirement) -> bool:
    return task.on_failure == "replace" and task.shape not in (None, 1)


@dataclass(frozen=True)
class Costs:
    """A row for each requirement. Periods count from 0.

    An array with three axes has two rows for each: for the part that is there at the start, and for a new
    one. Along those rows, it goes by the periods that the part has run within the horizon.
    """

    failures: Floats
    """The expected number in the next period."""
    running: Floats
    """The running cost of the next period."""
    salvage: Floats
    """If the task is done then."""
    charge: Floats
    """If the horizon ends then."""
    periods_left: Indices
    """For the same two parts: the most periods that each may run. It is negative for one that is overdue."""
    periods_to_due: Indices
    """Likewise, the periods after which a planner would do the task alone."""
    cost: Floats
    failure_cost: Floats
    error: Floats
    """An estimate of the relative error in the renewals of a part whose shape is below 1."""


@derived
def costs_of(instance: Schedule) -> Costs:
    tasks = instance.requirements
    horizon = instance.periods
    periods = np.arange(horizon + 1.0)
    failures, running = np.zeros((2, len(tasks), 2, horizon))
    salvage, charge = np.zeros((2, len(tasks), 2, horizon + 1))
    left, to_due = np.zeros((2, len(tasks), 2))
    error = np.zeros(len(tasks))
    for places, ageing in _like_tasks(instance):
        if ageing.renewals and ageing.shape[0, 0] < 1:
            error[places] = ageing.renewals.relative_error((horizon * ageing.usage / ageing.scale).max())
        failures[places, 0] = np.diff(ageing.failures_from_start(periods))
        failures[places, 1] = np.diff(ageing.mean_count(ageing.usage * periods))
        is_charged = instance.ending == "charged"
        best = ageing.best_interval() if is_charged else None
        with_visit, _ = ageing.best_interval(instance.visit_cost)
        # Where the calendar sets the interval, an old part that was done lately is not due.
        due_age = np.where(
            with_visit < np.minimum(ageing.calendar_interval, ENDLESS), with_visit * ageing.usage, np.inf
        )
        for part, (age, count) in enumerate(
            [(ageing.age, ageing.periods_since), (0 * ageing.age, 0 * ageing.age)]
        ):
            ages = age + ageing.usage * periods
            running[places, part] = np.diff(ageing.running(age, periods))
            salvage[places, part] = ageing.salvage(ages)
            if best:
                charge[places, part] = ageing.charge(ages, count + periods, *best)
            left[places, part] = ageing.periods_left(age, count)[:, 0]
            is_limited = with_visit == ageing.periods_left(0, 0)
            to_due[places, part] = np.where(is_limited, np.inf, np.round(ageing.periods_to(age, due_age)))[
                :, 0
            ]
    return Costs(
        np.maximum(failures, 0),
        running,
        salvage,
        charge,
        periods_left=np.clip(left, -1, horizon).astype(np.intp),
        periods_to_due=np.clip(np.minimum(left, to_due), 0, horizon).astype(np.intp),
        cost=np.array([each.cost for each in tasks], dtype=float),
        failure_cost=np.array([each.failure_cost for each in tasks], dtype=float),
        error=error,
    )


def _like_tasks(instance: Schedule) -> list[tuple[list[int], Ageing]]:
    """The requirements in groups that have one table of costs by age, and one renewal function."""
    rows = defaultdict(list)
    for row in instance.age_costs or ():
        rows[row.task].append(row)
    groups = defaultdict(list)
    for place, each in enumerate(instance.requirements):
        groups[each.task if each.task in rows else "", _renews(each) and each.shape].append(place)
    return [
        (places, Ageing([instance.requirements[place] for place in places], rows.get(task, [])))
        for (task, _), places in groups.items()
    ]


FIRST, BETWEEN, LAST = range(3)


@derived
def arcs_of(instance: Schedule) -> Floats:
    """Each requirement's costs on a path through the periods, which are infinite where it passes a limit.

    ``[FIRST, w]`` is the cost up to a first doing in period w, with that doing. The horizon stands for never.
    ``[BETWEEN, k]`` is the cost from a doing in period 0 up to the next, k periods later, with that next one.
    ``[LAST, v]`` is the cost after a last doing in period v.
    """
    costs = costs_of(instance)
    discount = shop_of(instance).discount
    horizon = instance.periods
    periods = np.arange(horizon + 1)
    so_far = np.zeros(costs.salvage.shape)
    in_period = costs.failure_cost[:, None, None] * costs.failures + costs.running
    so_far[:, :, 1:] = np.cumsum(discount[:-1] * in_period, axis=2)
    so_far[periods > np.maximum(costs.periods_left, 0)[:, :, None]] = np.inf
    renewed = so_far + discount * (costs.cost[:, None, None] - costs.salvage)
    ended = so_far + discount * costs.charge
    arcs = np.stack([renewed[:, 0], renewed[:, 1], discount * ended[:, 1, ::-1]], axis=1)
    arcs[:, FIRST, horizon] = ended[:, 0, horizon]
    arcs[:, BETWEEN][periods < shop_of(instance).duration[:, None]] = np.inf
    return arcs


def arc_count(instance: Schedule) -> int:
    arcs = np.isfinite(arcs_of(instance)).sum(axis=0)
    return int(
        arcs[FIRST].sum() + arcs[BETWEEN] @ np.arange(instance.periods, -1, -1) + arcs[LAST, :-1].sum()
    )


def arc_matrix(arcs: Floats, discount: Floats) -> Floats:
    """One requirement's arcs from each period to each. Here periods count from 1, between the two ends."""
    horizon = len(discount) - 1
    costs = np.full((horizon + 2, horizon + 2), np.inf)
    costs[0, 1:] = arcs[FIRST]
    costs[1:-1, -1] = arcs[LAST, :-1]
    costs[1:-1, 1:-1] = discount[:-1, None] * toeplitz(np.full(horizon, np.inf), arcs[BETWEEN, :-1])
    return costs


def lone_obstacle(instance: Schedule) -> str | None:
    """Why some task cannot keep its interval even in an empty shop, or None."""
    first, longest = np.maximum(costs_of(instance).periods_left, 0).T
    for place in np.flatnonzero(
        (longest < shop_of(instance).duration) & (first + longest < instance.periods)
    ):
        each = instance.requirements[place]
        if longest[place]:
            return f"{each} lasts {each.duration} periods, but falls due again after {longest[place]}"
        return (
            f"{each} has an interval of {number(each.interval)}, which the usage of one period, "
            f"{number(each.usage)}, passes; plan in shorter periods"
        )
    return None
