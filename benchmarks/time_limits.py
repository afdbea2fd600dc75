"""How far each method runs past a time limit of 2 s, and how soon it refuses an instance for its size.

The instances lie at the size limits of the pages in formulations/, or have a shape that is slow to set up.
Every method of `solve` and `frontier` is called once on each, in a process of its own, with its imports done.
A call may run over by 1 s plus a tenth of its limit, and take 3 s to refuse. An edited model has one more
variable and row, and is built off the clock. It gets limits of 1, 2, 4 and 8 s, so that they end different
phases. The table has each problem's worst calls, and every one that missed. Standard error gets them all, and
`--only REGEX` picks some, such as "spares.*ga" or "edited".
"""

import argparse
import importlib
import multiprocessing
import pkgutil
import random
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import pyomo.environ as pyo
from measuring import Figure, Settings, main

import fleetmend
from fleetmend import DepotSpares, InputError, Instance, RepairPlan, RepairRate, Spares, generate
from fleetmend.core.registry import get_problem
from fleetmend.fleet_plan.generate import for_chance, with_trades

LIMIT = 2.0
EDITED_LIMITS = (1.0, 2.0, 4.0, 8.0)
MOST_TO_REFUSE = 3.0
GIVE_UP = 30.0
FRONTIERS = {"repair-plan": ("exact", "ga"), "fleet-plan": ("exact", "greedy")}


def two_actions(count: int, system: dict[str, Any], target: float) -> RepairPlan:
    rng = random.Random(count)
    actions: Any = []
    for index in range(count):
        worn = round(rng.uniform(0.85, 0.9), 3)
        actions += [
            {"component": f"c{index}", "action": "leave", "reliability": worn, "cost": 0},
            {"component": f"c{index}", "action": "fix", "reliability": 0.99, "cost": rng.randint(10, 150)},
        ]
    return RepairPlan(actions=actions, blocks={"system": system}, target=target)


def paths(count: int, components: int) -> RepairPlan:
    rng, names = random.Random(count), [f"c{index}" for index in range(components)]
    return two_actions(components, {"paths": [rng.sample(names, 6) for _ in range(count)]}, 0.999)


def wide_block(k: int, n: int) -> RepairPlan:
    return two_actions(n, {"k": k, "of": [f"c{index}" for index in range(n)]}, 0.99)


def mixes(components: int, kinds: int, copies: int) -> RepairPlan:
    """Weak candidates, of which none beats another in all three resources."""
    names = [f"c{index}" for index in range(components)]
    candidates: Any = [
        {"component": name, "candidate": f"k{kind}", "reliability": 0.02 + 0.003 * kind}
        | {"cost": 1 + kind, "mass": kinds + 1 - kind, "volume": 1 + 7 * kind % 11}
        for name in names
        for kind in range(kinds)
    ]
    limits = dict.fromkeys(("cost", "mass", "volume"), 8 * copies * components)
    blocks = {"system": {"series": names}}
    return RepairPlan(candidates=candidates, max_copies=copies, limits=limits, blocks=blocks)


def fleet(states: int, modes: int, crews: int = 1, arrivals: bool = False, **keys: Any) -> RepairRate:
    required = states - states // 5
    speeds = [0.6 + 1.2 * mode / (modes - 1) for mode in range(modes)]
    rows: Any = [
        {"mode": f"m{mode}", "rate": 100 * speed / crews, "cost": 10 * states * speed**2 / crews}
        for mode, speed in enumerate(speeds)
    ]
    units: Any = {"size": states, "required": required, "downtime_cost": 60, "crews": crews}
    if arrivals:
        keys["arrivals"] = {"distribution": "lognormal", "mean": 0.01, "sigma": 2}
    else:
        units["failure_rate"] = 100 / required
    return RepairRate(modes=rows, fleet=units, **keys)


def large_fleet(systems: int, count: int) -> Spares:
    parts: Any = [
        {"part": f"p{part}", "failure_rate": 0.08 / count, "resupply_rate": 0.01, "price": 5 + part % 7}
        for part in range(count)
    ]
    return Spares(systems=systems, repairers=systems, exchange_rate=0.2, budget=10 * systems, parts=parts)


def long_pipeline(units: int) -> DepotSpares:
    demands: Any = [
        {"base": f"b{base}", "part": "seal", "rate": units / 200, "ship_time": 5} for base in range(5)
    ]
    parts: Any = [{"part": "seal", "price": 1, "depot_time": 35}]
    return DepotSpares(parts=parts, demands=demands, budget=units)


def bundled(name: str, **keys: Any) -> Instance:
    return fleetmend.load(fleetmend.examples()[name]).replace(**keys)


