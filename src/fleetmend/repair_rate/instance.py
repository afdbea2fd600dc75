"""A fleet, the way in which it fails, and the modes in which it can be repaired; and random instances."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, NotRequired, Self, TypedDict, Unpack

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.errors import unknown
from fleetmend.fields import (
    Label,
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    Probability,
    Record,
    RecordLike,
    Table,
    TableLike,
)

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

SMALLEST = 1e-50
LARGEST = 1e50
"""The range of a number's size, within which products and quotients of several stay finite."""
MOST_STATES = 5_000_000
MOST_PAIRS = 30_000_000
"""States times modes."""
MOST_WITH_ARRIVALS = {"states": 10_000, "modes": 100, "crews": 100}
PARAMETER_OF = {"gamma": "shape", "weibull": "shape", "lognormal": "sigma", "empirical": "samples"}
"""The key that a distribution of gaps takes beside its mean."""
PARAMETER_RANGES = {"gamma": (1e-6, 1e9), "weibull": (0.05, 1e9), "lognormal": (0, 10)}
GENERATED_MODES = ("slow", "normal", "fast", "overtime", "emergency")
MOST_ENUMERABLE = 12
"""A generated fleet of up to this many units gets only three modes, to stay within reach of enumeration."""


def _check_magnitude(value: float) -> float:
    if abs(value) > LARGEST:
        raise ValueError(f"should be at most {LARGEST:g} in size, not {value:g}")
    return value


def _check_scale(value: float) -> float:
    if value < SMALLEST:
        raise ValueError(f"should be at least {SMALLEST:g}, not {value:g}")
    return _check_magnitude(value)


def _as_list(values: Any) -> Any:
    """Turn an array into a list, and refuse true and false as entries."""
    if hasattr(values, "tolist"):
        values = values.tolist()
    # This takes one pass, where a validator for each of a million entries would be slow.
    if isinstance(values, list | tuple) and bool in set(map(type, values)):
        place = list(map(type, values)).index(bool)
        raise PlacedError(f"should be a number, not {str(values[place]).lower()}", place)
    return values


def _check_magnitudes(values: tuple[float, ...]) -> tuple[float, ...]:
    for value in (min(values), max(values)):
        if abs(value) > LARGEST:
            raise PlacedError(f"should be at most {LARGEST:g} in size, not {value:g}", values.index(value))
    return values


Scale = Annotated[Positive, AfterValidator(_check_scale)]
Amount = Annotated[NonNegative, AfterValidator(_check_magnitude)]
Cost = Annotated[Number, AfterValidator(_check_magnitude)]
Amounts = Annotated[
    tuple[Annotated[float, Field(ge=0)], ...],
    Field(min_length=1, fail_fast=True),
    BeforeValidator(_as_list),
    AfterValidator(_check_magnitudes),
]
Costs = Annotated[
    tuple[float, ...],
    Field(min_length=1, fail_fast=True),
    BeforeValidator(_as_list),
    AfterValidator(_check_magnitudes),
]
Modes = Annotated[
    tuple[Name, ...],
    Field(min_length=1, fail_fast=True),
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given, str | tuple[str, ...]),
]


class Mode(Record):
    """One way to repair."""

    mode: Name
    """Its name."""
    rate: Annotated[Scale, Label("Repairs by one crew", "rate")]
    """Repairs per unit of time, by one crew."""
    cost: Annotated[Amount, Label("Cost of a unit in repair", "spending")]
    """Per unit of time, for each unit in repair."""
    max_share: Annotated[Probability | None, Label("Largest share of time", "share")] = None
    """The largest share of all time in which this mode may be in use."""


class Fleet(Record):
    """A fleet as its planner describes it."""

    size: Annotated[PositiveCount, Label("Units in the fleet")]
    """How many units there are."""
    required: Annotated[PositiveCount, Label("Units required")]
    """How many should be running. Other sound units stand by."""
    failure_rate: Annotated[Amount | None, Label("Failure rate of a running unit", "rate")] = None
    """Of each running unit. Required, unless ``arrivals`` describes the failures in its place."""
    downtime_cost: Annotated[Amount, Label("Cost of each unit short", "spending")]
    """Per unit of time, for each unit short of ``required``."""
    standby_failure_rate: Annotated[Amount, Label("Failure rate on standby", "rate")] = 0
    """Of each unit on standby."""
    crews: Annotated[PositiveCount, Label("Repair crews")] = 1
    """How many units can be in repair at once, each at the mode's rate and at the mode's cost."""
    crew_cost: Annotated[Amount, Label("Cost of a crew", "spending")] = 0
    """Per unit of time, for each crew, busy or not."""

    @model_validator(mode="after")
    def _check_required(self) -> Self:
        if self.required > self.size:
            raise PlacedError(f"should be at most the size, {self.size}, not {self.required}", "required")
        return self


