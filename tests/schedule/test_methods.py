"""Every method against enumeration, references, and each other."""

import itertools
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st
from pytest import approx

import fleetmend
from fleetmend import Schedule, solve
from fleetmend.core.registry import get_problem
from fleetmend.schedule.methods import exact

HERE = Path(__file__).parent
RENEWALS = 1e-4
"""The enumeration's own renewal function is no more accurate."""
LIFE = {"task": "pump", "cost": 10, "shape": 2.5, "scale": 100, "failure_cost": 60}


def tolerance(keys):
    return RENEWALS if any(row.get("on_failure") == "replace" for row in keys["tasks"]) else 1e-9


@pytest.mark.parametrize("seed", range(90))
def test_the_exact_methods_agree_with_enumeration(explicit, seed):
    has_limits_alone = seed % 3 == 0
    keys = explicit.random_keys(seed, has_limits_alone)
    least = explicit.cheapest(keys)
    for method in ["exact", "milp", *["windows"] * has_limits_alone]:
        result = solve(Schedule(**keys), method)
        if least == math.inf:
            assert result.status == "infeasible"
        else:
            assert (result.status, result.objective) == ("optimal", approx(least, rel=tolerance(keys)))


def test_those_cases_use_every_key(explicit):
    cases = [explicit.random_keys(seed, seed % 3 == 0) for seed in range(90)]
    assert {key for keys in cases for key in keys} >= Schedule.model_fields.keys() - {
        *fleetmend.Instance.model_fields,
        *("start_date", "period_days", "log"),
    }
    columns = {key for keys in cases for row in keys["tasks"] for key in row}
    assert columns >= fleetmend.schedule.Task.model_fields.keys()


@given(st.integers(100, 10**6), st.sampled_from(["local-search", "due"]))
def test_a_heuristics_plan_costs_what_it_says(explicit, seed, method):
    keys = explicit.random_keys(seed)
    options = {"max_evaluations": 2000} if method == "local-search" else {}
    result = solve(Schedule(**keys), method, options=options)
    assert not any("rejected" in text for text in result.warnings)
    if result.decision:
        assert result.status == "feasible"
        assert result.objective == approx(
            explicit.cheapest(keys, result.decision["work"]), rel=tolerance(keys)
        )


@given(st.integers(100, 10**6))
def test_the_encoding_and_the_evaluator_agree_with_a_plain_pricing(explicit, seed):
    keys = explicit.random_keys(seed)
    instance = Schedule(**keys)
    encoding = fleetmend.encode(instance)
    vector = np.random.default_rng(seed).integers(0, 2, len(encoding.upper))
    (objective,), (violation,) = encoding.evaluate(vector)
    result = fleetmend.evaluate(instance, encoding.decision(vector))
    cost = explicit.cheapest(keys, result.decision["work"])
    assert (violation == 0) == (result.status == "feasible") == (cost < math.inf)
    if cost < math.inf:
        assert objective == approx(result.objective) == approx(cost, rel=tolerance(keys))


@pytest.mark.parametrize("method", ["exact", "milp", "local-search", "ga"])
def test_the_reference_of_two_systems(method):
    result = solve(fleetmend.load(HERE / "two-systems.json"), method)
    assert result.objective == approx(101.762612, abs=1e-6)
    assert (result.status == "optimal") == (method in ("exact", "milp"))


@pytest.mark.parametrize(("size", "optimum"), [("1x10x52", 6357.456), ("10x6x52", 30980.020)])
def test_the_optima_that_highs_proved(size, optimum):
    result = solve(fleetmend.load(HERE / f"family-{size}.json"))
    assert (result.status, result.objective) == ("optimal", approx(optimum, abs=1e-3))
    assert all(step.bound <= optimum + 1e-3 for step in result.history if step.bound is not None)


@pytest.mark.parametrize(("limit", "seed"), list(itertools.product(["visits", "hours"], (0, 2, 3, 4, 5))))
def test_fixing_by_reduced_cost_keeps_the_optimum(explicit, monkeypatch, limit, seed):
    """Without annealing, the solver has to find the optimum among what the fixing leaves."""
    monkeypatch.setattr(exact, "anneal", lambda *_: 0)
    monkeypatch.setattr(exact, "WORTH_REDUCING", 1)
    monkeypatch.setattr(exact, "OWN_SECONDS", -100)
    keys = explicit.random_keys(seed, shapes=[(4, 2, 10)]) | {"calendar": None, "visit_cost": 25}
    tasks = [row for row in keys["tasks"] if "periods_since" not in row and row.get("age", 0) < 2]
    instance = Schedule(**keys | {"tasks": tasks, "limits": {limit: 2 if limit == "visits" else 7}})
    ours, whole = solve(instance, "exact"), solve(instance, "milp")
    assert (ours.status, ours.objective) == (whole.status, approx(whole.objective))


