"""A method's claims are checked, never copied."""

import os
import signal
import time

import pytest

import fleetmend
from fleetmend import Contract, InputError, Method, Solution
from fleetmend.core import registry

BEST = 53.235923755871845


@pytest.fixture
def solve_with(monkeypatch, bundled):
    monkeypatch.setattr(registry, "_problems", {})

    def solve(search, **settings):
        fleetmend.register_method("contract", Method("mine", search, exact=True))
        return fleetmend.solve(bundled("drone-engine-contract"), "mine", **settings)

    return solve


@pytest.fixture
def claim(solve_with):
    return lambda rate, **claims: solve_with(lambda instance, run: Solution({"repair_rate": rate}, **claims))


def test_an_infeasible_decision_is_no_solution(claim):
    result = claim(50, proved=True)
    assert (result.status, result.decision, result.objective) == ("no-solution", None, None)
    assert "rejected" in result.warnings[0]


def test_a_proof_whose_bound_is_not_reached_is_no_proof(claim):
    result = claim(60, proved=True, bound=BEST)
    assert (result.status, result.bound) == ("feasible", BEST)
    assert result.gap == pytest.approx(1 - BEST / 60)


def test_a_bound_that_the_decision_beats_is_dropped(claim):
    result = claim(60, proved=True, bound=70)
    assert (result.status, result.bound, result.gap) == ("feasible", None, None)


def test_a_bound_never_passes_the_objective_by_rounding(claim):
    result = claim(BEST, proved=True, bound=BEST * (1 + 1e-12))
    assert (result.status, result.bound, result.gap) == ("optimal", BEST, 0)


def test_a_method_cannot_overrule_the_evaluators_measures(claim):
    result = claim(BEST, measures={"confidence": 1.0, "steps": 3})
    assert (result.measures["confidence"], result.measures["steps"]) == (pytest.approx(0.9), 3)


@pytest.mark.parametrize(("proved", "status"), [(True, "infeasible"), (False, "no-solution")])
def test_no_decision(solve_with, proved, status):
    result = solve_with(lambda instance, run: Solution(None, proved, warnings=["too hard"]))
    assert result.status == status
    assert "too hard" in str(result)


def descend(instance, run):
    run.report(60, 50)
    while not run.expired():
        time.sleep(0.001)
    return Solution({"repair_rate": 60}, bound=50)


def test_a_time_limit_leaves_the_best_so_far(solve_with):
    seen = []
    result = solve_with(descend, time_limit=0.01, progress=seen.append)
    assert (result.status, result.objective, result.bound) == ("feasible", 60, 50)
    assert "time limit" in result.warnings[0]
    assert [state[1:] for state in seen] == [state[1:] for state in result.history] == [(60, 50)]


def test_ctrl_c_leaves_the_best_so_far(solve_with):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solve_with(descend, progress=lambda state: os.kill(os.getpid(), signal.SIGINT))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (result.status, result.objective, result.warnings) == (
        "feasible",
        60,
        ["the search was interrupted"],
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"time_limit": 0}, "time limit"),
        ({"time_limit": float("nan")}, "time limit"),
        ({"seed": -1}, "seed"),
        ({"seed": 1.5}, "seed"),
        ({"method": "exakt"}, "did you mean 'exact'"),
        ({"model": "model.lp"}, "should be a Pyomo model"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(InputError, match=message):
        fleetmend.solve(Contract(mtbf=1, availability=0.9, confidence=0.9), **settings)


def test_simulating_an_unproved_decision_says_so(bundled):
    warnings = fleetmend.simulate(bundled("turboprop-spares"), samples=1000).warnings
    assert "the decision comes from marginal, and is not proved optimal" in warnings
