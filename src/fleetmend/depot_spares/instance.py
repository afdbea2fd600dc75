"""The keys of an instance: a parts list, the demand at each base, and a goal. Also those of a decision."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self, TypedDict, Unpack

from pydantic import (
    AfterValidator,
    BaseModel,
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
from fleetmend.files.options import LEAD_TIME, ON_HAND, PART_NAME, UNIT_PRICE, Column, Measure
from fleetmend.findings import ColumnsPassedOver, Doubt, UnusedColumns

DEPOT = "depot"
STORE = "store"
"""The only site, where no base is named."""
SHARE_ROUNDING = 0.011
"""local_share and nrts may miss a sum of 1 by this much, as rounded percentages do."""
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
_NRTS = Measure(
    "count", ("NRTS rate", "NRTS share", "NRTS fraction", "not repairable this station"), dispensable=True
)
_SCRAP_SHARE = Measure(
    "count",
    ("scrap rate", "scrap", "scrap fraction", "condemnation rate", "condemnation", "condemn rate"),
    dispensable=True,
)
_BUY_TIME = Measure(
    "time",
    ("procurement lead time", "procurement time", "purchase lead time", "PLT", "supplier lead time"),
    calendar=True,
    dispensable=True,
)
_PER_SYSTEM = re.compile(
    r"(?:\bper |/) *(?:\w+ +)?"
    r"(?:aircraft|ac\b|system|vehicle|truck|machine|\d*fh|(?:flight|flying|operating) +h)"
)
"""Matches the heading of a rate for one system, where that of the whole base is needed."""


class DepotPart(Record):
    """One type of repairable unit."""

    telling: ClassVar[dict[str, str]] = {
        r"redundan|critical|essential|\bmel\b": "every backorder is taken to count the same",
        r"scrap|condemn": "only the columns scrap_share and buy_time say which units are not repaired",
        r"^currency$": "all prices are taken to be in one currency",
    }
    """Patterns of headings that the model has no use for, and what it assumes in their place."""

    part: Annotated[Name, PART_NAME]
    """The part's name."""
    price: Annotated[Amount, UNIT_PRICE]
    """The price of one spare."""
    depot_time: Annotated[Amount, _DEPOT_TIME, Label("Repair time at the depot", "time")]
    """The mean time from a removal until the depot has the unit repaired. For one store, the lead time."""
    scrap_share: Annotated[Probability, _SCRAP_SHARE, Label("Scrapped at the depot", "share")] = 0.0
    """The share of the units at the depot that are not repaired, but bought anew."""
    buy_time: Annotated[Amount | None, _BUY_TIME, Label("Time to buy anew", "time")] = None
    """The mean time from such a removal until the depot has the new unit."""
    rate: Annotated[Amount | None, _RATE, Label("Removals", "rate")] = None
    """For one store, in place of ``demands``: removals per unit of time."""
    on_hand: Annotated[Units, ON_HAND, Label("Owned today")] = 0
    """The spares that are owned, wherever they are, with those in repair or on order. They cost nothing."""

    @model_validator(mode="after")
    def _check_buy_time(self) -> Self:
        if self.scrap_share and self.buy_time is None:
            raise PlacedError("is required where scrap_share is above 0, and missing", "buy_time")
        return self

    @property
    def resupply_time(self) -> float:
        """The mean time until the depot has a unit again, repaired or new."""
        return (1 - self.scrap_share) * self.depot_time + self.scrap_share * (self.buy_time or 0)


