"""repair-plan's `exact` on the public instances, at fleet scale, and beside HiGHS, SCIP and RePyability.

The public instances are the 33 of Fyffe, Hines and Lee with the limits of Nakagawa and Miyazaki, and the 383
networks of Feng, Chen, Che and Chu. Each must be proved at its reference value. The generated ones are series
of 2-out-of-4 blocks with four actions a component and costs in cents. HiGHS gets the undominated patterns of
each block straight through highspy, with a scaled row and no gap. Only its solve is timed, and the faster of
two counts: with its defaults, and without probing and the feasibility jump. It is the fastest peer, and
stands beside the others on their generated instances. SCIP gets the standard MINLP, with one polynomial for
each block. Our time is the whole call to `solve` on a fresh instance, which compiles the blocks, finds the
patterns and evaluates the answer. A peer's other answer is shown. Over five seeds, the ratio is the median of
each seed's own.
"""

import itertools
import json
import math
import statistics
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed

import fleetmend
from fleetmend.core.formatting import counted
from fleetmend.files.output import write_csv
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.instance import RepairPlan

PEER_LIMIT = 30.0
SAME_OBJECTIVE = 1e-9
"""A peer's optimum that differs from ours by more than this, relatively, is shown."""
HAZARD_SCALE = 1e6
"""HiGHS gets the row of hazards scaled to this right-hand side, far above its tolerance."""
PROBING = 2**15
"""The bit of that rule of presolve."""
HIGHS = "HiGHS, pattern MILP"
HIGHS_OPTIONS = {"output_flag": False, "mip_rel_gap": 0.0, "time_limit": PEER_LIMIT}
LEAN = {"presolve_rule_off": PROBING, "mip_heuristic_run_feasibility_jump": False}


def figures(settings: Settings) -> Iterator[Figure]:
    # Loading compiled code is no part of any figure.
    from fleetmend.solvers import pareto_kernels  # noqa: F401

    fleetmend.solve(generate(8, 0))
    if settings.data:
        yield from public(settings.data / "cases", 20 if settings.quick else 1)
    for size in (200,) if settings.quick else (1_000, 10_000):
        yield median_beside_highs(size)
    for resources, size in ((1, 100),) if settings.quick else ((1, 1_000), (4, 200)):
        case = f"{size:,} components, with a target and {counted(resources, 'further limit')}"
        instance = with_resources(generate(size, 1), resources)
        yield compared(instance, case, HIGHS, *by_highs(instance))
    yield at_scale(2_000 if settings.quick else 100_000)
    for size in (8,) if settings.quick else (20, 40):
        instance = generate(size, 1)
        yield compared(instance, f"{size} components", HIGHS, *by_highs(instance))
        yield beside_scip(instance)
    for size in (8,) if settings.quick else (8, 12):
        instance = generate(size, 1)
        case = f"{size} components in 2-out-of-4 blocks"
        yield compared(instance, case, HIGHS, *by_highs(instance))
        yield beside_repyability(instance, case)
    if settings.data and not settings.quick:
        instance = fleetmend.load(settings.data / "cases/redundancy/fyffe-191.json")
        yield beside_milp(instance, "Fyffe, weight 191")
        yield beside_repyability(instance, "Fyffe, weight 191")


def ours(instance: RepairPlan, repeats: int = 3) -> tuple[float, fleetmend.Result]:
    fresh = [instance.replace() for _ in range(repeats)]
    spent, result = timed(lambda: fleetmend.solve(fresh.pop(), time_limit=60), repeats)
    assert result.status == "optimal", result.status
    return spent, result


def public(cases: Path, every: int) -> Iterator[Figure]:
    times = {}
    proved = 0
    for path in sorted([*cases.glob("redundancy/*.json"), *cases.glob("networks/*.json")])[::every]:
        instance = fleetmend.load(path)
        times[path.name], result = timed(
            lambda instance=instance: fleetmend.solve(instance, time_limit=60), 1
        )
        known = instance.reference
        is_optimal = result.status == "optimal"
        if is_optimal and math.isclose(result.objective, known.objective, rel_tol=known.tolerance):
            proved += 1
    count = len(times)
    slowest = max(times.values())
    summary = f"{proved} of {count}, in {seconds(sum(times.values()))} together"
    yield Figure("public instances proved at their references", summary, target="all", met=proved == count)
    yield Figure("the slowest public instance", seconds(slowest), target="60 s", met=slowest <= 60)
    median = statistics.median(spent for name, spent in times.items() if name.startswith("n12"))
    yield Figure("median on 12-subsystem networks", seconds(median), target="1 s", met=median <= 1)


