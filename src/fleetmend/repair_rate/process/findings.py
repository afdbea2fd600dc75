"""The paper's two shortcuts, as findings: modes that no state needs, and whether a policy is monotone."""

import numpy as np

from fleetmend.repair_rate.instance import Mode, RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy


def eliminated_modes(instance: RepairRate) -> list[str] | None:
    """The modes above the lower convex hull of (rate, cost), or None where that rule does not hold.

    With Poisson failures, switching between a mode's neighbours on the hull gives its rate for less. That
    cannot be done with a mode that is held for a whole gap, or with a neighbour whose time is rationed.
    """
    if instance.arrivals or any(mode.max_share not in (None, 1) for mode in instance.modes):
        return None
    hull: list[Mode] = []
    above = set()
    for mode in sorted(instance.modes, key=lambda mode: (mode.rate, mode.cost)):
        if hull and hull[-1].rate == mode.rate:
            above |= {(mode.rate, mode.cost)} - {(hull[-1].rate, hull[-1].cost)}
            continue
        while len(hull) > 1 and _is_above(hull[-2], hull[-1], mode):
            dropped = hull.pop()
            above.add((dropped.rate, dropped.cost))
        hull.append(mode)
    return [mode.mode for mode in instance.modes if (mode.rate, mode.cost) in above]


def _is_above(slower: Mode, mode: Mode, faster: Mode) -> bool:
    along = (mode.rate - slower.rate) / (faster.rate - slower.rate)
    return mode.cost > (slower.cost * (1 - along) + faster.cost * along) * (1 + 1e-12)


def is_monotone(instance: RepairRate, policy: Policy) -> bool:
    """Whether repair never slows as more units fail."""
    process = process_of(instance)
    rates = policy.pick(np.broadcast_to(process.rates[:, None], process.shape))[1:]
    return bool((rates[1:] >= rates[:-1] * (1 - 1e-12)).all())