CASES: dict[str, Callable[[], Instance]] = {
    "repair-plan, 100,000 actions": lambda: generate("repair-plan", 25_000),
    "repair-plan, 1,600 components": lambda: generate("repair-plan", 1_600),
    "repair-plan, 67 million plans": lambda: generate("repair-plan", 13),
    "repair-plan, 60 paths": lambda: paths(60, 30),
    "repair-plan, 300 paths": lambda: paths(300, 60),
    "repair-plan, 440 out of 500": lambda: wide_block(440, 500),
    "repair-plan, 11,500 out of 13,000": lambda: wide_block(11_500, 13_000),
    "repair-plan, mixes of 500 copies": lambda: mixes(1, 20, 500),
    "repair-plan, mixes of 25 copies": lambda: mixes(10, 12, 25),
    "repair-plan, 2,000 copies": lambda: mixes(10, 1, 2_000),
    "fleet-plan, 5,000 systems": lambda: generate("fleet-plan", 5_000),
    "fleet-plan, 300 systems with trades": lambda: with_trades(300, 0),
    "fleet-plan, 30 systems": lambda: generate("fleet-plan", 30),
    "fleet-plan, the chance of 1,000 systems": lambda: for_chance(1_000, 0),
    "fleet-plan, the chance of 100 systems": lambda: for_chance(100, 0),
    "repair-rate, 5,000,000 states": lambda: fleet(5_000_000, 6),
    "repair-rate, 1,000,000 states, constrained": lambda: fleet(1_000_000, 5, min_availability=0.999),
    "repair-rate, 1,000 modes": lambda: fleet(20_000, 1_000),
    "repair-rate, 250,000 variables": lambda: fleet(50_000, 5),
    "repair-rate, 20,000 states": lambda: fleet(20_000, 5),
    "repair-rate, 17 million policies": lambda: fleet(12, 4),
    "repair-rate, arrivals, 100 modes and crews": lambda: fleet(10_000, 100, 100, arrivals=True),
    "repair-rate, arrivals, 10,000 states": lambda: fleet(10_000, 10, arrivals=True),
    "repair-rate, arrivals, 500 states": lambda: fleet(500, 20, 10, arrivals=True),
    "overhaul, 2,000 bands": lambda: generate("overhaul", 2_000),
    "overhaul, 2,000 bands and 500 intervals": lambda: generate("overhaul", 2_000).replace(
        intervals=list(range(40, 20_001, 40))
    ),
    "overhaul, 2,000 bands, discounted": lambda: generate("overhaul", 2_000).replace(discount_rate=1e-5),
    "overhaul, 100,000 resamples": lambda: bundled("generator-from-log", resamples=100_000),
    "overhaul, imperfect repair": lambda: bundled("gearbox-imperfect-repair"),
    "spares, 20,000 systems": lambda: large_fleet(20_000, 20),
    "spares, 100,000 systems of 200 parts": lambda: large_fleet(100_000, 200),
    "spares, 5,000 parts": lambda: generate("spares", 5_000),
    "spares, 4 parts": lambda: generate("spares", 4),
    "depot-spares, 100,000 parts at 20 bases": lambda: generate("depot-spares", 100_000),
    "depot-spares, 10,000 parts at 20 bases": lambda: generate("depot-spares", 10_000),
    "depot-spares, 200 parts at 5 bases": lambda: generate("depot-spares", 200),
    "depot-spares, 50,000 units in a pipeline": lambda: long_pipeline(50_000),
    "on-condition, 10 million states": lambda: generate("on-condition", 7),
    "on-condition, a fleet of 2,000": lambda: generate("on-condition", 2_000, family="fleet"),
    "schedule, 500 systems": lambda: generate("schedule", 500),
    "schedule, 30 systems tight on labour": lambda: generate("schedule", 30, family="labour"),
    "contract, 1 part in a million": lambda: generate("contract", 100_000),
}
EDITED: dict[str, tuple[Callable[[], Instance], str]] = {
    "repair-plan, 100,000 actions": (lambda: generate("repair-plan", 25_000), "minlp"),
    "repair-plan, 10,000 components": (lambda: generate("repair-plan", 10_000), "milp"),
    "fleet-plan, 150 systems": (lambda: generate("fleet-plan", 150), "milp"),
    "repair-rate, 250,000 variables": (lambda: fleet(50_000, 5), "lp"),
    "overhaul, hard time": (lambda: generate("overhaul", 1), "convex"),
    "spares, 5,000 parts": (lambda: generate("spares", 5_000), "milp"),
    "depot-spares, 300 parts at 5 bases": (lambda: generate("depot-spares", 300), "milp"),
    "on-condition, 1,000 states": (lambda: generate("on-condition", 3), "lp"),
    "schedule, 10 systems": (lambda: generate("schedule", 10), "milp"),
    "contract, 1 part in a million": (lambda: generate("contract", 100_000), "lp"),
}


