import os
import shutil
import subprocess
import sys

import highspy
import pytest

PAPERS_PLAN = dict(
    zip(
        [f"{part}-{engine}" for engine in (1, 2, 3) for part in ("compressor", "combustor", "turbine")],
        [f"option-{option}" for option in (2, 2, 2, 1, 1, 1, 1, 1, 2)],
        strict=True,
    )
)


@pytest.fixture
def edited(instances, tmp_path):
    """A bundled instance with one piece of its text replaced."""
    shutil.copytree(instances, tmp_path, dirs_exist_ok=True)

    def edit(name, old="", new=""):
        path = tmp_path / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new, 1))
        return path

    return edit


def test_evaluate_prices_the_papers_engine_plan(cli, instances):
    decision = str({"actions": PAPERS_PLAN}).replace("'", '"')
    finished = cli("evaluate", instances / "three-engines.toml", "--decision", decision, "--json")
    assert (finished.code, finished.json["objective"]) == (0, 2_510_000)


def test_an_unreachable_target_exits_1_with_the_most_that_can_be_reached(cli, edited, tmp_path):
    path = edited("three-engines.toml", "0.95", "0.99")
    finished = cli("solve", path, "--plot", tmp_path / "plot.png", "--report", tmp_path / "page.html")
    assert finished.code == 1
    assert "0.984125" in finished.out
    assert "0.984125" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert cli("solve", path, "--json").json["status"] == "infeasible"
    assert cli("simulate", path).code == 1


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("egyptair.toml", "rate = 0.083", "rate = -0.083", ["modes[1].rate", "greater than 0"]),
        ("egyptair.toml", "[0.01,", "[nan,", ["failure_rates[0]", "finite"]),
        ("egyptair.toml", "state_costs", "state_cost", ["'state_cost'", "did you mean 'state_costs'"]),
        ("egyptair.toml", "format = 1", "format = 2", ["format", "newer"]),
        ("egyptair.toml", "repair-rate", "repair_rate", ["did you mean 'repair-rate'"]),
        ("three-engines.toml", '"engine-3"]', '"engine-4"]', ["blocks.system", "engine-4"]),
        ("three-engines.toml", '"turbine-1"]', '"turbine-1", "system"]', ["blocks", "cycle", "engine-1"]),
    ],
)
def test_bad_input_exits_2_naming_file_place_and_cause(cli, edited, name, old, new, words):
    finished = cli("solve", edited(name, old, new), "--json")
    assert (finished.code, finished.out) == (2, "")
    assert [word for word in [name, *words] if word not in finished.err] == []


def test_a_bad_cell_is_named_by_its_row(cli, edited, tmp_path):
    edited("three-engines-actions.csv", "0.93,200000", "1.93,200000")
    assert (
        "three-engines-actions.csv: row 6, column reliability"
        in cli("solve", tmp_path / "three-engines.toml").err
    )


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
@pytest.mark.parametrize(("name", "optimum"), [("egyptair", 74.51594107), ("three-engines", 1_330_000)])
def test_highspy_alone_finds_the_optimum_of_an_export(cli, instances, tmp_path, name, optimum, suffix):
    assert cli("export", instances / f"{name}.toml", tmp_path / f"model{suffix}").code == 0
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(optimum, rel=1e-7)


def test_a_nonlinear_model_is_exported_as_nl_only(cli, instances, tmp_path):
    refused = cli("export", instances / "generator-hard-time.toml", tmp_path / "model.lp")
    assert (refused.code, "use .nl" in refused.err) == (2, True)
    assert cli("export", instances / "generator-hard-time.toml", tmp_path / "model.nl").code == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["model.nl", "model.nl.key.csv"]


def test_no_input_is_overwritten_under_any_name(cli, edited, tmp_path):
    path, table = edited("three-engines.toml"), tmp_path / "three-engines-actions.csv"
    os.link(table, tmp_path / "alias.csv")
    assert cli("solve", path, "--out", tmp_path / "plan.csv").code == 0
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    for arguments in (
        ("solve", path, "--out", table),
        ("solve", path, "--out", tmp_path / "alias.csv"),
        ("frontier", path, "--report", path),
        ("evaluate", path, "--decision", tmp_path / "plan.csv", "--out", tmp_path / "plan.csv"),
    ):
        finished = cli(*arguments)
        assert (finished.code, "is an input" in finished.err) == (2, True)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_examples_are_listed_and_copied_but_never_over_an_edit(cli, tmp_path):
    assert "three-engines.toml" in cli("examples").out
    assert cli("examples", "--to", tmp_path).code == cli("examples", "--to", tmp_path).code == 0
    assert cli("solve", tmp_path / "three-engines.toml", "--json").json["objective"] == 1_330_000
    (tmp_path / "egyptair.toml").write_text("mine")
    assert cli("examples", "--to", tmp_path).code == 2
    assert (tmp_path / "egyptair.toml").read_text() == "mine"


def test_control_codes_in_names_do_not_reach_the_terminal(cli, edited):
    out = cli("solve", edited("egyptair.toml", '"fast"', r'"[bold]fa\u001b[2Jst"')).out
    assert "\x1b" not in out
    assert r"[bold]fa\x1b[2Jst" in out


def test_default_methods_import_no_heavy_library(instances):
    """But for fleet-plan's, whose master problem is a Pyomo model, and schedule's, which is compiled."""
    script = (
        "import sys, pathlib, fleetmend.cli\n"
        "assert not {'numpy', 'pydantic'} & set(sys.modules)\n"
        "for path in pathlib.Path(sys.argv[1]).glob('*.toml'):\n"
        "    instance = fleetmend.load(path)\n"
        "    instance.problem in ('fleet-plan', 'schedule') or str(fleetmend.solve(instance))\n"
        "heavy = {'matplotlib', 'numba', 'pandas', 'pymoo', 'pyomo', 'scipy.stats'}\n"
        "print(*heavy & set(sys.modules), end='')"
    )
    finished = subprocess.run([sys.executable, "-c", script, instances], capture_output=True, text=True)
    assert (finished.returncode, finished.stdout) == (0, ""), finished.stderr


def test_a_closed_pipe_loses_no_file(instances, tmp_path):
    command = [
        sys.executable,
        "-m",
        "fleetmend",
        "solve",
        instances / "egyptair.toml",
        "--out",
        tmp_path / "a.json",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert (process.returncode, (tmp_path / "a.json").exists()) == (0, True)
