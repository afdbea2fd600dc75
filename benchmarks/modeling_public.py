"""Published optima through the public building blocks of `fleetmend.modeling`.

Four reliability-redundancy allocations, with the values in RePyability's tests, and Howard's automobile, with
the value in Marmote's manual. Their data is read from the folder data of the public data. Each design's
reliability and limits are recomputed here, without the model.
"""

import csv
import itertools
import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from measuring import Figure, Settings, main, seconds

import fleetmend
from fleetmend.modeling import MarkovDecisionProcess, reliability_block

PUBLISHED_DECIMALS = {"series": 6, "overspeed": 8, "series-parallel": 8, "bridge": 8}
SECONDS = 25
GAP = 1e-5
"""Relative, on the chance of failure."""
TOLERANCE = 1e-8
"""Relative, on the limits."""


def paths_of(case: dict[str, Any]) -> list[list[int]]:
    return [[*range(1, len(case["v"]) + 1)]] if case["structure"] == "series" else case["structure"]["paths"]


def allocation(case: dict[str, Any]) -> pyo.ConcreteModel:
    """A binary picks each count n, so that the limits are linear, and so is the log chance of failure n y.

    A unit's price and its y = ln(1 - r) have a copy for each count, which is 0 unless that count is picked.
    """
    model, (fewest, most), budget = pyo.ConcreteModel(), case["n_bounds"], case["cost_limit"]
    highest, lowest = (math.log(1 - r) for r in case["r_bounds"])
    model.parts = pyo.RangeSet(len(case["v"]))
    counts = range(fewest, most + 1)
    model.pick = pick = pyo.Var(model.parts, counts, domain=pyo.Binary)
    model.y = pyo.Var(model.parts, bounds=(lowest, highest))
    model.y_at = pyo.Var(model.parts, counts, bounds=(lowest, 0))
    model.price_at = pyo.Var(model.parts, counts, bounds=(0, budget))
    model.rows = rows = pyo.ConstraintList()
    for i in model.parts:
        rows.add(sum(pick[i, :]) == 1)
        rows.add(sum(model.y_at[i, :]) == model.y[i])
        rows.add(sum(model.price_at[i, :]) >= price(case, i, -pyo.log(1 - pyo.exp(model.y[i]))))
        for n in counts:
            affordable = budget / (n + math.exp(n / 4))
            best = math.exp(-((price(case, i, 1) / affordable) ** (1 / case["beta"])))
            rows.add(model.y_at[i, n] >= max(lowest, math.log(1 - best)) * pick[i, n])
            rows.add(model.y_at[i, n] <= highest * pick[i, n])
            rows.add(model.price_at[i, n] <= affordable * pick[i, n])
    rows.add(sum(case["v"][i - 1] * n**2 * pick[i, n] for i, n in pick) <= case["volume_limit"])
    rows.add(
        sum(case["w"][i - 1] * n * math.exp(n / 4) * pick[i, n] for i, n in pick) <= case["weight_limit"]
    )
    rows.add(sum((n + math.exp(n / 4)) * model.price_at[i, n] for i, n in pick) <= budget)
    log_failure = {i: sum(n * model.y_at[i, n] for n in counts) for i in model.parts}
    works = {i: 1 - pyo.exp(log_failure[i]) for i in model.parts}
    model.diagram = reliability_block({"system": {"paths": paths_of(case)}}, works)
    model.objective = pyo.Objective(expr=model.diagram.unreliability)
    # Bonferroni's inequalities over the minimal cuts change no optimum, and are far tighter for a solver.
    cuts = minimal_cuts(paths_of(case))
    singles = [pyo.exp(sum(log_failure[i] for i in cut)) for cut in cuts]
    doubles = [pyo.exp(sum(log_failure[i] for i in a | b)) for a, b in itertools.combinations(cuts, 2)]
    for least in (*singles, sum(singles) - sum(doubles)):
        rows.add(model.diagram.unreliability >= least)
    return model


def minimal_cuts(paths: list[list[int]]) -> list[frozenset[int]]:
    cuts = {frozenset(parts) for parts in itertools.product(*paths)}
    return sorted((cut for cut in cuts if not any(other < cut for other in cuts)), key=sorted)


