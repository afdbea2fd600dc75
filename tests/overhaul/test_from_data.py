"""Block replacement, the Weibull's usual names, and policies from inspections and covariates."""

from pathlib import Path

import jsonschema
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.stats import weibull_min

import fleetmend
from fleetmend import InputError, Overhaul, evaluate, solve
from fleetmend.verbs.schema import schema

CASES = Path(__file__).parent / "cases"
COSTS = {"scheduled_overhaul": 1, "failure_overhaul": 8}
LIFE = {"beta": 3, "theta": 800}


@pytest.mark.parametrize(
    "keys", [{"beta": 3, "eta": 800}, {"shape": 3, "scale": 800}, {"shape": 3, "theta": 800}]
)
def test_the_usual_names_of_the_weibull(keys):
    data = {"format": 1, "problem": "overhaul", "intensity": {"model": "weibull", **keys}, "costs": COSTS}
    jsonschema.validate(data, schema("overhaul"))
    instance = Overhaul(**data)
    assert round(solve(instance).decision["hard_time"], 1) == 332.9
    assert instance.replace(**{"intensity.shape": 2}) == instance.replace(**{"intensity.beta": 2})


def test_eta_in_a_file():
    assert round(solve(fleetmend.load(CASES / "eta.toml")).decision["hard_time"], 1) == 332.9


def test_those_names_in_a_bathtub_and_where_they_do_not_belong():
    terms = [{"shape": 0.5, "scale": 90}, {"beta": 3, "eta": 800}]
    bathtub = Overhaul(intensity={"model": "bathtub", "terms": terms}, costs=COSTS).intensity.source.intensity
    assert [(term.beta, term.theta) for term in bathtub.terms] == [(0.5, 90), (3, 800)]
    with pytest.raises(InputError, match=r"intensity\.shape: is another name of beta"):
        Overhaul(intensity=LIFE | {"shape": 2}, costs=COSTS)
    with pytest.raises(InputError, match="not of the log-linear model"):
        Overhaul(intensity={"model": "gompertz", "alpha": -5, "shape": 2}, costs=COSTS)


def renewal_function(shape, scale, end, steps=4000):
    """By the renewal equation, M = F + M * F, with each step's failures at its middle."""
    step, counts = end / steps, np.zeros(steps + 1)
    whole, half = (
        weibull_min.cdf((np.arange(steps + 1) + shift) * step, shape, scale=scale) for shift in (0, 0.5)
    )
    for now in range(1, steps + 1):
        earlier = np.diff(counts[:now]) @ half[now - 1 : 0 : -1]
        counts[now] = (whole[now] + earlier - half[0] * counts[now - 1]) / (1 - half[0])
    return np.arange(1, steps + 1) * step, counts[1:]


@pytest.mark.parametrize(("shape", "failure"), [(3, 8), (1.8, 12), (6, 3)])
def test_block_replacement_follows_the_renewal_equation(shape, failure):
    instance = Overhaul(
        intensity=LIFE | {"beta": shape}, costs=COSTS | {"failure_overhaul": failure}, policy="block"
    )
    ages, counts = renewal_function(shape, 800, 2400)
    costs, result = (1 + failure * counts) / ages, solve(instance)
    assert result.objective == approx(costs.min(), rel=1e-5)
    assert result.decision == {"hard_time": approx(ages[costs.argmin()], abs=0.7), "soft_time": None}
    assert evaluate(instance, {"hard_time": 2400}).objective == approx(costs[-1], rel=1e-5)
    assert (result.status, result.measures["policy"], result.measures["rates"]["repair"]) == (
        "feasible",
        "block",
        0,
    )
    assert result.objective > solve(instance.replace(policy="hard-time")).objective


def test_every_verb_takes_block_replacement(tmp_path):
    instance = fleetmend.load(CASES / "block.toml")
    result = solve(instance)
    assert (round(result.decision["hard_time"]), result.objective) == (326, approx(0.0046786, abs=5e-8))
    assert solve(instance, "ga").objective == approx(result.objective, rel=1e-3)
    assert fleetmend.frontier(instance).measures["best"]["cost"] == approx(result.objective)
    for discounted in (instance, instance.replace(discount_rate=1e-3)):
        cost = fleetmend.simulate(discounted, {"hard_time": 1500}, samples=50_000).estimates["cost"]
        assert cost["mean"] == approx(cost["computed"], rel=0.02)
    result.save(tmp_path / "block.csv")
    result.report(tmp_path / "block.html")
    assert evaluate(instance, tmp_path / "block.csv").objective == approx(result.objective)


