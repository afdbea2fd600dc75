from itertools import pairwise

import pytest

import fleetmend
from fleetmend import InputError
from fleetmend.spares.generate import generate


@pytest.fixture(scope="module")
def pair(spares_of):
    return spares_of([(0.02, 0.1, 5), (0.03, 0.3, 3)], systems=2)


@pytest.mark.parametrize(("method", "status"), [("auto", "optimal"), ("marginal", "feasible")])
def test_every_undominated_stock_is_on_a_small_curve(pair, every_stock, method, status):
    curve = fleetmend.frontier(pair, method)
    table = every_stock(pair, curve.points[-1]["cost"]).values()
    best = sorted((c, a) for c, a in table if not any(d <= c and b > a for d, b in table))
    assert (curve.status, curve.measures["evaluator"]) == (status, "exact")
    assert [point["cost"] for point in curve.points] == [cost for cost, _ in best]
    assert [point["availability"] for point in curve.points] == pytest.approx([a for _, a in best])


def test_a_long_curve_rises_to_the_ceiling_through_the_instances_own_answer():
    instance = generate(30, 0)
    curve, own = fleetmend.frontier(instance), fleetmend.solve(instance)
    points = curve.points
    assert (curve.status, curve.measures["evaluator"], points[0]["cost"]) == ("feasible", "aggregation", 0)
    assert all(a["cost"] < b["cost"] and a["availability"] < b["availability"] for a, b in pairwise(points))
    assert points[-1]["availability"] == pytest.approx(curve.measures["ceiling"], rel=1e-3)
    assert own.decision in [point["decision"] for point in points]
    for point in points[::40]:
        assert fleetmend.evaluate(instance, point, "aggregation").objective == point["availability"]


def test_a_curve_cut_short_says_so(pair):
    curve = fleetmend.frontier(pair, time_limit=1e-9)
    assert curve.status == "feasible"
    assert "stopped before it was complete" in curve.warnings[-1]


@pytest.mark.parametrize(("method", "message"), [("ga", "unknown"), ("enumerate", "too many states")])
def test_methods_that_cannot_trace_a_curve(method, message):
    with pytest.raises(InputError, match=message):
        fleetmend.frontier(generate(12, 0), method)


def test_pictures_show_the_curve_and_the_causes_of_downtime(bundled):
    result = fleetmend.solve(bundled("turboprop-spares"))
    curve, causes = result.plot().axes
    assert curve.get_xlabel() == "Investment in spares (USD)"
    assert sum(bar.get_width() for bar in causes.patches) == pytest.approx(
        24 * (1 - result.measures["availability"])
    )
