"""Discounted costs, against published ages, an integral written out by hand, enumeration and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy.integrate import quad

import fleetmend
from fleetmend import Overhaul
from fleetmend.overhaul.renewal.cycles import cycles_of, prices_of, total_cost

LAW = {"beta": 2.5, "theta": 1000}
COSTS = {
    "repair": 1,
    "scheduled_overhaul": 1.5,
    "failure_overhaul": 2,
    "no_fault_found": 0.3,
    "host_removal": 0.2,
}
BANDS = [
    {"from_age": 0, "no_fault_share": 0.2, "host_removal_rate": 1e-3},
    {"from_age": 700, "overhaul_share": 0.2},
    {"from_age": 1500, "host_removal_rate": 2e-3},
]
INTENSITIES = [
    LAW,
    {"model": "log-linear", "alpha": -8, "beta": 0.002},
    {"model": "bathtub", "terms": [{"beta": 0.5, "theta": 3000}, {"beta": 4, "theta": 1200}]},
    {"model": "piecewise", "from_ages": [0, 300, 900], "rates": [2e-3, 1e-4, 5e-3]},
]


@pytest.mark.parametrize(
    ("failure", "age", "cost"), [(900, 20.9186, 0.88693), (500, 25.5494, 0.60646), (100, 41.6086, 0.22441)]
)
def test_relifes_circuit_breakers(failure, age, cost):
    gompertz = {"model": "gompertz", "alpha": math.log(0.00390781 * 0.07579546), "beta": 0.07579546}
    costs = {"scheduled_overhaul": 10, "failure_overhaul": failure}
    result = fleetmend.solve(Overhaul(intensity=gompertz, costs=costs, discount_rate=0.04))
    assert result.status == "optimal"
    assert result.decision["hard_time"] == pytest.approx(age, abs=1e-4)
    assert result.objective == pytest.approx(cost, abs=1e-5)
    assert result.measures["present_value"] == pytest.approx(result.objective / 0.04)


@pytest.mark.parametrize("beta", [0.4, 2.5, 12])
def test_minimal_repair_by_hand(beta):
    instance = Overhaul(
        intensity={"beta": beta, "theta": 1}, costs={"repair": 2, "scheduled_overhaul": 3}, discount_rate=0.5
    )
    repairs = quad(lambda t: beta * t ** (beta - 1) * math.exp(-t / 2), 0, 1.5, epsabs=0, epsrel=1e-11)[0]
    value = (2 * repairs + 3 * math.exp(-0.75)) / -math.expm1(-0.75)
    result = fleetmend.evaluate(instance, {"hard_time": 1.5})
    assert result.objective == pytest.approx(value / 2, rel=1e-9)
    assert result.measures["mtbur"] == pytest.approx(1.5 / 1.5**beta)
    assert fleetmend.evaluate(instance, {}).objective == pytest.approx(
        math.gamma(1 + beta) * 2**beta, rel=1e-9
    )


@pytest.mark.parametrize("intensity", INTENSITIES)
def test_a_vanishing_rate_gives_the_long_run_cost(intensity):
    plain, slight = (
        fleetmend.solve(Overhaul(intensity=intensity, costs=COSTS, bands=BANDS, discount_rate=rate)).measures[
            "policies"
        ]
        for rate in (0, 1e-13)
    )
    for policy in ("hard-time", "soft-time", "combined"):
        assert slight[policy]["cost"] == pytest.approx(plain[policy]["cost"], rel=1e-8)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(INTENSITIES), st.floats(1e-5, 3e-3), st.floats(0.3, 3), st.floats(1.1, 5))
def test_no_policy_on_a_grid_is_cheaper(intensity, rate, scheduled, overhaul):
    costs = COSTS | {"scheduled_overhaul": scheduled, "failure_overhaul": overhaul}
    instance = Overhaul(intensity=intensity, costs=costs, bands=BANDS, discount_rate=rate)
    result = fleetmend.solve(instance)
    hard, soft = np.meshgrid(*[np.append(np.linspace(100, 3000, 12), np.inf)] * 2)
    grid = total_cost(prices_of(instance), cycles_of(instance).rates(hard.ravel(), soft.ravel())).reshape(
        13, 13
    )
    assert result.status == "optimal"
    for policy, part in (("hard-time", grid[-1]), ("soft-time", grid[:, -1]), ("combined", grid)):
        assert result.measures["policies"][policy]["cost"] <= part.min() * (1 + 1e-9)
    for age, value in result.decision.items():
        for factor in (0.999, 1.001) if value else ():
            nearby = fleetmend.evaluate(instance, result.decision | {age: value * factor})
            assert nearby.objective >= result.objective * (1 - 1e-9)


@pytest.mark.parametrize(
    "decision", [{}, {"hard_time": 1600}, {"soft_time": 500}, {"hard_time": 1600, "soft_time": 500}]
)
def test_simulation_covers_every_policy(decision):
    instance = Overhaul(intensity=LAW, costs=COSTS, bands=BANDS, discount_rate=1e-3)
    estimates = fleetmend.simulate(instance, decision, samples=30_000).to_dict()["estimates"]
    assert estimates["cost"]["computed"] == pytest.approx(fleetmend.evaluate(instance, decision).objective)
    for estimate in estimates.values():
        assert abs(estimate["mean"] - estimate["computed"]) <= estimate["high"] - estimate["low"] + 1e-9


def test_the_least_mtbur_is_not_discounted():
    keys = {"intensity": LAW, "costs": COSTS, "discount_rate": 1e-3, "min_mtbur": 2000}
    result = fleetmend.solve(Overhaul(**keys, policy="hard-time"))
    assert result.decision["hard_time"] == pytest.approx(1000 * 0.5 ** (1 / 1.5))
    with pytest.raises(fleetmend.InputError, match=r"discount_rate.*min_mtbur for a combined policy"):
        Overhaul(**keys)


def test_a_rate_that_outruns_the_discount_has_no_finite_cost():
    instance = Overhaul(
        intensity=INTENSITIES[1], costs={"repair": 1, "scheduled_overhaul": 1}, discount_rate=1e-3
    )
    assert fleetmend.solve(instance).measures["baseline_cost"] is None
    with pytest.raises(fleetmend.InputError, match="discount_rate"):
        fleetmend.solve(instance, "convex")
