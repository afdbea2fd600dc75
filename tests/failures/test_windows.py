"""Logs that begin in the middle of their units' lives, and the doubts that tell them from whole ones."""

from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend.failures.logs.reader import read_log
from fleetmend.failures.logs.vocabulary import LogOptions


def seen(log):
    """The failures' ages, and the spells."""
    failures = log.observed(log.failed())
    return sorted(failures.ages.tolist()), sorted(
        zip(failures.starts.tolist(), failures.ends.tolist(), strict=True)
    )


STEPS = st.tuples(
    st.integers(1, 400), st.sampled_from(["repair", "overhaul", "scheduled-overhaul", "ignore"])
)


@given(st.lists(st.lists(STEPS, min_size=1, max_size=6), min_size=1, max_size=4), st.randoms())
def test_each_start_reads_alike_by_every_clock(histories, rng):
    for start in ("first-row", "first-renewal"):
        for clock in ("total", "gap", "date"):
            rows, ages, spells = [], [], []
            for unit, history in enumerate(histories):
                age, total, entry = 0, 0, None
                for number, (gap, event) in enumerate([*history, (7, "overhaul"), (9, "end")]):
                    age, total = 0 if clock == "date" and not number else age + gap, total + gap
                    readings = {"total": total, "gap": gap, "date": date(2020, 1, 1) + timedelta(total)}
                    rows.append({"unit": unit, "event": event, clock: readings[clock]})
                    ages += [age] * (event in ("repair", "overhaul") and entry is not None)
                    entry = age if start == "first-row" and not number else entry
                    if event.endswith(("overhaul", "end")):
                        spells += [(entry, age)] * (entry is not None and age > entry)
                        age = entry = 0
            order = rows if clock == "gap" else rng.sample(rows, len(rows))
            assert seen(read_log(order, LogOptions(observed_from=start))) == (sorted(ages), sorted(spells))


def test_by_age_and_with_a_date_of_installation_the_first_row_has_its_true_age(read):
    by_age = read(
        "A,50,F A,70,F A,90,E B,20,wash B,30,F", observed_from="first-row", events={"wash": "ignore"}
    )
    assert seen(by_age) == ([30, 70], [(20, 30), (50, 90)])
    rows = "A,2024-01-01,2024-01-11 A,2024-01-01,2024-01-21"
    assert seen(read(rows, "unit,installed,date", observed_from="first-row")) == ([20], [(10, 20)])


def test_a_first_renewal_needs_one(read):
    with pytest.raises(fleetmend.InputError, match="failure=overhaul"):
        read("A,50,F A,70,F", observed_from="first-renewal")


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("unit,age,event", "A,3,F A,5,F A,9,E B,7,F C,8,E", {"observed_from": "first-row"}),
        ("unit,total,event", "A,3,OH A,5,OH B,7,E C,8,E", {"observed_from": "first-renewal"}),
        ("unit,date,event", "A,2024-01-01,OH A,2024-02-01,OH B,2024-01-05,OH C,2024-01-09,OH", {}),
    ],
)
def test_units_that_lose_all_their_time(read, header, rows, options):
    assert "the operating time of 2 units of 3" in read(rows, header, **options).doubts[0]


def fleet(seed, hidden, event="overhaul", least_shape=1):
    """Twenty units whose parts are replaced, with three lives shown after the hidden ones."""
    rng = np.random.default_rng(seed)
    rows, shape = [], rng.uniform(least_shape, 4)
    for unit in range(20):
        begins, totals = 900 * hidden * rng.uniform(1, 1.5), np.cumsum(1000 * rng.weibull(shape, 40))
        rows += [(unit, total, event) for total in totals[(totals > begins) & (totals < begins + 2700)]]
        rows.append((unit, begins + 2700, "end"))
    return dict(zip(("unit", "odometer", "event"), map(list, zip(*rows, strict=True)), strict=True))


@pytest.mark.parametrize(("event", "cure"), [("overhaul", "first-renewal"), ("failure", "first-row")])
def test_nearly_every_window_gets_a_doubt(event, cure):
    assert sum(cure in str(fleetmend.fit(fleet(seed, 3, event)).doubts[:1]) for seed in range(60)) >= 57


def test_hardly_a_whole_log_or_a_cured_window_does():
    fits = [fleetmend.fit(fleet(seed, 0)) for seed in range(100)]
    fits += [fleetmend.fit(fleet(seed, 3), observed_from="first-renewal") for seed in range(100)]
    assert sum(bool(fit.doubts) for fit in fits) <= 4


@pytest.mark.parametrize("seed", range(3))
def test_units_that_wear_fast_and_were_not_new_when_the_log_began(seed):
    log = fleet(seed, 6, least_shape=3.5)
    ends = np.array(log["odometer"])[np.array(log["event"]) == "end"]
    since = np.array(log["odometer"]) - (ends - 2700)[log["unit"]]
    assert "first-renewal" in fleetmend.fit(log | {"odometer": since}).doubts[0]


def test_a_small_misfit_of_a_large_log_is_no_doubt():
    lives = np.random.default_rng(0).gamma(1.3, 100, 100_000)
    fit = fleetmend.fit({"age": lives}, layout="lifetimes")
    assert (fit.tests["chi_squared"]["p_value"] < 1e-3, fit.doubts) == (True, [])


def test_ties_that_rounding_explains_are_a_warning_and_no_doubt():
    rng = np.random.default_rng(0)
    log = {
        "unit": rng.integers(20, size=600),
        "date": np.datetime64("2020-01-02") + rng.integers(900, size=600),
    }
    fit = fleetmend.fit(log, start_date="2020-01-01", end_date="2022-07-01")
    assert (fit.doubts, any("duplicate" in warning for warning in fit.warnings)) == ([], True)
