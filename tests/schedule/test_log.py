"""From an export of work orders to a programme."""

import shutil

import pytest
from pytest import approx

import fleetmend
from fleetmend import InputError, Schedule, solve

METERED = """bus,date,odometer,component,event
9,2026-01-01,1000,pads,scheduled-overhaul
9,2026-01-11,2000,pads,overhaul
9,2026-01-21,3000,oil,scheduled-overhaul
9,2026-01-25,3400,pads,overhaul
9,2026-01-31,4000,,end
10,2026-01-01,500,pads,scheduled-overhaul
10,2026-01-18,1350,pads,overhaul
10,2026-01-31,2000,,end
"""
PADS = {"task": "Pads", "cost": 10, "failure_cost": 50, "on_failure": "replace"}
OIL = {"task": "oil", "cost": 3, "interval": 5000, "calendar_interval": 8}


@pytest.fixture
def fleet(tmp_path):
    def build(text=METERED, log=(), **keys):
        (tmp_path / "log.csv").write_text(text)
        options = {
            "file": tmp_path / "log.csv",
            "by": "component",
            "observed_from": "first-renewal",
            **dict(log),
        }
        return Schedule(**{"periods": 6, "period_days": 7, "tasks": [PADS, OIL], "log": options} | keys)

    return build


def states(instance):
    return {
        (each.system, each.task): (each.usage, each.age, each.periods_since) for each in instance.requirements
    }


def test_ages_and_usage_from_a_meter_and_its_dates(fleet):
    instance = fleet()
    assert instance.names == ("9", "10")
    assert states(instance) == {
        ("9", "Pads"): (700, 600, 0),
        ("9", "oil"): (700, 1000, 2),
        ("10", "Pads"): (350, 650, 0),
        ("10", "oil"): (350, 1500, 5),
    }
    result = solve(instance)
    assert any("no renewal of oil of 10" in doubt for doubt in result.doubts)
    assert any("fewer than 10 failures" in text for text in result.warnings)
    assert not any("'date'" in text for text in result.warnings)


def test_spellings_of_a_unit_are_one_system(fleet):
    text = METERED.replace("\n9,2026-01-01", "\nBus A,2026-01-01").replace("\n9,", "\nbus a,")
    assert states(fleet(text))["Bus A", "oil"] == (700, 1000, 2) and len(fleet(text).names) == 2


def test_a_later_start_adds_the_usage_between(fleet):
    assert states(fleet(start_date="2026-02-05"))["9", "oil"] == (700, 1500, 3)
    assert any("after start_date" in text for text in fleet(start_date="2026-01-05").origin.warnings)


def test_given_keys_come_before_the_log(fleet):
    tasks = [
        PADS | {"shape": 2, "scale": 900},
        OIL,
        {"task": "oil", "system": "10", "age": 7, "periods_since": 1},
    ]
    instance = fleet(tasks=tasks, systems=[{"system": "10", "usage": 20}])
    assert states(instance) == {("10", "Pads"): (20, 650, 0), ("10", "oil"): (20, 7, 1)}
    assert not instance.fits and not solve(instance).doubts


@pytest.mark.parametrize("hours", [None, 10])
def test_a_log_by_date_alone(fleet, hours):
    rows = [line.split(",") for line in METERED.splitlines() if not line.endswith("end")]
    text = "\n".join(",".join(row[:2] + row[3:]) for row in rows)
    options = {"end_date": "2026-01-31"} | ({"hours_per_day": hours} if hours else {})
    found = states(fleet(text, options, start_date="2026-02-02"))
    day = hours or 1
    assert found["9", "Pads"] == (7 * day, 8 * day, 0) and found["9", "oil"] == (7 * day, 12 * day, 2)


def test_a_log_without_dates_cannot_give_the_usage(fleet):
    text = "\n".join(
        ",".join(row[:1] + row[2:]) for row in (line.split(",") for line in METERED.splitlines())
    )
    assert any("give it in systems" in doubt for doubt in solve(fleet(text)).doubts)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"tasks": [PADS | {"on_failure": None}]}, "a failure renews 'Pads', but the plan repairs it"),
        ({"tasks": [OIL | {"task": "oli"}]}, "no group named 'oli'"),
        ({"systems": [{"system": "11"}]}, "no row of '11'"),
        ({"start_date": "2027-01-01"}, "is taken to have run on"),
        ({"time_unit": "hour", "text": METERED.replace("odometer", "odometer (km)")}, "only a label"),
    ],
)
def test_doubts(fleet, keys, doubt):
    assert any(doubt in text for text in solve(fleet(**keys), "due").doubts)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tasks": [PADS | {"task": "pad"}]}, "unknown group 'pad'; did you mean 'pads'"),
        ({"tasks": [OIL | {"failure_cost": 9}]}, "no life of 'oil' can be fitted"),
        ({"tasks": [OIL, OIL | {"system": "99"}]}, "unknown system '99'"),
        ({"period_days": None}, "period_days: is required"),
        ({"log": {"by": "part name"}}, "part name"),
    ],
)
def test_refusals(fleet, keys, message):
    with pytest.raises(InputError, match=message):
        fleet(**keys)


def test_the_lives_and_doubts_are_those_of_the_fit(instances, tmp_path):
    for name in ("bus-programme.toml", "bus-work-orders.csv"):
        shutil.copy(instances / name, tmp_path)
    instance = fleetmend.load(tmp_path / "bus-programme.toml")
    options = instance.log.model_dump(exclude={"file"}, exclude_none=True)
    fits = fleetmend.fit(tmp_path / "bus-work-orders.csv", **options)
    for each in instance.requirements:
        if each.task != "Service":
            assert (each.shape, each.scale) == approx(
                [fits[each.task].parameters[key] for key in ("beta", "theta")]
            )

    from_new = instance.replace(**{"log.observed_from": "new"})
    doubts = fleetmend.fit(tmp_path / "bus-work-orders.csv", **options | {"observed_from": "new"})[
        "Doors"
    ].doubts
    assert doubts and all(any(doubt in text for text in solve(from_new, "due").doubts) for doubt in doubts)

    with pytest.raises(InputError, match="input"):
        solve(instance, "due").save(tmp_path / "bus-work-orders.csv")
    (tmp_path / "bus-work-orders.csv").unlink()
    assert instance.replace(visit_cost=1).requirements == instance.requirements


def test_by_may_stand_beside_the_log(fleet, tmp_path):
    instance = fleet()
    log = {"file": tmp_path / "log.csv", "observed_from": "first-renewal"}
    beside = Schedule(periods=6, period_days=7, tasks=[PADS, OIL], log=log, by="component")
    assert beside.requirements == instance.requirements
