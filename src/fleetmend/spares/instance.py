"""A fleet, its repairers and its parts list."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, Field, model_validator

from fleetmend.core.fields import Name, NonNegative, Positive, PositiveCount, Probability, Record, Table
from fleetmend.core.instance import Instance
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.files.tables import Column

if TYPE_CHECKING:
    from fleetmend.spares.fleet import Fleet

MOST_SYSTEMS = 100_000
MOST_SYSTEM_PARTS = 20_000_000
RANGE = (1e-30, 1e30)


def _in_range(value: float) -> float:
    if value and not RANGE[0] <= value <= RANGE[1]:
        raise ValueError(f"should be between {RANGE[0]:g} and {RANGE[1]:g}, not {value:g}")
    return value


Rate = Annotated[Positive, AfterValidator(_in_range)]
Amount = Annotated[NonNegative, AfterValidator(_in_range)]


class Part(Record):
    """One type of line-replaceable unit."""

    part: Name
    """The part's name."""
    failure_rate: Amount
    """Failures per unit of time, for each running system."""
    resupply_rate: Rate | None = None
    """One over the mean lead time of an order. Required, unless the instance has ``resupply_rates``."""
    price: Amount
    """The price of one spare."""


class Spares(Instance):
    """How many spares of each part to hold, for a budget or for a target availability."""

    problem: Literal["spares"] = "spares"
    systems: Annotated[PositiveCount, Field(le=MOST_SYSTEMS)]
    """The size of the fleet."""
    repairers: Annotated[PositiveCount, Field(le=10**12)]
    """How many exchanges can go on at once."""
    exchange_rate: Rate
    """One over the mean time that a repairer takes to fit a spare."""
    parts: Table[Part]
    """The parts whose failure grounds a system."""
    resupply_rates: Annotated[tuple[Rate, ...], Field(min_length=1)] | None = None
    """For a single part, in place of its ``resupply_rate``: deliveries per unit of time with 1, 2, ...
    orders outstanding. The last rate holds for any more."""
    budget: NonNegative | None = None
    """The most that the stock may cost. Without ``target``, availability is maximised."""
    target: Probability | None = None
    """The least availability. With it, the price of the stock is minimised."""

    @model_validator(mode="after")
    def _parts_list(self) -> Self:
        require_unique([part.part for part in self.parts], "parts", "part")
        if self.systems * len(self.parts) > MOST_SYSTEM_PARTS:
            raise PlacedError(f"systems times parts should be at most {MOST_SYSTEM_PARTS:,}", "parts")
        return self

    @model_validator(mode="after")
    def _one_kind_of_resupply(self) -> Self:
        if self.resupply_rates is None:
            for row, part in enumerate(self.parts):
                if part.resupply_rate is None:
                    raise PlacedError("is required, and missing", "parts", row, "resupply_rate")
            return self
        if len(self.parts) > 1:
            raise PlacedError(f"applies to a single part, not to {len(self.parts):,}", "resupply_rates")
        if self.parts[0].resupply_rate is not None:
            raise PlacedError("give either this or the part's resupply_rate", "resupply_rates")
        for place, (fewer, more) in enumerate(pairwise(self.resupply_rates), 1):
            if more < fewer:
                cause = "should not be below the rate before it: each is the total over all orders"
                raise PlacedError(cause, "resupply_rates", place)
        return self

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        per_order = data.get("resupply_rates") is None
        return [
            replace(column, required=per_order) if column.name == "resupply_rate" else column
            for column in super().columns(key, row, data)
        ]

    @cached_property
    def fleet(self) -> "Fleet":
        """The same data as arrays, with what follows from it whatever the stock."""
        from fleetmend.spares.fleet import Fleet

        return Fleet(self)
