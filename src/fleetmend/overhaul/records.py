"""The records within an instance: costs, bands, downtimes, the present fleet and a policy's ages."""

import math
from collections.abc import Sequence
from itertools import groupby
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleetmend.core.formatting import number, percent
from fleetmend.core.validation import PlacedError
from fleetmend.errors import InputError
from fleetmend.fields import Label, NonNegative, Number, Positive, PositiveCount, Probability, Record
from fleetmend.overhaul.intensity import LARGEST, Age, IntensityKeys

MOST_UNITS = 100_000
MOST_PERIODS = 1000
LEAST_COST = 1e-30
MOST_COST = 1e30
"""Within this range, a cost times any count of events stays within the range of a float."""
SHARE_ROUNDING = 1e-9
"""Shares that should add up to 1 may miss it by this much."""
LEAST_OVERHAUL_SHARE = 1e-12
"""A cycle holds about 1 / share removals, and this keeps that number within reach of the quadrature."""
LEAST_SHAPE = 0.1
"""The mean of a Weibull downtime grows as the factorial of 1 / shape."""
OLDEST_DECISION = 1e200
"""The greatest finite age that a search may return."""
PRICED_BY = {
    "overhaul_share": "failure_overhaul",
    "no_fault_share": "no_fault_found",
    "host_removal_rate": "host_removal",
}
"""The cost that each column of the bands needs."""


def _check_cost(cost: float) -> float:
    if cost and not LEAST_COST <= cost <= MOST_COST:
        raise ValueError(f"should be 0, or between {LEAST_COST:g} and {MOST_COST:g}, not {cost:g}")
    return cost


Cost = Annotated[NonNegative, AfterValidator(_check_cost)]
Span = Annotated[Positive, Field(ge=1 / LARGEST, le=LARGEST)]
"""A length of time."""


class Costs(Record):
    """The all-in cost of each event."""

    repair: Annotated[Cost | None, Label("Cost of a repair", "money")] = None
    """An unscheduled removal that ends in a minimal repair. Without it, no failure can be repaired."""
    scheduled_overhaul: Annotated[Cost | None, Label("Cost of a scheduled overhaul", "money")] = None
    """A removal and overhaul at the hard time."""
    failure_overhaul: Annotated[Cost | None, Label("Cost of an overhaul after a failure", "money")] = None
    """An unscheduled removal that ends in overhaul, because of the damage or the soft time."""
    no_fault_found: Annotated[Cost | None, Label("Cost of a removal with no fault found", "money")] = None
    """An unscheduled removal at which the shop finds nothing."""
    host_removal: Annotated[Cost | None, Label("Cost of a removal with the host", "money")] = None
    """Coming off with the engine or vehicle."""


class Band(Record):
    """What becomes of removals, from an age to the next band's."""

    from_age: Annotated[Age, Label("From age", "time")]
    """The first band starts at 0."""
    overhaul_share: Annotated[Probability, Label("Need an overhaul", "share")] = 0.0
    """The share of removals with damage that needs an overhaul."""
    no_fault_share: Annotated[Probability, Label("No fault found", "share")] = 0.0
    """The share of removals at which nothing is found. The rest are repairs."""
    host_removal_rate: Annotated[Age, Label("Removals with the host", "rate")] = 0.0
    """Removals with the host, per unit of operating time."""

    @model_validator(mode="after")
    def _shares_fit(self) -> Self:
        total = self.overhaul_share + self.no_fault_share
        if total > 1 + SHARE_ROUNDING:
            cause = f"and overhaul_share add up to {total:.10g}, which is more than 1"
            raise PlacedError(cause, "no_fault_share")
        if 0 < self.overhaul_share < LEAST_OVERHAUL_SHARE:
            cause = f"should be 0 or at least {LEAST_OVERHAUL_SHARE:g}, not {self.overhaul_share:g}"
            raise PlacedError(cause, "overhaul_share")
        return self