def calls(case: str) -> Iterator[tuple[str, str]]:
    """Each verb and method of a case's problem."""
    problem = get_problem(case.split(",")[0])
    yield from (("solve", method.name) for method in problem.methods)
    yield from (("frontier", method) for method in FRONTIERS.get(problem.name, ("auto",)))


def attempt(call: Callable[..., Any], limit: float, pipe: Connection) -> None:
    start = time.perf_counter()
    try:
        outcome = call(time_limit=limit).status
    except InputError:
        outcome = "refused"
    pipe.send((outcome, time.perf_counter() - start))


def measured(call: Callable[..., Any], limit: float) -> tuple[str, float]:
    """A forked process has the imports of this one, and leaves nothing cached on the instance."""
    receiver, sender = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=attempt, args=(call, limit, sender))
    process.start()
    sender.close()
    try:
        return receiver.recv() if receiver.poll(GIVE_UP) else ("given up", GIVE_UP)
    except EOFError:
        return "crashed", GIVE_UP
    finally:
        process.kill()
        process.join()


class Call(NamedTuple):
    name: str
    outcome: str
    taken: float
    limit: float

    @property
    def excess(self) -> float:
        """The time to refuse, or else the time past the limit."""
        return self.taken if self.outcome == "refused" else self.taken - self.limit

    @property
    def met(self) -> bool:
        return self.excess <= (MOST_TO_REFUSE if self.outcome == "refused" else 1 + self.limit / 10)

    def __str__(self) -> str:
        text = f"refused in {self.excess:.1f} s" if self.outcome == "refused" else f"{self.excess:+.2f} s"
        return f"{text if self.met else f'**{text}**'} ({self.name})"


def tried(name: str, call: Callable[..., Any], limit: float = LIMIT) -> Call:
    done = Call(name, *measured(call, limit), limit)
    print(f"{done}: {done.outcome}", file=sys.stderr)
    return done


def worst_of(problem: str, calls: list[Call]) -> Figure:
    refusals = [call for call in calls if call.outcome == "refused"]
    others = [call for call in calls if call.outcome != "refused"]
    worst = [max(kind, key=lambda call: call.excess) for kind in (others, refusals) if kind]
    shown = dict.fromkeys([*worst, *(call for call in calls if not call.met)])
    empty = sum(call.outcome == "no-solution" for call in calls)
    case = f"{problem}: {len(calls)} calls, of which {len(refusals)} were refused and {empty} found nothing"
    return Figure(case, "; ".join(map(str, shown)), target="all", met=all(call.met for call in calls))


def unedited(name: str, instance: Instance, chosen: list[tuple[str, str]]) -> Iterator[Call]:
    for verb, method in chosen:
        call = partial(getattr(fleetmend, verb), instance, method)
        yield tried(f"{'frontier by ' * (verb == 'frontier')}`{method}` on {name}", call)


def edited(name: str, instance: Instance, method: str) -> Iterator[Call]:
    model = fleetmend.formulate(instance, method)
    first = next(model.component_data_objects(pyo.Var))
    model.extra = pyo.Var(domain=pyo.NonNegativeReals)
    model.covered = pyo.Constraint(expr=first <= model.extra)
    for limit in EDITED_LIMITS:
        call = partial(fleetmend.solve, instance, model=model)
        yield tried(f"an edited `{method}` on {name}, given {limit:g} s", call, limit)


def import_everything() -> None:
    for module in pkgutil.walk_packages(fleetmend.__path__, "fleetmend."):
        if not module.name.endswith("__main__"):
            with suppress(ModuleNotFoundError):  # The bridge to a solver that is not installed.
                importlib.import_module(module.name)


def figures(settings: Settings, only: str = "") -> Iterator[Figure]:
    import_everything()
    pattern = only or ("million" if settings.quick else "")
    done: dict[str, list[Call]] = defaultdict(list)
    for case, make in CASES.items():
        problem, _, name = case.partition(", ")
        if chosen := [call for call in calls(case) if re.search(pattern, " ".join((case, *call)))]:
            done[problem] += unedited(name, make(), chosen[:1] if settings.quick else chosen)
    for case, (make, method) in EDITED.items():
        problem, _, name = case.partition(", ")
        if re.search(pattern, f"{case}, an edited `{method}`"):
            done[problem] += edited(name, make(), method)
    return (worst_of(problem, its_calls) for problem, its_calls in done.items())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--only", default="")
    chosen, sys.argv[1:] = parser.parse_known_args()
    main(lambda settings: figures(settings, chosen.only))
