"""Age replacement: costs without a repair."""

import math
from pathlib import Path

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx
from scipy.optimize import minimize_scalar
from scipy.special import gammainc

from fleetmend import InputError, Overhaul, evaluate, formulate, frontier, load, simulate, solve

COSTS = {"scheduled_overhaul": 1, "failure_overhaul": 8}
WEIBULL = {"beta": 3, "theta": 800}


def barlow_proschan(age, beta=3, theta=800, failure=8):
    count = (age / theta) ** beta
    length = theta * math.gamma(1 + 1 / beta) * gammainc(1 / beta, count)
    return (failure + (1 - failure) * math.exp(-count)) / length


@pytest.fixture(scope="module")
def replaced():
    return Overhaul(intensity=WEIBULL, costs=COSTS)


@pytest.mark.parametrize("method", ["exact", "convex", "ga"])
def test_every_method_needs_no_repair_cost(method):
    result = solve(load(Path(__file__).parent / "cases/age-replacement.toml"), method)
    assert result.decision == {"hard_time": approx(332.9, abs=0.3), "soft_time": None}
    assert result.objective == approx(0.004546, abs=5e-7)
    assert result.status == ("feasible" if method == "ga" else "optimal")


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"intensity": {"model": "weibull", "beta": 3, "lambda": 800.0**-3}},
        {"bands": [{"from_age": 0}, {"from_age": 100}]},
        {"policy": "combined"},
        {"costs": COSTS | {"repair": None}},
    ],
)
def test_other_spellings_give_the_same_age(replaced, keys):
    result = solve(Overhaul(**replaced.replace(**keys).to_dict()))
    assert result.decision == {"hard_time": approx(332.9, abs=0.05), "soft_time": None}
    assert result.measures["rates"]["repair"] == 0


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(1.5, 8), st.floats(1e-3, 1e6), st.floats(2, 1000))
def test_both_proofs_agree_with_the_closed_form(beta, theta, failure):
    instance = Overhaul(intensity={"beta": beta, "theta": theta}, costs=COSTS | {"failure_overhaul": failure})
    best = minimize_scalar(
        lambda x: barlow_proschan(theta * math.exp(x), beta, theta, failure), bounds=(-6, 1)
    )
    for method in ("exact", "convex"):
        result = solve(instance, method)
        assert (result.status, result.objective) == ("optimal", approx(best.fun, rel=1e-7))


def test_the_frontier_the_simulation_and_the_words(replaced):
    curve, result = frontier(replaced), solve(replaced)
    assert [p["cost"] for p in curve.points] == approx([barlow_proschan(p["interval"]) for p in curve.points])
    cost = simulate(replaced, samples=20_000, seed=1).estimates["cost"]
    assert cost["low"] < barlow_proschan(332.9) < cost["high"]
    assert list(result.measures["policies"]) == ["run-to-failure", "hard-time"]
    assert "or at failure if that comes first" in str(result)
    assert any("No failure can be repaired" in text for text in result._assumptions())


def test_a_removal_with_no_fault_found_is_no_failure():
    costs = COSTS | {"no_fault_found": 0.5}
    bands = [{"from_age": 0, "no_fault_share": 0.25}, {"from_age": 200, "no_fault_share": 0.25}]
    bands[1]["host_removal_rate"] = 0.01
    instance = Overhaul(
        intensity=WEIBULL, costs=costs | {"host_removal": 0.1}, bands=bands, policy="hard-time"
    )
    rates = evaluate(instance, {"hard_time": 500}).measures["rates"]
    assert (rates["repair"], rates["failure_overhaul"]) == approx((0, 3 * rates["no_fault_found"]))
    assert solve(instance, "convex").objective == approx(solve(instance).objective, rel=1e-9)


def test_an_added_constraint_counts_overhauls_of_both_kinds(replaced):
    model = formulate(replaced)
    model.shop_load = pyo.Constraint(expr=model.frequency <= 1 / 500)
    result = solve(replaced, model=model)
    assert (result.status, result.measures["time_between_overhauls"]) == ("optimal", approx(500))
    assert result.objective == approx(barlow_proschan(result.decision["hard_time"]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"costs": {"scheduled_overhaul": 1}}, "costs.repair: is required.*failure_overhaul instead"),
        ({"bands": [{"from_age": 0, "overhaul_share": 0.7}]}, "costs.repair: is required.*leave 30%"),
    ],
)
def test_repairs_need_their_cost(replaced, keys, message):
    with pytest.raises(InputError, match=message):
        replaced.replace(**keys)