class Demand(Record):
    """The removals of one part at one base."""

    telling: ClassVar[dict[str, str]] = {
        r"\bnrts\b": "the base repairs the share local_share, or one minus the column nrts, or else 0",
        r"\bqpa\b|(?:qty|quantity) (?:per|fitted)": "rate is taken to cover all the units fitted at the base",
        r"variance|\bvmr\b|\bvtmr\b": "removals are taken to be Poisson",
    }

    base: Annotated[Name, _BASE] = STORE
    """The base's name. A table without any is that of one store."""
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
    nrts: Annotated[Probability | None, _NRTS, Label("Sent to the depot", "share")] = None
    """In place of ``local_share``: the share of removals that is not repairable at this station."""
    on_hand: Annotated[Units, ON_HAND, Label("Owned today")] = 0
    """The spares that the base has today."""

    @model_validator(mode="after")
    def _check_shares_and_times(self) -> Self:
        is_stated_twice = self.nrts is not None and "local_share" in self.model_fields_set
        if is_stated_twice and abs(self.local_share + (self.nrts or 0) - 1) > SHARE_ROUNDING:
            raise PlacedError(f"should be one minus local_share, which is {self.local_share:g}", "nrts")
        if self.rate and self.repaired_locally and self.local_time is None:
            where = "local_share is above 0" if self.nrts is None else "nrts is below 1"
            raise PlacedError(f"is required where {where}, and missing", "local_time")
        if self.rate and self.repaired_locally < 1 and self.ship_time is None and self.names_base:
            raise PlacedError("is required unless local_share is 1, and missing", "ship_time")
        return self

    @property
    def names_base(self) -> bool:
        """Whether the row gives its ``base``."""
        return "base" in self.model_fields_set

    @property
    def repaired_locally(self) -> float:
        """The share of removals that the base repairs, from ``local_share`` or ``nrts``."""
        return (
            self.local_share if self.nrts is None or "local_share" in self.model_fields_set else 1 - self.nrts
        )

    @property
    def depot_rate(self) -> float:
        """Orders on the depot per unit of time."""
        return self.rate * (1 - self.repaired_locally)

    @property
    def own_pipeline(self) -> float:
        """The mean number of units in repair at the base, or on their way to it."""
        in_repair = self.rate * self.repaired_locally * (self.local_time or 0)
        return in_repair + self.depot_rate * (self.ship_time or 0)


class DepotSparesDecision(TypedDict):
    """The stock to hold."""

    stock: dict[str, dict[str, int]]
    """The spares of each part at each site: "depot", or the name of a base."""


class ChosenStock(Record):
    """A decision, as it is checked."""

    stock: Map[Map[Units]]


class StockRow(Record):
    """The spares of a part at a site: a row of a decision's table, or of ``on_hand``."""

    part: Annotated[Name, PART_NAME]
    """A name from ``parts``."""
    site: Annotated[Name, Measure("name", ("base", "location"))]
    """The word "depot", or the name of a base."""
    stock: Annotated[Units, Measure("count", ("on hand", *ON_HAND.headings, "qty", "quantity"))]
    """How many."""


