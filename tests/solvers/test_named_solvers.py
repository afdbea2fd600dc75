"""Gurobi, CPLEX, Xpress, CBC and GLPK keep the promises that HiGHS and SCIP keep."""

import itertools
import json
import random
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import InputError, RepairPlan, Run, optimize
from fleetmend.solvers.mathprog import optimize as mathprog
from fleetmend.solvers.mathprog.background import supervise
from fleetmend.solvers.mathprog.outcome import Reply

LIBRARIES = ["gurobi", "cplex", "xpress"]
libraries = pytest.mark.parametrize("solver", LIBRARIES)
every_solver = pytest.mark.parametrize("solver", ["highs", "scip", *LIBRARIES, "cbc", "glpk"])
ENGINES = 1_330_000
CUTOFFS = {
    "highs": "objective_bound",
    "gurobi": "Cut_Off",
    "cplex": "mip_tolerances_uppercutoff",
    "xpress": "mipabscutoff",
    "cbc": "cuto",
}
LINEAR_MODELS = [
    ("drone-engine-contract", "lp"),
    ("egyptair", "lp"),
    ("three-engines", "milp"),
    ("night-shift", "milp"),
]


@pytest.fixture(scope="module")
def engines(bundled):
    return bundled("three-engines")


@pytest.fixture
def usual_ctrl_c():
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, handler)


