"""The keys of an instance, and their checks."""

import math
from calendar import monthrange
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import MAXYEAR, date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack

from pydantic import (
    BaseModel,
    Field,
    PrivateAttr,
    TypeAdapter,
    ValidationError,
    field_validator,
    model_validator,
)

import fleetmend
from fleetmend import Instance, Table
from fleetmend.schedule.log import FleetRecord, WorkLog
from fleetmend.schedule.records import LARGEST, AgeCost, Amount, Period, Requirement, System, Task
from fleetmend.toolkit import (
    Column,
    CommonKeys,
    Doubt,
    Label,
    Map,
    PlacedError,
    Positive,
    PositiveCount,
    RecordLike,
    TableLike,
    columns_of,
    current_origin,
    nearest,
    require_unique,
    some,
    unknown,
)

VISITS = "visits"
COST = "cost"
"""The two limits that need no column in ``tasks``."""
ONLY_SYSTEM = "system"
MOST_PERIODS = 5000
MOST_CELLS = 5_000_000
"""The most tasks of all systems, times the periods. Memory grows with that."""
OLDEST = 1e9
"""A part that would have failed more often than this by its age at the start has a wrong age or life."""
IDLE = 0.02
"""A horizon that uses less than this share of every interval and life may lack the right usage."""
MONTH_DAYS = 365.25 / 12
MONTH_ROUNDING = 0.002
"""A period whose days are no whole number, and within this share of whole months, follows the calendar."""
_AMOUNT = TypeAdapter(Amount)


class ScheduleDecision(TypedDict):
    work: dict[str, dict[str, list[int]]]
    """By system and task: the periods in which it starts."""


@dataclass(frozen=True)
class _Settled:
    requirements: tuple[Requirement, ...]
    fits: Mapping[str, "fleetmend.Fit"] = field(compare=False)