def with_resources(instance: RepairPlan, count: int) -> RepairPlan:
    """Further resources, each limited to nine tenths of what the cheapest plan uses, so that all bind."""
    rng = np.random.default_rng(count)
    names = [f"resource-{index}" for index in range(count)]
    rows = []
    for row in instance.rows:
        drawn = {name: round(rng.uniform(1, 20), 2) for name in names}
        rows.append(row.model_dump() | (drawn if row.cost else dict.fromkeys(names, 0.0)))
    loose = instance.replace(actions=rows, limits=dict.fromkeys(names, 1e9))
    used = fleetmend.solve(loose).measures["resources"]
    return loose.replace(limits={name: round(0.9 * used[name]) for name in names})


def three_fail(fails: Any) -> Any:
    """The chance that a 2-out-of-4 block fails. It relaxes more tightly than its chance of working."""
    a, b, c, d = fails
    return a * b * c + a * b * d + a * c * d + b * c * d - 3 * a * b * c * d


def arrays(instance: RepairPlan) -> tuple[np.ndarray, np.ndarray]:
    """The chance of failing, and the use of each resource, by block, component and action."""
    use = np.array([[getattr(row, name) for name in instance.resources] for row in instance.rows])
    fails = np.array([1 - row.reliability for row in instance.rows])
    return fails.reshape(-1, 4, 4), use.reshape(-1, 4, 4, use.shape[1])


def patterns(instance: RepairPlan) -> Iterator[np.ndarray]:
    """For each block, rows of resources and hazard that no other row beats."""
    actions = np.array(list(itertools.product(range(4), repeat=4))).T
    picks = (np.arange(4)[:, None], actions)
    for fails, use in zip(*arrays(instance), strict=True):
        hazards = -np.log1p(-three_fail(fails[picks]))
        rows = np.unique(np.column_stack([use[picks].sum(axis=0), hazards]), axis=0)
        rows_as_good = (rows[:, None] >= rows).all(axis=2).sum(axis=1)
        yield rows[rows_as_good == 1]


def median_beside_highs(size: int) -> Figure:
    mine = []
    theirs = []
    notes = ""
    for seed in range(5):
        instance = generate(size, seed)
        peer, found = by_highs(instance)
        spent, result = ours(instance)
        mine.append(spent)
        theirs.append(peer)
        if found is None:
            notes += f"; no proof on seed {seed}"
        elif not math.isclose(found, result.objective, rel_tol=SAME_OBJECTIVE):
            notes += f"; {found:.10g} for our {result.objective:.10g} on seed {seed}"
    ratios = np.divide(theirs, mine)
    ratio = float(np.median(ratios))
    return Figure(
        f"{size:,} components, median of five seeds",
        seconds(statistics.median(mine)),
        f"{HIGHS}: {seconds(statistics.median(theirs))}{notes}",
        f"{speed_ratio(1, ratio)} (from {ratios.min():.0f}x to {ratios.max():.0f}x)",
        "30x faster",
        ratio >= 30,
    )


def by_highs(instance: RepairPlan) -> tuple[float, float | None]:
    """The seconds of its faster solve, and its optimum if it proved one."""
    runs = [on_highs(instance, HIGHS_OPTIONS), on_highs(instance, HIGHS_OPTIONS | LEAN)]
    return min(runs, key=lambda run: run[0])


def on_highs(instance: RepairPlan, options: dict[str, Any]) -> tuple[float, float | None]:
    import highspy

    blocks = list(patterns(instance))
    table = np.vstack(blocks)
    sizes = [len(block) for block in blocks]
    table[:, -1] *= HAZARD_SCALE / -math.log(instance.target)
    columns = np.arange(len(table))
    ones = np.ones(len(table))
    highs = highspy.Highs()
    for option, value in options.items():
        highs.setOptionValue(option, value)
    highs.addVars(len(table), np.zeros(len(table)), ones)
    highs.changeColsCost(len(table), columns, table[:, 0].copy())
    highs.changeColsIntegrality(len(table), columns, ones.astype(np.uint8))
    highs.addRows(
        len(sizes),
        ones[: len(sizes)],
        ones[: len(sizes)],
        len(table),
        np.cumsum(sizes) - sizes,
        columns,
        ones,
    )
    for column, most in zip(table.T[1:], [*instance.limits.values(), HAZARD_SCALE], strict=True):
        highs.addRow(-highspy.kHighsInf, most, len(table), columns, column.copy())
    peer, _ = timed(highs.run, 1)
    proved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return peer, highs.getObjectiveValue() if proved else None


def beside_milp(instance: RepairPlan, case: str) -> Figure:
    """Our own pattern model, for copies. It is timed with its building."""
    settings: dict[str, Any] = {"options": {"plain": True}, "time_limit": PEER_LIMIT}
    fleetmend.solve(generate(8, 0), "milp", **settings)  # Loads the libraries.
    peer, result = timed(lambda: fleetmend.solve(instance.replace(), "milp", **settings), 1)
    found = result.objective if result.status == "optimal" else None
    return compared(instance, case, "plain `milp`", peer, found)


