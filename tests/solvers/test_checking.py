"""No row is lost on its way to a solver, and no claim of a solver's passes unchecked."""

import itertools
import math
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import fleetmend
from fleetmend import InputError, Run, optimize
from fleetmend.solvers.mathprog import optimize as mathprog
from fleetmend.solvers.mathprog.outcome import Reply

CASES = Path(__file__).parent / "cases"
every_solver = pytest.mark.parametrize(
    "solver", ["highs", "scip", "gurobi", "cplex", "xpress", "cbc", "glpk"]
)


@pytest.fixture(scope="module")
def contract(bundled):
    return bundled("drone-engine-contract")


def small_model(rule, domain=pyo.NonNegativeReals):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=domain, bounds=(0, 100)), pyo.Var(domain=pyo.Binary)
    model.goal = pyo.Objective(expr=model.x + model.y)
    model.row = pyo.Constraint(expr=rule(model))
    return model


@every_solver
@pytest.mark.parametrize("unit", [1e-30, 1e-9, 1e15, 1e30])
def test_a_row_holds_in_any_unit(contract, solver, unit):
    model = fleetmend.formulate(contract)
    model.floor = pyo.Constraint(expr=unit * model.repair_rate >= unit * 60)
    result = fleetmend.solve(contract, model=model, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(60))


@pytest.mark.parametrize("unit", [1e-12, 1e15])
def test_a_nonlinear_row_holds_in_any_unit(contract, unit):
    model = fleetmend.formulate(contract)
    model.floor = pyo.Constraint(expr=unit * pyo.log(model.repair_rate) >= unit * math.log(60))
    result = fleetmend.solve(contract, model=model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(60, rel=1e-5))


@given(
    st.lists(st.tuples(*[st.integers(-9, 9)] * 3), min_size=4, max_size=4),
    st.tuples(*[st.integers(-20, 20)] * 3),
    st.sampled_from(["highs", "scip"]),
)
def test_integer_programs_in_any_units_agree_with_enumeration(columns, powers, solver):
    table, units = np.array(columns).T, [10.0**power for power in powers]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(4), domain=pyo.Integers, bounds=(0, 2))
    cost, first, second = (
        sum(unit * weight * model.x[j] for j, weight in enumerate(row))
        for unit, row in zip(units, table.tolist(), strict=True)
    )
    model.goal = pyo.Objective(expr=cost)
    model.first = pyo.Constraint(expr=first >= 5 * units[1])
    model.second = pyo.Constraint(expr=second <= 0)
    levels = np.array(list(itertools.product(range(3), repeat=4))) @ table.T
    costs = levels[(levels[:, 1] >= 5) & (levels[:, 2] <= 0), 0]
    outcome = optimize(model, Run(solver=solver))
    assert (outcome.found, outcome.proved) == (bool(costs.size), True)
    if outcome.found:
        assert table[0] @ [x.value for x in model.x.values()] == costs.min()
        assert outcome.bound / units[0] == pytest.approx(costs.min(), abs=1e-6)


@every_solver
def test_duals_are_in_the_users_units(solver):
    model = small_model(lambda m: 1e-9 * m.x >= 6e-8)
    model.y.fix(0)
    model.goal.expr = 3e-7 * model.x
    assert optimize(model, Run(solver=solver), duals=True).duals.get(model.row) == (
        None if solver == "scip" else pytest.approx(300)
    )


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_a_big_m_lets_nothing_through(solver):
    model = small_model(lambda m: m.x <= 1e9 * m.y)
    model.goal.expr = 1000 * model.y - model.x
    assert optimize(model, Run(solver=solver)).proved
    assert (model.x.value, model.y.value) == (0, 0)


@every_solver
def test_a_value_that_solvers_take_for_infinity_is_not_called_infeasible(contract, solver):
    model = fleetmend.formulate(contract)
    model.floor = pyo.Constraint(expr=model.repair_rate >= 1e25)
    result = fleetmend.solve(contract, model=model, solver=solver)
    assert result.status in ("feasible", "no-solution") and "span" in result.warnings[0]


def test_a_condition_is_refused():
    with pytest.raises(InputError, match="SCIP cannot solve"):
        optimize(small_model(lambda m: pyo.Expr_if(m.x >= 3, m.x, 0) >= 60), Run())


def test_a_row_too_wide_for_a_solver_proves_nothing():
    model = small_model(lambda m: m.x >= 1)
    model.z = pyo.Var(domain=pyo.NonNegativeReals)
    model.wide = pyo.Constraint(expr=model.x + 1e-25 * model.z >= 200)
    outcome = optimize(model, Run())
    assert not outcome.proved and "span" in outcome.warnings[0]


@pytest.mark.parametrize(
    ("rule", "domain", "values", "culprit"),
    [
        (lambda m: 1e-9 * m.x >= 6e-8, pyo.Reals, [53, 0], "row"),
        (lambda m: 1e-9 * m.x**2 >= 3.6e-6, pyo.Reals, [53, 0], "row"),
        (lambda m: pyo.log(m.x) >= -50, pyo.Reals, [0, 0], "row"),
        (lambda m: m.x <= 1e9 * m.y, pyo.Reals, [10, 1e-8], "row"),
        (lambda m: 1e7 * m.x + m.y <= 1e7, pyo.Integers, [1, 1], "row"),
        (lambda m: m.x >= 1, pyo.Reals, [101, 0], "x"),
        (lambda m: m.x >= 1, pyo.Reals, [1, 0.4], "y"),
        (lambda m: m.x >= 1, pyo.Reals, [1, math.nan], "y"),
    ],
)
def test_an_answer_that_breaks_the_model_is_not_used(monkeypatch, rule, domain, values, culprit):
    monkeypatch.setattr(mathprog, "supervise", lambda *_: Reply("optimal", np.array(values, dtype=float)))
    model = small_model(rule, domain)
    outcome = optimize(model, Run())
    assert (outcome.found, outcome.proved, model.x.value) == (False, False, None)
    assert f"breaks {culprit}," in outcome.warnings[0]