class Schedule(Instance[ScheduleDecision]):
    """Which system comes into the shop in which period, and for which tasks."""

    problem: Literal["schedule"] = "schedule"
    periods: Annotated[PositiveCount, Label("Periods planned")]
    """The horizon. Periods count from 1."""
    start_date: date | None = None
    """The first day of period 1."""
    period_days: Annotated[Annotated[Positive, Field(le=36525)] | None, Label("Days in a period")] = None
    """The length of a period. 30.44, 91.31 and 365.25 are the calendar's months, quarters and years."""
    systems: Table[System] | None = None
    """Without it: the names in ``tasks`` and in the log, or else one system."""
    tasks: Table[Task]
    """The work that recurs, with its costs, limits and lives."""
    age_costs: Annotated[Table[AgeCost] | None, Label("Costs by age")] = None
    """Running costs and salvage by age."""
    log: Annotated[WorkLog | None, Label("Failure log")] = None
    """A table of ``file``, ``by`` and the options for reading a failure log."""
    visit_cost: Annotated[Amount, Label("Cost of a visit, for each period", "money")] = 0.0
    """Paid for each system and period with any task under way."""
    limits: Annotated[Map[Amount] | None, Label("Most in one period")] = None
    """The most in one period of ``visits``, of planned ``cost``, and of any other column of ``tasks``."""
    calendar: Annotated[Table[Period] | None, Label("Periods that differ")] = None
    """The periods that have a ``visit_cost`` or limits of their own."""
    discount_factor: Annotated[Positive, Field(le=1)] = 1.0
    """For each period. The costs of period 1 are not discounted."""
    ending: Literal["charged", "free"] = "charged"
    """Whether the wear that is left after the last period is charged."""

    _settled: _Settled = PrivateAttr()

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            periods: int,
            tasks: TableLike[Task],
            start_date: date | str | None = None,
            period_days: float | None = None,
            systems: TableLike[System] | None = None,
            age_costs: TableLike[AgeCost] | None = None,
            log: RecordLike[WorkLog] | None = None,
            visit_cost: float = 0.0,
            limits: Mapping[str, float] | None = None,
            calendar: TableLike[Period] | None = None,
            discount_factor: float = 1.0,
            ending: Literal["charged", "free"] = "charged",
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        """The columns that a table's file must or may have, given the instance's other keys.

        Args:
            key: The table's key.
            row: The type of its rows.
            data: The instance's keys, as yet unchecked.
        """
        limits = data.get("limits")
        named = [str(name) for name in limits] if isinstance(limits, Mapping) else []
        further = {"tasks": [name for name in named if name != VISITS], "calendar": [VISITS, COST, *named]}
        columns = {column.name: column for column in columns_of(row)}
        for name in further.get(key, ()):
            columns.setdefault(name, Column(name, "number", required=key == "tasks"))
        return list(columns.values())

    @property
    def requirements(self) -> tuple[Requirement, ...]:
        """Every task of every system, a system's together, with what the log and the general rows add."""
        return self._settled.requirements

    @property
    def fits(self) -> Mapping[str, "fleetmend.Fit"]:
        """By task, the lives that were fitted to the log."""
        return self._settled.fits

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The systems that have a task."""
        return tuple(dict.fromkeys(each.system for each in self.requirements))

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """Visits, cost, and the further columns of ``tasks``, whether they have a limit or not."""
        further = (name for row in self.tasks for name in row.model_extra or ())
        return tuple(dict.fromkeys([VISITS, COST, *further]))

    def date_of(self, period: int) -> date | None:
        """The first day of a period, if the instance has dates.

        Args:
            period: Its number, from 1.
        """
        if self.start_date is None or self.period_days is None:
            return None
        start = self.start_date
        months = round(self.period_days / MONTH_DAYS)
        if (
            self.period_days % 1
            and abs(self.period_days - months * MONTH_DAYS) <= MONTH_ROUNDING * self.period_days
        ):
            year, month = divmod(12 * start.year + start.month - 1 + months * (period - 1), 12)
            return date(year, month + 1, min(start.day, monthrange(year, month + 1)[1]))
        return start + timedelta(days=round((period - 1) * self.period_days, 6))

    @model_validator(mode="before")
    @classmethod
    def _log_as_table(cls, given: Any) -> Any:
        """Take ``by`` beside ``log`` too, where an overhaul's intensity has it."""
        if not isinstance(given, Mapping) or given.get("log") is None:
            return given
        keys = dict(given)
        if isinstance(keys["log"], str | Path):
            keys["log"] = {"file": keys["log"]}
        if isinstance(keys["log"], Mapping) and "by" in keys and "by" not in keys["log"]:
            keys["log"] = {**keys["log"], "by": keys.pop("by")}
        return keys

    @field_validator("periods")
    @classmethod
    def _check_horizon(cls, periods: int) -> int:
        if periods > MOST_PERIODS:
            raise ValueError(
                f"a horizon of {periods:,} periods is too long, since the most is {MOST_PERIODS:,}; "
                "plan in longer periods, or less far ahead"
            )
        return periods

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        self._check_dates()
        self._check_resources()
        self._check_calendar()
        record = None
        if self.log:
            record = FleetRecord(self.log, self.start_date, self.period_days, self.time_unit)
        usages = self._usages(record)
        self._settled = _Settled(tuple(self._merge_rows(usages, record)), record.fits if record else {})
        self._check_age_costs()
        self._check_reasons_for_work()
        self._check_usage()
        if record:
            current_origin().warnings += record.warnings(list(usages))
        return self

    def _check_dates(self) -> None:
        if self.start_date and self.period_days is None:
            raise PlacedError("is required with start_date, and missing", "period_days")
        if (
            self.start_date
            and self.start_date.year + (self.periods + 1) * (self.period_days or 0) / 365 > MAXYEAR - 1
        ):
            raise PlacedError(f"puts the last period beyond the year {MAXYEAR}", "period_days")

    def _check_resources(self) -> None:
        keys = [*Task.model_fields]
        limited = {
            *(self.limits or ()),
            *(name for row in self.calendar or () for name in row.model_extra or ()),
        }
        for name, limit in (self.limits or {}).items():
            if name not in self.resources:
                cause = f"tasks has no such column: {unknown('limit', name, self.resources)}"
                raise PlacedError(cause, "limits")
            _check_visits(name, limit, "limits")
        for place, row in enumerate(self.tasks):
            uses = row.model_extra or {}
            for name, amount in uses.items():
                is_slip = name not in limited and (
                    nearest(name, [*keys, *limited]) or isinstance(amount, str)
                )
                if is_slip or name in (VISITS, "usage"):
                    raise PlacedError(unknown("key", name, [*keys, *limited - {VISITS}]), "tasks", place)
                uses[name] = _checked_amount(amount, "tasks", place, name)
        if free := [name for name in self.resources[2:] if name not in limited]:
            current_origin().warnings.append(
                f"tasks: limits has no key {some(free)}, so that is only added up"
            )

    def _check_calendar(self) -> None:
        require_unique([str(row.period) for row in self.calendar or ()], "calendar", "period")
        for place, row in enumerate(self.calendar or ()):
            if row.period > self.periods:
                raise PlacedError(self.no_such_period(row.period), "calendar", place, "period")
            limits = row.model_extra or {}
            for name, limit in limits.items():
                if name not in self.resources:
                    raise PlacedError(
                        unknown("key", name, [*Period.model_fields, *self.resources]), "calendar", place
                    )
                limits[name] = _checked_amount(limit, "calendar", place, name)
                _check_visits(name, limits[name], "calendar", place)

    def no_such_period(self, period: object) -> str:
        """The words that refuse a period outside the horizon.

        Args:
            period: The one that was given.
        """
        return f"unknown period {period}; the periods are 1 to {self.periods:,}"

    def _usages(self, record: FleetRecord | None) -> dict[str, float]:
        if self.systems:
            require_unique([row.system for row in self.systems], "systems", "system")
            given = {row.system: row.usage for row in self.systems}
        else:
            named = record.systems if record else [row.system for row in self.tasks if row.system]
            given = dict.fromkeys(named or [ONLY_SYSTEM])
        for place, row in enumerate(self.tasks):
            if row.system is not None and row.system not in given:
                raise PlacedError(unknown("system", row.system, given), "tasks", place, "system")
        general = {row.task for row in self.tasks if row.system is None}
        count = len(given) * len(general) + sum(row.task not in general for row in self.tasks)
        if count * self.periods > MOST_CELLS:
            cause = f"{count:,} tasks of all systems over {self.periods:,} periods are too many"
            raise PlacedError(f"{cause}, since their product may be at most {MOST_CELLS:,}", "periods")
        return {
            system: usage if usage is not None else record.usage(system) if record else 1.0
            for system, usage in given.items()
        }

    def _merge_rows(self, usages: Mapping[str, float], record: FleetRecord | None) -> list[Requirement]:
        places: dict[str | None, dict[str, int]] = defaultdict(dict)
        for place, row in enumerate(self.tasks):
            if places[row.system].setdefault(row.task, place) != place:
                whose = f" for {row.system!r}" if row.system else ""
                raise PlacedError(f"{row.task!r} is listed twice{whose}", "tasks", place, "task")
        given = [row.model_dump(exclude_none=True, exclude={"system", "task"}) for row in self.tasks]
        requirements = []
        for system, usage in usages.items():
            for task, place in (places[None] | places[system]).items():
                keys = given[places[None].get(task, place)] | given[place]
                if record:
                    record.complete(system, task, keys)
                _check_task(task, keys, place, places[None], record)
                uses = {name: keys.pop(name) for name in self.resources[2:] if name in keys}
                requirements.append(Requirement(system, task, usage, uses=uses, **keys))
        if not places[None] and (idle := [repr(system) for system in usages if not places[system]]):
            current_origin().warnings.append(f"no task is for {some(idle)}, so it gets no work")
        return requirements

    def _check_age_costs(self) -> None:
        tasks = dict.fromkeys(row.task for row in self.tasks)
        ages: dict[str, dict[float, AgeCost]] = defaultdict(dict)
        for place, row in enumerate(self.age_costs or ()):
            if row.task not in tasks:
                raise PlacedError(unknown("task", row.task, tasks), "age_costs", place, "task")
            if row.age in ages[row.task]:
                raise PlacedError(f"{row.age:g} is listed twice for {row.task!r}", "age_costs", place, "age")
            ages[row.task][row.age] = row
        if late := [repr(task) for task, rows in ages.items() if min(rows) > 0 and rows[min(rows)].running]:
            cause = f"age_costs: {some(late)} has no row at age 0, so it runs for free until its first row"
            current_origin().warnings.append(Doubt(f"{cause}; a period is priced by the age at its start"))

    def _check_reasons_for_work(self) -> None:
        priced = {row.task for row in self.age_costs or ()}
        needless = {
            repr(each.task): None
            for each in self.requirements
            if not (each.interval or each.calendar_interval or each.failure_cost or each.task in priced)
        }
        if needless:
            cause = f"{some(needless)} has no interval, calendar_interval, failure_cost or age_costs"
            current_origin().warnings.append(Doubt(f"tasks: {cause}, so it is never done"))

    def _check_usage(self) -> None:
        """Usage is in the unit of the intervals and lives, and is 1 unless it is given."""
        spans = {each: min(each.interval or math.inf, each.scale or math.inf) for each in self.requirements}
        shares = [each.usage / span for each, span in spans.items() if span < math.inf]
        warnings = current_origin().warnings
        if shares and max(shares) * self.periods < IDLE and all(each.usage == 1 for each in spans):
            cause = f"at a usage of 1 in a period, the horizon uses under {IDLE:.0%} of any interval or life"
            warnings.append(Doubt(f"{cause}; give each system's usage in systems"))
        if brief := {repr(each.task): None for each in spans if each.usage > (each.scale or math.inf)}:
            cause = f"the usage of one period is more than the scale of {some(brief)}"
            warnings.append(Doubt(f"{cause}; check that both are in one unit, or plan in shorter periods"))