def price(case: dict[str, Any], part: int, hazard: Any) -> Any:
    """Of a unit whose reliability is exp(-hazard)."""
    return case["alpha"][part - 1] * case["mission"] ** case["beta"] * hazard ** -case["beta"]


def uses(case: dict[str, Any], n: dict[int, int], r: dict[int, float]) -> dict[str, float]:
    return {
        "volume": sum(v * n[i] ** 2 for i, v in enumerate(case["v"], 1)),
        "weight": sum(w * n[i] * math.exp(n[i] / 4) for i, w in enumerate(case["w"], 1)),
        "cost": sum(price(case, i, -math.log(r[i])) * (n[i] + math.exp(n[i] / 4)) for i in n),
    }


def enumerated(case: dict[str, Any], n: dict[int, int], r: dict[int, float]) -> float:
    fails = {i: (1 - r[i]) ** n[i] for i in n}
    states = (dict(zip(n, up, strict=True)) for up in itertools.product((False, True), repeat=len(n)))
    return sum(
        math.prod(1 - fails[i] if up[i] else fails[i] for i in n)
        for up in states
        if any(all(up[i] for i in path) for path in paths_of(case))
    )


def redundancy(name: str, file: Path, limit: float) -> Figure:
    case, decimals, run = json.loads(file.read_text()), PUBLISHED_DECIMALS[name], fleetmend.Run(limit)
    model, title = allocation(case), f"Reliability-redundancy allocation, {name}"
    outcome = fleetmend.optimize(model, run, gap=GAP, scip={"numerics/feastol": 1e-9})
    if not outcome.found:
        return Figure(title, "no design", target=str(case["published"]), met=False)
    n = {i: count for (i, count), picked in model.pick.items() if picked.value > 0.5}
    r = {i: 1 - math.exp(y.value) for i, y in model.y.items()}
    within = all(use <= case[f"{key}_limit"] * (1 + TOLERANCE) for key, use in uses(case, n, r).items())
    reached = enumerated(case, n, r)
    claim = f"proved to {GAP:g} of the chance of failure" if outcome.proved else "not proved"
    bound = "" if outcome.bound is None else f", bound {1 - outcome.bound:.9f}"
    return Figure(
        title,
        f"{reached:.9f} with {list(n.values())} units; {claim} in {seconds(run.elapsed())}{bound}",
        target=str(case["published"]),
        met=within and round(reached, decimals) == case["published"],
    )


def automobile(file: Path) -> Figure:
    with file.open() as lines:
        cars = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(lines)]
    wreck, costs, probabilities = len(cars) - 1, {}, {}
    for age, action in itertools.product(range(1, wreck + 1), ["keep", *range(wreck)]):
        driven = age if action == "keep" else int(action)
        car = cars[driven]
        trade = 0 if action == "keep" else car["price"] - cars[age]["trade_in"]
        costs[age, action] = trade + car["operating_cost"]
        survives = {driven + 1: car["p_survive"]} if driven + 1 < wreck else {}
        probabilities[age, action] = survives | {wreck: 1 - sum(survives.values())}
    start, process = time.perf_counter(), MarkovDecisionProcess(costs, probabilities=probabilities)
    best, model = process.solve(), process.formulate()
    taken = time.perf_counter() - start
    fleetmend.optimize(model, fleetmend.Run())
    published = {age: "keep" if 3 <= age <= 25 else 12 for age in range(1, wreck + 1)}
    return Figure(
        "Howard's automobile",
        f"{best.cost:.3f} a quarter, and {pyo.value(model.cost):.3f} from the LP on HiGHS; "
        f"{'proved' if best.status == 'optimal' else 'not proved'} in {seconds(taken)}",
        target="150.946, keeping from 3 to 25 and else buying at 12",
        met=round(best.cost, 3) == round(pyo.value(model.cost), 3) == 150.946 and best.policy == published,
    )


def figures(settings: Settings) -> Iterator[Figure]:
    if settings.data is None:
        return
    folder = settings.data / "data"
    yield automobile(folder / "howard-automobile.csv")
    for name in list(PUBLISHED_DECIMALS)[: 1 if settings.quick else None]:
        yield redundancy(name, folder / "reliability-redundancy" / f"{name}.json", SECONDS)


if __name__ == "__main__":
    main(figures)