def impossible():
    """Infeasible, in a way that only a solver sees."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), domain=pyo.Binary)
    model.row = pyo.Constraint(expr=model.x[0] + model.x[1] >= 3)
    model.goal = pyo.Objective(expr=model.x[0])
    return model


@pytest.mark.parametrize(
    "solver",
    [
        *("Gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi", "gurobi_direct_minlp"),
        *("CPLEX", "cplex_direct", "cplex_persistent", "Xpress", "xpress_direct", "CBC", "glpk", "HiGHS"),
    ],
)
def test_a_solver_alone_gets_a_model_that_it_takes(cli, instances, solver):
    finished = cli("solve", instances / "three-engines.toml", "--solver", solver, "--json")
    answer = finished.json
    assert (answer["method"], answer["status"], answer["objective"]) == ("milp", "optimal", ENGINES)


def test_scip_alone_still_gets_the_nonlinear_model(engines):
    assert fleetmend.solve(engines, solver="scip").method == "minlp"


@pytest.mark.parametrize("solver", ["appsi_gurobi", "xpress"])
def test_a_new_process_prints_no_banner(instances, solver):
    command = ["solve", instances / "drone-engine-contract.toml", "--solver", solver, "--json"]
    finished = subprocess.run([sys.executable, "-m", "fleetmend", *command], capture_output=True, text=True)
    assert json.loads(finished.stdout)["status"] == "optimal"
    assert "licen" not in finished.stderr.lower()


def test_a_missing_solver_names_its_package(monkeypatch, engines):
    monkeypatch.setattr(mathprog, "_session_of", lambda _: None)
    monkeypatch.setattr(mathprog, "installed", lambda _: False)
    with pytest.raises(InputError, match="pip install gurobipy"):
        fleetmend.solve(engines, solver="Gurobi")


@pytest.mark.parametrize(
    ("solver", "echoes"),
    [
        ("gurobi", ["TimeLimit 9\\.?\\d\\d", "MIPGap 0.125", "Seed 77", "Threads 3"]),
        ("cplex", ["TimeLimit 9\\d\\d", "MIPGap 0.125", "RandomSeed 77", "Threads 3"]),
        ("xpress", ["TIMELIMIT = 9\\d\\d", "MIPRELSTOP = 0?.125", "RANDOMSEED = 77", "THREADS = 3"]),
        ("cbc", ["-sec 9\\d\\d", "-ratioGap 0.125", "-randomCbcSeed 77", "-threads 3"]),
        ("glpk", ["--tmlim 9\\d\\d", "--mipgap 0.125"]),
    ],
)
def test_the_settings_reach_the_solver(monkeypatch, capfd, engines, solver, echoes):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    fleetmend.solve(engines, solver=solver, time_limit=990, seed=77, options={"gap": 0.125}, verbose=True)
    printed, log = capfd.readouterr()
    assert [echo for echo in echoes if not re.search(echo, " ".join(log.split()))] == []
    assert not printed


@pytest.mark.parametrize(("own", "echo"), [(500, "500"), (5000, r"9\.?\d\d")])
@libraries
def test_the_shorter_time_limit_holds(capfd, engines, solver, own, echo):
    fleetmend.solve(engines, solver=solver, time_limit=990, options={"solver.TIMELIMIT": own}, verbose=True)
    assert re.search(rf"(?i)timelimit[ =]+{echo}", capfd.readouterr().err)


@libraries
def test_the_greatest_seed_is_taken(engines, solver):
    assert fleetmend.solve(engines, solver=solver, seed=2**31 - 1).objective == ENGINES


@pytest.mark.parametrize("solver", [*LIBRARIES, "cbc"])
def test_a_start_reaches_the_solver(endless, solver):
    for item, taken in endless.take.items():
        taken.value = item % 2
    outcome = optimize(endless, Run(60, solver=solver), warm_start=True)
    assert (outcome.proved, outcome.bound) == (True, pytest.approx(7))


@libraries
def test_ctrl_c_leaves_a_plan_and_a_bound(monkeypatch, usual_ctrl_c, endless, solver):
    sessions, pressed = [], []

    class Impatient(Run):
        def expired(self):
            latest = sessions[0].latest if sessions else Reply()
            if latest.values is not None and latest.bound is not None and not pressed:
                pressed.append(True)
                signal.raise_signal(signal.SIGINT)
            return super().expired()

    def watched(session, *arguments):
        sessions.append(session)
        return supervise(session, *arguments)

    monkeypatch.setattr(mathprog, "supervise", watched)
    run = Impatient(60, solver=solver)
    with run.interruptible():
        outcome = optimize(endless, run)
    assert run.interrupted
    assert (outcome.found, outcome.proved, outcome.bound) == (True, False, pytest.approx(7))


@libraries
def test_threads_get_their_answers_and_leave_ctrl_c_working(usual_ctrl_c, engines, solver):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: fleetmend.solve(engines, solver=solver), range(4)))
    assert {(result.status, result.objective) for result in results} == {("optimal", ENGINES)}
    with pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize(
    ("solver", "key"), [("gurobi", "NodeLimit"), ("cplex_direct", "mip_limits_nodes"), ("xpress", "maxnode")]
)
def test_a_node_limit_leaves_a_plan_and_a_bound(endless, solver, key):
    outcome = optimize(endless, Run(solver=solver, options={f"solver.{key}": 20}))
    assert (outcome.found, outcome.proved, outcome.bound) == (True, False, pytest.approx(7))


@libraries
def test_a_model_beyond_a_size_limit_is_refused_in_one_line(solver):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(6000), bounds=(1, 2))
    model.goal = pyo.Objective(expr=sum(model.x.values()))
    try:
        bound = optimize(model, Run(solver=solver)).bound
    except InputError as error:
        assert re.fullmatch(r".*6,000 variables.*size-limited.*", str(error))
    else:  # A full licence.
        assert bound == pytest.approx(6000)


@pytest.mark.parametrize("option", [{"solver.thread": 1}, {"solver.threads": "many"}], ids=str)
@libraries
def test_a_bad_option_is_named(engines, solver, option):
    with pytest.raises(InputError, match=r"(?i)has no option 'thread"):
        fleetmend.solve(engines, solver=solver, options=option)


@pytest.mark.parametrize(("name", "method"), [*LINEAR_MODELS, ("three-part-spares", "milp")])
@pytest.mark.parametrize("solver", CUTOFFS)
def test_no_problem_proves_anything_under_a_cutoff(bundled, solver, name, method):
    options = {f"solver.{CUTOFFS[solver]}": -1, "plain": True}
    result = fleetmend.solve(bundled(name), method, solver=solver, options=options)
    assert result.status in ("feasible", "no-solution")
    assert not any("out of reach" in warning or "has no solution" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("solver", "key"),
    [
        ("highs", "mip_feasibility_tolerance"),
        ("scip", "numerics/feastol"),
        ("gurobi", "intfeastol"),
        ("cplex", "mip_tolerances_objdifference"),
        ("xpress", "miprelcutoff"),
        ("cbc", "inc"),
    ],
)
def test_a_coarse_tolerance_voids_the_proof(engines, solver, key):
    result = fleetmend.solve(engines, "milp", solver=solver, options={f"solver.{key}": 1e-3})
    assert result.status == "feasible" and key in result.warnings[0].lower()


@pytest.mark.parametrize(
    ("solver", "harmless", "unknown"),
    [
        ("highs", "mip_max_nodes", "mip_pool_soft_limit"),
        ("scip", "limits/nodes", "limits/maxsol"),
        ("gurobi", "nodelimit", "CutPasses"),
        ("cplex", "mip_limits_nodes", "mip_limits_cutpasses"),
        ("xpress", "MAXNODE", "cutdepth"),
        ("cbc", "maxNodes", "passCuts"),
        ("glpk", "memlim", "seed"),
    ],
)
def test_only_a_harmless_option_leaves_a_proof_of_infeasibility(engines, solver, harmless, unknown):
    assert optimize(impossible(), Run(solver=solver, options={f"solver.{harmless}": 500})).proved
    options = {f"solver.{unknown}": 500}
    outcome = optimize(impossible(), Run(solver=solver, options=options))
    assert not outcome.proved and unknown in outcome.warnings[0]
    assert fleetmend.solve(engines, "milp", solver=solver, options=options).status == "optimal"


@every_solver
def test_a_gap_of_zero_keeps_the_proof(engines, solver):
    result = fleetmend.solve(engines, "milp", solver=solver, options={"solver.mipgap": 0})
    assert (result.status, result.objective) == ("optimal", ENGINES)


@pytest.mark.parametrize("seed", range(3))
@libraries
def test_near_ties_are_told_apart(solver, seed):
    rng, model = random.Random(seed), pyo.ConcreteModel()
    items = [(1e6 + rng.randrange(300) / 100, rng.randrange(50, 100)) for _ in range(12)]
    model.take = pyo.Var(range(12), domain=pyo.Binary)
    model.enough = pyo.Constraint(expr=sum(size * model.take[j] for j, (_, size) in enumerate(items)) >= 400)
    model.cost = pyo.Objective(expr=sum(cost * model.take[j] for j, (cost, _) in enumerate(items)))
    subsets = (subset for count in range(13) for subset in itertools.combinations(items, count))
    least = min(sum(cost for cost, _ in each) for each in subsets if sum(size for _, size in each) >= 400)
    assert optimize(model, Run(solver=solver)).proved
    assert pyo.value(model.cost) == pytest.approx(least, abs=1e-3)


@pytest.mark.parametrize(("name", "method"), LINEAR_MODELS)
@libraries
def test_a_bundled_linear_model_is_proved(bundled, solver, name, method):
    instance = bundled(name)
    result = fleetmend.solve(instance, method, solver=solver)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(fleetmend.solve(instance).objective),
    )


@libraries
def test_a_linear_program_meets_its_limit_unaided(bundled, solver):
    result = fleetmend.solve(bundled("rationed-overtime"), "lp", solver=solver, options={"plain": True})
    assert result.objective == pytest.approx(result.instance.reference.objective)


@pytest.mark.parametrize("solver", ["gurobi", "xpress_direct"])
def test_a_cost_with_a_pole_is_minimised(bundled, solver):
    power_law = bundled("generator-hard-time")
    log_linear = power_law.replace(intensity={"model": "log-linear", "alpha": -9, "beta": 2e-4})
    for instance in (power_law, log_linear):
        best, result = fleetmend.solve(instance).objective, fleetmend.solve(instance, "convex", solver=solver)
        assert result.objective == pytest.approx(best) or (solver != "gurobi" and result.status == "feasible")
        assert (result.bound or 0) <= best * (1 + 1e-6)


@pytest.mark.parametrize(("solver", "status"), [("gurobi_direct_minlp", "optimal"), ("xpress", "feasible")])
def test_the_nonlinear_model_is_solved(engines, solver, status):
    result = fleetmend.solve(engines, "minlp", solver=solver)
    assert (result.status, result.objective) == (status, ENGINES)


@pytest.mark.parametrize("solver", ["cplex", "cbc", "glpk"])
def test_a_linear_solver_refuses_the_nonlinear_model(engines, solver):
    with pytest.raises(InputError, match="nonlinear"):
        fleetmend.solve(engines, "minlp", solver=solver)


@pytest.mark.parametrize(("domain", "best"), [(pyo.Reals, (2**0.5, 2**0.5)), (pyo.Integers, (1, 1))], ids=str)
@libraries
def test_a_convex_quadratic_model_is_solved(solver, domain, best):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(domain=domain, bounds=(0, 9)), pyo.Var(domain=domain, bounds=(0, 9))
    model.disc = pyo.Constraint(expr=(model.x + 1) ** 2 + model.y**2 - 2 * model.x <= 5)
    model.goal = pyo.Objective(expr=(model.x - 3) ** 2 + (model.y - 3) ** 2 + (model.x - model.y) ** 2)
    assert optimize(model, Run(solver=solver)).found
    assert (model.x.value, model.y.value) == pytest.approx(best, abs=1e-3)


@every_solver
def test_a_plan_that_meets_its_limits_exactly_is_found(solver):
    actions = [
        {"component": "a", "action": "leave", "reliability": 0, "cost": 1, "hours": 761.8},
        {"component": "a", "action": "mend", "reliability": 1e-9, "cost": 700, "hours": 380.9},
    ]
    instance = RepairPlan(
        actions=actions, blocks={"system": {"series": ["a"]}}, target=1e-9, limits={"hours": 380.9}
    )
    result = fleetmend.solve(instance, "milp", solver=solver, options={"plain": True})
    assert (result.status, result.objective) == ("optimal", 700)


@pytest.mark.parametrize(("power", "claim"), [(1, Reply("infeasible")), (2, Reply("optimal", [9.0], 81.0))])
def test_another_solvers_false_proof_is_overturned(monkeypatch, power, claim):
    monkeypatch.setattr(mathprog, "solve_elsewhere", lambda *_: claim)
    monkeypatch.setattr(mathprog, "installed", lambda _: True)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(2, 9))
    model.goal = pyo.Objective(expr=model.x**power)
    outcome = optimize(model, Run(solver="baron"))
    assert model.x.value == pytest.approx(2) and "baron had ruled out" in outcome.warnings[0]
