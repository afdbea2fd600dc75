import pytest

import fleetmend
from fleetmend import Contract, InputError


@pytest.fixture
def drone(bundled):
    return bundled("drone-engine-contract")


@pytest.mark.parametrize("method", ["exact", "lp"])
def test_the_papers_case(drone, method):
    result = fleetmend.solve(drone, method)
    assert result.status == "optimal"
    assert result.objective == result.decision["repair_rate"] == pytest.approx(53.23592376, rel=1e-9)
    assert result.measures["confidence"] == pytest.approx(0.9)
    assert result.measures["availability"] == pytest.approx(0.9)


@pytest.mark.parametrize(("method", "unit"), [("exact", 1e-40), ("exact", 1e40), ("lp", 1e-12), ("lp", 1e7)])
def test_the_unit_of_time_does_not_matter(method, unit):
    result = fleetmend.solve(Contract(mtbf=unit / 1.92, availability=0.9, confidence=0.9), method)
    assert (result.status, result.objective * unit) == ("optimal", pytest.approx(53.23592376))


def test_lp_declines_a_rate_below_its_tolerance():
    with pytest.raises(InputError, match=r"outside the range.*'exact' does"):
        fleetmend.solve(Contract(mtbf=1e12, availability=0.9, confidence=0.9), "lp")


def test_a_slow_rate_is_priced_and_found_wanting(drone):
    result = fleetmend.evaluate(drone, {"repair_rate": 14.1091})
    assert result.status == "infeasible"
    assert result.measures["confidence"] == pytest.approx(0.2231, abs=1e-4)
    weaker = drone.replace(availability=result.measures["availability"])
    assert fleetmend.solve(weaker).objective == pytest.approx(14.1091)


def test_every_point_of_the_frontier_is_an_optimum(drone):
    points = fleetmend.frontier(drone).points
    assert [point["repair_rate"] for point in points] == sorted(point["repair_rate"] for point in points)
    for point in points[::7]:
        assert (
            fleetmend.solve(drone.replace(availability=point["availability"])).decision == point["decision"]
        )


def test_simulating_the_life_model_confirms_the_closed_form(drone):
    estimates = fleetmend.simulate(drone, seed=1).estimates
    assert estimates["confidence"]["computed"] == pytest.approx(0.9)
    for estimate in estimates.values():
        assert estimate["low"] < estimate["computed"] < estimate["high"] < estimate["low"] + 0.002


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either failure_rate or mtbf"),
        ({"mtbf": 1, "failure_rate": 1}, "either failure_rate or mtbf"),
        ({"mtbf": 1, "availability": 1}, "availability: should be less than 1"),
        ({"mtbf": 1e300}, "mtbf: should be between"),
    ],
)
def test_bad_instances(keys, message):
    with pytest.raises(InputError, match=message):
        Contract(**({"availability": 0.9, "confidence": 0.9} | keys))


def test_a_rate_that_is_only_just_too_low_says_by_how_much(bundled):
    result = fleetmend.evaluate(bundled("drone-engine-contract"), {"repair_rate": 53.2359})
    assert "(short by 2.4e-05)" in result.warnings[0]
