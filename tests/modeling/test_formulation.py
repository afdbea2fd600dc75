"""What a problem gets from a `Formulation`, checked against enumeration on small knapsacks."""

import itertools
import signal
from dataclasses import replace
from functools import partial
from typing import Literal

import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import Encoding, Evaluation, Formulation, InputError, Method, Problem, Solution, toolkit
from fleetmend.core import registry


class Pack(fleetmend.Instance):
    problem: Literal["pack"] = "pack"
    gains: list[int]
    weights: list[int]
    room: float
    clash: bool = False
    """Whether items 0 and 1 exclude each other. The model does not know."""


PACK = Pack(gains=[9, 8, 3, 2], weights=[4, 4, 3, 2], room=8, clash=True)
BEST = 12


def evaluate(pack, decision):
    taken = decision["taken"]
    gain, weight = (sum(itertools.compress(each, taken)) for each in (pack.gains, pack.weights))
    violations = ["too heavy"] if weight > pack.room else []
    if pack.clash and taken[0] and taken[1]:
        violations.append("0 and 1 clash")
    return Evaluation(gain, {"weight": weight, "spare": 100 - weight}, violations)


def build(pack):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(len(pack.gains)), domain=pyo.Binary)
    model.room = pyo.Constraint(expr=sum(w * model.take[i] for i, w in enumerate(pack.weights)) <= pack.room)
    model.gain = pyo.Objective(expr=sum(g * model.take[i] for i, g in enumerate(pack.gains)), sense=-1)
    return model


def read(pack, model):
    return {"taken": [round(variable.value) for variable in model.take.values()]}


def load(pack, model, decision):
    model.take.set_values(dict(enumerate(decision["taken"])))


def with_real_variable(pack):
    model = build(pack)
    model.slack = pyo.Var(bounds=(0, 1))
    return model


def clash_cut(pack, model, decision, edits):
    if decision["taken"][0] and decision["taken"][1]:
        yield model.take[0] + model.take[1] <= 1


def feasible(pack):
    plans = itertools.product((0, 1), repeat=len(pack.gains))
    return [found for plan in plans if not (found := evaluate(pack, {"taken": plan})).violations]


def last_item(pack, run):
    return Solution({"taken": [0] * (len(pack.gains) - 1) + [1]})


MILP = Formulation(build, read, load)


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))

    def with_methods(*methods, **fields):
        fleetmend.register_problem(Problem("pack", Pack, evaluate, methods, sense="max", **fields))

    return with_methods


packs = st.builds(
    lambda items, room, clash: Pack(
        gains=[g for g, _ in items], weights=[w for _, w in items], room=room, clash=clash
    ),
    st.lists(st.tuples(st.integers(1, 20), st.integers(1, 9)), min_size=2, max_size=5),
    st.integers(0, 25),
    st.booleans(),
)


@given(packs)
def test_no_good_cuts_prove_the_optimum_of_a_model_that_lacks_a_rule(register, pack):
    register(Method("milp", formulation=MILP))
    result = fleetmend.solve(pack)
    assert (result.status, result.objective) == ("optimal", max(each.objective for each in feasible(pack)))


def test_a_no_good_cut_beside_a_real_variable_proves_nothing(register):
    register(Method("milp", formulation=replace(MILP, build=with_real_variable)))
    result = fleetmend.solve(PACK)
    assert (result.status, result.objective, result.bound) == ("feasible", BEST, 17)
    assert fleetmend.solve(PACK.replace(clash=False)).status == "optimal"


def test_nor_does_it_prove_infeasibility(register):
    register(Method("milp", formulation=replace(MILP, build=with_real_variable)))
    model = fleetmend.formulate(PACK)
    model.both = pyo.Constraint(expr=model.take[0] + model.take[1] == 2)
    assert fleetmend.solve(PACK, model=model).status == "no-solution"


def test_a_formulations_own_cut_keeps_the_proof_and_leaves_the_model_as_it_was(register):
    register(Method("milp", formulation=Formulation(with_real_variable, read, cut=clash_cut)))
    model = fleetmend.formulate(PACK)
    parts = [part.name for part in model.component_objects()]
    result = fleetmend.solve(PACK, model=model)
    assert (result.status, result.objective, result.decision) == ("optimal", BEST, read(PACK, model))
    assert [part.name for part in model.component_objects()] == parts


def test_a_decision_that_is_still_rejected_after_the_last_round_is_no_answer(register):
    register(Method("milp", formulation=replace(MILP, rounds=1)))
    result = fleetmend.solve(PACK)
    assert (result.status, result.bound) == ("no-solution", 17)
    assert "0 and 1 clash" in result.warnings[0]


def test_the_fallback_answers_then_under_its_methods_name(register):
    methods = Method("milp", formulation=replace(MILP, rounds=1)), Method("last", last_item)
    register(*methods, fallback=last_item)
    result = fleetmend.solve(PACK)
    assert (result.objective, result.bound, result.measures["finished_by"]) == (2, 17, "last")
    assert fleetmend.solve(PACK, options={"plain": True}).status == "no-solution"


def test_an_approximation_has_no_proof_and_no_bound(register):
    register(method := Method("milp", formulation=replace(MILP, exact=False)))
    result = fleetmend.solve(PACK, "milp")
    assert (method.exact, result.status, result.objective, result.bound) == (False, "feasible", BEST, None)
    assert fleetmend.solve(PACK.replace(room=-1), "milp").status == "no-solution"


