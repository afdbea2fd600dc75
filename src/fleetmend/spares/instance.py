"""The keys of an instance: a fleet, its repairers, its parts list and a goal. Also those of a decision."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypedDict, Unpack

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.errors import format_list
from fleetmend.fields import (
    Count,
    Label,
    Map,
    Name,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    Record,
    Table,
    TableLike,
)
from fleetmend.files.conversion import TableReading
from fleetmend.files.options import LEAD_TIME, ON_HAND, PART_NAME, UNIT_PRICE, Column, Measure
from fleetmend.findings import Doubt

MOST_SYSTEMS = 100_000
MOST_SYSTEM_PARTS = 20_000_000
"""The limit on systems times parts, which is the size of the evaluators' arrays."""
RANGE = (1e-30, 1e30)
"""Within this, products and ratios of prices, rates and times stay far within a float's range."""
MOST_MISMATCH = 0.05
"""A rate and its time that differ by more than this share bring a warning."""


def _in_range(value: float) -> float:
    if value and not RANGE[0] <= value <= RANGE[1]:
        raise ValueError(f"should be between {RANGE[0]:g} and {RANGE[1]:g}, not {value:g}")
    return value


Rate = Annotated[Positive, AfterValidator(_in_range)]
Amount = Annotated[NonNegative, AfterValidator(_in_range)]
Units = Annotated[Count, Field(le=10**9)]
HoursPerDay = Annotated[Positive, Field(le=24)]
QueueRates = Annotated[tuple[Rate, ...], Field(min_length=1)]


# The headings under which a planner's table may hold each column.


def _headings(text: str) -> tuple[str, ...]:
    return tuple(text.split(", "))


_FAILURE_RATE = Measure(
    "rate", _headings("FPMH, FIT, FIT rate, lambda, λ, removal rate, failures per, removals per")
)
_MTBF = Measure(
    "time",
    _headings(
        "mean time between failures, mean time between failure, MTBUR, MTBR, MTTF, mean time to failure, "
        "mean time between removals, mean time between unscheduled removals"
    ),
    instead_of="failure_rate",
    dispensable=True,
)
_RESUPPLY_RATE = Measure("rate", calendar=True)
_LEAD_TIME = replace(LEAD_TIME, instead_of="resupply_rate", dispensable=True)
_FITTED = tuple(
    f"{count} {where}"
    for count in ("quantity", "qty", "number", "no", "units")
    for where in _headings(
        "fitted, installed, per system, per aircraft, per AC, per assembly, per vehicle, per machine, "
        "per unit, per end item, per equipment"
    )
)
_QUANTITY = Measure(
    "count",
    ("QPA", "QPS", "QPEI", *_FITTED, "fitted", "installed quantity", "installed qty", "qty"),
    dispensable=True,
    vague=("qty",),
    meaning="the number fitted to each system",
)


