"""The epsilon-constraint method: a frontier from solves under one limit at several levels."""

import heapq
import math
from collections.abc import Callable
from typing import NamedTuple

from fleetmend.core.run import Run


class _Range(NamedTuple):
    """The levels above ``low`` and up to ``high``, in which an efficient decision may still lie."""

    order: float
    """Minus the width, so that the widest range is searched first."""
    low: float
    high: float
    next_known: float
    """The level of the next known decision above the range. It is infinite if there is none."""
    halve: bool
    """Whether to try the middle. After a try that found nothing new, the lowest level closes the range."""


def trace_levels(
    reach: Callable[[float], float | None],
    low: float,
    high: float,
    step: float,
    solves: int,
    run: Run,
    high_first: bool = False,
) -> bool:
    """Try the levels above ``low`` up to ``high``, and say whether no range is left unexplored.

    A higher level is harder to meet. ``reach(level)`` finds and keeps the best decision that meets a level,
    and returns that decision's own level, or None if it finds none. Levels closer than ``step`` count as
    one. With ``high_first`` the first try is at ``high``, which some decision is known to meet.
    """
    ranges = [_Range(low - high, low, high, math.inf, True)] if high > low else []
    first_try = high if high_first else None
    for _ in range(solves):
        if not ranges or run.expired():
            break
        _, low, high, next_known, halve = heapq.heappop(ranges)
        steps = max(1, (high - low) / step // 2) if halve else 1
        level = min(high, low + step * steps) if first_try is None else first_try
        first_try = None
        reached = reach(level)
        if reached is None:
            left = [(low, level - step, math.inf, False)]
        else:
            left = [(low, level - step, reached, reached < next_known), (reached, high, next_known, True)]
        for start, end, known, is_new in left:
            if end - start >= step / 2:
                heapq.heappush(ranges, _Range(start - end, start, end, known, is_new))
    return not ranges
