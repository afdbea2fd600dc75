"""Leaving a component alone, work orders, the cost of crews, and advice that can be followed."""

import csv
from pathlib import Path

import openpyxl
import pytest
from pytest import approx

import fleetmend
from fleetmend import FleetPlan, InputError, RepairPlan, evaluate, load, solve

HERE = Path(__file__).parent
ENGINE = {"component": "engine", "shape": 2.6, "scale": 14_000, "age": 100}
OVERHAUL = {"component": "engine", "action": "overhaul", "cost": 9000, "hours": 7, "age_removed": 0.6}


def one_system(**keys):
    blocks = {"system": {"series": ["engine"]}}
    given = {"components": [ENGINE], "actions": [OVERHAUL], "limits": {"hours": 8}}
    return RepairPlan(mission=250, target=0.85, blocks=blocks, **given | keys)


@pytest.mark.parametrize("method", ["exact", "milp", "minlp", "enumerate", "greedy", "ga"])
@pytest.mark.parametrize("instance", [load(HERE / "no-leave.toml"), one_system()], ids=["fleet", "system"])
def test_new_engines_are_left_alone_only_if_that_is_an_action(instance, method):
    forced = solve(instance, method)
    assert forced.objective in (9000, 18_000) and "leave = true" in forced.doubts[0]
    left = solve(instance.replace(leave=True), method)
    assert (left.objective, left.doubts) == (0, [])
    assert not solve(instance.replace(leave=False), method).doubts


def test_leave_adds_to_no_table_and_keeps_a_row_of_the_users():
    instance = one_system(leave=True)
    assert len(instance.to_dict()["actions"]) == 1 and solve(instance.replace(leave=False)).objective == 9000
    own = {"component": "engine", "action": "leave", "cost": 5, "hours": 0}
    assert solve(one_system(leave=True, actions=[OVERHAUL, own])).objective == 5
    assert not solve(one_system(components=[ENGINE | {"working": False}])).doubts
    with pytest.raises(InputError, match="leave: needs the table components"):
        load(Path(__file__).parents[2] / "instances" / "three-engines.toml").replace(leave=True)


def trucks(tmp_path, text, **keys):
    (tmp_path / "trucks.csv").write_text(text)
    given = {
        "system_target": 0.85,
        "required": 2,
        "crews": [{"crew": "day", "hours": 8, "speed": 2}],
        "leave": True,
    }
    blocks = {"system": {"series": ["engine", "frame"]}}
    return FleetPlan(
        components=tmp_path / "trucks.csv", actions=[OVERHAUL], mission=250, blocks=blocks, **given | keys
    )


TRUCKS = """Truck,Component,Shape,Scale,Age,Status
T1,engine,2.6,14000,100,OK
T1,frame,2,90000,100,ok
T2,engine,2.6,14000,200,Failed
T2,frame,2,90000,200,
"""


def test_a_status_in_words_and_the_heading_truck(tmp_path):
    result = solve(trucks(tmp_path, TRUCKS))
    assert result.decision["actions"] == {
        "T1": {"engine": "leave", "frame": "leave"},
        "T2": {"engine": "overhaul", "frame": "leave"},
    }
    assert not result.warnings


def test_a_status_that_is_not_understood_is_a_doubt(tmp_path):
    result = solve(trucks(tmp_path, TRUCKS.replace("Failed", "In shop")))
    assert "should be OK or Failed, not 'In shop'" in result.doubts[0]


def test_the_work_order_lists_the_jobs_and_reads_back(tmp_path):
    instance = trucks(tmp_path, TRUCKS)
    result = solve(instance)
    path = tmp_path / "jobs.csv"
    result.save(path)
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    assert rows == [
        ["system", "component", "action", "crew", "hours"],
        ["T2", "engine", "overhaul", "day", "3.5"],
    ]
    assert evaluate(instance, path).decision == result.decision
    assert len(result.to_frame()) == 4

    idle = solve(trucks(tmp_path, TRUCKS.replace("Failed", "OK")))
    idle.save(path)
    assert evaluate(idle.instance, path).decision == idle.decision


def test_a_sweep_finds_the_number_of_crews():
    instance = load(HERE / "crews.toml").replace(**{"fleet.crew_cost": 360})
    points = fleetmend.sweep(instance, {"fleet.crews": [2, 3, 4, 12]}).points
    costs = [point["objective"] for point in points]
    assert min(costs) == costs[1] == approx(1681.53, abs=0.005)


@pytest.mark.parametrize("method", ["policy-iteration", "lp", "value-iteration"])
def test_crews_are_paid_in_every_method(method):
    instance = load(HERE / "crews.toml")
    paid = solve(instance.replace(**{"fleet.crew_cost": 360, "fleet.crews": 50}), method)
    unpaid = solve(instance.replace(**{"fleet.crews": 50}), method)
    assert (paid.status, paid.objective) == (unpaid.status, approx(unpaid.objective + 18_000))
    simulated = fleetmend.simulate(paid.instance, paid, samples=20_000).estimates["cost"]
    assert simulated["mean"] == approx(paid.objective, rel=0.01)


@pytest.mark.parametrize(
    ("current", "policy"),
    [("overtime", ["overtime"] * 40), (["normal", "overtime"], ["normal"] + ["overtime"] * 39)],
)
def test_the_saving_over_the_present_policy(current, policy):
    result = solve(load(HERE / "crews.toml").replace(current=current))
    present = evaluate(result.instance, {"policy": policy}).objective
    assert result.measures["current"]["saving"] == approx(present - result.objective)
    assert "less than the present policy" in " ".join(str(result).split())
    with pytest.raises(InputError, match="unknown mode 'overtme'"):
        result.instance.replace(current="overtme")


def test_the_advice_on_a_decisions_heading_works(tmp_path):
    instance = load(HERE / "on-hand.toml")
    with pytest.raises(InputError, match="Rename the heading 'stock_qty', if it is the right one, to stock"):
        evaluate(instance, HERE / "on-hand.csv")
    (tmp_path / "own.csv").write_text((HERE / "on-hand.csv").read_text().replace("stock_qty", "stock"))
    assert evaluate(instance, tmp_path / "own.csv").decision["stock"] == {"starter": 3, "pump": 0, "valve": 4}


@pytest.mark.parametrize(
    "content",
    [
        b"part stock\npump 1\n",
        b"part,stock,Stock (pcs),stock\npump,1,2,3\n",
        b"part;stock\n\xcf\xee\xec\xef\xe0;1\n",
        b"part\tstock\npump\t1,234\n",
        None,
    ],
)
def test_no_message_on_a_decision_advises_an_option(tmp_path, content):
    path = tmp_path / ("stock.csv" if content else "stock.xlsx")
    if content:
        path.write_bytes(content)
    else:
        book = openpyxl.Workbook()
        for sheet in (book.active, book.create_sheet("other")):
            sheet.append(["part", "stock"])
            sheet.append(["pump", 1])
        book.save(path)
    try:
        said = evaluate(load(HERE / "on-hand.toml"), path).warnings
    except InputError as error:
        said = [str(error)]
    assert any(path.name in text for text in said) and "option" not in " ".join(said).replace(str(path), "")


def test_an_instance_advises_no_flag_of_fit(tmp_path):
    (tmp_path / "log.csv").write_text("age\n5\n9\n14\n")
    with pytest.raises(InputError, match="--layout"):
        fleetmend.fit(tmp_path / "log.csv")
    with pytest.raises(InputError, match="option layout") as refusal:
        fleetmend.Overhaul(intensity={"log": tmp_path / "log.csv"}, costs={"repair": 1})
    assert "--layout" not in str(refusal.value)
