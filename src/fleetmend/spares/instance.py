"""A fleet, its repairers and its parts list."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypedDict, Unpack

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.errors import format_list
from fleetmend.fields import Name, NonNegative, Positive, PositiveCount, Probability, Record, Table, TableLike
from fleetmend.files.conversion import TableReading
from fleetmend.files.options import LEAD_TIME, PART_NAME, UNIT_PRICE, Column, Measure
from fleetmend.findings import Doubt

MOST_SYSTEMS = 100_000
MOST_SYSTEM_PARTS = 20_000_000
RANGE = (1e-30, 1e30)


def _in_range(value: float) -> float:
    if value and not RANGE[0] <= value <= RANGE[1]:
        raise ValueError(f"should be between {RANGE[0]:g} and {RANGE[1]:g}, not {value:g}")
    return value


Rate = Annotated[Positive, AfterValidator(_in_range)]
Amount = Annotated[NonNegative, AfterValidator(_in_range)]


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
        r"on hand|in stock|\bsoh\b|(?:current|existing) stock": "the whole stock is taken to be bought",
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
    given_failure_rate: Annotated[Amount | None, _FAILURE_RATE] = Field(default=None, alias="failure_rate")
    """Failures per unit of time, for each fitted unit on a running system. Give this or ``mtbf``."""
    given_resupply_rate: Annotated[Rate | None, Measure("rate", calendar=True)] = Field(
        default=None, alias="resupply_rate"
    )
    """One over the mean lead time. Give this or ``lead_time``, unless the instance has ``resupply_rates``."""
    price: Annotated[Amount, UNIT_PRICE]
    """The price of one spare."""
    mtbf: Annotated[Rate | None, _MTBF] = None
    """The mean running time between failures of one fitted unit."""
    lead_time: Annotated[Rate | None, _LEAD_TIME] = None
    """The mean time from an order to its delivery."""
    quantity: Annotated[PositiveCount, Field(le=10**9), _QUANTITY] = 1
    """How many are fitted to each system. The failure of any of them grounds it."""

    @model_validator(mode="after")
    def _fails(self) -> Self:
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
        return self.given_resupply_rate or (1 / self.lead_time if self.lead_time else None)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # pydantic's own copy knows the two rates only by the names of their fields.
        return self.model_validate({**self.model_dump(exclude_unset=True), **(update or {})})


class SparesDecision(TypedDict):
    stock: dict[str, int]


class Spares(Instance[SparesDecision]):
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
    hours_per_day: Annotated[Positive, Field(le=24)] | None = None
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
    def _plausible(self) -> Self:
        origin = current_origin()
        table = origin.tables.get("parts")
        where = table.where if table else origin.file or "parts"
        origin.warnings += [Doubt(f"{where}: {doubt}") for doubt in self._doubts(table)]
        return self

    def _doubts(self, table: TableReading | None) -> Iterator[str]:
        for rate, time in (("failure_rate", "mtbf"), ("resupply_rate", "lead_time")):
            both = ((row.part, getattr(row, f"given_{rate}"), getattr(row, time)) for row in self.parts)
            if odd := [repr(name) for name, a, b in both if a is not None and b and abs(a * b - 1) > 0.05]:
                yield (
                    f"{rate} is not one over {time} for {format_list(odd)}; {rate} is used, and {time} is not, so "
                    "remove the one that is wrong"
                )
        unconverted = not table.written if table else any(row.lead_time for row in self.parts)
        if self.hours_per_day and unconverted:
            yield (
                "hours_per_day converts nothing here: without a unit in a heading, a time is in time_unit; "
                "write each column's unit in its heading"
            )
        if table is None:
            return
        for column in table.columns:
            if column.name == "failure_rate" and "demand" in column.heading.casefold():
                yield (
                    f"{column.heading!r} is read as the rate of each fitted unit; if it is that of the whole "
                    "fleet, divide it by the number of units running"
                )
        # A whole column in the wrong unit shows only beside the other times of the instance.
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
        per_order = data.get("resupply_rates") is None
        return [
            replace(column, required=per_order) if column.name == "resupply_rate" else column
            for column in super().columns(key, row, data)
            if per_order or column.name != "lead_time"
        ]
