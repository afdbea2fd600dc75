import re
import tomllib
from typing import Literal

import pytest

import fleetmend
from fleetmend.core import registry

PROBLEMS = list(filter(registry.is_built_in, registry.problem_names()))
OPTIONAL_KEY = re.compile(r"^# (?=\w+ = )", re.MULTILINE)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_first_instance_is_proved_without_a_warning_and_so_is_each_optional_key(problem, cli, tmp_path):
    assert cli("new", problem, "--to", tmp_path / "first").code == 0
    file = tmp_path / "first" / f"{problem}.toml"
    instance = fleetmend.load(file)
    assert {path.name for path in instance.origin.sources} == {path.name for path in file.parent.iterdir()}
    result = fleetmend.solve(instance)
    assert (result.problem, result.status, result.warnings) == (problem, "optimal", [])

    text = file.read_text()
    for comment in OPTIONAL_KEY.finditer(text):
        file.write_text(text[: comment.start()] + text[comment.end() :])
        changed = fleetmend.load(file)
        assert changed != instance
        assert fleetmend.solve(changed).status == "optimal", text[comment.end() :]


def test_all_fit_into_one_folder_and_nothing_is_overwritten(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [cli("new", problem).code for problem in PROBLEMS] == [0] * len(PROBLEMS)
    (tmp_path / "schedule.toml").unlink()
    (tmp_path / "schedule-tasks.csv").write_text("mine")
    again = cli("new", "schedule")
    assert again.code == 2 and "exists" in again.err
    assert (tmp_path / "schedule-tasks.csv").read_text() == "mine"
    assert not (tmp_path / "schedule.toml").exists()
    assert "is not a folder" in cli("new", "spares", "--to", "spares.toml").err
    assert "did you mean 'spares'" in cli("new", "spare").err


class Row(fleetmend.Record):
    part: str
    price: float


class Shelf(fleetmend.Instance):
    problem: Literal["shelf"] = "shelf"
    limits: dict[str, float]
    parts: fleetmend.Table[Row]
    room: int
    """How many parts fit."""


def test_a_plug_in_gets_a_generated_instance(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))
    shelf = Shelf(limits={"mass": 3}, parts=[Row(part="007", price=2.5)], room=4)
    fleetmend.register_problem(fleetmend.Problem("shelf", Shelf, print, []))
    assert "has no generator" in cli("new", "shelf", "--to", tmp_path).err
    fleetmend.register_problem(
        fleetmend.Problem("shelf", Shelf, print, [], generate=lambda size, seed: shelf)
    )
    assert cli("new", "shelf", "--to", tmp_path).code == 0
    text = (tmp_path / "shelf.toml").read_text()
    assert "# How many parts fit.\nroom = 4" in text and tomllib.loads(text)["parts"] == "shelf-parts.csv"
    assert fleetmend.load(tmp_path / "shelf.toml").replace(name=None) == shelf
