"""Reliabilities within rounding of 1, and instances at the size limits."""

import random

import numpy as np
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import InputError, RepairPlan
from fleetmend.diagrams import bdd
from fleetmend.repair_plan import arrays
from fleetmend.solvers import pareto, pareto_kernels


def pair(first, *second):
    rows = [("a", first), *(("b", chance) for chance in second)]
    actions = [
        {"component": name, "action": f"x{row}", "reliability": chance, "cost": max(0, row - 1)}
        for row, (name, chance) in enumerate(rows)
    ]
    return RepairPlan(actions=actions, blocks={"system": {"parallel": ["a", "b"]}})


@pytest.mark.parametrize("method", ["exact", "enumerate", "greedy", "ga", "milp", "minlp"])
def test_a_target_within_rounding_of_one_is_met(method):
    instance = pair(0.9999999, 0.999999962)
    assert fleetmend.solve(instance.replace(target=0.9999999999999962), method).objective == 0
    assert fleetmend.solve(instance.replace(target=0.9999999999999964), method).status == "infeasible"


@given(st.floats(1, 8), st.floats(1, 8))
def test_a_reliability_copied_from_a_result_is_a_target_that_its_plan_meets(first, second):
    result = fleetmend.solve(instance := pair(1 - 10**-first, 1 - 10**-second))
    assert fleetmend.solve(instance.replace(target=result.objective)).status == "optimal"


@pytest.mark.parametrize("method", ["exact", "ga"])
def test_a_frontier_keeps_points_whose_reliabilities_round_to_one(method):
    points = fleetmend.frontier(pair(0.999999999, 0.99999999, 0.9999999999), method).points
    assert [point["unreliability"] for point in points] == pytest.approx([1e-17, 1e-19], rel=1e-9, abs=0)


def paths(count, size):
    rng, names = random.Random(count), [f"c{index}" for index in range(size)]
    actions = [{"component": name, "action": "leave", "reliability": 0.5, "cost": 0} for name in names]
    return RepairPlan(
        actions=actions, blocks={"system": {"paths": [rng.sample(names, 6) for _ in range(count)]}}
    )


@pytest.mark.parametrize("interpreted", [0, 500, 10**9])
def test_compiled_and_interpreted_diagrams_count_the_working_states(monkeypatch, interpreted):
    monkeypatch.setattr(bdd, "MOST_INTERPRETED", interpreted)
    instance, states = paths(40, 14), np.arange(2**14)
    masks = [sum(1 << int(name[1:]) for name in path) for path in instance.blocks["system"].paths]
    share = np.any([states & mask == mask for mask in masks], axis=0).mean()
    assert fleetmend.solve(instance).objective == pytest.approx(share, rel=1e-14)


def test_a_refused_diagram_states_the_limit():
    with pytest.raises(InputError, match=r"blocks\.system: .* over the limit of 1,003,000 steps"):
        fleetmend.solve(paths(300, 60))


def weak_candidates(copies):
    candidates = [
        {"component": "a", "candidate": f"k{kind}", "reliability": 0.02 + 0.003 * kind}
        | {"cost": 1 + kind, "mass": 21 - kind, "volume": 1 + 7 * kind % 11}
        for kind in range(20)
    ]
    limits = dict.fromkeys(("cost", "mass", "volume"), 4000)
    return RepairPlan(
        candidates=candidates, max_copies=copies, limits=limits, blocks={"system": {"series": ["a"]}}
    )


@pytest.mark.parametrize("method", ["exact", "enumerate"])
def test_too_many_mixes_are_refused_before_they_are_listed(monkeypatch, method):
    sizes, joined = [], arrays._joined
    monkeypatch.setattr(arrays, "_joined", lambda lists: sizes.append(sum(map(len, lists))) or joined(lists))
    with pytest.raises(InputError, match="limit of 3,000,000"):
        fleetmend.solve(weak_candidates(500), method)
    assert max(sizes) < 300_000


def test_dominance_in_pieces_keeps_the_same_rows(monkeypatch):
    rng = np.random.default_rng(0)
    keys, group = rng.integers(12, size=(3000, 4)).astype(float), np.sort(rng.integers(3, size=3000))
    assert pareto_kernels  # Loaded, so that both calls use it.
    whole = pareto.undominated(keys, group, window=5)
    monkeypatch.setattr(pareto, "PIECE", 70)
    assert pareto.undominated(keys, group, window=5).tolist() == whole.tolist()
