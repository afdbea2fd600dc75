import pytest

import fleetmend
from fleetmend.errors import InputError
from fleetmend.repair_plan import frontier


@pytest.fixture(params=["in one piece", "budget by budget"])
def either_way(request, monkeypatch):
    if request.param == "budget by budget":
        monkeypatch.setattr(frontier, "VERY_LARGE", 0)


def coordinates(curve):
    return [(point["cost"], round(point["reliability"], 6)) for point in curve.points]


def test_the_three_engines_have_31_points_whatever_the_target(bundled, either_way):
    instance = bundled("three-engines").replace(target=0.99)
    curve = fleetmend.frontier(instance)
    points = coordinates(curve)
    assert (curve.status, len(points), points[0], points[-1][1]) == ("optimal", 31, (0, 0.849751), 0.984125)
    for point in curve.points:
        measures = fleetmend.evaluate(instance, point["decision"]).measures
        assert (measures["cost"], measures["reliability"]) == (point["cost"], point["reliability"])


def test_a_limit_on_cost_ends_the_curve(bundled, either_way):
    curve = fleetmend.frontier(bundled("three-engines").replace(limits={"cost": 1_330_000}))
    assert coordinates(curve)[-1] == (1_330_000, 0.950197)


def test_random_frontiers_match_brute_force(random_instance, brute_force, either_way):
    for instance in map(random_instance, [*range(280, 310), 761]):
        brute, curve = brute_force(instance), fleetmend.frontier(instance)
        expected, places = brute.frontier(), [brute.position(point["decision"]) for point in curve.points]
        found = [(brute.use["cost"][place], brute.reliability[place]) for place in places]
        assert curve.status == ("optimal" if expected else "infeasible")
        assert brute.within[places].all()
        assert len(found) <= len(expected)
        for cost, reliability in expected:
            best = max(reached for price, reached in found if price <= cost * (1 + 1e-11))
            assert reliability - best <= max(1e-10 * min(reliability, 1 - reliability), 3e-16 * reliability)


def test_a_curve_too_long_to_list_keeps_its_ends_and_says_so(bundled, either_way, monkeypatch):
    whole = coordinates(fleetmend.frontier(bundled("three-engines")))
    monkeypatch.setattr(frontier, "MOST_ENTRIES", 1)
    curve = fleetmend.frontier(bundled("three-engines"))
    points = coordinates(curve)
    assert (curve.status, len(points), points[0], points[-1]) == ("feasible", 20, whole[0], whole[-1])
    assert set(points) < set(whole)
    assert "too many" in curve.warnings[0]


def test_a_curve_without_time_still_has_a_point_and_claims_nothing(bundled):
    curve = fleetmend.frontier(bundled("three-engines").replace(limits={"cost": 10**6}), time_limit=1e-9)
    assert (curve.status, coordinates(curve)) == ("feasible", [(0, 0.849751)])
    assert "a better plan may exist" in curve.warnings[-1]


def test_an_unknown_method_is_refused(bundled):
    with pytest.raises(InputError, match="choose from exact, ga"):
        fleetmend.frontier(bundled("three-engines"), "milp")
