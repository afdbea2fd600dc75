"""A repairable unit: how often it is removed as it ages, and what each event costs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack

import numpy as np
from pydantic import Field, model_validator

from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.result import MaybeNone
from fleetmend.core.validation import PlacedError, require_size
from fleetmend.errors import InputError
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.fields import Count, Label, NonNegative, Number, RecordLike, Table, TableLike
from fleetmend.files.units import unit_ratio
from fleetmend.overhaul.contradictions import outcome_warnings
from fleetmend.overhaul.intensity import MOST_PIECES, IntensityKeys, check_rising
from fleetmend.overhaul.records import (
    PRICED_BY,
    Ages,
    Band,
    Costs,
    Downtimes,
    Fleet,
    Span,
    bands_in_log,
    bands_without_repairs,
)

if TYPE_CHECKING:
    from fleetmend.failures.result import FitData

Policy = Literal["run-to-failure", "hard-time", "soft-time", "combined", "block"]
COSTS_NEEDED: dict[Policy, tuple[str, ...]] = {
    "run-to-failure": (),
    "hard-time": ("scheduled_overhaul",),
    "soft-time": ("failure_overhaul",),
    "combined": ("scheduled_overhaul", "failure_overhaul"),
    "block": ("scheduled_overhaul", "failure_overhaul"),
}
"""The costs that each policy needs, simplest policy first."""
MOST_INTERVALS = 500
MOST_RESAMPLES = 100_000
LEAST_AGE_REMOVED = 1e-6
"""The settled age is the interval over this share, and a cycle's removals are a difference at that age."""
LEAST_DISCOUNT_RATE = 1e-100
MOST_DISCOUNT_RATE = 1e30
"""Within this range, a present value stays within the range of a float."""

Intervals = Annotated[tuple[Span, ...], Field(min_length=1, max_length=MOST_INTERVALS)]
Resamples = Annotated[Count, Field(le=MOST_RESAMPLES)]
_CURRENT_LABELS = {
    "hard_time": Label("Present hard time", "time"),
    "soft_time": Label("Present soft time", "time"),
}


class OverhaulDecision(TypedDict):
    """An age of None is never."""

    hard_time: float | MaybeNone
    soft_time: float | MaybeNone


