"""Dynamic programming over the bases, for losses that need not be convex in a base's stock. It is compiled.

``losses`` holds each base's loss with 0, 1, 2, ... spares, at one depot stock.
"""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.compiled import compiled


@compiled()
def _merge_bases(losses: Floats, least: Floats) -> None:
    """Set row b of ``least`` to the least loss of the first b bases, by the most spares that they hold."""
    bases, width = losses.shape
    least[0] = 0
    reach = 0
    for base in range(bases):
        least[base + 1] = np.inf
        most = width - 1
        while most and losses[base, most - 1] == losses[base, width - 1]:
            most -= 1
        reach = min(reach + most, least.shape[1] - 1)
        for held in range(min(most, reach) + 1):
            loss = losses[base, held]
            if held and loss == losses[base, held - 1]:
                continue
            for others in range(np.uintp(reach + 1 - held)):
                total = others + np.uintp(held)
                least[base + 1, total] = min(least[base + 1, total], least[base, others] + loss)
        least[base + 1, reach:] = least[base + 1, reach]


@compiled("f8[:, ::1](f8[:, :, ::1])")
def least_losses(losses: Floats) -> Floats:
    """For each part, the least loss with 0, 1, 2, ... spares among its bases."""
    parts, bases, width = losses.shape
    found = np.empty((parts, bases * (width - 1) + 1))
    least = np.empty((bases + 1, found.shape[1]))
    for part in range(parts):
        _merge_bases(losses[part], least)
        for total in range(found.shape[1]):
            found[part, total] = least[bases, total]
    return found


@compiled("i8[:, ::1](f8[:, :, ::1], i8[:])")
def best_shares(losses: Floats, spares: Indices) -> Indices:
    """For each part, how its spares are shared among the bases for that least loss."""
    parts, bases, width = losses.shape
    stock = np.zeros((parts, bases), np.int64)
    for part in range(parts):
        left = spares[part]
        least = np.empty((bases + 1, left + 1))
        _merge_bases(losses[part], least)
        for base in range(bases - 1, 0, -1):
            best = np.inf
            for held in range(min(width - 1, left) + 1):
                if least[base, left - held] + losses[part, base, held] < best:
                    best = least[base, left - held] + losses[part, base, held]
                    stock[part, base] = held
            left -= stock[part, base]
        stock[part, 0] = left
    return stock


@compiled("void(f8[:, ::1], i8[:], i8, i8, f8, f8[::1], i8[:, ::1])")
def improve_by_additions(
    losses: Floats, today: Indices, depot: int, spares: int, limit: float, best: Floats, stocks: Indices
) -> None:
    """Lower ``best``: the least loss up to the limit, by the units that sites get on top of today's.

    The stock has ``depot`` spares there, and at most ``spares`` in all. ``stocks`` holds that of each best.
    """
    bases, width = losses.shape
    at_depot = max(depot - today[0], 0)
    if at_depot >= len(best) or losses[:, min(width - 1, spares - depot)].sum() > limit:
        return
    # The least loss of the first bases, and the last one's stock, by their spares and their additions.
    least = np.full((spares - depot + 1, len(best)), np.inf)
    chosen = np.empty((bases, *least.shape), np.int32)
    least[0, at_depot] = 0
    for base in range(bases):
        merged = np.full(least.shape, np.inf)
        for total in range(len(least)):
            lowest = np.inf
            for added in range(len(best)):
                before = least[total, added]
                if not before < lowest:  # Fewer additions do as well.
                    continue
                lowest = before
                most = min(width - 1, len(least) - 1 - total, today[base + 1] + len(best) - 1 - added)
                for held in range(most, -1, -1):
                    loss = before + losses[base, held]
                    if loss > limit:
                        break
                    now = added + max(held - today[base + 1], 0)
                    if loss < merged[total + held, now]:
                        merged[total + held, now] = loss
                        chosen[base, total + held, now] = held
        least = merged
    for added in range(len(best)):
        total = int(least[:, added].argmin())
        if least[total, added] < best[added]:
            best[added] = least[total, added]
            stocks[added, 0] = depot
            left = added
            for base in range(bases - 1, -1, -1):
                held = chosen[base, total, left]
                stocks[added, base + 1] = held
                total -= held
                left -= max(held - today[base + 1], 0)
