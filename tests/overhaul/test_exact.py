import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

from fleetmend import Overhaul, evaluate, solve
from fleetmend.overhaul.instance import generate
from fleetmend.overhaul.records import Ages

NEVER = {"hard_time": None, "soft_time": None}
ALL_COSTS = {"repair": 1, "scheduled_overhaul": 1, "failure_overhaul": 2}


@pytest.mark.parametrize(
    ("name", "age", "value"),
    [
        ("hard-time", "hard_time", 6893),
        ("from-log", "hard_time", 7668),
        ("soft-time", "soft_time", 6788),
        ("soft-time-power-law", "soft_time", 3071),
        ("all-policies", "soft_time", 7538),
        ("fleet", "soft_time", 6788),
        ("bathtub", "hard_time", 9000),
    ],
)
def test_bundled_instances_give_their_references(bundled, name, age, value):
    instance = bundled(f"generator-{name}")
    result = solve(instance)
    assert (result.status, result.gap) == ("optimal", 0)
    assert result.objective == approx(instance.reference.objective, rel=1e-9)
    assert result.decision == NEVER | {age: approx(value, abs=0.5)}


@pytest.mark.parametrize(
    ("lambda_", "beta", "hours"),
    [(2.08e-5, 1.27, 13966), (5.43e-7, 1.65, 8294), (2.26e-7, 1.75, 7531), (2.32e-10, 2.47, 6893)],
)
def test_table_vi_of_the_thesis(lambda_, beta, hours):
    instance = Overhaul(
        intensity={"lambda": lambda_, "beta": beta}, costs={"repair": 0.969, "scheduled_overhaul": 1}
    )
    assert solve(instance).decision["hard_time"] == approx(hours, abs=1)


def test_a_repair_may_cost_more_than_an_overhaul(wearing):
    result = solve(wearing(costs={"repair": 15, "scheduled_overhaul": 1}))
    assert result.decision["hard_time"] == approx(258.2, abs=0.05)


def test_soft_time_saves_the_thesis_fleet_under_three_percent(bundled):
    assert solve(bundled("generator-soft-time")).measures["saving"] == approx(0.027, abs=5e-4)


