"""West's seven states, one event at a time for many units at once.

A unit runs until an unscheduled removal, a host removal or its hard time. It then waits with its host, or
goes through transit, one kind of shop visit and stock. Nothing here uses the evaluator's integrals.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats
from fleetmend.failures.intensity import Intensity
from fleetmend.failures.kijima import Kijima
from fleetmend.overhaul.keys.records import Downtimes
from fleetmend.overhaul.renewal.cycles import EVENTS, Count
from fleetmend.overhaul.renewal.life import Life

STATES = (*EVENTS, "transit", "stock")
Kinds = NDArray[np.intp]


@dataclass(frozen=True)
class Process:
    life: Life
    hard: float
    soft: float
    downtimes: Downtimes | None
    rng: Generator
    repair: Kijima | None = None

    def next_event(
        self, ages: Floats, restored: Floats | float = 0.0
    ) -> tuple[Floats, Kinds, NDArray[np.bool_]]:
        """The age at each unit's next event, its `Count`, and whether it is a confirmed failure.

        ``restored`` is the age that imperfect repairs have taken off each unit.
        """
        life, removal = self.life, restored + self._next_age(self.life.intensity, ages - restored)
        piece, finding = life.piece_at(removal), self.rng.random(len(ages))
        no_fault = finding < life.no_fault_share[piece]
        kinds = np.where(no_fault, Count.NO_FAULT_FOUND, Count.REPAIR)
        kinds[(finding >= 1 - life.overhaul_share[piece]) | (removal > self.soft)] = Count.FAILURE_OVERHAUL
        host = self._next_age(life.host, ages) if life.host_rate.any() else np.inf
        kinds[host < removal] = Count.HOST_REMOVAL
        first = np.minimum(removal, host)
        kinds[first >= self.hard] = Count.SCHEDULED_OVERHAUL
        failed = (kinds <= Count.FAILURE_OVERHAUL) & ~no_fault
        return np.maximum(ages, np.minimum(first, self.hard)), kinds, failed

    def restored_by(self, age: float, units: int) -> Floats:
        """What imperfect repairs have taken off the age of new units, by this age."""
        restored, ages, running = np.zeros(units), np.zeros(units), np.arange(units)
        while self.repair and age and len(running):
            ages = restored[running] + self._next_age(self.life.intensity, ages - restored[running])
            running, ages = running[ages < age], ages[ages < age]
            restored[running] = ages - self.repair.after_repair(ages, ages - restored[running])
        return restored

    def holding_times(self, kinds: Kinds) -> Floats:
        """The time that each event's unit spends in each of `STATES`, a row for each."""
        held = np.zeros((len(STATES), len(kinds)))
        for row, state in enumerate(STATES):
            if holding := self.downtimes and getattr(self.downtimes, state):
                enters = np.flatnonzero(kinds == row if state in EVENTS else kinds != Count.HOST_REMOVAL)
                spread = self.rng.weibull(holding.shape, len(enters)) if holding.shape else 1
                held[row, enters] = holding.scale * spread
        return held

    def _next_age(self, intensity: Intensity, ages: Floats) -> Floats:
        return intensity.age_at(intensity.mean_count(ages) + self.rng.standard_exponential(len(ages)))


def renews(kinds: Kinds) -> NDArray[np.bool_]:
    return (kinds == Count.FAILURE_OVERHAUL) | (kinds == Count.SCHEDULED_OVERHAUL)
