import shutil

import pytest

import fleetmend
from fleetmend import Solution


@pytest.fixture
def rerun(tmp_path, in_process, add_method):
    """Benchmarks into one table, and tells which runs that took."""
    add_method("guess", lambda instance, run: Solution({"repair_rate": 1e3 + run.seed}), seeded=True)

    def bench(paths=tmp_path / "cases", methods="exact,guess", **settings):
        in_process.clear()
        fleetmend.bench(paths, methods, out=tmp_path / "rows.csv", **settings)
        return list(in_process)

    return bench


def both(name):
    return [(name, "exact", None), (name, "guess", 0)]


def test_only_what_is_outdated_runs_again(rerun, contract_file, add_method, tmp_path, read_csv):
    a, _ = contract_file("a.toml"), contract_file("b.toml")
    assert rerun() == both("a") + both("b")
    assert rerun() == []
    a.write_text(a.read_text() + "# a comment\n")
    assert rerun() == []
    contract_file("a.toml", rate=2)
    assert rerun() == both("a")
    contract_file("b.toml", reference=1)
    assert rerun() == both("b")
    assert rerun(seeds=2) == [("a", "guess", 1), ("b", "guess", 1)]
    add_method("guess", lambda instance, run: Solution({"repair_rate": 2e3}), seeded=True)
    assert rerun() == [("a", "guess", 0), ("b", "guess", 0)]
    assert rerun(time_limit=7) == rerun(time_limit=7, fresh=True) == both("a") + both("b")
    assert len(read_csv(tmp_path / "rows.csv")) == 6


@pytest.mark.parametrize(
    ("name", "table", "line"),
    [
        ("three-engines", "three-engines-actions.csv", "turbine-3,new,0.5,1\n"),
        ("generator-from-log", "generator-log.csv", None),
    ],
)
def test_a_changed_table_or_log_outdates_its_instance(name, table, line, rerun, instances, tmp_path):
    folder = shutil.copytree(instances, tmp_path / "copies")
    path, text = folder / f"{name}.toml", (folder / table).read_text()
    assert len(rerun(path, "auto")) == 1 and rerun(path, "auto") == []
    (folder / table).write_text(text + line if line else "".join(text.splitlines(keepends=True)[:-1]))
    assert len(rerun(path, "auto")) == 1


def test_rows_of_other_instances_and_methods_stay(rerun, contract_file, tmp_path, read_csv):
    first, namesake = contract_file("one/x.toml"), contract_file("two/x.toml", rate=2)
    rerun(first)
    before = read_csv(tmp_path / "rows.csv")
    assert rerun(namesake, "exact") == [("x.toml", "exact", None)]
    assert read_csv(tmp_path / "rows.csv")[:2] == before
    assert rerun() == [("x.toml", "guess", 0)]


def test_a_moved_folder_or_another_spelling_resumes(rerun, contract_file, tmp_path, monkeypatch):
    contract_file("a.toml")
    rerun()
    monkeypatch.chdir(tmp_path)
    assert rerun(["cases/../cases/a.toml", "cases"]) == []
    (tmp_path / "cases").rename("moved")
    assert rerun("moved") == []
    changed = tmp_path / "moved" / "a.toml"
    changed.write_text(changed.read_text().replace("0.9", "0.8"))
    assert rerun("moved") == both("a")


def test_a_later_proof_corrects_the_saved_gaps(rerun, contract_file, tmp_path, read_csv):
    optimum = fleetmend.solve(fleetmend.load(contract_file("a.toml"))).objective
    rerun(methods="guess")
    assert read_csv(tmp_path / "rows.csv")[0]["gap"] == ""
    rerun(methods="exact")
    guess = next(row for row in read_csv(tmp_path / "rows.csv") if row["method"] == "guess")
    assert (float(guess["gap"]), guess["gap_to"]) == (pytest.approx(1e3 / optimum - 1), "optimum")


def test_a_resumed_miss_still_fails(cli, contract_file, in_process, tmp_path):
    command = (
        "bench",
        contract_file("a.toml", reference=1.01),
        "--methods",
        "exact",
        "--out",
        tmp_path / "r.csv",
    )
    assert [cli(*command).code, cli(*command).code, len(in_process)] == [1, 1, 1]
    contract_file("a.toml", reference=1)
    assert cli(*command).code == 0
