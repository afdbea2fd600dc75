"""Seeded failure logs in every layout: clean ones, and windows that hide the start of each unit's history."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.random import Generator

Table = dict[str, np.ndarray]
EPOCH = np.datetime64("2000-01-01")


@dataclass(frozen=True)
class Case:
    """A table, with the arguments of `fit` that read it as it was meant."""

    table: Table
    options: dict[str, Any] = field(default_factory=dict)

    def text(self) -> str:
        columns = (np.asarray(column).astype(str).tolist() for column in self.table.values())
        return "\n".join(map(",".join, [self.table, *zip(*columns, strict=True)])) + "\n"


@dataclass(frozen=True)
class Fleet:
    """Weibull units whose clocks are rounded up to whole numbers."""

    rng: Generator
    beta: float
    theta: float

    @classmethod
    def drawn(cls, rng: Generator, least_beta: float = 0.7) -> "Fleet":
        return cls(rng, rng.uniform(least_beta, 4), 10 ** rng.uniform(2.3, 3.3))

    @property
    def mean_life(self) -> float:
        return self.theta * math.gamma(1 + 1 / self.beta)

    def lives(self, count: int) -> np.ndarray:
        return np.ceil(self.theta * self.rng.weibull(self.beta, count))

    def history(self, ends: np.ndarray, renewed: float, planned: float = math.inf, risks: Any = 1.0) -> Table:
        """A failure renews with the chance ``renewed``. An overhaul is planned at the age ``planned``."""
        risks = risks * np.ones(len(ends))
        units = np.arange(len(ends))
        rows = []
        totals = np.zeros(len(ends))
        ages = np.zeros(len(ends))
        while len(units):
            counts = (ages / self.theta) ** self.beta + self.rng.exponential(size=len(units)) / risks[units]
            failure = self.theta * counts ** (1 / self.beta)
            last = np.minimum(planned, ages + ends[units] - totals)
            events = np.where(self.rng.random(len(units)) < renewed, "overhaul", "failure")
            events = np.where(failure < last, events, np.where(last == planned, "scheduled-overhaul", "end"))
            later = np.minimum(failure, last)
            # A life is a whole number, so that no failure is at the very moment of a renewal.
            later = np.where(events == "overhaul", np.ceil(later), later)
            totals = np.where(events == "end", np.maximum(ends[units], totals), totals + later - ages)
            totals = totals.round(6)
            rows.append((units, np.ceil(totals), np.ceil(later.round(6)), events))
            ages = np.where(events == "failure", later, 0)
            running = events != "end"
            units = units[running]
            totals = totals[running]
            ages = ages[running]
        columns = [np.concatenate(column) for column in zip(*rows, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return dict(
            zip(("unit", "total", "age", "event"), (column[order] for column in columns), strict=True)
        )

    def of_size(self, rows: int, renewed: float, planned: float = math.inf) -> Table:
        """About so many rows, with one to ten failures for each unit, and ends that are alike or not."""
        each = self.rng.uniform(1, min(10, rows / 2))
        span = (
            each * self.mean_life if renewed or planned < math.inf else self.theta * each ** (1 / self.beta)
        )
        spread = self.rng.uniform(self.rng.choice([0.3, 1.0]), 1, max(2, round(rows / (each + 1))))
        return self.history(np.ceil(span * spread), renewed, planned)


def _rows(table: Table, chosen: np.ndarray) -> Table:
    return {name: column[chosen] for name, column in table.items()}


def _columns(table: Table, *names: str) -> Table:
    return {name: table[name] for name in names}


def _any_order(table: Table, rng: Generator, clock: str) -> Table:
    """By unit, by the clock, newest first, or shuffled."""
    count = len(table[clock])
    orders = (
        np.arange(count),
        np.argsort(table[clock], kind="stable"),
        np.arange(count)[::-1],
        rng.permutation(count),
    )
    return _rows(table, orders[rng.integers(4)])


def _dates(days: np.ndarray) -> np.ndarray:
    return EPOCH + days.astype("timedelta64[D]")


def _censored(fleet: Fleet, rows: int) -> tuple[np.ndarray, np.ndarray]:
    lives = fleet.lives(rows)
    limits = np.ceil(fleet.mean_life * fleet.rng.uniform(0.8, 2.5) * fleet.rng.uniform(0.2, 1, rows))
    return np.minimum(lives, limits), lives <= limits


def repairs_by_age(fleet: Fleet, rows: int) -> Case:
    return Case(_any_order(_columns(fleet.of_size(rows, 0), "unit", "age", "event"), fleet.rng, "age"))


def cycles_by_age(fleet: Fleet, rows: int) -> Case:
    return Case(_columns(fleet.of_size(rows, 0.3, round(1.5 * fleet.theta)), "unit", "age", "event"))


def renewals_by_odometer(fleet: Fleet, rows: int) -> Case:
    log = fleet.of_size(rows, 1)
    return Case(
        _any_order(
            {"bus": log["unit"], "odometer": log["total"], "event": log["event"]}, fleet.rng, "odometer"
        )
    )


def by_gap(fleet: Fleet, rows: int) -> Case:
    log = fleet.of_size(rows, fleet.rng.choice([0, 0.5, 1]))
    gaps = np.where(np.diff(log["unit"], prepend=-1) != 0, log["total"], np.diff(log["total"], prepend=0))
    return Case({"unit": log["unit"], "gap": gaps, "event": log["event"]})


def by_date(fleet: Fleet, rows: int) -> Case:
    log = fleet.of_size(rows, fleet.rng.choice([0, 1]))
    units = np.unique(log["unit"])
    births = fleet.rng.integers(0, 2000, len(units))
    table = {
        "unit": np.append(units, log["unit"]),
        "date": _dates(np.append(births, births[log["unit"]] + log["total"])),
        "event": np.append(["start"] * len(units), log["event"]),
    }
    return Case(_any_order(table, fleet.rng, "date"))


def failures_only(fleet: Fleet, rows: int) -> Case:
    each = fleet.rng.uniform(4, 10)
    span = math.ceil(fleet.theta * each ** (1 / fleet.beta))
    log = fleet.history(np.full(max(2, round(rows / each)), float(span)), 0)
    log = _rows(log, log["event"] != "end")
    table = {"pump": log["unit"], "date": _dates(log["total"])}
    return Case(
        _any_order(table, fleet.rng, "date"), {"start_date": str(EPOCH), "end_date": str(EPOCH + span)}
    )


def work_orders(fleet: Fleet, rows: int) -> Case:
    """By component, with washes among them, and with columns that play no part."""
    rng = fleet.rng
    log = fleet.of_size(round(0.8 * rows), 0)
    ends = _rows(log, log["event"] == "end")
    washed = rng.integers(len(ends["unit"]), size=rows // 5)
    units = np.append(log["unit"], washed)
    totals = np.append(log["total"], np.floor(ends["total"][washed] * rng.random(len(washed))))
    events = np.append(np.where(log["event"] == "end", "end", "CM"), ["wash"] * len(washed))
    table = {
        "serial": units,
        "hours": totals,
        "type": events,
        "component": np.where(events == "CM", rng.choice(["pump", "seal"], len(units)), ""),
        "order": 100_000 + np.argsort(np.argsort(totals)),
        "cost": rng.lognormal(5, 1, len(units)).round(2),
        "raised": _dates(totals / 8),
    }
    return Case(_any_order(table, rng, "hours"), {"by": "component", "events": {"wash": "ignore"}})


def start_and_stop(fleet: Fleet, rows: int) -> Case:
    """With late entry."""
    log = fleet.of_size(rows, 0)
    ends = log["age"][log["event"] == "end"]
    entries = np.floor(ends * fleet.rng.uniform(0, 0.5, len(ends)))
    log = _rows(log, log["age"] > entries[log["unit"]])
    starts = np.where(np.diff(log["unit"], prepend=-1) != 0, entries[log["unit"]], np.roll(log["age"], 1))
    return Case(
        {"id": log["unit"], "start": starts, "stop": log["age"], "status": 1 * (log["event"] != "end")}
    )


def one_machine(fleet: Fleet, rows: int) -> Case:
    counts = np.cumsum(fleet.rng.exponential(size=rows))
    return Case(
        {"hours": (100 * rows * (counts / rows) ** (1 / fleet.beta)).round(3) + 0.001}, {"layout": "one-unit"}
    )


def lifetimes(fleet: Fleet, rows: int) -> Case:
    ages, failed = _censored(fleet, rows)
    options = {} if (~failed).sum() > 1 else {"layout": "lifetimes"}
    return Case(_any_order({"time": ages, "censored": 1 * ~failed}, fleet.rng, "time"), options)


def lifetimes_with_entry(fleet: Fleet, rows: int) -> Case:
    entries = np.floor(fleet.mean_life * fleet.rng.uniform(-0.3, 0.8, rows).clip(0))
    lives = fleet.lives(rows)
    limits = entries + math.ceil(fleet.mean_life)
    table = {"time": np.minimum(lives, limits), "event": 1 * (lives <= limits), "entry": entries}
    return Case(_rows(table, lives > entries), {"layout": "lifetimes"})


def lifetimes_with_counts(fleet: Fleet, rows: int) -> Case:
    lives = fleet.lives(2 * rows)
    limits = math.ceil(fleet.mean_life / 3) * fleet.rng.integers(1, 6, 2 * rows)
    (ages, failed), counts = np.unique(
        [np.minimum(lives, limits), lives <= limits], axis=1, return_counts=True
    )
    return Case(
        {"hours": ages, "state": np.where(failed, "failed", "suspended"), "qty": counts},
        {"layout": "lifetimes"},
    )


def survivors_among_modes(fleet: Fleet, rows: int) -> Case:
    ages, failed = _censored(fleet, rows)
    modes = np.where(failed, fleet.rng.choice(["seal", "bearing"], rows), "Suspended")
    return Case({"hours": ages, "failure mode": modes}, {"layout": "lifetimes"})


def two_columns(fleet: Fleet, rows: int) -> Case:
    ages, failed = _censored(fleet, rows)
    length = max(failed.sum(), (~failed).sum())
    columns = ([*map(str, part), *[""] * (length - len(part))] for part in (ages[failed], ages[~failed]))
    return Case(dict(zip(("failures", "right censored"), map(np.array, columns), strict=True)))


def inspected(fleet: Fleet, rows: int) -> Case:
    step = np.ceil(fleet.mean_life / 3 * fleet.rng.uniform(fleet.rng.choice([0.6, 1.0]), 1, rows))
    lowers = step * np.minimum((fleet.lives(rows) - 1) // step, 5)
    return Case({"lower": lowers, "upper": np.where(lowers < 5 * step, lowers + step, np.inf)})


def inspected_once(fleet: Fleet, rows: int) -> Case:
    ages = math.ceil(fleet.mean_life / 4) * fleet.rng.integers(1, 9, rows)
    return Case({"hours": ages, "event": np.where(fleet.lives(rows) <= ages, "found-failed", "end")})


def snapshots(fleet: Fleet, rows: int) -> Case:
    """Each unit is read twelve times from some age on, or until it fails."""
    count = max(3, rows // 8)
    step = math.ceil(fleet.mean_life / 25)
    firsts = np.floor(fleet.mean_life * fleet.rng.uniform(0.2, 1.2, count))
    hazards = (firsts / fleet.theta) ** fleet.beta + fleet.rng.exponential(size=count)
    lives = fleet.theta * hazards ** (1 / fleet.beta)
    units = np.repeat(np.arange(count), 12)
    readings = (firsts[:, None] + step * np.arange(12)).ravel()
    table = {"serial": units, "hours": readings, "failure": 1 * (readings >= lives[units])}
    return Case(_rows(table, readings - step < lives[units]), {"observed_from": "first-row"})


def with_covariates(fleet: Fleet, rows: int) -> Case:
    rng = fleet.rng
    count = max(6, rows // 5)
    renewed = fleet.rng.choice([0, 1])
    loads = rng.uniform(0, 1, count).round(2)
    hilly = np.arange(count) % 2
    span = 3 * fleet.mean_life if renewed else fleet.theta * 2 ** (1 / fleet.beta)
    log = fleet.history(
        np.ceil(span * rng.uniform(0.5, 1, count)), renewed, risks=np.exp(0.7 * loads + 0.6 * hilly)
    )
    conditions = {"load": loads[log["unit"]], "depot": np.array(["Flat", "Hill"])[hilly[log["unit"]]]}
    return Case(_columns(log, "unit", "total", "event") | conditions, {"covariates": "load,depot"})


CLEAN: list[Callable[[Fleet, int], Case]] = [
    repairs_by_age,
    cycles_by_age,
    renewals_by_odometer,
    by_gap,
    by_date,
    failures_only,
    work_orders,
    start_and_stop,
    one_machine,
    lifetimes,
    lifetimes_with_entry,
    lifetimes_with_counts,
    survivors_among_modes,
    two_columns,
    inspected,
    inspected_once,
    snapshots,
    with_covariates,
]


def _window(fleet: Fleet, renewed: float, planned: float = math.inf) -> Table:
    """20 to 200 units, with three to ten lives hidden, alike or not, and one to six lives shown."""
    rng = fleet.rng
    count = round(20 * 10 ** fleet.rng.random())
    hidden = 3 * rng.uniform(1, rng.choice([1, 1.3, 3.3]), count)
    shown = rng.uniform(1, 6)
    if renewed:
        begins = fleet.mean_life * hidden
        ends = fleet.mean_life * (hidden + shown)
    else:  # A life is then the time to the next expected failure.
        begins, ends = (fleet.theta * lives ** (1 / fleet.beta) for lives in (hidden, hidden + shown))
    log = fleet.history(np.ceil(ends), renewed, planned)
    return _rows(log, log["total"] > begins[log["unit"]])


def replacements(fleet: Fleet) -> Case:
    log = _window(fleet, 1)
    return Case({"unit": log["unit"], "odometer": log["total"], "event": log["event"]})


def planned_replacements(fleet: Fleet) -> Case:
    log = _window(fleet, 1, round(1.2 * fleet.mean_life))
    return Case({"unit": log["unit"], "odometer": log["total"], "event": log["event"]})


def replacements_called_failures(fleet: Fleet) -> Case:
    log = _window(fleet, 1)
    return Case({"unit": log["unit"], "km": log["total"], "event": 1 * (log["event"] != "end")})


def replacements_by_date(fleet: Fleet) -> Case:
    log = _window(fleet, 1)
    return Case(
        {"unit": log["unit"], "date": _dates(log["total"]), "event": log["event"]}, {"start_date": str(EPOCH)}
    )


def repairs(fleet: Fleet) -> Case:
    return Case(_columns(_window(fleet, 0), "unit", "age", "event"))


WINDOWS: list[Callable[[Fleet], Case]] = [
    replacements,
    planned_replacements,
    replacements_called_failures,
    replacements_by_date,
    repairs,
]


def restarted_clocks(fleet: Fleet) -> Case:
    """Replacements by date, in which every unit is taken as new on the first day of the window."""
    begins = round(8 * fleet.mean_life)
    count = round(20 * 10 ** fleet.rng.random())
    log = fleet.history(np.full(count, np.ceil(begins + fleet.rng.uniform(1, 6) * fleet.mean_life)), 1)
    log = _rows(log, log["total"] > begins)
    table = {"unit": log["unit"], "date": _dates(log["total"] - begins), "event": log["event"]}
    return Case(table, {"start_date": str(EPOCH)})


def unlike_units(fleet: Fleet) -> Case:
    """Repairs from new, at rates that vary between units by a gamma factor of variance 0.5."""
    count = round(20 * 10 ** fleet.rng.random())
    ends = np.ceil(fleet.theta * 5 ** (1 / fleet.beta) * fleet.rng.uniform(0.6, 1, count))
    return Case(
        _columns(fleet.history(ends, 0, risks=fleet.rng.gamma(2, 0.5, count)), "unit", "age", "event")
    )
