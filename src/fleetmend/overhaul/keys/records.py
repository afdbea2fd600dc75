"""Costs, bands, downtimes, the present fleet and the present policy."""

import math
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleetmend.core.validation import PlacedError
from fleetmend.fields import NonNegative, Number, Positive, PositiveCount, Probability, Record
from fleetmend.overhaul.keys.intensity import LARGEST, Age

MOST_UNITS = 100_000
MOST_PERIODS = 1000


def _of_ordinary_size(cost: float) -> float:
    if cost and not 1e-30 <= cost <= 1e30:
        raise ValueError(f"should be 0, or between 1e-30 and 1e+30, not {cost:g}")
    return cost


Cost = Annotated[NonNegative, AfterValidator(_of_ordinary_size)]
Span = Annotated[Positive, Field(ge=1 / LARGEST, le=LARGEST)]


class Costs(Record):
    """The all-in cost of each event."""

    repair: Cost | None = None
    """An unscheduled removal that ends in a minimal repair. Without it, no failure can be repaired."""
    scheduled_overhaul: Cost | None = None
    """A removal and overhaul at the hard time."""
    failure_overhaul: Cost | None = None
    """An unscheduled removal that ends in overhaul, because of the damage or the soft time."""
    no_fault_found: Cost | None = None
    """An unscheduled removal at which the shop finds nothing."""
    host_removal: Cost | None = None
    """Coming off with the engine or vehicle."""


class Band(Record):
    """What becomes of removals, from an age to the next band's."""

    from_age: Age
    """The first band starts at 0."""
    overhaul_share: Probability = 0.0
    """The share of removals with damage that needs an overhaul."""
    no_fault_share: Probability = 0.0
    """The share of removals at which nothing is found. The rest are repairs."""
    host_removal_rate: Age = 0.0
    """Removals with the host, per unit of operating time."""

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        if (total := self.overhaul_share + self.no_fault_share) > 1 + 1e-9:
            raise PlacedError(
                f"and overhaul_share add up to {total:.10g}, which is more than 1", "no_fault_share"
            )
        if 0 < self.overhaul_share < 1e-12:
            raise PlacedError(f"should be 0 or at least 1e-12, not {self.overhaul_share:g}", "overhaul_share")
        return self


class Holding(Record):
    """A Weibull time in one state, or without ``shape`` a fixed one."""

    scale: Age
    """In the instance's unit of time."""
    shape: Annotated[Number, Field(ge=0.1)] | None = None
    """1 for an exponential time."""

    @property
    def mean(self) -> float:
        return self.scale * math.gamma(1 + 1 / self.shape) if self.shape else self.scale


def _number_is_fixed(value: Any) -> Any:
    return {"scale": value} if isinstance(value, int | float) else value


Downtime = Annotated[
    Holding | None, BeforeValidator(_number_is_fixed, json_schema_input_type=float | Holding | None)
]


class Downtimes(Record):
    """The time off wing in each state: a number, or a Weibull ``scale`` and ``shape``. Missing ones are 0."""

    repair: Downtime = None
    """In the shop, for a repair."""
    no_fault_found: Downtime = None
    """In the shop, for a test that finds nothing."""
    failure_overhaul: Downtime = None
    """In the shop, for an overhaul after an unscheduled removal."""
    scheduled_overhaul: Downtime = None
    """In the shop, for an overhaul at the hard time."""
    host_removal: Downtime = None
    """Serviceable, on a host that is out of service."""
    transit: Downtime = None
    """From removal to the shop, before every visit."""
    stock: Downtime = None
    """Serviceable and waiting to be fitted, after every visit."""

    def mean(self, state: str) -> float:
        holding = getattr(self, state)
        return holding.mean if holding else 0.0


class Fleet(Record):
    """The units in service today, and the periods over which `simulate` projects them."""

    ages: Annotated[tuple[Age, ...], Field(min_length=1, max_length=MOST_UNITS)]
    """The age since overhaul of each unit."""
    period: Span
    """The length of a period: the time that a unit runs in it if it stays on wing."""
    periods: Annotated[PositiveCount, Field(le=MOST_PERIODS)] = 12
    """How many periods to project."""


def _never_is_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().casefold() == "never" else value


AgeOrNever = Annotated[Annotated[NonNegative, Field(le=1e200)] | None, BeforeValidator(_never_is_none)]


class Ages(Record):
    """An overhaul policy. An age that is missing, null or "never" is not used."""

    hard_time: AgeOrNever = None
    """The age at which a unit is taken off for overhaul."""
    soft_time: AgeOrNever = None
    """The age past which every unscheduled removal ends in overhaul."""

    @property
    def pair(self) -> tuple[float, float]:
        """The hard and the soft time, with infinity for never."""
        hard, soft = (math.inf if age is None else age for age in (self.hard_time, self.soft_time))
        return hard, soft

    def check(self, costs: Costs, *place: str) -> None:
        """Refuse a policy that these costs cannot price."""
        if self.hard_time is not None and costs.scheduled_overhaul is None:
            raise PlacedError("cannot be priced without costs.scheduled_overhaul", *place, "hard_time")
        if self.soft_time is not None and costs.failure_overhaul is None:
            raise PlacedError("cannot be priced without costs.failure_overhaul", *place, "soft_time")
        if self.hard_time == 0 and costs.scheduled_overhaul:
            raise PlacedError("should be greater than 0; leave it out for never", *place, "hard_time")
