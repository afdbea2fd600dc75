"""Small random instances of every problem with a model, edited and not, on HiGHS and SCIP.

Each answer is compared with enumeration or, where the decision is one real number, with a closed form.
Half of the instances are *degenerate*: an edit adds free and unbounded variables, and an objective that is
constant, has its optimum at 0, has ties, or improves without end. Their best values are worked out for each
decision by formula. An edited repair plan also takes its default route, which is mostly the pattern search.
The exit status is 1 after any hang, crash, false status or stray output. `--first N --count 1` repeats one.
"""

import argparse
import itertools
import json
import math
import multiprocessing
import os
import random
import sys
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from measuring import Figure

import fleetmend
from fleetmend.contract.instance import generate as random_contract
from fleetmend.depot_spares.generate import random_network
from fleetmend.overhaul.instance import Overhaul
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_rate.instance import generate as random_shop
from fleetmend.spares.generate import generate as random_spares

TIME_LIMIT, HANG = 10, 60
"""Seconds for one solve, and for an instance before its process counts as hung."""
FAULTS = ("hang", "crash", "false status", "stray output")
CHANCES = (
    lambda rng: round(rng.uniform(0.5, 0.99), 2),
    lambda rng: round(rng.uniform(0.01, 0.999), 3),
    lambda rng: rng.choice([0, 0.5, 0.8, 0.9, 1]),
    lambda rng: round(1 - rng.randint(1, 9) * 10.0 ** -rng.randint(2, 6), 6),
    lambda rng: round(rng.randint(1, 999) * 10.0 ** -rng.randint(3, 6), 6),
)
AMOUNTS = (
    lambda rng: rng.randint(0, 4),
    lambda rng: rng.randint(0, 9) / 10,
    lambda rng: rng.randint(0, 900_000) / 100,
    lambda rng: rng.randint(0, 9) * 10 ** rng.randint(0, 6),
    lambda rng: 1e6 + rng.randint(0, 300) / 100,
)


@dataclass
class Case:
    instance: Any
    methods: tuple[str, ...]
    best: float | None
    """The true optimum: None if nothing is feasible, and infinite if the model is unbounded."""
    edit: Callable[[Any], None] | None = None
    obeys: Callable[[Any], bool] = lambda _: True
    """Whether a result meets the edit."""
    sign: int = 1
    """1 to minimise, and -1 to maximise."""
    value: Callable[[Any], float] = lambda result: result.objective
    tolerance: float = 1e-6
    size: float = 0.0
    """Of the objective's terms. The tolerance is a share of this, where the optimum itself is smaller."""


def any_unit(rng: random.Random) -> float:
    """A factor for both sides of a row, which should change nothing."""
    return rng.choice([1, 1e-9, 1e15, 10 ** rng.uniform(-14, 18)])


def adding(rule: Callable[[Any], Any]) -> Callable[[Any], None]:
    return lambda model: model.add_component("edit", pyo.Constraint(expr=rule(model)))


class Plans(NamedTuple):
    """A repair-plan instance, with a row in each array for each of its plans."""

    instance: RepairPlan
    labels: list[tuple[str, str]]
    counts: Any
    costs: Any
    works: Any
    fails: Any
    allowed: Any

    def weighed(self, model: Any, weights: Any) -> Any:
        variables = model.copies if self.instance.candidates else model.choose
        return sum(weight * variables[label] for weight, label in zip(weights, self.labels, strict=True))

    def taken(self, result: Any) -> list[int]:
        if self.instance.candidates:
            return [result.decision["copies"][name].get(label, 0) for name, label in self.labels]
        return [int(result.decision["actions"][name] == label) for name, label in self.labels]


