import csv
import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import InputError
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.logs.reader import read_log
from fleetmend.failures.logs.source import Arrays
from fleetmend.failures.logs.vocabulary import EVENTS, LogOptions


def seen(log):
    """The failures' ages, and the spells."""
    failures = log.failures()
    spells = zip(failures.starts.tolist(), failures.ends.tolist(), strict=True)
    return sorted(failures.ages.tolist()), sorted(spells)


CYCLES = [3, 4, 10], [(0, 5), (0, 7), (0, 10), (0, 20)]
CLOCKS = {
    "age": "A,4,repair B,20,end A,10,overhaul A,3,repair A,7,scheduled-overhaul A,5,end",
    "total": "A,22,end A,13,repair A,4,repair B,20,end A,17,scheduled-overhaul A,10,overhaul",
    "gap": "A,4,repair A,6,overhaul B,20,end A,3,repair A,4,scheduled-overhaul A,5,end",
    "date": "A,2024-01-23,end A,2024-01-01,start A,2024-01-05,repair A,2024-01-11,overhaul B,2024-03-11,end "
    "A,2024-01-14,repair A,2024-01-18,scheduled-overhaul B,2024-02-20,start",
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_each_clock_gives_the_same_cycles(read, clock):
    log = read(CLOCKS[clock], f"unit,{clock},event")
    assert seen(log) == CYCLES
    assert not log.warnings


STEPS = st.tuples(st.integers(1, 400), st.sampled_from(["repair", "overhaul", "scheduled-overhaul", "NFF"]))


@given(st.lists(st.lists(STEPS, max_size=6), min_size=1, max_size=4), st.randoms())
def test_any_history_reads_alike_by_every_clock(histories, rng):
    rows, ages, spells = [], [], []
    for unit, history in enumerate(histories):
        age = total = 0
        for gap, event in [(0, "start"), (1, "repair"), *history, (4001, "end")]:
            age, total = age + gap, total + gap
            day = date(2020, 1, 1) + timedelta(total)
            rows.append({"unit": unit, "event": event, "age": age, "total": total, "gap": gap, "date": day})
            ages += [age] * (event in ("repair", "overhaul", "NFF"))
            if event.endswith(("overhaul", "end")):
                spells, age = [*spells, (0, age)], 0
    for clock in CLOCKS:
        order = rng.sample(rows, len(rows)) if clock in ("total", "date") else rows
        log = read_log({key: [row[key] for row in order] for key in ("unit", "event", clock)})
        assert seen(log) == (sorted(ages), sorted(spells))


@pytest.mark.parametrize("seed", range(3))
def test_single_cycles_may_come_in_any_order(instances, read, seed):
    path = instances / "generator-log.csv"
    rows = path.read_text().split()[1:]
    random.Random(seed).shuffle(rows)
    assert seen(read(" ".join(rows))) == seen(read_log(path))


def test_gaps_with_decimals_keep_their_common_end(instances):
    log = pd.read_csv(instances / "crow-log.csv")
    gaps = log.assign(gap=log.groupby("unit").age.diff().fillna(log.age)).drop(columns="age")
    assert fleetmend.fit(gaps).intervals == fleetmend.fit(log).intervals


def test_late_entry_pauses_and_ties(read):
    log = read("A,9,end A,7,repair A,7,repair A,6,start A,4,end A,2,start A,4,repair B,3,start B,8,end")
    assert seen(log) == ([4, 7, 7], [(2, 4), (3, 8), (6, 9)])


@pytest.mark.parametrize(
    ("rows", "clock", "expected", "warning"),
    [
        (
            "A,9,overhaul A,3,repair A,4,host-removal",
            "age",
            ([3, 9], [(0, 4), (0, 9)]),
            "part of a new cycle",
        ),
        ("A,3,repair A,9,overhaul A,9,end", "age", ([3, 9], [(0, 9)]), "read as ending there"),
        ("ab,3,repair Ab,9,end", "age", ([3], [(0, 9)]), "row 3 (unit Ab): names that differ only in case"),
        ("a,3,repair a,4,end A,9,end", "age", ([3], [(0, 4), (0, 9)]), "kept apart"),
        ("A,3,repair A,9,repair", "age", ([3, 9], [(0, 9)]), "no end row"),
        ("A,3,start A,3,repair A,5,repair A,6,end", "age", ([5], [(3, 6)]), "not counted"),
        ("A,5,repair A,3,repair A,6,end", "hours", ([3, 5], [(0, 6)]), "gap=hours"),
        ("A,1,OVH A,2,OVH A,3,OVH A,4,end", "age", ([1, 2, 3], [(0, n) for n in range(1, 5)]), "never falls"),
        ("A,2024-01-01,OVH A,2024-01-04,OVH", "date", ([3], [(0, 3)]), "starts the clock"),
    ],
)
def test_a_convention_is_stated(read, rows, clock, expected, warning):
    log = read(rows, f"unit,{clock},event")
    assert seen(log) == expected
    assert len(log.warnings) == 1
    assert warning in log.warnings[0]


@pytest.mark.parametrize(
    ("rows", "clock", "message"),
    [
        ("A,5,end B,9,end", "age", "has no failures"),
        ("A,5,end B,0,failure B,3,end", "age", r"row 3 \(unit B\): a failure at age 0"),
        ("A,2,overhaul A,0,failure A,1,end", "age", "row 3 .*age 0"),
        ("A,7,failure A,5,end", "age", "row 2 .*a failure after the unit's end"),
        ("A,5,end A,7,overhaul", "age", "row 3 .*after the unit's end"),
        ("A,1,failure A,5,end A,6,end", "age", "row 4 .*after the unit's end"),
        ("A,1,failure A,5,start A,6,end", "age", "row 3 .*a start row after"),
        (
            "A,1,failure A,2,falure",
            "age",
            "row 3, column event: unknown event 'falure'; did you mean 'failure'",
        ),
        ("A,1,failure A,2,-1", "age", "unknown event '-1'"),
        ("A,1,failure A,2,", "age", "row 3, column event: is empty"),
        ("A,1,failure ,2,end", "age", "row 3, column unit: is empty"),
        ("A,1,failure A,,end", "age", "row 3 .*is empty"),
        ("A,-1,failure", "gap", "row 2 .*negative"),
        ("A,1e200,failure", "age", "row 2 .*should be 0, or from"),
        ("A,9,overhaul A,5,repair A,3,repair A,6,end", "age", "row 4 .*falls with no overhaul"),
        ("A,4,repair A,9,overhaul A,12,end", "hours", "total=hours or age=hours"),
        ("A,2024-01-01,repair A,2024-02-01,end", "date", "row 2 .*start_date"),
        ("A,1,failure", "weight", "has no clock"),
    ],
)
def test_a_bad_log_is_refused_with_its_row(saved, rows, clock, message):
    with pytest.raises(InputError, match=message):
        fleetmend.fit(saved(rows, f"unit,{clock},event"))


def test_a_later_from_age_passes_over_a_failure_at_age_0(saved):
    assert fleetmend.fit(saved("A,0,failure A,5,failure A,9,end"), from_age=1).events == 1


def test_synonyms(read):
    log = read("7,4,1 7,6,NFF 7,9,OVH 7,2,C&R 7,5,0", "Serial No,Hours,Status")
    assert seen(log) == ([2, 4, 6, 9], [(0, 5), (0, 9)])
    assert log.failures(confirmed_only=True).ages.tolist() == [4, 9, 2]
    assert log.time_unit == "hour"


def test_codes_in_full_width_letters(read):
    assert seen(read("A,4,\uff26 A,5,\uff10")) == ([4], [(0, 5)])


def test_explicit_mappings(read):
    columns = {"unit": "Gerät", "gap": "hours", "event": "Art"}
    events = {"x": "repair", "1": "end", "wash": "ignore"}
    log = read("A,1,X A,2,Wash A,3,x A,4,1", "Gerät,hours,Art", columns=columns, events=events)
    assert seen(log) == ([1, 6], [(0, 10)])


def test_a_flag_whose_heading_leaves_its_meaning_open_needs_its_codes(read):
    log = ("A,3,0 B,5,1", "unit,age,Censor")
    with pytest.raises(InputError, match="unknown event '0'"):
        read(*log, columns={"event": "Censor"})
    coded = read(*log, columns={"event": "Censor"}, events={0: "failure", 1: "end"})
    assert seen(coded) == ([3], [(0, 3), (0, 5)])


def test_end_date_takes_in_its_whole_day(read):
    log = read("A,2024-01-03T12:00,repair", "unit,date,event", start_date="2024-01-01", end_date="2024-01-03")
    assert seen(log) == ([2.5], [(0, 2.5)])


def test_of_two_clocks_the_age_is_taken_and_said(read):
    log = read("A,soon,3,repair A,,5,end", "unit,date,age,event")
    assert seen(log) == ([3], [(0, 5)])
    assert "the clock is 'age'" in log.warnings[0]


def test_the_options_of_a_log_by_date(read):
    rows, header = "A,03/01/2024,repair B,02/01/2024,start B,05/01/2024,overhaul", "unit,time,event"
    options = {"date_order": "dmy", "hours_per_day": 8, "start_date": "2024-01-01"}
    assert seen(read(rows, header, end_date="2024-01-11", **options)) == (
        [16, 24],
        [(0, 24), (0, 48), (0, 80)],
    )
    with pytest.raises(InputError, match=r"row 4 .*after end_date"):
        read(rows, header, end_date="2024-01-04", **options)
    with pytest.raises(InputError, match="hours_per_day is for a log by date"):
        read("A,3,repair", hours_per_day=8)


def test_long_arrays_read_as_their_file_does(fleet, tmp_path):
    arrays = fleet(PowerLaw(1.5, 400), 300, latest_start=200)
    with (tmp_path / "log.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [arrays, *zip(*(column.tolist() for column in arrays.values()), strict=True)]
        )
    expected, units = seen(read_log(tmp_path / "log.csv")), arrays["unit"]
    typed = [arrays | {"unit": unit} for unit in (units, units * 1.0, units * 10**9 - 5, units.astype(str))]
    typed += [pd.DataFrame(arrays), {key: column.tolist() for key, column in arrays.items()}]
    padded = [f"{unit}{' ' * (row % 2)}" for row, unit in enumerate(units)]
    untidy = [arrays | {"unit": padded}, arrays | {"age": arrays["age"].astype(str)}]
    assert all(Arrays.of(source, LogOptions()) for source in typed)
    assert all(seen(read_log(source)) == expected for source in typed + untidy)
    arrays["age"][700] = np.nan
    with pytest.raises(InputError, match=r"row 700 .*is empty"):
        read_log(arrays)


def test_bands_of_the_generators(instances):
    bands = read_log(instances / "generator-log.csv").bands([0, 3000, 6000, 9000, 12000])
    assert [band["overhaul_share"] for band in bands] == pytest.approx([5 / 45, 7 / 19, 6 / 14, 0.5, 1])
    assert [band["no_fault_share"] for band in bands] == pytest.approx([15 / 45, 5 / 19, 2 / 14, 3 / 18, 0])
    # Engine changes in each band, over the hours that the thesis's removal rates imply.
    hours = np.divide([45, 19, 14, 18, 4], [3.43723e-4, 1.79631e-4, 1.88586e-4, 4.12204e-4, 4.21598e-4])
    rates = [23, 13, 9, 2, 1] / hours
    assert [band["host_removal_rate"] for band in bands] == pytest.approx(rates, rel=1e-3)


@given(
    st.lists(st.tuples(st.sampled_from("AB"), st.integers(0, 5), st.sampled_from(list(EVENTS))), min_size=1),
    st.sampled_from(["age", "total", "gap", "hours"]),
)
def test_any_rows_get_an_answer_or_a_message(rows, clock):
    try:
        fit = fleetmend.fit(dict(zip(("unit", clock, "event"), zip(*rows, strict=True), strict=True)), "best")
    except InputError as error:
        assert str(error).startswith("log: ")
    else:
        assert np.isfinite(fit.to_dict()["log_likelihood"])


@pytest.mark.parametrize("time", ["8:30", "09:30:00", "9:30PM"])
def test_a_time_of_day_beside_the_date_is_no_clock(read, time):
    days = {"01": "start", "11": "failure", "31": "end"}
    log = read(
        " ".join(f"A,2024-01-{day},{time},{event}" for day, event in days.items()), "unit,date,time,event"
    )
    assert log.failures().ages.tolist() == [10]
    assert "the clock is 'date'" in log.warnings[0]


def test_hours_with_minutes_and_seconds_are_no_dates(read):
    log = read("A,10:06:00,F A,11:12:00,F A,12:30:00,F A,300:00:00,E", "unit,hours,event")
    assert log.failures().ages.tolist() == pytest.approx([10.1, 11.2, 12.5])


def test_a_message_calls_a_column_by_the_files_heading(read):
    with pytest.raises(InputError, match="row 2, column Hours: should be a number"):
        read("A,soon,F", "Serial,Hours,Action")


def test_a_list_of_rows_is_a_log():
    rows = [{"unit": "A", "age": 9, "event": "end"}, {"unit": "A", "age": 4, "event": "F", "mode": "seal"}]
    assert read_log(rows).failures().ages.tolist() == [4]
