"""Side constraints, each as a table whose long-run mean has a ceiling."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of

AVAILABILITY = ("min_availability",)


@dataclass(frozen=True, eq=False)
class Limit:
    key: tuple[str, ...]
    """Its place among the shadow prices; empty for a row that a user added to the model."""
    table: Floats
    most: float

    @cached_property
    def tolerance(self) -> float:
        """An excess that the search takes for rounding."""
        return max(1e-9 * abs(self.most), 1e-15 * float(np.abs(self.table).max()), 1e-100)


def limits_of(instance: RepairRate) -> list[Limit]:
    """Availability is a ceiling on the time short, which keeps its precision near 1."""
    process = process_of(instance)
    limits = [
        Limit(("max_share", mode.mode), process.in_use(position), mode.max_share)
        for position, mode in enumerate(instance.modes)
        if mode.max_share is not None
    ]
    if instance.min_availability is not None:
        limits.insert(0, Limit(AVAILABILITY, process.shortage, 1 - instance.min_availability))
    return limits


def exceeds(share: Any, most: float) -> Any:
    """Whether a share of time breaks its ceiling by more than a printed decision's rounding."""
    return share > most * (1 + 1e-7) + 1e-14


def priced(costs: Floats, limits: Sequence[Limit], prices: Iterable[float]) -> Floats:
    """The costs with each limit charged at its price: the Lagrangian."""
    return sum((price * limit.table for limit, price in zip(limits, prices, strict=True) if price), costs)


def by_key(figures: Iterable[tuple[Limit, float]]) -> dict[str, Any]:
    """A figure for each of the instance's limits, nested as ``min_availability`` and ``max_share``."""
    nested: dict[str, Any] = {}
    for limit, figure in figures:
        if limit.key:
            (nested.setdefault(limit.key[0], {}) if limit.key[1:] else nested)[limit.key[-1]] = figure
    return nested
