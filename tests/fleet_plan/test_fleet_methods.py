"""Every method against a brute force, and against repair-plan."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend.core.run import Expired
from fleetmend.fleet_plan import FleetPlan, frontier
from fleetmend.fleet_plan.fleet import fleet_of
from fleetmend.fleet_plan.generate import generate
from fleetmend.fleet_plan.methods.exact import chance, fronts, solve, whole_jobs

from .small_fleets import GOALS, gains, optimum, small_fleet


def agrees(result, best):
    if best is None:
        return result.status == "infeasible"
    return result.status == "optimal" and result.objective == pytest.approx(best, rel=1e-7, abs=1e-12)


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("seed", range(4))
def test_the_exact_methods_agree_with_brute_force(seed, goal):
    keys = small_fleet(seed, goal)
    instance = FleetPlan(**keys)
    best = optimum(keys)
    assert agrees(fleetmend.solve(instance, "exact", options={"plain": seed % 2 == 0}), best)
    assert agrees(fleetmend.solve(instance, "enumerate"), best)
    assert agrees(fleetmend.solve(instance, "milp" if "ready" in goal and seed else "minlp"), best)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(100, 10**6), st.sampled_from(GOALS))
def test_greedy_and_its_bound_enclose_the_optimum(seed, goal):
    keys = small_fleet(seed, goal)
    best = optimum(keys)
    result = fleetmend.solve(FleetPlan(**keys), "greedy")
    assert not any("rejected" in warning for warning in result.warnings)
    if result.decision:
        low, high = sorted([result.objective, result.bound])
        assert low - 1e-9 <= best <= high + 1e-9


@pytest.mark.parametrize("goal", GOALS)
def test_large_blocks_and_narrow_beams_change_nothing(goal, monkeypatch):
    monkeypatch.setattr(fronts, "MOST_PATTERNS", 1)
    monkeypatch.setattr(chance, "NEAR_POINTS", 1)
    monkeypatch.setattr(chance, "WIDTHS", ((8, 1), (8, 10_000)))
    for keys in (small_fleet(seed, goal) for seed in range(6, 10)):
        assert agrees(fleetmend.solve(FleetPlan(**keys), options={"plain": True}), optimum(keys))


def three_long_jobs(**goal):
    """Nine hours of work and ten of crews, but each crew has room for only one job."""
    actions = [
        {"system": system, "component": "a", "action": action, "reliability": p, "cost": cost, "hours": hours}
        for system, long in (("x", 3), ("y", 3.1), ("z", 2.9))
        for action, p, cost, hours in (("leave", 0.5, 0, 0), ("mend", 0.9, 1, long))
    ]
    crews = [{"crew": name, "hours": 5} for name in ("Ann", "Bo")]
    return FleetPlan(actions=actions, blocks={"system": {"series": ["a"]}}, crews=crews, **goal)


@pytest.mark.parametrize("method", ["exact", "minlp", "enumerate"])
def test_jobs_that_fit_the_pooled_hours_but_no_packing(method):
    assert agrees(fleetmend.solve(three_long_jobs(system_target=0.9), method), 2)
    assert agrees(fleetmend.solve(three_long_jobs(required=3), method), 0.9 * 0.9 * 0.5)
    short = fleetmend.solve(three_long_jobs(system_target=0.9, required=3), method)
    assert (short.status, short.measures["most_ready"]) == ("infeasible", 2)
    assert "only 2 of the 3 systems can be made ready" in str(short)
    unlikely = fleetmend.solve(three_long_jobs(required=3, target=0.5), method)
    assert (unlikely.status, unlikely.measures["best_chance"]) == ("infeasible", pytest.approx(0.405))


@pytest.mark.parametrize(("module", "limit"), [(solve, "MOST_VARIABLES"), (whole_jobs, "MOST_COUNTS")])
def test_whole_jobs_or_the_whole_model_prove_what_does_not_pack(module, limit, monkeypatch):
    monkeypatch.setattr(module, limit, 0)
    assert agrees(fleetmend.solve(three_long_jobs(system_target=0.9)), 2)
    assert agrees(fleetmend.solve(three_long_jobs(required=3)), 0.9 * 0.9 * 0.5)


def test_fronts_that_are_too_large_are_tried_only_once(monkeypatch):
    tries = []

    def too_large(*_):
        tries.append(True)
        raise fronts.TooLargeError

    monkeypatch.setattr(fronts, "merge_blocks", too_large)
    result = fleetmend.solve(three_long_jobs(required=3))
    assert agrees(result, 0.9 * 0.9 * 0.5) and result.measures["finished_by"] == "minlp"
    assert len(tries) == 1


def test_fronts_that_were_not_listed_in_time_go_on_from_there(monkeypatch):
    fleet = fleet_of(three_long_jobs(required=3))
    at_once = fronts.SystemFronts(fleet, fleetmend.Run()).points()
    merge_blocks = fronts.merge_blocks
    merged = []

    def expire_once(fleet, batch, most_hazard):
        merged.extend(batch.systems)
        if merged == [0, 1]:
            raise Expired
        return merge_blocks(fleet, batch, most_hazard)

    monkeypatch.setattr(fronts, "BATCH", 1)
    monkeypatch.setattr(fronts, "merge_blocks", expire_once)
    resumed = fronts.SystemFronts(fleet, fleetmend.Run())
    with pytest.raises(Expired):
        resumed.points()
    assert all(map(np.array_equal, resumed.points(), at_once))
    assert merged == [0, 1, 1, 2]


def test_minlp_holds_where_chances_of_failure_multiply_to_almost_nothing():
    rows = [("x", "a", "leave", 0.99999, 0), ("x", "b", "leave", 0.9999, 0), ("x", "b", "renew", 1, 1)]
    actions = [
        dict(zip(("system", "component", "action", "reliability", "cost"), row, strict=True)) for row in rows
    ]
    fleet = FleetPlan(actions=actions, blocks={"system": {"parallel": ["a", "b"]}}, required=1, target=0.9)
    assert agrees(fleetmend.solve(fleet, "minlp"), 0)
    assert agrees(fleetmend.solve(fleet.replace(target=None, system_target=0.999), "minlp"), 0)


@pytest.mark.parametrize("goal", [{"required": 2}, {"required": 2, "system_target": 0.9}])
def test_a_solvers_false_claim_of_infeasibility_is_refuted(goal):
    found = solve.explain_infeasible(fleet := three_long_jobs(**goal), fleetmend.Run())
    assert not found.proved and fleetmend.evaluate(fleet, found.decision).status == "feasible"


def test_a_target_that_only_a_solvers_tolerance_reaches_is_not_met():
    assert agrees(fleetmend.solve(three_long_jobs(system_target=0.9 + 1e-10), "minlp"), 0)


@pytest.mark.parametrize("target", [None, 0.9])
def test_one_system_with_one_crew_is_repair_plan(target, instances):
    single = fleetmend.load(instances / "haul-truck-break.toml").replace(target=target)
    keys = single.to_dict()
    fleet = FleetPlan(
        actions=keys["actions"],
        components=[row | {"system": "truck"} for row in keys["components"]],
        mission=single.mission,
        blocks=single.blocks,
        crews=[{"crew": "shift", "hours": single.limits["hours"]}],
        limits={"cost": single.limits["cost"]},
        required=1,
        target=target,
    )
    assert agrees(fleetmend.solve(fleet), fleetmend.solve(single).objective)


def test_the_bundled_reference_is_confirmed_by_the_milp(instances):
    instance = fleetmend.load(instances / "night-shift.toml")
    assert agrees(fleetmend.solve(instance, "milp"), instance.reference.objective)
    cheapest = instance.replace(required=5)
    assert agrees(fleetmend.solve(cheapest, "milp"), fleetmend.solve(cheapest).objective)
    assert fleetmend.solve(instance).measures["cost"] == pytest.approx(fleetmend.solve(cheapest).objective)


@pytest.mark.parametrize(("seed", "goal"), [(1, "most ready"), (3, "most ready"), (1, "most chance")])
def test_the_frontier_is_every_efficient_plan(seed, goal):
    keys = small_fleet(seed, goal)
    efficient = []
    for cost, gain in sorted(gains(keys), key=lambda pair: (round(pair[0], 9), -pair[1])):
        if not efficient or gain > efficient[-1][1] + 1e-9:
            efficient.append((cost, gain))
    curve = fleetmend.frontier(FleetPlan(**keys))
    assert curve.status == "optimal"
    found = [(point["cost"], point[goal.split()[1]]) for point in curve.points]
    assert np.array(found) == pytest.approx(np.array(efficient))


def test_a_frontier_that_misses_a_level_says_so(monkeypatch):
    def miss_one_ready(instance, best, fronts):
        if best.fleet.required != 1:
            solve.prove(instance, best, fronts)

    monkeypatch.setattr(frontier, "prove", miss_one_ready)
    curve = fleetmend.frontier(three_long_jobs(system_target=0.9))
    assert [point["ready"] for point in curve.points] == [0, 2]
    assert curve.status == "feasible" and "sample" in curve.warnings[0]


def test_the_encoding_agrees_with_the_evaluator(instances):
    instance = fleetmend.load(instances / "night-shift.toml").replace(system_target=None, required=4)
    encoding = fleetmend.encode(instance)
    rng = np.random.default_rng(0)
    vectors = rng.integers(encoding.upper + 1, size=(20, len(encoding.upper)))
    vectors *= rng.random(vectors.shape) < 0.3
    objectives, violations = encoding.evaluate(vectors)
    results = [fleetmend.evaluate(instance, encoding.decision(vector)) for vector in vectors]
    assert [result.objective for result in results] == pytest.approx(objectives)
    assert [result.status == "feasible" for result in results] == (violations == 0).tolist()
    assert 0 < np.count_nonzero(violations) < len(vectors)


@pytest.mark.parametrize("plain", [False, True])
def test_the_ga_finds_a_small_optimum(plain):
    result = fleetmend.solve(
        three_long_jobs(required=3), "ga", options={"plain": plain, "max_evaluations": 200}
    )
    assert (result.status, result.objective) == ("feasible", pytest.approx(0.405))


def test_an_interrupted_search_keeps_a_plan_and_a_valid_bound(monkeypatch):
    instance = generate(3, 0)
    best = fleetmend.solve(instance).objective
    for calls in (8, 30, 45):
        left = iter(range(calls))
        monkeypatch.setattr(
            fleetmend.Run, "remaining", lambda _, left=left: 0 if next(left, None) is None else 99
        )
        result = fleetmend.solve(instance, time_limit=99)
        assert result.bound <= best * (1 + 1e-9) and result.objective >= best * (1 - 1e-9)


def test_simulation_agrees_with_the_computed_figures(instances):
    instance = fleetmend.load(instances / "night-shift.toml")
    plan = fleetmend.solve(instance, "greedy").decision
    simulation = fleetmend.simulate(instance.replace(system_target=None, required=4), plan, samples=40_000)
    for estimate in simulation.estimates.values():
        assert abs(estimate["mean"] - estimate["computed"]) < estimate["high"] - estimate["low"] < 0.03


def test_a_simulated_chance_prints():
    assert "chance" in str(fleetmend.simulate(three_long_jobs(required=2), samples=1000))
