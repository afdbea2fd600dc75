"""The keys of an instance: a parts list, the demand at each base, and a goal. Also those of a decision."""

import re
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypedDict, Unpack

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.validation import PlacedError
from fleetmend.errors import format_list, unknown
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
from fleetmend.files.options import LEAD_TIME, PART_NAME, UNIT_PRICE, Measure
from fleetmend.findings import ColumnsPassedOver, Doubt, UnusedColumns

DEPOT = "depot"
MOST_PAIRS = 2_000_000
"""The limit on parts times bases."""
MOST_UNITS = 10**9
"""The most spares of a part at a site."""
MOST_PIPELINE = 50_000
"""The most units of a part in repair or resupply. The work on a part grows with their square."""
MOST_LISTED_COLUMNS = 12
FINEST_GOAL = 1e-6
"""A goal that is nearer to perfection than this would be lost in the tolerances of the methods."""
LEAST_AMOUNT = 1e-30
MOST_AMOUNT = 1e30
"""Between these two, products and ratios of prices, rates and times stay far within a float's range."""


def _not_vanishing(value: float) -> float:
    if 0 < value < LEAST_AMOUNT:
        raise ValueError(f"should be 0, or at least {LEAST_AMOUNT:g}, not {value:g}")
    return value


Amount = Annotated[NonNegative, Field(le=MOST_AMOUNT), AfterValidator(_not_vanishing)]
Systems = Annotated[PositiveCount, Field(le=10**9)]
HoursPerDay = Annotated[Positive, Field(le=24)]
Units = Annotated[Count, Field(le=MOST_UNITS)]

# The headings under which a planner's table may hold each column.
_DEPOT_TIME = Measure(
    "time",
    ("depot repair time", "depot repair", "depot TAT", "DRT", *LEAD_TIME.headings, "lead time"),
    calendar=True,
)
_BASE = Measure("name", ("site", "location", "station", "base name", "operating base"))
_RATE = Measure("rate", ("demand rate", "removal rate", "demand", "demands", "removals"), calendar=True)
_LOCAL_SHARE = Measure(
    "count",
    ("base repair share", "base repair fraction", "base repair probability", "p base repair", "RTS", "PBR"),
)
_LOCAL_TIME = Measure(
    "time", ("base repair time", "local repair time", "base repair", "base TAT", "BRT"), calendar=True
)
_SHIP_TIME = Measure(
    "time",
    ("order and ship time", "order ship time", "order ship", "OST", "shipping time", "transit time"),
    calendar=True,
)
_PER_SYSTEM = re.compile(
    r"(?:\bper |/) *(?:\w+ +)?"
    r"(?:aircraft|ac\b|system|vehicle|truck|machine|\d*fh|(?:flight|flying|operating) +h)"
)
"""Matches the heading of a rate for one system, where that of the whole base is needed."""


class DepotPart(Record):
    """One type of repairable unit."""

    telling: ClassVar[dict[str, str]] = {
        r"on hand|in stock|\bsoh\b|(?:current|existing) stock": "the whole stock is taken to be bought",
        r"redundan|critical|essential|\bmel\b": "every backorder is taken to count the same",
        r"scrap|condemn": "every unit is taken to be repaired",
        r"^currency$": "all prices are taken to be in one currency",
    }
    """Patterns of headings that the model has no use for, and what it assumes in their place."""

    part: Annotated[Name, PART_NAME]
    """The part's name."""
    price: Annotated[Amount, UNIT_PRICE]
    """The price of one spare."""
    depot_time: Annotated[Amount, _DEPOT_TIME, Label("Repair time at the depot", "time")]
    """The mean time from a removal until the depot has the unit repaired."""


