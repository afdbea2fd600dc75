"""A fleet that shares slots, against its linear program and the exact chain of a tiny fleet."""

import itertools
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import InputError, OnCondition
from fleetmend.on_condition import fleet
from fleetmend.on_condition.generate import worn_system


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr(fleet, "SYSTEM_PERIODS", 200_000)


@pytest.mark.parametrize("method", ["auto", "lp"])
def test_the_reference_fleet(method):
    result = fleetmend.solve(fleetmend.load(Path(__file__).parent / "fleet.json"), method)
    assert (result.status, result.bound) == ("feasible", pytest.approx(2495.129, abs=5e-4))
    low, high = result.measures["cost_interval"]
    assert result.bound < low < result.objective < high < 1.01 * result.bound
    assert result.bound < result.measures["rule_cost"] < result.measures["run_to_failure"]


@pytest.mark.parametrize("seed", range(10))
def test_the_bound_is_that_of_the_linear_program(explicit, seed):
    keys = explicit.keys(seed, most=2) | {"systems": 12, "slots": 1 + seed % 3, "discount_factor": None}
    result = fleetmend.solve(OnCondition(**keys), options={"plain": True})
    least = explicit.least_cost(keys, limit=("visit", keys["slots"] / 12))
    assert (result.status, result.bound) == ("feasible", pytest.approx(least, rel=1e-6))
    assert result.objective >= result.bound


def test_a_tiny_fleet_costs_what_its_exact_chain_does(explicit):
    keys = worn_system(1, 5, 2, systems=3, slots=1).to_dict()
    instance = OnCondition(**keys)
    pairs = {
        (pair.levels[0], pair.after[0]): pair
        for pair in explicit.process(keys, 1)
        if not pair.visit or pair.levels[0]
    }

    def cost_from(limit):
        """The most worn system gets the slot, if it is at this level or beyond."""
        costs, chances = [], []
        for levels in itertools.product(range(5), repeat=3):
            worst = np.argmax(levels) if max(levels) >= limit else None
            own = [pairs[level, 0 if system == worst else level] for system, level in enumerate(levels)]
            costs.append(sum(pair.cost for pair in own))
            chances.append(np.kron(np.kron(own[0].chances, own[1].chances), own[2].chances))
        return np.linalg.matrix_power(chances, 4096)[0] @ costs

    given = fleetmend.evaluate(instance, {"rule": {"part-1": {"level": 2}}})
    low, high = given.measures["cost_interval"]
    assert low < cost_from(2) < high < 1.05 * low

    result = fleetmend.solve(
        instance.replace(
            today=[{"system": level, "component": "part-1", "level": level} for level in (1, 2, 3)]
        )
    )
    due = [int(job["system"]) for job in result.measures["work_list"]]
    low, high = result.measures["cost_interval"]
    assert due == sorted(due, reverse=True) and [job["waits"] for job in result.measures["work_list"]][
        :2
    ] == [False, True]
    assert result.bound < low < cost_from(min(due)) < high


@pytest.mark.parametrize("every", [1, 3])
def test_a_plain_simulation_agrees_with_the_control_variate(every):
    instance = worn_system(2, 6, 1, systems=20, slots=3, inspect_every=every, inspection_cost=2)
    result = fleetmend.solve(instance, options={"plain": True})
    simulated = fleetmend.simulate(instance, result, samples=200_000).estimates
    assert simulated["cost"]["low"] < result.measures["cost_interval"][1]
    assert simulated["cost"]["high"] > result.measures["cost_interval"][0]
    assert simulated["visits"]["mean"] <= 3 / 20 + 1e-12


def test_enough_slots_make_the_systems_independent():
    one = fleetmend.solve(worn_system(2, 6, 1))
    many = fleetmend.solve(worn_system(2, 6, 1, systems=9, slots=9))
    assert (many.status, many.objective) == ("optimal", pytest.approx(9 * one.objective))
    with pytest.raises(InputError, match=r"the systems share slots\. Method 'index' does"):
        fleetmend.solve(worn_system(2, 6, 1, systems=9, slots=8), "exact")


def test_an_edited_fleet_is_never_called_optimal():
    instance = worn_system(2, 4, 1, systems=20, slots=6)
    model = fleetmend.formulate(instance)
    model.both = pyo.Constraint(expr=model.work["part-1", "replace"] == model.work["part-2", "replace"])
    result = fleetmend.solve(instance, model=model)
    assert result.status == "feasible" and result.objective > result.bound
    assert any("not where systems wait" in text for text in result.warnings)


def test_the_frontier_of_a_fleet_is_its_cost_against_slots():
    instance = worn_system(1, 5, 2, systems=12, slots=2)
    points = fleetmend.frontier(instance).points
    assert [point["slots"] for point in points] == [1, 2, 3, 4, 6]
    assert [point["bound"] for point in points] == sorted((point["bound"] for point in points), reverse=True)
    assert points[1]["cost"] == pytest.approx(fleetmend.solve(instance).objective)
