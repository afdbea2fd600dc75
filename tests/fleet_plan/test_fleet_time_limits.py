"""A run may expire at any moment. The clock here counts how often it is read, so no test measures time."""

import pytest

import fleetmend
from fleetmend.fleet_plan import FleetPlan

from .small_fleets import GOALS, optimum, small_fleet


@pytest.mark.parametrize(
    ("goal", "method"), [*((goal, "exact") for goal in GOALS), (GOALS[0], "ga"), (GOALS[3], "milp")]
)
def test_an_answer_is_true_whenever_the_run_expires(goal, method, tick):
    keys = small_fleet(19, goal)
    best = optimum(keys)
    sign = 1 if "cheapest" in goal else -1
    for readings in (1, 4, 9, 15, 25, 40, 70)[: 3 if method == "ga" else None]:
        result = fleetmend.solve(instance := FleetPlan(**keys), method, time_limit=readings * tick)
        assert fleetmend.evaluate(instance, result).status == "feasible"
        assert result.bound is None or sign * (result.bound - best) <= 1e-9 * best
        if result.status == "optimal":
            assert result.objective == pytest.approx(best)
        elif method != "ga":
            assert "time limit" in result.warnings[0]


def test_a_stopped_frontier_says_so(tick):
    instance = FleetPlan(**small_fleet(19, "most ready"))
    whole = fleetmend.frontier(instance).points
    for readings in (1, 10, 20, 30, 45, 70):
        curve = fleetmend.frontier(instance, time_limit=readings * tick)
        if curve.status == "optimal":
            assert curve.points == whole
        else:
            assert any("stopped" in warning or "sample" in warning for warning in curve.warnings)
