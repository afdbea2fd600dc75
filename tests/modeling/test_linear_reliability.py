"""The linear building block, against the sum over every state of the components."""

import itertools
import math
import random

import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import InputError, Run
from fleetmend.modeling import linear_reliability, linear_reliability_block

DIAGRAMS = {
    "bridge": (
        {"system": {"paths": [["a", "b"], ["c", "d"], ["a", "e", "d"], ["c", "e", "b"]]}},
        lambda a, b, c, d, e: (a and b) or (c and d) or (a and e and d) or (c and e and b),
    ),
    "series of blocks": (
        {
            "system": {"series": ["vote", "pair"]},
            "vote": {"k": 2, "of": list("abc")},
            "pair": {"parallel": list("de")},
        },
        lambda a, b, c, d, e: a + b + c >= 2 and (d or e),
    ),
    "shared part": (
        {"system": {"parallel": ["x", "y", "e"]}, "x": {"series": list("ab")}, "y": {"series": list("acd")}},
        lambda a, b, c, d, e: (a and b) or (a and c and d) or e,
    ),
    "series": ({"system": {"series": list("abcde")}}, lambda *up: all(up)),
}


def chance(works, reliabilities):
    states = itertools.product((0, 1), repeat=len(reliabilities))
    return sum(
        math.prod(r if up else 1 - r for r, up in zip(reliabilities, s, strict=True))
        for s in states
        if works(*s)
    )


def drawn(seed):
    """For each component, two or three pairs of a reliability and a cost."""
    rng = random.Random(seed)
    return {
        name: [
            (rng.choice([0, 1, *[rng.uniform(0.5, 1)] * 8]), rng.randint(0, 9))
            for _ in range(rng.randint(2, 3))
        ]
        for name in "abcde"
    }


def choice_model(options, blocks, **arguments):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(
        [(name, n) for name in options for n in range(len(options[name]))], domain=pyo.Binary
    )
    model.one = pyo.Constraint(list(options), rule=lambda model, name: sum(model.take[name, :]) == 1)
    model.cost = pyo.Expression(expr=sum(options[name][n][1] * x for (name, n), x in model.take.items()))
    values = {
        name: [(r, model.take[name, n]) for n, (r, _) in enumerate(own)] for name, own in options.items()
    }
    model.system = linear_reliability_block(blocks, values, **arguments)
    return model


def plans(options, works):
    return [
        (chance(works, [r for r, _ in plan]), sum(c for _, c in plan))
        for plan in itertools.product(*options.values())
    ]


@pytest.fixture(params=["patterns", "flows", "hazard"])
def hazard(request, monkeypatch):
    if request.param == "flows":
        monkeypatch.setattr(linear_reliability, "MOST_LEAF_PATTERNS", 0)
    return request.param == "hazard"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("diagram", DIAGRAMS)
def test_the_most_reliable_plan_within_a_budget(diagram, hazard, seed):
    blocks, works = DIAGRAMS[diagram]
    every = plans(options := drawn(seed), works)
    budget = sorted(cost for _, cost in every)[len(every) // 4]
    model = choice_model(options, blocks, hazard=hazard)
    model.budget = pyo.Constraint(expr=model.cost <= budget)
    model.risk = pyo.Objective(expr=model.system.hazard if hazard else model.system.unreliability)
    assert fleetmend.optimize(model, Run(solver="highs")).proved  # HiGHS takes only a linear model.
    best = max(reliability for reliability, cost in every if cost <= budget)
    assert pyo.value(model.system.reliability) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("diagram", DIAGRAMS)
def test_the_cheapest_plan_that_meets_a_target(diagram, hazard, seed):
    blocks, works = DIAGRAMS[diagram]
    every = plans(options := drawn(seed), works)
    target = 0.97 * max(every)[0]
    model = choice_model(options, blocks, hazard=hazard, target=target)
    model.least = pyo.Objective(expr=model.cost)
    assert fleetmend.optimize(model, Run(solver="highs")).proved
    assert pyo.value(model.cost) == min(cost for reliability, cost in every if reliability >= target)


@pytest.mark.parametrize(("target", "found"), [(0.72, True), (0.7201, False), (1, False)])
def test_a_target_that_is_just_met_or_out_of_reach(hazard, target, found):
    options = {"a": [(0.9, 1), (0.5, 0)], "b": [(0.8, 1)]}
    model = choice_model(options, {"system": {"series": ["a", "b"]}}, hazard=hazard, target=target)
    outcome = fleetmend.optimize(model, Run())
    assert (outcome.found, outcome.proved) == (found, True)


@pytest.mark.parametrize(("reliability", "found"), [(1, True), (0.9, False)])
def test_a_component_with_one_value_needs_no_variable(hazard, reliability, found):
    model = pyo.ConcreteModel()
    values = {"a": [(reliability, 1)], "b": [(1, 1), (0.5, 0)]}
    model.system = linear_reliability_block(
        {"system": {"series": ["a", "b"]}}, values, hazard=hazard, target=1
    )
    assert fleetmend.optimize(model, Run()).found == found


@pytest.mark.parametrize(
    ("values", "arguments", "message"),
    [
        ({"a": [(1.2, 1)]}, {}, r"values\['a'\]: should be pairs"),
        ({"a": [0.9]}, {}, r"values\['a'\]: should be pairs"),
        ({"a": []}, {}, r"values\['a'\]: should be pairs"),
        ({"b": [(0.9, 1)]}, {}, "unknown block or component 'a'"),
        ({"a": [(0.9, 1)]}, {"target": 95}, "target: should be above 0 and at most 1"),
    ],
)
def test_bad_arguments_are_named(values, arguments, message):
    with pytest.raises(InputError, match=message):
        linear_reliability_block({"system": {"series": ["a"]}}, values, **arguments)


def test_too_many_patterns_for_hazards_are_refused_and_fit_as_flows():
    options = {f"c{n}": [(0.5, 0), (0.9, 1)] for n in range(30)}
    blocks = {"system": {"k": 28, "of": list(options)}}
    with pytest.raises(InputError, match="use hazard=False"):
        choice_model(options, blocks, hazard=True)
    assert len(choice_model(options, blocks).system.flow) < 200
