import random

import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend.errors import InputError
from fleetmend.repair_plan.arrays import structure_of
from fleetmend.repair_plan.instance import RepairPlan


def fixed(chances, blocks, costs=None, **keys):
    """An instance with one plan, and that plan."""
    rows = [
        {"component": name, "action": "leave", "reliability": chance, "cost": (costs or {}).get(name, 0)}
        for name, chance in chances.items()
    ]
    return RepairPlan(actions=rows, blocks=blocks, **keys), {"actions": dict.fromkeys(chances, "leave")}


SERIES, PARALLEL = {"system": {"series": ["a", "b"]}}, {"system": {"parallel": ["a", "b"]}}


def test_the_papers_own_plan(bundled):
    instance = bundled("three-engines")
    options = [f"option-{number}" for number in (2, 2, 2, 1, 1, 1, 1, 1, 2)]
    result = fleetmend.evaluate(instance, {"actions": dict(zip(instance.names, options, strict=True))})
    assert (result.status, result.objective) == ("feasible", 2_510_000)
    assert result.measures["reliability"] == pytest.approx(0.967861, abs=5e-7)
    nothing = fleetmend.evaluate(instance, {"actions": dict.fromkeys(instance.names, "leave")})
    assert nothing.status == "infeasible"
    assert nothing.warnings == ["the reliability is 0.849751, below the target of 0.95"]


@given(st.integers(0, 10**6))
def test_blocks_and_importance_match_a_sum_over_all_states(random_instance, brute_force, seed):
    blocks, rng = (instance := random_instance(seed)).blocks, random.Random(seed)
    chances = {name: rng.choice([0.1, 0.5, 0.93, 0.999]) for name in instance.names}
    instance, decision = fixed(chances, blocks)
    measures, brute = fleetmend.evaluate(instance, decision).measures, brute_force(instance)
    assert measures["blocks"] == pytest.approx({name: float(brute.of_block(name)[0]) for name in blocks})
    for name in chances:
        up, down = (brute_force(fixed(chances | {name: end}, blocks)[0]).reliability[0] for end in (1, 0))
        assert measures["importance"][name] == pytest.approx(float(up - down), rel=1e-9, abs=1e-18)


@pytest.mark.parametrize(
    ("costs", "limit", "status"),
    [
        ((0.1, 0.2), 0.3, "feasible"),
        ((0.1, 0.2), 0.2999999999999, "infeasible"),
        ((1e11, 0.01), 1e11, "infeasible"),
        ((1 / 3, 2 / 3), 1, "feasible"),
        ((0, 1e-30), 0, "infeasible"),
    ],
)
def test_a_limit_met_exactly_is_met_and_no_more(costs, limit, status):
    instance, decision = fixed(
        {"a": 1, "b": 1}, SERIES, dict(zip("ab", costs, strict=True)), limits={"cost": limit}
    )
    assert fleetmend.evaluate(instance, decision).status == status
    assert (fleetmend.solve(instance).status == "optimal") == (status == "feasible")


@pytest.mark.parametrize(
    ("chances", "blocks", "target", "status"),
    [
        ((0.7, 0.1), SERIES, 0.07, "feasible"),
        ((0.7, 0.1), SERIES, 0.0700000000001, "infeasible"),
        ((0.9999, 0.999), PARALLEL, 0.9999999, "feasible"),
        ((0.9999, 0.99899999), PARALLEL, 0.9999999, "infeasible"),
        ((0.9999999999, 0.9999999999), PARALLEL, 1, "infeasible"),
        ((1, 0.3), PARALLEL, 1, "feasible"),
        ((0, 0.3), SERIES, 0, "feasible"),
        ((1e-9, 1e-9), SERIES, 1.1e-18, "infeasible"),
    ],
)
def test_a_target_met_exactly_is_met_and_no_more(chances, blocks, target, status):
    instance, decision = fixed(dict(zip("ab", chances, strict=True)), blocks, target=target)
    assert fleetmend.evaluate(instance, decision).status == status
    assert (fleetmend.solve(instance).status == "optimal") == (status == "feasible")


