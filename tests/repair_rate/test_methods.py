"""Each method, against the paper, enumeration and exact arithmetic."""

from itertools import pairwise

import highspy
import numpy as np
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import InputError, RepairRate
from fleetmend.repair_rate.instance import generate
from fleetmend.repair_rate.methods import baselines, howard

POISSON = ["plain", "wide", "peaks", "tied", "zeros", "fleet", "wide zeros"]
GENERAL = ["general", "general wide", "general fleet", "general tied"]


@pytest.fixture(autouse=True)
def few_sweeps(monkeypatch):
    monkeypatch.setattr(baselines, "MOST_WORK", 5_000_000)


@pytest.mark.parametrize("method", ["policy-iteration", "lp", "value-iteration", "enumerate", "ga"])
@pytest.mark.parametrize("name", ["egyptair", "twelve-aircraft", "regular-arrivals"])
def test_references(bundled, name, method):
    result = fleetmend.solve(bundled(name), method)
    assert result.objective == pytest.approx(bundled(name).reference.objective, rel=1e-9)
    assert (result.status, result.warnings) == ("feasible" if method == "ga" else "optimal", [])


@pytest.mark.parametrize(
    ("fast", "cost"),
    [
        ((), 130.955),
        ((1,), 87.797),
        ((2,), 114.816),
        ((3,), 126.187),
        ((4,), 129.700),
        ((5,), 130.655),
        ((6,), 130.896),
        (range(1, 7), 74.516),
    ],
)
def test_the_papers_policy_costs(bundled, fast, cost):
    policy = ["fast" if failed in fast else "normal" for failed in range(1, 7)]
    assert fleetmend.evaluate(bundled("egyptair"), {"policy": policy}).objective == pytest.approx(
        cost, abs=5e-4
    )


@pytest.mark.parametrize("kind", POISSON + GENERAL)
def test_exact_methods_agree_with_enumeration(make, kind):
    for seed in range(6):
        instance = make(kind, seed)
        best = fleetmend.solve(instance, "enumerate").objective
        for method in ("policy-iteration", "lp", "value-iteration")[: 3 if seed < 2 else 1]:
            result = fleetmend.solve(instance, method)
            assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-9)), (
                seed,
                method,
            )


@pytest.mark.parametrize("method", ["policy-iteration", "lp"])
@pytest.mark.parametrize("kind", POISSON)
def test_every_state_has_its_best_mode_in_exact_arithmetic(make, chain, kind, method):
    for seed in range(2):
        instance = make(kind, seed, states=50)
        result = fleetmend.solve(instance, method)
        cost, regrets = chain(instance).regrets(result.decision["policy"])
        assert result.objective == pytest.approx(cost, rel=1e-12)
        assert max(regrets.values()) < 1e-9


def test_a_valley_too_deep_for_floating_point(chain, modes):
    failure_rates = [2.0**-40] * 40 + [2.0**40] * 38 + [1, 1]
    instance = RepairRate(
        modes=modes([0.5, 1, 2], [0, 2, 9]), failure_rates=failure_rates, state_costs=range(81)
    )
    result = fleetmend.solve(instance)
    assert result.status == "optimal"
    assert max(chain(instance).regrets(result.decision["policy"])[1].values()) < 1e-9


def test_a_dear_and_very_fast_mode_hides_no_saving(modes):
    fleet = {
        "size": 5,
        "required": 3,
        "downtime_cost": 3,
        "failure_rate": 1,
        "standby_failure_rate": 1,
        "crews": 5,
    }
    instance = RepairRate(modes=modes([2, 1e18], [0, 1]), fleet=fleet)
    best = fleetmend.solve(instance, "enumerate").objective
    assert fleetmend.solve(instance).objective == pytest.approx(best, rel=1e-9, abs=0)


RATES = st.floats(-6, 6).map(lambda power: 10**power)


