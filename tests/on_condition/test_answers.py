"""What is read, what is refused, and what a planner is told."""

import base64
import zlib

import numpy as np
import pytest

import fleetmend
from fleetmend import InputError, OnCondition
from fleetmend.on_condition import levels_after_work, policies
from fleetmend.on_condition.generate import worn_system

PAD = {
    "component": "pad",
    "levels": 12,
    "cost": 10,
    "wear_shape": 3,
    "wear_scale": 0.3,
    "new": 14,
    "limit": 3,
    "unit": "mm",
}
BELT = {"component": "belt", "levels": 25, "cost": 6, "shape": 3, "scale": 12}
SEAL = {"component": "seal", "levels": 3, "cost": 4}
SEAL_ROWS = [
    {"component": "seal", "from": level, "to": to, "probability": 0.5}
    for level in (0, 1)
    for to in (level, level + 1)
]


def bus(**keys):
    return OnCondition(
        **{"components": [PAD, BELT], "setup_cost": 20, "downtime_cost": 200, "time_unit": "week"} | keys
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"components": [SEAL], "transitions": SEAL_ROWS[:3]},
            r"transitions\[2\].probability: the chances of 'seal' from level 1 add up to 0.5",
        ),
        (
            {"components": [SEAL], "transitions": SEAL_ROWS[:2]},
            "transitions: has no row from level 1 of 'seal'",
        ),
        (
            {"components": [SEAL], "transitions": SEAL_ROWS * 2},
            r"transitions\[4\].*listed twice with the same from and to",
        ),
        (
            {"components": [SEAL], "transitions": [SEAL_ROWS[0] | {"to": 3}]},
            r"transitions\[0\].to: .* 2 \(failed\), and no level 3",
        ),
        ({"components": [SEAL]}, "'seal' needs its wear"),
        (
            {"components": [SEAL | {"shape": 2, "scale": 3}], "transitions": SEAL_ROWS},
            "give its wear in one way",
        ),
        ({"components": [PAD | {"shape": 2, "scale": 3}]}, "both say how it wears"),
        ({"components": [PAD | {"limit": None}]}, "limit: is required with wear_shape"),
        ({"components": [PAD | {"limit": 14}]}, "limit: is the reading of a new one"),
        ({"components": [PAD | {"wear_scale": None}]}, "wear_scale: is required with wear_shape"),
        ({"components": [BELT | {"limit": 2}]}, "limit: needs wear_shape"),
        ({"components": [PAD, PAD]}, "'pad' is listed twice"),
        ({"components": [PAD | {"levels": 1}]}, "levels: should be greater than or equal to 2"),
        (
            {"level_costs": [{"component": "pads", "level": 1, "cost": 1}]},
            "unknown component 'pads'; did you mean 'pad'",
        ),
        (
            {"actions": [{"component": "pad", "action": "grind", "from": 12, "to": 1, "cost": 1}]},
            r"actions\[0\].from: .*no level 12",
        ),
        (
            {"actions": [{"component": "pad", "action": "sell", "to": 1, "cost": -1}]},
            "is a gain for leaving level 1 as it is",
        ),
        ({"today": [{"component": "pad", "level": 40}]}, r"today\[0\].level: .*no level 40"),
        ({"today": [{"component": "pad"}]}, "give either level or wear"),
        ({"today": [{"component": "belt", "wear": 3}]}, "'belt' has no limit"),
        ({"blocks": {"system": {"series": ["pad"]}}}, "'belt' is in no block"),
        ({"inspect_every": [1, 0]}, "inspect_every: should be a whole number of periods"),
        ({"slots": 3}, "systems: is required with slots"),
        ({"systems": 5, "slots": 3, "discount_factor": 0.9}, "discount_factor: does not go with fewer slots"),
    ],
)
def test_bad_input_names_its_place_and_cause(keys, message):
    with pytest.raises(InputError, match=message):
        bus(**keys)