def bands_in_log(intensity: IntensityKeys, costs: Costs) -> tuple[Band, ...]:
    """The log's bands, in those columns that have a cost. There are none if the log has no such event."""
    source = intensity.source
    if source.log is None:
        return ()
    try:
        rows = source.log.bands(intensity.from_ages)
    except InputError:  # Some band was never observed.
        rows = source.log.bands([0.0])
    columns = [column for column, cost in PRICED_BY.items() if getattr(costs, cost) is not None]
    if costs.repair is None:
        columns.remove("overhaul_share")
    if source.confirmed_only:  # The intensity counts only confirmed removals, and so must the shares.
        for row in rows:
            confirmed = 1 - row["no_fault_share"]
            row["overhaul_share"] = min(1.0, row["overhaul_share"] / confirmed) if confirmed else 0.0
            row["no_fault_share"] = 0.0
    if not any(row[column] for row in rows for column in columns):
        return ()
    # Neighbours that agree in those columns become one band.
    alike = groupby(rows, key=lambda row: {column: row[column] for column in columns})
    return tuple(Band(from_age=next(group)["from_age"], **values) for values, group in alike)


def bands_without_repairs(bands: Sequence[Band]) -> tuple[Band, ...]:
    """The bands of age replacement, in which every removal that finds a fault ends in overhaul."""
    for band in bands:
        repaired = 1 - band.overhaul_share - band.no_fault_share
        if "overhaul_share" in band.model_fields_set and repaired > SHARE_ROUNDING:
            cause = (
                f"is required, and missing: from age {number(band.from_age)} the bands leave "
                f"{percent(repaired)} of removals to be repaired"
            )
            raise PlacedError(cause, "costs", "repair")
    bands = bands or [Band(from_age=0)]
    return tuple(band.model_copy(update={"overhaul_share": 1 - band.no_fault_share}) for band in bands)


class Holding(Record):
    """A Weibull time in one state, or without ``shape`` a fixed one."""

    # A title, unlike the words of a label, is shown after the name of the state.
    scale: Annotated[Age, Field(title="Weibull scale"), Label(unit="time")]
    """In the instance's unit of time."""
    shape: Annotated[Number, Field(ge=LEAST_SHAPE)] | None = Field(default=None, title="Weibull shape")
    """1 for an exponential time."""

    @property
    def mean(self) -> float:
        """The mean time in the state."""
        return self.scale * math.gamma(1 + 1 / self.shape) if self.shape else self.scale


def _number_as_holding(value: Any) -> Any:
    return {"scale": value} if isinstance(value, int | float) else value


Downtime = Annotated[
    Holding | None,
    BeforeValidator(_number_as_holding, json_schema_input_type=float | Holding | None),
    Label(unit="time"),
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
        """The mean time in a state.

        Args:
            state: The name of one of the fields.
        """
        holding = getattr(self, state)
        return holding.mean if holding else 0.0


class Fleet(Record):
    """The units in service today, and the periods over which `simulate` projects them."""

    ages: Annotated[
        tuple[Age, ...],
        Field(min_length=1, max_length=MOST_UNITS),
        Label("Ages of the fleet's units", "time"),
    ]
    """The age since overhaul of each unit."""
    period: Annotated[Span, Label("Length of a period", "time")]
    """The length of a period: the time that a unit runs in it if it stays on wing."""
    periods: Annotated[PositiveCount, Field(le=MOST_PERIODS), Label("Periods projected")] = 12
    """How many periods to project."""


def _never_as_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().casefold() == "never" else value


AgeOrNever = Annotated[
    Annotated[NonNegative, Field(le=OLDEST_DECISION)] | None, BeforeValidator(_never_as_none)
]


class Ages(Record):
    """An overhaul policy. An age that is missing, null or "never" is not used."""

    hard_time: AgeOrNever = None
    """The age at which a unit is taken off for overhaul."""
    soft_time: AgeOrNever = None
    """The age past which every unscheduled removal ends in overhaul."""

    @property
    def pair(self) -> tuple[float, float]:
        """The hard and the soft time, with infinity for never."""
        hard = math.inf if self.hard_time is None else self.hard_time
        soft = math.inf if self.soft_time is None else self.soft_time
        return hard, soft

    def check(self, costs: Costs, *place: str) -> None:
        """Refuse a policy that these costs cannot price.

        Args:
            costs: The instance's costs.
            place: The keys under which the policy stands, for the message.
        """
        if self.hard_time is not None and costs.scheduled_overhaul is None:
            raise PlacedError("cannot be priced without costs.scheduled_overhaul", *place, "hard_time")
        if self.soft_time is not None and costs.failure_overhaul is None:
            raise PlacedError("cannot be priced without costs.failure_overhaul", *place, "soft_time")
        if self.hard_time == 0 and costs.scheduled_overhaul:
            raise PlacedError("should be greater than 0; leave it out for never", *place, "hard_time")