def _checked_amount(amount: Any, *place: str | int) -> float:
    try:
        return _AMOUNT.validate_python(amount)
    except ValidationError:
        raise PlacedError(f"should be a number from 0 to {LARGEST:g}, not {amount!r:.60}", *place) from None


def _check_visits(name: str, limit: float, *place: str | int) -> None:
    if name == VISITS and limit % 1:
        raise PlacedError(f"should be a whole number, not {limit:g}", *place, name)


def _check_task(
    task: str, keys: Mapping[str, Any], place: int, general: Collection[str], record: FleetRecord | None
) -> None:
    """A system's rows for a task, taken together, give a cost, and all of a life or none of it."""
    if COST not in keys and general and task not in general:
        raise PlacedError(f"{unknown('task', task, general)} Or give it a cost", "tasks", place, "task")
    if COST not in keys:
        raise PlacedError("is required, and missing", "tasks", place, COST)
    life = ("shape", "scale", "failure_cost")
    given = [key for key in life if key in keys]
    if record and given == ["failure_cost"]:
        cause = f"has a failure_cost, but no life: the log has an {unknown('group', task, record.groups)}"
        raise PlacedError(cause, "tasks", place, "task")
    if len(given) == len(life) and keys.get("age", 0) / keys["scale"] > OLDEST ** (1 / keys["shape"]):
        cause = f"{keys['age']:g} is far past the life's scale, {keys['scale']:g}; are both in one unit?"
        raise PlacedError(cause, "tasks", place, "age")
    if given and (missing := [key for key in life if key not in keys]):
        raise PlacedError(f"is required with {given[0]}, and missing", "tasks", place, missing[0])
