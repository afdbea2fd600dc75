import math

import numpy as np
import pytest
from pytest import approx

from fleetmend import InputError, evaluate, simulate
from fleetmend.overhaul.renewal.cycles import life_of, prices_of
from fleetmend.overhaul.simulate import Process, is_overhaul

DOWNTIMES = {
    "repair": {"scale": 0.1, "shape": 0.7},
    "scheduled_overhaul": 0.2,
    "transit": 0.05,
    "stock": {"scale": 0.1, "shape": 2},
    "host_removal": {"scale": 0.3, "shape": 1},
}


def assert_covered(simulation):
    """Twice the 95% interval, since many are checked."""
    for name, estimate in simulation.estimates.items():
        width = estimate["high"] - estimate["low"]
        assert width < 0.1 * estimate["mean"], name
        assert estimate["mean"] == approx(estimate["computed"], abs=width + 1e-12), name


def means(simulation, name):
    return np.array([period[name]["mean"] for period in simulation.measures["projection"]["periods"]])


@pytest.mark.parametrize("seed", [1, 2, 3, 4])
@pytest.mark.parametrize(
    "decision", [{"hard_time": 1.5}, {"soft_time": 0.6}, {"hard_time": 1.5, "soft_time": 0.6}]
)
def test_every_model_and_policy_is_covered(drawn, seed, decision):
    assert_covered(simulate(drawn(seed, downtimes=DOWNTIMES), decision, samples=20_000))


def test_the_thesis_fleet_run_to_failure(bundled):
    simulation = simulate(bundled("generator-soft-time"), {"soft_time": None}, samples=50_000)
    assert simulation.estimates["cost"]["computed"] == approx(4.2227e-4, rel=2e-5)
    assert_covered(simulation)


@pytest.mark.parametrize(("soft", "cost"), [(14_600, 4.55e-4), (6000, 4.29e-4)])
def test_losing_every_spell_that_reaches_15000_hours_gives_the_thesis_costs(bundled, soft, cost):
    instance = bundled("generator-soft-time")
    process = Process(life_of(instance), math.inf, soft, None, np.random.default_rng(0))
    ages, spent, hours = np.zeros(300_000), 0, 0
    while len(ages):
        later, kinds, _ = process.next_event(ages)
        spent, hours = spent + prices_of(instance)[kinds].sum(), hours + (later - ages)[later < 15_000].sum()
        ages = later[~is_overhaul(kinds)]
    assert spent / hours == approx(cost, rel=5e-3)


def test_the_interval_covers_about_nineteen_times_in_twenty(wearing):
    costs = [
        simulate(wearing(), {"hard_time": 900}, seed=seed, samples=400).estimates["cost"]
        for seed in range(200)
    ]
    assert 180 <= sum(cost["low"] <= cost["computed"] <= cost["high"] for cost in costs) <= 198


def test_a_cycle_that_never_ends_shows_its_constant_rate(wearing):
    instance = wearing(intensity={"model": "piecewise", "from_ages": [0, 5], "rates": [9, 2]})
    simulation = simulate(instance, samples=2000)
    assert (simulation.estimates["cost"]["computed"], simulation.warnings) == (approx(8), [])
    assert_covered(simulation)


def test_a_rate_that_never_settles_is_averaged_up_to_a_stated_age(wearing):
    simulation = simulate(wearing(intensity={"theta": 1, "beta": 0.5}), samples=2000)
    assert simulation.estimates["cost"]["computed"] == approx(4 * 10 / 100)
    assert "up to an age of 100" in simulation.warnings[0]
    assert_covered(simulation)


def test_endless_work_is_refused(wearing):
    with pytest.raises(InputError, match="decision: a cycle holds about"):
        simulate(wearing(), {"hard_time": 1e9})
    with pytest.raises(InputError, match="fleet: the projection holds more than"):
        simulate(wearing(fleet={"ages": [0], "period": 1e9}), samples=100)


def test_a_fleet_that_never_fails_is_projected_exactly(wearing):
    instance = wearing(
        intensity={"model": "piecewise", "from_ages": [0], "rates": [0]},
        downtimes={"scheduled_overhaul": 150},
        fleet={"ages": [900, 450, 0], "period": 100, "periods": 7},
    )
    # The units leave at 0, 50 and 500, and the first again at 650.
    simulation = simulate(instance, {"hard_time": 500}, samples=100)
    assert means(simulation, "overhauls") == approx([2, 0, 0, 0, 0, 1, 1])
    assert means(simulation, "off_wing") == approx([1.5, 1.5, 0, 0, 0, 1, 1], abs=1e-9)
    assert means(simulation, "cost") == approx(means(simulation, "scheduled_overhauls"))


def test_projected_removals_follow_the_mean_count(wearing):
    instance = wearing(fleet={"ages": [0, 1000, 2000], "period": 1000, "periods": 2})
    simulation = simulate(instance, {"hard_time": None}, samples=100)
    assert means(simulation, "removals") == approx([1 + 3 + 5, 3 + 5 + 7], rel=0.03)


def test_a_projection_settles_at_the_long_run_figures(bundled):
    instance = bundled("generator-fleet").replace(fleet={"ages": [9000] * 10, "period": 40_000, "periods": 2})
    long_run = evaluate(instance, {"soft_time": 6788})
    on_wing = long_run.measures["availability"]["on_wing"]
    simulation = simulate(instance, long_run, samples=100)
    assert means(simulation, "off_wing")[-1] == approx(10 * (1 - on_wing), rel=0.01)
    assert math.isclose(
        means(simulation, "cost")[-1], 10 * 40_000 * on_wing * long_run.objective, rel_tol=0.01
    )


@pytest.mark.parametrize("hard_time", [0, 1e9])
def test_a_decision_that_cannot_be_simulated_is_named_by_its_file(wearing, tmp_path, hard_time):
    file = tmp_path / "policy.json"
    file.write_text(f'{{"hard_time": {hard_time}}}')
    with pytest.raises(InputError, match=r"policy\.json: decision"):
        simulate(wearing(costs={"repair": 4, "scheduled_overhaul": 0}), file)