def random_plans(rng: random.Random) -> Plans:
    copies = rng.choice([0, 0, 0, 2, 3])
    names = [f"c{index}" for index in range(rng.randint(2, 3 if copies else 6))]
    chance, cost, hours = rng.choice(CHANCES), rng.choice(AMOUNTS), rng.choice(AMOUNTS)
    kind = "candidate" if copies else "action"
    rows = [
        {"component": name, kind: f"a{k}", "reliability": chance(rng), "cost": cost(rng), "hours": hours(rng)}
        for name in names
        for k in range(rng.randint(1, 3))
    ]
    blocks = random_blocks(rng, names)
    counts, works, fails = every_plan(names, rows, blocks, copies or 1)
    use = {key: counts @ [row[key] for row in rows] for key in ("cost", "hours")}
    # Whole hundredths are used, so limits and targets lie between plans and rounding decides nothing.
    limits = {key: float(rng.choice(use[key])) + 0.004 for key in rng.choice([["hours"], ["cost", "hours"]])}
    allowed = np.all([use[key] <= limit for key, limit in limits.items()], axis=0)
    target = float(rng.choice(works)) if rng.random() < 0.5 else 0
    target = target - 1e-4 * min(target, 1 - target) if 1e-9 < target < 1 - 1e-10 else None
    keys: dict[str, Any] = {"candidates": rows, "max_copies": copies} if copies else {"actions": rows}
    instance = RepairPlan(**keys, blocks=blocks, limits=limits, target=target)
    if target is not None:
        allowed &= works >= target
    labels = [(row["component"], row[kind]) for row in rows]
    return Plans(instance, labels, counts, use["cost"], works, fails, allowed)


def repair_plan(rng: random.Random, edited: bool) -> Case:
    plans = random_plans(rng)
    instance, labels, counts, costs, works, fails, allowed = plans
    case = Case(instance, ("milp", "minlp"), None)
    if edited:
        weights, unit = [rng.randint(-3, 3) or 1 for _ in labels], any_unit(rng)
        most = int(rng.choice(counts @ weights))
        allowed &= counts @ weights <= most

        def level(result: Any) -> float:
            return np.dot(weights, plans.taken(result))

        def edit(model: Any) -> None:
            weighed = plans.weighed(model, [unit * weight for weight in weights])
            model.edit = pyo.Constraint(expr=weighed <= unit * most)
            if retargeted:
                model.objective.deactivate()
                model.mine = pyo.Objective(expr=weighed, sense=pyo.maximize)

        retargeted = rng.random() < 0.25
        case.edit, case.obeys = edit, lambda result: level(result) <= most
        if retargeted and allowed.any():
            case.best, case.sign, case.value = (counts @ weights)[allowed].max(), -1, level
            return case
    if not allowed.any():
        return case
    if instance.target is not None:
        case.best, case.tolerance = costs[allowed].min(), 2e-9
    elif 1e-9 < fails[allowed].min() < 0.5:  # Near 1, the digits that matter are those of failure.
        case.best, case.value = fails[allowed].min(), lambda result: result.measures["unreliability"]
    else:
        case.best, case.sign = works[allowed].max(), -1
    return case


def random_blocks(rng: random.Random, names: list[str]) -> dict[str, Any]:
    blocks: dict[str, Any] = {}
    unused = list(names)
    while "system" not in blocks:
        rng.shuffle(unused)
        members = [unused.pop() for _ in range(rng.randint(2, len(unused)))]
        if rng.random() < 0.25:
            members = list(dict.fromkeys([*members, rng.choice(names)]))
        unused.append(f"b{len(blocks)}" if unused else "system")
        vote = {"k": rng.randint(1, len(members)), "of": members}
        blocks[unused[-1]] = rng.choice([{"series": members}, {"parallel": members}, vote])
    return blocks


def every_plan(names: list[str], rows: list[Any], blocks: dict[str, Any], copies: int) -> tuple[Any, ...]:
    """For each plan: how often it takes each row, and its chances, summed over the components' states."""
    mixes = [
        [
            mix
            for size in range(1, copies + 1)
            for mix in itertools.combinations_with_replacement(
                [index for index, row in enumerate(rows) if row["component"] == name], size
            )
        ]
        for name in names
    ]
    plans = list(itertools.product(*mixes))
    counts = np.array([np.bincount(sum(plan, ()), minlength=len(rows)) for plan in plans])
    down = np.array([[math.prod(1 - rows[i]["reliability"] for i in mix) for mix in plan] for plan in plans])

    def holds(name: str, state: dict[str, bool]) -> bool:
        if name in state:
            return state[name]
        block = blocks[name]
        members = block.get("series") or block.get("parallel") or block["of"]
        needed = len(members) if "series" in block else block.get("k", 1)
        return sum(holds(member, state) for member in members) >= needed

    chances = np.zeros((2, len(plans)))
    for state in itertools.product((False, True), repeat=len(names)):
        working = holds("system", dict(zip(names, state, strict=True)))
        chances[int(working)] += np.where(state, 1 - down, down).prod(axis=1)
    return counts, chances[1], chances[0]