def test_an_optimum_that_misses_its_bound_is_no_proof(monkeypatch):
    monkeypatch.setattr(mathprog, "supervise", lambda *_: Reply("optimal", np.array([2.0, 0]), bound=1))
    outcome = optimize(small_model(lambda m: m.x >= 1), Run())
    assert (outcome.found, outcome.proved, outcome.bound) == (True, False, 1)


@pytest.mark.parametrize("late", [False, True])
def test_infeasible_counts_only_from_a_solve_that_ended_in_time(monkeypatch, contract, late):
    """CBC says "infeasible" when its time limit comes in preprocessing."""

    def cbc(solver, program, request, run):
        run.time_limit = 1e-9 if late else None
        return Reply("infeasible")

    monkeypatch.setattr(mathprog, "solve_elsewhere", cbc)
    monkeypatch.setattr(mathprog, "installed", lambda _: True)
    model = fleetmend.formulate(contract)
    model.ceiling = pyo.Constraint(expr=model.repair_rate <= 1)
    result = fleetmend.solve(contract, model=model, solver="cbc", time_limit=60)
    assert result.status == ("no-solution" if late else "infeasible")


@every_solver
@pytest.mark.parametrize("limit", [1e10, 1e30])
def test_a_huge_time_limit_is_none(contract, solver, limit):
    model = fleetmend.formulate(contract)
    model.repair_rate.setlb(60)
    assert fleetmend.solve(contract, model=model, solver=solver, time_limit=limit).status == "optimal"


@pytest.mark.parametrize(("value", "status"), [(1, "optimal"), (5, "infeasible")])
def test_a_row_of_parameters_alone_holds_or_fails(bundled, value, status):
    instance = bundled("three-engines")
    model = fleetmend.formulate(instance, "minlp")
    model.crews = pyo.Param(initialize=value, mutable=True)
    model.rule = pyo.Constraint(expr=model.crews <= 3)
    assert fleetmend.solve(instance, model=model).status == status


@pytest.mark.parametrize("solver", [None, "gurobi", "cplex", "xpress"])
def test_a_special_ordered_set_holds(solver):
    model = small_model(lambda m: m.x <= 5)
    model.goal.sense = pyo.maximize
    model.one = pyo.SOSConstraint(rule=lambda m: ([m.x, m.y], [1, 2]), sos=1)
    assert optimize(model, Run(solver=solver)).found
    assert (model.x.value, model.y.value) == pytest.approx((5, 0))
    assert optimize(model, Run()).bound == pytest.approx(5)


def test_a_long_product_is_not_multiplied_out():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(40), bounds=(0.01, 0.5))
    model.goal = pyo.Objective(expr=pyo.prod(1 - x for x in model.x.values()), sense=pyo.maximize)
    assert optimize(model, Run(10), gap=1e-6).bound == pytest.approx(0.99**40, rel=1e-5)


@pytest.mark.parametrize("solver", ["highs", "scip"])
def test_an_unknown_option_is_bad_input(solver):
    with pytest.raises(InputError, match="no option 'speed'"):
        optimize(small_model(lambda m: m.x >= 1), Run(solver=solver), **{solver: {"speed": 11}})


@pytest.mark.parametrize(
    ("name", "method", "optimum"),
    [
        ("minlp-deadlock", "minlp", 0.999999994985816),
        ("slow-milp", "milp", 34033.07),
        ("slow-minlp", "minlp", 3.437517826206082e-09),
    ],
)
def test_extreme_reliabilities_are_proved_in_silence(capfd, name, method, optimum):
    instance = fleetmend.load(CASES / f"{name}.json")
    result = fleetmend.solve(instance, method, time_limit=120)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-14, abs=0))
    assert result.objective == fleetmend.solve(instance, "enumerate").objective
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    "rule",
    [
        lambda model: Disjunction(expr=[[model.x >= 2], [model.x >= 5]]),
        lambda model: pyo.LogicalConstraint(expr=model.yes & ~model.yes),
        lambda model: Complementarity(expr=complements(model.x >= 3, model.x <= 9)),
        lambda model: Arc(ports=(model.inlet, model.outlet)),
        lambda model: pyo.Constraint(expr=model.x >= model.blank),
    ],
)
def test_a_rule_that_no_solver_would_see_is_refused(rule):
    model = pyo.ConcreteModel()
    model.x, model.yes, model.blank = pyo.Var(bounds=(0, 10)), pyo.BooleanVar(), pyo.Param(mutable=True)
    model.inlet, model.outlet = Port(initialize={"x": model.x}), Port(initialize={"x": 4 - model.x})
    model.goal, model.own = pyo.Objective(expr=model.x), rule(model)
    with pytest.raises(InputError, match=r"model: own (is not algebraic|has a side that is missing)"):
        optimize(model, Run())


@pytest.mark.parametrize(("product", "found"), [(6, True), (26, False)])
def test_a_nonlinear_model_of_integers_needs_no_objective(product, found):
    model = pyo.ConcreteModel()
    model.count, model.size = pyo.Var(domain=pyo.Integers, bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    model.total = pyo.Constraint(expr=model.count * model.size == product)
    outcome = fleetmend.optimize(model, fleetmend.Run(30))
    assert (outcome.found, outcome.proved) == (found, True)
    assert not found or pyo.value(model.total.body) == pytest.approx(product)
