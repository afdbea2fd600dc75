"""Fleets whose pooled plans do not pack: against brute force, the MILP, and a plain search of packings."""

from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend.core.run import checkpoints
from fleetmend.fleet_plan import FleetPlan, generate
from fleetmend.fleet_plan.fleet import fleet_of
from fleetmend.fleet_plan.methods.exact import arc_flow, chance, neighbourhoods, ready, solve
from fleetmend.fleet_plan.methods.exact.fronts import SystemFronts
from fleetmend.fleet_plan.methods.exact.whole_jobs import assign_crews

from .small_fleets import GOALS, at_least, optimum, small_fleet
from .test_fleet_methods import agrees

CASES = Path(__file__).parent / "cases"
FAMILIES = (
    generate.on_shifts,
    generate.with_few_lengths,
    generate.with_tight_trades,
    generate.night_shift,
)


@pytest.fixture
def whole_jobs_alone(monkeypatch):
    """No proof can come from the pooled problem, or from the model of the whole fleet."""
    monkeypatch.setattr(solve, "_search_pooled", lambda *_, persist: None)
    monkeypatch.setattr(solve, "MOST_VARIABLES", 0)


def test_ten_systems_on_five_crews():
    result = fleetmend.solve(fleetmend.load(CASES / "ten-systems.json"))
    assert agrees(result, 18_179)
    assert "finished_by" not in result.measures


def test_twelve_trucks_beat_the_best_plan_that_was_known():
    instance = fleetmend.load(CASES / "twelve-trucks.json")
    result = fleetmend.solve(instance)
    assert agrees(result, 0.98310455)  # By a dynamic program over every count of jobs, without bounds.
    assert fleetmend.evaluate(instance, result).objective == result.objective


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize(("most_arcs", "money"), [(3_000, 1), (0, 1), (3_000, 2**-20), (3_000, 2**24)])
def test_the_search_with_whole_jobs_agrees_with_brute_force(
    goal, most_arcs, money, whole_jobs_alone, monkeypatch
):
    monkeypatch.setattr(arc_flow, "MOST_ARCS", most_arcs)
    monkeypatch.setattr(ready, "FIRST_WHOLE_CORE", -1)
    fleets = [keys for seed in range(20, 28) if len((keys := small_fleet(seed, goal))["crews"] or ()) == 2]
    for keys in fleets[:3]:
        best = optimum(keys)
        for row, key in [*product(keys["actions"], ["cost"]), *product(keys["crews"], ["wage"])]:
            row[key] *= money
        keys["setup_cost"] *= money
        keys["limits"] = {name: most * money ** (name == "cost") for name, most in keys["limits"].items()}
        scaled = best and best * money ** ("cheapest" in goal)
        assert agrees(fleetmend.solve(FleetPlan(**keys), options={"plain": True}), scaled)
    assert fleets


@pytest.mark.parametrize("family", FAMILIES)
def test_each_tight_family_agrees_with_the_milp(family):
    instance = family(4, 1)
    most = fleetmend.solve(instance)
    assert agrees(fleetmend.solve(instance, "milp"), most.objective) and most.objective > 0
    tightest = instance.replace(required=round(most.objective))
    assert agrees(fleetmend.solve(tightest), fleetmend.solve(tightest, "milp").objective)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.lists(st.sampled_from([1.0, 1.5, 2.7, 3.0, 4.1, 5.0]), min_size=1, max_size=7),
    st.lists(st.tuples(st.sampled_from([5.0, 8.0]), st.sampled_from([0, 2, 3])), min_size=2, max_size=4),
)
def test_jobs_are_assigned_at_the_least_wages_or_shown_not_to_fit(jobs, crews):
    @cache
    def least_wages(done, free):
        if done == len(jobs):
            return 0.0
        hours = jobs[done]
        return min(
            (
                hours * wage
                + least_wages(done + 1, (*free[:at], round(free[at] - hours, 6), *free[at + 1 :]))
                for at, (_, wage) in enumerate(crews)
                if hours <= free[at]
            ),
            default=np.inf,
        )

    fleet = fleet_of(
        FleetPlan(
            actions=[
                {
                    "system": f"s{at}",
                    "component": "a",
                    "action": "mend",
                    "reliability": 0.9,
                    "cost": 0,
                    "hours": hours,
                }
                for at, hours in enumerate(jobs)
            ],
            blocks={"system": {"series": ["a"]}},
            crews=[
                {"crew": f"c{at}", "hours": hours, "wage": wage} for at, (hours, wage) in enumerate(crews)
            ],
            required=1,
        )
    )
    with checkpoints(run := fleetmend.Run()):
        choice = assign_crews(fleet, np.arange(len(jobs))[:, None], run)
    least = least_wages(0, tuple(hours for hours, _ in crews))
    assert choice.bound == pytest.approx(least)
    if least < np.inf:
        loads = np.bincount(choice.plan.crews.ravel(), jobs, len(crews))
        assert all(load <= hours + 1e-9 for load, (hours, _) in zip(loads, crews, strict=True))
        assert loads @ [wage for _, wage in crews] == pytest.approx(least)


