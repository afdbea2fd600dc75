"""An exported model has the same decision and optimum in every reader, at the reader's default settings.

The exception is a file that itself asks for gaps of 0.
Set FLEETMEND_SLOW_READERS=1 to include the few pairs of a model and a reader that take seconds.
"""

import csv
import json
import logging
import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx

import fleetmend
from fleetmend.core.registry import problem_of
from fleetmend.files.output import unguard
from fleetmend.solvers.export import is_linear, write_model

INSTANCES = Path(__file__).parents[2] / "instances"


def by_highs(path):
    highs = highspy.Highs()
    highs.silent()
    if "set the solver's gaps to 0" in path.read_text(encoding="utf-8")[:1000]:
        highs.setOptionValue("mip_rel_gap", 0.0)
        highs.setOptionValue("mip_abs_gap", 0.0)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    values = dict(zip(highs.getLp().col_names_, highs.getSolution().col_value, strict=True))
    return highs.getObjectiveValue(), values


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParam("limits/time", 20)
    scip.optimize()
    assert scip.getStatus() == "optimal"
    values = {variable.name: scip.getVal(variable) for variable in scip.getVars()}
    if path.suffix == ".nl":  # SCIP puts a letter for the type before a variable's position.
        values = {f"v{name[1:]}": value for name, value in values.items() if name[1:].isdigit()}
    return scip.getObjVal(), values


def by_cbc(path):
    answer = path.with_name("cbc.txt")
    run("cbc", path, "solve", "printingOptions", "all", "solution", answer)
    status, *lines = answer.read_text().splitlines()
    assert status.startswith("Optimal")
    return float(status.split()[-1]), {line.split()[-3]: float(line.split()[-2]) for line in lines}


def by_glpk(path):
    answer, problem = path.with_name("glpk.txt"), path.with_name("glpk.glp")
    run("glpsol", "--lp" if path.suffix == ".lp" else "--freemps", path, "-w", answer, "--wglp", problem)
    names = dict(re.findall(r"^n j (\d+) (\S+)", problem.read_text(), re.MULTILINE))
    assert re.search(r"Status: +(INTEGER )?OPTIMAL", answer.read_text())
    lines = [line.split() for line in answer.read_text().splitlines()]
    (summary,) = (line for line in lines if line[0] == "s")
    column = 2 if summary[1] == "mip" else 3
    return float(summary[-1]), {names[line[1]]: float(line[column]) for line in lines if line[0] == "j"}


def run(*command):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    subprocess.run(command, check=True, capture_output=True, timeout=20)


LINEAR = [(suffix, reader) for suffix in ("lp", "mps") for reader in (by_highs, by_scip, by_cbc, by_glpk)]
READERS = [*LINEAR, ("nl", by_scip)]
SLOW = {
    ("bus-programme", "milp"): {by_highs, by_scip, by_cbc, by_glpk},
    ("fuel-crossfeed", "milp"): {by_highs, by_scip, by_cbc},
    ("three-engines", "milp"): {by_highs, by_scip},
    ("haul-truck-break", "minlp"): {by_scip},
    ("turboprop-spares", "milp"): {by_highs},
}


def key_of(path):
    with open(f"{path}.key.csv", encoding="utf-8-sig", newline="") as file:
        return [{column: unguard(cell) for column, cell in row.items()} for row in csv.DictReader(file)]


def read(path, reader):
    """The optimum and the variables in the user's terms, from the file and its key alone."""
    optimum, values = reader(path)
    key, found = key_of(path), {}
    for row in key:
        if row["kind"] in ("variable", "parameter") and (row["name"] or row["value"]):
            index = tuple(cell for column, cell in row.items() if column.startswith("index") and cell)
            value = values[row["name"]] if row["name"] else float(row["value"])
            found.setdefault(row["component"], {})[index] = value
    (goal,) = (row for row in key if row["kind"] == "objective")
    return optimum / float(goal["factor"]), found


def nested(entries):
    outer = {}
    for first, second, value in entries:
        outer.setdefault(first, {})[second] = value
    return outer


