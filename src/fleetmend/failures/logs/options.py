"""What a user may say about a log, to settle what the file leaves open."""

from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fleetmend.core.validation import PlacedError
from fleetmend.errors import unknown
from fleetmend.failures.logs.vocabulary import EVENTS
from fleetmend.fields import Map, Name, Positive
from fleetmend.files.tables.reader import TableFile, TableOptions

Layout = Literal["lifetimes", "one-unit"]
ObservedFrom = Literal["new", "first-row", "first-renewal"]


def _known_event(name: str) -> str:
    if name not in EVENTS:
        raise ValueError(unknown("event", name, EVENTS))
    return name


def _listed(names: Any) -> Any:
    return [name.strip() for name in names.split(",")] if isinstance(names, str) else names


def _distinct(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _flag_as_label(value: Any) -> Any:
    return str(value).lower() if isinstance(value, bool) else value


Covariates = Annotated[
    tuple[Name, ...],
    BeforeValidator(_listed, json_schema_input_type=str | list[str]),
    AfterValidator(_distinct),
]
"""Headings, as a list or with commas between them."""
Conditions = Map[Annotated[float | Name, BeforeValidator(_flag_as_label)]]
"""A number or a label for each covariate."""


class LogOptions(TableOptions):
    """How to read a failure log."""

    layout: Layout | None = None
    """In place of a unit column: each row is a unit that a failure renews, or all rows are one unit's."""
    observed_from: ObservedFrom | None = None
    """Where each unit's record begins: at age 0 (the default), at its first row, or at its first renewal."""
    events: Map[Annotated[Name, AfterValidator(_known_event)]] | None = None
    """The event that each of the log's own codes stands for. An ignored row counts only as operating time."""
    hours_per_day: Annotated[Positive, Field(le=24)] | None = None
    """For a log by date: the operating hours in a day. Without it, ages are in days."""
    start_date: date | None = None
    """For a log by date: when the units that have no start row were at age 0."""
    end_date: date | None = None
    """For a log by date: when observation ended for the units that have no end row."""

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.start_date and self.end_date and self.end_date <= self.start_date:
            raise PlacedError(f"should be after start_date, {self.start_date}", "end_date")
        return self


class LogFile(LogOptions, TableFile):
    """A failure log's file, with the options for reading it."""
