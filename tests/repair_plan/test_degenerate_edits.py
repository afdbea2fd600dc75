"""Edited plans with unbounded variables and an optimum of 0, and the checks on their proofs."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import Solution
from fleetmend.repair_plan.formulation import load
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.methods import mathprog
from fleetmend.repair_plan.methods.edited import routes, search
from fleetmend.repair_plan.methods.edited.columns import Columns
from fleetmend.repair_plan.methods.edited.decomposition import lagrangian_bound
from fleetmend.repair_plan.methods.edited.reading import Reading
from fleetmend.solvers.knapsack import Knapsack, solve_knapsack
from fleetmend.solvers.mathprog.edits import edits_of

OBJECTIVES = {
    "zero": (lambda model: 0 * model.extra, 0),
    "constant": (lambda model: 5, 5),
    "a choice": (lambda model: model.choose["turbine-1", "leave"], 0),
    "cancelling": (lambda model: model.cost - 1_330_000, 0),
    "the variable": (lambda model: model.extra - 1, 0),
}


def with_extra(engines, objective, domain=pyo.NonNegativeReals):
    model = fleetmend.formulate(engines)
    model.extra = pyo.Var(domain=domain)
    repaired = sum(1 - model.choose[f"compressor-{n}", "leave"] for n in (1, 2, 3))
    model.shop = pyo.Constraint(expr=repaired <= model.extra)
    model.objective.expr = objective(model)
    return model


@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers, pyo.Reals])
@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_pattern_search_proves_an_optimum_of_zero(bundled, name, domain):
    objective, best = OBJECTIVES[name]
    engines = bundled("three-engines")
    result = fleetmend.solve(engines, model=with_extra(engines, objective, domain))
    assert (result.status, result.measures["route"]) == ("optimal", "pattern search")
    assert result.measures["model_objective"] == best


@pytest.mark.parametrize("price", [1e-17, 1e-14, 5e-11])
def test_noise_in_the_price_of_an_unbounded_variable_gives_no_false_bound(bundled, price):
    model = with_extra(engines := bundled("three-engines"), lambda model: 0 * model.extra)
    model.shop.set_value(model.cost + 1e6 <= model.extra)
    program = Columns(Reading(engines, model, edits_of(model, fleetmend.formulate(engines)))).program
    assert -math.inf < lagrangian_bound(program, np.where(program.mixed, -price, 0)).bound <= 0


def test_an_objective_without_end_is_refused_by_the_pattern_search(bundled, monkeypatch):
    monkeypatch.setattr(mathprog, "solve", pytest.fail)
    engines = bundled("three-engines")
    with pytest.raises(fleetmend.InputError, match="unbounded"):
        fleetmend.solve(engines, model=with_extra(engines, lambda model: -model.extra))


def test_a_false_proof_of_infeasibility_gives_way_to_the_solver(bundled, monkeypatch):
    monkeypatch.setattr(routes, "_search_patterns", lambda *_: Solution(None, proved=True))
    model = fleetmend.formulate(plans := bundled("three-engine-plans"), "milp")
    model.objective.expr = 2 * model.cost
    result = fleetmend.solve(plans, model=model)
    assert (result.status, result.measures["route"]) == ("optimal", "model as written")
    assert result.objective == plans.reference.objective


def test_the_patterns_confirm_what_the_solver_cannot_settle(monkeypatch):
    monkeypatch.setattr(mathprog, "solve", lambda *_: Solution(None))
    model = fleetmend.formulate(instance := generate(40, 1))
    model.budget = pyo.Constraint(expr=model.cost <= fleetmend.solve(instance).objective - 0.01)
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.measures["confirmed_by"]) == ("infeasible", "pattern MILP")


@pytest.mark.parametrize(("short", "infeasible"), [(0.01, True), (0, False)])
def test_the_patterns_do_not_confirm_against_a_budget_that_is_met_exactly(short, infeasible):
    model = fleetmend.formulate(instance := generate(12, 1))
    model.budget = pyo.Constraint(expr=model.cost <= fleetmend.solve(instance).objective - short)
    program = Columns(Reading(instance, model, edits_of(model, fleetmend.formulate(instance)))).program
    assert search.is_infeasible(program, fleetmend.Run()) is infeasible


@pytest.mark.parametrize(("plain", "witness"), [(False, "model as written"), (True, "exact")])
def test_a_target_out_of_reach_is_confirmed_by_the_other_route(plain, witness):
    model = fleetmend.formulate(instance := generate(8, 1).replace(target=1))
    model.budget = pyo.Constraint(expr=model.cost <= 1e9)
    result = fleetmend.solve(instance, model=model, options={"plain": plain})
    assert (result.status, result.measures["confirmed_by"]) == ("infeasible", witness)


def test_a_solvers_optimum_that_the_pattern_search_beats_is_no_proof(monkeypatch):
    instance = generate(8, 1)
    model = fleetmend.formulate(instance)
    model.budget = pyo.Constraint(expr=model.cost <= 1e9)
    dearest = {"actions": dict.fromkeys(instance.names, "replace")}

    def false_proof(instance, run):
        load(instance, run.model, dearest)
        return Solution(dearest, proved=True)

    monkeypatch.setattr(mathprog, "solve", false_proof)
    result = fleetmend.solve(instance, model=model, solver="scip")
    assert (result.status, result.bound, result.warnings[0]) == ("feasible", None, routes.REFUTED)


@pytest.mark.parametrize("seed", range(40))
def test_the_knapsack_search_keeps_a_packing_that_fits_exactly_at_no_cost(seed):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(5), 3)
    goal = rng.choice([0, 0, 0, 0.1], len(group)) * (seed % 2)
    weight = rng.integers(-3, 4, (len(group), 1 + seed % 3)) * rng.choice([0.125, 1024])
    every = np.array(list(itertools.product(*np.arange(len(group)).reshape(5, 3))))
    room = weight[rng.choice(every)].sum(axis=0)
    best = goal[every].sum(axis=1)[(weight[every].sum(axis=1) <= room).all(axis=1)].min()
    packing = solve_knapsack(Knapsack(group, goal, weight, room, np.arange(len(goal))), fleetmend.Run())
    assert packing.proved and goal[packing.items].sum() == pytest.approx(best)
