"""One system's cheapest plan at given prices, in compiled code.

Each task is a shortest path through the periods, and the paths share the system's visits. `share_visits`
splits each visit's cost among the tasks, which gives a Lagrangian bound. `search` then decides the visits
period by period, and prunes by that bound and by dominance.

Every function takes the arrays of one system: ``arcs`` as `costs.arcs_of` lays them out, and ``spans`` with
each task's duration and its most periods between doings. ``prices`` are for starting a task in a period.
"""

import numpy as np
from numpy import uintp

from fleetmend.schedule.costs import BETWEEN, FIRST, LAST
from fleetmend.toolkit import Floats, Indices, Mask, compiled

VECTORISED = {"nnan", "nsz", "reassoc"}
"""What the compiler must assume to take a minimum of several numbers at once. Infinity keeps its meaning."""
SYSTEM = "f8[:, :, ::1], f8[::1], i8[:, ::1], f8[:, ::1]"
AVERAGING = 0.1
"""The weight of the latest paths in the volume algorithm's direction."""
LONGER_STEP = 1.1
SHORTER_STEP = 0.93
MOST_STEPS = 300_000_000
"""The most arcs that one call of `share_visits` should look at, so that a time limit is kept."""
MOST_RIVALS = 300
"""A label is compared with at most this many better ones."""


@compiled(fastmath=VECTORISED)
def _backward(arcs: Floats, discount: Floats, span: Indices, prices: Floats, onward: Floats) -> float:
    """Set ``onward`` to the cost from each doing to the end, with its price. Return the cheapest path's."""
    horizon = len(prices)
    onward[horizon] = 0
    least = arcs[FIRST, horizon]
    for start in range(horizon - 1, -1, -1):
        best = arcs[LAST, start]
        factor = discount[start]
        for gap in range(uintp(span[0]), uintp(min(span[1], horizon - 1 - start) + 1)):
            best = min(best, factor * arcs[BETWEEN, gap] + onward[uintp(start) + gap])
        onward[start] = best + prices[start]
        least = min(least, arcs[FIRST, start] + onward[start])
    return least


@compiled(fastmath=VECTORISED)
def _trace(arcs: Floats, discount: Floats, span: Indices, onward: Floats, done: Mask) -> None:
    """Flag the doings of the cheapest path. Among equals, it takes the later."""
    horizon = len(done)
    done[:] = False
    start = horizon
    best = arcs[FIRST, horizon]
    for period in range(horizon - 1, -1, -1):
        if arcs[FIRST, period] + onward[period] < best:
            best = arcs[FIRST, period] + onward[period]
            start = period
    while start < horizon:
        done[start] = True
        following = horizon
        best = arcs[LAST, start]
        for gap in range(min(span[1], horizon - 1 - start), span[0] - 1, -1):
            cost = discount[start] * arcs[BETWEEN, gap] + onward[start + gap]
            if cost < best:
                best = cost
                following = start + gap
        start = following


@compiled(fastmath=VECTORISED)
def _extend(arcs: Floats, discount: Floats, span: Indices, start: int, cost: float, arrival: Floats) -> None:
    """Lower the cost of arriving at each later doing, or at the end, by way of a doing that costs so much."""
    horizon = len(discount) - 1
    factor = discount[start]
    for gap in range(uintp(span[0]), uintp(min(span[1], horizon - 1 - start) + 1)):
        later = uintp(start) + gap
        arrival[later] = min(arrival[later], cost + factor * arcs[BETWEEN, gap])
    arrival[horizon] = min(arrival[horizon], cost + arcs[LAST, start])


@compiled()
def _with_shares(prices: Floats, shares: Floats, spans: Indices, total: Floats) -> None:
    """Set ``total`` to the prices, with each task's shares of the visits that it would be under way in."""
    horizon = prices.shape[1]
    for task in range(len(prices)):
        for start in range(horizon):
            total[task, start] = prices[task, start] + shares[task, start]
        for later in range(1, spans[task, 0]):
            for start in range(horizon - later):
                total[task, start] += shares[task, start + later]


@compiled()
def _project(shares: Floats, visit_costs: Floats) -> None:
    """Move each period's shares to the nearest that add up to its cost, by Michelot's algorithm."""
    tasks = len(shares)
    for period, cost in enumerate(visit_costs):
        level = -np.inf
        count = tasks + 1
        while cost > 0:
            total = 0.0
            above = 0
            for task in range(tasks):
                if shares[task, period] > level:
                    total += shares[task, period]
                    above += 1
            if above >= count or not above:
                break
            count = above
            level = (total - cost) / count
        for task in range(tasks):
            shares[task, period] = max(shares[task, period] - level, 0.0) if cost > 0 else 0.0


@compiled(f"f8({SYSTEM}, b1[:, ::1])")
def cheapest_paths(arcs: Floats, discount: Floats, spans: Indices, prices: Floats, done: Mask) -> float:
    """Flag each task's cheapest path alone, and return the sum of their costs."""
    onward = np.empty(len(discount))
    total = 0.0
    for task in range(len(arcs)):
        total += _backward(arcs[task], discount, spans[task], prices[task], onward)
        _trace(arcs[task], discount, spans[task], onward, done[task])
    return total