def repair_rate(rng: random.Random, edited: bool) -> Case:
    instance = random_shop(rng.randint(2, 4), rng.randrange(10**6))
    policies = list(itertools.product(instance.mode_names, repeat=instance.capacity))
    results = [fleetmend.evaluate(instance, {"policy": list(policy)}) for policy in policies]
    costs, case = np.array([result.objective for result in results]), Case(instance, ("lp",), None)
    unit, state, mode = any_unit(rng), rng.randint(1, instance.capacity), rng.choice(instance.mode_names)
    if not edited:
        case.best = costs.min()
    elif rng.random() < 0.5:
        case.edit = adding(lambda model: unit * model.share[state, mode] <= 0)
        case.obeys = lambda result: result.decision["policy"][state - 1] != mode
        case.best = costs[[policy[state - 1] != mode for policy in policies]].min()
    else:  # Under one more row, the optimum mixes the shares of two policies at most.
        down = np.array([result.measures["mean_down"] for result in results])
        most = down.min() + rng.uniform(-0.1, 0.5) * np.ptp(down)
        case.edit = adding(lambda model: unit * model.mean_down <= unit * most)
        case.obeys = lambda result: result.measures["mean_down"] <= most * (1 + 1e-6)
        if (under := down <= most).any():
            weight = (most - down[under, None]) / (down[~under] - down[under, None])
            mixed = costs[under, None] + weight * (costs[~under] - costs[under, None])
            case.best = min(costs[under].min(), mixed.min())
    return case


def contract(rng: random.Random, edited: bool) -> Case:
    instance = random_contract(rng.choice([1, 10, 1000]), rng.randrange(10**6))
    needed = fleetmend.solve(instance, "exact").objective
    if not edited:
        return Case(instance, ("lp",), needed)
    rate, unit, power = needed * rng.uniform(0.5, 2), any_unit(rng), rng.choice([1, 1, 2])
    if rng.random() < 0.6:
        floor = adding(lambda model: unit * model.repair_rate**power >= unit * rate**power)
        return Case(instance, ("lp",), max(needed, rate), floor, tolerance=2e-6)
    ceiling = adding(lambda model: unit * model.repair_rate**power <= unit * rate**power)
    return Case(instance, ("lp",), needed if needed <= rate else None, ceiling)


def overhaul(rng: random.Random, edited: bool) -> Case:
    theta, beta, repair = 10 ** rng.uniform(-2, 6), rng.uniform(1.2, 5), 10 ** rng.uniform(-3, 6)
    planned = repair * 10 ** rng.uniform(-1.5, 1)
    keys: dict[str, Any] = {
        "intensity": {"theta": theta, "beta": beta},
        "costs": {"repair": repair, "scheduled_overhaul": planned},
    }
    case = Case(Overhaul(policy="hard-time", **keys), ("convex",), None, tolerance=5e-6)
    age = theta * (planned / repair / (beta - 1)) ** (1 / beta)
    if edited:
        oldest, unit = age * rng.uniform(0.3, 1.5), any_unit(rng)
        case.edit = adding(lambda model: unit * model.frequency >= unit / oldest)
        case.obeys = lambda result: result.decision["hard_time"] <= oldest * (1 + 1e-6)
        age = min(age, oldest)
    case.best = (planned + repair * (age / theta) ** beta) / age
    return case


