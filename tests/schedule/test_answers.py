"""What a planner gives, and gets back."""

import csv
from datetime import date

import pytest
from pytest import approx

import fleetmend
from fleetmend import InputError, Schedule, evaluate, solve

CHECK = {"task": "check", "cost": 5, "interval": 4}
LIFE = {"task": "pump", "cost": 10, "shape": 2.5, "scale": 8, "failure_cost": 60}
EXACT = ["exact", "milp", "windows"]


@pytest.mark.parametrize("method", [*EXACT, "due", "local-search", "ga"])
def test_an_overdue_task_is_done_first(method):
    tasks = [CHECK | {"age": 9}, {"task": "test", "cost": 1, "calendar_interval": 9, "periods_since": 10}]
    result = solve(Schedule(periods=4, tasks=tasks), method)
    assert result.decision["work"]["system"] == {"check": [1], "test": [1]}
    assert "overdue at the start" in result.warnings[0] and "'test'" in result.warnings[0]


@pytest.mark.parametrize("method", EXACT)
def test_an_infeasible_instance_names_just_what_collides(method):
    ages = {"A": 2, "B": 0, "C": 3, "D": 2, "E": 3}
    tasks = [CHECK | {"system": name, "age": age, "hours": 1} for name, age in ages.items()]
    calendar = [{"period": 1, "visits": 0}, {"period": 3, "visits": 2}]
    result = solve(
        Schedule(periods=4, tasks=tasks, limits={"visits": 1, "hours": 9}, calendar=calendar), method
    )
    assert result.status == "infeasible"
    conflict = {"periods": [1, 2], "limits": ["visits"], "tasks": [["C", "check"], ["E", "check"]]}
    assert result.measures["conflict"] == conflict
    assert "periods 1 to 2" in str(result) and "'check' of 'E' (due by period 2)" in str(result)


def test_a_large_fleet_with_too_few_slots_is_refuted_by_counting():
    tasks = [CHECK | {"system": number, "interval": 9} for number in range(301)]
    result = solve(Schedule(periods=100, tasks=tasks, limits={"visits": 30}), time_limit=1)
    assert result.status == "infeasible"
    assert result.measures["conflict"]["periods"] == list(range(1, 11))


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"tasks": [CHECK | {"duration": 5}]}, "lasts 5 periods, but falls due again after 4"),
        ({"tasks": [CHECK], "systems": [{"system": "A", "usage": 5}]}, "plan in shorter periods"),
        ({"tasks": [CHECK | {"hours": 3}], "limits": {"hours": 2}}, "the limit on hours leaves too little"),
        ({"tasks": [CHECK], "visit_cost": 4, "limits": {"cost": 8}}, "the limit on cost leaves too little"),
    ],
)
def test_a_task_that_fits_nowhere(method, keys, cause):
    result = solve(Schedule(periods=12, **keys), method)
    assert result.status == "infeasible" and cause in result.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"periods": 10**9}, "periods: a horizon of 1,000,000,000 periods is too long"),
        (
            {"periods": 5000, "systems": [{"system": n} for n in range(1001)]},
            "1,001 tasks of all systems over",
        ),
        ({"systems": [{"system": "bus 1"}], "tasks": [CHECK | {"system": "bus1"}]}, "did you mean 'bus 1'"),
        (
            {"tasks": [CHECK, {"task": "chek", "system": "A", "age": 1}]},
            r"tasks\[1\].task: unknown task 'chek'",
        ),
        ({"tasks": [CHECK, CHECK]}, "'check' is listed twice"),
        ({"tasks": [{"task": "a", "interval": 3}]}, r"tasks\[0\].cost: is required"),
        ({"tasks": [CHECK | {"shape": 2, "scale": 3}]}, "failure_cost: is required with shape"),
        ({"tasks": [CHECK | {"duraton": 2}]}, "did you mean 'duration'"),
        ({"tasks": [CHECK | {"hours": -2}], "limits": {"hours": 1}}, r"tasks\[0\].hours: should be a number"),
        ({"tasks": [LIFE | {"age": 1e9}]}, "are both in one unit"),
        ({"limits": {"visit": 1}}, "did you mean 'visits'"),
        ({"limits": {"visits": 1.5}}, "limits.visits: should be a whole number"),
        ({"calendar": [{"period": 13, "visits": 0}]}, "unknown period 13; the periods are 1 to 12"),
        ({"calendar": [{"period": 2, "hours": 0}]}, "unknown key 'hours'"),
        ({"calendar": [{"period": 2}, {"period": 2}]}, "listed twice"),
        ({"age_costs": [{"task": "chek", "age": 0}]}, "unknown task 'chek'"),
        ({"start_date": "2027-01-01"}, "period_days: is required with start_date"),
        ({"start_date": "9990-01-01", "period_days": 365}, "beyond the year 9999"),
        ({"log": "orders.csv"}, "log.by: is required"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        Schedule(**{"periods": 12, "tasks": [CHECK]} | keys)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"tasks": [{"task": "wash", "cost": 1}]}, "so it is never done"),
        ({"tasks": [CHECK | {"interval": 30_000}]}, "give each system's usage"),
        ({"tasks": [LIFE], "systems": [{"system": "A", "usage": 900}]}, "check that both are in one unit"),
        ({"tasks": [CHECK], "age_costs": [{"task": "check", "age": 1, "running": 3}]}, "no row at age 0"),
    ],
)
def test_input_that_may_mean_something_else(keys, doubt):
    assert doubt in solve(Schedule(periods=12, **keys)).doubts[0]