def test_at_a_constant_rate_block_replacement_only_adds_its_own_cost():
    instance = Overhaul(intensity=LIFE | {"beta": 1}, costs=COSTS, policy="block")
    assert evaluate(instance, {"hard_time": 400}).objective == approx(1 / 400 + 8 / 800, rel=1e-5)
    assert solve(instance).decision["hard_time"] is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"intensity": {"model": "log-linear", "alpha": -7, "beta": 0.01}}, "needs a Weibull life"),
        ({"costs": {"scheduled_overhaul": 1, "repair": 8}}, "failure_overhaul: is required by the block"),
        ({"age_removed": 0.5}, "age_removed: is not modelled together with the block"),
        ({"current": {"soft_time": 9}}, r"current\.soft_time"),
    ],
)
def test_what_block_replacement_does_not_cover(keys, message):
    with pytest.raises(InputError, match=message):
        Overhaul(**{"intensity": LIFE, "costs": COSTS, "policy": "block"} | keys)


@pytest.fixture
def inspected(tmp_path):
    rng = np.random.default_rng(0)
    hill = np.arange(600) % 2
    lower = 800 * rng.weibull(3, 600) * np.exp(-0.9 * hill / 3) // 200 * 200
    frame = pd.DataFrame({"lower": lower, "upper": lower + 200, "Depot": np.where(hill, "Hill", "Flat")})
    frame.to_csv(tmp_path / "lives.csv", index=False)
    return tmp_path / "lives.csv"


@pytest.mark.parametrize(("depot", "scale"), [("Flat", 800), ("Hill", 800 * np.exp(-0.3))])
def test_an_interval_for_given_conditions_from_inspections(inspected, tmp_path, depot, scale):
    keys = {"covariates": ["Depot"], "at": {"Depot": depot}}
    instance = Overhaul(intensity={"log": inspected, **keys}, costs=COSTS)
    result, fit = solve(instance), fleetmend.fit(inspected, **keys)
    beta, theta = fit.parameters["beta"], fit.parameters["theta"]
    theta *= np.exp(-fit.coefficients["Depot=Hill"] * (depot == "Hill") / beta)
    assert result.objective == approx(
        solve(Overhaul(intensity={"beta": beta, "theta": theta}, costs=COSTS)).objective
    )
    truth = solve(Overhaul(intensity=LIFE | {"theta": scale}, costs=COSTS)).decision["hard_time"]
    low, high = result.measures["bootstrap"]["hard_time"]
    assert 0.85 * truth < low < result.decision["hard_time"] < high < 1.15 * truth
    assert (result.status, result.doubts) == ("optimal", [])
    assert f"This is for Depot = {depot}." in str(result)
    for other in (
        Overhaul(intensity=fit, costs=COSTS),
        Overhaul(**Overhaul(intensity=fit, costs=COSTS).to_dict()),
    ):
        assert evaluate(other, result).objective == approx(result.objective)
    result.report(tmp_path / "policy.html")
    assert "Weibull probability plot" in (tmp_path / "policy.html").read_text(encoding="utf-8")


def test_conditions_are_required_and_can_be_swept(inspected):
    for intensity in (
        {"log": inspected, "covariates": "Depot"},
        fleetmend.fit(inspected, covariates="Depot"),
    ):
        with pytest.raises(InputError, match=r"intensity\.at: needs a value for Depot"):
            Overhaul(intensity=intensity, costs=COSTS)
    instance = Overhaul(
        intensity={"log": inspected, "covariates": "Depot", "at": {"Depot": "Flat"}}, costs=COSTS
    )
    flat, hill = fleetmend.sweep(instance.replace(resamples=0), {"intensity.at.Depot": "Flat,Hill"}).points
    assert hill["decision"]["hard_time"] / flat["decision"]["hard_time"] == approx(np.exp(-0.3), rel=0.06)


def test_an_option_for_reading_says_where_it_belongs(inspected):
    with pytest.raises(InputError, match=r"write log = \{ file = ..., observed_from"):
        Overhaul(intensity={"log": inspected, "observed_from": "new"}, costs=COSTS)