def spares(rng: random.Random, edited: bool) -> Case:
    """The model is an approximation, so it may miss the optimum, but must neither beat nor claim it."""
    instance = random_spares(rng.randint(1, 2), rng.randrange(10**6))
    exact = fleetmend.solve(instance, "enumerate")
    case = Case(instance, ("milp",), exact.objective, sign=-1 if instance.target is None else 1)
    if edited and exact.decision:
        part, unit = instance.parts[0].part, any_unit(rng)
        held = exact.decision["stock"][part]
        case.edit = adding(lambda model: unit * model.stock[part] == unit * held)
        case.obeys = lambda result: result.decision["stock"][part] == held
    return case


class Space(NamedTuple):
    """Some linear expressions of a model, and the values that its feasible decisions give them."""

    instance: Any
    methods: tuple[str, ...]
    terms: Callable[[Any], list[Any]]
    measured: Callable[[Any], Any]
    """The terms' values under a result's decision."""
    points: Any
    """By decision and term. An interval is given as a grid, on which every kink of an objective then lies."""
    continuous: bool = False


def plan_space(rng: random.Random) -> Space:
    """A count of some choices, a sum with small weights, and the cost."""
    plans = random_plans(rng)
    weights = [[rng.choice(values) for _ in plans.labels] for values in ((0, 1), (-2, -1, 0, 1, 3))]
    weights.append([row.cost for row in plans.instance.rows])
    return Space(
        plans.instance,
        ("milp", "minlp"),
        lambda model: [plans.weighed(model, each) for each in weights],
        lambda result: np.dot(weights, plans.taken(result)),
        plans.counts[plans.allowed] @ np.transpose(weights),
    )


def rate_space(rng: random.Random) -> Space:
    instance = random_shop(rng.randint(2, 3), rng.randrange(10**6))
    policies = itertools.product(instance.mode_names, repeat=instance.capacity)
    down = [fleetmend.evaluate(instance, {"policy": list(each)}).measures["mean_down"] for each in policies]
    return Space(
        instance,
        ("lp",),
        lambda model: [model.mean_down],
        lambda result: [result.measures["mean_down"]],
        np.linspace(min(down), max(down), 9)[:, None],
        continuous=True,
    )


def contract_space(rng: random.Random) -> Space:
    instance = random_contract(rng.choice([1, 10, 1000]), rng.randrange(10**6))
    needed = fleetmend.solve(instance, "exact").objective
    return Space(
        instance,
        ("lp",),
        lambda model: [model.repair_rate],
        lambda result: [result.objective],
        np.linspace(needed, 3 * needed, 9)[:, None],
        continuous=True,
    )


def depot_space(rng: random.Random) -> Space:
    """One part's stock at the depot and at a base, which only the budget limits."""
    instance = random_network(1, 2, 2 * rng.randrange(10**6))
    part, most = instance.parts[0], rng.randint(1, 5)
    sites = ("depot", "base-1")
    return Space(
        instance.replace(budget=(most + 0.5) * part.price),
        ("milp",),
        lambda model: [model.stock[part.part, site] for site in sites],
        lambda result: [result.decision["stock"][part.part].get(site, 0) for site in sites],
        np.array([pair for pair in itertools.product(range(most + 1), repeat=2) if sum(pair) <= most], float),
    )


class Charge(NamedTuple):
    """Unbounded variables that a few rows tie to the excess of one term over a level."""

    kind: str
    term: int
    level: float
    whole: bool
    price: float

    def added(self, block: Any, terms: list[Any]) -> Any:
        """Put the variables and rows into a block, and return what they cost."""
        excess = terms[self.term] - self.level
        floor = 0 if self.kind in ("overtime", "split") else None
        block.v = pyo.Var(range(2), domain=pyo.Integers if self.whole else pyo.Reals, bounds=(floor, None))
        first, second = block.v.values()
        rows, charged = {
            "overtime": ([excess <= first], first),
            "cover": ([excess <= first], first),
            "equal": ([excess == first], first),
            "absolute": ([excess <= first, -excess <= first], first),
            "split": ([excess == first - second], first + second),
            "chain": ([excess <= first, 30 * first <= second], second / 30),
            "endless": ([excess <= first], -first),
        }[self.kind]
        block.rows = pyo.ConstraintList(rule=lambda _: iter(rows))
        return self.price * charged

    def least(self, points: Any) -> Any:
        """The least that they can cost under each decision. An endless one is left to the caller."""
        excess = points[:, self.term] - self.level
        if self.kind == "overtime":
            return self.price * np.maximum(excess, 0)
        return self.price * (np.abs(excess) if self.kind in ("absolute", "split") else excess)


