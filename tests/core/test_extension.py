"""What a user adds: methods, problems, plug-ins, other solvers, and edits to a model."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
from typing import Literal

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import fleetmend
from fleetmend import Evaluation, InputError, Method, Problem, Run, Solution
from fleetmend.core import registry
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import objective_value

OPTIMUM = 53.23592376
SOLVERS = [
    "highs",
    "scip_direct",
    *(
        pytest.param(name, marks=pytest.mark.skipif(not shutil.which(program), reason=f"needs {program}"))
        for name, program in (("glpk", "glpsol"), ("cbc", "cbc"))
    ),
]

PLUGIN = """
from typing import Literal
import fleetmend as fm

class Square(fm.Instance):
    problem: Literal["square"] = "square"
    side: float

def register():
    fm.register_method("contract", fm.Method("lavish", lambda i, run: fm.Solution({"repair_rate": 1e3})))

SQUARE = fm.Problem(
    "square",
    Square,
    lambda square, decision: fm.Evaluation(square.side * decision["length"]),
    [fm.Method("only", lambda square, run: fm.Solution({"length": square.side}, proved=True))],
)
"""


class Square(fleetmend.Instance):
    problem: Literal["square"] = "square"
    side: float


def square_problem(**changes):
    def evaluate(square, decision):
        return Evaluation(square.side * decision["length"], exact=decision["length"] >= square.side)

    methods = [
        Method("only", lambda square, run: Solution({"length": square.side}, proved=True)),
        Method("rough", lambda square, run: Solution({"length": 1})),
    ]
    return Problem(
        **{"name": "square", "instance": Square, "evaluate": evaluate, "methods": methods} | changes
    )


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))


@pytest.fixture
def contract(bundled):
    return bundled("drone-engine-contract")


def test_a_registered_method_is_judged_by_the_evaluator(contract):
    for rate, status in ((100, "feasible"), (1, "no-solution")):
        method = Method("mine", lambda instance, run, rate=rate: Solution({"repair_rate": rate}))
        fleetmend.register_method("contract", method)
        assert fleetmend.solve(contract, "mine").status == status
    assert fleetmend.solve(contract).method == "exact"


def test_a_registered_problem_loads_solves_and_benchmarks(tmp_path):
    fleetmend.register_problem(square_problem())
    (path := tmp_path / "a.toml").write_text('format = 1\nproblem = "square"\nside = 3\n')
    assert fleetmend.solve(fleetmend.load(path)).objective == 9
    benchmark = fleetmend.bench(path, jobs=1)
    assert [(row["objective"], row["approximate"]) for row in benchmark.rows] == [(9, False), (3, True)]
    assert not benchmark.contradictions


@pytest.mark.parametrize(
    ("register", "complaint"),
    [
        (lambda: fleetmend.register_method("contrakt", Method("a", print)), "did you mean 'contract'"),
        (lambda: fleetmend.register_method("contract", Method("exact", print)), "is built in"),
        (lambda: fleetmend.register_method("contract", Method("auto", print)), "other than 'auto'"),
        (lambda: fleetmend.register_method("contract", Method("a,b", print)), "no comma"),
        (lambda: fleetmend.register_method("contract", print), "expected Method"),
        (lambda: fleetmend.register_problem(Square), "expected a Problem"),
        (lambda: fleetmend.register_problem(square_problem(name="spares")), "is built in"),
        (lambda: fleetmend.register_problem(square_problem(name="cube")), "the field problem = 'cube'"),
        (lambda: fleetmend.register_problem(square_problem(instance=dict)), "subclass of Instance"),
        (lambda: fleetmend.register_problem(square_problem(sense="minimise")), "'min' or 'max'"),
        (lambda: fleetmend.register_problem(square_problem(methods=[Method("a", print)] * 2)), "same name"),
    ],
)
def test_a_bad_registration_is_refused(register, complaint):
    with pytest.raises(InputError, match=complaint):
        register()


def test_entry_points_reach_the_command_line_and_a_broken_one_stops_nothing(tmp_path, instances):
    (tmp_path / "my_fleet.py").write_text(PLUGIN)
    (info := tmp_path / "my_fleet-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-fleet\nVersion: 1.0\n")
    entries = "broken = no_such_module\nmethods = my_fleet:register\nsquare = my_fleet:SQUARE\n"
    (info / "entry_points.txt").write_text(f"[fleetmend.plugins]\n{entries}")
    (square := tmp_path / "square.toml").write_text('format = 1\nproblem = "square"\nside = 3\n')

    def run(*arguments):
        command = [sys.executable, "-m", "fleetmend", *arguments, "--json"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        finished = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=100)
        assert finished.returncode == 0 and finished.stderr.count("plug-in 'broken'") == 1, finished.stderr
        return json.loads(finished.stdout)

    assert run("solve", square)["objective"] == 9
    rows = run("bench", square, instances / "drone-engine-contract.toml", "--methods", "only,lavish")["rows"]
    assert [(row["method"], row["objective"]) for row in rows] == [("only", 9), ("lavish", 1e3)]


@pytest.mark.parametrize("solver", SOLVERS)
def test_every_solver_respects_an_edit(contract, solver):
    model = fleetmend.formulate(contract)
    assert fleetmend.solve(contract, solver=solver).objective == pytest.approx(OPTIMUM)
    model.floor = pyo.Constraint(expr=model.repair_rate >= 60)
    result = fleetmend.solve(contract, model=model, solver=solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(60))
    assert "only the solver checked what was added: floor" in result.warnings
    model.ceiling = pyo.Constraint(expr=model.repair_rate <= 59)
    assert fleetmend.solve(contract, model=model, solver=solver).status == "infeasible"


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("domain", [pyo.NonNegativeReals, pyo.NonNegativeIntegers], ids=str)
def test_an_unbounded_model_is_never_called_infeasible(contract, solver, domain):
    model = fleetmend.formulate(contract)
    model.rate.sense, model.repair_rate.domain = pyo.maximize, domain
    with pytest.raises(InputError, match="unbounded"):
        fleetmend.solve(contract, model=model, solver=solver)
    assert model.rate.expr is model.repair_rate


def test_an_edited_objective_is_reported_beside_the_instances_own(contract):
    model = fleetmend.formulate(contract)
    model.rate.expr = (model.repair_rate - 70) ** 2 + 5
    result = fleetmend.solve(contract, model=model)
    assert (result.objective, result.measures["model_objective"]) == pytest.approx((70, 5), rel=1e-3)
    assert result.bound is None


def test_a_removed_constraint_is_reported_as_broken(contract):
    model = fleetmend.formulate(contract)
    model.promise.deactivate()
    model.repair_rate.setlb(10)
    result = fleetmend.solve(contract, model=model)
    assert result.objective == 10
    assert any(warning.startswith("the decision breaks the unedited instance") for warning in result.warnings)


def test_a_disjunction_counts_once_it_is_transformed(contract):
    model = fleetmend.formulate(contract)
    model.repair_rate.setub(100)
    model.either = Disjunction(expr=[[model.repair_rate <= 10], [model.repair_rate >= 70]])
    with pytest.raises(InputError, match="either is not algebraic"):
        fleetmend.solve(contract, model=model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert fleetmend.solve(contract, model=model).objective == pytest.approx(70)


@pytest.mark.parametrize(
    ("rule", "complaint"),
    [
        (lambda model, other: other.repair_rate >= 70, "a variable of another model"),
        (lambda model, other: model.repair_rate >= model.blank, "blank, which has no value"),
        (lambda model, other: float("nan") * model.repair_rate >= 1, "not finite"),
        (lambda model, other: pyo.atan(model.repair_rate) >= 1, "SCIP cannot solve"),
    ],
)
def test_an_edit_that_cannot_be_respected_is_refused(contract, rule, complaint):
    model, other = fleetmend.formulate(contract), fleetmend.formulate(contract)
    model.blank = pyo.Param(mutable=True)
    model.mine = pyo.Constraint(expr=rule(model, other))
    with pytest.raises(InputError, match=complaint):
        fleetmend.solve(contract, model=model)


def market_split():
    """A small program that branch and bound cannot finish. Its relaxation gives the bound 7."""
    rng, model = random.Random(0), pyo.ConcreteModel()
    model.take = pyo.Var(range(60), domain=pyo.Binary)
    model.slack = pyo.Var(range(7), (-1, 1), bounds=(0, 5000))
    model.split = pyo.ConstraintList()
    for row in range(7):
        weights = [rng.randrange(100) for _ in model.take]
        share = pyo.sum_product(dict(enumerate(weights)), model.take)
        model.split.add(share + model.slack[row, 1] - model.slack[row, -1] == sum(weights) // 2)
    model.goal = pyo.Objective(expr=7 - sum(model.slack.values()), sense=pyo.maximize)
    return model


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_solver_stopped_by_the_limit_proves_nothing_and_keeps_a_true_bound(solver):
    model = market_split()
    outcome = optimize(model, Run(time_limit=0.4, solver=solver), warm_start=True)
    assert not outcome.proved and outcome.bound in (None, pytest.approx(7))
    assert not outcome.found or objective_value(model) < 7


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT to send")
@pytest.mark.parametrize("solver", SOLVERS[:2])
def test_ctrl_c_stops_a_solver(solver):
    model, run = market_split(), Run(time_limit=60, solver=solver)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with run.interruptible(), subprocess.Popen(["sh", "-c", f"sleep 0.5; kill -INT {os.getpid()}"]):
        outcome = optimize(model, run)
    signal.signal(signal.SIGINT, handler)
    assert run.interrupted and not outcome.proved and run.elapsed() < run.time_limit
