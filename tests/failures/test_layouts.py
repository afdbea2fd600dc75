"""Logs as other programs lay them out. Each must mean what the same history means in the plain layout."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import minimize
from scipy.stats import weibull_min

import fleetmend
from fleetmend import InputError
from fleetmend.failures.logs.reader import read_log

LOGS = Path(__file__).parent / "logs"
YEAR = {"start_date": "2024-01-01", "end_date": "2024-12-31"}


def seen(log):
    """The failures' ages, and the spells."""
    failures = log.failures()
    spells = zip(failures.starts.tolist(), failures.ends.tolist(), strict=True)
    return sorted(failures.ages.tolist()), sorted(spells)


@pytest.mark.parametrize(
    ("command", "units", "events", "mtbf", "beta"),
    [
        ("ignore-drops-units.csv --events pump=failure,tyre=ignore YEAR", 6, 3, 730, None),
        ("start-stop.csv", 4, 8, 1000, 1.116),
        ("start-stop.csv --columns age=stop", 4, 8, 1000, 1.116),
        ("count.csv", 2, 11, 2000 / 11, 3.241),
        ("workorders.csv --columns event=Type", 2, 8, 29125, None),
        ("failures-only.csv YEAR", 2, 4, 182.5, None),
        ("one-machine.csv --layout one-unit", 1, 6, 880 / 6, None),
        ("censored-flag.csv", 10, 3, 3400, None),
        ("censored-flag.csv --columns event=censored", 10, 3, 3400, None),
        ("halfdates.xlsx --date-order dmy", 2, 5, 269.6, 1.515),
        ("open-end.csv --end-date 2023-11-05", 2, 5, 269.6, 1.515),
    ],
)
def test_the_sample_logs(cli, command, units, events, mtbf, beta):
    name, *flags = command.replace("YEAR", "--start-date 2024-01-01 --end-date 2024-12-31").split()
    fit = cli("fit", LOGS / name, *flags, "--json").json
    assert (fit["units"], fit["events"], fit["measures"]["mtbf"]) == (units, events, pytest.approx(mtbf))
    assert beta is None or round(fit["parameters"]["beta"], 3) == beta


LATE = [5, 7, 12], [(0, 9), (4, 15)]
PAUSED = [5, 12], [(0, 6), (10, 15)]
COUNTED = [3, 8, 8, 8], [(0, 10), (0, 12)]
LIVES = [4, 6], [(0, 4), (0, 6), (0, 9), (0, 9)]
ENTERED = [4, 6], [(0, 6), (1, 4), (2, 9), (5, 9)]
BARE = [10, 20, 40], [(0, 365), (0, 365)]
ONE = [3, 7, 9], [(0, 9)]
LIFETIMES, ONE_UNIT = {"layout": "lifetimes"}, {"layout": "one-unit"}
SPELLINGS = [
    ("id,tstart,tstop,status", "A,4,7,1 A,7,12,1 A,12,15,0 B,0,5,1 B,5,9,0", {}, LATE),
    ("Serial,From (h),To (h),Failed", "B,5,9,no A,12,15,no A,4,7,yes B,0,5,yes A,7,12,yes", {}, LATE),
    ("id,t.start,t.stop,time,event", "A,4,7,3,1 A,7,12,5,1 A,12,15,3,0 B,0,5,5,1 B,5,9,4,0", {}, LATE),
    ("unit,entry,age,event", "A,4,7,1 A,4,12,1 A,4,15,0 B,,5,1 B,,9,0", {}, LATE),
    (
        "id,a,b,status",
        "A,4,7,1 A,7,12,1 A,12,15,0 B,0,5,1 B,5,9,0",
        {"columns": {"start": "a", "age": "b"}},
        LATE,
    ),
    ("id,start,end,status", "A,0,2,0 A,2,5,1 A,5,6,0 A,10,12,1 A,12,15,0", {}, PAUSED),
    ("id,start,stop,event", "A,0,4,overhaul A,4,10,repair A,10,13,end", {}, ([4, 6], [(0, 4), (0, 9)])),
    ("id,start,stop,event", "A,0,4,overhaul A,0,6,repair A,6,9,end", {}, ([4, 6], [(0, 4), (0, 9)])),
    ("System,Time,Status,Frequency", "A,3,1,1 A,8,1,3 A,10,0,1 B,12,0,1", {}, COUNTED),
    ("unit,gap,event,No. of failures", "A,3,F, A,5,F,3 A,2,E, B,12,E,", {}, COUNTED),
    ("unit,hours,failures", "A,3,1 A,8,3 A,10,0 B,12,0", {}, COUNTED),
    ("unit,age,event,Qty", "A,3,F,1 A,8,F,3 A,10,E,0 B,12,E,0", {"columns": {"count": "Qty"}}, COUNTED),
    ("Pump,Failure date", "A,2024-01-11 B,2024-01-21 A,2024-02-10", YEAR, BARE),
    ("Truck No,date,cause", "7,11.01.2024,seal 8,21.01.2024,gear 7,10.02.2024,seal", YEAR, BARE),
    ("serial,TSN", "A,3 A,9 A,7", {}, ONE),
    (
        "asset,Install date,date",
        "A,2024-01-01,2024-01-04 A,2024-01-01,2024-01-08 A,2024-01-01,2024-01-10",
        {},
        ONE,
    ),
    ("TBF", "3 4 2", ONE_UNIT, ONE),
    ("date", "2024-01-04 2024-01-10 2024-01-08", {**ONE_UNIT, "start_date": "2024-01-01"}, ONE),
    ("ID,Hours,Event", "1,3,failure 2,7,failure 3,9,failure", ONE_UNIT, ONE),
    ("serial,hours,Suspended", "A,4,no B,6,no C,9,yes D,9,yes", {}, LIVES),
    ("time,is_censored", "4,False 6,False 9,True 9,True", {}, LIVES),
    ("time,event,site,Remarks", "4,1,x,a 6,1,y, 9,0,x, 9,0,x,b", {}, LIVES),
    ("Life,Censor", "4,F 6,F 9,C 9,C", {}, LIVES),
    ("id,time,observed", "A,4,1 B,6,1 C,9,0 D,9,0", {}, LIVES),
    ("time,cens", "4,1 6,1 9,0 9,0", {"events": {"1": "failure", "0": "end"}}, LIVES),
    ("Number in State,State F or S,State End Time", "1,F,4 1,F,6 2,S,9", LIFETIMES, LIVES),
    ("time,event,entry", "4,1.0,1 6,1.0,0 9,0.0,2 9,0.0,5", {}, ENTERED),
    ("Entry age,Exit age,delta", "1,4,1 0,6,1 2,9,0 5,9,0", {}, ENTERED),
    ("serial,age,status,Age at entry", "A,4,1,1 B,6,1, C,9,0,2 D,9,0,5", {}, ENTERED),
    (
        "Installed,Removed",
        "2024-01-01,2024-01-05 2024-02-01,2024-02-07 2024-12-22, 2024-12-22,9999-12-31",
        {**LIFETIMES, "end_date": "2024-12-31"},
        LIVES,
    ),
    ("ID,Bus,Odometer", "1,A,3 2,A,7 3,A,9", {}, ONE),
    ("Item,Pump No,Hours,Type", "1,A,3,CM 2,B,5,CM 3,A,7,CM", {}, ([3, 5, 7], [(0, 5), (0, 7)])),
    ("id,Loader,date", "W1,A,2024-01-11 W2,B,2024-01-21 W3,A,2024-02-10", YEAR, BARE),
]


