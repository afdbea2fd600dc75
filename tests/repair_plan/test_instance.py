import math
import pickle

import pytest

import fleetmend
from fleetmend.errors import InputError
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.instance import RepairPlan


def action(component, name="leave", **keys):
    return {"component": component, "action": name, "reliability": 0.9, "cost": 0, **keys}


def candidate(component, **keys):
    return {"component": component, "candidate": "unit", "reliability": 0.9, "cost": 1, **keys}


def plan(**changes):
    keys = {"actions": [action("pump"), action("valve")], "blocks": {"system": {"series": ["pump", "valve"]}}}
    return RepairPlan(**{key: value for key, value in (keys | changes).items() if value is not None})


def system(**block):
    return {"blocks": {"system": block}}


BOTH = {"series": ["pump", "valve"]}
LIFE = {"component": "pump", "shape": 2, "scale": 100}
CANDIDATES = {"actions": None, "candidates": [candidate("pump"), candidate("valve")]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            system(series=["pump", "valv"]),
            "system.series: unknown block or component 'valv'; did you mean 'valve'",
        ),
        (system(series=["pump"]), r"actions\[1\].component: 'valve' is in no block"),
        (system(series=["pump", "valve", "pump"]), "'pump' is listed twice"),
        (system(series=["pump", "valve", "system"]), "a cycle of blocks: system -> system"),
        (system(k=3, of=["pump", "valve"]), "system.k: should be from 1 to 2"),
        (system(k=0, of=["pump", "valve"]), "system.k: should be greater"),
        (system(of=["pump", "valve"]), "k and of go together"),
        (system(series=["pump"], parallel=["valve"]), "exactly one of"),
        (system(paths=[["pump", "valve"], []]), r"paths\[1\]: should not be empty"),
        (system(serial=["pump", "valve"]), "did you mean 'series'"),
        ({"blocks": {"System": BOTH}}, "needs a block named 'system', not 'System'"),
        ({"blocks": {"system": BOTH, "spare": BOTH}}, "blocks.spare: is no part of 'system'"),
        ({"blocks": {"system": BOTH, "pump": {"series": ["valve"]}}}, "both a block and a component"),
        (
            {
                "blocks": {
                    "system": {"series": ["a"]},
                    "a": {"series": ["b", "pump"]},
                    "b": {"parallel": ["a", "valve"]},
                }
            },
            "a cycle of blocks: a -> b -> a",
        ),
        (
            {"actions": [action("pump"), action("valve"), action("pump")]},
            "'leave' is listed twice for 'pump'",
        ),
        ({"actions": [action("pump", reliability=1.1), action("valve")]}, r"actions\[0\].reliability"),
        ({"actions": [action("pump", reliability=None), action("valve")]}, "reliability: is required"),
        ({"actions": [action("pump", cost=-1), action("valve")]}, r"actions\[0\].cost"),
        ({"actions": [action("pump", cost=1e200), action("valve")]}, "at most 1e"),
        ({"actions": [action("pump", reliabilty=0.5), action("valve")]}, "did you mean 'reliability'"),
        ({"actions": [action("pump", note="worn"), action("valve")]}, "unknown key 'note'"),
        ({"actions": [{"component": "pump", "action": "a", "cots": 1}]}, "key 'cots'; did you mean 'cost'"),
        ({"limits": {"hours": 1}}, "limits.hours: no row of actions has a number"),
        ({"limits": {"costs": 1}}, "did you mean 'cost'"),
        ({"limits": {"reliability": 0.9}}, "the key target"),
        (
            {"limits": {"hours": 1}, "actions": [action("pump", hours=1), action("valve")]},
            r"\[1\].hours: is required",
        ),
        ({"limits": {"hours": 1}, "actions": [action("pump", hours=math.nan)]}, "should be a number from 0"),
        ({"limits": {"hours": 1}, "actions": [action("pump", hours=1, hour=1)]}, "did you mean 'hours'"),
        ({"actions": None}, "either actions or candidates"),
        ({"candidates": CANDIDATES["candidates"]}, "either actions or candidates"),
        ({"max_copies": 2}, "max_copies: does not go with actions"),
        (CANDIDATES, "nothing bounds the copies of 'unit' in 'pump'"),
        ({"components": [LIFE]}, "mission: is required"),
        ({"mission": 1}, "needs the table components"),
        ({"components": [LIFE, LIFE], "mission": 1}, "'pump' is listed twice"),
        ({"components": [LIFE | {"component": "pumps"}], "mission": 1}, "did you mean 'pump'"),
        ({"actions": [action("pump", age_removed=1), action("valve")]}, "either reliability or age_removed"),
        ({"actions": [action("pump", reliability=None, age_removed=1)]}, "needs the life of 'pump'"),
    ],
)
def test_bad_input_names_its_place_and_cause(changes, message):
    with pytest.raises(InputError, match=message):
        plan(**changes)


