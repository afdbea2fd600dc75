"""What an answer says first, and the scale of its figures, checked against the evaluator or a closed form."""

import math
from pathlib import Path

import pytest

import fleetmend
from fleetmend.core.formatting import percent

INSTANCES = Path(__file__).parents[2] / "instances"


def bundled(name):
    return fleetmend.load(next(INSTANCES.rglob(f"{name}.toml")))


@pytest.fixture
def cheap_aircraft():
    """Costs so small that they are shown for 1,000 hours."""
    data = bundled("egyptair").to_dict()
    modes = [mode | {"cost": mode["cost"] / 1e5} for mode in data["modes"]]
    return bundled("egyptair").replace(modes=modes, state_costs=[cost / 1e5 for cost in data["state_costs"]])


def test_a_repair_policy_gains_over_the_best_single_mode():
    instance = bundled("twelve-aircraft")
    result = fleetmend.solve(instance)
    single = min(
        fleetmend.evaluate(instance, {"policy": [mode] * 12}).objective for mode in instance.mode_names
    )
    assert f"{percent(1 - result.objective / single)} less than always repairing in mode fast" in str(result)


def test_only_a_proof_says_that_changing_mode_saves_nothing():
    assert "would save nothing" in str(fleetmend.solve(bundled("egyptair")))
    assert "would save nothing" not in str(
        fleetmend.evaluate(bundled("twelve-aircraft"), {"policy": ["fast"] * 12})
    )


def test_a_contract_opens_with_the_repair_time_and_what_the_nominal_plan_risks():
    instance = bundled("drone-engine-contract")
    headline = str(fleetmend.solve(instance)).splitlines()[1]
    days = 365 / instance.failure_rate * (1 - instance.availability) / instance.availability
    assert headline.startswith("Repair in 6.9 days on average")
    assert headline.endswith(
        f"would allow {days:.1f} days, and keep it with probability {100 / math.e:.1f}%."
    )


def test_small_cost_rates_are_scaled_in_every_answer_but_not_in_json(cheap_aircraft):
    result = fleetmend.solve(cheap_aircraft)
    assert result.to_dict()["objective"] == pytest.approx(74.5159e-5, rel=1e-5)
    assert "0.74516 per 1,000 hours" in str(result)
    assert "cost (per 1,000 hours) is 0.745159" in str(fleetmend.frontier(cheap_aircraft))
    row = next(
        line
        for line in str(fleetmend.simulate(cheap_aircraft, result, samples=20_000)).splitlines()
        if "cost per" in line
    )
    assert row.split()[:4] == ["cost", "per", "1,000", "hours"]
    assert float(row.split()[-1]) == pytest.approx(0.74516, abs=0.005)


def test_an_overhaul_shows_no_mtbf_of_zero_and_one_scale_for_its_costs():
    result = fleetmend.solve(bundled("generator-hard-time"))
    text = str(result)
    assert result.measures["policies"]["run-to-failure"]["mtbf"] == 0
    row = next(line for line in text.splitlines() if "Run to failure" in line)
    assert row.split()[-2:] == ["-", "-"]
    assert "Cost per 1,000 flight hours" in text and "0.000" not in text


def test_a_bathtub_explains_its_trend_tests():
    fit = fleetmend.fit(next(INSTANCES.rglob("generator-log.csv")), model="bathtub")
    assert fit.trend == "improving"
    assert "one direction over all ages, so they report only the early fall" in str(fit)