@pytest.mark.parametrize(
    ("work", "message"),
    [
        ({"sytem": {}}, "unknown system 'sytem'"),
        ({"system": {"chek": [1]}}, "unknown task 'chek'"),
        ({"system": {"check": [0]}}, "unknown period 0"),
        ({"system": {"check": [13]}}, "unknown period 13"),
        ({"system": {"check": [2, 2]}}, "period 2 is listed twice"),
        ({"system": {"check": [1.5]}}, "whole number"),
    ],
)
def test_a_bad_decision(work, message):
    with pytest.raises(InputError, match=message):
        evaluate(Schedule(periods=12, tasks=[CHECK]), {"work": work})


def test_each_broken_limit_is_named():
    instance = Schedule(periods=8, tasks=[CHECK | {"duration": 2, "hours": 3}], limits={"hours": 2})
    result = evaluate(instance, {"work": {"system": {"check": [1, 2]}}})
    assert result.status == "infeasible"
    for words in ("passes its interval in period 6", "starts again", "period 1 needs 3 of hours"):
        assert any(words in text for text in result.warnings)


@pytest.mark.parametrize(
    ("days", "third"),
    [
        (7, date(2028, 2, 14)),
        (30.44, date(2028, 3, 31)),
        (365, date(2030, 1, 30)),
        (365.25, date(2030, 1, 31)),
    ],
)
def test_dates(days, third):
    assert Schedule(periods=3, tasks=[CHECK], start_date="2028-01-31", period_days=days).date_of(3) == third


def test_tables_from_files_with_their_own_headings(tmp_path):
    (tmp_path / "tasks.csv").write_text(
        "Job;Vehicle;Cost;Interval (km);Age;Hours\nservice;;420,5;30000;;6\nservice;B;;;29000;\n"
    )
    (tmp_path / "weeks.csv").write_text("Week,visits,hours\n2,0,\n3,,2\n")
    systems = [{"system": name, "usage": 500} for name in "AB"]
    instance = Schedule(
        periods=5,
        systems=systems,
        tasks=tmp_path / "tasks.csv",
        calendar=tmp_path / "weeks.csv",
        limits={"hours": 8},
    )
    result = solve(instance)
    assert result.decision["work"] == {"A": {"service": []}, "B": {"service": [1]}}
    assert result.measures["planned_cost"] == 420.5
    assert Schedule(**instance.to_dict()).requirements == instance.requirements


@pytest.fixture(scope="module")
def buses(bundled):
    return solve(bundled("bus-programme"))


def test_the_answer_to_hand_out(buses):
    text = " ".join(str(buses).split())
    measures = buses.measures
    assert buses.status == "optimal" and not buses.doubts
    assert measures["saving"] == approx(solve(buses.instance, "due").objective - buses.objective)
    assert measures["planned_cost"] + measures["failure_cost"] + measures["ending_charge"] == approx(
        buses.objective
    )
    first_quarter = sum(measures["by_period"]["planned_cost"][:7])
    for words in (
        "less than doing each task",
        "1 2027-01-04 Bus",
        f"2027 Q1 {first_quarter:,.0f}",
        "Cost by year",
    ):
        assert words in text
    assert "The limit on visits costs most" in text


def test_what_a_limit_costs_is_reached_by_a_plan(buses):
    calendar = [{"period": period, "hours": 18} for period in (15, 16)]
    most = buses.objective - solve(buses.instance.replace(limits={"hours": 36}, calendar=calendar)).objective
    assert 0.7 * most < buses.measures["limit_costs"]["visits"] <= most + 1e-6


def test_a_saved_plan_reads_back_and_can_be_edited(buses, tmp_path):
    path = tmp_path / "plan.csv"
    buses.save(path)
    assert evaluate(buses.instance, path).objective == approx(buses.objective)
    rows = list(csv.reader(path.read_text(encoding="utf-8-sig").splitlines()))
    assert rows[0] == ["period", "date", "system", "task", "cost"]
    rows[1][1] = "2027-02-01"
    path.write_text("\n".join(map(",".join, rows)))
    with pytest.raises(InputError, match="period 1 starts on 2027-01-04, not 2027-02-01"):
        evaluate(buses.instance, path)


def test_a_plan_without_work_is_saved_too(tmp_path):
    instance = Schedule(periods=3, tasks=[CHECK], ending="free")
    result = solve(instance)
    result.save(tmp_path / "plan.csv")
    result.report(tmp_path / "plan.html")
    assert "Plan no work" in str(result) and evaluate(instance, tmp_path / "plan.csv").objective == 0


@pytest.mark.parametrize("seed", range(12))
def test_the_simulation_agrees_with_the_expected_cost(explicit, seed):
    instance = Schedule(**explicit.random_keys(seed) | {"limits": None, "calendar": None})
    result = solve(instance, "due")
    simulated = fleetmend.simulate(instance, result.decision or {"work": {}}, samples=40_000, seed=seed)
    for estimate in simulated.estimates.values():
        assert estimate["mean"] == approx(estimate["computed"], abs=estimate["high"] - estimate["low"] + 1e-9)


def test_the_frontier_has_the_optimum_for_each_number_of_slots():
    tasks = [LIFE | {"system": name, "interval": 4} for name in "ABCDEF"]
    instance = Schedule(periods=8, tasks=tasks, visit_cost=5, limits={"visits": 3}, ending="free")
    curve = fleetmend.frontier(instance)
    costs = {
        slots: solve(instance.replace(limits={"visits": slots}), "milp").objective for slots in range(1, 7)
    }
    efficient = [slots for slots in range(2, 7) if costs[slots] < (costs[slots - 1] or 1e9) - 1e-6]
    assert (
        curve.status == "optimal" and costs[1] is None and "with 1 slot, no plan exists" in curve.warnings[0]
    )
    assert [(point["slots"], point["cost"]) for point in curve.points] == [
        (n, approx(costs[n])) for n in efficient
    ]
