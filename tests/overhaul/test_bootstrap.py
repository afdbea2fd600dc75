import numpy as np
import pytest
from pytest import approx

from fleetmend import Overhaul, fit, solve

COSTS = {"repair": 0.969, "scheduled_overhaul": 1}


@pytest.fixture(scope="module")
def fitted(bundled):
    return bundled("generator-from-log").replace(resamples=59, current={"hard_time": 14600})


def test_intervals_hold_the_estimate_and_repeat_by_seed(fitted):
    result = solve(fitted, seed=5)
    found = result.measures["bootstrap"]
    assert (found["seed"], found["resamples"]) == (5, 59)
    estimates = {
        "hard_time": result.decision["hard_time"],
        "cost": result.objective,
        "saving": result.measures["saving"],
    }
    assert all(found[key][0] < value < found[key][1] for key, value in estimates.items())
    assert solve(fitted, seed=5).measures["bootstrap"] == found
    assert solve(fitted, seed=6).measures["bootstrap"]["cost"] != found["cost"]


def test_the_interval_has_the_width_that_theory_gives():
    # One unit watched to age 1 with n failures: beta has a relative error of 1 / sqrt(n), and so has H(1).
    n, beta = 1500, 2
    ages = ((np.arange(n) + 0.5) / n) ** (1 / beta)
    log = {"unit": [1] * (n + 1), "age": [*ages, 1], "event": ["failure"] * n + ["end"]}
    result = solve(Overhaul(intensity=fit(log), costs={"repair": 1, "scheduled_overhaul": n}, resamples=399))
    # The best age is (H(1) (beta - 1) / n)^(-1 / beta), which is 1.
    error = np.hypot(1, beta / (beta - 1)) / beta / np.sqrt(n)
    low, high = result.measures["bootstrap"]["hard_time"]
    assert np.log(high / low) == approx(2 * 1.645 * error, rel=0.15)


def test_a_log_without_wear_out_mostly_says_never(instances):
    result = solve(Overhaul(intensity={"log": instances / "generator-log.csv"}, costs=COSTS, resamples=59))
    assert result.decision["hard_time"] is None
    assert result.measures["bootstrap"]["never_share"] > 0.9
    assert result.measures["bootstrap"]["hard_time"] == [None, None]


def test_the_bathtub_of_the_thesis_log(instances):
    intensity = {"model": "bathtub", "log": instances / "generator-log.csv"}
    result = solve(Overhaul(intensity=intensity, costs=COSTS, resamples=0))
    assert result.decision["hard_time"] == approx(10766, abs=1)
    assert "bootstrap" not in result.measures


def test_a_time_limit_ends_the_bootstrap_and_keeps_the_optimum(fitted):
    result = solve(fitted, time_limit=1e-9)
    assert (result.status, result.measures["bootstrap"]) == ("optimal", None)
    assert "stopped after 0 of 59" in result.warnings[0]


def test_an_age_past_the_log_is_called_an_extrapolation(fitted):
    result = solve(fitted.replace(costs=COSTS | {"scheduled_overhaul": 50}, resamples=0))
    assert any("extrapolated" in warning for warning in result.warnings)
