"""What a result tells of its model and solver, and which of a solver's claims enter its history."""

import random
from dataclasses import replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import Evaluation, Formulation, Method, Problem, Solution
from fleetmend.core import registry
from fleetmend.core.run import Progress
from fleetmend.solvers.mathprog import optimize as mathprog
from fleetmend.solvers.mathprog.logs import cbc_progress, glpk_nodes
from fleetmend.solvers.mathprog.outcome import Reply
from fleetmend.verbs.effort import plans_until, primal_integral

ITEMS = 30
RANDOM = random.Random(1)
WEIGHTS = [[RANDOM.randrange(1, 100) for _ in range(ITEMS)] for _ in range(3)]
VALUES = [1e-5 * RANDOM.randrange(50, 100) for _ in range(ITEMS)]
"""So small that the objective is scaled on its way to the solver."""


class Packing(fleetmend.Instance):
    problem: Literal["packing"] = "packing"
    banned: int | None = None
    """An item that only the evaluator knows to be ruled out."""


def evaluate(packing, decision):
    is_banned = packing.banned is not None and decision["take"][packing.banned]
    return Evaluation(np.dot(VALUES, decision["take"]) - 1, violations=["banned"] if is_banned else [])


def build(packing):
    model = pyo.ConcreteModel()
    model.take = pyo.Var(range(ITEMS), domain=pyo.Binary)
    model.room = pyo.Constraint(
        range(3), rule=lambda _, k: np.dot(WEIGHTS[k], list(model.take.values())) <= 600
    )
    model.value = pyo.Objective(expr=np.dot(VALUES, list(model.take.values())) - 1, sense=pyo.maximize)
    return model


MILP = Formulation(build, lambda _, model: {"take": [round(take.value) for take in model.take.values()]})


@pytest.fixture
def solve(monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))

    def solve(method=None, banned=None, **settings):
        methods = [method or Method("milp", formulation=MILP)]
        fleetmend.register_problem(Problem("packing", Packing, evaluate, methods, sense="max"))
        return fleetmend.solve(Packing(banned=banned), **settings)

    return solve


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi", "cplex", "xpress", "cbc", "glpk"])
def test_each_solver_gives_its_figures_and_a_history_around_the_optimum(solver, solve):
    result = solve(solver=solver, seed=2)
    figures = result.statistics
    assert (result.status, result.seed) == ("optimal", 2)
    assert [figures[key] for key in ("variables", "constraints", "nonzeros")] == [ITEMS, 3, 3 * ITEMS]
    name, version, *_ = figures["solver_version"].split()
    assert name == solver and version.replace(".", "").isdecimal()
    assert figures["nodes"] >= 0 and figures["relaxation"] is None and figures["final_gap"] == result.gap
    assert 0 < figures["build_seconds"] < figures["primal_integral"] <= result.seconds
    assert result.history[-1][1:] == (result.objective, result.bound)
    plans = [point.objective for point in result.history if point.objective is not None]
    bounds = [point.bound for point in result.history if point.bound is not None]
    assert all(a <= b for a, b in pairwise([-1.001, *plans, *reversed(bounds)]))


def scripted(monkeypatch, *rounds):
    """Has the solver find, in each round, these items one by one. It proves the last."""
    replies = iter(rounds)

    def supervise(session, run, _):
        program = session._program
        values = np.zeros(ITEMS)
        history = []
        for item in next(replies):
            values = np.eye(ITEMS)[item]
            history.append(Progress(run.elapsed(), program.costs[item] + program.offset, 0.0))
        return Reply("optimal", values, history[-1].objective, nodes=5, history=tuple(history))

    monkeypatch.setattr(mathprog, "supervise", supervise)


def plans_of(result):
    return list(dict.fromkeys(point.objective for point in result.history if point.objective is not None))