class DepotSpares(Instance[DepotSparesDecision]):
    """How many spares of each part to hold at a depot and at each of its bases."""

    problem: Literal["depot-spares"] = "depot-spares"
    parts: Table[DepotPart]
    """Each part's price and repair time at the depot."""
    demands: Annotated[Table[Demand] | None, Label("Demand at each base")] = None
    """A row for each part that a base uses. Without it, there is one store, with rates in ``parts``."""
    budget: NonNegative | None = None
    """The most that may be spent on spares. Alone, it asks for the fewest expected backorders."""
    max_backorders: Annotated[NonNegative | None, Label("Most expected backorders")] = None
    """The most expected backorders, over all bases and parts. With it, the cost is minimised."""
    systems: Annotated[Systems | Map[Systems] | None, Label("Systems in the fleet")] = None
    """The size of the fleet, or the number of systems at each base. Availability needs it."""
    target: Annotated[Probability | None, Label("Least availability", "share")] = None
    """The least availability of the fleet. With it, the cost is minimised."""
    hours_per_day: Annotated[HoursPerDay | None, Label("Running hours in a day")] = None
    """The hours that a system runs in a calendar day, for the units in the tables' headings."""
    on_hand: Annotated[Table[StockRow] | None, Label("Stock today")] = None
    """The spares that are owned, by part and site. They cost nothing, and may move."""
    fill_rate: Annotated[Probability | None, Label("Least fill rate", "share")] = None
    """The least share of all removals that is met from the shelf. With it, the cost is minimised."""
    part_fill_rate: Annotated[Probability | None, Label("Least fill rate of each part", "share")] = None
    """The same for each part's removals, over all the bases."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            parts: TableLike[DepotPart],
            demands: TableLike[Demand] | None = None,
            budget: float | None = None,
            max_backorders: float | None = None,
            systems: int | dict[str, int] | None = None,
            target: float | None = None,
            hours_per_day: float | None = None,
            on_hand: TableLike[StockRow] | None = None,
            fill_rate: float | None = None,
            part_fill_rate: float | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        """The columns of a table. ``parts`` has rates for one store, and no stock if it is ``demands`` too.

        Args:
            key: The table's key.
            row: The type of its rows.
            data: The instance's keys, as they were given.
        """
        columns = {column.name: column for column in super().columns(key, row, data)}
        if key == "parts" and data.get("demands") is None:
            columns["rate"] = replace(columns["rate"], required=True)
        elif key == "parts":
            del columns["rate"]
            if _sheet_of(data["parts"]) == _sheet_of(data["demands"]):
                del columns["on_hand"]
        return list(columns.values())

    @cached_property
    def all_demands(self) -> Sequence[Demand]:
        """The rows of ``demands``, or those that the rates of one store amount to."""
        return self.demands or [Demand(part=row.part, rate=row.rate or 0) for row in self.parts]

    @cached_property
    def is_one_store(self) -> bool:
        """Whether no base is named. The store then is the only site."""
        return not (self.demands and self.demands[0].names_base)

    @cached_property
    def stock_today(self) -> dict[tuple[str, str | None], int]:
        """The owned spares by part and site. The site is None where it is not known."""
        sited = [(row.part, row.site, row.stock) for row in self.on_hand or ()]
        sited += [(row.part, row.base, row.on_hand) for row in self.demands or () if row.on_hand]
        anywhere = DEPOT if sited else None
        unsited = {row.part: row.on_hand for row in self.parts if row.on_hand}
        today: dict[tuple[str, str | None], int] = defaultdict(int)
        for part, site, units in [*sited, *((part, anywhere, units) for part, units in unsited.items())]:
            at_depot = site and site.casefold() == DEPOT
            today[part, STORE if self.is_one_store else DEPOT if at_depot else site] += units
        return {place: units for place, units in today.items() if units}

    @cached_property
    def bases(self) -> tuple[str, ...]:
        """The names of the bases, in the order in which ``demands`` first gives them."""
        return tuple(dict.fromkeys(row.base for row in self.all_demands))

    @property
    def fleet_size(self) -> int | None:
        """The systems at all the bases together, if ``systems`` is given."""
        return sum(self.systems.values()) if isinstance(self.systems, dict) else self.systems

    @property
    def minimises_cost(self) -> bool:
        """Whether the goal is the least cost for some service, and not the best service for a budget."""
        return self.max_backorders is not None or self.target is not None or self.has_fill_goal

    @property
    def has_fill_goal(self) -> bool:
        """Whether the goal is a fill rate, of the fleet or of each part."""
        return self.fill_rate is not None or self.part_fill_rate is not None

    @property
    def has_goal(self) -> bool:
        """Whether there is a budget, or a level of service, to solve for."""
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
        for key in ("target", "fill_rate", "part_fill_rate"):
            if 1 - FINEST_GOAL < (getattr(self, key) or 0) < 1:
                raise PlacedError(f"should be 1, or at most {1 - FINEST_GOAL:g}", key)
        for key in ("target", "max_backorders"):
            if self.has_fill_goal and getattr(self, key) is not None:
                raise PlacedError("give either this or a fill rate", key)
        return self

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        parts = self._distinct_parts()
        self._check_one_store()
        self._check_demands(parts)
        self._check_stock(parts)
        if len(parts) * len(self.bases) > MOST_PAIRS:
            raise PlacedError(f"parts times bases should be at most {MOST_PAIRS:,}", "demands")
        if unused := parts.keys() - {row.part for row in self.all_demands}:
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
                cause = f"{part.part!r} is listed before, with another price, depot_time or other value"
                raise PlacedError(cause, "parts", place, "part")
        return parts

    def _check_one_store(self) -> None:
        for place, part in enumerate(self.parts):
            if (part.rate is None) == (self.demands is None):
                cause = (
                    "does not go with demands" if self.demands else "is required without demands, and missing"
                )
                raise PlacedError(cause, "parts", place, "rate")
        for place, row in enumerate(self.demands or ()):
            if row.names_base == self.is_one_store:
                raise PlacedError(
                    "should be given in every row, or for one store in none", "demands", place, "base"
                )

    def _check_stock(self, parts: dict[str, DepotPart]) -> None:
        sites = dict.fromkeys((DEPOT, *self.bases))
        seen = set()
        for place, row in enumerate(self.on_hand or ()):
            if row.part not in parts:
                raise PlacedError(unknown("part", row.part, list(parts)), "on_hand", place, "part")
            if row.site not in sites and row.site.casefold() != DEPOT:
                raise PlacedError(unknown("site", row.site, sites), "on_hand", place, "site")
            if (row.part, row.site) in seen:
                raise PlacedError(f"{row.part!r} is listed twice for {row.site!r}", "on_hand", place, "part")
            seen.add((row.part, row.site))
        columns = [
            key for key in ("parts", "demands") if any(row.on_hand for row in getattr(self, key) or ())
        ]
        if self.on_hand and columns:
            raise PlacedError(
                f"and the column on_hand of {columns[0]} both give the stock; keep one", "on_hand"
            )
        if columns[1:]:
            cause = "parts and demands both have stock on hand, so that of parts is taken to lie at the depot"
            current_origin().warnings.append(Doubt(f"{cause}; if it is the total, remove that column"))

    def _check_demands(self, parts: dict[str, DepotPart]) -> None:
        pipelines = dict.fromkeys(parts, 0.0)
        table = "demands" if self.demands else "parts"
        seen = set()
        for place, row in enumerate(self.all_demands):
            if row.part not in parts:
                raise PlacedError(unknown("part", row.part, list(parts)), "demands", place, "part")
            if row.base.casefold() == DEPOT:
                raise PlacedError("is the depot's name; give the base another", "demands", place, "base")
            if (row.base, row.part) in seen:
                cause = f"{row.part!r} is listed twice for {row.base!r}"
                hint = "; for several bases, give demands with a column base" * self.is_one_store
                raise PlacedError(cause + hint, table, place, "part")
            seen.add((row.base, row.part))
            pipelines[row.part] += row.own_pipeline + row.depot_rate * parts[row.part].resupply_time
            if pipelines[row.part] > MOST_PIPELINE:
                cause = (
                    f"puts over {MOST_PIPELINE:,} units of {row.part!r} in repair or resupply, which is the "
                    "limit; are rates and times in the same unit?"
                )
                raise PlacedError(cause, table, place, "rate")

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
        table = origin.tables.get("demands" if self.demands else "parts")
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
        for name, other, sign in (
            ("local_share", "nrts", r"\bnrts\b"),
            ("nrts", "local_share", r"\b(?:rts|pbr)\b"),
        ):
            if re.search(sign, headings.get(name, "").casefold().replace("_", " ")):
                doubt = Doubt(
                    f"{table.where}: {headings[name]!r} is read as {name}, which is one minus {other}, so "
                    f'the answer may well be wrong; in the option columns, write {other} = "{headings[name]}"'
                )
                origin.warnings.append(doubt)
        if "local_time" in headings and not headings.keys() & {"local_share", "nrts"}:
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


def _sheet_of(table: Any) -> object:
    """What is equal for two keys that name one sheet, or hold one data frame."""
    if isinstance(table, Mapping):
        return str(table.get("file")), table.get("sheet")
    return (str(table), None) if isinstance(table, str | PathLike) else id(table)
