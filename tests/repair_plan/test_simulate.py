import pytest

import fleetmend


@pytest.mark.parametrize("name", ["three-engines", "haul-truck-break", "fuel-crossfeed"])
def test_the_interval_holds_the_computed_reliability(bundled, name):
    instance = bundled(name)
    estimate = fleetmend.simulate(instance, seed=1, samples=200_000).estimates["reliability"]
    assert estimate["low"] <= estimate["computed"] <= estimate["high"] < estimate["low"] + 0.003


def test_random_structures_agree_with_brute_force(random_instance, brute_force):
    for seed in range(25):
        instance = random_instance(seed)
        decision = fleetmend.solve(instance.replace(target=None), "greedy").decision
        if decision:
            brute = brute_force(instance)
            exact = float(brute.reliability[brute.position(decision)])
            mean = fleetmend.simulate(instance, decision, samples=20_000).estimates["reliability"]["mean"]
            assert abs(mean - exact) <= 4 * (exact * (1 - exact) / 20_000) ** 0.5 + 1e-4, seed


def test_a_failed_part_that_is_left_alone_never_works(bundled):
    instance = bundled("haul-truck-break")
    idle = {"actions": dict.fromkeys(instance.names, "leave")}
    estimate = fleetmend.simulate(instance, idle, samples=100_000).estimates["reliability"]
    assert estimate["mean"] == pytest.approx(estimate["computed"], abs=0.006)
    assert estimate["mean"] < 0.45


def test_a_seed_repeats_and_rare_failures_are_flagged(bundled):
    instance = bundled("fuel-crossfeed")
    first, second = (fleetmend.simulate(instance, seed=3, samples=5_000) for _ in range(2))
    assert first.estimates == second.estimates
    assert "too rare" in first.warnings[0]