def test_a_fault_in_a_file_names_its_line(cli, tmp_path):
    (tmp_path / "wear.csv").write_text(
        "Component;From;To;Probability\nseal;0;1;1\nseal;1;1;0,5\nseal;1;2;0,4\n"
    )
    (tmp_path / "seal.toml").write_text(
        'format = 1\nproblem = "on-condition"\ntransitions = "wear.csv"\n'
        'components = [{component = "seal", levels = 3, cost = 4}]'
    )
    finished = cli("solve", tmp_path / "seal.toml")
    assert finished.code == 2 and "wear.csv" in finished.err and "row 3" in finished.err
    assert "add up to 0.9, and not to 1" in finished.err


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({}, "give one of rule, policy and slot_price"),
        ({"rule": {"pad": {"level": 3}}}, "has no limits for 'belt'"),
        ({"rule": {"pad": {}, "bolt": {}}}, "unknown component 'bolt'"),
        ({"rule": {"pad": {"level": 12}, "belt": {}}}, "rule.pad.level: .*no level 12"),
        ({"rule": {"pad": {"level": 3, "opportunity": 4}, "belt": {}}}, "should be at most its level"),
        ({"rule": {"pad": {"action": "grind"}, "belt": {}}}, "unknown action 'grind'"),
        ({"slot_price": 3}, "is for a fleet"),
        ({"policy": "not a policy"}, "is damaged"),
        (
            {
                "policy": base64.b64encode(
                    zlib.compress(b'{"levels": [["pad", 12], ["belt", 25]], "mixed": []}\n')
                ).decode()
            },
            "is damaged",
        ),
        ({"policy": {"pad": [0], "belt": [0]}}, r"the shape \(12, 25\)"),
        (
            {"policy": {"pad": np.ones((12, 25), int), "belt": np.zeros((12, 25), int)}},
            r"no work leads from the levels \[0, 0\] to \[1, 0\]",
        ),
    ],
)
def test_a_bad_decision_is_refused(decision, message):
    with pytest.raises(InputError, match=message):
        fleetmend.evaluate(bus(), decision)


def test_a_policy_belongs_to_its_components_and_intervals():
    best = fleetmend.solve(bus())
    with pytest.raises(InputError, match="was made for other components"):
        fleetmend.evaluate(bus(components=[BELT, PAD]), best)
    assert fleetmend.evaluate(bus(inspect_every=[2, 3]), best).status == "infeasible"
    assert (
        fleetmend.evaluate(bus(setup_cost=60), best).objective > fleetmend.solve(bus(setup_cost=60)).objective
    )


def test_a_long_policy_takes_several_rows_of_a_table(monkeypatch, tmp_path):
    monkeypatch.setattr(policies, "LONGEST_CELL", 3)
    best = fleetmend.solve(bus())
    best.save(tmp_path / "policy.csv")
    assert len(best.to_frame()) > 20
    assert fleetmend.evaluate(bus(), tmp_path / "policy.csv").decision == best.decision


def test_the_rule_is_told_in_the_readings_unit():
    rule = {"pad": {"level": 10, "opportunity": 8}, "belt": {"level": 9, "opportunity": 5}}
    given = fleetmend.evaluate(bus(), {"rule": rule})
    best = fleetmend.solve(bus())
    failed = fleetmend.evaluate(bus(), {"rule": {"pad": {"level": 11}, "belt": {"level": 24}}}).objective
    assert given.measures["run_to_failure"] == best.measures["run_to_failure"] == pytest.approx(failed)
    text = str(given)
    assert "Replace pad at 4 mm, or at 6 mm if the system gets work anyway." in text
    assert "Replace belt at the age of 9 weeks, or at the age of 5 weeks" in text
    assert f"{100 * (1 - given.objective / failed):.3g}% less than running to failure" in text
    assert f"It costs {100 * (given.objective / best.objective - 1):.3g}% more than the best policy" in text


def test_the_saving_does_not_charge_inspections_to_running_to_failure():
    free = fleetmend.solve(bus()).measures["run_to_failure"]
    result = fleetmend.solve(bus(inspection_cost=500, inspect_every=2))
    assert result.measures["run_to_failure_uninspected"] == pytest.approx(free)
    assert result.objective < result.measures["run_to_failure"] and "more than running to failure" in str(
        result
    )


def test_todays_work_is_the_policys_at_each_reading():
    readings = {"a": (13.9, 1), "b": (4, 2), "c": (4.01, 20), "d": (2.5, 0), "e": (14.2, 3)}
    today = [{"system": name, "component": "pad", "wear": wear} for name, (wear, _) in readings.items()]
    today += [{"system": name, "component": "belt", "level": age} for name, (_, age) in readings.items()]
    instance = bus(today=today)
    assert instance.levels_today == {"a": [0, 1], "b": [10, 2], "c": [9, 20], "d": [11, 0], "e": [0, 3]}
    result = fleetmend.solve(instance)
    after = levels_after_work(instance, result.decision)
    due = {
        system: {
            name: "replace"
            for name, level in zip(after, levels, strict=True)
            if after[name][*levels] != level
        }
        for system, levels in instance.levels_today.items()
    }
    jobs = result.measures["work_list"]
    assert {job["system"]: job["work"] for job in jobs} == {
        system: work for system, work in due.items() if work
    }
    assert [(job["system"], job["cost"]) for job in jobs] == [("d", 30), ("c", 36), ("b", 36)]
    assert not result.doubts and str(result).splitlines()[1].startswith("Today, replace pad on d; ")