@settings(max_examples=20)
@given(st.integers(0, 10**6))
def test_no_policy_on_a_dense_grid_is_cheaper(drawn, dense_search, seed):
    instance = drawn(seed)
    result = solve(instance)
    assert result.status == "optimal"
    for policy, best in result.measures["policies"].items():
        if best["cost"] is not None:
            assert best["cost"] <= dense_search(instance, policy, 12 if policy == "combined" else 200) * (
                1 + 2e-9
            )
            assert evaluate(instance, best["decision"]).objective == approx(best["cost"], rel=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_the_unit_of_time_does_not_matter(drawn, seed):
    plain = solve(drawn(seed))
    for unit in (1e-3, 1e9):
        scaled = solve(drawn(seed, unit))
        assert scaled.objective * unit == approx(plain.objective, rel=1e-9)
        assert np.divide(Ages(**scaled.decision).pair, unit) == approx(Ages(**plain.decision).pair, rel=1e-7)


def test_the_later_of_two_local_minima_wins_at_a_break():
    # The cost is 1 at age 1, rises to 1.09 at 1.1, and falls to 0.61 at age 3.
    intensity = {"model": "piecewise", "from_ages": [0, 1, 1.1, 3], "rates": [0, 2, 1 / 3, 9]}
    result = solve(Overhaul(intensity=intensity, costs={"repair": 1, "scheduled_overhaul": 1}))
    assert (result.decision["hard_time"], result.objective) == (3, approx((1.2 + 1.9 / 3) / 3))


@pytest.mark.parametrize(
    ("intensity", "cost"),
    [
        ({"theta": 50, "beta": 1}, 0.02),
        ({"theta": 50, "beta": 0.7}, 0),
        ({"model": "log-linear", "alpha": 7, "beta": -1}, 0),
        ({"model": "piecewise", "from_ages": [0], "rates": [0]}, 0),
        ({"model": "piecewise", "from_ages": [0, 9], "rates": [3, 2]}, 2),
        ({"model": "bathtub", "terms": [{"theta": 4, "beta": 1}, {"theta": 1, "beta": 0.5}]}, 0.25),
    ],
)
def test_without_wear_out_the_answer_is_never_at_the_limiting_cost(intensity, cost):
    result = solve(Overhaul(intensity=intensity, costs=ALL_COSTS))
    assert (result.status, result.decision, result.objective) == ("optimal", NEVER, approx(cost))


def test_a_unit_that_outlives_its_last_removal_costs_only_its_host_removals():
    instance = Overhaul(
        intensity={"model": "log-linear", "alpha": 0, "beta": -1},
        bands=[{"from_age": 0, "overhaul_share": 0.5, "host_removal_rate": 0.1}],
        costs=ALL_COSTS | {"host_removal": 3},
    )
    assert evaluate(instance, {"soft_time": 0}).objective == approx(0.3)
    assert solve(instance).decision == NEVER


def test_a_tie_goes_to_the_simpler_policy():
    instance = Overhaul(intensity={"theta": 7, "beta": 1}, costs=dict.fromkeys(ALL_COSTS, 1))
    assert evaluate(instance, {"soft_time": 3}).objective == approx(1 / 7)
    assert solve(instance).decision == solve(instance.replace(policy="soft-time")).decision == NEVER


def test_an_overhaul_as_cheap_as_a_repair_gives_a_soft_time_of_zero(wearing):
    result = solve(wearing(costs={"repair": 1, "failure_overhaul": 1}))
    assert result.decision == {"hard_time": None, "soft_time": 0}
    assert result.objective == approx(1 / (1000 * math.gamma(1.5)))


def test_free_repairs_and_free_overhauls(wearing):
    assert solve(wearing(costs={"repair": 0, "scheduled_overhaul": 1})).decision == NEVER
    free = solve(wearing(costs={"repair": 1, "scheduled_overhaul": 0}))
    assert (free.decision["hard_time"], free.objective) == (0, 0)
    assert "limit" in free.warnings[0]


@pytest.mark.parametrize("beta", [1.00001, 1.3, 300])
def test_the_search_meets_the_closed_form(wearing, beta):
    halves = [{"lambda": 0.5, "beta": beta}] * 2
    result = solve(wearing(intensity={"model": "bathtub", "terms": halves}))
    assert result.decision["hard_time"] == approx(
        (4 * (beta - 1)) ** (-1 / beta), rel=1e-4 if beta < 1.1 else 1e-8
    )


def test_costs_far_apart_in_size(wearing):
    # With so many repairs in a cycle, the first removal past the soft time comes at once.
    result = solve(wearing(costs={"repair": 1e-9, "failure_overhaul": 1e9}))
    assert result.decision["soft_time"] == approx(1000 * 1e9, rel=1e-6)


def test_a_time_limit_gives_the_best_so_far_and_claims_no_proof(bundled):
    result = solve(bundled("generator-all-policies"), time_limit=1e-9)
    assert (result.status, result.decision["soft_time"] is None) == ("feasible", False)
    assert "ended early" in result.warnings[0]


def test_the_range_within_one_percent(wearing):
    # The cost is (u + 1/u) / 2 times the least, where u is the age over 500.
    half_width = math.sqrt(1.01**2 - 1)
    near = solve(wearing()).measures["within_1_percent"]
    assert near == {"hard_time": approx([500 * (1.01 - half_width), 500 * (1.01 + half_width)], rel=2e-6)}


def test_the_instances_policy_is_kept_and_the_others_are_compared(bundled):
    result = solve(bundled("generator-all-policies").replace(policy="hard-time"))
    assert result.decision == NEVER
    assert result.measures["policies"]["soft-time"]["cost"] < result.objective


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_allowed_intervals_against_every_pair(drawn, seed):
    instance = drawn(seed, intervals=[1.9, 0.3, 0.8])
    ages = [*instance.intervals, None]
    costs = [
        evaluate(instance, {"hard_time": hard, "soft_time": soft}).objective for hard in ages for soft in ages
    ]
    assert solve(instance).objective == approx(min(cost for cost in costs if cost is not None), rel=1e-9)


def test_a_least_mtbur_shortens_the_interval(wearing):
    result = solve(wearing(min_mtbur=4000))
    assert (result.status, result.decision["hard_time"]) == ("optimal", approx(250, rel=1e-9))


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.floats(1.01, 1.2))
def test_a_least_mtbur_against_a_dense_grid(drawn, dense_search, seed, factor):
    instance = drawn(seed, min_mtbur=factor * (solve(drawn(seed)).measures["mtbur"] or 1))
    result, least = solve(instance), dense_search(instance, "combined", 20)
    if result.status == "infeasible":
        assert least == np.inf
    else:
        assert result.status == "optimal"
        assert result.objective <= least * (1 + 2e-7)


def test_an_mtbur_out_of_reach_gives_the_most_that_is_not(bundled):
    result = solve(bundled("generator-soft-time").replace(min_mtbur=5000))
    assert result.status == "infeasible"
    most = result.measures["max_mtbur"]
    assert f"the most that can be reached is {most:,.0f}" in result.warnings[0]
    assert solve(bundled("generator-soft-time").replace(min_mtbur=most * (1 - 1e-9))).status == "optimal"


@pytest.mark.parametrize("size", [1, 20])
def test_generated_instances_repeat_and_solve(size):
    assert generate(size, 3) == generate(size, 3) != generate(size, 4)
    assert solve(generate(size, 3)).status == "optimal"