class Arrivals(Record):
    """The distribution of the gaps between failures anywhere in the fleet."""

    distribution: Literal["exponential", "deterministic", "gamma", "weibull", "lognormal", "empirical"]
    """Its family."""
    mean: Annotated[Scale | None, Label("Mean gap between failures", "time")] = None
    """The mean gap. With ``empirical`` it is optional, and rescales the samples."""
    shape: Positive | None = None
    """For ``gamma`` and ``weibull``."""
    sigma: NonNegative | None = None
    """For ``lognormal``: the standard deviation of the gap's logarithm."""
    samples: Annotated[Amounts | None, Label("Observed gaps between failures", "time")] = None
    """For ``empirical``: observed gaps, each as likely as the others."""

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        family = self.distribution
        needed = PARAMETER_OF.get(family)
        for key in ("shape", "sigma", "samples"):
            is_given = getattr(self, key) is not None
            if key == needed and not is_given:
                raise PlacedError(f"is required for the {family} distribution", key)
            if key != needed and is_given:
                raise PlacedError(f"does not apply to the {family} distribution", key)
        if self.samples is None and self.mean is None:
            raise PlacedError(f"is required for the {family} distribution", "mean")
        if self.samples and max(self.samples) < SMALLEST:
            raise PlacedError(f"should hold a gap of at least {SMALLEST:g}", "samples")
        if needed and family in PARAMETER_RANGES:
            low, high = PARAMETER_RANGES[family]
            if not low <= getattr(self, needed) <= high:
                raise PlacedError(f"should be between {low:g} and {high:g}", needed)
        return self


class RepairRateDecision(TypedDict):
    """A policy: which mode to use for each number of failed units."""

    policy: list[str]
    """The mode with 1, 2, ... units failed."""
    mix: NotRequired[dict[str, dict[str, float]]]
    """For each randomised number failed, the share of each mode."""