@given(st.lists(st.tuples(RATES, st.integers(0, 50)), min_size=1, max_size=4), st.data())
def test_any_small_chain_is_solved_exactly(chain, modes, pairs, data):
    failure_rates = data.draw(st.lists(RATES | st.just(0.0), min_size=1, max_size=7))
    states = len(failure_rates) + 1
    state_costs = data.draw(st.lists(st.integers(1, 99), min_size=states, max_size=states))
    instance = RepairRate(
        modes=modes(*zip(*pairs, strict=True)), failure_rates=failure_rates, state_costs=state_costs
    )
    result = fleetmend.solve(instance)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fleetmend.solve(instance, "enumerate").objective, rel=1e-10)
    assert result.objective == pytest.approx(chain(instance).regrets(result.decision["policy"])[0], rel=1e-12)


def test_lp_is_right_in_the_rare_states_of_a_large_fleet():
    instance = generate(1000, 0)
    by_lp, by_iteration = fleetmend.solve(instance, "lp"), fleetmend.solve(instance)
    assert by_lp.objective == pytest.approx(by_iteration.objective, rel=1e-10)
    assert by_lp.decision == by_iteration.decision
    assert min(by_lp.measures["state_probabilities"]) < 1e-100


def test_shooting_leaves_policy_iteration_only_the_proof(monkeypatch):
    instance = generate(1000, 1)
    slow = fleetmend.solve(instance)
    monkeypatch.setattr(howard, "WORK_BEFORE_SHOOTING", 0)
    quick = fleetmend.solve(instance)
    assert quick.decision == slow.decision
    assert len(quick.history) == 2 < len(slow.history)


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("name", ["egyptair", "regular-arrivals", "rationed-overtime"])
def test_highs_alone_finds_the_same_optimum_in_the_exported_model(bundled, tmp_path, name, suffix):
    fleetmend.export(bundled(name), path := tmp_path / f"model.{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(bundled(name).reference.objective, rel=1e-6)


@pytest.mark.parametrize("method", ["policy-iteration", "lp", "value-iteration", "enumerate"])
def test_a_time_limit_leaves_a_policy_and_a_bound(method):
    instance = generate(12, 0).replace(idle_cost=5)
    result = fleetmend.solve(instance, method, time_limit=1e-9)
    assert result.status == "feasible"
    best = fleetmend.solve(instance).objective
    assert result.bound <= best <= result.objective
    if method == "lp":  # Its model was never built.
        assert "comes from policy iteration" in result.warnings[0]
    else:
        assert best < result.objective


def test_value_iteration_narrows_a_bracket_round_the_optimum(aircraft):
    result = fleetmend.solve(aircraft, "value-iteration")
    assert all(step.bound <= result.objective <= step.objective for step in result.history)
    assert all(a.bound <= b.bound and a.objective >= b.objective for a, b in pairwise(result.history))
    assert np.ptp(result.measures["bracket"]) < 1e-7


def test_value_iteration_says_when_its_sweeps_were_not_enough(make):
    result = fleetmend.solve(make("peaks", 0), "value-iteration")
    assert "policy iteration took over" in result.warnings[0]


def test_ga_repeats_by_seed():
    first, second = (fleetmend.solve(generate(10, 0), "ga", seed=3) for _ in range(2))
    assert first.decision == second.decision
    assert first.objective == pytest.approx(fleetmend.solve(generate(10, 0)).objective, rel=1e-3)


@pytest.mark.parametrize(("method", "size"), [("enumerate", 30), ("lp", 60_000), ("ga", 30_000)])
def test_methods_refuse_what_is_too_large_for_them(method, size):
    with pytest.raises(InputError, match=r"more than .* 'policy-iteration' does"):
        fleetmend.solve(generate(size, 0), method)


def test_value_iteration_sees_when_rounding_holds_its_bracket_open():
    instance = fleetmend.RepairRate(
        modes=[{"mode": "slow", "rate": 1.07, "cost": 20}, {"mode": "fast", "rate": 2.14, "cost": 0}],
        fleet={"size": 5, "required": 2, "downtime_cost": 45.9},
        arrivals={"distribution": "lognormal", "mean": 4.1, "sigma": 0.365},
    )
    result = fleetmend.solve(instance, "value-iteration")
    assert result.status == "optimal" and result.measures["sweeps"] < 1000
    assert "rounding kept the bracket" in result.warnings[0]
    assert result.objective == pytest.approx(fleetmend.solve(instance, "enumerate").objective, rel=1e-9)
