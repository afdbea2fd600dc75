"""A user's edit of the model binds the decision, in rare states too."""

import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend.repair_rate.formulation import LP
from fleetmend.repair_rate.instance import generate
from fleetmend.repair_rate.methods import lp
from fleetmend.solvers.mathprog.checking import broken_constraints
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import objective_value


@pytest.fixture(scope="module")
def large():
    return generate(100, 0)


def solved(instance, model):
    """The result, once its objective is seen to be what the solver alone finds."""
    alone = model.clone()
    tight = {"primal_feasibility_tolerance": 1e-10, "mip_feasibility_tolerance": 1e-9}
    assert optimize(alone, fleetmend.Run(), highs=tight).proved
    result = fleetmend.solve(instance, model=model)
    assert result.status == "optimal"
    assert result.measures.get("model_objective", result.objective) == pytest.approx(
        objective_value(alone), rel=2e-6
    )
    return result


@pytest.mark.parametrize("how", ["fix", "bound", "row"])
def test_a_mode_forbidden_in_rare_states_stays_out(large, how):
    model, rare = fleetmend.formulate(large), range(80, 101)
    assert set(fleetmend.solve(large).decision["policy"][79:]) == {"emergency"}
    if how == "row":
        model.rule = pyo.Constraint(expr=sum(model.share[n, "emergency"] for n in rare) == 0)
    for n in rare if how != "row" else ():
        model.share[n, "emergency"].fix(0) if how == "fix" else model.share[n, "emergency"].setub(0)
    assert set(solved(large, model).decision["policy"][79:]) == {"overtime"}


@pytest.mark.parametrize("name", ["twelve-aircraft", "regular-arrivals"])
def test_an_added_row_is_the_same_as_a_side_constraint(bundled, rationed, name):
    model = fleetmend.formulate(bundled(name))
    model.rule = pyo.Constraint(expr=model.mode_share["fast"] <= 0.1)
    result, expected = solved(bundled(name), model), fleetmend.solve(rationed(bundled(name), None, 0.1))
    assert result.decision["policy"] == expected.decision["policy"]
    assert result.decision["mix"].keys() == expected.decision["mix"].keys()
    assert result.measures["mode_shares"]["fast"] == pytest.approx(0.1)


def test_a_fixed_share_is_met(aircraft):
    model = fleetmend.formulate(aircraft)
    model.share[1, "fast"].fix(0.05)
    result = solved(aircraft, model)
    assert result.decision["mix"]["1"]["fast"] * result.measures["state_probabilities"][1] == pytest.approx(
        0.05
    )


def test_a_row_on_idle_time_is_met(aircraft):
    model = fleetmend.formulate(aircraft)
    model.rule = pyo.Constraint(expr=model.idle >= 0.5)
    assert solved(aircraft, model).measures["idle_share"] == pytest.approx(0.5)


@pytest.mark.parametrize("states", [range(1, 101), [95]])
def test_a_rule_about_each_states_mix_holds_however_rare_the_state(large, states):
    model = fleetmend.formulate(large)
    model.rule = pyo.Constraint(
        states, rule=lambda m, n: m.share[n, "emergency"] <= 0.25 * sum(m.share[n, :])
    )
    result = solved(large, model)
    assert result.decision["mix"]["95"] == pytest.approx({"overtime": 0.75, "emergency": 0.25})
    assert all(result.decision["policy"][n - 1] != "emergency" for n in states)


def test_another_objective_is_optimised_in_every_state(large):
    model = fleetmend.formulate(large)
    model.cost.deactivate()
    model.down = pyo.Objective(expr=-model.mean_down, sense=pyo.maximize)
    assert set(solved(large, model).decision["policy"]) == {"emergency"}


def test_the_most_availability_for_a_budget(aircraft):
    model = fleetmend.formulate(aircraft)
    model.cost.deactivate()
    model.budget = pyo.Constraint(expr=model.cost.expr <= 130)
    model.goal = pyo.Objective(expr=model.availability, sense=pyo.maximize)
    result = solved(aircraft, model)
    assert result.objective == pytest.approx(130)
    assert result.measures["model_objective"] == pytest.approx(result.measures["availability"])


