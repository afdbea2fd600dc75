"""What an instance means, and what is refused."""

import pickle

import numpy as np
import pytest

import fleetmend
from fleetmend import InputError, RepairRate

MODES = [{"mode": "a", "rate": 1, "cost": 2}]
LISTS = {"failure_rates": [1, 1], "state_costs": [0, 1, 2]}
FLEET = {"size": 4, "required": 3, "downtime_cost": 9, "failure_rate": 0.1}
GAPS = {"distribution": "exponential", "mean": 2}


def general(**arrivals):
    return {"state_costs": [0, 1], "arrivals": arrivals}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({}, "state_costs: is required, unless fleet"),
        ({"state_costs": [0, 1]}, "either failure_rates or arrivals"),
        (LISTS | {"arrivals": GAPS}, "either failure_rates or arrivals"),
        (LISTS | {"state_costs": [0, 1]}, "state_costs: should have 3 entries"),
        (LISTS | {"failure_rates": [1, -1]}, r"failure_rates\[1\]: should be greater"),
        (LISTS | {"failure_rates": np.array([1, np.nan])}, r"failure_rates\[1\]: should be a finite"),
        (LISTS | {"failure_rates": [1, True]}, r"failure_rates\[1\]: should be a number, not true"),
        (LISTS | {"failure_rates": np.ones((2, 2))}, r"failure_rates\[0\]: should be a number"),
        (LISTS | {"state_costs": [0, 1e200, 1]}, r"state_costs\[1\]: should be at most 1e\+50"),
        (LISTS | {"min_availability": 0.9}, "min_availability: needs fleet"),
        (LISTS | {"fleet": FLEET}, "failure_rates: cannot be given with fleet"),
        (LISTS | {"modes": MODES * 2}, r"modes\[1\].mode: 'a' is listed twice"),
        (LISTS | {"modes": [MODES[0] | {"rate": 0}]}, r"modes\[0\].rate: should be greater"),
        (LISTS | {"modes": [MODES[0] | {"rate": 1e-99}]}, r"modes\[0\].rate: should be at least"),
        ({"fleet": FLEET | {"required": 5}}, "fleet.required: should be at most the size"),
        ({"fleet": FLEET | {"failure_rate": None}}, "fleet.failure_rate: is required"),
        ({"fleet": FLEET | {"size": 10**12}}, "fleet.size: .* more than the limit"),
        ({"state_costs": [0], "arrivals": GAPS}, "state_costs: should have at least two"),
        ({"state_costs": range(20_000), "arrivals": GAPS}, "arrivals: takes at most 10,000 states"),
        (general(distribution="gamma", mean=1), "arrivals.shape: is required for the gamma"),
        (general(distribution="gamma", shape=1), "arrivals.mean: is required"),
        (general(**GAPS, sigma=1), "arrivals.sigma: does not apply"),
        (general(distribution="lognormal", mean=1, sigma=50), "arrivals.sigma: should be between"),
        (general(distribution="empirical", samples=[0, 0]), "arrivals.samples: should hold a gap"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(data, message):
    with pytest.raises(InputError, match=message):
        RepairRate(**{"modes": MODES} | data)


def test_arrays_are_lists():
    arrays = RepairRate(modes=MODES, failure_rates=np.ones(2, dtype=np.float32), state_costs=np.arange(3))
    assert arrays == RepairRate(modes=MODES, **LISTS)


def test_a_fleet_is_short_for_its_lists():
    fleet = RepairRate(modes=MODES, fleet=FLEET | {"standby_failure_rate": 0.01}, idle_cost=4)
    lists = RepairRate(modes=MODES, failure_rates=[0.31, 0.3, 0.2, 0.1], state_costs=[4, 0, 9, 18, 27])
    assert fleetmend.solve(fleet).objective == pytest.approx(fleetmend.solve(lists).objective)


def test_with_a_crew_for_each_unit_the_units_are_independent():
    result = fleetmend.solve(RepairRate(modes=MODES, fleet=FLEET | {"required": 4, "crews": 99}))
    down = 0.1 / 1.1
    assert result.measures["availability"] == pytest.approx((1 - down) ** 4)
    assert result.objective == pytest.approx(4 * down * (9 + 2))
    assert result.measures["mode_shares"]["a"] == pytest.approx(1 - (1 - down) ** 4)


def test_a_fleet_that_never_fails_costs_its_idle_cost():
    instance = RepairRate(modes=MODES, fleet=FLEET | {"failure_rate": 0}, idle_cost=3)
    assert (
        fleetmend.solve(instance).objective
        == fleetmend.simulate(instance, samples=100).estimates["cost"]["mean"]
        == 3
    )


def test_a_solved_instance_pickles(bundled):
    instance = bundled("regular-arrivals")
    cost = fleetmend.solve(instance).objective
    assert fleetmend.solve(pickle.loads(pickle.dumps(instance))).objective == cost


def test_arrivals_take_the_place_of_a_fleets_failure_rates():
    bare = {key: value for key, value in FLEET.items() if key != "failure_rate"}
    plain, doubled = (
        fleetmend.solve(RepairRate(modes=MODES, fleet=fleet, arrivals=GAPS)) for fleet in (bare, FLEET)
    )
    assert doubled.objective == plain.objective
    assert plain.warnings == []
    assert doubled.warnings == ["fleet.failure_rate is not used, since arrivals describes every failure"]