def test_edits_and_exports_come_with_it(register, tmp_path):
    register(Method("milp", formulation=MILP))
    model = fleetmend.formulate(PACK)
    model.take[0].fix(0)
    result = fleetmend.solve(PACK, model=model)
    assert (result.status, result.objective) == ("optimal", 11)
    model.room.deactivate()  # The evaluator no longer cuts.
    assert fleetmend.solve(PACK, model=model).measures["model_objective"] == 13
    assert "take" in fleetmend.export(PACK, tmp_path / "pack.lp").read_text()
    assert fleetmend.solve(PACK.replace(room=-1)).status == "infeasible"


def test_a_start_is_loaded_and_named(register):
    loaded = []
    watched = replace(MILP, load=lambda pack, model, decision: loaded.append(decision))
    register(Method("milp", formulation=watched, start="last"), Method("last", last_item))
    result = fleetmend.solve(PACK)
    assert (result.objective, result.measures["started_by"]) == (BEST, "last")
    assert "started_by" not in fleetmend.solve(PACK, options={"plain": True}).measures
    assert loaded == [{"taken": [0, 0, 0, 1]}]


def test_a_start_is_the_answer_if_the_solver_is_stopped(register):
    def interrupted(pack):
        signal.raise_signal(signal.SIGINT)
        return build(pack)

    stopped = Method("milp", formulation=replace(MILP, build=interrupted), start="last")
    register(stopped, Method("last", last_item))
    result = fleetmend.solve(PACK)
    assert (result.status, result.objective) == ("feasible", 2)


@pytest.mark.parametrize("claim", [None, {"taken": [0, 0, 0, 0]}])
def test_a_start_refutes_a_false_proof(register, claim):
    false = Method("false", lambda pack, run: Solution(claim, proved=True), exact=True, start="last")
    register(false, Method("last", last_item))
    result = fleetmend.solve(PACK)
    assert (result.status, result.objective, result.bound) == ("feasible", 2, None)


@pytest.mark.parametrize("start", ["lats", "milp"])
def test_a_start_is_another_method(register, start):
    with pytest.raises(InputError, match=f"start: unknown method '{start}'"):
        register(Method("milp", formulation=MILP, start=start), Method("last", last_item))


@given(packs)
def test_the_frontier_of_a_limit_is_the_pareto_front(register, pack):
    register(
        Method("milp", formulation=MILP), frontier=toolkit.Limit("room", "weight", loosest=99, tightest=0)
    )
    points = {(each.measures["weight"], each.objective) for each in feasible(pack.replace(room=99))}
    front = [(w, g) for w, g in points if not any((v, h) != (w, g) and v <= w and h >= g for v, h in points)]
    curve = fleetmend.frontier(pack)
    assert [(point["weight"], point["objective"]) for point in curve.points] == sorted(front)
    assert curve.status == "optimal"


def test_a_heuristics_frontier_is_not_proved_and_the_ga_needs_only_an_encoding(register):
    def encode(pack):
        return Encoding.of(
            partial(evaluate, pack), [0] * 4, [1] * 4, lambda x: {"taken": x.tolist()}, sense="max"
        )

    limit = toolkit.Limit("room", "weight", loosest=99, tightest=0, step=1)
    register(Method("milp", formulation=MILP), toolkit.GA, encode=encode, frontier=limit)
    assert fleetmend.solve(PACK, "ga").objective == BEST
    evolved = fleetmend.frontier(PACK, "ga", options={"generations": 3})
    assert (evolved.status, evolved.points) == ("feasible", fleetmend.frontier(PACK).points)


def test_a_limit_with_no_such_measure_is_named(register):
    register(Method("milp", formulation=MILP), frontier=toolkit.Limit("room", "wieght", 99, 0))
    with pytest.raises(InputError, match="did you mean 'weight'"):
        fleetmend.frontier(PACK)


def test_a_users_component_may_take_the_name_of_a_parameter(bundled, capfd):
    contract = bundled("drone-engine-contract")
    model = fleetmend.formulate(contract).clone()
    model.confidence = pyo.Var(bounds=(60, None))
    model.add_component("rate_scale", pyo.Constraint(expr=model.repair_rate >= model.confidence))
    result = fleetmend.solve(contract, model=model)
    assert (result.objective, result.measures["edited_model"]["variables"]) == (60, {"confidence": 60})
    assert capfd.readouterr() == ("", "")


def test_a_value_in_place_of_a_parameter_is_kept_with_a_warning(bundled):
    model = fleetmend.formulate(bundled("drone-engine-contract"))
    with pytest.warns(UserWarning, match="changes no row"):
        model.confidence = 0.5
    assert model.confidence == 0.5


def test_a_time_limit_that_stops_a_rule_is_no_error_in_pyomos_log(register, caplog):
    def stopped_in_a_rule(pack):
        def rule(*_):
            signal.raise_signal(signal.SIGINT)
            toolkit.checkpoint()

        model = build(pack)
        model.inner = pyo.Block(
            [1], rule=lambda block, _: block.add_component("row", pyo.Constraint(rule=rule))
        )

    register(Method("milp", formulation=replace(MILP, build=stopped_in_a_rule)))
    assert fleetmend.solve(PACK).status == "no-solution"
    assert caplog.records == []
