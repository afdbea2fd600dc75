"""A model takes its shares from its log, and says where it contradicts that log."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from fleetmend import Overhaul, evaluate, fit, frontier, load, simulate, solve

CASES = Path(__file__).parent / "cases"
FAILED, RUNNING = [420, 610, 700, 760, 850, 930, 1010, 1100, 1240, 1450], [500, 900]
COSTS = {"repair": 100, "scheduled_overhaul": 1000, "failure_overhaul": 6000}


def lives(event):
    return {"unit": list(range(12)), "age": FAILED + RUNNING, "event": [event] * 10 + ["end"] * 2}


def said(answer, words):
    return [warning for warning in answer.warnings if words in warning]


@pytest.fixture(scope="module")
def replaced():
    return load(CASES / "replaced.toml")


def test_the_logs_overhauls_count_by_default(replaced):
    result = solve(replaced)
    assert (round(result.decision["hard_time"]), result.objective) == (509, approx(2.7463, abs=5e-5))
    assert (result.status, result.warnings) == ("optimal", [])
    assert evaluate(replaced, {"hard_time": 1510}).objective == approx(6.33, abs=0.005)
    assert "How the log was read" in str(result)


def test_other_spellings_of_that_log(replaced, tmp_path):
    rows = [f"{age},1" for age in FAILED] + [f"{age},0" for age in RUNNING]
    (tmp_path / "lives.csv").write_text("\n".join(["time,status", *rows]))
    in_python = replaced.replace(intensity=fit(lives("overhaul")))
    for instance in (
        in_python,
        Overhaul(**in_python.to_dict()),
        replaced.replace(intensity={"log": {"file": tmp_path / "lives.csv", "layout": "lifetimes"}}),
        replaced.replace(intensity={"log": CASES / "replaced-log.csv", "confirmed_only": True}),
        replaced.replace(intensity=fit(lives("failure")), costs=COSTS | {"repair": None}),
    ):
        result = solve(instance)
        assert (result.objective, said(result, "price")) == (approx(2.7463, abs=5e-5), [])


def test_only_the_columns_with_a_cost_are_estimated(instances):
    keys = {"intensity": {"log": instances / "generator-log.csv"}, "resamples": 0}
    every = COSTS | {"no_fault_found": 10, "host_removal": 1}
    asked = Overhaul(**keys, costs=every, bands_from_log=True).all_bands
    assert Overhaul(**keys, costs=every).all_bands == asked
    bands = Overhaul(**keys, costs=COSTS).all_bands
    assert [(b.overhaul_share, b.no_fault_share) for b in bands] == [(b.overhaul_share, 0) for b in asked]
    keys["intensity"]["confirmed_only"] = True
    shares = [band.overhaul_share for band in Overhaul(**keys, costs=every).all_bands]
    assert shares == approx([band.overhaul_share / (1 - band.no_fault_share) for band in asked])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"costs": {"repair": 100, "scheduled_overhaul": 1000}}, "give costs.failure_overhaul to count"),
        ({"bands_from_log": False}, "10 of the log's 10 removals ended in overhaul, but"),
        ({"bands": [{"from_age": 0}]}, "prices each as a repair"),
        ({"bands": [{"from_age": 0, "overhaul_share": 0.2}]}, "where the bands expect 2;"),
    ],
)
def test_renewals_priced_as_repairs_are_named(replaced, keys, words):
    assert said(solve(replaced.replace(**keys)), words)


def test_failures_that_end_every_life_and_repairs_priced_as_renewals(replaced, instances):
    assert said(solve(replaced.replace(intensity=fit(lives("failure")))), "no unit ran on")
    intensity = {"log": instances / "generator-log.csv"}
    result = solve(replaced.replace(intensity=intensity, costs=COSTS | {"repair": None}))
    assert said(result, "without costs.repair every failure is priced as an overhaul")


def test_every_verb_says_what_from_age_leaves_out(bundled):
    instance = bundled("generator-from-log").replace(resamples=0)
    result = solve(instance)
    assert round(result.decision["hard_time"]) == 7668
    for answer in (result, evaluate(instance, result), frontier(instance), simulate(instance, samples=100)):
        (warning,) = said(answer, "from_age leaves out 61 early removals")
        assert "12,798 flight hours, but the log shows an MTBUR of 4,052" in warning


@pytest.mark.parametrize(
    ("keys", "hard", "cause"),
    [
        ({"from_age": 3000, "model": "log-linear"}, 4000, "from_age leaves out"),
        ({"confirmed_only": True}, None, "confirmed_only leaves out"),
        ({"model": "piecewise", "from_ages": [0]}, 450, "the piecewise model fits these ages badly"),
    ],
)
def test_a_count_far_from_the_logs_names_its_cause(instances, keys, hard, cause):
    instance = Overhaul(intensity={"log": instances / "generator-log.csv", **keys}, costs=COSTS)
    assert said(evaluate(instance, {"hard_time": hard}), f"understated, since {cause}")


def test_a_log_drawn_from_the_model_raises_no_alarm():
    for seed in range(10):
        rng, rows = np.random.default_rng(seed), []
        for unit in range(30):
            ages = 1000 * rng.random(rng.poisson(3)) ** (1 / 2.5)
            rows += [*((unit, age, "repair") for age in np.sort(ages)), (unit, 1000.0, "end")]
        log = dict(zip(("unit", "age", "event"), map(list, zip(*rows, strict=True)), strict=True))
        result = solve(Overhaul(intensity=fit(log, from_age=200 * (seed % 2)), costs=COSTS, resamples=0))
        assert not said(result, "the log shows") + said(result, "priced") + said(result, "prices")