def test_nesting_deeper_than_the_call_stack_with_a_part_shared_from_end_to_end():
    depth, expected = 1500, {1: 1.0, 0: 0.0}
    blocks = {"system": {"parallel": [f"b{depth - 1}", "tail"]}, "tail": {"series": ["shared", "end"]}}
    for level in range(depth):
        kind = "series" if level % 2 else "parallel"
        blocks[f"b{level}"] = {kind: [f"c{level}", f"b{level - 1}" if level else "shared"]}
        expected = {state: 0.5 * below + (0 if level % 2 else 0.5) for state, below in expected.items()}
    chances = {"shared": 0.9, "end": 0.2, **{f"c{level}": 0.5 for level in range(depth)}}
    reliability = 0.9 * (0.2 + 0.8 * expected[1]) + 0.1 * expected[0]
    assert fleetmend.evaluate(*fixed(chances, blocks)).objective == pytest.approx(reliability)


def test_a_part_that_every_block_needs_is_taken_out_in_series():
    blocks = {"system": {"k": 2, "of": ["x", "y", "z"]}, **{n: {"series": ["power", f"{n}1"]} for n in "xyz"}}
    instance, decision = fixed({"power": 0.5, "x1": 0.9, "y1": 0.9, "z1": 0.9}, blocks)
    assert [gate.k for gate in structure_of(instance).gates] == [2, 2]
    assert fleetmend.evaluate(instance, decision).objective == pytest.approx(0.5 * 0.972)


def test_a_block_too_wide_for_a_diagram_is_refused():
    names = [f"c{index}" for index in range(10_000)]
    with pytest.raises(InputError, match=r"blocks\.system: is too wide"):
        fleetmend.evaluate(*fixed(dict.fromkeys(names, 0.5), {"system": {"k": 5_000, "of": names}}))


@pytest.fixture
def design():
    rows = [
        {"component": name, "candidate": kind, "reliability": 0.5, "cost": 1}
        for name in "ab"
        for kind in "xy"
    ]
    return RepairPlan(candidates=rows, blocks=SERIES, max_copies=3)


@pytest.mark.parametrize(
    ("copies", "reliability", "warning"),
    [
        ({"a": {"x": 2, "y": 1}, "b": {"x": 0, "y": 1}}, 0.4375, None),
        ({"a": {"x": 4}, "b": {"y": 1}}, 0.46875, "more than 3 copies in a"),
        ({"a": {"x": 1}, "b": {}}, 0, "none in b"),
    ],
)
def test_copies_are_priced_and_checked(design, copies, reliability, warning):
    result = fleetmend.evaluate(design, {"copies": copies})
    assert result.objective == pytest.approx(reliability)
    assert warning in result.warnings[0] if warning else result.status == "feasible"


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"copies": {"a": {"x": 1}}}, "decision.copies: is missing b"),
        ({"copies": {"a": {"x": 1}, "c": {}}}, "unknown component 'c'"),
        ({"copies": {"a": {"x": 1}, "b": {"z": 1}}}, "decision.copies.b: unknown candidate 'z'"),
        ({"copies": {"a": {"x": 1.5}, "b": {"x": 1}}}, "should be a whole number"),
        ({"actions": {"a": "x", "b": "x"}}, "unknown key 'actions'"),
    ],
)
def test_a_bad_decision_is_refused(design, decision, message):
    with pytest.raises(InputError, match=message):
        fleetmend.evaluate(design, decision)


def test_an_unknown_action_is_refused():
    with pytest.raises(
        InputError, match=r"decision\.actions\.b: unknown action 'leaf'; did you mean 'leave'"
    ):
        fleetmend.evaluate(fixed({"a": 1, "b": 1}, SERIES)[0], {"actions": {"a": "leave", "b": "leaf"}})


def test_a_decision_goes_to_csv_and_back(bundled, design, tmp_path):
    for instance in (bundled("three-engines"), design):
        result = fleetmend.solve(instance)
        result.save(tmp_path / "plan.csv")
        assert fleetmend.evaluate(instance, tmp_path / "plan.csv").decision == result.decision
