import random

import numpy as np
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend.core.run import Run
from fleetmend.repair_plan.arrays import undominated_options
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.methods.ga import block_crossover
from fleetmend.repair_plan.methods.local_search import LocalSearch, goal_of


@pytest.mark.parametrize(
    "name", ["three-engines", "three-engine-plans", "haul-truck-break", "fuel-crossfeed"]
)
def test_ga_reaches_the_bundled_references(bundled, name):
    instance = bundled(name)
    result = fleetmend.solve(instance, "ga", seed=1)
    assert result.status == "feasible"
    assert result.objective == pytest.approx(instance.reference.objective, rel=1e-9)


def test_ga_is_repeatable_and_improves_on_greedy():
    instance = generate(24, 5)
    first, second = (fleetmend.solve(instance, "ga", seed=5) for _ in range(2))
    assert first.decision == second.decision
    assert [step.objective for step in first.history] == [step.objective for step in second.history]
    assert (
        first.objective == fleetmend.solve(instance).objective < fleetmend.solve(instance, "greedy").objective
    )


def test_ga_finds_the_optimum_of_tiny_instances(random_instance, brute_force):
    for seed in range(6):
        instance = random_instance(seed, 3)
        optimum = brute_force(instance).optimum
        assert fleetmend.solve(instance, "ga").objective == (optimum and pytest.approx(float(optimum))), seed


@given(st.integers(0, 10**6))
def test_greedy_claims_only_what_is_true(random_instance, brute_force, seed):
    instance = random_instance(seed, 4)
    result, brute = fleetmend.solve(instance, "greedy"), brute_force(instance)
    assert not any("rejected" in warning for warning in result.warnings)
    if result.decision:
        assert result.status == "feasible"
        assert brute.within[brute.position(result.decision)]
    else:
        assert result.status == "no-solution" or brute.optimum is None


@pytest.mark.parametrize("budget", [None, 20_000])
def test_greedy_is_close_at_scale(budget):
    instance = generate(400, 1)
    instance = instance.replace(target=None, limits={"cost": budget}) if budget else instance
    optimum = fleetmend.solve(instance).objective
    assert fleetmend.solve(instance, "greedy").objective == pytest.approx(optimum, rel=0.02)


def test_greedy_minds_cost_under_a_second_limit():
    instance, rng = generate(24, 2), random.Random(1)
    rows = [row.model_dump() | {"hours": rng.randint(1, 20) * bool(row.cost)} for row in instance.actions]
    loose = fleetmend.solve(instance.replace(actions=rows, limits={"hours": 10**6}))
    instance = instance.replace(actions=rows, limits={"hours": 1.2 * loose.measures["resources"]["hours"]})
    assert fleetmend.solve(instance, "greedy").objective == pytest.approx(loose.objective, rel=0.02)


@pytest.mark.parametrize("budget", [False, True])
def test_a_graft_gathers_good_blocks_from_poor_parents(budget):
    instance = generate(40, 1)
    optimum, most_hazard = fleetmend.solve(instance).objective, goal_of(instance)
    instance = instance.replace(target=None, limits={"cost": optimum}) if budget else instance
    options, rng = undominated_options(instance), np.random.default_rng(1)
    local = LocalSearch(instance, options, Run())
    parents = options.start[:-1] + rng.integers(options.counts, size=(2_000, 40))
    child = block_crossover(local, np.arange(40) // 4, parents, local.prices, goal_of(instance))
    assert 0.8 * optimum < options.total_use(child)[0] <= optimum
    assert local.hazards(child[None])[0] < 1.2 * most_hazard


def test_greedy_mends_several_dead_parts_in_series():
    offers = [("leave", 0, 0), ("mend", 0.9, 1), ("gild", 0.91, 50)]
    actions = [
        {"component": name, "action": action, "reliability": reliability, "cost": cost}
        for name in "abc"
        for action, reliability, cost in offers
    ]
    instance = fleetmend.RepairPlan(
        actions=actions, blocks={"system": {"series": list("abc")}}, limits={"cost": 3}
    )
    assert fleetmend.solve(instance, "greedy").objective == pytest.approx(0.729)


@pytest.mark.parametrize("method", ["ga", "greedy"])
def test_an_unreachable_target_is_proved_so(bundled, method):
    result = fleetmend.solve(bundled("three-engines").replace(target=0.99), method)
    assert result.status == "infeasible"
    assert "0.984125" in result.warnings[0]


def test_nsga_finds_the_frontier_of_the_three_engines(bundled):
    instance = bundled("three-engines")
    found, exact = fleetmend.frontier(instance, "ga", seed=1), fleetmend.frontier(instance)
    assert found.status == "feasible"
    assert [point["cost"] for point in found.points] == [point["cost"] for point in exact.points]
