"""The reliability of a block diagram in Pyomo, against a sum over all states of its components."""

import dataclasses
import itertools
import math
import random

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend.modeling import reliability_block
from fleetmend.solvers.mathprog.scip import Scip

BRIDGE = {"system": {"paths": [[1, 2], [3, 4], [1, 5, 4], [3, 5, 2]]}}


def works(blocks, name, up):
    if name not in blocks:
        return up[name]
    block = blocks[name]
    if "paths" in block:
        return any(all(works(blocks, member, up) for member in path) for path in block["paths"])
    return sum(works(blocks, member, up) for member in block["of"]) >= block["k"]


def enumerated(blocks, name, chances):
    total = 0
    for states in itertools.product((False, True), repeat=len(chances)):
        up = dict(zip(chances, states, strict=True))
        total += works(blocks, name, up) * math.prod(p if up[c] else 1 - p for c, p in chances.items())
    return total


@st.composite
def diagrams(draw):
    names, blocks = list("abcde"), {}
    for name in ("x", "y", "z"):
        members = st.lists(st.sampled_from(names), min_size=1, max_size=4, unique=True)
        if draw(st.booleans()):
            blocks[name] = {"paths": draw(st.lists(members, min_size=1, max_size=3))}
        else:
            of = draw(members)
            blocks[name] = {"k": draw(st.integers(1, len(of))), "of": of}
        names.append(name)
    blocks["system"] = {"k": draw(st.integers(1, 3)), "of": ["x", "y", "z"]}
    return blocks, {name: draw(st.sampled_from([0, 0.3, 0.75, 0.9, 1])) for name in "abcde"}


@settings(max_examples=30, derandomize=True, deadline=None)
@given(diagrams())
def test_every_block_matches_enumeration(case):
    blocks, chances = case
    model = pyo.ConcreteModel()
    model.diagram = reliability_block(blocks, chances)
    for name in blocks:
        assert pyo.value(model.diagram.block_reliability[name]) == pytest.approx(
            enumerated(blocks, name, chances)
        )
    assert all(
        abs(pyo.value(row.body) - row.ub) < 1e-12 for row in model.component_data_objects(pyo.Constraint)
    )


def test_the_best_two_upgrades_of_a_bridge():
    base = {1: 0.6, 2: 0.9, 3: 0.7, 4: 0.5, 5: 0.8}
    model = pyo.ConcreteModel()
    model.doubled = pyo.Var(list(base), domain=pyo.Binary)
    model.bridge = reliability_block(BRIDGE, {i: p + p * (1 - p) * model.doubled[i] for i, p in base.items()})
    model.two = pyo.Constraint(expr=sum(model.doubled.values()) <= 2)
    model.best = pyo.Objective(expr=model.bridge.reliability, sense=pyo.maximize)
    assert fleetmend.optimize(model, fleetmend.Run()).proved
    best = max(
        enumerated(BRIDGE, "system", {i: p + p * (1 - p) * (i in pair) for i, p in base.items()})
        for pair in itertools.combinations(base, 2)
    )
    assert pyo.value(model.best) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    ("blocks", "chances", "message"),
    [
        ({"sytem": {"series": ["a"]}}, {"a": 1}, "did you mean 'sytem'"),
        ({"system": {"seris": ["a"]}}, {"a": 1}, "blocks.system: unknown key 'seris'"),
        ({"system": {"k": 2, "of": ["a"]}}, {"a": 1}, "blocks.system.k: should be from 1 to 1"),
        ({"system": {"series": ["pumb"]}}, {"pump": 1}, "did you mean 'pump'"),
        ({"system": {"series": ["x"]}, "x": {"series": ["system"]}}, {}, "a cycle of blocks"),
        ({"system": {"series": ["a"]}, "x": {"series": ["a"]}}, {"a": 1}, "blocks.x: is no part"),
        ({"system": {"series": ["a"]}}, {"a": 95}, "should be from 0 to 1"),
        ({"system": {"series": ["a"]}}, [0.9], "should be a dictionary"),
    ],
)
def test_bad_diagrams_are_refused(blocks, chances, message):
    with pytest.raises(fleetmend.InputError, match=message):
        reliability_block(blocks, chances)