def check_decision(instance, result, found, model=None):
    if instance.problem == "depot-spares":
        stock = nested((part, site, round(count)) for (part, site), count in found["stock"].items())
        priced = fleetmend.evaluate(instance, {"stock": stock})
        assert (priced.status, priced.objective) == ("feasible", approx(result.objective, rel=1e-10))
    elif instance.problem == "fleet-plan":
        actions = nested(choice for choice, taken in found["choose"].items() if taken > 0.5)
        crews = nested((job[0], job[1], job[3]) for job, taken in found["assign"].items() if taken > 0.5)
        priced = fleetmend.evaluate(instance, {"actions": actions, "crews": crews})
        assert (priced.status, priced.objective) == ("feasible", result.objective)
    elif instance.problem == "schedule":
        work = {each.system: {} for each in instance.requirements}
        for (system, task, period), taken in found["do"].items():
            work[system].setdefault(task, []).extend([int(period)] * round(taken))
        priced = fleetmend.evaluate(instance, {"work": work})
        assert (priced.status, priced.objective) == ("feasible", approx(result.objective, rel=1e-10))
    elif "stock" in found:
        assert {part: round(count) for (part,), count in found["stock"].items()} == result.decision["stock"]
    elif "scaled_frequency" in found:
        age = found["age_scale"][()] / found["scaled_frequency"][()]
        assert age == approx(result.decision["hard_time"], rel=1e-4)
    elif "repair_rate" in found:
        assert found["repair_rate"][()] == approx(result.decision["repair_rate"], rel=1e-7)
    elif "share" in found:  # A policy may mix modes in a state, so the shares of time are compared.
        shares = {(str(state), str(mode)): share.value for (state, mode), share in model.share.items()}
        assert found["share"] == approx(shares, abs=1e-6)
    else:  # Plans may tie, so the evaluator prices the reader's.
        decision = {"actions": dict(pair for pair, taken in found.get("choose", {}).items() if taken > 0.5)}
        if "copies" in found:
            decision = {"copies": {component: {} for component, _ in found["copies"]}}
            for (component, candidate), count in found["copies"].items():
                decision["copies"][component][candidate] = round(count)
        priced = fleetmend.evaluate(instance, decision)
        assert (priced.status, priced.objective) == ("feasible", approx(result.objective, rel=1e-10))


@cache
def solved(name, method):
    """A bundled instance with its answer, and its solved model."""
    instance = fleetmend.load(INSTANCES / f"{name}.toml")
    model = fleetmend.formulate(instance, method)
    result = fleetmend.solve(instance, model=model)
    return instance, result, model


def bundled_exports():
    for path in sorted(INSTANCES.glob("*.toml")):
        instance = fleetmend.load(path)
        for method in problem_of(instance).methods:
            if method.formulate and not method.why_not(instance):
                linear = is_linear(fleetmend.formulate(instance, method.name))
                for suffix, reader in READERS if linear else READERS[-1:]:
                    slow = reader in SLOW.get((path.stem, method.name), ())
                    skip = slow and not os.environ.get("FLEETMEND_SLOW_READERS")
                    marks = pytest.mark.skipif(skip, reason="slow; set FLEETMEND_SLOW_READERS=1")
                    yield pytest.param(path.stem, method.name, suffix, reader, marks=marks)


@pytest.mark.parametrize(("name", "method", "suffix", "reader"), list(bundled_exports()))
def test_every_bundled_model_in_every_reader(tmp_path_factory, name, method, suffix, reader):
    instance, result, model = solved(name, method)
    (goal,) = model.component_data_objects(pyo.Objective, active=True)
    path = tmp_path_factory.getbasetemp() / "exports" / f"{name}-{method}.{suffix}"
    if not path.exists():
        fleetmend.export(instance, path, method)
    objective, found = read(path, reader)
    assert objective == approx(pyo.value(goal), rel=1e-6)
    check_decision(instance, result, found, model)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e15])
def test_the_generators_interval_does_not_depend_on_the_currency(bundled, tmp_path, unit):
    costs = {"repair": 0.969 * unit, "scheduled_overhaul": unit}
    fleetmend.export(bundled("generator-hard-time").replace(costs=costs), path := tmp_path / "model.nl")
    objective, found = read(path, by_scip)
    assert objective == approx(0.0002437644368 * unit, rel=1e-6, abs=0)
    assert found["age_scale"][()] / found["scaled_frequency"][()] == approx(6893, abs=1)
    assert ("multiplied by" in path.read_text().splitlines()[0]) == (unit < 1)


