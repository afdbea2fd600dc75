"""For every problem: an edited model is infeasible only if confirmed, and its set-up is on the clock."""

import signal
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import Solution
from fleetmend.core import registry
from fleetmend.modeling import MarkovDecisionProcess
from fleetmend.modeling.markov.program import Found
from fleetmend.solvers.mathprog import infeasibility

MODELS = [
    ("three-engine-plans", "minlp"),
    ("three-engine-plans", "milp"),
    ("haul-truck-break", "milp"),
    ("egyptair", "lp"),
    ("generator-hard-time", "convex"),
    ("three-part-spares", "milp"),
    ("helicopter-depot", "milp"),
    ("drone-engine-contract", "lp"),
]
every_model = pytest.mark.parametrize(("name", "method"), MODELS)


def edited(instance, method, most):
    """With a variable that must be at least 1, and at most ``most``."""
    model = fleetmend.formulate(instance, method)
    model.extra = pyo.Var()
    model.floor = pyo.Constraint(expr=model.extra >= 1)
    model.ceiling = pyo.Constraint(expr=model.extra <= most)
    return model


@pytest.fixture
def replace_method(monkeypatch):
    def change(instance, name, **changes):
        problem = registry.get_problem(instance.problem)
        methods = [replace(each, **changes) if each.name == name else each for each in problem.methods]
        monkeypatch.setitem(registry._problems, instance.problem, replace(problem, methods=methods))

    return change


def false_claim(instance, run):
    return Solution(None, proved=True)


@pytest.mark.parametrize(("name", "method"), [pair for pair in MODELS if pair[0] != "three-part-spares"])
def test_a_true_claim_names_its_confirmation_and_leaves_the_model_as_it_was(bundled, name, method):
    model = edited(instance := bundled(name), method, 0)
    parts = [(part.name, part.active) for part in model.component_objects()]
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.measures["confirmed_by"]) == ("infeasible", "model as written")
    assert [(part.name, part.active) for part in model.component_objects()] == parts


@every_model
def test_a_false_claim_is_withdrawn(bundled, replace_method, name, method):
    model = edited(instance := bundled(name), method, 2)
    replace_method(instance, method, solve=false_claim)
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.warnings[0]) == ("no-solution", infeasibility.UNCONFIRMED)


def test_a_claim_with_no_time_left_to_confirm_it_is_not_made(bundled, replace_method):
    def late_claim(instance, run):
        signal.raise_signal(signal.SIGINT)
        return Solution(None, proved=True)

    model = edited(instance := bundled("egyptair"), "lp", 0)
    replace_method(instance, "lp", solve=late_claim)
    assert fleetmend.solve(instance, model=model).status == "no-solution"


def test_a_false_claim_about_a_markov_process_is_withdrawn(monkeypatch):
    process = MarkovDecisionProcess({("up", "run"): 1}, probabilities={("up", "run"): {"up": 1}})
    monkeypatch.setattr("fleetmend.modeling.markov.program.best_policy", lambda *_: Found(None, True))
    assert process.solve(process.formulate()).status == "no-solution"


@every_model
def test_the_time_limit_ends_the_comparison(bundled, replace_method, tick, name, method):
    model = edited(instance := bundled(name), method, 2)
    fresh = fleetmend.formulate(instance, method)
    replace_method(instance, method, unfit=None, formulate=lambda _: fresh, solve=pytest.fail)
    result = fleetmend.solve(instance, model=model, time_limit=4 * tick)
    assert result.status == "no-solution" and "time limit" in result.warnings[0]
    assert result.seconds < 15 * tick


@every_model
def test_ctrl_c_ends_the_set_up(bundled, replace_method, name, method):
    model = edited(instance := bundled(name), method, 2)
    fresh = fleetmend.formulate(instance, method)

    def interrupted(instance):
        signal.raise_signal(signal.SIGINT)
        return fresh

    replace_method(instance, method, formulate=interrupted, solve=pytest.fail)
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.warnings[0]) == ("no-solution", "the search was interrupted")


def test_the_time_limit_ends_the_building_of_the_fresh_model(monkeypatch, tick):
    model = edited(instance := fleetmend.generate("depot-spares", 5), "milp", 2)
    monkeypatch.setattr(
        "fleetmend.solvers.mathprog.edits._pairs", lambda *_: pytest.fail("the fresh model was finished")
    )
    result = fleetmend.solve(instance, model=model, time_limit=20 * tick)
    assert result.status == "no-solution" and result.seconds < 30 * tick


def test_a_variable_fixed_at_no_number_is_bad_input(bundled):
    model = fleetmend.formulate(instance := bundled("drone-engine-contract"))
    model.repair_rate.fix(float("nan"), skip_validation=True)
    with pytest.raises(fleetmend.InputError, match="repair_rate is fixed at a number that is not finite"):
        fleetmend.solve(instance, model=model)
