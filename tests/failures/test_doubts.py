"""Logs that load, but may not mean what they were read as."""

import subprocess
import sys
from pathlib import Path

import pytest

import fleetmend

LOGS = Path(__file__).parent / "logs"
DATED = "unit,date,event"
RUN = "A,2024-01-01,start A,2024-03-20,failure "


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("duplicates.csv", ["row 4 (unit Bus A): is a duplicate of row 3", "rows 6, 10, 12, 14"]),
        ("open-end.csv", ["row 5", "9999-12-31", "--end-date"]),
        ("logsheets.xlsx", ["'Log 2024'"]),
        ("halfdates.xlsx", ["mixes text such as '17/06/2022'", "date_order to dmy"]),
    ],
)
def test_a_doubt_leads_the_warnings_and_opens_the_answer(name, words):
    fit = fleetmend.fit(LOGS / name)
    assert all(each in fit.warnings[0] for each in words)
    assert str(fit).splitlines()[1] == f"Doubt: {fit.doubts[0]}" == f"Doubt: {fit.warnings[0]}"
    assert fit.trend != "improving"


def test_standard_input_may_hold_any_layout():
    command = [sys.executable, "-m", "fleetmend", "fit", "-"]
    done = subprocess.run(command, input=(LOGS / "censored-flag.csv").read_bytes(), capture_output=True)
    assert b"3 failures of 10 units" in done.stdout


@pytest.mark.parametrize(
    ("header", "rows", "words"),
    [
        ("unit,age,event", "A,3,F A,5,F A,3,F A,5,F A,9,E", "row 4 (unit A): is a duplicate of row 2"),
        ("unit,age,event,mode", "A,3,F,x A,3,F,y A,3,F,x A,9,E,", "row 4 (unit A): is a duplicate of row 2"),
        (DATED, RUN + "A,20.03.2024,F A,2024-05-01,F", "row 4 (unit A): is a duplicate of row 3"),
        (DATED, RUN + "A,31.12.2099,end", "2099-12-31 looks like a placeholder"),
        (DATED, RUN + "A,2999-01-01,end", "2999-01-01 looks like a placeholder"),
        (DATED, "A,1900-01-01,start A,2024-03-20,failure", "1900-01-01 looks like a placeholder"),
        (DATED, "A,1970-01-01,start A,2024-03-20,failure", "--start-date"),
        ("unit,age,event", "A,300,F A,500,F B,800,E A,99999,E", "row 5 (unit A): 'age' is 99,999"),
        ("unit,age,event", "A,300,F A,500,F B,800,E A,700000,E", "row 5 (unit A): 'age' is 700,000"),
        (DATED, "A,2022-03-01,start A,06/17/2022,failure", "date_order to mdy"),
        (DATED, "A,2022-03-01T08:00,start A,17.06.22,failure", "if it was 2022-01-03"),
        (DATED, "A,44621,start A,17-06-2022,failure", "if it was 2022-01-03"),
        ("id,start,stop,status", "A,,3,1 A,3,9,0", "row 2 (unit A): 'start' is empty"),
        ("unit,age,event,Qty", "A,3,F,2 A,9,E,", "count=Qty, and otherwise to count=none"),
        ("unit,age,event,count", "A,3,F,1 A,4,F,2 A,6,F,3", "a running number"),
        ("unit,age,event,count", "A,3,F,3 A,4,F,3 A,6,F,3", "the total of each unit's"),
        ("unit,age,event,frequency", "A,3,F,weekly", "'frequency' was passed over"),
        ("unit,age,event,count", "A,3,F,1 A,9,E,20", "row 3 (unit A): an end row with a count"),
        ("unit,age,event,entry", "A,30,F,1 B,40,F,2 C,60,E,3", "seems to number the rows"),
        ("unit,age,event,start", "A,3,F,1 A,9,E,2", "'start' was passed over"),
        ("unit,age,event,censored", "A,3,F,0 B,9,F,1", "row 3 (unit B): 'censored' marks 1 failure"),
        ("unit,age,event,Current hours", "A,3,F,50", "'Current hours' was passed over"),
        ("unit,age,Art", "A,3,Panne A,5,Wartung A,7,Panne", "if 'Art' tells failures from other rows"),
        ("ID,LKW,odometer,type", "1,A,3,CM 2,B,5,CM 3,A,7,CM", "unit=LKW, and otherwise to unit=ID"),
        ("id,time,status,age", "1,306,1,74 2,455,0,68", "age=time, and otherwise to age=age"),
        ("id,age,status,stop", "1,12,1,219 2,15,0,8", "stop=stop, and otherwise to age=age"),
        ("unit,age,Event (0=PM)", "A,3,1 A,9,0", "were not understood"),
        ("unit,age,Suspensions", "A,3,7 B,5,9", "'Suspensions' was passed over, so no unit is censored"),
        ("System,age,event,Truck", "brake,3,F,A lamp,7,F,A brake,5,F,B", "unit=Truck if that names"),
        ("unit,age,status,WORKTYPE", "A,3,F,CM A,5,F,PM", "event=WORKTYPE, and otherwise to event=status"),
        ("unit,age,event,STATUS", "A,3,F,CLOSE A,5,F,CAN", "row 3 (unit A): 'STATUS' marks 1 failure as"),
        ("unit,age,event,mode,WO", "A,3,F,x,7 A,3,F,x,7 A,5,F,x,8", "row 3 (unit A): is a duplicate of"),
        ("unit,hours,date", "A,8,2024-01-05 A,2,2024-03-05", "row 3 (unit A): 'hours' is less than on"),
        ("unit,total,date,event", "A,80,2024-01-05,OH A,9,2024-03-05,F", "'total' is less than on"),
        ("unit,age", "0017,3 17,5", "'17' and '0017' were read as two units"),
        ("unit,age", "17,3 17.0,5", "'17.0' and '17' were read as two units"),
        ("unit,age", "A,3 N/A,5", "row 3 (unit N/A): 'N/A' was read as a unit"),
    ],
)
def test_other_doubts(read, header, rows, words):
    (doubt,) = read(rows, header).doubts
    assert words in doubt