class Part(Record):
    """One type of line-replaceable unit."""

    model_config = ConfigDict(validate_by_name=False)

    telling: ClassVar[dict[str, str]] = {
        r"duty|utili[sz]ation|operating (?:ratio|factor)": "a part is taken to run whenever its system does",
        r"redundan|critical|essential|\bmel\b": "every failure is taken to ground its system",
        r"\bmttr\b|(?:exchange|replacement) time": "every exchange takes the time that exchange_rate gives",
        r"\b(?:qty|quantity|qpa)\b.* (?:fleet|total)|(?:fleet|total) (?:qty|quantity)": (
            "quantity counts the units on one system, not in the fleet"
        ),
        r"^(?:qty|quantity|units|number|no) per (?!order|pack|box|lot|year|month|week|day)"
        r"|^(?:count|multiplicity|population|no off|anzahl)$": (
            "only the column quantity counts the units on a system; name it with the option columns"
        ),
        r"^currency$": "all prices are taken to be in one currency",
    }
    """Patterns of headings that the model has no use for, and what it assumes in their place."""

    part: Annotated[Name, PART_NAME]
    """The part's name."""
    given_failure_rate: Annotated[Amount | None, _FAILURE_RATE, Label("Failure rate", "rate")] = Field(
        default=None, alias="failure_rate"
    )
    """Failures per unit of time, for each fitted unit on a running system. Give this or ``mtbf``."""
    given_resupply_rate: Annotated[Rate | None, _RESUPPLY_RATE, Label("Resupply rate", "rate")] = Field(
        default=None, alias="resupply_rate"
    )
    """One over the mean lead time. Give this or ``lead_time``, unless the instance has ``resupply_rates``."""
    price: Annotated[Amount, UNIT_PRICE]
    """The price of one spare."""
    mtbf: Annotated[Rate | None, _MTBF, Label("MTBF", "time")] = None
    """The mean running time between failures of one fitted unit."""
    lead_time: Annotated[Rate | None, _LEAD_TIME, Label("Lead time", "time")] = None
    """The mean time from an order to its delivery."""
    quantity: Annotated[PositiveCount, Field(le=10**9), _QUANTITY, Label("Fitted to each system")] = 1
    """How many are fitted to each system. The failure of any of them grounds it."""
    on_hand: Annotated[Units, ON_HAND, Label("Owned today")] = 0
    """The spares that are owned, on the shelf or on order. They cost nothing."""

    @model_validator(mode="after")
    def _check_failure_rate(self) -> Self:
        if self.given_failure_rate is None and self.mtbf is None:
            raise PlacedError("is required, and missing; give it or mtbf", "failure_rate")
        return self

    @property
    def failure_rate(self) -> float:
        """Failures per unit of time for each running system, over all the units fitted to it."""
        if self.given_failure_rate is None and self.mtbf:
            return self.quantity / self.mtbf
        return self.quantity * (self.given_failure_rate or 0.0)

    @property
    def resupply_rate(self) -> float | None:
        """One over the mean lead time."""
        if self.given_resupply_rate is None and self.lead_time:
            return 1 / self.lead_time
        return self.given_resupply_rate

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A checked copy of the part.

        Args:
            update: New values, by the names of their columns.
            deep: Has no effect, since a part holds only numbers and its name.
        """
        # pydantic's own copy knows the two rates only by the names of their fields.
        return self.model_validate({**self.model_dump(exclude_unset=True), **(update or {})})


class SparesDecision(TypedDict):
    """The stock to hold."""

    stock: dict[str, int]
    """The spares of each part."""


class ChosenStock(Record):
    """A decision, as it is checked."""

    stock: Map[Units]


class StockRow(Record):
    """A row of a decision's table."""

    part: Annotated[Name, PART_NAME]
    stock: Units


class SavedRow(StockRow):
    buy: str | None = None
    """It follows from the stock, and is not read back."""


