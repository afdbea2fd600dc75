"""A solve shares its process: with other threads, their output and logging, and Ctrl-C."""

import logging
import os
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pyscipopt
import pytest

import fleetmend
from fleetmend import Run
from fleetmend.core.run import Expired, checkpoints
from fleetmend.solvers.mathprog import background, optimize as mathprog
from fleetmend.solvers.mathprog.optimize import solve_model
from fleetmend.solvers.mathprog.other_solvers import installed
from fleetmend.solvers.mathprog.outcome import Reply, Request
from fleetmend.solvers.mathprog.program import compile_model

both = pytest.mark.parametrize("solver", ["highs", "scip"])


def test_threads_each_get_their_answer(bundled, capfd):
    jobs = [("milp", "highs"), ("minlp", "scip"), *[("milp", "cbc")] * bool(shutil.which("cbc"))] * 3
    instance = bundled("three-engines")
    with ThreadPoolExecutor(len(jobs)) as pool:
        results = list(pool.map(lambda job: fleetmend.solve(instance, job[0], solver=job[1]), jobs))
    assert {(result.status, result.objective) for result in results} == {("optimal", 1_330_000)}
    print("still here")
    assert capfd.readouterr() == ("still here\n", "")


def test_looking_for_a_solver_leaves_the_root_logger_alone(monkeypatch):
    handlers, seen = list(logging.getLogger().handlers), []

    def executable(solver):
        seen.append(list(logging.getLogger().handlers))
        return "glpsol"

    monkeypatch.setattr("pyomo.opt.solver.SystemCallSolver.executable", executable)
    monkeypatch.setattr("pyomo.solvers.plugins.solvers.GLPK.GLPKSHELL._get_version", lambda *_: (5, 0, 0, 0))
    assert installed("glpk")
    assert seen and all(each == handlers for each in seen)


@both
def test_the_host_keeps_its_output_and_logging_while_a_solver_runs(capfd, caplog, endless, solver):
    run, stdout, level = Run(60, solver=solver), sys.stdout, logging.getLogger("pyomo").level

    def meanwhile(bound):
        assert (sys.stdout, logging.getLogger("pyomo").level) == (stdout, level)
        if not run.interrupted:
            os.write(1, f"{bound:.0f}".encode())
            logging.getLogger("pyomo.core").warning("the host's own")
        run.interrupted = True

    assert not solve_model(endless, run, Request(on_bound=meanwhile)).proved
    assert capfd.readouterr().out.startswith("7")
    assert caplog.messages == ["the host's own"]


@both
def test_ctrl_c_is_heard_while_a_solver_runs(endless, solver):
    run = Run(60, solver=solver)

    def press(_):
        if not run.interrupted:
            signal.raise_signal(signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with run.interruptible():
            outcome = solve_model(endless, run, Request(on_bound=press))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert run.interrupted and not outcome.proved and outcome.bound == pytest.approx(7)


def test_many_callers_share_few_solver_threads():
    class Slow:
        latest = Reply()

        def solve(self):
            threading.Event().wait(0.1)
            return Reply(bound=threading.get_ident())

    with ThreadPoolExecutor(80) as pool:
        replies = list(pool.map(lambda _: background.supervise(Slow(), Run(), None), range(80)))
    assert 1 < len({reply.bound for reply in replies}) <= background.MOST_THREADS


def test_a_solver_that_will_not_stop_is_left_behind(monkeypatch):
    release = threading.Event()

    class Deaf:
        latest = Reply(bound=3)

        def solve(self):
            release.wait(60)
            return Reply("infeasible")

        def stop(self):
            pass

    monkeypatch.setattr(background, "PATIENCE", 0.01)
    assert background.supervise(Deaf(), Run(1e-9), None) == Reply(bound=3)
    release.set()


@both
def test_a_run_that_expires_in_the_handover_starts_no_solver(monkeypatch, endless, solver):
    run = Run(solver=solver)

    def interrupted(model):
        run.interrupted = True
        return compile_model(model)

    monkeypatch.setattr(mathprog, "compile_model", interrupted)
    monkeypatch.setattr(mathprog, "supervise", lambda *_: pytest.fail("a solver was started"))
    assert not fleetmend.optimize(endless, run).found


@pytest.mark.parametrize(
    ("name", "method"), [("three-engines", "milp"), ("three-engines", "minlp"), ("egyptair", "lp")]
)
def test_building_a_model_stops_with_the_run(bundled, caplog, name, method):
    instance = bundled(name)
    with checkpoints(Run(1e-9)), pytest.raises(Expired):
        fleetmend.formulate(instance, method)
    assert not caplog.records


def test_pyscipopt_still_has_the_one_undocumented_function_that_we_use():
    """If this fails, mend `scip._closed`, and then raise the pin in pyproject.toml."""
    scip = pyscipopt.Model()
    product = pyscipopt.scip.buildGenExprObj(scip.addVar() + 1) * (scip.addVar() + 1)
    assert isinstance(product, pyscipopt.scip.GenExpr)