@pytest.mark.parametrize(("header", "rows", "options", "expected"), SPELLINGS)
def test_other_spellings_need_no_doubt(read, header, rows, options, expected):
    log = read(rows, header, **options)
    assert seen(log) == expected
    assert not log.doubts


@pytest.mark.parametrize(
    ("clock", "rows", "options", "spells"),
    [
        ("age", "A,3,F A,8,wash B,5,wash C,4,end C,6,wash", {}, [(0, 4), (0, 5), (0, 8)]),
        ("age", "A,7,wash A,3,overhaul A,2,wash A,,wash", {}, [(0, 2), (0, 3)]),
        ("total", "A,8,wash A,3,overhaul B,5,wash", {}, [(0, 3), (0, 5), (0, 5)]),
        ("gap", "A,3,F A,1,wash A,4,wash B,5,wash", {}, [(0, 5), (0, 8)]),
        (
            "date",
            "A,2024-01-04,F A,2024-01-09,wash B,2024-01-06,wash",
            {"start_date": "2024-01-01"},
            [(0, 5), (0, 8)],
        ),
        ("date", "A,2024-01-04,F B,2025-06-01,wash C,,wash", YEAR, [(0, 365)] * 3),
        ("age", "A,3,F A,8,wash", LIFETIMES, [(0, 3), (0, 8)]),
    ],
)
def test_an_ignored_event_keeps_its_operating_time(read, clock, rows, options, spells):
    assert seen(read(rows, f"unit,{clock},event", events={"wash": "ignore"}, **options)) == ([3], spells)


