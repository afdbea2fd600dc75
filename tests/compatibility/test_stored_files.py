"""Files as format 1 first wrote them. They are never regenerated."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import fleetmend
from fleetmend.harness.table import read_table

STORED = Path(__file__).parent / "format-1"
NAMES = sorted(path.relative_to(STORED).with_suffix("").as_posix() for path in STORED.rglob("*.toml"))


def stored(name):
    return json.loads((STORED / f"{name}.json").read_text(encoding="utf-8"))


def missing_keys(old, new):
    if isinstance(old, list) and old and new:
        return missing_keys(old[0], new[0])
    if not isinstance(old, dict):
        return []
    gone = [key for key in old if key not in (new or {})]
    return gone or [f"{key}.{inner}" for key in old for inner in missing_keys(old[key], new[key])]


@pytest.mark.parametrize("name", NAMES)
def test_a_result_opens_whole_and_solving_again_gives_all_its_keys(name):
    old = stored(f"{name}.result")
    opened = fleetmend.Result.load(STORED / f"{name}.result.json").to_dict()
    assert {key: opened[key] for key in old} == old
    new = fleetmend.solve(fleetmend.load(STORED / f"{name}.toml"))
    assert missing_keys(old, new.to_dict()) == []
    assert (new.status, new.objective) == (old["status"], pytest.approx(old["objective"]))


@pytest.mark.parametrize("file", ["result.json", "decision.csv"])
@pytest.mark.parametrize("name", NAMES)
def test_a_stored_decision_is_worth_what_it_was(name, file):
    result = fleetmend.evaluate(fleetmend.load(STORED / f"{name}.toml"), STORED / f"{name}.{file}")
    assert result.objective == pytest.approx(stored(f"{name}.result")["objective"])


@pytest.mark.parametrize("path", sorted(STORED.glob("*.frontier.json")), ids=lambda path: path.stem)
def test_frontiers_and_simulations_keep_their_keys(path):
    name = path.name.split(".")[0]
    instance = fleetmend.load(STORED / f"{name}.toml")
    assert missing_keys(stored(f"{name}.frontier"), fleetmend.frontier(instance).to_dict()) == []
    simulation = fleetmend.simulate(instance, STORED / f"{name}.result.json", samples=1000)
    assert missing_keys(stored(f"{name}.simulation"), simulation.to_dict()) == []


@pytest.mark.parametrize("path", sorted(STORED.rglob("*.decision.xlsx")), ids=lambda path: path.stem)
def test_a_stored_workbook_is_worth_what_it_was(path):
    name = path.relative_to(STORED).as_posix().removesuffix(".decision.xlsx")
    result = fleetmend.evaluate(fleetmend.load(STORED / f"{name}.toml"), path)
    assert (result.objective, result.warnings) == (pytest.approx(stored(f"{name}.result")["objective"]), [])


def test_a_budget_and_a_fit_of_wear_keep_their_keys():
    forecast = fleetmend.simulate(fleetmend.load(STORED / "0.3.0/schedule.toml"), samples=1000)
    assert missing_keys(stored("0.3.0/schedule.simulation"), forecast.to_dict()) == []
    wear = fleetmend.fit(STORED / "0.3.0/brake-pad-readings.csv", "gamma-wear", new=14)
    assert missing_keys(stored("0.3.0/brake-pad-readings.fit"), wear.to_dict()) == []


def test_a_fit_keeps_its_keys():
    fit = fleetmend.fit(STORED / "crow-log.csv")
    assert missing_keys(stored("crow-log.fit"), fit.to_dict()) == []
    assert fit.parameters == pytest.approx(stored("crow-log.fit")["parameters"])


@pytest.mark.parametrize("folder", [STORED, STORED / "0.2.0", STORED / "0.3.0"], ids=lambda path: path.name)
def test_a_benchmark_table_opens_whole_and_resumes(folder, tmp_path):
    table = Path(shutil.copy(folder / "bench.csv", tmp_path))
    with table.open(encoding="utf-8-sig", newline="") as file:
        old = list(csv.DictReader(file))
    assert len(read_table(table)) == len(old) > 0
    benchmark = fleetmend.bench(sorted(folder.glob("*.toml")), "auto", time_limit=5, out=table)
    assert benchmark.resumed == len(old)
    with table.open(encoding="utf-8-sig", newline="") as file:
        for before, after in zip(old, csv.DictReader(file), strict=True):
            assert {key for key in before if before[key] != after[key]} <= {"file"}  # The folder has moved.


NEW_COLUMNS = (
    *("variables", "constraints", "nonzeros", "build_seconds", "relaxation", "nodes", "final_gap"),
    *("primal_integral", "solver_version", "bound_history"),
)
SOLVER_STUDY = [STORED / "three-engines.toml", STORED / "egyptair.toml"]


def read_rows(table):
    with table.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_a_study_of_solvers_resumes_with_the_new_cells_empty(version, tmp_path):
    table = Path(shutil.copy(STORED / f"solvers-{version}.csv", tmp_path))
    old = read_rows(table)
    study = fleetmend.bench(SOLVER_STUDY, "exact,milp,minlp,lp", solver="highs,scip", time_limit=5, out=table)
    assert study.resumed == len(study.rows) == 7
    quickest = min(old[:5], key=lambda row: (row["status"] != "optimal", float(row["seconds"])))
    (winner,) = [line for line in study.summary[:5] if line["mean_rank"] == 1]
    assert (winner["method"], winner["solver"] or "") == (quickest["method"], quickest["solver"])
    assert r"\label{tab:solvers-repair-plan}" in study.to_latex()
    new = {
        tuple(row[key] for key in ("instance", "method", "solver", "seed")): row for row in read_rows(table)
    }
    for before in old:
        after = new[tuple(before[key] for key in ("instance", "method", "solver", "seed"))]
        assert {key for key in before if before[key] != after[key]} <= {"file"}
        assert [after[column] for column in NEW_COLUMNS] == [""] * len(NEW_COLUMNS)


def test_a_users_own_column_survives_a_new_one_of_its_name(tmp_path):
    head, *lines = (STORED / "solvers-0.2.0.csv").read_text(encoding="utf-8").splitlines()
    table = tmp_path / "t.csv"
    table.write_text("\n".join([f"nodes,{head}", *(f"a few,{line}" for line in lines)]), encoding="utf-8")
    fleetmend.bench(SOLVER_STUDY[0], "exact", time_limit=5, out=table)
    assert {(row["nodes (yours)"], row["nodes"]) for row in read_rows(table)} == {("a few", "")}
