"""A user's problems, formulations and starts, on their way to the workers and back into a resumed table."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import fleetmend
from fleetmend import Solution

EXAMPLES = Path(__file__).parents[2] / "formulations" / "examples"

PLUGIN = """
from typing import Literal

import pyomo.environ as pyo

from fleetmend import Evaluation, Formulation, Instance, Method, Problem, Solution


class Crates(Instance):
    problem: Literal["crates"] = "crates"
    parts: int


def evaluate(instance, decision):
    short = 4 * decision["crates"] < instance.parts
    return Evaluation(decision["crates"], violations=["too few"] if short else [])


def build(instance):  # build
    model = pyo.ConcreteModel()
    model.crates = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.enough = pyo.Constraint(expr=4 * model.crates >= instance.parts)
    model.cost = pyo.Objective(expr=model.crates)
    return model


def read(instance, model):  # read
    return {"crates": round(model.crates.value)}


def load(instance, model, decision):  # load
    model.crates.value = decision["crates"]


def cut(instance, model, decision, edits):  # cut
    return []


def one_each(instance, run):  # start
    return Solution({"crates": instance.parts})


MILP = Method("milp", formulation=Formulation(build, read, load, cut, rounds=5), start="one-each")
CRATES = Problem("crates", Crates, evaluate, [MILP, Method("one-each", one_each)])
"""


@pytest.fixture
def bench(tmp_path):
    """Benchmarks in a new process, as a user's second command would, and returns the JSON answer."""

    def run(*arguments):
        command = [sys.executable, "-B", "-m", "fleetmend", "bench", *arguments]
        command += ["--jobs", "2", "--out", "rows.csv", "--json"]
        finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert finished.returncode == 0, finished.stderr
        return json.loads(finished.stdout)

    return run


def columns(rows, *names):
    return [tuple(row[name] for name in names) for row in rows]


def test_auto_with_a_solver_leaves_out_a_problem_that_has_no_model(contract_file, in_process):
    names = {}
    exec(PLUGIN, names)
    fleetmend.register_problem(replace(names["CRATES"], methods=names["CRATES"].methods[1:]))
    crates = names["Crates"](parts=10, name="ten")
    benchmark = fleetmend.bench([crates, contract_file("a.toml")], "auto", solver="highs")
    assert columns(benchmark.rows, "instance", "solver") == [("a", "highs")]
    assert list(benchmark.warnings) == ["no chosen method fits ten"]
    with pytest.raises(fleetmend.InputError, match="crates has no Pyomo model"):
        fleetmend.bench(crates, "auto", solver="highs")


# A worker can import the first by its name. The second has no name to import, and so is sent whole.
@pytest.mark.parametrize("name", ["crates.py", "my-crates.py"])
def test_a_plug_in_with_a_formulation_and_a_start_runs_and_resumes(name, bench, tmp_path):
    plugin = tmp_path / name
    plugin.write_text(PLUGIN)
    (tmp_path / "ten.toml").write_text('format = 1\nproblem = "crates"\nparts = 10\n')
    first = bench("ten.toml", "--plugin", name)
    assert columns(first["rows"], "method", "status", "objective", "helped_by") == [
        ("milp", "optimal", 3, "one-each (start)"),
        ("one-each", "feasible", 10, None),
    ]
    again = bench("ten.toml", "--plugin", name)
    assert (again["resumed"], again["rows"]) == (2, first["rows"])
    plugin.write_text(PLUGIN.replace("# read", "# edited"))
    assert bench("ten.toml", "--plugin", name)["resumed"] == 1


@pytest.mark.parametrize(
    ("old", "new", "repeated"),
    [
        ("import pyomo.environ as pyo", "import pyomo.environ as pyo  # edited", []),
        *((f"# {step}", "# edited", ["milp"]) for step in ("build", "read", "load", "cut")),
        ("rounds=5", "rounds=6", ["milp"]),
        (', start="one-each"', "", ["milp"]),
        ("# start", "# edited", ["milp", "one-each"]),
    ],
)
def test_an_edit_to_a_formulation_or_a_start_outdates_its_method(old, new, repeated, in_process, tmp_path):
    def run(file, text):
        file.write_text(text)
        names = {}
        exec(compile(text, file, "exec"), names)
        fleetmend.register_problem(names["CRATES"])
        in_process.clear()
        fleetmend.bench(names["Crates"](parts=10), out=tmp_path / "rows.csv")
        return [method for _, method, _ in in_process]

    assert run(tmp_path / "before.py", PLUGIN) == ["milp", "one-each"]
    assert run(tmp_path / "after.py", PLUGIN.replace(old, new)) == repeated


def test_a_start_reaches_the_workers_with_the_method_that_it_starts(add_method, contract_file):
    add_method("guess", lambda instance, run: Solution({"repair_rate": 1000.0}), start="exact")
    add_method("halve", lambda _, run: Solution({"repair_rate": run.start["repair_rate"] / 2}), start="guess")
    rows = fleetmend.bench(contract_file("a.toml"), "halve,guess", jobs=2).rows
    assert columns(rows, "method", "status", "helped_by") == [
        ("guess", "feasible", "exact (start)"),
        ("halve", "feasible", "guess (start)"),
    ]
    assert rows[1]["objective"] == 500


def test_the_example_of_several_missions_runs_and_resumes(bench):
    arguments = [EXAMPLES / "several-missions.toml", "--plugin", EXAMPLES / "several_missions.py"]
    arguments += ["--methods", "milp,one-break", "--set", "missions=2"]
    assert columns(bench(*arguments)["rows"], "method", "status", "helped_by") == [
        ("milp", "optimal", "one-break (start)"),
        ("one-break", "feasible", None),
    ]
    assert bench(*arguments)["resumed"] == 2