def knapsack(row=1.0, goal=1.0):
    """By enumeration, x = 3 and y = 1 are best, at 26. Without the first row, or minimised, they are not."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.y = pyo.Var(domain=pyo.Integers)
    model.held = pyo.Var(initialize=2)
    model.held.fix()
    model.spare = pyo.Var()
    model.p = pyo.Param(initialize=1, mutable=True)
    model.room = pyo.Constraint(expr=row * (2 * model.x + 3 * model.y + model.held) <= row * 11.5)
    model.band = pyo.Constraint(expr=(-1, model.x - model.y, 2))
    model.trivial = pyo.Constraint(expr=model.p <= 3)
    model.gain = pyo.Objective(expr=goal * (5 * model.x + 4 * model.y + 7), sense=pyo.maximize)
    return model


@pytest.mark.parametrize(("suffix", "reader"), READERS)
@pytest.mark.parametrize(("row", "goal"), [(1, 1), (1e-12, 1e-11), (1e18, 1e22)])
def test_constants_senses_and_extreme_units(tmp_path, suffix, reader, row, goal):
    write_model(knapsack(row, goal), path := tmp_path / f"model.{suffix}", [])
    objective, found = read(path, reader)
    assert objective == approx(26 * goal, rel=1e-7, abs=0)
    assert [found[name][()] for name in ("x", "y", "held")] == approx([3, 1, 2])


@pytest.mark.parametrize(("suffix", "reader"), READERS)
def test_a_tiny_coefficient_beside_an_ordinary_one_counts(tmp_path, suffix, reader):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1e9, 2e9))
    model.row = pyo.Constraint(expr=model.x + 1e-10 * model.y <= 1)
    model.gain = pyo.Objective(expr=model.x, sense=pyo.maximize)
    write_model(model, path := tmp_path / f"model.{suffix}", [])
    assert read(path, reader)[0] == approx(0.9)


def test_a_negated_objective_is_declared_in_file_key_and_terminal(cli, instances, tmp_path):
    path = tmp_path / "truck.mps"
    finished = cli("export", instances / "haul-truck-break.toml", path)
    assert (finished.code, finished.err) == (0, "")
    assert f"{path}.key.csv" in finished.out
    assert float(key_of(path)[0]["factor"]) == -1
    for text in (finished.out, path.read_text().splitlines()[0], key_of(path)[0]["note"]):
        assert "negated" in text
    assert "The objective" not in cli("export", instances / "haul-truck-break.toml", tmp_path / "a.lp").out


def spares_named(names, tmp_path):
    parts = [
        {"part": name, "failure_rate": 0.001 * (1 + place), "resupply_rate": 0.01, "price": 5 + place}
        for place, name in enumerate(names)
    ]
    document = {"format": 1, "problem": "spares", "systems": 6, "repairers": 1, "exchange_rate": 0.2}
    (tmp_path / "names.json").write_text(json.dumps(document | {"budget": 90, "parts": parts}))
    return fleetmend.load(tmp_path / "names.json")


@pytest.mark.parametrize(("suffix", "reader"), READERS)
def test_the_key_leads_back_to_any_name(tmp_path, suffix, reader):
    names = ["насос", "мотор", "燃料泵", "冷却扇", "a-b", "a b", "x" * 300, "x" * 301, "=1+1", 'q",\nEnd']
    instance = spares_named(names, tmp_path)
    key = fleetmend.export(instance, path := tmp_path / f"names.{suffix}")
    check_decision(instance, fleetmend.solve(instance, "milp"), read(path, reader)[1])
    assert ",'=1+1," in key.read_text("utf-8-sig")
    assert path.read_bytes().isascii()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_the_key_lists_exactly_the_files_names(tmp_path, suffix):
    write_model(knapsack(), path := tmp_path / f"model.{suffix}", [])
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    for kind, names in (("variable", highs.getLp().col_names_), ("constraint", highs.getLp().row_names_)):
        assert sorted(row["name"] for row in key_of(path) if row["kind"] == kind and row["name"]) == sorted(
            names
        )


@settings(max_examples=15)
@given(
    st.lists(st.text(min_size=1, max_size=4), min_size=1, max_size=5, unique=True),
    st.sampled_from(["x", "free", "End", "inflow", "e1", "st", "2nd", "c_e_x"]),
)
def test_no_name_acts_as_syntax(tmp_path_factory, names, component):
    model = pyo.ConcreteModel()
    model.add_component(component, scalar := pyo.Var(bounds=(1, 2)))
    model.v = pyo.Var(names, bounds=lambda _, name: (names.index(name), 9))
    model.row = pyo.Constraint(expr=scalar + sum(model.v.values()) <= 99)
    model.cost = pyo.Objective(expr=scalar + sum(model.v.values()))
    write_model(model, path := tmp_path_factory.mktemp("names") / "model.lp", [])
    found = read(path, by_highs)[1]
    assert found[component] == {(): 1}
    assert found["v"] == {(name,): place for place, name in enumerate(names)}


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_exporting_alters_no_model_and_logs_nothing(tmp_path, capfd, caplog, suffix):
    model = knapsack(1e-12, 0)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x] = 2
    model.pprint()
    before, level = capfd.readouterr().out, logging.getLogger("pyomo").level
    write_model(model, tmp_path / f"model.{suffix}", [])
    assert (*capfd.readouterr(), caplog.records) == ("", "", [])
    model.pprint()
    assert (capfd.readouterr().out, logging.getLogger("pyomo").level) == (before, level)
    assert not model.solutions.symbol_map


def test_the_key_is_never_written_over_an_input(instances, tmp_path):
    table = shutil.copy(instances / "three-engines-actions.csv", tmp_path / "m.lp.key.csv")
    text = (instances / "three-engines.toml").read_text().replace("three-engines-actions.csv", table.name)
    (tmp_path / "plan.toml").write_text(text)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(fleetmend.InputError, match=r"m\.lp\.key\.csv: is an input"):
        fleetmend.export(fleetmend.load(tmp_path / "plan.toml"), tmp_path / "m.lp")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_key_that_cannot_be_written_leaves_the_old_pair(bundled, tmp_path, monkeypatch):
    fleetmend.export(bundled("egyptair"), tmp_path / "m.lp")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(fleetmend.InputError, match=r"key\.csv: cannot be written"):
        fleetmend.export(bundled("twelve-aircraft"), tmp_path / "m.lp")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
