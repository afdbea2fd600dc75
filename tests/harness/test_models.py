"""The figures of a model's runs, from real solves of a knapsack whose relaxation is known."""

import math
from dataclasses import replace
from typing import Literal

import highspy
import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import Evaluation, Formulation, Method, Problem
from fleetmend.core.run import Run
from fleetmend.harness import running, worker
from fleetmend.verbs.models import method_for

SAVINGS = (9, 14, 7)
HOURS = (5, 8, 4)


def shutdown_problem():
    """Made in a function, so that it travels to the workers by value."""

    class Shutdown(fleetmend.Instance):
        problem: Literal["shutdown"] = "shutdown"
        least: float = 0

    def evaluate(shutdown, decision):
        hours = sum(hours * done for hours, done in zip(HOURS, decision["done"], strict=True))
        saving = sum(saving * done for saving, done in zip(SAVINGS, decision["done"], strict=True))
        return Evaluation(saving, violations=[] if shutdown.least <= hours <= 10 else ["hours"])

    def build(shutdown):
        model = pyo.ConcreteModel()
        model.do = pyo.Var(range(3), domain=pyo.Binary)
        hours = sum(HOURS[job] * model.do[job] for job in range(3))
        model.window = pyo.Constraint(expr=(shutdown.least, hours, 10))
        model.total = pyo.Objective(expr=sum(SAVINGS[j] * model.do[j] for j in range(3)), sense=pyo.maximize)
        return model

    def crash(shutdown, run):
        raise ZeroDivisionError

    milp = Formulation(build, lambda _, model: {"done": [round(done.value) for done in model.do.values()]})
    methods = [Method("milp", formulation=milp), Method("broken", crash, formulation=milp)]
    return Problem("shutdown", Shutdown, evaluate, methods, sense="max")


def test_every_run_of_a_model_has_its_figures_and_the_relaxation_is_solved_once(monkeypatch):
    problem = shutdown_problem()
    fleetmend.register_problem(problem)
    jobs = []
    run_locally = running.run_locally
    monkeypatch.setattr(running, "run_locally", lambda sent, _: jobs.extend(sent) or run_locally(sent, 1))
    instances = [problem.instance(name="open"), problem.instance(name="impossible", least=9.5)]
    benchmark = fleetmend.bench(instances, solver="highs,scip", seeds=2)
    assert [sum(job.inspects is kind for job in jobs) for kind in (True, False)] == [4, 16]
    assert [job.seed for job in jobs[1:5]] == [0, 1, 0, 1]
    for row in benchmark.rows:
        assert (row["variables"], row["constraints"], row["nonzeros"]) == (3, 1, 3)
        assert row["relaxation"] == pytest.approx(9 + 5 * 1.75)  # The best job, and 5 hours of the next.
        assert row["build_seconds"] > 0
    for row in benchmark.rows[:4]:
        assert (row["status"], row["objective"], row["final_gap"]) == ("optimal", 16, 0)
        assert row["solver_version"].startswith(row["solver"]) and row["nodes"] >= 0
        assert 0 < row["primal_integral"] <= row["seconds"]
    assert benchmark.rows[0]["solver_version"] == f"highs {highspy.Highs().version()}"
    assert {row["status"] for row in benchmark.rows[8:]} == {"infeasible", "crashed"}
    assert "| milp | 3 | 1 | 3 |" in (models := benchmark.to_markdown("models"))
    assert "| 10.9% (1) | 10.9% |" in models


def test_a_run_that_ends_before_its_inspection_waits_for_it(monkeypatch, contract_file):
    def backwards(jobs, _):
        for position, job in reversed(list(enumerate(jobs))):
            figures = {"status": "overrun", "relaxation": 3.0, "seconds": 9.0}
            yield position, figures if job.inspects else {"status": "no-solution", "seconds": 1.0}

    monkeypatch.setattr(running, "run_locally", backwards)
    rows = fleetmend.bench(contract_file("a.toml"), "lp", seeds=2).rows
    assert [(row["status"], row["seconds"], row["relaxation"]) for row in rows] == [("no-solution", 1, 3)] * 2


def inspected(instance, name):
    return worker._inspect(instance, method_for(instance, name, None, None), Run())


def test_a_relaxation_is_in_the_unit_of_the_objective():
    plan = fleetmend.generate("repair-plan", 8).replace(target=None, limits={"cost": 150})
    model = fleetmend.formulate(plan, "milp")
    pyo.TransformationFactory("core.relax_integer_vars").apply_to(model)
    pyo.SolverFactory("appsi_highs").solve(model)
    relaxation = inspected(plan, "milp")["relaxation"]
    assert relaxation == pytest.approx(math.exp(pyo.value(model.objective)))
    assert fleetmend.solve(plan).objective <= relaxation < 1
    assert inspected(plan, "minlp")["relaxation"] is None


def test_an_unbounded_or_infeasible_relaxation_is_left_empty():
    problem = shutdown_problem()
    (milp, _) = problem.methods

    def unbounded(shutdown):
        model = milp.formulate(shutdown)
        model.more = pyo.Var()
        model.total.expr += model.more
        return model

    def infeasible(shutdown):
        model = milp.formulate(shutdown)
        model.do.setlb(1)
        return model

    for formulate in (unbounded, infeasible):
        figures = worker._inspect(problem.instance(), replace(milp, formulate=formulate), Run())
        assert (figures["constraints"], figures["relaxation"]) == (1, None)
