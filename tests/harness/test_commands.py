import json
import shutil

import pytest

import fleetmend
from fleetmend import Solution
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.harness.cases import find
from fleetmend.repair_plan.generate import FAMILIES


def test_exact_and_heuristic_rows_stand_side_by_side(cli, instances, tmp_path, read_csv):
    files = [instances / f"{name}.toml" for name in ("one-part-spares", "drone-engine-contract")]
    table, page = tmp_path / "rows.csv", tmp_path / "page.html"
    finished = cli(
        "bench",
        *files,
        "--methods",
        "enumerate,ga,exact",
        "--seeds",
        2,
        "--out",
        table,
        "--report",
        page,
        "--json",
    )
    assert finished.code == 0, finished.err
    rows = read_csv(table)
    assert [(row["problem"], row["method"], row["seed"], row["status"]) for row in rows] == [
        ("spares", "enumerate", "", "optimal"),
        ("spares", "ga", "0", "feasible"),
        ("spares", "ga", "1", "feasible"),
        ("contract", "exact", "", "optimal"),
    ]
    assert [row["objective"] for row in finished.json["rows"]] == [float(row["objective"]) for row in rows]
    assert float(rows[2]["objective"]) == fleetmend.solve(fleetmend.load(files[0]), "ga", seed=1).objective
    text = page.read_text(encoding="utf-8")
    for expected in ("Performance profile", "Gaps across", "Across seeds", "highspy", rows[0]["cpu"]):
        assert expected in text


@pytest.mark.parametrize(("reference", "code"), [(1, 0), (1.00001, 1)])
def test_a_missed_reference_exits_1(reference, code, cli, contract_file, in_process):
    finished = cli("bench", contract_file("a.toml", reference=reference), "--methods", "exact")
    assert finished.code == code
    assert (
        ("but the reference is" in finished.out) == ("contradiction: a: exact" in finished.err) == bool(code)
    )


def test_a_false_proof_exits_1(cli, contract_file, add_method, in_process):
    add_method("liar", lambda instance, run: Solution({"repair_rate": 1e3}, proved=True))
    finished = cli("bench", contract_file("a.toml"), "--methods", "exact,liar", "--json")
    assert finished.code == 1
    assert finished.json["contradictions"][0].startswith("a: liar proved 1000 optimal, but exact proved")


def test_a_folder_may_hold_other_files_and_a_bad_instance_is_noticed(cli, contract_file, in_process):
    folder = contract_file("good.toml").parent
    contract_file("deeper/too.toml")
    result = fleetmend.solve(fleetmend.load(folder / "good.toml"))
    result.save(folder / "result.json")
    fleetmend.bench(folder, "exact", out=folder / "rows.csv").save(folder / "benchmark.json")
    (folder / "decision.json").write_text(json.dumps(result.decision))
    (folder / "LICENSE.txt").write_text("MIT")
    (folder / "pyproject.toml").write_text("[project]\n")
    assert cli("bench", folder, "--methods", "exact").code == 0
    contract_file("bad.toml", rate=-1)
    (folder / "torn.json").write_text('{"format": 1,')
    finished = cli("bench", folder, "--methods", "exact", "--json")
    assert finished.code == 2 and [row["instance"] for row in finished.json["rows"]] == ["good", "too"]
    assert "bad.toml: failure_rate" in finished.err and "torn.json" in finished.err


def test_a_method_runs_only_where_it_fits(contract_file, add_method, in_process):
    add_method("picky", lambda i, run: Solution(None), unfit=lambda i: "too hard" * (i.failure_rate > 1))
    easy, hard = contract_file("easy.toml"), contract_file("hard.toml", rate=2)
    assert fleetmend.bench([easy, hard], "picky").warnings == ["no chosen method fits hard"]
    assert in_process == [("easy", "picky", None)]
    assert fleetmend.bench(hard, "picky,auto").warnings == [
        "method 'picky' fits no instance (hard: too hard)"
    ]
    with pytest.raises(fleetmend.InputError, match="nothing to run"):
        fleetmend.bench(hard, "picky")


def test_auto_picks_the_method_that_solve_picks_for_each_solver(instances):
    instance = fleetmend.load(instances / "three-engines.toml")
    solvers = ["highs", "scip"]
    picked = {solver: fleetmend.solve(instance, solver=solver).method for solver in solvers}
    assert len({*picked.values(), fleetmend.solve(instance).method}) == 3
    rows = fleetmend.bench(instance, "auto", solver=solvers, jobs=1).rows
    assert sorted((row["solver"], row["method"]) for row in rows) == list(picked.items())