class Spares(Instance[SparesDecision]):
    """How many spares of each part to hold, for a budget or for a target availability."""

    problem: Literal["spares"] = "spares"
    systems: Annotated[PositiveCount, Field(le=MOST_SYSTEMS), Label("Systems in the fleet")]
    """The size of the fleet."""
    repairers: Annotated[PositiveCount, Field(le=10**12)]
    """How many exchanges can go on at once."""
    exchange_rate: Annotated[Rate, Label("Spares fitted by one repairer", "rate")]
    """One over the mean time that a repairer takes to fit a spare."""
    parts: Table[Part]
    """The parts whose failure grounds a system."""
    resupply_rates: Annotated[QueueRates | None, Label("Deliveries with 1, 2, … on order", "rate")] = None
    """For a single part, in place of its ``resupply_rate``: deliveries per unit of time with 1, 2, ...
    orders outstanding. The last rate holds for any more."""
    budget: NonNegative | None = None
    """The most that may be spent on spares. Without ``target``, availability is maximised."""
    target: Annotated[Probability | None, Label("Least availability", "share")] = None
    """The least availability. With it, the price of the stock is minimised."""
    hours_per_day: Annotated[HoursPerDay | None, Label("Running hours in a day")] = None
    """The hours that a system runs in a calendar day, for the units in the headings of ``parts``."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            systems: int,
            repairers: int,
            exchange_rate: float,
            parts: TableLike[Part],
            resupply_rates: Sequence[float] | None = None,
            budget: float | None = None,
            target: float | None = None,
            hours_per_day: float | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @property
    def has_stock(self) -> bool:
        """Whether any spare is owned."""
        return any(part.on_hand for part in self.parts)

    @property
    def has_goal(self) -> bool:
        """Whether there is a budget or a target to solve for."""
        return self.budget is not None or self.target is not None

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        require_unique([part.part for part in self.parts], "parts", "part")
        if self.systems * len(self.parts) > MOST_SYSTEM_PARTS:
            raise PlacedError(f"systems times parts should be at most {MOST_SYSTEM_PARTS:,}", "parts")
        return self

    @model_validator(mode="after")
    def _check_resupply(self) -> Self:
        if self.resupply_rates is None:
            for row, part in enumerate(self.parts):
                if part.resupply_rate is None:
                    raise PlacedError(
                        "is required, and missing; give it or lead_time", "parts", row, "resupply_rate"
                    )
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

    @model_validator(mode="after")
    def _warn_of_doubts(self) -> Self:
        origin = current_origin()
        table = origin.tables.get("parts")
        where = table.where if table else origin.file or "parts"
        doubts = [*self._conflicting_columns(), *self._unused_hours_per_day(table)]
        if table:
            doubts += [*_demand_read_as_failure_rate(table), *self._implausible_times()]
        origin.warnings += [Doubt(f"{where}: {doubt}") for doubt in doubts]
        return self

    def _conflicting_columns(self) -> Iterator[str]:
        failing = [row.part for row in self.parts if _conflict(row.given_failure_rate, row.mtbf)]
        arriving = [row.part for row in self.parts if _conflict(row.given_resupply_rate, row.lead_time)]
        for rate, time, parts in (
            ("failure_rate", "mtbf", failing),
            ("resupply_rate", "lead_time", arriving),
        ):
            if parts:
                names = format_list([repr(part) for part in parts])
                yield (
                    f"{rate} is not one over {time} for {names}; {rate} is used, and {time} is not, so "
                    "remove the one that is wrong"
                )

    def _unused_hours_per_day(self, table: TableReading | None) -> Iterator[str]:
        is_unconverted = not table.written if table else any(row.lead_time for row in self.parts)
        if self.hours_per_day and is_unconverted:
            yield (
                "hours_per_day converts nothing here: without a unit in a heading, a time is in time_unit; "
                "write each column's unit in its heading"
            )

    def _implausible_times(self) -> Iterator[str]:
        """A whole column in the wrong unit shows only beside the other times of the instance."""
        advice = "if that is wrong, write the column's unit in its heading, and set time_unit"
        failure_rate = sum(row.failure_rate for row in self.parts)
        if failure_rate > self.exchange_rate:
            yield (
                f"a system fails after {1 / failure_rate:.3g} on average, and an exchange takes "
                f"{1 / self.exchange_rate:.3g}, which is longer; {advice}"
            )
        if all((row.resupply_rate or 0) > 10 * self.exchange_rate for row in self.parts):
            yield f"every order arrives in less than a tenth of the time of an exchange; {advice}"

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        """The columns of ``parts``. It needs a resupply rate or a lead time, unless orders queue.

        Args:
            key: The table's key.
            row: The type of its rows.
            data: The instance's keys, as they were given.
        """
        orders_queue = data.get("resupply_rates") is not None
        columns = []
        for column in super().columns(key, row, data):
            if column.name == "resupply_rate":
                columns.append(replace(column, required=not orders_queue))
            elif not (orders_queue and column.name == "lead_time"):
                columns.append(column)
        return columns


def _conflict(rate: float | None, time: float | None) -> bool:
    """Whether a rate and a time are both given, and the one is not about one over the other."""
    return rate is not None and time is not None and abs(rate * time - 1) > MOST_MISMATCH


def _demand_read_as_failure_rate(table: TableReading) -> Iterator[str]:
    for column in table.columns:
        if column.name == "failure_rate" and "demand" in column.heading.casefold():
            yield (
                f"{column.heading!r} is read as the rate of each fitted unit; if it is that of the whole "
                "fleet, divide it by the number of units running"
            )
