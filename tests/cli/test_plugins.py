"""--plugin, and the listing of a model."""

import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend.core import registry

EXAMPLES = Path(__file__).parents[2] / "formulations" / "examples"
MISSIONS = (EXAMPLES / "several-missions.toml", "--set", "missions=1")
PLUGIN = ("--plugin", EXAMPLES / "several_missions.py")
SIXTY = """
from fleetmend import Method, Solution, register_method
register_method("contract", Method("sixty", lambda *_: Solution({"repair_rate": 60})))
"""


@pytest.fixture(autouse=True)
def forget_plugins(monkeypatch, tmp_path):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    for name, module in list(sys.modules.items()):
        if Path(vars(module).get("__file__") or "").parent in (tmp_path, EXAMPLES):
            del sys.modules[name]


def test_a_scripts_problem_reaches_every_command(cli, tmp_path):
    assert cli("solve", *MISSIONS).code == 2
    solved = cli(*PLUGIN, "solve", *MISSIONS, "--json", "--out", tmp_path / "plan.csv").json
    assert solved["status"] == "optimal"
    again = cli("evaluate", *MISSIONS, "--decision", tmp_path / "plan.csv", "--json", *PLUGIN, *PLUGIN).json
    assert (again["decision"], again["objective"]) == (solved["decision"], solved["objective"])
    assert list(cli("methods", "several-missions", "--json", *PLUGIN).json["several-missions"])[-1] == "ga"
    assert cli("export", *MISSIONS, tmp_path / "model.mps", *PLUGIN).code == 0


def test_a_fault_in_a_decision_names_its_file(cli, tmp_path):
    (plan := tmp_path / "plan.csv").write_text("mission,component,action\n1,c0,repair\n")
    assert f"{plan}: decision.actions" in cli("evaluate", *MISSIONS, "--decision", plan, *PLUGIN).err
    plan.write_text("mission,component,action\n1,c0,repair\n1,c0,leave\n")
    assert "'c0' is listed twice for '1'" in cli("evaluate", *MISSIONS, "--decision", plan, *PLUGIN).err


@pytest.mark.parametrize("name", ["mine.py", "json.py", "my plugin.v2.py"])
def test_a_script_may_register_a_method_and_hides_no_module(cli, instances, tmp_path, name):
    (tmp_path / name).write_text(SIXTY)
    contract = instances / "drone-engine-contract.toml"
    assert (
        cli("solve", contract, "--method", "sixty", "--json", "--plugin", tmp_path / name).json["objective"]
        == 60
    )
    assert hasattr(sys.modules["json"], "dumps")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = 1\nx +\n", "line 2: SyntaxError: invalid syntax"),
        ("x = 1\n\nx / 0\n", "line 3: ZeroDivisionError"),
        ("import no_such_module\n", "line 1: ModuleNotFoundError"),
        ("raise SystemExit(0)\n", "line 1: the script exits"),
        (SIXTY.replace('"sixty"', '"exact"'), "line 3: method 'exact' of contract is built in"),
        (None, "no such file"),
    ],
)
def test_a_broken_script_is_bad_input(cli, tmp_path, text, message):
    script = tmp_path / "broken.py"
    if text:
        script.write_text(text)
    finished = cli("methods", "--plugin", script)
    assert (finished.code, finished.out) == (2, "")
    assert f"{script}: {message}" in finished.err


def built_in_models():
    for path in fleetmend.examples().values():
        instance = fleetmend.load(path)
        for method in registry.problem_of(instance).methods:
            if method.formulate and not method.why_not(instance):
                yield path, instance, method


def test_every_built_in_model_is_a_formulation_whose_components_are_explained(cli):
    seen = set()
    for path, instance, method in built_in_models():
        seen.add((instance.problem, method.name))
        assert method.formulation._module == f"fleetmend.{instance.problem.replace('-', '_')}.formulation"
        listing = cli("model", path, "--method", method.name, "--json").json
        kinds = ("sets", "parameters", "variables", "expressions", "objective", "constraints")
        assert [each["name"] for kind in kinds for each in listing[kind] if not each["meaning"]] == [], path
        rows = fleetmend.formulate(instance, method.name).component_data_objects(pyo.Constraint, active=True)
        assert sum(each["size"] for each in listing["constraints"]) == len(list(rows))
    assert len(seen) == 12


def test_the_listing_gives_sizes_domains_and_meanings(cli):
    printed = [" ".join(line.split()) for line in cli("model", *MISSIONS, *PLUGIN).out.splitlines()]
    assert "take[states, actions] 36 binary Arrives so old, and gets this" in printed
    assert "break_hours[missions] 1 The work of a break fits its hours" in printed
    assert "mixed-integer linear program" in printed[0]
