"""Runs each script of formulations/examples as a user would, and checks its answer another way."""

import csv
import itertools
import runpy
import sys
from pathlib import Path

import pytest

import fleetmend
from fleetmend.core import registry

ROOT = Path(__file__).parent.parent


@pytest.fixture
def example(monkeypatch, capsys):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))
    monkeypatch.setattr(sys, "argv", ["example"])
    monkeypatch.chdir(ROOT)

    def run(name):
        names = runpy.run_path(f"formulations/examples/{name}.py", run_name="__main__")
        return names, capsys.readouterr().out

    return run


def test_side_constraint(example):
    names, printed = example("side_constraint")
    with (ROOT / "instances/three-engines-actions.csv").open() as file:
        rows = list(csv.DictReader(file))
    choices = [list(group) for _, group in itertools.groupby(rows, lambda row: row["component"])]
    costs = []
    for plan in itertools.product(*choices):
        works = [float(row["reliability"]) for row in plan]
        a, b, c = (works[n] * works[n + 1] * works[n + 2] for n in (0, 3, 6))
        action = {row["component"]: row["action"] for row in plan}
        if (
            action[names["FIRST"]] == action[names["SECOND"]]
            and a * b + a * c + b * c - 2 * a * b * c >= 0.95
        ):
            costs.append(sum(float(row["cost"]) for row in plan))
    assert (names["tied"].status, names["tied"].objective) == ("optimal", min(costs))
    assert min(costs) > 1_330_000 and f"costs {min(costs) - 1_330_000:,.0f} more" in printed


def test_own_heuristic(example):
    names, printed = example("own_heuristic")
    rows = names["benchmark"].rows
    assert [(row["method"], row["status"]) for row in rows] == 3 * [
        ("exact", "optimal"),
        *2 * [("climb", "feasible")],
    ]
    assert all(0 <= row["gap"] < 1 and row["gap_to"] == "optimum" for row in rows)
    assert "No contradiction in 9 runs" in printed


def test_new_problem(example):
    names, printed = example("new_problem")
    assert "No contradiction in 6 runs: 3 proved" in printed and "without an answer" not in printed
    checks = [("a", 3, 40, 10), ("b", 3, 30, 9), ("c", 3, 30, 9), ("d", 2, 50, 1)]
    rows = [dict(zip(("aircraft", "due", "labour", "flying"), check, strict=True)) for check in checks]
    hangar = names["Hangar"](checks=rows, capacity=60)
    plans = itertools.product(*(range(1, row["due"] + 1) for row in rows))
    priced = [fleetmend.evaluate(hangar, {"weeks": dict(zip("abcd", plan, strict=True))}) for plan in plans]
    least = min(result.objective for result in priced if result.status == "feasible")
    assert fleetmend.solve(hangar).objective == least == 11
    assert fleetmend.solve(hangar, "latest-fit").objective >= least