POOR, FAIR, GOOD = np.argsort(VALUES)[[0, ITEMS // 2, -1]].tolist()


def test_the_solvers_solutions_enter_the_history_in_the_models_unit(solve, monkeypatch):
    scripted(monkeypatch, [POOR, FAIR, GOOD])
    assert plans_of(solve()) == pytest.approx([VALUES[item] - 1 for item in (POOR, FAIR, GOOD)], rel=1e-12)


def test_after_a_cut_only_the_checked_solution_counts_and_the_size_is_without_cuts(solve, monkeypatch):
    scripted(monkeypatch, [POOR, GOOD], [POOR, FAIR])
    result = solve(banned=GOOD)
    assert plans_of(result) == [result.objective] == [VALUES[FAIR] - 1]
    assert (result.statistics["constraints"], result.statistics["nodes"]) == (3, 10)


def test_an_objective_in_another_unit_stays_out_of_the_history(solve, monkeypatch):
    def doubled(packing):
        model = build(packing)
        model.value.expr *= 2
        return model

    scripted(monkeypatch, [POOR, GOOD])
    result = solve(Method("milp", formulation=replace(MILP, build=doubled, exact=False)))
    assert result.history == () and result.statistics["primal_integral"] == result.seconds


def test_a_method_that_builds_its_own_models_gives_the_largest(solve, monkeypatch):
    def twice(packing, run):
        small, large = build(packing), build(packing)
        small.room[0].deactivate()
        for model in (large, small):
            fleetmend.optimize(model, run)
        return Solution(MILP.read(packing, large))

    scripted(monkeypatch, [GOOD], [GOOD])
    figures = solve(Method("twice", twice)).statistics
    assert [figures[key] for key in ("constraints", "nodes", "build_seconds")] == [3, 10, None]


def test_a_linear_program_is_its_own_relaxation_and_a_search_has_no_figures(bundled, tmp_path):
    shop = bundled("egyptair")
    result = fleetmend.solve(shop, "lp")
    assert result.statistics["relaxation"] == pytest.approx(result.objective)
    assert "Model and solver" in str(result) and fleetmend.solve(shop).statistics == {}
    result.save(tmp_path / "r.json")
    assert fleetmend.Result.load(tmp_path / "r.json").statistics == result.statistics


def test_an_edited_model_is_measured_as_edited(solve):
    solve()
    model = fleetmend.formulate(Packing())
    model.few = pyo.Constraint(expr=sum(model.take.values()) >= 2)
    model.value.deactivate()
    model.count = pyo.Objective(expr=sum(model.take.values()))
    result = fleetmend.solve(Packing(), model=model)
    assert (result.statistics["constraints"], result.statistics["final_gap"]) == (4, 0)
    assert result.history[-1][1:] == (2, 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_log_of_cbc_is_read_with_either_sign(sign):
    log = (
        "Cbc0010I After 0 nodes, 1 on tree, 1e+50 best solution, best possible -2140.5 (0.02 seconds)\n"
        "Cbc0012I Integer solution of -2050 found by feasibility pump after 0 iterations (0.05 seconds)\n"
        "Cbc0004I Integer solution of -2105.1235 found after 90 iterations and 7 nodes (0.25 seconds)\n"
    )
    expected = ((1.02, None, sign * 2140.5), (1.05, sign * 2050, None), (1.25, sign * 2105.123456, None))
    assert cbc_progress(log, 1.0, sign * 2105.123456) == expected
    assert cbc_progress(log, 1.0, 7.0) == ()


def test_glpk_has_nodes_though_its_search_is_unfinished():
    assert (
        glpk_nodes("+  53: mip = not found yet <= +inf (1; 0)\n+ 99: mip = 2 <= 3  5.0% (12; 40)\nTIME") == 40
    )


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(-9, 9)), max_size=8), st.integers(-9, 9))
def test_the_primal_integral_is_the_sum_of_each_seconds_gap(reports, best):
    def gap(second):
        known = [value for moment, value in reports if moment <= second and value >= best]
        if not known or min(known) * best < 0:
            return 1
        return abs(min(known) - best) / (max(abs(min(known)), abs(best)) or 1)

    plans = plans_until(sorted(reports), 20, best, 1)
    assert primal_integral(plans, best, 20) == pytest.approx(sum(map(gap, range(20))))
