"""From readings to their fit, for the verb `fit` and for an instance that names readings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fleetmend.core.result import AnswerData, plain, unsaved
from fleetmend.failures.intensity import GAMMA_WEAR
from fleetmend.failures.logs.log import mislabelled
from fleetmend.failures.wear.doubts import doubts_of_fit
from fleetmend.failures.wear.gamma import MOST_PROFILED, GammaFit
from fleetmend.failures.wear.paths import Readings
from fleetmend.findings import doubts_first

FEW_GAINS = 10
"""A fit of fewer gains is said to be rough."""

W = TypeVar("W", bound="WearFitData")


@dataclass(frozen=True, kw_only=True)
class WearFitData(AnswerData):
    """A gamma process, with the readings that it was fitted to."""

    model: str
    """It is "gamma-wear"."""
    parameters: dict[str, float]
    """The gain of wear in a time t is gamma, with the shape ``wear_shape`` times t, and ``wear_scale``."""
    wear_rate: float
    """The mean gain of wear in a unit of time."""
    intervals: dict[str, Any]
    """``[low, high]`` for each parameter and for ``wear_rate``. An end with no bound is None."""
    confidence: float
    """The level of the intervals, and of the band in the plot."""
    interval_method: str
    """How the intervals were computed."""
    log_likelihood: float
    """The logarithm of the likelihood at the estimates: of densities, or with a ``resolution`` of chances."""
    units: int
    """The units that have a gain."""
    gains: int
    """The gains of wear that were fitted, each between two readings of a part."""
    new: float | None
    """The reading of a new part, if it was given."""
    resolution: float | None
    """The step to which the readings were taken to be rounded, or None if they were taken as exact."""
    time_unit: str | None
    """The unit of the times, if it is known."""
    _readings: Readings = unsaved()
    _stride: int = unsaved(1)

    @cached_property
    def readings(self) -> list[dict[str, Any]]:
        """Rows of ``unit``, ``time``, ``wear`` and ``event``, which give this fit again with its ``new``."""
        return self._readings.rows()


def fit_readings(
    kind: type[W], readings: Readings, confidence: float = 0.9, time_unit: str | None = None
) -> W:
    """The fit, as `WearFitData` or a subclass, or else a `NoFitError`. ``time_unit`` is only a label."""
    fit = GammaFit(readings)
    warnings = [*mislabelled(readings.time_unit, time_unit), *readings.notes.warnings]
    warnings += doubts_of_fit(fit)
    if fit.count < FEW_GAINS:
        warnings.append(f"with fewer than {FEW_GAINS} gains of wear, the fit and its intervals are rough")
    return kind(
        model=GAMMA_WEAR,
        parameters={"wear_shape": fit.shape, "wear_scale": fit.scale},
        wear_rate=fit.rate,
        intervals=plain(fit.intervals(confidence)),
        confidence=confidence,
        interval_method="profile likelihood" if fit.count <= MOST_PROFILED else "observed information",
        log_likelihood=fit.log_likelihood,
        units=len(np.unique(readings.points.units[readings.ends])),
        gains=fit.count,
        new=readings.new,
        resolution=fit.step or None,
        time_unit=time_unit or readings.time_unit,
        warnings=doubts_first(warnings),
        _readings=readings,
        _stride=fit.stride,
    )
