import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy.special import exp1, gamma, gammaincc

from fleetmend import InputError, Overhaul, evaluate, solve


@given(st.integers(0, 10**6), st.floats(0.1, 3), st.sampled_from([0, 0.2, 0.7, math.inf]))
def test_agrees_with_a_differential_equation(drawn, by_integration, seed, hard, soft_share):
    instance, soft = drawn(seed), hard * soft_share
    result = evaluate(instance, {"hard_time": hard, "soft_time": soft})
    rates = [1 / (result.measures[key] or math.inf) for key in ("mtbur", "mtbf")]
    assert [result.objective, *rates] == approx(by_integration(instance, hard, soft), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("beta", [0.05, 0.5, 1, 2.47, 40])
@pytest.mark.parametrize("count", [0, 1e-9, 0.5, 30])
def test_soft_time_under_a_power_law_is_muths_formula(beta, count):
    soft = count ** (1 / beta)
    instance = Overhaul(intensity={"theta": 1, "beta": beta}, costs={"repair": 1, "failure_overhaul": 3})
    length = soft + math.exp(count) * gamma(1 + 1 / beta) * gammaincc(1 / beta, count)
    assert evaluate(instance, {"soft_time": soft}).objective == approx((count + 3) / length, rel=1e-9)


@pytest.mark.parametrize("alpha", [-40, -3, 4])
def test_the_mean_life_under_a_log_linear_rate_is_an_exponential_integral(alpha):
    intensity = {"model": "log-linear", "alpha": alpha, "beta": 1}
    instance = Overhaul(intensity=intensity, costs={"repair": 1, "failure_overhaul": 1})
    life = math.exp(math.exp(alpha)) * exp1(math.exp(alpha))
    assert evaluate(instance, {"soft_time": 0}).measures["mtbur"] == approx(life, rel=1e-9)


def test_the_thesis_fleet_run_to_failure(bundled):
    result = evaluate(bundled("generator-soft-time"), {"hard_time": None, "soft_time": None})
    assert result.objective == approx(4.2227e-4, rel=2e-5)
    assert result.measures["saving"] == 0


def test_a_cost_without_bound_is_null_and_says_so(wearing):
    result = evaluate(wearing(), {"hard_time": None})
    assert result.objective is None
    assert "without bound" in result.warnings[0]


def test_a_soft_time_past_the_hard_time_does_nothing(wearing):
    instance = wearing(costs={"repair": 4, "scheduled_overhaul": 1, "failure_overhaul": 9})
    result = evaluate(instance, {"hard_time": 500, "soft_time": 800})
    assert (result.objective, result.measures["policy"]) == (approx(0.004), "hard-time")
    assert "no effect" in result.warnings[0]


def test_savings_are_against_the_current_policy(wearing):
    result = solve(wearing(current={"hard_time": 1000}))
    assert result.measures["baseline_cost"] == approx(0.005)
    assert result.measures["saving"] == approx(0.2)


def test_availabilities_by_hand(wearing):
    downtimes = {"repair": 40, "scheduled_overhaul": 30, "transit": 8, "stock": {"scale": 8, "shape": 0.5}}
    # A cycle runs for 500, with a quarter of a repair: 10 and 30 in the shop, 10 in transit and 20 in stock.
    assert evaluate(wearing(downtimes=downtimes), {"hard_time": 500}).measures["availability"] == approx(
        {"inherent": 500 / 510, "achieved": 500 / 540, "operational": 520 / 570, "on_wing": 500 / 570}
    )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"intervals": [400, 600]}, "not among 400, 600"), ({"min_mtbur": 2500}, "MTBUR is 2,000")],
)
def test_a_broken_restriction_is_infeasible_and_still_priced(wearing, keys, cause):
    result = evaluate(wearing(**keys), {"hard_time": 500})
    assert (result.status, result.objective) == ("infeasible", approx(0.004))
    assert cause in result.warnings[0]


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"hard_time": -1}, "decision.hard_time: should be greater"),
        ({"hard_time": 0}, "decision.hard_time: should be greater than 0"),
        ({"hard_time": np.nan}, "hard_time: should be a finite"),
        ({"hardtime": 5}, "did you mean 'hard_time'"),
        ({"soft_time": 5}, "decision.soft_time: cannot be priced without costs.failure_overhaul"),
    ],
)
def test_a_bad_decision_is_refused(wearing, decision, message):
    with pytest.raises(InputError, match=message):
        evaluate(wearing(), decision)


@pytest.mark.parametrize("beta", [1, 2])
def test_a_decision_survives_a_csv_file(wearing, tmp_path, beta):
    instance = wearing(intensity={"theta": 1000, "beta": beta})
    result = solve(instance)
    result.save(tmp_path / "decision.csv")
    assert evaluate(instance, tmp_path / "decision.csv").decision == result.decision