class RepairRate(Instance[RepairRateDecision]):
    """Which repair mode to use for each number of failed units, at the least long-run cost."""

    problem: Literal["repair-rate"] = "repair-rate"
    modes: Annotated[Table[Mode], Label("Repair modes")]
    """The ways to repair."""
    failure_rates: Annotated[Amounts | None, Label("Failure rate with 0, 1, 2, … units failed", "rate")] = (
        None
    )
    """The whole fleet's failure rate with 0, 1, ..., m - 1 units failed."""
    state_costs: Annotated[Costs | None, Label("Cost with 0, 1, 2, … units failed", "spending")] = None
    """The cost per unit of time with 0, 1, ..., m units failed."""
    fleet: Fleet | None = None
    """In place of ``failure_rates`` and ``state_costs``."""
    arrivals: Annotated[Arrivals | None, Label("Gaps between failures")] = None
    """In place of ``failure_rates``, or of the fleet's failure rates."""
    idle_cost: Annotated[Cost, Label("Cost with nothing to repair", "spending")] = 0
    """Per unit of time with nothing to repair."""
    min_availability: Annotated[Probability | None, Label("Least availability", "share")] = None
    """With ``fleet``: the least share of time with ``required`` units running."""
    current: Annotated[Modes | None, Label("Present policy")] = None
    """The policy in force, to measure the saving against: a mode, or one for each of 1, 2, ... units failed.
    The last holds for any more."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            modes: TableLike[Mode],
            failure_rates: ArrayLike | None = None,
            state_costs: ArrayLike | None = None,
            fleet: RecordLike[Fleet] | None = None,
            arrivals: RecordLike[Arrivals] | None = None,
            idle_cost: float = 0,
            min_availability: float | None = None,
            current: str | Sequence[str] | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        require_unique(self.mode_names, "modes", "mode")
        if self.fleet:
            self._check_fleet(self.fleet)
        else:
            self._check_lists()
        self._check_size()
        names = dict.fromkeys(self.mode_names)
        for place, name in enumerate(self.current or ()):
            if name not in names:
                raise PlacedError(unknown("mode", name, names), "current", place)
        return self

    def _check_fleet(self, fleet: Fleet) -> None:
        for key in ("failure_rates", "state_costs"):
            if getattr(self, key) is not None:
                raise PlacedError("cannot be given with fleet, which takes its place", key)
        if not self.arrivals and fleet.failure_rate is None:
            raise PlacedError("is required, and missing", "fleet", "failure_rate")
        if self.arrivals:
            current_origin().warnings += [
                f"fleet.{key} is not used, since arrivals describes every failure"
                for key in ("failure_rate", "standby_failure_rate")
                if getattr(fleet, key)
            ]

    def _check_lists(self) -> None:
        if self.state_costs is None:
            raise PlacedError("is required, unless fleet is given", "state_costs")
        if (self.failure_rates is None) == (self.arrivals is None):
            raise PlacedError("give either failure_rates or arrivals", "failure_rates")
        if self.failure_rates and len(self.failure_rates) != self.capacity:
            cause = f"should have {len(self.failure_rates) + 1:,} entries, one more than failure_rates"
            raise PlacedError(f"{cause}, not {len(self.state_costs):,}", "state_costs")
        if not self.capacity:
            raise PlacedError("should have at least two entries, for 0 and 1 failed", "state_costs")
        if self.min_availability is not None:
            raise PlacedError("needs fleet, which says how many units are required", "min_availability")

    def _check_size(self) -> None:
        place = ("fleet", "size") if self.fleet else ("state_costs",)
        if self.capacity > MOST_STATES:
            raise PlacedError(f"{self.capacity:,} states are more than the limit of {MOST_STATES:,}", *place)
        if self.capacity * len(self.modes) > MOST_PAIRS:
            raise PlacedError(f"states times modes should be at most {MOST_PAIRS:,}", "modes")
        counts = {"states": self.capacity, "modes": len(self.modes), "crews": self.crews}
        for what, most in MOST_WITH_ARRIVALS.items():
            if self.arrivals and counts[what] > most:
                raise PlacedError(f"takes at most {most:,} {what}, not {counts[what]:,}", "arrivals")

    @property
    def capacity(self) -> int:
        """The most units that can be failed at once."""
        return self.fleet.size if self.fleet else len(self.state_costs or ()) - 1

    @property
    def crews(self) -> int:
        """The most units that can be in repair at once."""
        return min(self.fleet.crews, self.fleet.size) if self.fleet else 1

    @property
    def crew_cost(self) -> float:
        """What all the crews cost in a unit of time, busy or not."""
        return self.fleet.crews * self.fleet.crew_cost if self.fleet else 0.0

    @property
    def mode_names(self) -> list[str]:
        """The names of the modes, in their order."""
        return [mode.mode for mode in self.modes]

    @property
    def constrained(self) -> bool:
        """Whether there is a side constraint that a policy could break."""
        return bool(self.min_availability) or any(mode.max_share not in (None, 1) for mode in self.modes)


def generate(size: int, seed: int) -> RepairRate:
    """A random fleet of ``size`` units, a fifth of them spare, whose repair shop can only just keep up.

    Speed costs more and more, so the best policy uses several modes.
    """
    rng = np.random.default_rng([size, seed])
    required = size - size // 5
    failure_rate = float(rng.uniform(0.002, 0.006))
    names = GENERATED_MODES[:3] if size <= MOST_ENUMERABLE else GENERATED_MODES
    speeds = np.linspace(0.6, 1.8, len(names)) * rng.uniform(0.95, 1.05, len(names))
    costs = 10 * size * speeds ** rng.uniform(1.8, 2.4)
    modes = [
        Mode(mode=name, rate=speed * required * failure_rate, cost=round(cost, 2))
        for name, speed, cost in zip(names, speeds.tolist(), costs.tolist(), strict=True)
    ]
    downtime_cost = round(float(rng.uniform(40, 80)), 2)
    fleet = Fleet(size=size, required=required, failure_rate=failure_rate, downtime_cost=downtime_cost)
    return RepairRate(time_unit="hour", modes=tuple(modes), fleet=fleet)
