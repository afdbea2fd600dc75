"""The moves of the local search, in compiled code.

A move changes one system's visits, and then gives each of its tasks the cheapest path among them. A load may
pass its limit at a price: ``tariff`` holds, by resource and period, the limit and the prices of a unit below
and above it.
"""

import numpy as np

from fleetmend.schedule.costs import BETWEEN, FIRST, LAST
from fleetmend.schedule.shop import COST_ROW
from fleetmend.toolkit import Floats, Indices, Mask, compiled

LIMIT, BELOW, ABOVE = range(3)
FLEET = (
    "f8[:, :, ::1], f8[::1], i8[:, ::1], i8[::1], f8[:, ::1], f8[:, ::1], "
    "f8[:, :, ::1], b1[:, ::1], f8[:, ::1]"
)
"""The types of arcs, discount, spans, firsts, task_use and visit_use, then of tariff, done and load."""
DROP = 0.12
ADD = 0.24
SHIFT_ONE = 0.65
SHIFT_SEVERAL = 0.9
"""The cumulative chances of the kinds of move. The rest keep the visits, and only move tasks among them."""


@compiled(inline="always")
def _price(tariff: Floats, load: Floats, resource: int, period: int, amount: float) -> float:
    """What a further load, or a negative one, adds to the penalty."""
    over = load[resource, period] - tariff[LIMIT, resource, period]
    above = max(over + amount, 0.0) - max(over, 0.0)
    return tariff[ABOVE, resource, period] * above + tariff[BELOW, resource, period] * (amount - above)


@compiled(inline="always")
def _book(tariff: Floats, load: Floats, use: Floats, task: int, start: int, stop: int, sign: int) -> float:
    """Add a doing's load, or with a sign of -1 remove it, and return the change in the penalty.

    With a sign of 0, only return what adding it would cost.
    """
    change = 0.0
    for resource in range(COST_ROW, len(load)):
        amount = use[task, resource]
        if amount:
            for period in range(start, start + 1 if resource == COST_ROW else stop):
                change += _price(tariff, load, resource, period, (sign or 1) * amount)
                load[resource, period] += sign * amount
    return change


@compiled(inline="always")
def _book_visit(tariff: Floats, load: Floats, use: Floats, discount: Floats, period: int, sign: int) -> float:
    """Likewise for a period on a visit, with its own cost."""
    change = sign * discount[period] * use[COST_ROW, period]
    for resource in range(COST_ROW + 1):
        change += _price(tariff, load, resource, period, sign * use[resource, period])
        load[resource, period] += sign * use[resource, period]
    return change


@compiled()
def _replan(
    arcs: Floats,
    discount: Floats,
    spans: Indices,
    task_use: Floats,
    visit_use: Floats,
    tariff: Floats,
    done: Mask,
    load: Floats,
    order: Indices,
    before: Mask,
    visits: Mask,
    scratch: Floats,
    links: Indices,
) -> float:
    """Move the tasks of ``order`` from the visits ``before`` into ``visits``. Return the change in cost.

    Visits that stay empty are dropped. It is infinite if a task has no path, and the arrays are then spoilt.
    """
    horizon = len(visits)
    change = 0.0
    old = new = 0
    for period in range(horizon):
        if before[period]:
            links[0, old] = period
            old += 1
        if visits[period]:
            links[1, new] = period
            new += 1
        if before[period] != visits[period]:
            change += _book_visit(tariff, load, visit_use, discount, period, 1 if visits[period] else -1)
        visits[period] = False

    for task in order:
        duration = spans[task, 0]
        last = -1
        for place in range(old):
            start = links[0, place]
            if done[task, start]:
                done[task, start] = False
                change -= (
                    arcs[task, FIRST, start]
                    if last < 0
                    else discount[last] * arcs[task, BETWEEN, start - last]
                )
                change += _book(tariff, load, task_use, task, start, min(start + duration, horizon), -1)
                last = start
        change -= arcs[task, FIRST, horizon] if last < 0 else arcs[task, LAST, last]

        least = arcs[task, FIRST, horizon]
        last = -1
        for place in range(new):
            start = links[1, place]
            stop = min(start + duration, horizon)
            end = place + stop - start - 1
            best = np.inf
            if end < new and links[1, end] == stop - 1:  # The visit lasts as long as the task.
                best = arcs[task, FIRST, start]
                links[2, place] = -1
                for earlier in range(place - 1, -1, -1):
                    gap = start - links[1, earlier]
                    if gap > spans[task, 1]:
                        break
                    cost = scratch[earlier] + discount[start - gap] * arcs[task, BETWEEN, gap]
                    if cost < best:
                        best = cost
                        links[2, place] = earlier
                best += _book(tariff, load, task_use, task, start, stop, 0)
            scratch[place] = best
            if best + arcs[task, LAST, start] < least:
                least = best + arcs[task, LAST, start]
                last = place
        if least == np.inf:
            return np.inf
        change += least
        while last >= 0:
            start = links[1, last]
            stop = min(start + duration, horizon)
            done[task, start] = True
            _book(tariff, load, task_use, task, start, stop, 1)
            for period in range(start, stop):
                visits[period] = True
            last = links[2, last]

    for place in range(new):
        if not visits[links[1, place]]:
            change += _book_visit(tariff, load, visit_use, discount, links[1, place], -1)
    return change