def random_charge(rng: random.Random, space: Space) -> Charge:
    kind = rng.choice([*["overtime", "cover", "equal", "absolute", "split", "chain"] * 3, "endless"])
    term = rng.randrange(space.points.shape[1])
    values = space.points[:, term]
    countable = not space.continuous and (values % 1 == 0).all() and np.abs(values).max(initial=0) < 100
    level = float(rng.choice(values)) if len(values) and (space.continuous or rng.random() < 0.7) else 0.0
    whole = bool(countable and len(values) and rng.random() < 0.4)
    return Charge(kind, term, level, whole, rng.choice([0, 0, 1, 2, 0.1]))


def degenerate(make: Callable[[random.Random], Space], rng: random.Random) -> Case:
    space = make(rng)
    points, width = space.points, space.points.shape[1]
    charges = [random_charge(rng, space) for _ in range(rng.randint(0, 3))]
    weights = np.array([rng.choice([0, 0, 0, 1, -1, 0.1]) for _ in range(width)])
    cap = float(rng.choice(points[int(space.continuous) :, 0])) if len(points) else 0.0
    if len(points) and rng.random() < 0.1:
        cap = float(points[:, 0].min() - (np.ptp(points[:, 0]) / 8 if space.continuous else 1))
    unit, sign = rng.choice([1, 1, 1e-6, 1e6]), rng.choice([1, -1])

    def loss(at: Any) -> Any:
        return at @ weights + sum(charge.least(at) for charge in charges)

    losses = loss(points[points[:, 0] <= cap])
    constant = rng.choice([0, 7, *[-float(losses.min()) if len(losses) else 0] * 2])

    def edit(model: Any) -> None:
        terms = space.terms(model)
        model.spare = pyo.Var()
        model.cap = pyo.Constraint(expr=terms[0] + 0 * model.spare <= cap)
        model.charges = pyo.Block(range(len(charges)))
        total = constant + sum(float(weight) * term for weight, term in zip(weights, terms, strict=True))
        total += sum(charge.added(model.charges[index], terms) for index, charge in enumerate(charges))
        next(model.component_data_objects(pyo.Objective, active=True)).deactivate()
        model.mine = pyo.Objective(expr=sign * unit * total, sense=pyo.minimize if sign > 0 else pyo.maximize)

    reach = np.abs(points).max(axis=0, initial=0)
    size = np.abs(weights) @ reach + sum(charge.price * reach[charge.term] for charge in charges)
    case = Case(space.instance, space.methods, None, edit, tolerance=2e-6, size=size + abs(constant))
    case.value = lambda result: sign * result.measures["model_objective"] / unit

    def obeys(result: Any) -> bool:
        """Whether the decision is within the cap, and can cost as little as the result says."""
        at = np.array([space.measured(result)], dtype=float)
        honest = case.value(result) >= loss(at)[0] + constant - case.tolerance * case.size
        return bool(honest and at[0, 0] <= cap + case.tolerance * abs(cap))

    case.obeys = obeys
    if len(losses):
        endless = any(charge.kind == "endless" and charge.price for charge in charges)
        case.best = -math.inf if endless else float(losses.min()) + constant
    return case


PROBLEMS = (*[repair_plan] * 5, repair_rate, repair_rate, contract, overhaul, spares)
SPACES = (*[plan_space] * 6, rate_space, rate_space, contract_space, depot_space)


def case_of(number: int) -> Case:
    """In turn: ten plain instances, ten edited ones, and twenty degenerate ones."""
    turn, place = divmod(number, len(PROBLEMS))
    if turn % 4 >= 2:
        return degenerate(SPACES[place], random.Random(number))
    return PROBLEMS[place](random.Random(number), turn % 4 == 1)


