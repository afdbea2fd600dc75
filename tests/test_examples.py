"""Runs each script of formulations/examples as a user would, and checks its answer another way."""

import ast
import csv
import itertools
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import fleetmend
from fleetmend import modeling, toolkit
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


@pytest.mark.parametrize("file", sorted(ROOT.glob("formulations/examples/*.py")), ids=lambda file: file.stem)
def test_an_example_uses_only_public_names(file):
    public = {"fleetmend": {*fleetmend.__all__, "modeling", "toolkit"}}
    public |= {module.__name__: set(module.__all__) for module in (modeling, toolkit)}
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            assert all(alias.name in public for alias in node.names if alias.name.startswith("fleetmend"))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("fleetmend"):
            assert {alias.name for alias in node.names} <= public.get(node.module, set())
        elif isinstance(node, ast.Attribute):
            owner = ast.unparse(node.value)
            assert node.attr in public.get(owner, public.get(f"fleetmend.{owner}", {node.attr}))
            assert not node.attr.startswith("_")


def reliable_plans():
    """Each plan for the three engines that meets the target, as its rows by component."""
    with (ROOT / "instances/three-engines-actions.csv").open() as file:
        rows = list(csv.DictReader(file))
    choices = [list(group) for _, group in itertools.groupby(rows, lambda row: row["component"])]
    for plan in itertools.product(*choices):
        works = [float(row["reliability"]) for row in plan]
        a, b, c = (works[n] * works[n + 1] * works[n + 2] for n in (0, 3, 6))
        if a * b + a * c + b * c - 2 * a * b * c >= 0.95:
            yield {row["component"]: row for row in plan}


def cost_of(plan):
    return sum(float(row["cost"]) for row in plan.values())


def test_side_constraint(example):
    names, printed = example("side_constraint")
    first, second = names["FIRST"], names["SECOND"]
    least = min(cost_of(plan) for plan in reliable_plans() if plan[first]["action"] == plan[second]["action"])
    assert (names["tied"].status, names["tied"].objective) == ("optimal", least)
    assert least > 1_330_000 and f"costs {least - 1_330_000:,.0f} more" in printed


def test_set_up_costs(example):
    names, printed = example("set_up_costs")

    def total(plan):
        opened = {f"engine-{name[-1]}" for name, row in plan.items() if float(row["cost"])}
        return cost_of(plan) + sum(names["OPENING"][engine] for engine in opened)

    least = min(map(total, reliable_plans()))
    assert (names["result"].status, names["result"].measures["model_objective"]) == ("optimal", least)
    assert f"total_cost, is {least:,.0f}" in printed


def stationary(rates):
    generator = rates - np.diag(rates.sum(axis=1))
    return np.linalg.lstsq(np.c_[generator, np.ones(len(rates))].T, np.eye(len(rates) + 1)[-1])[0]


def test_switching_modes(example):
    names, printed = example("switching_modes")
    units, modes = names["UNITS"], list(names["MODES"].values())

    def cost(up, down):
        """Of the rule with two thresholds, paying the fee on each jump that changes the mode."""
        rates, paid = np.zeros((2 * units + 2,) * 2), np.zeros(2 * units + 2)
        for failed, mode in itertools.product(range(units + 1), (0, 1)):
            repair, wage = modes[mode]
            paid[2 * failed + mode] = wage + names["DOWNTIME_COST"] * failed
            for then, rate in ((failed + 1, (units - failed) * names["FAILURE_RATE"]), (failed - 1, repair)):
                if 0 <= then <= units:
                    after = int(then > down if mode else then >= up)
                    rates[2 * failed + mode, 2 * then + after] = rate
                    paid[2 * failed + mode] += rate * names["SWITCHING_FEE"] * (after != mode)
        return stationary(rates) @ paid

    least, up, down = min((cost(up, down), up, down) for up in range(units + 1) for down in range(up))
    assert (names["best"].status, names["best"].cost) == ("optimal", pytest.approx(least))
    assert up > down + 1 and f"with {up} down, and end it with {down} down" in printed