@compiled(f"f8({SYSTEM}, f8[::1], f8[:, ::1], f8[:, ::1], i8, f8)")
def share_visits(
    arcs: Floats,
    discount: Floats,
    spans: Indices,
    prices: Floats,
    visit_costs: Floats,
    shares: Floats,
    mean: Floats,
    rounds: int,
    step: float,
) -> float:
    """Improve the tasks' ``shares`` of each visit's cost, and return the bound that they give.

    This is the volume algorithm of Barahona and Anbil, "The volume algorithm: producing primal solutions with
    a subgradient method". ``mean`` is its average of the periods in which each task is under way.
    """
    tasks, horizon = prices.shape
    trial = shares.copy()
    total = np.empty_like(prices)
    done = np.empty((tasks, horizon), np.bool_)
    bound = -np.inf
    for _ in range(rounds):
        _project(trial, visit_costs)
        _with_shares(prices, trial, spans, total)
        cost = cheapest_paths(arcs, discount, spans, total, done)
        is_better = cost > bound
        step *= LONGER_STEP if is_better else SHORTER_STEP
        bound = max(bound, cost)
        for task in range(tasks):
            left = 0
            for period in range(horizon):
                left = spans[task, 0] if done[task, period] else left - 1
                mean[task, period] += AVERAGING * ((left > 0) - mean[task, period])
                if is_better:
                    shares[task, period] = trial[task, period]
                trial[task, period] = shares[task, period] + step * visit_costs[period] * mean[task, period]
    return bound


@compiled(f"UniTuple(f8[:, ::1], 3)({SYSTEM}, f8[:, ::1])")
def both_ways(
    arcs: Floats, discount: Floats, spans: Indices, prices: Floats, shares: Floats
) -> tuple[Floats, Floats, Floats]:
    """The prices with the shares, the least cost of arriving at each doing, and that from it to the end."""
    tasks, horizon = prices.shape
    total = np.empty_like(prices)
    _with_shares(prices, shares, spans, total)
    arrival = np.empty((tasks, horizon + 1))
    onward = np.empty_like(arrival)
    for task in range(tasks):
        _backward(arcs[task], discount, spans[task], total[task], onward[task])
        for period in range(horizon + 1):
            arrival[task, period] = arcs[task, FIRST, period]
        for start in range(horizon):
            _extend(
                arcs[task],
                discount,
                spans[task],
                start,
                arrival[task, start] + total[task, start],
                arrival[task],
            )
    return total, arrival, onward


@compiled()
def _furthest(
    arcs: Floats,
    discount: Floats,
    span: Indices,
    departure: Floats,
    onward: Floats,
    cutoff: float,
    stop: Indices,
) -> None:
    """Set ``stop`` past the furthest next doing that a path below the cutoff has, after each period."""
    horizon = len(departure)
    furthest = horizon
    while furthest and not arcs[FIRST, furthest] + onward[furthest] < cutoff:
        furthest -= 1
    for start in range(horizon):
        if departure[start] + arcs[LAST, start] < cutoff:
            furthest = horizon
        for later in range(min(start + span[1], horizon - 1), max(furthest, start + span[0] - 1), -1):
            if departure[start] + discount[start] * arcs[BETWEEN, later - start] + onward[later] < cutoff:
                furthest = later
                break
        stop[start] = max(furthest, start + 1) + 1


@compiled(fastmath=VECTORISED)
def _least_sum(first: Floats, second: Floats, label: int, task: int, start: int, stop: int) -> float:
    least = np.inf
    for period in range(uintp(start), uintp(stop)):
        least = min(least, first[uintp(label), uintp(task), period] + second[uintp(task), period])
    return least


@compiled()
def _is_dominated(
    labels: Floats, paid: Floats, label: int, margin: float, likely: Indices, live: Indices, ends: Indices
) -> bool:
    """Whether an earlier label is cheaper by the margin, wherever each task is next done.

    ``likely`` holds each task's most likely next doing, which settles most comparisons. ``live`` holds all
    that can still matter, and ``ends`` where each task's end in it.
    """
    for rival in range(min(label, MOST_RIVALS)):
        excess = margin + paid[rival] - paid[label]
        for task, period in enumerate(likely):
            excess += labels[rival, task, period] - labels[label, task, period]
        entry = 0
        for task, period in enumerate(likely):
            if excess > 0:
                break
            usual = labels[rival, task, period] - labels[label, task, period]
            worst = usual
            while entry < ends[task]:
                worst = max(worst, labels[rival, task, live[entry]] - labels[label, task, live[entry]])
                entry += 1
            excess += worst - usual
        if excess <= 0:
            return True
    return False