def with_one_mode_a_state(instance):
    model = fleetmend.formulate(instance)
    model.chosen = pyo.Var(model.states, model.modes, domain=pyo.Binary)
    model.one = pyo.Constraint(model.states, rule=lambda m, n: sum(m.chosen[n, :]) == 1)
    model.link = pyo.Constraint(
        model.states, model.modes, rule=lambda m, n, k: m.share[n, k] <= m.chosen[n, k]
    )
    return model


def test_added_binaries_can_rule_out_randomising(aircraft):
    instance = aircraft.replace(min_availability=0.95)
    result = solved(instance, with_one_mode_a_state(instance))
    assert "mix" not in result.decision
    assert result.measures["availability"] >= 0.95


def test_a_false_proof_by_branch_and_bound_is_not_passed_on(monkeypatch):
    """HiGHS with presolve proves an optimum of more than twice the true cost here."""
    instance = generate(60, 1)
    monkeypatch.setattr(lp, "optimize", lambda model, run, **options: optimize(model, run, highs=LP.highs))
    result, best = fleetmend.solve(instance, model=with_one_mode_a_state(instance)), fleetmend.solve(instance)
    assert result.bound == pytest.approx(best.objective)
    assert (result.status == "optimal") == (result.objective == pytest.approx(best.objective))


def test_added_variables_still_leave_rare_states_priced(large):
    model = fleetmend.formulate(large)
    model.excess = pyo.Var(domain=pyo.NonNegativeReals)
    model.rule = pyo.Constraint(expr=model.mode_share["normal"] <= 0.3 + model.excess)
    model.cost.expr += 10 * model.excess
    result = solved(large, model)
    assert result.decision["policy"][-1] == "emergency"
    assert result.measures["mode_shares"]["normal"] == pytest.approx(0.3 + model.excess.value)


def test_a_nonlinear_row_is_met(aircraft):
    model = fleetmend.formulate(aircraft)
    model.rule = pyo.Constraint(expr=model.mode_share["fast"] ** 2 <= 0.01)
    assert fleetmend.solve(aircraft, model=model).measures["mode_shares"]["fast"] == pytest.approx(
        0.1, rel=1e-5
    )


def test_a_removed_side_constraint_is_not_enforced(aircraft):
    instance = aircraft.replace(min_availability=0.96)
    model = fleetmend.formulate(instance)
    model.min_availability.deactivate()
    assert solved(instance, model).decision == fleetmend.solve(aircraft).decision


def test_an_impossible_edit_is_infeasible(aircraft):
    model = fleetmend.formulate(aircraft)
    model.rule = pyo.Constraint(expr=model.mean_down <= 0.1)
    assert fleetmend.solve(aircraft, model=model).status == "infeasible"


def test_the_model_holds_the_exact_shares_afterwards(large):
    model = fleetmend.formulate(large)
    result = fleetmend.solve(large, model=model)
    rarest = result.measures["state_probabilities"][100]
    assert model.share[100, "emergency"].value == pytest.approx(rarest, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", ["rationed-overtime", "regular-arrivals"])
def test_a_loaded_policy_meets_the_model_and_reads_back(bundled, name):
    instance = bundled(name)
    best = fleetmend.solve(instance)
    model = fleetmend.formulate(instance)
    LP.load(instance, model, best.decision)
    assert not broken_constraints(model)
    assert objective_value(model) == pytest.approx(best.objective)
    assert LP.read(instance, model)["policy"] == best.decision["policy"]


def test_a_square_that_a_parameter_switches_off_leaves_a_ban(large):
    model = fleetmend.formulate(large)
    model.weight = pyo.Param(initialize=0, mutable=True)
    rare = model.share[100, "emergency"]
    model.rule = pyo.Constraint(expr=rare + model.weight * rare**2 <= 0)
    assert fleetmend.solve(large, model=model).decision["policy"][-2:] == ["emergency", "overtime"]
