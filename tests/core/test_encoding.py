"""An encoding agrees with `evaluate`, holds the optimum, and keeps the accounts of a user's method."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from pymoo.algorithms.soo.nonconvex.cmaes import BIPOPCMAES, CMAES, SimpleCMAES
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO

import fleetmend
from fleetmend import InputError, Method
from fleetmend.core import registry
from fleetmend.core.options import MAX_EVALUATIONS
from fleetmend.verbs.heuristics import encode, pymoo_method

REDUNDANT = fleetmend.RepairPlan(
    candidates=[
        {"component": name, "candidate": kind, "reliability": chance, "cost": cost}
        for name in "ab"
        for kind, chance, cost in (("cheap", 0.7, 2), ("good", 0.9, 5))
    ],
    blocks={"system": {"series": ["a", "b"]}},
    limits={"cost": 15},
)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))


@pytest.mark.parametrize(
    "name",
    [
        "drone-engine-contract",
        "rationed-overtime",
        "three-engines",
        "haul-truck-break",
        "one-part-spares",
        None,
    ],
)
@settings(max_examples=5)
@given(seed=st.integers(0, 99))
def test_it_agrees_with_evaluate(bundled, name, seed):
    instance = bundled(name) if name else REDUNDANT
    encoding = encode(instance)
    vectors = np.random.default_rng(seed).uniform(encoding.lower, encoding.upper, (3, len(encoding.lower)))
    vectors = np.vstack([vectors, encoding.lower, encoding.upper])
    for vector, objective, violation in zip(vectors, *encoding.evaluate(vectors), strict=True):
        result = fleetmend.evaluate(instance, encoding.decision(vector))
        assert objective == pytest.approx(result.objective, rel=1e-9)
        assert violation >= 0 and (violation == 0) == (result.status == "feasible")


@pytest.mark.parametrize(
    ("problem", "size"), [("repair-plan", 6), ("repair-rate", 4), ("spares", 1), (None, 0)]
)
def test_its_best_vector_is_the_optimum(problem, size):
    instance = fleetmend.generate(problem, size) if problem else REDUNDANT
    encoding = encode(instance)
    objectives, violations = encoding.evaluate(
        [*itertools.product(*map(range, encoding.lower, encoding.upper + 1))]
    )
    best = encoding.sign * (encoding.sign * objectives[violations == 0]).min()
    assert best == pytest.approx(fleetmend.solve(instance).objective, rel=1e-9)


@pytest.mark.parametrize(
    ("vectors", "message"),
    [
        ([[0, -1]], "vector 0, entry 1"),
        ([[0, np.nan]], "not nan"),
        ([[0]], "2 entries"),
        ([["a", 0]], "numbers"),
    ],
)
def test_a_bad_vector_is_refused(vectors, message):
    with pytest.raises(InputError, match=message):
        encode(REDUNDANT).evaluate(vectors)


@pytest.mark.parametrize("limits", [{"options": {"max_evaluations": 25}}, {"time_limit": 0.05}])
def test_an_endless_method_is_ended_with_its_best(limits):
    seen = []

    def sample(instance, run):
        encoding, rng = encode(instance), np.random.default_rng(run.seed)
        while True:
            objectives, violations = encoding.evaluate(rng.integers(0, 2, (10, 2)))
            seen.extend(objectives[violations == 0])

    fleetmend.register_method("repair-plan", Method("sample", sample, options=[MAX_EVALUATIONS]))
    result = fleetmend.solve(REDUNDANT, "sample", **limits)
    assert result.objective == pytest.approx(max(seen)) == result.history[-1].objective
    assert result.measures["evaluations"] == len(seen) and ("time_limit" in limits or len(seen) == 25)


@pytest.mark.parametrize("algorithm", [PSO(), DE(), GA], ids=["pso", "de", "ga"])
def test_a_pymoo_algorithm_is_a_repeatable_method(algorithm):
    method = pymoo_method("theirs", algorithm)
    fleetmend.register_method("repair-plan", method)
    instance, options = fleetmend.generate("repair-plan", 30), {"max_evaluations": 95, "population": 10}
    first, again, other = (fleetmend.solve(instance, "theirs", seed=s, options=options) for s in (1, 1, 2))
    assert first.decision == again.decision != other.decision
    assert first.measures["evaluations"] == 95
    best = fleetmend.solve(REDUNDANT, "theirs", options={"max_evaluations": 300})
    assert best.objective == pytest.approx(fleetmend.solve(REDUNDANT).objective)


@pytest.mark.parametrize("algorithm", [CMAES, SimpleCMAES, BIPOPCMAES, PSO])
def test_the_default_seed_repeats_like_any_other(algorithm):
    fleetmend.register_method("repair-plan", pymoo_method("theirs", algorithm))
    instance = fleetmend.generate("repair-plan", 30)
    first, again, other = (
        fleetmend.solve(instance, "theirs", seed=seed, options={"max_evaluations": 100}) for seed in (0, 0, 1)
    )
    assert first.decision == again.decision != other.decision