@compiled(f"Tuple((f8, f8, b1[:, ::1]))({SYSTEM}, f8[::1], f8[:, ::1], f8, f8, i8, b1[::1])", nogil=True)
def search(
    arcs: Floats,
    discount: Floats,
    spans: Indices,
    prices: Floats,
    visit_costs: Floats,
    shares: Floats,
    cutoff: float,
    margin: float,
    width: int,
    halt: Mask,
) -> tuple[float, float, Mask]:
    """The cost of the cheapest plan that is found below the cutoff, a bound, and a row with its visits.

    A *label* stands for the visits so far. It holds what they cost, and each task's least cost of arriving at
    each later doing by way of them. At most ``width`` labels are kept in a period, those of the least bounds.

    With a ``margin`` above 0, there is a row for every plan that is less than that from the cheapest.
    That holds if none was dropped for the width, and the bound is then the cutoff. Another thread can end the
    search by setting the one flag in ``halt``.
    """
    tasks, horizon = prices.shape
    total, arrival, onward = both_ways(arcs, discount, spans, prices, shares)
    slack = cutoff - arrival[:, horizon].sum()
    none = np.zeros((0, horizon), np.bool_)
    if not slack > 0:
        return np.inf, cutoff, none
    stops = np.empty((tasks, horizon), np.intp)
    for task in range(tasks):
        departure = arrival[task, :horizon] + total[task]
        _furthest(
            arcs[task],
            discount,
            spans[task],
            departure,
            onward[task],
            arrival[task, horizon] + slack,
            stops[task],
        )

    labels = np.empty((width, tasks, horizon + 1))
    children = np.empty_like(labels)
    paid = np.zeros(width)
    child_paid = np.zeros(width)
    for task in range(tasks):
        for period in range(horizon + 1):
            labels[0, task, period] = arcs[task, FIRST, period]
    count = 1
    # Candidate 2k leaves label k without a visit, and candidate 2k + 1 gives it one.
    origins = np.empty((horizon, width), np.int32)
    bounds = np.empty(2 * width)
    least = np.empty((2 * width, tasks))
    likely = np.empty(tasks, np.intp)
    ends = np.empty(tasks, np.intp)
    live = np.empty(tasks * (horizon + 1), np.intp)
    bound = cutoff
    cost = np.inf
    for period in range(horizon):
        # A task that has begun is under way in this period, whose cost is paid in full from here on.
        for task in range(tasks):
            for start in range(max(period + 1 - spans[task, 0], 0), period + 1):
                onward[task, start] -= shares[task, period]
        for label in range(count):
            bounds[2 * label] = paid[label]
            bounds[2 * label + 1] = paid[label] + visit_costs[period]
            regret = np.inf
            for task in range(tasks):
                later = _least_sum(labels, onward, label, task, period + 1, stops[task, max(period - 1, 0)])
                now = _least_sum(labels, onward, label, task, max(period + 1 - spans[task, 0], 0), period + 1)
                least[2 * label, task] = later
                least[2 * label + 1, task] = min(now, later)
                bounds[2 * label] += later
                bounds[2 * label + 1] += min(now, later)
                regret = min(regret, now - later if now > later else 0.0)
            if not bounds[2 * label + 1] + regret < cutoff:  # No task would use the visit.
                bounds[2 * label + 1] = np.inf

        if halt[0]:
            return np.inf, min(bound, bounds[: 2 * count].min()), none

        kept = 0
        for candidate in np.argsort(bounds[: 2 * count]):
            if not bounds[candidate] < cutoff:
                break
            if kept == width:
                bound = min(bound, bounds[candidate])
                break
            label, is_visit = divmod(candidate, 2)
            child_paid[kept] = paid[label] + is_visit * visit_costs[period]
            entries = 0
            for task in range(tasks):
                first = period + 1 - spans[task, 0]
                known = stops[task, max(period - 1, 0)]
                for later in range(max(first + 1, 0), stops[task, period]):
                    is_open = later < known and (is_visit or later > period)
                    children[kept, task, later] = labels[label, task, later] if is_open else np.inf
                if is_visit and first >= 0 and labels[label, task, first] < np.inf:
                    departure_cost = labels[label, task, first] + prices[task, first]
                    _extend(arcs[task], discount, spans[task], first, departure_cost, children[kept, task])
                most = least[candidate, task] + cutoff - bounds[candidate]
                best = np.inf
                likely[task] = period + 1
                for later in range(max(first + 1, 0), stops[task, period]):
                    whole = children[kept, task, later] + onward[task, later]
                    if whole < most:
                        live[entries] = later
                        entries += 1
                        if whole < best:
                            best = whole
                            likely[task] = later
                ends[task] = entries
                if best == np.inf:
                    entries = -1
                    break
            if entries >= 0 and not _is_dominated(children, child_paid, kept, margin, likely, live, ends):
                origins[period, kept] = candidate
                cost = cost if kept else bounds[candidate]
                kept += 1
        if not kept:
            return np.inf, bound, none
        labels, children = children, labels
        paid, child_paid = child_paid, paid
        count = kept

    visits = np.zeros((count if margin else 1, horizon), np.bool_)
    for last in range(len(visits)):
        label = last
        for period in range(horizon - 1, -1, -1):
            label, is_visit = divmod(origins[period, label], 2)
            visits[last, period] = is_visit == 1
    return cost, bound if margin else min(cost, bound), visits
