import math
import random
import traceback

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import fleetmend
from fleetmend.core.run import Run
from fleetmend.diagrams import fronts
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.exact import branching, secant, solve
from fleetmend.solvers import pareto


def fleet(blocks, seed=0, resources=(), options=3, wear=1.0, alike=False, **keys):
    """Random actions for each component that the blocks name."""
    lists = [names for b in blocks.values() for names in b.get("paths") or [b[max(b, key=len)]]]
    rng, rows = random.Random(seed), []
    for name in dict.fromkeys(name for names in lists for name in names if name not in blocks):
        rng = random.Random(seed) if alike else rng
        fails, cost = rng.uniform(0.1, 0.3) * wear, 0
        for index in range(options):
            use = {key: index and rng.randint(1, 9) for key in resources}
            rows.append(
                {"component": name, "action": index, "reliability": round(1 - fails, 4), "cost": cost, **use}
            )
            fails, cost = fails * rng.uniform(0.2, 0.8), cost + rng.randint(5, 60)
    return RepairPlan(actions=rows, blocks=blocks, **keys)


def names(count):
    return [f"c{index}" for index in range(count)]


@pytest.fixture
def small_steps(monkeypatch):
    """Makes small instances take the paths of large ones: open modules, narrow beams and backtracking."""
    for name, value in {"FIRST_WIDTH": 1, "FIRST_EFFORT": 1, "GROWTH": 2, "LAST_ROUND": 2}.items():
        monkeypatch.setattr(solve, name, value)


@pytest.mark.parametrize("method", ["exact", "enumerate"])
@pytest.mark.parametrize(
    ("target", "cost"), [(0.9, 480_000), (0.95, 1_330_000), (0.97, 1_910_000), (0.98, 2_370_000)]
)
def test_the_three_engines(bundled, method, target, cost):
    result = fleetmend.solve(bundled("three-engines").replace(target=target), method)
    assert (result.status, result.objective) == ("optimal", cost)
    assert target != 0.95 or result.measures["reliability"] == pytest.approx(0.950197, abs=5e-7)


@pytest.mark.parametrize("method", ["exact", "enumerate"])
@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"target": 0.99}, "is out of reach; the most that can be reached is 0.984125"),
        ({"limits": {"cost": 0}}, "within the limits; the most that can be reached is 0.849751"),
    ],
)
def test_an_unreachable_target_says_what_can_be_reached(bundled, method, changes, words):
    result = fleetmend.solve(bundled("three-engines").replace(**changes), method)
    assert result.status == "infeasible"
    assert result.warnings[0].endswith(words)


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({"cost": 0.5, "hours": 9}, "the least cost of any plan is 1, above the limit of 0.5"),
        ({"cost": 1, "hours": 1}, "no plan keeps to the limits on cost, hours together"),
    ],
)
def test_limits_that_cannot_be_kept_are_named(limits, words):
    rows = [
        {"component": "a", "action": cost, "reliability": 0.9, "cost": cost, "hours": 3 - cost}
        for cost in (1, 2)
    ]
    result = fleetmend.solve(RepairPlan(actions=rows, blocks={"system": {"series": ["a"]}}, limits=limits))
    assert (result.status, result.warnings) == ("infeasible", [words])


def test_random_instances_match_brute_force(random_instance, brute_force):
    for instance in map(random_instance, range(80)):
        brute = brute_force(instance)
        brute.check(fleetmend.solve(instance))
        brute.check(fleetmend.solve(instance, "enumerate"))


def test_so_they_do_in_small_steps_and_every_bound_is_valid(random_instance, brute_force, small_steps):
    for instance in map(random_instance, range(120, 180)):
        result, sign = fleetmend.solve(instance), -1 if instance.target is None else 1
        brute_force(instance).check(result)
        for step in result.history if result.decision else ():
            assert sign * (step.bound - result.objective) <= 1e-9 * result.objective + 1e-15


@pytest.mark.parametrize("goal", [{"target": 0.93}, {"limits": {"cost": 200}}])
@pytest.mark.parametrize("seed", [1, 2])
def test_a_series_with_shared_parts_matches_enumeration(monkeypatch, seed, goal):
    blocks = {f"b{i}": {"k": 2, "of": [f"x{i}", f"y{i}", f"power{i % 2}", "grid"]} for i in range(4)}
    instance = fleet({"system": {"series": list(blocks)}, **blocks}, seed, options=2, **goal)
    searches, search = [], secant.SecantSearch.search
    monkeypatch.setattr(secant, "FEWEST_GROUPS", 2)
    monkeypatch.setattr(secant.SecantSearch, "search", lambda *given: searches.append(1) or search(*given))
    result = fleetmend.solve(instance)
    assert searches
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(fleetmend.solve(instance, "enumerate").objective),
    )


@pytest.mark.parametrize(
    ("resources", "alike"), [((), False), (("hours",), True), (("hours", "mass"), False)]
)
def test_a_long_series_matches_a_milp_solver(resources, alike):
    limits = {"cost": 1500, **dict.fromkeys(resources, 130)}
    instance = fleet({"system": {"series": names(60)}}, 1, resources, wear=0.1, alike=alike, limits=limits)
    rows = [row.model_dump() for row in instance.actions]
    one_each = LinearConstraint(np.kron(np.eye(60), np.ones(3)), 1, 1)
    within = LinearConstraint([[row[key] for row in rows] for key in limits], ub=list(limits.values()))
    goal = [-1e4 * math.log(row["reliability"]) for row in rows]
    peer = milp(
        goal, constraints=[one_each, within], integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 0}
    )
    result = fleetmend.solve(instance)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(math.exp(-peer.fun / 1e4), rel=1e-9),
    )