def test_shared_shop(example):
    names, _ = example("shared_shop")
    states = list(itertools.product(range(names["TRUCKS"] + 1), range(names["LOADERS"] + 1)))
    contested, counts, points = [state for state in states if all(state)], np.array(states), []
    for choices in itertools.product((0, 1), repeat=len(contested)):
        rates, served = np.zeros((len(states),) * 2), dict(zip(contested, choices, strict=True))
        for (row, state), (kind, name) in itertools.product(
            enumerate(states), enumerate(("truck", "loader"))
        ):
            step = 1 if kind else names["LOADERS"] + 1
            if running := states[-1][kind] - state[kind]:
                rates[row, row + step] = running * names["FAILURE_RATE"][name]
            if state[kind] and served.get(state, kind) == kind:
                rates[row, row - step] = names["REPAIR_RATE"][name]
        down = stationary(rates) @ counts
        points.append((down[1], down @ list(names["DOWNTIME_COST"].values())))
    most = names["MOST_LOADERS_DOWN"]
    mixed = min(c + (d - c) * (most - x) / (y - x) for x, c in points for y, d in points if x <= most < y)
    assert names["free"].cost == pytest.approx(min(cost for _, cost in points))
    assert (names["promised"].status, names["promised"].cost) == ("optimal", pytest.approx(mixed))


def test_reliability_redundancy(example):
    names, _ = example("reliability_redundancy")
    design, best = names["design"], 0
    prices, weights = np.array([(row.price, row.weight) for row in design.subsystems]).T
    for units in map(np.array, itertools.product(range(1, 5), repeat=3)):
        if units @ weights <= design.most_weight:
            # In x = (1 - r)^(-1/2), the budget is linear.
            found = minimize(
                lambda x, n=units: -(1 - np.prod((x ** (-2.0 * n))[:2])) * (1 - x[2] ** (-2.0 * n[2])),
                np.full(3, 1.5),
                bounds=[(2**0.5, 10)] * 3,
                constraints={"type": "ineq", "fun": lambda x, n=units: design.budget - n * prices @ x},
                tol=1e-12,
            )
            best = max(best, -found.fun * found.success)
    assert (names["exact"].status, names["exact"].objective) == ("optimal", pytest.approx(best, abs=1e-6))
    assert names["evolved"].status == "feasible" and best - 0.005 < names["evolved"].objective <= best + 1e-7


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


def test_several_missions(example, tmp_path):
    names, printed = example("several_missions")
    assert "milp       optimal      162.2" in printed and "one-break  feasible     165.0" in printed
    instance = names["instance"]
    assert fleetmend.solve(instance.replace(missions=3), "one-break").objective == pytest.approx(299.2)

    # One block over two missions has 729 plans.
    small = instance.replace(components=instance.components[6:9], target=0.975, hours=6)
    priced = []
    for genes in itertools.product(range(3), repeat=6):
        found = names["evaluate"](small.replace(target=0.9), fleetmend.encode(small).decision(genes))
        if not found.violations:
            priced.append((found.measures["least_reliability"], found.objective))

    def least_cost(target):
        return min(cost for reliability, cost in priced if reliability >= target)

    assert fleetmend.solve(small).objective == pytest.approx(least_cost(0.975))
    curve = fleetmend.frontier(small)
    levels = [point["least_reliability"] for point in curve.points]
    assert [point["objective"] for point in curve.points] == pytest.approx(list(map(least_cost, levels)))
    assert curve.status == "feasible" and "a sample in steps of 0.002" in curve.warnings[0]
    assert len(levels) > 5 and levels[-1] > max(priced)[0] - 0.002
    curve.report(tmp_path / "curve.html")
    assert "Least reliability of each mission" in (tmp_path / "curve.html").read_text()