def test_what_may_be_misread_is_doubted():
    [strange, missing] = fleetmend.solve(bus(today=[{"component": "pad", "wear": 140}])).doubts
    assert "140 for 'pad'" in strange and "no row for 'belt'" in missing
    [coarse] = fleetmend.solve(bus(components=[PAD | {"levels": 4}], period=0.5)).doubts
    assert "on its 4 levels, 'pad' lasts" in coarse
    [short] = fleetmend.solve(bus(components=[BELT | {"levels": 6}])).doubts
    assert "on its 6 levels, 'belt' lasts" in short


# Readings


def pads(instances, **keys):
    row = {"component": "pads", "levels": 23, "cost": 9, "new": 14, "limit": 3}
    return row | {"readings": str(instances / "brake-pad-readings.csv")} | keys


def test_readings_give_what_their_fit_does_in_any_unit_of_time(instances):
    fit = fleetmend.fit(instances / "brake-pad-readings.csv", "gamma-wear", new=14)
    stated = fleetmend.solve(bus(components=[pads(instances, readings=None, **fit.parameters)], period=2))
    for unit, period in (("week", 2), ("days", 14)):
        result = fleetmend.solve(bus(components=[pads(instances)], time_unit=unit, period=period))
        assert (result.objective, result.doubts) == (pytest.approx(stated.objective), [])
    [doubt] = fleetmend.solve(bus(components=[pads(instances)], time_unit="km", period=2)).doubts
    assert "timed in weeks" in doubt
    assert len(result.plot().subfigs) == len(stated.plot().subfigs) + 1


def test_an_instance_keeps_its_fit_and_protects_its_readings(instances, tmp_path):
    lines = (instances / "brake-pad-readings.csv").read_text().splitlines()
    file = tmp_path / "readings.csv"
    file.write_text("\n".join([f"{lines[0]},part", *(f"{line},pads" for line in lines[1:])]))
    instance = bus(components=[pads(instances, readings={"file": str(file), "by": "part"})], period=2)
    result = fleetmend.solve(instance)
    with pytest.raises(InputError, match="input"):
        result.save(file)
    file.unlink()
    assert fleetmend.solve(instance.replace(currency="EUR")).objective == result.objective


def test_faulty_readings_are_named_with_their_component(instances, tmp_path):
    file = tmp_path / "iron.csv"
    file.write_text(
        "unit,time,wear\n" + "".join(f"a,{time},{wear}\n" for time, wear in enumerate([0, 2, 5, 1, 6, 9]))
    )
    with pytest.raises(InputError, match=r"components\[0\].readings: .*iron.csv.*row 5"):
        bus(components=[pads(instances, readings=str(file), new=None, limit=20)])
    with pytest.raises(InputError, match="limit: lies on the other side of new"):
        bus(components=[pads(instances, limit=20)])
    with pytest.raises(InputError, match="unknown key 'colums'"):
        bus(components=[pads(instances, readings={"file": str(file), "colums": {}})])


# Simulation and pictures


@pytest.mark.parametrize("seed", range(8))
def test_a_simulation_agrees_with_the_evaluator(explicit, seed):
    keys = explicit.keys(seed)
    instance = OnCondition(**keys | {"discount_factor": 0.9 if "discount_factor" in keys else None})
    cost = fleetmend.simulate(instance, samples=60_000).estimates["cost"]
    error = (cost["high"] - cost["low"]) / 2
    assert cost["computed"] == pytest.approx(cost["mean"], abs=1.7 * error + 1e-5 * abs(cost["mean"]))
    assert error < 0.1 * abs(cost["mean"])


def test_finer_levels_come_nearer_to_continuous_wear():
    misses = []
    for levels in (5, 80):
        estimates = fleetmend.simulate(worn_system(1, levels, 0), samples=200_000).estimates
        misses.append(abs(estimates["cost_with_continuous_wear"]["mean"] / estimates["cost"]["computed"] - 1))
    assert misses[1] < 0.02 < misses[0]


@pytest.mark.parametrize("method", ["exact", "separate"])
def test_the_map_shows_the_decision(method):
    instance = bus()
    result = fleetmend.solve(instance, method)
    axes = result.plot().subfigs[0].axes[0]
    pad, belt = levels_after_work(instance, result.decision).values()
    found = np.indices(instance.shape)
    assert ((pad != found[0]) + 2 * (belt != found[1]) == axes.collections[0].get_array().T).all()
    assert (axes.get_xlabel(), axes.get_xlim()) == ("Reading of pad (mm)", (14, 2))
