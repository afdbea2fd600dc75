import hashlib
import itertools
import json

import numpy as np
import pytest

import fleetmend
from fleetmend.core.problem import SuiteCase
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import counting_diagram
from fleetmend.diagrams.fronts import Points, at_start
from fleetmend.repair_plan.generate import FAMILIES, SUITES, equipped, generate
from fleetmend.repair_plan.methods.exact import branching, secant, solve
from fleetmend.repair_plan.methods.exact.branching import PerfectInformationBound


def digest(instance):
    return hashlib.sha256(json.dumps(instance.to_dict()).encode()).hexdigest()[:12]


def test_the_default_generator_still_makes_the_instances_of_the_release():
    assert [digest(generate(size, seed)) for size, seed in [(8, 0), (41, 3)]] == [
        "d74e44f95fe6",
        "ba8fff3ad760",
    ]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("size", [16, 17, 19])
def test_a_family_is_seeded_and_has_the_size_asked_for(family, size):
    first, again, other = (FAMILIES[family](size, seed) for seed in (0, 0, 1))
    assert first == again
    assert first.rows != other.rows
    assert len(first.names) == len(other.names) == size


@pytest.mark.parametrize(
    ("family", "size"),
    [("network", 7), ("redundancy", 2), ("k-out-of-n", 7), ("limits", 6), ("correlated", 6), ("limits", 1)],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_small_members_match_enumeration(family, size, seed):
    instance = FAMILIES[family](size, seed)
    result = fleetmend.solve(instance, "exact")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fleetmend.solve(instance, "enumerate").objective, rel=1e-12)
    assert result.objective > 0


def test_a_size_that_a_family_cannot_make_is_refused():
    with pytest.raises(fleetmend.InputError, match="size: should be from 16 to 3,000 in the family shared"):
        FAMILIES["shared"](3, 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("priced", [True, False])
def test_separate_supplies_match_enumeration(monkeypatch, seed, priced):
    blocks = {f"b{i}": {"k": 2, "of": [f"x{i}", f"y{i}", f"power{i % 2}"]} for i in range(4)}
    names = sorted({name for block in blocks.values() for name in block["of"]})
    instance = equipped({"system": {"series": list(blocks)}, **blocks}, names, seed, wear=0.5)
    instance = instance.replace(actions=[row for row in instance.rows if row.action != "service"])
    instance = instance if priced else instance.replace(target=None, limits={"cost": 400})
    searches, search = [], secant.SecantSearch.search
    monkeypatch.setattr(secant, "FEWEST_GROUPS", 2)
    monkeypatch.setattr(solve, "FIRST_EFFORT", 80)
    monkeypatch.setattr(
        secant.SecantSearch,
        "search",
        lambda self, *given: searches.append(self.scenarios.shared) or search(self, *given),
    )
    result = fleetmend.solve(instance, "exact")
    assert set(searches) == {2}
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fleetmend.solve(instance, "enumerate").objective, rel=1e-12)


@pytest.mark.parametrize("case", SUITES["hard"], ids=lambda case: f"{case.family}-{case.size}")
def test_a_hard_case_is_open_and_no_quick_plan_beats_its_bound(case: SuiteCase):
    instance = FAMILIES[case.family](case.size, case.seed)
    sign = -1 if instance.target is None else 1
    assert instance.reference is None
    assert sign * case.bound < sign * case.best
    found = fleetmend.solve(instance, "greedy", time_limit=0.2).objective
    assert found is None or sign * found >= sign * case.bound


def test_a_best_known_value_is_stored_but_does_not_outlive_a_change():
    instance = generate(8, 0).replace(best_known={"objective": 900, "bound": 700})
    assert instance.reference is None
    assert fleetmend.RepairPlan(**instance.to_dict()).best_known.bound == 700
    assert instance.replace(target=0.5).best_known is None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("rate", [0.0, 0.002, 0.02, 1.0])
def test_the_perfect_information_bound_is_below_every_plan_at_any_rate(seed, rate):
    rng, diagram, ends = np.random.default_rng(seed), counting_diagram(4, 6), np.array([1.0, 0.0])
    fails, cost = -np.sort(-rng.uniform(0, 0.3, (6, 4))), rng.integers(0, 60, (6, 4)).cumsum(axis=1) * 1.0
    inputs = [
        Points(np.zeros(4), c[:, None], 1 - q, q, np.arange(4)) for c, q in zip(cost, fails, strict=True)
    ]
    picks = np.arange(6)[:, None], np.array(list(itertools.product(range(4), repeat=6))).T
    failing, spent = diagram.chances(1 - fails[picks], fails[picks])[1], cost[picks].sum(axis=0)
    bound = PerfectInformationBound(inputs, np.ones(1), spent.max(keepdims=True), 30, whole=True)
    assert bound.fill(diagram, ends, Run(), rate)
    values = bound.value(0, at_start(len(spent)), bound.position(0, spent[:, None]))
    assert (values <= failing * (1 + 1e-14)).all()
    assert rate == 1 or (values / failing).max() > 0.5
    level, top = np.median(failing), bound.position(0, spent.max(keepdims=True)[None])
    assert bound.needed(0, at_start(1), top, level) <= spent[failing <= level].min()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("changes", [{}, {"target": None, "limits": {"cost": 350}}])
def test_a_search_with_falling_bounds_matches_enumeration(monkeypatch, seed, changes):
    monkeypatch.setattr(branching, "DEEP", 1)
    monkeypatch.setattr(solve, "FIRST_EFFORT", 64)
    instance = FAMILIES["k-out-of-n"](8, seed).replace(**changes)
    result = fleetmend.solve(instance, "exact")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(fleetmend.solve(instance, "enumerate").objective, rel=1e-12)