@pytest.mark.parametrize("on_failure", ["repair", "replace"])
def test_one_task_over_a_long_horizon_has_the_interval_of_overhaul(on_failure):
    costs = {"scheduled_overhaul": 10, "repair" if on_failure == "repair" else "failure_overhaul": 60}
    policy = "hard-time" if on_failure == "repair" else "block"
    overhaul = solve(fleetmend.Overhaul(intensity={"beta": 2.5, "theta": 100}, costs=costs, policy=policy))
    result = solve(Schedule(periods=1000, tasks=[LIFE | {"on_failure": on_failure}]))
    gaps = np.diff([1, *result.decision["work"]["system"]["pump"]])
    assert result.status == "optimal"
    assert np.abs(gaps - overhaul.decision["hard_time"]).max() < 1
    assert result.objective / 1000 == approx(overhaul.objective, rel=2e-4)


@pytest.mark.parametrize(("shape", "age"), [(1.2, 30), (1.5, 0), (3, 60), (6, 140)])
def test_failures_that_renew_a_part_of_known_age(explicit, shape, age):
    task = LIFE | {"shape": shape, "age": age, "on_failure": "replace"}
    result = fleetmend.evaluate(Schedule(periods=250, tasks=[task], ending="free"), {"work": {}})
    assert result.measures["failures"] == approx(explicit.failures(task, age, 250), rel=RENEWALS)


def test_renewals_that_are_hard_to_count_prove_nothing():
    result = solve(
        Schedule(periods=200, tasks=[LIFE | {"shape": 0.3, "on_failure": "replace"}], ending="free")
    )
    assert result.status == "feasible" and "approximate" in result.warnings[0]


@pytest.mark.parametrize(
    ("task", "charge"),
    [
        ({"interval": 20}, 10 * 5 / 20),
        ({"interval": 20, "age": 10}, 10 * 15 / 20),
        ({"calendar_interval": 10, "periods_since": 2, "age": 500}, 10 * 7 / 10),
        ({"shape": 2, "scale": 10, "failure_cost": 10}, 2 * 5 - 10 * 0.25),
        ({"shape": 2, "scale": 10, "failure_cost": 10, "age": 8}, 10),
        ({"shape": 1, "scale": 10, "failure_cost": 10, "age": 8}, 0),
    ],
)
def test_the_charge_for_the_wear_that_is_left(task, charge):
    result = fleetmend.evaluate(Schedule(periods=5, tasks=[{"task": "a", "cost": 10, **task}]), {"work": {}})
    assert result.measures["ending_charge"] == approx(charge, abs=1e-9)


def test_due_does_each_task_at_its_limit_or_brings_it_forward():
    tasks = [{"system": name, "task": "check", "cost": 5, "interval": 4, "age": 1} for name in "AB"]
    assert solve(Schedule(periods=10, tasks=tasks), "due").decision["work"]["B"] == {"check": [4, 8]}
    shared = solve(Schedule(periods=10, tasks=tasks, limits={"visits": 1}), "due")
    assert shared.decision["work"] == {"A": {"check": [4, 8]}, "B": {"check": [3, 7]}}


@pytest.mark.parametrize("method", ["exact", "milp"])
def test_a_plan_at_any_time_limit(method):
    instance = fleetmend.generate("schedule", 30)
    result = solve(instance, method, time_limit=1e-3)
    assert (result.status, fleetmend.evaluate(instance, result).status) == ("feasible", "feasible")
    assert method == "milp" or 0 < result.bound < 140_324.7 < result.objective


def test_auto_stops_by_itself(monkeypatch):
    method = get_problem("schedule").methods[0]
    monkeypatch.setitem(vars(method), "auto_limit", 1e-3)
    instance = fleetmend.generate("schedule", 6)
    assert "auto sets that limit" in solve(instance).warnings[-1]
    assert solve(instance, "exact").status == solve(instance, time_limit=100).status == "optimal"


def test_a_gap_ends_the_search():
    result = solve(fleetmend.generate("schedule", 30, family="labour"), "exact", options={"gap": 0.02})
    assert result.status == "feasible" and result.gap <= 0.02 and not result.warnings


@pytest.mark.parametrize("method", ["milp", "windows"])
def test_an_edited_model(bundled, method):
    instance = bundled("engine-life-limits")
    model = fleetmend.formulate(instance, method)
    model.closed = pyo.Constraint(expr=model.visits[9] + model.visits[10] == 0)
    edited = solve(instance, model=model)
    closed = solve(instance.replace(calendar=[{"period": period, "visits": 0} for period in (9, 10)]))
    assert (edited.status, edited.objective) == ("optimal", approx(closed.objective))
    assert edited.objective > solve(instance).objective


def test_windows_is_for_limits_alone():
    with pytest.raises(fleetmend.InputError, match="for tasks with intervals alone"):
        solve(Schedule(periods=5, tasks=[LIFE]), "windows")


@pytest.mark.parametrize("case", get_problem("schedule").suites["hard"][:2], ids=str)
def test_the_best_known_values_fit_their_instances(case):
    result = solve(fleetmend.generate("schedule", case.size, case.seed, case.family), options={"gap": 0.12})
    assert result.bound <= case.best and case.bound <= result.objective < 1.15 * case.best