def beside_scip(instance: RepairPlan) -> Figure:
    from pyscipopt import Model, log, quicksum

    logs = []
    costs = []
    model = Model()
    model.hideOutput()
    model.setParam("limits/time", PEER_LIMIT / 2)
    for fails, use in zip(*arrays(instance), strict=True):
        members = []
        for chances, prices in zip(fails, use[:, :, 0], strict=True):
            chosen = [model.addVar(vtype="B") for _ in chances]
            members.append(model.addVar(lb=chances.min(), ub=chances.max()))
            model.addCons(quicksum(chosen) == 1)
            model.addCons(
                members[-1] == quicksum(x * chance for x, chance in zip(chosen, chances, strict=True))
            )
            costs += [x * price for x, price in zip(chosen, prices, strict=True)]
        block = model.addVar(lb=three_fail(fails.min(axis=1)), ub=three_fail(fails.max(axis=1)))
        model.addCons(block >= three_fail(members))
        logs.append(log(1 - block))
    model.addCons(quicksum(logs) >= math.log(instance.target))
    model.setObjective(quicksum(costs))
    peer, _ = timed(model.optimize, 1)
    found = model.getObjVal() if model.getStatus() == "optimal" else None
    return compared(instance, f"{len(instance.names)} components", "SCIP, standard MINLP", peer, found)


def beside_repyability(instance: RepairPlan, case: str) -> Figure:
    from repyability import ComponentOption, NonRepairableRBD, PerfectReliability
    from surpyval import FixedEventProbability

    options: dict[str, list[Any]] = {name: [] for name in instance.names}
    for index, row in enumerate(instance.rows):
        # It refuses a free option, so every action costs 1 more, which is taken off its answer.
        use = row.cost + 1
        if instance.candidates:
            use = {name: getattr(row, name) for name in instance.resources}
        options[row.component].append(ComponentOption(index, row.reliability, use))
    stages = instance.blocks["system"].members
    edges = []
    joints = {}
    for before, stage in zip(["in", *stages], stages, strict=False):
        if stage in instance.blocks:
            joints[stage] = instance.blocks[stage].k
            for name in instance.blocks[stage].members:
                edges += [(before, name), (name, stage)]
        else:
            edges.append((before, stage))
    models = dict.fromkeys(options, FixedEventProbability.from_params(0.1))
    models |= dict.fromkeys(joints, PerfectReliability)
    diagram = NonRepairableRBD([*edges, (stages[-1], "out")], models, k=joints)
    goal = {"target": instance.target} if instance.target else {"budget": dict(instance.limits)}
    start = time.perf_counter()
    try:
        answer = diagram.allocate_redundancy(options, max_units=instance.max_copies or 1, **goal)
        found = answer.cost - len(options) if instance.target else answer.reliability
    except ValueError as error:
        if "greedy" not in str(error):
            raise
        found = None
    return compared(instance, case, "RePyability", time.perf_counter() - start, found)


def compared(instance: RepairPlan, case: str, name: str, peer: float, found: float | None) -> Figure:
    """``found`` is the peer's optimum, or None if it proved none."""
    spent, result = ours(instance)
    outcome = f"{name}: {seconds(peer)}"
    ratio = speed_ratio(spent, peer)
    if found is None:
        outcome = f"{name}: no proof after {seconds(peer)}"
        ratio = f"over {ratio}"
    elif not math.isclose(found, result.objective, rel_tol=SAME_OBJECTIVE):
        outcome += f", with {found:.10g} for our {result.objective:.10g}"
    return Figure(case, seconds(spent), outcome, ratio)


def load_and_solve(path: Path) -> tuple[float, float, str]:
    loading, instance = timed(lambda: fleetmend.load(path), 1)
    solving, result = timed(lambda: fleetmend.solve(instance), 1)
    return loading, solving, result.status


def at_scale(size: int) -> Figure:
    keys = generate(size, 1).to_dict()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.json")
        write_csv(path.with_name("actions.csv"), keys["actions"], ())
        path.write_text(json.dumps(keys | {"actions": "actions.csv"}))
        (loading, solving, status), memory = isolated(load_and_solve, path)
    return Figure(
        f"{size:,} components from a CSV file",
        f"{status} in {seconds(solving)}, after {seconds(loading)} to load; {memory:.2f} GB",
        target="4 s, 2 GB",
        met=status == "optimal" and loading + solving <= 4 and memory <= 2,
    )


if __name__ == "__main__":
    main(figures)
