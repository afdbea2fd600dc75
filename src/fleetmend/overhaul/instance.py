"""A repairable unit: how often it is removed as it ages, and what each event costs."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack

from pydantic import Field, model_validator

from fleetmend import fields
from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.result import MaybeNone
from fleetmend.core.validation import PlacedError
from fleetmend.errors import InputError
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.fields import RecordLike, Table, TableLike
from fleetmend.overhaul.keys.bands import PRICED_BY, priced_bands, without_repairs
from fleetmend.overhaul.keys.intensity import MOST_PIECES, IntensityKeys, check_rising
from fleetmend.overhaul.keys.outcomes import about_outcomes
from fleetmend.overhaul.keys.records import Ages, Band, Costs, Downtimes, Fleet, Span

if TYPE_CHECKING:
    from fleetmend.failures.result import FitData

Policy = Literal["run-to-failure", "hard-time", "soft-time", "combined", "block"]
NEEDS: dict[Policy, tuple[str, ...]] = {
    "run-to-failure": (),
    "hard-time": ("scheduled_overhaul",),
    "soft-time": ("failure_overhaul",),
    "combined": ("scheduled_overhaul", "failure_overhaul"),
    "block": ("scheduled_overhaul", "failure_overhaul"),
}
"""The costs that each policy needs, simplest policy first."""
MOST_INTERVALS = 500
MOST_RESAMPLES = 100_000


class OverhaulDecision(TypedDict):
    """An age of None is never."""

    hard_time: float | MaybeNone
    soft_time: float | MaybeNone


class Overhaul(Instance[OverhaulDecision]):
    """When to overhaul a unit that repairs do not make new, or that cannot be repaired."""

    problem: Literal["overhaul"] = "overhaul"
    intensity: IntensityKeys
    """The rate of unscheduled removals by age since overhaul. In Python, also what `fit` returns."""
    costs: Costs
    """The all-in cost of each event."""
    bands: Table[Band] | None = None
    """By age: the shares of removals that end in overhaul or find no fault, and the rate of host removals."""
    bands_from_log: bool | None = None
    """Estimate ``bands`` from the intensity's log. By default, if ``costs`` has a ``failure_overhaul``."""
    policy: Policy | None = None
    """The kind of policy to choose. Without it: the best of all that the costs allow, but for "block"."""
    age_removed: Annotated[fields.Number, Field(ge=1e-6, le=1)] = 1.0
    """The share of a unit's age that a scheduled overhaul removes."""
    discount_rate: Annotated[fields.NonNegative, Field(le=1e30)] = 0.0
    """Continuous, per unit of time. The objective is this rate times a new unit's present cost."""
    intervals: Annotated[tuple[Span, ...], Field(min_length=1, max_length=MOST_INTERVALS)] | None = None
    """The only ages allowed as a hard or soft time, besides "never": those of existing checks, say."""
    min_mtbur: Span | None = None
    """The least mean operating time between unscheduled removals."""
    current: Ages | None = None
    """The policy in force, against which savings are measured. Without it: running to failure."""
    resamples: Annotated[fields.Count, Field(le=MOST_RESAMPLES)] | None = None
    """For a fitted intensity: the size of the bootstrap, or 0 for none."""
    downtimes: Downtimes | None = None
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
            resamples: int | None = None,
            downtimes: RecordLike[Downtimes] | None = None,
            fleet: RecordLike[Fleet] | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        self._check_bands()
        self._check_block()
        self._check_combination()
        self._check_costs()
        self._check_discounting()
        if self.resamples and not self.intensity.source.failures:
            raise PlacedError("needs an intensity that is fitted to a log", "resamples")
        if self.current:
            self.current.check(self.costs, "current")
        source = self.intensity.source
        contradictions = (
            about_outcomes(source, self.all_bands, self.costs, self.replaces) if source.log else []
        )
        mislabelled = source.log.mislabelled(self.time_unit) if source.log else ()
        warnings = [*mislabelled, *source.warnings, *contradictions, *self._idle_ages()]
        current_origin().warnings += dict.fromkeys(warnings)
        return self

    def _idle_ages(self) -> list[str]:
        keys = self.intensity
        if (
            keys.log
            and keys.from_ages
            and keys.model not in ("piecewise", "best")
            and not self.estimated_bands
        ):
            return [f"intensity.from_ages is not used: {keys.model} has no bands, and none come from the log"]
        return []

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
        others = {
            "age_removed": self.age_removed < 1,
            "bands": self.bands,
            "bands_from_log": self.bands_from_log,
            "costs.no_fault_found": self.costs.no_fault_found is not None,
            "costs.host_removal": self.costs.host_removal is not None,
            "current.soft_time": self.current and self.current.soft_time is not None,
            "fleet": self.fleet,
        }
        for key in (key for key, given in others.items() if given):
            cause = "is not modelled together with the block policy, in which every removal is a replacement"
            raise PlacedError(cause, *key.split("."))

    def _check_combination(self) -> None:
        """Imperfect repair and a partial overhaul are modelled for hard time, with one kind of removal."""
        repair, partial = self.intensity.source.repair, self.age_removed < 1
        if not (repair or partial):
            return
        model = f"the {repair.model} model" if repair else "age_removed below 1"
        others = {
            "age_removed": repair and partial,
            "discount_rate": partial and self.discount_rate,
            "policy": self.policy in ("soft-time", "combined"),
            "bands": self.bands,
            "bands_from_log": self.bands_from_log,
            **{f"costs.{event}": getattr(self.costs, event) is not None for event in PRICED_BY.values()},
            "fleet": self.fleet,
        }
        for key in (key for key, given in others.items() if given):
            what = f"{self.policy} is" if key == "policy" else "is"
            cause = "which covers hard time and running to failure, with every removal a repair"
            advice = cause if key.startswith(("policy", "bands", "costs")) else "so leave one of them out"
            raise PlacedError(f"{what} not modelled together with {model}, {advice}", *key.split("."))

    def _check_discounting(self) -> None:
        if 0 < self.discount_rate < 1e-100:
            raise PlacedError(f"should be 0 or at least 1e-100, not {self.discount_rate:g}", "discount_rate")
        both = self.costs.scheduled_overhaul is not None and "soft-time" in self.policies
        if both and "combined" not in self.policies and self.policy in (None, "combined"):
            cause = "is not modelled together with min_mtbur for a combined policy"
            raise PlacedError(f"{cause}; name another policy, or list intervals", "discount_rate")

    def _check_costs(self) -> None:
        if self.costs.repair is None and self.costs.failure_overhaul is None and self.policy != "block":
            cause = "is required, and missing; if no failure can be repaired, give failure_overhaul instead"
            raise PlacedError(cause, "costs", "repair")
        needs = dict.fromkeys(NEEDS[self.policy] if self.policy else (), f"the {self.policy} policy")
        for column, cost in PRICED_BY.items():
            if any(getattr(band, column) for band in self.all_bands):
                needs.setdefault(cost, f"the bands' {column}")
        for cost, user in needs.items():
            if getattr(self.costs, cost) is None:
                raise PlacedError(f"is required by {user}, and missing", "costs", cost)

    def to_dict(self) -> dict[str, Any]:
        keys = super().to_dict()
        if self.estimated_bands and self.intensity.log is None:  # A fit is written without its log.
            keys.pop("bands_from_log", None)
            keys["bands"] = [band.model_dump() for band in self.all_bands]
        return keys

    @property
    def replaces(self) -> bool:
        """Whether every failure ends in a new unit."""
        return self.costs.repair is None or self.policy == "block"

    @property
    def repair(self) -> Kijima | None:
        """What a failure does to the age while the hard time runs on, unless that is nothing."""
        return Kijima("kijima-1", 0.0) if self.policy == "block" else self.intensity.source.imperfect

    @cached_property
    def all_bands(self) -> Sequence[Band]:
        """The bands in use, whether given, estimated, or implied by age replacement."""
        bands = self.bands or self.estimated_bands
        return without_repairs(bands) if self.replaces else bands

    @cached_property
    def estimated_bands(self) -> tuple[Band, ...]:
        """The bands that come from the log, if any do."""
        log = self.intensity.source.log
        if self.bands or log is None or self.bands_from_log is False or self.policy == "block":
            return ()
        if self.bands_from_log is None:
            return () if self.costs.failure_overhaul is None else priced_bands(self.intensity, self.costs)
        try:
            return tuple(Band(**row) for row in log.bands(self.intensity.from_ages))
        except InputError as error:
            raise PlacedError(str(error), "bands_from_log") from None

    @property
    def policies(self) -> list[Policy]:
        """The policies that the costs allow, simplest first."""
        if self.policy == "block":
            return ["run-to-failure", "block"]
        priced = set(self.costs.model_dump(exclude_none=True))
        # Where every removal ends in overhaul anyway, a soft time changes nothing.
        idle = self.costs.repair is None and not any(band.no_fault_share for band in self.all_bands)
        if idle and self.policy not in ("soft-time", "combined"):
            priced.remove("failure_overhaul")
        kinds = [kind for kind, costs in NEEDS.items() if priced.issuperset(costs) and kind != "block"]
        # The bound for two ages needs the cost and the rate of removals to be averages over the same time.
        unbounded = self.discount_rate and self.min_mtbur and not self.intervals
        return [kind for kind in kinds if not (unbounded and kind == "combined")]

    @property
    def searched(self) -> Policy:
        """The most general policy that an answer may be."""
        return self.policy or self.policies[-1]