def graded_parts(seed, count):
    """For each part, three grades: the chance of failure, and the price."""
    rng = random.Random(seed)
    fails = [sorted((10 ** -rng.uniform(0.5, 3.5) for _ in range(3)), reverse=True) for _ in range(count)]
    return fails, [[0, *sorted(rng.sample(range(1, 60), 2))] for _ in range(count)]


def cheapest_grades(seed, count, k, share, tolerance):
    """The solver's outcome and cost, and the least cost by enumeration, for a k-out-of-n block."""
    fails, prices = graded_parts(seed, count)
    plans = np.array(list(itertools.product(range(3), repeat=count)))
    chances, costs = np.array(fails)[range(count), plans], np.array(prices)[range(count), plans].sum(axis=1)
    states = (state for state in itertools.product((False, True), repeat=count) if sum(state) < k)
    risks = sum(np.where(state, 1 - chances, chances).prod(axis=1) for state in states)
    most = float(np.quantile(risks, share, method="midpoint"))
    model = pyo.ConcreteModel()
    model.grade = pyo.Var(range(count), range(3), domain=pyo.Binary)
    model.one_grade = pyo.Constraint(range(count), rule=lambda model, part: sum(model.grade[part, :]) == 1)
    parts = {i: sum((1 - q) * model.grade[i, g] for g, q in enumerate(fails[i])) for i in range(count)}
    model.system = reliability_block({"system": {"k": k, "of": list(parts)}}, parts)
    model.target = pyo.Constraint(expr=model.system.reliability >= 1 - most)
    model.cost = pyo.Objective(expr=sum(prices[i][g] * grade for (i, g), grade in model.grade.items()))
    outcome = fleetmend.optimize(model, fleetmend.Run(30), scip={"numerics/feastol": tolerance})
    return outcome, outcome.found and round(pyo.value(model.cost)), costs[risks <= most].min()


@pytest.mark.parametrize("seed", [1, 20, 29])
def test_a_fine_tolerance_cuts_off_no_optimum(seed):
    outcome, cost, least = cheapest_grades(seed, 6, 4, 0.2, 1e-9)
    assert outcome.proved and cost == least


def test_a_target_too_near_one_is_not_proved():
    outcome, _, _ = cheapest_grades(12, 6, 2, 0.2, 1e-9)
    assert not outcome.proved and "nothing is proved" in outcome.warnings[0]


@pytest.mark.parametrize("lost", [{0}, {0, 1, 2}], ids=["the optimum", "every solution"])
def test_a_second_search_overturns_a_proof_that_lost(monkeypatch, lost):
    model, chances = pyo.ConcreteModel(), [0.9, 0.8, 0.7]
    model.grade = pyo.Var(range(3), domain=pyo.Binary)
    model.one_grade = pyo.Constraint(expr=sum(model.grade.values()) == 1)
    part = sum(chance * model.grade[grade] for grade, chance in enumerate(chances))
    model.system = reliability_block({"system": {"parallel": ["a", "b"]}}, {"a": part, "b": part})
    model.best = pyo.Objective(expr=model.system.reliability, sense=pyo.maximize)
    build, built = Scip.__init__, []

    def faulty_at_first(self, program, request, run):
        if not built:
            upper = program.upper.copy()
            upper[[program.column_of[id(model.grade[grade])] for grade in lost]] = 0
            program = dataclasses.replace(program, upper=upper)
        built.append(build(self, program, request, run))

    monkeypatch.setattr(Scip, "__init__", faulty_at_first)
    assert fleetmend.optimize(model, fleetmend.Run(30)).found
    assert pyo.value(model.best) == pytest.approx(0.99)
