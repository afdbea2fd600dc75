import pytest
from pytest import approx

from fleetmend import InputError, evaluate, frontier, simulate, solve


def test_the_frontier_holds_the_optimum_and_the_band(bundled):
    instance = bundled("generator-soft-time")
    points = frontier(instance).points
    assert min(point["cost"] for point in points) == approx(solve(instance).objective, rel=1e-12)
    assert [point["interval"] for point in points] == sorted({point["interval"] for point in points})
    for point in points[::25]:
        cost = evaluate(instance, point).objective
        assert [point["cost_low"], point["cost"], point["cost_high"]] == approx(
            [0.9 * cost, cost, 1.1 * cost]
        )


def test_the_frontier_keeps_to_allowed_intervals_and_marks_a_low_mtbur(wearing):
    points = frontier(wearing(intervals=[600, 200], min_mtbur=2000)).points
    assert [(point["interval"], point["feasible"]) for point in points] == [(200, True), (600, False)]


def test_a_frontier_needs_a_cost_of_overhaul(wearing):
    with pytest.raises(InputError, match="needs scheduled_overhaul or failure_overhaul"):
        frontier(wearing(costs={"repair": 1}))


@pytest.mark.parametrize(
    ("decision", "advice"),
    [
        ({}, "Run to failure"),
        ({"hard_time": "9000"}, "Overhaul at 9,000 flight hours."),
        ({"hard_time": "never", "soft_time": 0}, "Overhaul at every removal."),
        (
            {"hard_time": 9000, "soft_time": 6000},
            "past 6,000 flight hours, and at 9,000 flight hours at the latest",
        ),
    ],
)
def test_the_advice_is_in_a_planners_words(bundled, decision, advice):
    assert advice in str(evaluate(bundled("generator-all-policies"), decision))


def test_the_command_line_compares_the_policies(cli, instances):
    finished = cli("solve", instances / "generator-all-policies.toml")
    assert "1.79% less than running to failure" in finished.out
    assert all(policy in finished.out for policy in ("Run to failure", "Hard time", "Soft time", "Combined"))


def labels(answer):
    return {line.get_label() for axes in answer.plot().axes for line in axes.lines}


def test_the_pictures_show_each_policy_and_the_fit(bundled):
    assert {"hard time", "soft time", "MTBUR too low", "bathtub"} <= labels(
        solve(bundled("generator-bathtub"))
    )
    fitted = solve(bundled("generator-from-log").replace(resamples=20))
    assert {"this decision: 7,668", "fitted power-law"} <= labels(fitted)
    assert "best: 6,893" in labels(frontier(bundled("generator-hard-time")))


def test_a_projection_is_tabled_and_drawn(bundled):
    simulation = simulate(bundled("generator-fleet"), samples=100)
    assert "24 units, by period of 1,036 flight hours" in str(simulation)
    assert "Units off wing" in [axes.get_ylabel() for axes in simulation.plot().axes]


def test_the_range_within_one_percent_keeps_the_least_mtbur(wearing):
    instance = wearing(min_mtbur=1.1 * solve(wearing()).measures["mtbur"])
    result = solve(instance)
    low, high = result.measures["within_1_percent"]["hard_time"]
    assert high == approx(result.decision["hard_time"], rel=1e-6)
    assert evaluate(instance, {"hard_time": low}).objective == approx(1.01 * result.objective, rel=1e-5)
    assert evaluate(instance, {"hard_time": high}).status == "feasible"


def test_a_falling_rate_is_a_limit_only_where_no_overhaul_renews_the_unit(wearing):
    improving = wearing(intensity={"theta": 1000, "beta": 0.7}, costs={"repair": 1, "failure_overhaul": 2})
    assert "counts no removals" in evaluate(improving, {}).warnings[0]
    assert evaluate(improving, {"soft_time": 500}).warnings == []


def test_a_frontier_opens_with_its_minimum(bundled, wearing):
    assert "Overhaul at 6,893 flight hours. At 0.24376 per 1,000 flight hours" in str(
        frontier(bundled("generator-hard-time"))
    )
    assert "No hard-time policy reaches" in str(frontier(wearing(intervals=[600], min_mtbur=1e9)))


def test_an_evaluated_decision_comes_back_in_the_usual_shape(wearing):
    assert evaluate(wearing(), {"hard_time": "500"}).decision == {"hard_time": 500, "soft_time": None}
    assert evaluate(wearing(), {"hard_time": "never"}).decision == {"hard_time": None, "soft_time": None}