@pytest.mark.parametrize(
    ("header", "rows", "options"),
    [
        ("unit,age,event", "A,3,F A,3,F A,5,F A,7,F A,9,E", {}),
        ("unit,date,event,mode", "A,2024-01-01,start, A,2024-03-20,F,x A,2024-03-20,F,y", {}),
        (DATED, "A,1965-01-01,start A,1970-01-01,failure A,2024-12-31,end", {}),
        (DATED, "A,2030-01-01,start A,2045-06-01,failure A,2050-12-31,end", {}),
        (DATED, "A,2022-03-01,start A,17/06/2022,failure A,2022-08-30,end", {}),
        ("unit,age,event,Qty", "A,3,F,2 A,9,E,", {"columns": {"count": "none"}}),
        ("unit,age,event,start", "A,3,F,08:30 A,9,E,09:15", {}),
        ("unit,date,event,Start,End", "A,2024-01-01,start,, A,2024-03-20,F,2024-03-20,2024-03-21", {}),
        ("unit,age,cost", "A,3,120 A,5,80.5 A,7,95 A,8,120", {}),
        ("id,time,status,site", "A,3,1,x B,5,0,x C,7,0,y", {}),
        ("Serial,age,event,Truck", "1,3,F,A 1,5,F,B 2,7,F,A", {}),
        ("System,age,event,Truck", "1,3,F,A 1,5,E,B 2,7,E,A", {}),
        ("unit,age,event,mode,WO", "A,3,F,x,7 A,3,F,x,8 A,5,F,x,9", {}),
        ("unit,age,date,event", "A,80,2024-01-05,OH A,9,2024-03-05,F", {}),
        ("unit,total,date", "A,80,2024-01-05 A,70,2024-01-05 A,9,2023-03-05", {}),
    ],
)
def test_no_false_alarm(read, header, rows, options):
    assert not read(rows, header, **options).doubts


@pytest.mark.parametrize(
    ("heading", "failure", "survivor"),
    [
        ('"Status (0=failed, 1=running)"', 0, 1),
        ("Event (1=suspension)", 0, 1),
        ("Censored (0=yes)", 1, 0),
        ("Censor [1: failure]", 1, 0),
        ("Running", 0, 1),
        ("CNSR", 0, 1),
    ],
)
def test_a_heading_says_which_value_is_the_failure(read, heading, failure, survivor):
    columns = {"event": heading.strip('"')}
    log = read(f"3,{failure} 8,{survivor} 9,{survivor}", f"age,{heading}", columns=columns)
    assert (list(log.ages[log.failed()]), log.doubts) == ([3], ())


def test_an_empty_cell_can_be_given_a_meaning(read):
    rows, header = "A,3,X A,5, A,7,X A,9,", "unit,age,event"
    with pytest.raises(fleetmend.InputError, match="empty=ignore"):
        read(rows, header, events={"X": "failure"})
    log = read(rows, header, events={"X": "failure", "empty": "ignore", "Y": "overhaul"})
    assert (list(log.ages[log.failed()]), list(log.ends)) == ([3, 7], [9])
    assert "never holds 'Y'" in log.warnings[0]


def test_inspections_are_not_taken_for_late_entry_in_silence(read):
    rows, header = "0,200,3 100,400,9", "Start,End,Frequency"
    assert "interval censoring" in read(rows, header, layout="lifetimes").doubts[0]
    assert not read(rows, header, layout="lifetimes", columns={"start": "Start"}).doubts


@pytest.mark.parametrize(
    ("clock", "label", "doubted"),
    [
        ("days", "hour", True),
        ("hours", "year", True),
        ("km", "block hour", True),
        ("hours", "flight hour", False),
        ("hours", "sortie", False),
    ],
)
def test_a_label_that_is_not_the_unit_of_the_ages(saved, clock, label, doubted):
    path = saved("A,3,F A,5,F A,6,F A,9,E", f"unit,{clock},event")
    costs = {"repair": 1, "scheduled_overhaul": 1}
    unit = fleetmend.Overhaul(intensity={"log": path}, costs=costs, time_unit=label, resamples=0)
    for answer in fleetmend.fit(path, time_unit=label), fleetmend.solve(unit):
        assert bool(answer.doubts) == doubted
        assert any("is only a label" in warning for warning in answer.warnings) == doubted


def test_r_codes_mapped_by_half(read):
    assert "add 1=end" in read("A,3,2 B,7,1", events={"2": "failure"}).doubts[0]


def test_a_unit_of_unknown_age_is_not_dropped_in_silence(read):
    log = read(RUN + "B,2024-02-01,wash", DATED, events={"wash": "ignore"})
    assert "row 4 (unit B): the operating time of 1 unit" in log.doubts[0]


def test_a_curve_that_misses_the_early_failures_says_so(instances):
    path = instances / "generator-log.csv"
    assert "where there are 100 failures" in str(fleetmend.fit(path, from_age=5000))
    assert "earlier ages" not in str(fleetmend.fit(path, from_age=10))