class Demand(Record):
    """The removals of one part at one base."""

    telling: ClassVar[dict[str, str]] = {
        r"\bnrts\b": "the base repairs the share local_share, which is one minus NRTS, or else 0",
        r"\bqpa\b|(?:qty|quantity) (?:per|fitted)": "rate is taken to cover all the units fitted at the base",
        r"variance|\bvmr\b|\bvtmr\b": "removals are taken to be Poisson",
    }

    base: Annotated[Name, _BASE]
    """The base's name."""
    part: Annotated[Name, PART_NAME]
    """A name from ``parts``."""
    rate: Annotated[Amount, _RATE, Label("Removals", "rate")]
    """Removals per unit of time, over all the systems at the base."""
    local_share: Annotated[Probability, _LOCAL_SHARE, Label("Repaired at the base", "share")] = 0.0
    """The share of removals that the base repairs itself."""
    local_time: Annotated[Amount | None, _LOCAL_TIME, Label("Repair time at the base", "time")] = None
    """The mean repair time at the base. It is needed where ``local_share`` is above 0."""
    ship_time: Annotated[Amount | None, _SHIP_TIME, Label("Shipping time", "time")] = None
    """From an order to its delivery, when the depot has a spare. It is needed unless ``local_share`` is 1."""

    @model_validator(mode="after")
    def _check_times(self) -> Self:
        if self.rate and self.local_share and self.local_time is None:
            raise PlacedError("is required where local_share is above 0, and missing", "local_time")
        if self.rate and self.local_share < 1 and self.ship_time is None:
            raise PlacedError("is required unless local_share is 1, and missing", "ship_time")
        return self

    @property
    def depot_rate(self) -> float:
        """Orders on the depot per unit of time."""
        return self.rate * (1 - self.local_share)

    @property
    def own_pipeline(self) -> float:
        """The mean number of units in repair at the base, or on their way to it."""
        return self.rate * self.local_share * (self.local_time or 0) + self.depot_rate * (self.ship_time or 0)


class DepotSparesDecision(TypedDict):
    """The stock to hold."""

    stock: dict[str, dict[str, int]]
    """The spares of each part at each site: "depot", or the name of a base."""


class ChosenStock(Record):
    """A decision, as it is checked."""

    stock: Map[Map[Units]]


class StockRow(Record):
    """A row of a decision's table."""

    part: Annotated[Name, PART_NAME]
    site: Annotated[Name, Measure("name", ("base", "location"))]
    stock: Units


