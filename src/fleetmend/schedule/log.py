"""What a log of work orders says of a fleet: each component's life, and each system's ages and usage."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date
from statistics import median
from typing import Annotated, Any

from pydantic import PrivateAttr

import fleetmend
from fleetmend import InputError, toolkit
from fleetmend.schedule.records import MOST_SHAPE
from fleetmend.toolkit import Doubt, Label, LogFile, Name, Note, PlacedError, current_origin, number, some

STALE_DAYS = 180
"""A system whose last row is this much older than the start may have left the fleet."""


@dataclass
class _Contents:
    """An instance keeps what was read, and needs the file no more."""

    groups: dict[str, Any] = field(default_factory=dict, compare=False)
    fits: dict[tuple[str, str | None], "fleetmend.Fit"] = field(default_factory=dict, compare=False)


class WorkLog(LogFile):
    """A failure log's file, with the options for reading it."""

    by: Annotated[Name | None, Label("Log grouped by")] = None
    """Its column of components. A task named like one of them takes its life and ages from the log."""

    _contents: _Contents = PrivateAttr(default_factory=_Contents)

    @property
    def contents(self) -> _Contents:
        """What has been read and fitted so far."""
        return self._contents


class FleetRecord:
    """Gives the keys that an instance leaves to its log, and gathers the doubts about them."""

    def __init__(self, log: WorkLog, start: date | None, period_days: float | None, unit: str | None) -> None:
        if log.by is None:
            raise PlacedError("is required, and missing: it names the column of components", "log", "by")
        self._contents = log.contents
        if not self._contents.groups:
            try:
                self._contents.groups = toolkit.read_fleet(current_origin().locate(log.file), log, log.by)
            except InputError as error:
                raise PlacedError(str(error), "log") from None
        self._groups = {name.casefold(): name for name in self._contents.groups}
        self._period_days = period_days
        self._unit = unit
        states = [each for _, own in self._contents.groups.values() for each in own.items()]
        self.systems = sorted({system for system, _ in states}, key=_in_natural_order)
        self._daily = {system: state.daily_usage for system, state in states if state.daily_usage is not None}
        self.last_day: date | None = max((state.seen for _, state in states if state.seen), default=None)
        self._start = start or self.last_day
        self.fits: dict[str, fleetmend.Fit] = {}
        """By task."""
        self._found: dict[str, dict[str, None]] = defaultdict(dict)
        """Each warning, with the names that it is about in the place of {}."""
        self._carried: dict[str, dict[str, None]] = defaultdict(dict)
        """Each warning of a group's log or fit, with its groups."""
        self._used: set[str] = set()

    @property
    def groups(self) -> list[str]:
        return list(self._contents.groups)

    def has(self, task: str) -> bool:
        return task.casefold() in self._groups

    def usage(self, system: str) -> float:
        """A system's mean usage in a period."""
        if not self._daily:
            self._doubt(
                "the log has no dates, so {} take a usage of 1 in a period; give it in systems", system
            )
            return 1.0
        if self._period_days is None:
            raise PlacedError(
                "is required, to turn the log's usage in a day into that of a period", "period_days"
            )
        if system not in self._daily:
            self._doubt("the log does not show how fast {} is used, so it takes the fleet's median", system)
        return self._daily_usage(system) * self._period_days

    def _daily_usage(self, system: str) -> float:
        return self._daily[system] if system in self._daily else median(self._daily.values() or [0.0])

    def complete(self, system: str, task: str, keys: dict[str, Any]) -> None:
        """Add the age, the periods since and the life, where a task's rows leave them out."""
        if not self.has(task):
            if not keys.keys() & {"age", "periods_since"}:
                self._doubt("the log has no group named {}, so it starts as just done; give its age", task)
            return
        group = self._groups[task.casefold()]
        log, states = self._contents.groups[group]
        if group not in self._used:
            self._used.add(group)
            self._carry(group, [*log.mislabelled(self._unit), *log.warnings])
        if "failure_cost" in keys and not keys.keys() & {"shape", "scale"}:
            keys |= self._life(task, group, keys.get("on_failure"))
        wanted = {"age", *["periods_since"] * ("calendar_interval" in keys)} - keys.keys()
        if wanted and system not in states:
            self._doubt("the log has no row of {}, whose tasks start as just done; give their ages", system)
        elif wanted:
            keys |= self._at_start(system, task, states[system], wanted)

    def _at_start(self, system: str, task: str, state: Any, wanted: set[str]) -> dict[str, float]:
        if not state.is_known:
            cause = (
                "the log shows no renewal of {}, so only the time observed counts as its age; give its age"
            )
            self._doubt(cause, f"{task} of {system}", quoted=False)
        days = max(0, (self._start - state.seen).days) if self._start and state.seen else 0
        if days > STALE_DAYS:
            cause = f"{{}} had no row in the {STALE_DAYS} days before the start, and is taken to have run on"
            self._doubt(f"{cause}; list the systems to leave one out", system)
        keys = {"age": state.age + days * self._daily_usage(system)}
        if "periods_since" in wanted and (state.days is None or self._period_days is None):
            self._doubt("without dates and period_days, {} starts as just done; give its periods_since", task)
        elif "periods_since" in wanted:
            keys["periods_since"] = math.ceil(round((state.days + days) / self._period_days, 6))
        return {key: value for key, value in keys.items() if key in wanted}

    def _life(self, task: str, group: str, on_failure: str | None) -> dict[str, float]:
        if task not in self.fits:
            self.fits[task] = self._fit(task, group)
        fit = self.fits[task]
        if on_failure is None and fit.failures.cut_by_overhauls:
            cause = "in the log a failure renews {}, but the plan repairs it; give on_failure"
            self._doubt(f'{cause} as "replace" or "repair"', task)
        return {"shape": fit.parameters["beta"], "scale": fit.parameters["theta"]}

    def _fit(self, task: str, group: str) -> "fleetmend.Fit":
        known = self._contents.fits
        if (group, self._unit) not in known:
            try:
                known[group, self._unit] = fleetmend.fit(
                    self._contents.groups[group][0], time_unit=self._unit
                )
            except InputError as error:
                cause = f"no life of {group!r} can be fitted: {error}. Give its shape and scale in tasks"
                raise PlacedError(cause, "log") from None
        fit = known[group, self._unit]
        shape = fit.parameters["beta"]
        if shape > MOST_SHAPE or not fit.parameters["theta"]:
            cause = f"the fit of {group!r} has a shape of {number(shape)}; give its shape and scale in tasks"
            raise PlacedError(cause, "log")
        self._carry(group, fit.warnings)
        if shape > 1 >= (fit.intervals["beta"][0] or 0):
            self._doubt("the log gives no clear sign that {} wears out, so early work may gain nothing", task)
        return fit

    def _doubt(self, text: str, name: str, quoted: bool = True) -> None:
        self._found[text][repr(name) if quoted else name] = None

    def _carry(self, group: str, warnings: list[str]) -> None:
        for text in warnings:
            self._carried[text][repr(group)] = None

    def warnings(self, systems: list[str]) -> list[str]:
        """All that is doubtful in the log, in its fits, and in the use that was made of them."""
        found: list[str] = []
        for text, groups in self._carried.items():
            kind = next((kind for kind in (Doubt, Note) if isinstance(text, kind)), str)
            found.append(
                kind(text if len(groups) == len(self._used) > 1 else f"the log of {some(groups)}: {text}")
            )
        found += [Doubt(text.format(some(names))) for text, names in self._found.items()]
        if self._start and self.last_day and self._start < self.last_day:
            found.append(
                Doubt(f"the log goes on to {self.last_day}, after start_date; the ages are that day's")
            )
        if unused := [repr(group) for group in self.groups if group not in self._used]:
            found.append(f"no task is named like the log's {some(unused)}, so the plan leaves that out")
        if left_out := [repr(system) for system in self.systems if system not in systems]:
            found.append(Note(f"the log's {some(left_out)} is not among the systems, and gets no plan"))
        return found


def _in_natural_order(name: str) -> tuple[str, str]:
    """Bus 9 comes before bus 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name), name
