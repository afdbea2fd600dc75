import pytest

import fleetmend
from fleetmend.spares.generate import generate


@pytest.mark.parametrize("queued", [False, True])
def test_agrees_with_the_chain(small, spares_of, queued):
    instance = spares_of([(0.03, None, 1)], 5, 2, 0.1, resupply_rates=[0.06, 0.1]) if queued else small
    simulation = fleetmend.simulate(instance, {"stock": {"a": 2}}, samples=150_000)
    assert simulation.measures == {"evaluator": "exact"}
    assert len(simulation.estimates) == 5
    for estimate in simulation.estimates.values():
        width = estimate["high"] - estimate["low"]
        assert abs(estimate["mean"] - estimate["computed"]) < width < 0.03


def test_aggregation_is_within_a_percent_for_fifty_systems_and_a_hundred_parts():
    instance = generate(100, 0)
    availability = fleetmend.simulate(instance, samples=300_000).estimates["availability"]
    assert instance.systems == 50
    assert availability["computed"] == pytest.approx(availability["mean"], rel=0.01)


def test_repeats_by_seed_and_warns_of_a_short_run(small):
    first, again, other = (fleetmend.simulate(small, {"stock": {}}, seed=s, samples=300) for s in (1, 1, 2))
    assert first.estimates == again.estimates != other.estimates
    assert "the run is short" in first.warnings[0]


def test_a_fleet_that_never_fails(spares_of):
    assert fleetmend.simulate(spares_of([(0, 1, 1)]), {"stock": {}}).estimates["availability"]["mean"] == 1