class DepotSpares(Instance[DepotSparesDecision]):
    """How many spares of each part to hold at a depot and at each of its bases."""

    problem: Literal["depot-spares"] = "depot-spares"
    parts: Table[DepotPart]
    """Each part's price and repair time at the depot."""
    demands: Annotated[Table[Demand], Label("Demand at each base")]
    """A row for each part that a base uses."""
    budget: NonNegative | None = None
    """The most that the stock may cost. Alone, it asks for the fewest expected backorders."""
    max_backorders: Annotated[NonNegative | None, Label("Most expected backorders")] = None
    """The most expected backorders, over all bases and parts. With it, the cost is minimised."""
    systems: Annotated[Systems | Map[Systems] | None, Label("Systems in the fleet")] = None
    """The size of the fleet, or the number of systems at each base. Availability needs it."""
    target: Annotated[Probability | None, Label("Least availability", "share")] = None
    """The least availability of the fleet. With it, the cost is minimised."""
    hours_per_day: Annotated[HoursPerDay | None, Label("Running hours in a day")] = None
    """The hours that a system runs in a calendar day, for the units in the tables' headings."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            parts: TableLike[DepotPart],
            demands: TableLike[Demand],
            budget: float | None = None,
            max_backorders: float | None = None,
            systems: int | dict[str, int] | None = None,
            target: float | None = None,
            hours_per_day: float | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @cached_property
    def bases(self) -> tuple[str, ...]:
        """The names of the bases, in the order in which ``demands`` first gives them."""
        return tuple(dict.fromkeys(row.base for row in self.demands))

    @property
    def fleet_size(self) -> int | None:
        """The systems at all the bases together, if ``systems`` is given."""
        return sum(self.systems.values()) if isinstance(self.systems, dict) else self.systems

    @property
    def minimises_cost(self) -> bool:
        """Whether the goal is the least cost for some service, and not the best service for a budget."""
        return self.max_backorders is not None or self.target is not None

    @property
    def has_goal(self) -> bool:
        """Whether there is a budget, a limit on backorders or a target to solve for."""
        return self.budget is not None or self.minimises_cost

    @field_validator("systems", mode="wrap")
    @classmethod
    def _check_systems(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Give one message in place of one for each form that the key can take."""
        try:
            return check(given)
        except ValidationError:
            raise ValueError(
                f"should be a whole number from 1 to a billion, or one for each base, not {given!r:.80}"
            ) from None

    @model_validator(mode="after")
    def _check_goal(self) -> Self:
        if self.target is not None and self.max_backorders is not None:
            raise PlacedError("give either this or max_backorders", "target")
        if self.target is not None and self.systems is None:
            raise PlacedError("is required for a target availability, and missing", "systems")
        if 0 < (self.max_backorders or 0) < FINEST_GOAL:
            raise PlacedError(f"should be 0, or at least {FINEST_GOAL:g}", "max_backorders")
        if 1 - FINEST_GOAL < (self.target or 0) < 1:
            raise PlacedError(f"should be 1, or at most {1 - FINEST_GOAL:g}", "target")
        return self

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        parts = self._distinct_parts()
        self._check_demands(parts)
        if len(parts) * len(self.bases) > MOST_PAIRS:
            raise PlacedError(f"parts times bases should be at most {MOST_PAIRS:,}", "demands")
        if unused := parts.keys() - {row.part for row in self.demands}:
            origin = current_origin()
            names = format_list([repr(name) for name in sorted(unused)])
            origin.warnings.append(
                f"{origin.file or 'parts'}: demands has no row for {names}, so no stock is needed"
            )
        return self

    def _distinct_parts(self) -> dict[str, DepotPart]:
        # One sheet may serve as both tables, and then repeats each part for every base.
        parts: dict[str, DepotPart] = {}
        for place, part in enumerate(self.parts):
            first = parts.setdefault(part.part, part)
            if part != first:
                cause = f"{part.part!r} is listed before, with another price or depot_time"
                raise PlacedError(cause, "parts", place, "part")
        return parts

    def _check_demands(self, parts: dict[str, DepotPart]) -> None:
        pipelines = dict.fromkeys(parts, 0.0)
        seen = set()
        for place, row in enumerate(self.demands):
            if row.part not in parts:
                raise PlacedError(unknown("part", row.part, list(parts)), "demands", place, "part")
            if row.base.casefold() == DEPOT:
                raise PlacedError("is the depot's name; give the base another", "demands", place, "base")
            if (row.base, row.part) in seen:
                raise PlacedError(f"{row.part!r} is listed twice for {row.base!r}", "demands", place, "part")
            seen.add((row.base, row.part))
            pipelines[row.part] += row.own_pipeline + row.depot_rate * parts[row.part].depot_time
            if pipelines[row.part] > MOST_PIPELINE:
                cause = (
                    f"puts over {MOST_PIPELINE:,} units of {row.part!r} in repair or resupply, which is the "
                    "limit; are rates and times in the same unit?"
                )
                raise PlacedError(cause, "demands", place, "rate")

    @model_validator(mode="after")
    def _merge_notes_on_one_sheet(self) -> Self:
        """Where one sheet serves as both tables, a column is unused only if neither table reads it."""
        origin = current_origin()
        parts = origin.tables.get("parts")
        demands = origin.tables.get("demands")
        if not (parts and demands and parts.where == demands.where):
            return self
        origin.warnings[:] = [
            warning
            for warning in origin.warnings
            if not (isinstance(warning, ColumnsPassedOver) and warning.where == demands.where)
        ]
        if unused := [heading for heading in parts.unused if heading in demands.unused]:
            listed = format_list([repr(heading) for heading in unused], MOST_LISTED_COLUMNS)
            origin.warnings.append(UnusedColumns.of(demands.where, unused, listed))
        return self

    @model_validator(mode="after")
    def _warn_of_doubtful_headings(self) -> Self:
        origin = current_origin()
        table = origin.tables.get("demands")
        if table is None:
            return self
        headings = {column.name: column.heading for column in table.columns}
        rate_words = re.sub(r"[^\w/]|_", " ", headings.get("rate", "").casefold())
        if _PER_SYSTEM.search(rate_words):
            doubt = Doubt(
                f"{table.where}: {headings['rate']!r} is read as the rate of the whole base; if it is that "
                "of one system, multiply it by the number of systems there"
            )
            origin.warnings.append(doubt)
        if "local_time" in headings and "local_share" not in headings:
            doubt = Doubt(
                f"{table.where}: {headings['local_time']!r} counts for nothing without local_share, so every "
                "removal goes to the depot; name that column with the option columns: "
                'local_share = "its heading"'
            )
            origin.warnings.append(doubt)
        return self

    @model_validator(mode="after")
    def _check_systems_at_bases(self) -> Self:
        if isinstance(self.systems, dict):
            bases = self.bases
            if strangers := self.systems.keys() - set(bases):
                raise PlacedError(unknown("base", min(strangers), bases), "systems")
            if missing := [repr(base) for base in bases if base not in self.systems]:
                raise PlacedError(f"has no number for {format_list(missing)}", "systems")
        return self