@pytest.mark.parametrize(
    ("header", "rows", "options", "message"),
    [
        ("hours", "3 7", {}, "--layout one-unit"),
        ("time,event", "3,1 7,1 9,0", {}, "--layout one-unit, --layout lifetimes"),
        ("Gerät,time,event", "A,3,1 A,7,0 B,9,0", {}, "If 'Gerät' names it"),
        ("unit,age,Work", "A,3,CM A,7,PM", {}, "event=Work, or to event=none"),
        ("unit,age,Ausfall", "A,3,1 A,7,0", {}, "'Ausfall' seems to hold events"),
        ("unit,age,Art", "A,3,x A,7,y", {"events": {"x": "failure"}}, "event=HEADING, from 'Art'"),
        ("id,time,status", "A,3,2 B,7,1", {}, "1=end,2=failure"),
        ("id,time,status", "A,3,T B,7,F", {}, "T=failure,F=end"),
        ("id,time,cens", "A,3,1 B,7,0", {}, "1=failure,0=end or to 1=end,0=failure"),
        (
            "unit,age,event",
            "A,3,replaced",
            {},
            r"'replaced'; say what .* overhaul \(it failed and was renewed",
        ),
        ("id,start,stop,status", "A,0,5,1 A,0,7,1", {}, "row 3 .*layout to lifetimes"),
        ("id,start,stop,status", "A,6,5,1", {}, "row 2 .*starts after it stops"),
        ("asset,start,end", "A,2024-01-03,2024-01-04", {}, "date=start if the unit was down"),
        ("unit,age,event,n", "A,3,F,1.5", {"columns": {"count": "n"}}, "row 2 .*whole number"),
        ("unit,age,event,n", "A,3,F,1e15", {"columns": {"count": "n"}}, "limit of 5,000,000"),
        ("installed,removed", "2024-01-01,2024-02-01 2024-01-01,", LIFETIMES, "row 3: .*end_date"),
    ],
)
def test_what_the_file_leaves_open_is_asked(read, header, rows, options, message):
    with pytest.raises(InputError, match=message):
        read(rows, header, **options)


def test_one_machine_is_not_blamed_on_its_delimiter(cli):
    done = cli("fit", LOGS / "one-machine.csv")
    assert done.code == 2
    assert "--layout one-unit" in done.err
    assert "delimiter" not in done.err


STEPS = st.tuples(st.integers(0, 3), st.integers(1, 9), st.integers(0, 3))


@given(st.lists(st.lists(STEPS, min_size=1, max_size=5), min_size=1, max_size=3), st.randoms())
def test_intervals_and_counts_in_any_order_keep_every_failure_and_hour(histories, rng):
    rows, ages, watched = [], [], []
    for unit, history in enumerate(histories):
        stop = 0
        for pause, length, count in [(0, 1, 1), *history]:
            start, stop = stop + pause, stop + pause + length
            rows.append({"id": unit, "a": start, "b": stop, "status": int(count > 0), "n": count})
            ages, watched = ages + [stop] * count, [*watched, *range(start, stop)]
    columns = {"start": "a", "stop": "b", "count": "n"}
    found, spells = seen(
        fleetmend.fit(rng.sample(rows, len(rows)), "piecewise", from_ages=[0], columns=columns).log
    )
    assert found == sorted(ages)
    assert sorted(age for start, end in spells for age in range(int(start), int(end))) == sorted(watched)


@pytest.fixture(scope="module")
def lifetimes():
    """Left-truncated and right-censored, and long enough to be read as arrays."""
    rng = np.random.default_rng(0)
    lives, entries = 50 * rng.weibull(3, 2000), rng.uniform(0, 30, 2000)
    frame = pd.DataFrame(
        {"time": np.minimum(lives, entries + 25), "event": lives < entries + 25, "entry": entries}
    )
    return frame[lives > entries]


def test_lifetimes_give_the_weibull_of_a_direct_search(lifetimes):
    def loss(point):
        law = weibull_min(point[0], scale=point[1])
        ends = np.where(lifetimes.event, law.logpdf(lifetimes.time), law.logsf(lifetimes.time))
        return (law.logsf(lifetimes.entry) - ends).sum()

    best, fit = minimize(loss, [3, 50], method="Nelder-Mead"), fleetmend.fit(lifetimes, "weibull")
    assert [fit.parameters["beta"], fit.parameters["theta"]] == pytest.approx(best.x, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun)
    assert (fit.model, fit.warnings, fit.measures["counts"]["repair"]) == ("power-law", [], 0)
    assert fleetmend.fit(lifetimes, "gompertz") == fleetmend.fit(lifetimes, "log-linear")


def test_an_arrow_table_is_a_log(lifetimes):
    arrow = pytest.importorskip("pyarrow")
    for frame in (lifetimes, lifetimes[:50]):
        assert seen(read_log(arrow.Table.from_pandas(frame, preserve_index=False))) == seen(read_log(frame))


def test_durations_are_hours():
    log = read_log({"unit": ["A", "A"], "age": pd.to_timedelta([1, 2], unit="D")})
    assert (seen(log), log.time_unit) == (([24, 48], [(0, 48)]), "hour")


def test_an_instance_takes_the_layout(saved):
    log = {"file": saved("400 610 700 930", "hours"), "layout": "lifetimes"}
    costs = {"repair": 1, "scheduled_overhaul": 1, "failure_overhaul": 6}
    source = fleetmend.Overhaul(intensity={"log": log}, costs=costs).intensity.source
    assert source.failures.unit_count == 4


def test_the_answer_and_its_report_say_what_was_understood(cli, tmp_path):
    done = cli("fit", LOGS / "count.csv", "--report", tmp_path / "fit.html")
    for text in (done.out, (tmp_path / "fit.html").read_text(encoding="utf-8")):
        assert "the age, in hours" in text
        assert "the events that a row stands for" in text
        assert "2 units, in 2 spells" in text
    assert dict(read_log(LOGS / "count.csv").understood().rows)["Rows"] == "7"