def test_a_number_without_a_limit_is_passed_over_with_one_warning():
    instance = plan(actions=[action("pump", hours=2), action("valve", hours=3)])
    assert fleetmend.solve(instance).warnings == ["actions: passed over hours, for which limits has no key"]
    assert fleetmend.solve(instance.replace(limits={"hours": 4})).status == "infeasible"


def test_a_file_gives_the_columns_that_limits_names(tmp_path):
    table = tmp_path / "actions.csv"
    table.write_text("component,action,reliability,cost,hours\npump,leave,0.9,0,1.5\nvalve,leave,0.8,0,2\n")
    instance = plan(actions=table, limits={"hours": 3.5})
    assert fleetmend.solve(instance).measures["resources"] == {"hours": 3.5}
    with pytest.raises(InputError, match="mass"):
        plan(actions=table, limits={"mass": 1})
    with pytest.raises(InputError, match=r"actions.csv: row 3, column component: 'valve' is in no block"):
        plan(actions=table, **system(series=["pump"]))


@pytest.mark.parametrize(
    ("life", "age_removed", "expected"),
    [
        ({"age": 50}, None, math.exp(0.5**2 - 0.7**2)),
        ({"age": 50}, 0.6, math.exp(0.2**2 - 0.4**2)),
        ({"age": 50, "working": False}, None, 0),
        ({"age": 50, "working": False}, 0, math.exp(0.5**2 - 0.7**2)),
        ({"age": 50, "working": False}, 1, math.exp(-(0.2**2))),
        ({"age": 1e18, "shape": 1}, None, math.exp(-0.2)),
        ({"age": 1e300, "shape": 1e300}, None, 0),
    ],
)
def test_a_weibull_life_gives_the_chance_of_lasting_the_mission(life, age_removed, expected):
    actions = [action("pump", reliability=None, age_removed=age_removed)]
    instance = plan(actions=actions, components=[LIFE | life], mission=20, **system(series=["pump"]))
    assert fleetmend.solve(instance).objective == pytest.approx(expected, rel=1e-12)


def test_lives_and_their_actions_are_read_from_files(tmp_path):
    (tmp_path / "lives.csv").write_text(
        "component,shape,scale,age,working\npump,2,100,50,no\nvalve,1,200,,\n"
    )
    (tmp_path / "actions.csv").write_text(
        "component,action,age_removed,cost\npump,leave,,0\npump,replace,1,9\nvalve,leave,,0\n"
    )
    instance = plan(
        actions=tmp_path / "actions.csv", components=tmp_path / "lives.csv", mission=20, target=0.1
    )
    result = fleetmend.solve(instance)
    assert (result.objective, result.measures["reliability"]) == (9, pytest.approx(math.exp(-0.14)))


def test_endless_copies_are_refused():
    rows = [candidate("pump", reliability=1e-6)]
    with pytest.raises(InputError, match="set a lower max_copies"):
        fleetmend.solve(
            plan(actions=None, candidates=rows, limits={"cost": 1e9}, **system(series=["pump"])), "exact"
        )


@pytest.mark.parametrize("method", ["milp", "enumerate", "greedy"])
def test_too_many_mixes_do_not_send_the_user_to_a_method_that_lists_them(monkeypatch, method):
    monkeypatch.setattr("fleetmend.repair_plan.arrays.MOST_MIXES", 2)
    instance = plan(actions=None, candidates=[candidate("pump")], max_copies=5, **system(series=["pump"]))
    with pytest.raises(InputError, match="'minlp'") as refusal:
        fleetmend.solve(instance, method)
    assert "Method 'exact' does" not in str(refusal.value)


def test_a_generous_limit_does_not_pile_up_copies_that_gain_nothing():
    rows = [candidate("pump", reliability=0.2)]
    instance = plan(actions=None, candidates=rows, limits={"cost": 1e9}, **system(series=["pump"]))
    assert fleetmend.solve(instance).objective == 1
    assert fleetmend.solve(instance.replace(target=0.99)).objective == math.ceil(math.log(0.01, 0.8))


def test_an_instance_survives_pickling_and_its_own_keys(random_instance):
    for instance in (generate(9, 1), *map(random_instance, range(6))):
        result = fleetmend.solve(instance)
        for copy in (pickle.loads(pickle.dumps(instance)), RepairPlan(**instance.to_dict())):
            assert copy == instance
            assert fleetmend.solve(copy).objective == result.objective