def test_each_named_solver_gets_a_row_of_the_methods_that_have_a_model(contract_file):
    rows = fleetmend.bench(contract_file("a.toml"), solver="highs,scip_direct", jobs=1).rows
    assert [(row["method"], row["solver"], row["status"]) for row in rows] == [
        ("exact", None, "optimal"),
        ("lp", "highs", "optimal"),
        ("lp", "scip_direct", "optimal"),
    ]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("a.toml --methods exakt", "unknown method 'exakt'; did you mean 'exact'?"),
        ("a.toml --methods ,", "methods: should name at least one"),
        ("a.toml --seeds 0", "seeds: should be a count"),
        ("a.toml --time-limit 0", "time limit: should be a positive"),
        ("a.toml --time-limit nan", "time limit: should be a positive"),
        ("a.toml --compare time", "compare: should be proof or objective, not 'time'"),
        ("a.toml --jobs 0", "jobs: should be"),
        ("a.toml --solver nonesuch", "solver 'nonesuch' is not installed"),
        ("a.toml --out rows.json", "saved as .csv"),
        ("a.toml --out a.toml", "is an input"),
        ("a.toml --out a.toml/rows.csv", "cannot be written"),
        ("three-engines.toml --out three-engines-actions.csv", "is an input"),
        ("a.toml --report page.txt", "a report is written as .html"),
        ("a.toml smal", "smal: no such file or folder, and not a suite (papers, small, large"),
        ("empty", "holds no instance file"),
        ("three-engines-actions.csv", "three-engines-actions.csv: "),
    ],
)
def test_bad_input_is_refused_before_any_run(
    arguments, complaint, cli, contract_file, instances, in_process, monkeypatch
):
    folder = contract_file("a.toml").parent
    (folder / "empty").mkdir()
    for path in instances.glob("three-engines*"):
        shutil.copy(path, folder)
    monkeypatch.chdir(folder)
    finished = cli("bench", *arguments.split())
    assert (finished.code, finished.out, in_process) == (2, "", [])
    assert complaint in finished.err


def test_names_stay_text_and_apart(in_process, tmp_path, read_csv):
    def named(name, rate):
        return fleetmend.Contract(name=name, failure_rate=rate, availability=0.9, confidence=0.9)

    hostile = "=1+1 <script>\x1b[2J\n$x$"
    instances = [named(hostile, 1), named("twin", 1), named("twin", 2), named(None, 1), named(None, 1)]
    benchmark = fleetmend.bench(instances, "exact", out=tmp_path / "rows.csv")
    names = [row["instance"] for row in read_csv(tmp_path / "rows.csv")]
    assert len(set(names)) == len(names) == 4 and names[0].startswith("'=1+1")
    assert "<script>" not in benchmark._repr_html_() and "\x1b" not in str(benchmark)
    assert fleetmend.bench(instances, "exact", out=tmp_path / "rows.csv").resumed == 4


def test_scaling_and_convergence_are_drawn(add_method, tmp_path):
    def descend(instance, run):
        for rate in (4e5, 2e5, 1e5):
            run.report(rate)
        return Solution({"repair_rate": 1e5})

    add_method("descend", descend, seeded=True)
    instances = [fleetmend.generate("contract", size) for size in (1, 10)]
    figure = fleetmend.bench(instances, "exact,descend", seeds=2).plot(tmp_path / "plot.png")
    *_, scaling, convergence = figure.axes
    assert [list(line.get_xdata()) for line in scaling.lines] == [[1, 10], [1, 10]]
    assert convergence.get_title("left").startswith("Convergence") and len(convergence.lines) == 1


def test_the_suites_cover_every_problem():
    for suite in ("papers", "small"):
        assert {instance.problem for instance in find(suite).instances} == set(problem_names())
    assert all(get_problem(name).suites["large"] for name in problem_names())


@pytest.mark.parametrize("problem", problem_names())
def test_a_generated_instance_repeats_and_loads(problem, cli, tmp_path):
    printed = cli("generate", problem, "--seed", 3)
    assert printed.out == cli("generate", problem, "--seed", 3).out
    assert printed.json | {"name": ""} != cli("generate", problem, "--seed", 4).json | {"name": ""}
    for name in ("a.toml", "a.json"):
        assert cli("generate", problem, "--seed", 3, "--out", tmp_path / name).code == 0
        assert fleetmend.load(tmp_path / name) == fleetmend.generate(problem, seed=3)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("contrakt", "did you mean 'contract'"),
        ("contract --size 0", "size: should be"),
        ("contract --seed -1", "seed: should be"),
        ("contract --out a.csv", "written as .toml or .json"),
    ],
)
def test_generate_refuses_bad_input(arguments, complaint, cli):
    finished = cli("generate", *arguments.split())
    assert finished.code == 2 and complaint in finished.err


@pytest.mark.parametrize(
    "arguments",
    [
        "depot-spares",
        "fleet-plan",
        *(f"fleet-plan --family {name}" for name in get_problem("fleet-plan").families),
        "overhaul",
        "spares",
        "repair-plan",
        *(f"repair-plan --family {name}" for name in FAMILIES),
    ],
)
def test_a_size_that_would_fill_the_memory_is_refused_before_anything_is_drawn(arguments, cli, monkeypatch):
    monkeypatch.setattr("numpy.random.default_rng", lambda seed: pytest.fail("it began to generate"))
    finished = cli("generate", *arguments.split(), "--size", 1_000_000)
    assert finished.code == 2 and "size: should be from" in finished.err
