"""An instance's unit, as the renewal-reward model sees it. Each part is derived once."""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.instance import derived
from fleetmend.failures.intensity import Intensity, PowerLaw
from fleetmend.failures.kijima import STEPS, Kijima, MeanCount
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.cycles import EVENTS, Count, Cycles
from fleetmend.overhaul.renewal.imperfect_repair import ImperfectCycles
from fleetmend.overhaul.renewal.life import Life
from fleetmend.overhaul.renewal.partial_overhaul import settled

ROUGH_STEPS = 80


@derived
def life_of(instance: Overhaul) -> Life:
    return life_with(instance, instance.intensity.source.intensity)


def life_with(instance: Overhaul, intensity: Intensity) -> Life:
    """The instance's bands under another intensity, such as a refit."""
    rows = [(b.from_age, b.overhaul_share, b.no_fault_share, b.host_removal_rate) for b in instance.all_bands]
    return Life.of(settled(intensity, instance.age_removed), rows, instance.discount_rate)


@derived
def cycles_of(instance: Overhaul) -> Cycles:
    """The cycles that are priced. Mean times and rates of events come from their ``undiscounted``."""
    return cycles_with(life_of(instance), instance.repair)


def cycles_with(life: Life, repair: Kijima | None, rough: bool = False) -> Cycles:
    """``rough`` trades digits of a numerical mean count for time."""
    if repair is None or repair.q == 1:
        return Cycles(life)
    assert isinstance(life.intensity, PowerLaw)
    # At a constant rate, age does not matter. But block replacement keeps its dates whatever fails.
    if life.intensity.beta == 1 and not life.overhaul_share.any():
        return Cycles(life)
    return ImperfectCycles(life, MeanCount(life.intensity, repair, ROUGH_STEPS if rough else STEPS))


def is_numerical(instance: Overhaul) -> bool:
    """Whether costs rest on a mean count whose error is only estimated, so that nothing can be proved."""
    return isinstance(cycles_of(instance), ImperfectCycles)


@derived
def prices_of(instance: Overhaul) -> Floats:
    """The price of each `Count`."""
    prices = np.zeros(len(Count))
    prices[: len(EVENTS)] = [getattr(instance.costs, event) or 0 for event in EVENTS]
    return prices
