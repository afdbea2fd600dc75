"""Seeded random instances."""

import numpy as np

from fleetmend.repair_rate.instance import Fleet, Mode, RepairRate

NAMES = ("slow", "normal", "fast", "overtime", "emergency")


def generate(size: int, seed: int) -> RepairRate:
    """A fleet of ``size`` units, a fifth of them spare, whose repair shop can only just keep up.

    Speed costs more and more, so the best policy uses several modes. Up to 12 units get three modes, to
    stay within reach of enumeration, and larger fleets five.
    """
    rng = np.random.default_rng([size, seed])
    required, failure_rate = size - size // 5, float(rng.uniform(0.002, 0.006))
    names = NAMES[:3] if size <= 12 else NAMES
    speeds = np.linspace(0.6, 1.8, len(names)) * rng.uniform(0.95, 1.05, len(names))
    costs = 10 * size * speeds ** rng.uniform(1.8, 2.4)
    modes = [
        Mode(mode=name, rate=speed * required * failure_rate, cost=round(cost, 2))
        for name, speed, cost in zip(names, speeds.tolist(), costs.tolist(), strict=True)
    ]
    downtime_cost = round(float(rng.uniform(40, 80)), 2)
    fleet = Fleet(size=size, required=required, failure_rate=failure_rate, downtime_cost=downtime_cost)
    return RepairRate(time_unit="hour", modes=tuple(modes), fleet=fleet)
