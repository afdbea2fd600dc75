"""An instance's unit, as the renewal-reward model sees it. Each part is derived once."""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.instance import derived
from fleetmend.failures.intensity import Intensity
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.cycles import EVENTS, Count, Cycles
from fleetmend.overhaul.renewal.life import Life


@derived
def life_of(instance: Overhaul) -> Life:
    return life_with(instance, instance.intensity.source.intensity)


def life_with(instance: Overhaul, intensity: Intensity) -> Life:
    """The instance's bands under another intensity, such as a refit."""
    rows = [(b.from_age, b.overhaul_share, b.no_fault_share, b.host_removal_rate) for b in instance.all_bands]
    return Life.of(intensity, rows)


@derived
def cycles_of(instance: Overhaul) -> Cycles:
    return Cycles(life_of(instance))


@derived
def prices_of(instance: Overhaul) -> Floats:
    """The price of each `Count`."""
    prices = np.zeros(len(Count))
    prices[: len(EVENTS)] = [getattr(instance.costs, event) or 0 for event in EVENTS]
    return prices