@compiled()
def _vary(before: Mask, visits: Mask, duration: int) -> None:
    """Set ``visits`` to a neighbour of those ``before``."""
    horizon = len(before)
    for period in range(horizon):
        visits[period] = before[period]
    kind = np.random.random()
    first = np.random.randint(horizon)
    if DROP <= kind < ADD:
        for period in range(first, min(first + duration, horizon)):
            visits[period] = True
        return
    for _ in range(4 * horizon):  # Each period on a visit is equally likely, if there is any.
        if before[first]:
            break
        first = np.random.randint(horizon)
    if kind < DROP:
        visits[first] = False
    elif kind < SHIFT_SEVERAL:
        last = first
        if kind >= SHIFT_ONE:
            last = min(first + np.random.geometric(0.05), horizon - 1)
        while first and before[first - 1] and duration > 1:
            first -= 1
        while last < horizon - 1 and before[last + 1] and duration > 1:
            last += 1
        shift = np.random.geometric(0.6) * (2 * np.random.randint(2) - 1)
        for period in range(first, last + 1):
            visits[period] = False
        for period in range(max(first, -shift), min(last + 1, horizon - shift)):
            visits[period + shift] |= before[period]


@compiled()
def _copy(source: np.ndarray, target: np.ndarray, first: int, stop: int) -> None:
    for row in range(first, stop):
        for period in range(source.shape[1]):
            target[np.uintp(row), np.uintp(period)] = source[np.uintp(row), np.uintp(period)]


@compiled(f"f8({FLEET}, b1[:, ::1], i8, f8, i8)")
def anneal(
    arcs: Floats,
    discount: Floats,
    spans: Indices,
    firsts: Indices,
    task_use: Floats,
    visit_use: Floats,
    tariff: Floats,
    done: Mask,
    load: Floats,
    visits: Mask,
    moves: int,
    temperature: float,
    seed: int,
) -> float:
    """Try so many moves by Metropolis' rule, and return the change in cost with the penalty."""
    np.random.seed(seed)
    horizon = done.shape[1]
    trial_done = done.copy()
    trial_load = load.copy()
    trial = np.empty(horizon, np.bool_)
    scratch = np.empty(horizon)
    links = np.empty((3, horizon), np.intp)
    orders = np.arange(len(done))
    total = 0.0
    for _ in range(moves):
        system = np.random.randint(len(visits))
        first = firsts[system]
        stop = firsts[system + 1]
        order = orders[first:stop]
        other = np.random.randint(len(order))
        order[0], order[other] = order[other], order[0]
        _vary(visits[system], trial, spans[order[0], 0])
        change = _replan(
            arcs,
            discount,
            spans,
            task_use,
            visit_use,
            tariff,
            trial_done,
            trial_load,
            order,
            visits[system],
            trial,
            scratch,
            links,
        )
        if change <= temperature * np.random.exponential():
            total += change
            _copy(trial_done, done, first, stop)
            _copy(trial_load, load, 0, len(load))
            for period in range(horizon):
                visits[system, period] = trial[period]
        else:
            _copy(done, trial_done, first, stop)
            _copy(load, trial_load, 0, len(load))
    return total


@compiled(f"void({FLEET}, b1[:, ::1], b1[:, ::1])")
def level(
    arcs: Floats,
    discount: Floats,
    spans: Indices,
    firsts: Indices,
    task_use: Floats,
    visit_use: Floats,
    tariff: Floats,
    done: Mask,
    load: Floats,
    visits: Mask,
    offered: Mask,
) -> None:
    """Move each task in turn to its cheapest path among its system's visits and the ``offered`` periods."""
    scratch = np.empty(done.shape[1])
    links = np.empty((3, done.shape[1]), np.intp)
    for system in range(len(visits)):
        order = np.arange(firsts[system], firsts[system + 1])
        for period in range(len(scratch)):
            offered[system, period] |= visits[system, period]
        _replan(
            arcs,
            discount,
            spans,
            task_use,
            visit_use,
            tariff,
            done,
            load,
            order,
            visits[system],
            offered[system],
            scratch,
            links,
        )


@compiled("void(i8[:, :], i8)")
def mutate(flags: Indices, seed: int) -> None:
    """Make one move on the visits of one system."""
    np.random.seed(seed)
    row = flags[np.random.randint(len(flags))]
    visits = np.empty(len(row), np.bool_)
    _vary(row > 0, visits, 1)
    for period, is_visit in enumerate(visits):
        row[period] = is_visit
