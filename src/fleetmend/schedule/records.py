"""The rows of an instance's tables, and one system's task with all its keys settled."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import ConfigDict, Field

from fleetmend import Record
from fleetmend.toolkit import (
    SYSTEM_NAME,
    Count,
    Label,
    Measure,
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
)

LARGEST = 1e15
"""No cost, age or amount is greater, so that their sums keep the precision that a proof needs."""
MOST_COUNT = 10**6
LEAST_SHAPE = 0.1
MOST_SHAPE = 50
MOST_FAILURES = 1e12
"""No more are counted by any age, which keeps a steep life far past its scale within a solver's range."""

Amount = Annotated[NonNegative, Field(le=LARGEST)]
Signed = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Span = Annotated[Positive, Field(ge=1 / LARGEST, le=LARGEST)]
Periods = Annotated[PositiveCount, Field(le=MOST_COUNT)]
Shape = Annotated[Number, Field(ge=LEAST_SHAPE, le=MOST_SHAPE)]
OnFailure = Literal["repair", "replace"]
MONEY = Measure("money")
TIME = Measure("time")
TASK = Measure("name", ("job", "component", "part"))


class System(Record):
    """A vehicle, or any machine that comes into the shop as a whole."""

    system: Annotated[Name, SYSTEM_NAME]
    """Its name."""
    usage: Annotated[Amount | None, Label("Usage in a period", "time")] = None
    """What a period adds to its tasks' ages. By default 1, or what the log shows."""


class Task(Record):
    """Work that recurs. It has a number for each other key of ``limits``, used in each of its periods."""

    model_config = ConfigDict(extra="allow")

    task: Annotated[Name, TASK]
    """Its name."""
    system: Annotated[Name | None, SYSTEM_NAME] = None
    """The system that the row is for. A row without one is for all, and others override it key by key."""
    cost: Annotated[Amount | None, MONEY, Label("Cost", "money")] = None
    """The cost of doing it. One of a system's rows for the task must give this."""
    age: Annotated[Amount | None, TIME, Label("Age at the start", "time")] = None
    """The usage since it was last done. By default 0, or what the log shows."""
    duration: Annotated[Periods | None, Label("Periods in the shop")] = None
    """The periods that it lasts, by default 1."""
    interval: Annotated[Span | None, TIME, Label("Greatest age", "time")] = None
    """The age that may not be passed."""
    calendar_interval: Annotated[Periods | None, Label("Most periods between")] = None
    """The count of periods since it was last done that may not be passed."""
    periods_since: Annotated[Annotated[Count, Field(le=MOST_COUNT)] | None, Label("Periods since done")] = (
        None
    )
    """That count at the start. By default 0, or what the log shows."""
    shape: Annotated[Shape | None, Label("Weibull shape")] = None
    """The shape of the part's Weibull life."""
    scale: Annotated[Span | None, TIME, Label("Weibull scale", "time")] = None
    """The scale of that life."""
    failure_cost: Annotated[Amount | None, MONEY, Label("Cost of a failure", "money")] = None
    """The cost of each failure."""
    on_failure: OnFailure | None = None
    """"repair", the default, leaves the part as old as it was. "replace" renews it, and changes no date."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            task: str,
            system: str | None = None,
            cost: float | None = None,
            age: float | None = None,
            duration: int | None = None,
            interval: float | None = None,
            calendar_interval: int | None = None,
            periods_since: int | None = None,
            shape: float | None = None,
            scale: float | None = None,
            failure_cost: float | None = None,
            on_failure: OnFailure | None = None,
            **resources: float,
        ) -> None: ...


class AgeCost(Record):
    """What a task's part costs to run, and fetches, from an age up to that of its next row."""

    task: Annotated[Name, TASK]
    """A name from ``tasks``."""
    age: Annotated[Amount, TIME, Label("From age", "time")]
    """The age at the start of a period."""
    running: Annotated[Signed, MONEY, Label("Running cost of a period", "money")] = 0.0
    """The cost of a period that starts at this age, after any work."""
    salvage: Annotated[Signed, MONEY, Label("Salvage", "money")] = 0.0
    """What is got back if the task is done at this age."""


class Period(Record):
    """A period that differs from the others. Its further keys are its own values of ``limits``."""

    model_config = ConfigDict(extra="allow")

    period: Annotated[PositiveCount, Measure("count", ("week",))]
    """Its number, from 1."""
    visit_cost: Annotated[Amount | None, MONEY, Label("Cost of a visit", "money")] = None
    """In place of the instance's."""

    if TYPE_CHECKING:

        def __init__(self, *, period: int, visit_cost: float | None = None, **limits: float) -> None: ...


@dataclass(frozen=True)
class Requirement:
    """One task of one system, with the keys of its rows, of its system and of the log."""

    system: str
    task: str
    usage: float
    cost: float
    age: float = 0.0
    duration: int = 1
    interval: float | None = None
    calendar_interval: int | None = None
    periods_since: int = 0
    shape: float | None = None
    scale: float | None = None
    failure_cost: float = 0.0
    on_failure: OnFailure = "repair"
    uses: Mapping[str, float] = field(default_factory=dict, hash=False)
    """Of each resource other than visits and cost, in each period that it lasts."""

    def __str__(self) -> str:
        return f"{self.task!r} of {self.system!r}"