def test_a_wide_block_of_identical_components_matches_a_count_of_actions():
    instance = fleet({"system": {"k": 30, "of": names(40)}}, options=2, alike=True, target=0.7)

    def reaches(count):
        decision = {"actions": {name: int(index < count) for index, name in enumerate(names(40))}}
        return fleetmend.evaluate(instance, decision).status == "feasible"

    result = fleetmend.solve(instance)
    assert (result.status, result.objective) == (
        "optimal",
        next(filter(reaches, range(41))) * instance.actions[1].cost,
    )


@pytest.mark.parametrize("goal", [{"target": 0.9}, {"limits": {"cost": 300}}])
@pytest.mark.parametrize("kind", ["series", "parallel"])
def test_merged_and_trimmed_fronts_match_enumeration(monkeypatch, kind, goal):
    engines = {f"e{engine}": {kind: [f"c{engine}{part}" for part in range(3)]} for engine in range(3)}
    instance = fleet(
        {"system": {"k": 2, "of": list(engines)}, **engines}, wear=1 if kind == "series" else 3, **goal
    )
    monkeypatch.setattr(fronts, "MOST_DENSE", 0)
    monkeypatch.setattr(branching, "COMBINATIONS", 30)
    monkeypatch.setattr(branching, "FEWEST_RUNS", 2)
    result, tried = fleetmend.solve(instance), fleetmend.solve(instance, "enumerate")
    assert (result.status, result.objective) == ("optimal", pytest.approx(tried.objective, rel=1e-12))


def test_the_two_objectives_agree_on_a_thousand_components():
    instance = generate(1000, 1)
    cheapest = fleetmend.solve(instance)
    at, below = (
        fleetmend.solve(instance.replace(target=None, limits={"cost": cheapest.objective - cut}))
        for cut in (0, 0.01)
    )
    assert {cheapest.status, at.status, below.status} == {"optimal"}
    assert below.objective < instance.target <= at.objective


def test_a_reliability_that_underflows_is_still_maximised():
    rows = [
        {"component": name, "action": cost, "reliability": chance, "cost": cost}
        for index, name in enumerate(names(5))
        for cost, chance in enumerate([1e-100, 1e-100 * (2 + index)])
    ]
    result = fleetmend.solve(
        RepairPlan(actions=rows, blocks={"system": {"series": names(5)}}, limits={"cost": 2})
    )
    assert list(result.decision["actions"].values()) == ["0", "0", "0", "1", "1"]


def test_nothing_is_spent_beside_a_component_that_cannot_fail():
    rows = [
        {"component": n, "action": c, "reliability": r, "cost": c}
        for n in "ab"
        for c, r in ((0, 0.5), (1, 1))
    ]
    result = fleetmend.solve(RepairPlan(actions=rows, blocks={"system": {"parallel": ["a", "b"]}}))
    assert (result.objective, result.measures["cost"]) == (1, 1)


@pytest.mark.parametrize("goal", [{"target": 0.9}, {"limits": {"cost": 400}}])
@pytest.mark.parametrize("block", [{"k": 12, "of": names(16)}, {"series": names(16)}])
def test_a_search_that_is_stopped_gives_a_plan_and_a_valid_bound(monkeypatch, block, goal):
    instance = fleet({"system": block}, wear=0.1 if "series" in block else 1, options=4, **goal)
    optimum, statuses = fleetmend.solve(instance).objective, set()
    for polls in (0, 3, 10, 30, 90):
        clock = iter(range(polls))
        monkeypatch.setattr(Run, "expired", lambda run, clock=clock: next(clock, None) is None)
        result = fleetmend.solve(instance, time_limit=60)
        low, high = sorted([result.bound, result.objective])
        assert low - 1e-12 <= optimum <= high + 1e-12
        statuses.add(result.status)
    assert "feasible" in statuses


@pytest.mark.parametrize("verb", [fleetmend.solve, fleetmend.frontier])
def test_the_clock_can_be_stopped_while_mixes_load_compiled_code(bundled, monkeypatch, verb):
    callers, untimed = [], Run.untimed

    def noted(run):
        callers.extend(frame.name for frame in traceback.extract_stack())
        return untimed(run)

    monkeypatch.setattr(Run, "untimed", noted)
    monkeypatch.setattr(pareto, "_worth_compiled", lambda sizes: True)
    verb(bundled("fuel-crossfeed").replace(name="not yet listed"))
    assert "_mixes" in callers


@pytest.mark.parametrize("compiled", [False, True])
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(1, 3))
def test_dominance_keeps_exactly_the_unbeaten_rows(compiled, seed, columns, groups):
    rng = np.random.default_rng(seed)
    keys, group = rng.integers(0, 6, (80, columns)).astype(float), rng.integers(0, groups, 80)
    rows = {(g, *row) for g, row in zip(group, keys, strict=True)}
    best = {a for a in rows if not any(b != a and b[0] == a[0] and np.less_equal(b, a).all() for b in rows)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pareto, "_worth_compiled", lambda sizes: compiled)
        kept = pareto.undominated(keys, group)
    assert sorted((group[row], *keys[row]) for row in kept) == sorted(best)
