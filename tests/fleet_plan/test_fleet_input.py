"""What a fleet's keys and decisions mean, what bad ones say, and how the answer reads."""

import pytest

import fleetmend
from fleetmend.fleet_plan import FleetPlan

LEAVE = {"component": "pump", "action": "leave", "cost": 0}
RENEW = {"component": "pump", "action": "renew", "age_removed": 1, "cost": 10, "hours": 3, "trade": "fitter"}
KEYS = {
    "actions": [LEAVE, RENEW],
    "components": [
        {"component": "pump", "shape": 2, "scale": 100},
        {"system": "north", "component": "pump", "age": 50},
        {"system": "south", "component": "pump", "age": 20, "working": False},
    ],
    "mission": 10,
    "blocks": {"system": {"series": ["pump"]}},
    "crews": [
        {"crew": "Ann", "hours": 2, "speed": 1.5, "wage": 4, "trade": "fitter"},
        {"crew": "Bo", "hours": 8, "trade": "painter"},
    ],
    "setup_cost": 5,
    "system_target": 0.95,
}
ACTIONS = {"north": {"pump": "leave"}, "south": {"pump": "renew"}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"actions": [LEAVE, RENEW | {"system": "nort"}]}, "unknown system 'nort'; did you mean 'north'"),
        ({"actions": [LEAVE | {"system": "north"}]}, "unknown system 'south'"),
        ({"actions": [LEAVE, RENEW | {"trade": "fiter"}]}, "no crew can do 'renew' on 'pump': unknown trade"),
        ({"actions": [LEAVE, *[RENEW | {"system": "north"}] * 2]}, "listed twice for 'pump' of 'north'"),
        ({"components": KEYS["components"][1:]}, "shape: is required, here or in a row without a system"),
        ({"components": KEYS["components"][:1]}, "names a system"),
        ({"crews": KEYS["crews"] * 2}, "'Ann' is listed twice"),
        ({"target": 0.9, "required": 1}, "target: conflicts with system_target"),
        ({"target": 0.9, "system_target": None}, "target: needs required"),
        ({"system_target": None}, "no goal"),
        ({"required": 3}, "required: is 3, but the fleet has 2 systems"),
        ({"limits": {"spares": 1}}, "no row of actions has a number for 'spares'"),
    ],
)
def test_bad_keys_are_explained(changes, message):
    with pytest.raises(fleetmend.InputError, match=message):
        FleetPlan(**KEYS | changes)


def test_a_job_too_long_for_every_crew_is_pointed_out():
    result = fleetmend.solve(FleetPlan(**KEYS | {"actions": [LEAVE, RENEW | {"hours": 4}]}))
    assert result.objective == 0
    assert "no crew has the time for 'renew' on 'pump'" in result.warnings[0]


@pytest.mark.parametrize(
    ("crews", "message"),
    [({"south": {"pump": "Anne"}}, "unknown crew 'Anne'"), ({"east": {}}, "unknown system 'east'")],
)
def test_a_decision_with_an_unknown_name_is_refused(crews, message):
    with pytest.raises(fleetmend.InputError, match=message):
        fleetmend.evaluate(FleetPlan(**KEYS), {"actions": ACTIONS, "crews": crews})


@pytest.mark.parametrize(
    ("north", "crews", "message"),
    [
        ("leave", {}, "no crew is given for 'pump' of 'south'"),
        ("leave", {"south": {"pump": "Bo"}}, "needs the trade 'fitter'"),
        ("renew", {"north": {"pump": "Ann"}, "south": {"pump": "Ann"}}, "'Ann' works 4 hours, and has 2"),
    ],
)
def test_a_decision_that_the_crews_cannot_do_is_infeasible(north, crews, message):
    result = fleetmend.evaluate(
        FleetPlan(**KEYS), {"actions": ACTIONS | {"north": {"pump": north}}, "crews": crews}
    )
    assert result.status == "infeasible"
    assert message in result.warnings[0]


def test_a_systems_own_action_replaces_the_shared_one():
    fleet = FleetPlan(
        **KEYS | {"actions": [LEAVE, RENEW, RENEW | {"system": "south", "cost": 1}], "required": 1}
    )
    result = fleetmend.solve(fleet)
    assert result.decision == {"actions": ACTIONS, "crews": {"north": {}, "south": {"pump": "Ann"}}}
    assert result.measures["costs"] == pytest.approx({"actions": 1, "wages": 8, "setups": 5})
    assert result.measures["reliabilities_before"] == pytest.approx({"north": 0.8958341, "south": 0})


def test_the_answer_opens_with_the_gain_and_names_what_is_short():
    result = fleetmend.solve(
        FleetPlan(**KEYS | {"actions": [LEAVE, RENEW, RENEW | {"system": "south", "cost": 1}]})
    )
    text = " ".join(str(result).split())
    assert "Do 1 job on 1 of the 2 systems, for 14. Then 1 system is ready" in text
    assert "against none with no work. Left out: north. The fleet is held back by the hours of Ann." in text
    assert "pump (failed)" in text
    assert len(result.warnings) == 1 and "no action needs the trade 'painter'" in result.warnings[0]


def test_a_limit_is_named_in_words(instances):
    fleet = fleetmend.load(instances / "night-shift.toml").replace(limits={"spare_pumps": 1})
    text = str(fleetmend.solve(fleet, "greedy"))
    assert "Limit on spare pumps" in text and "spare_pumps" not in text


def test_a_job_that_must_be_done_and_cannot_is_named():
    long = RENEW | {"system": "south", "hours": 4}
    result = fleetmend.solve(FleetPlan(**KEYS | {"actions": [RENEW, long]}))
    assert result.status == "infeasible"
    fits, leaves, time = result.warnings[:3]
    assert fits == "no action fits the crews and the limits for 'pump' of 'south'"
    assert "set leave = true" in leaves
    assert "no crew has the time for 'renew' on 'pump' of 'south' (4 hours, where 3 " in time


@pytest.mark.parametrize("trades", [("fitter", "Any"), ("any", "painter")])
def test_any_is_no_trade(trades):
    actions = [LEAVE, RENEW | {"trade": trades[0]}]
    crew = {"crew": "Bo", "hours": 8, "trade": trades[1]}
    result = fleetmend.solve(FleetPlan(**KEYS | {"actions": actions, "crews": [crew]}))
    assert (result.objective, result.warnings) == (2, [])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"crews": [{"crew": "Ann", "hours": 9}, {"crew": "Bo", "hours": 9, "trade": "fiter"}]}, "'fitter'?"),
        ({"actions": [LEAVE, RENEW | {"hours": 0}]}, "no row of actions has hours"),
    ],
)
def test_crews_that_cannot_be_what_was_meant_are_pointed_out(changes, message):
    assert message in FleetPlan(**KEYS | changes).origin.warnings[0]


def test_a_misspelt_system_does_not_pass_for_a_new_one(instances):
    keys = fleetmend.load(instances / "night-shift.toml").to_dict()
    assert FleetPlan(**keys).origin.warnings == []
    keys["components"][-1]["system"] = "truk-6"
    assert "no row for 'pump-2' of 'truck-6', 'engine' of 'truk-6'" in FleetPlan(**keys).origin.warnings[0]