def test_neighbourhoods_alone_take_the_greedy_plan_near_the_optimum(whole_jobs_alone, monkeypatch):
    instance = fleetmend.load(CASES / "twelve-trucks.json")
    monkeypatch.setattr(solve, "MOST_TYPES", 0)
    monkeypatch.setattr(solve, "PATIENCE", 3)
    improved = fleetmend.solve(instance)
    assert improved.status == "feasible"
    assert improved.objective >= 0.982886 > fleetmend.solve(instance, "greedy").objective


def test_a_search_that_stalls_leaves_time_for_the_next(tick, monkeypatch):
    def stall(best, *_, persist):
        while not best.run.expired():
            pass

    monkeypatch.setattr(solve, "_search_pooled", stall)
    instance = fleetmend.load(CASES / "ten-systems.json")
    assert agrees(fleetmend.solve(instance, time_limit=40_000 * tick), 18_179)


@pytest.mark.parametrize("goal", [{"required": 3}, {"required": 4, "system_target": None}])
def test_the_bound_with_whole_jobs_holds_whenever_the_run_expires(goal, tick, whole_jobs_alone, monkeypatch):
    monkeypatch.setattr(chance, "WIDTHS", ((8, 1), (8, 10_000)))
    instance = generate.night_shift(5, 0).replace(**goal)
    best = fleetmend.solve(instance).objective
    for readings in (30, 100, 300, 1_000, 3_000):
        result = fleetmend.solve(instance, time_limit=readings * tick)
        low, high = sorted([result.objective, result.bound])
        assert low * (1 - 1e-9) <= best <= high * (1 + 1e-9)


@pytest.mark.parametrize("gap", [0.0016025, 0.001, 0.0003])
def test_a_gap_ends_the_search_at_any_step(gap):
    """At the first, the pooled bound is within the gap of the plan as a share of the bound alone."""
    result = fleetmend.solve(fleetmend.load(CASES / "twelve-trucks.json"), options={"gap": gap})
    assert result.gap <= gap and result.objective <= 0.98310455 and result.bound >= 0.98310454


@pytest.mark.parametrize("goal", [{"required": 1}, {"required": 2, "system_target": None, "target": 0.9}])
def test_a_least_cost_of_nothing_is_proved(goal, monkeypatch):
    monkeypatch.setattr(solve, "MOST_VARIABLES", 0)
    keys = generate.with_few_lengths(4, 0).replace(**goal, setup_cost=0).to_dict()
    keys["actions"] = [row | {"cost": 0} for row in keys["actions"]]
    keys["crews"] = [row | {"wage": 0} for row in keys["crews"]]
    assert agrees(fleetmend.solve(FleetPlan(**keys), options={"plain": True}), 0)


def test_the_linearised_hazard_is_exact_for_a_change_in_one_system():
    fleet = fleet_of(generate.night_shift(5, 0).replace(system_target=None, required=3))
    fronts = SystemFronts(fleet, fleetmend.Run()).points()
    last = np.searchsorted(fronts.system, np.arange(5), side="right") - 1
    loss = neighbourhoods.linearised_items(fleet, fronts.options[last], fronts).loss
    for point, system in enumerate(fronts.system):
        plan = np.where(np.arange(5) == system, point, last)
        assert np.exp(-loss[plan].sum()) == pytest.approx(at_least(3, fronts.works[plan]), rel=1e-9)