class Overhaul(Instance[OverhaulDecision]):
    """When to overhaul a unit that repairs do not make new, or that cannot be repaired."""

    problem: Literal["overhaul"] = "overhaul"
    intensity: Annotated[IntensityKeys, Label("Removal rate")]
    """The rate of unscheduled removals by age since overhaul. In Python, also what `fit` returns."""
    costs: Costs
    """The all-in cost of each event."""
    bands: Annotated[Table[Band] | None, Label("Outcomes of removals, by age")] = None
    """By age: the shares of removals that end in overhaul or find no fault, and the rate of host removals."""
    bands_from_log: Annotated[bool | None, Label("Outcomes estimated from the log")] = None
    """Estimate ``bands`` from the intensity's log. By default, if ``costs`` has a ``failure_overhaul``."""
    policy: Annotated[Policy | None, Label("Kind of policy")] = None
    """The kind of policy to choose. Without it: the best of all that the costs allow, but for "block"."""
    age_removed: Annotated[
        Number, Field(ge=LEAST_AGE_REMOVED, le=1), Label("Age removed by an overhaul", "share")
    ] = 1.0
    """The share of a unit's age that a scheduled overhaul removes."""
    discount_rate: Annotated[NonNegative, Field(le=MOST_DISCOUNT_RATE), Label("Discount rate", "rate")] = 0.0
    """Continuous, per unit of time. The objective is this rate times a new unit's present cost."""
    intervals: Annotated[Intervals | None, Label("Allowed intervals", "time")] = None
    """The only ages allowed as a hard or soft time, besides "never": those of existing checks, say."""
    min_mtbur: Annotated[Span | None, Label("Least mean time between unscheduled removals", "time")] = None
    """The least mean operating time between unscheduled removals."""
    current: Annotated[Ages | None, Label("Present policy", keys=_CURRENT_LABELS)] = None
    """The policy in force, against which savings are measured. Without it: running to failure."""
    yearly_usage: Annotated[Span | None, Label("Usage of a unit in a year", "time")] = None
    """The operating time of a unit in a year, for the saving in money. By default, that of the log."""
    resamples: Annotated[Resamples | None, Label("Bootstrap resamples")] = None
    """For a fitted intensity: the size of the bootstrap, or 0 for none."""
    downtimes: Annotated[Downtimes | None, Label("Time out of service")] = None
    """The time off wing in each state, for availability and simulation."""
    fleet: Fleet | None = None
    """The present ages of the units, from which `simulate` projects each period's work."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            intensity: RecordLike[IntensityKeys] | FitData,
            costs: RecordLike[Costs],
            bands: TableLike[Band] | None = None,
            bands_from_log: bool | None = None,
            policy: Policy | None = None,
            age_removed: float = 1.0,
            discount_rate: float = 0.0,
            intervals: Sequence[float] | None = None,
            min_mtbur: float | None = None,
            current: RecordLike[Ages] | None = None,
            yearly_usage: float | None = None,
            resamples: int | None = None,
            downtimes: RecordLike[Downtimes] | None = None,
            fleet: RecordLike[Fleet] | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @property
    def policies(self) -> list[Policy]:
        """The policies that the costs allow, simplest first."""
        if self.policy == "block":
            return ["run-to-failure", "block"]
        priced = set(self.costs.model_dump(exclude_none=True))
        # Where every removal ends in overhaul anyway, a soft time changes nothing.
        always_overhauls = self.costs.repair is None and not any(
            band.no_fault_share for band in self.all_bands
        )
        if always_overhauls and self.policy not in ("soft-time", "combined"):
            priced.remove("failure_overhaul")
        excluded = {"block"}
        # The bound for two ages needs the cost and the rate of removals to be averages over the same time.
        if self.discount_rate and self.min_mtbur and not self.intervals:
            excluded.add("combined")
        return [
            kind for kind, costs in COSTS_NEEDED.items() if priced.issuperset(costs) and kind not in excluded
        ]

    @property
    def searched(self) -> Policy:
        """The most general policy that an answer may be."""
        return self.policy or self.policies[-1]

    @property
    def usage_in_year(self) -> float | None:
        """A unit's operating time in a year: as given, or as in the log, or else the calendar's."""
        log = self.intensity.source.log
        return self.yearly_usage or (log and log.yearly_usage) or unit_ratio("year", self.time_unit or "")

    @property
    def replaces(self) -> bool:
        """Whether every failure ends in a new unit."""
        return self.costs.repair is None or self.policy == "block"

    @property
    def repair(self) -> Kijima | None:
        """How a failure lowers the age while the hard time runs on, or None if it does not."""
        return Kijima("kijima-1", 0.0) if self.policy == "block" else self.intensity.source.imperfect

    @cached_property
    def all_bands(self) -> Sequence[Band]:
        """The bands in use, whether given, estimated, or implied by age replacement."""
        bands = self.bands or self.estimated_bands
        return bands_without_repairs(bands) if self.replaces else bands

    @cached_property
    def estimated_bands(self) -> tuple[Band, ...]:
        """The bands that come from the log, if any do."""
        log = self.intensity.source.log
        if self.bands or log is None or self.bands_from_log is False or self.policy == "block":
            return ()
        if self.bands_from_log is None:
            return () if self.costs.failure_overhaul is None else bands_in_log(self.intensity, self.costs)
        try:
            return tuple(Band(**row) for row in log.bands(self.intensity.from_ages))
        except InputError as error:
            raise PlacedError(str(error), "bands_from_log") from None

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        if self.estimated_bands and self.intensity.log is None:  # A fit is written without its log.
            keys.pop("bands_from_log", None)
            keys["bands"] = [band.model_dump() for band in self.all_bands]
        return keys

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_bands()
        self._check_block()
        self._check_virtual_age()
        self._check_costs()
        self._check_discounting()
        if self.resamples and not self.intensity.source.failures:
            raise PlacedError("needs an intensity that is fitted to a log", "resamples")
        if self.current:
            self.current.check(self.costs, "current")
        current_origin().warnings += dict.fromkeys(self._log_warnings())
        return self

    def _check_bands(self) -> None:
        if self.bands:
            if len(self.bands) > MOST_PIECES:
                raise PlacedError(
                    f"should have at most {MOST_PIECES:,} rows, not {len(self.bands):,}", "bands"
                )
            check_rising(tuple(band.from_age for band in self.bands), "bands", "from_age")
        if self.bands_from_log:
            if self.bands:
                raise PlacedError("give either this or bands", "bands_from_log")
            if self.intensity.source.log is None:
                raise PlacedError("needs an intensity that is fitted to a log", "bands_from_log")
            if self.intensity.source.confirmed_only:
                cause = "gives shares of all removals, so the intensity cannot be confirmed_only"
                raise PlacedError(cause, "bands_from_log")

    def _check_block(self) -> None:
        if self.policy != "block":
            return
        source = self.intensity.source
        if source.repair or not isinstance(source.intensity, PowerLaw):
            model = (source.repair or source.intensity).model
            raise PlacedError(f"block needs a Weibull life (power-law), not the {model} model", "policy")
        _refuse_any(
            {
                "age_removed": self.age_removed < 1,
                "bands": self.bands,
                "bands_from_log": self.bands_from_log,
                "costs.no_fault_found": self.costs.no_fault_found is not None,
                "costs.host_removal": self.costs.host_removal is not None,
                "current.soft_time": self.current and self.current.soft_time is not None,
                "fleet": self.fleet,
            },
            "is not modelled together with the block policy, in which every removal is a replacement",
        )

    def _check_virtual_age(self) -> None:
        """Imperfect repair and a partial overhaul are modelled for hard time, with one kind of removal."""
        repair = self.intensity.source.repair
        is_partial = self.age_removed < 1
        if not (repair or is_partial):
            return
        model = f"the {repair.model} model" if repair else "age_removed below 1"
        conflict = f"is not modelled together with {model}, so leave one of them out"
        out_of_scope = (
            f"is not modelled together with {model}, "
            "which covers hard time and running to failure, with every removal a repair"
        )
        other_costs = {f"costs.{cost}": getattr(self.costs, cost) is not None for cost in PRICED_BY.values()}
        if is_partial:
            _refuse_any({"age_removed": repair, "discount_rate": self.discount_rate}, conflict)
        if self.policy in ("soft-time", "combined"):
            raise PlacedError(f"{self.policy} {out_of_scope}", "policy")
        _refuse_any({"bands": self.bands, "bands_from_log": self.bands_from_log, **other_costs}, out_of_scope)
        if self.fleet:
            raise PlacedError(conflict, "fleet")

    def _check_costs(self) -> None:
        if self.costs.repair is None and self.costs.failure_overhaul is None and self.policy != "block":
            cause = "is required, and missing; if no failure can be repaired, give failure_overhaul instead"
            raise PlacedError(cause, "costs", "repair")
        needed_by = {}
        if self.policy:
            needed_by = dict.fromkeys(COSTS_NEEDED[self.policy], f"the {self.policy} policy")
        for column, cost in PRICED_BY.items():
            if any(getattr(band, column) for band in self.all_bands):
                needed_by.setdefault(cost, f"the bands' {column}")
        for cost, user in needed_by.items():
            if getattr(self.costs, cost) is None:
                raise PlacedError(f"is required by {user}, and missing", "costs", cost)

    def _check_discounting(self) -> None:
        if 0 < self.discount_rate < LEAST_DISCOUNT_RATE:
            cause = f"should be 0 or at least {LEAST_DISCOUNT_RATE:g}, not {self.discount_rate:g}"
            raise PlacedError(cause, "discount_rate")
        prices_both_ages = self.costs.scheduled_overhaul is not None and "soft-time" in self.policies
        if prices_both_ages and "combined" not in self.policies and self.policy in (None, "combined"):
            cause = "is not modelled together with min_mtbur for a combined policy"
            raise PlacedError(f"{cause}; name another policy, or list intervals", "discount_rate")

    def _log_warnings(self) -> list[str]:
        """What is doubtful in the log, in its fit, and in how the other keys use them."""
        keys = self.intensity
        source = keys.source
        warnings: list[str] = []
        if source.log:
            warnings += source.log.mislabelled(self.time_unit)
        warnings += source.warnings
        if source.log:
            warnings += outcome_warnings(source, self.all_bands, self.costs, self.replaces)
        if keys.log and keys.from_ages:
            is_used = keys.model in ("piecewise", "best") or self.estimated_bands
            if not is_used:
                warnings.append(
                    f"intensity.from_ages is not used: {keys.model} has no bands, and none come from the log"
                )
        return warnings


def _refuse_any(is_given: Mapping[str, object], cause: str) -> None:
    """Refuse the first of these dotted keys that is given."""
    for key, given in is_given.items():
        if given:
            raise PlacedError(cause, *key.split("."))


def generate(size: int, seed: int) -> Overhaul:
    """Size 1 is hard time under a power law. A larger one has a bathtub, ``size`` bands and every policy."""
    require_size(size, MOST_PIECES, "overhaul")
    rng = np.random.default_rng([size, seed])
    theta = round(float(rng.uniform(2000, 8000)))
    wear = {"theta": theta, "beta": round(float(rng.uniform(1.8, 4)), 2)}
    costs = {"repair": round(float(rng.uniform(0.5, 2)), 2), "scheduled_overhaul": 1}
    if size == 1:
        return Overhaul(time_unit="hour", intensity=wear, costs=costs, policy="hard-time")
    infancy = {"theta": 2 * theta, "beta": round(float(rng.uniform(0.4, 0.9)), 2)}
    bands = [
        {
            "from_age": 2 * theta * band / size,
            "overhaul_share": float(rng.uniform(0, 0.2) + 0.5 * band / size),
            "no_fault_share": float(rng.uniform(0, 0.3)),
            "host_removal_rate": float(rng.uniform(0, 0.5) / theta),
        }
        for band in range(size)
    ]
    costs |= {"failure_overhaul": costs["repair"] + 0.5, "no_fault_found": 0.4, "host_removal": 0.3}
    bathtub = {"model": "bathtub", "terms": [infancy, wear]}
    return Overhaul(time_unit="hour", intensity=bathtub, costs=costs, bands=bands)
