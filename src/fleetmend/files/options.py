"""What a caller asks of a table, and what a user may say about its file."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import field_validator

from fleetmend.fields import Map, Name, Record

NO_COLUMN = "none"
"""In the option ``columns``: the file has no such column, whatever its headings suggest."""

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " "}
_has_options: ContextVar[bool] = ContextVar("has_options", default=True)


@contextmanager
def without_options() -> Iterator[None]:
    """Read a table for which the user can give no options, such as a decision's."""
    token = _has_options.set(False)
    try:
        yield
    finally:
        _has_options.reset(token)


def cure(by_option: str, in_the_file: str) -> str:
    """The advice that the user can follow, for the table that is being read."""
    return by_option if _has_options.get() else in_the_file


@dataclass(frozen=True)
class Measure:
    """What a field of a row holds, as in ``Annotated[Positive, Measure("time", ("TAT",))]``.

    A time, a rate or an amount of money is converted from the unit in its heading to that of the instance.
    """

    kind: Literal["time", "rate", "money", "count", "name"]
    """What the column holds. A count has no unit, so a heading with one is not taken for it."""
    headings: tuple[str, ...] = ()
    """The usual headings besides the field's name, the surest first. Each may be followed by a unit."""
    instead_of: str = ""
    """The field of which this is the reciprocal. A table needs one of the two."""
    calendar: bool = False
    """Whether an hour of it passes while systems stand still, as an hour of a lead time does."""
    dispensable: bool = False
    """Whether a fault in the column is only warned of, in a table that needs no dispensable column."""
    vague: tuple[str, ...] = ()
    """Headings, in lower case, that may mean something else, and so bring a warning with ``meaning``."""
    meaning: str = ""
    """What the column is taken to mean, in words for that warning."""

    @property
    def has_unit(self) -> bool:
        """Whether the column's numbers are converted to the instance's units."""
        return self.kind in ("time", "rate", "money")


@dataclass(frozen=True)
class Column:
    """A column to look for in a table."""

    name: str
    """Its own heading, which is preferred to any other."""
    kind: Literal["text", "number", "date"]
    """How its cells are read."""
    required: bool = True
    """Whether a table without it is refused."""
    synonyms: tuple[str, ...] = ()
    """Other headings that it may have."""
    measure: Measure | None = None
    """What it holds, which gives it further headings and a unit."""

    @property
    def instead_of(self) -> str:
        """The column of which this is the reciprocal, or ""."""
        return self.measure.instead_of if self.measure else ""


class TableOptions(Record):
    """The options that settle what a table's file leaves ambiguous."""

    encoding: Name | None = None
    """The encoding of a text file that has no byte-order mark, such as "cp1251"."""
    delimiter: Name | None = None
    """The character between the cells of a text file, or "tab"."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other of the two then separates thousands."""
    sheet: Name | None = None
    """The name of a workbook's sheet, or its position counted from 1."""
    columns: Map[Name] | None = None
    """The file's own heading for each column that goes by another name there."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year in a date such as 01/02/2024."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "utf-8")
        except (LookupError, ValueError):
            raise ValueError(f"unknown encoding {name!r}; use a name such as utf-8 or cp1252") from None
        return name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, given: str | None) -> str | None:
        if given is None:
            return None
        delimiter = _DELIMITER_NAMES.get(given.lower(), given)
        if len(delimiter) != 1 or delimiter in '"\r\n\0' or delimiter.isalnum():
            raise ValueError(f'should be one character such as ";", or "tab", not {given!r}')
        return delimiter

    @field_validator("date_order", mode="before")
    @classmethod
    def _any_case(cls, order: object) -> object:
        return order.lower() if isinstance(order, str) else order


class TableFile(TableOptions):
    """A table's file, with the options that settle what the file leaves ambiguous."""

    file: Path
    """A CSV, TSV, XLSX or Parquet file, relative to the instance file."""


# The usual headings of a parts list, for every problem that reads one

PART_NAME = Measure(
    "name",
    ("P/N", "part nr", "part code", "LRU", "NSN", "SKU", "item", "item number", "item no", "component"),
)
UNIT_PRICE = Measure(
    "money", ("unit price", "unit cost", "price each", "cost each", "cost", "purchase price", "list price")
)
LEAD_TIME = Measure(
    "time",
    (
        "resupply time",
        "replenishment time",
        "replenishment lead time",
        "procurement lead time",
        "supplier lead time",
        "order lead time",
        "delivery time",
        "PLT",
        "LT",
        "turnaround time",
        "turnaround",
        "TAT",
        "RTAT",
        "repair TAT",
    ),
    calendar=True,
)

SYSTEM_NAME = Measure(
    "name",
    (
        "vehicle",
        "truck",
        "bus",
        "van",
        "aircraft",
        "tail",
        "tail number",
        "locomotive",
        "vessel",
        "ship",
        "fleet number",
        "fleet no",
        "asset",
        "asset number",
        "unit number",
        "unit",
        "machine",
        "equipment",
    ),
)
"""The usual headings of a column that names the systems of a fleet."""

ON_HAND = Measure(
    "count",
    (
        "stock on hand",
        "qty on hand",
        "quantity on hand",
        "on hand qty",
        "on hand quantity",
        "SOH",
        "QOH",
        "in stock",
        "qty in stock",
        "quantity in stock",
        "stock qty",
        "stock quantity",
        "current stock",
        "existing stock",
        "spares on hand",
        "owned",
        "inventory",
        "stock",
    ),
    dispensable=True,
    vague=("stock",),
    meaning="the spares that are owned today",
)