def verdict(case: Case, result: Any) -> str:
    """One of "proved", "approximate", "unproved" and "false status"."""
    if result.decision is None:
        if result.status == "infeasible":
            return "proved" if case.best is None else "false status"
        return "unproved"
    if case.best == -math.inf:
        return "false status" if result.status == "optimal" else "unproved"
    if case.best is None or not case.obeys(result):
        return "false status"
    excess = case.sign * (case.value(result) - case.best)
    margin = case.tolerance * max(abs(case.best), case.size)
    if excess < -margin or (result.status == "optimal" and excess > margin):
        return "false status"
    if result.status == "optimal":
        return "proved"
    return "approximate" if result.problem == "spares" else "unproved"


def solve_case(number: int) -> list[tuple[str, str]]:
    """A verdict and a description for each method and solver."""
    case, found = case_of(number), []
    routed = case.edit and isinstance(case.instance, RepairPlan)
    for method, solver in itertools.product(case.methods, ["highs", "scip", *[None] * bool(routed)]):
        model = fleetmend.formulate(case.instance, method)
        if case.edit:
            case.edit(model)
        parts = model.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
        degrees = (getattr(part, "body", part.expr).polynomial_degree() for part in parts)
        if solver == "highs" and any(degree not in (0, 1) for degree in degrees):
            continue
        where = f"{case.instance.problem}, {'edited ' * bool(case.edit)}{method} on {solver or 'its route'}"
        try:
            result = fleetmend.solve(case.instance, model=model, solver=solver, time_limit=TIME_LIMIT)
        except fleetmend.InputError as error:
            if "unbounded" not in str(error):
                raise
            kind = "proved" if case.best == -math.inf else "false status"
            found.append((kind, f"{where}: unbounded, where the truth is {case.best}"))
            continue
        said = f"{result.status} {result.decision and case.value(result)}, where the truth is {case.best}"
        found.append((verdict(case, result), f"{where}: {said} {result.warnings[:1]}"))
    return found


def serve(connection: Any, log: str) -> None:
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(descriptor, stream.fileno())
    while True:
        number = connection.recv()
        try:
            found = solve_case(number)
        except Exception:
            found = [("crash", traceback.format_exc())]
        sys.stdout.flush()
        connection.send(found)


class Worker:
    """A process that solves one instance after another, and is replaced if it hangs or dies."""

    def __init__(self, log: Path) -> None:
        self.log = log
        log.touch()
        self.start()

    def start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=serve, args=(theirs, str(self.log)), daemon=True)
        self.process.start()
        theirs.close()

    def solve(self, number: int) -> list[tuple[str, str]]:
        self.connection.send(number)
        try:
            found = self.connection.recv() if self.connection.poll(HANG) else None
            failure = ("hang", f"no answer in {HANG} s")
        except (EOFError, OSError):
            found, failure = None, ("crash", "the process died")
        if found is None:
            found = [failure]
            self.process.kill()
            self.start()
        if printed := self.log.read_text(errors="replace"):
            found.append(("stray output", printed[:200].strip()))
            self.log.write_text("")
        return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=4000, help="how many instances")
    parser.add_argument("--first", type=int, default=0, help="the seed of the first")
    parser.add_argument("--quick", action="store_true", help="40 instances, to try the script")
    parser.add_argument("--data", help="not used: the instances are generated")
    settings = parser.parse_args()
    count, tally = 40 if settings.quick else settings.count, Counter[str]()
    with tempfile.TemporaryDirectory() as folder:
        worker = Worker(Path(folder) / "output")
        for number in range(settings.first, settings.first + count):
            for kind, description in worker.solve(number):
                tally[kind] += 1
                if kind not in ("proved", "approximate"):
                    print(f"instance {number}: {kind}: {description}", file=sys.stderr, flush=True)
        worker.process.kill()
    faults = sum(tally[kind] for kind in FAULTS)
    figure = Figure(
        f"{count:,} small instances, edited and not, on HiGHS and SCIP",
        ", ".join(f"{kind}: {tally[kind]:,}" for kind in ("proved", "approximate", "unproved", *FAULTS)),
        target="no hang and no false status",
        met=not faults,
    )
    print(json.dumps(asdict(figure)))
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
