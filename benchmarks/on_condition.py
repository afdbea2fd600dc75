"""`exact` beside MDP libraries and at scale, the rules beside the best policy, and fleets that share slots.

The systems are the generator's, at a discount of 0.99 unless the mean cost is named. Our time is the whole of
`fleetmend.solve` on a new instance: the proof, the evaluator's check, and the simple rule beside the policy,
which `plain` leaves out. The peers get their transition matrix off the clock, and are asked for an error of
1e-6 by their modified policy iteration, which is their fastest method here. Memory is the whole process's.
Ages, and wear that takes a thousand periods, are the cases that mix slowly. The fleets have a slot for 24% of
their systems, and their gap is from the linear bound to the upper end of the simulated 95% interval.
"""

import csv
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import markov_peers
from measuring import Figure, Settings, isolated, main, seconds, speed_ratio, timed
from scipy import sparse

import fleetmend
from fleetmend.on_condition.generate import worn_system
from fleetmend.on_condition.process import process_of

DISCOUNT = 0.99
REFERENCE_FLEET = Path(__file__).parent.parent / "tests" / "on_condition" / "fleet.json"
AGREEMENT = 2e-6


def solved(keys: dict[str, Any], repeats: int = 1, **settings: Any) -> tuple[float, fleetmend.Result]:
    return timed(lambda: fleetmend.solve(fleetmend.OnCondition(**keys), **settings), repeats)


def beside_libraries(components: int, levels: int) -> Iterator[Figure]:
    instance = worn_system(components, levels, 0, discount_factor=DISCOUNT)
    ours, result = solved(instance.to_dict(), 21)
    plain, _ = solved(instance.to_dict(), 21, options={"plain": True})
    process = process_of(instance, 1)
    states, after = process.pairs()
    costs = process.work_costs(states, after) + process.running[after]
    written_out = markov_peers.Process(costs, sparse.csr_matrix(process.matrix()[after]), states, after)
    error = markov_peers.ACCURACY * result.objective
    attempts = {
        "QuantEcon": markov_peers.by_quantecon("mpi", written_out, DISCOUNT, error, 3),
        "mdpsolver": markov_peers.by_mdpsolver(written_out, DISCOUNT, error, 1),
    }
    general, values = markov_peers.by_fleetmend(written_out, DISCOUNT, 3)
    firsts = [values[0], *(values[0] for _, values in attempts.values())]
    assert all(abs(first / result.objective - 1) < AGREEMENT for first in firsts), firsts
    best = min(taken for taken, _ in attempts.values())
    case = f"{instance.states:,} states, of {components} components"
    peers = "; ".join(f"{name} {seconds(taken)}" for name, (taken, _) in attempts.items())
    ratio = speed_ratio(ours, best)
    yield Figure(
        case, f"{seconds(ours)}; plain {seconds(plain)}", peers, ratio, "100x faster", 100 * ours <= best
    )
    entries = f"the same in the general block, with {written_out.probabilities.nnz:,} entries"
    yield Figure(entries, seconds(general), peers, speed_ratio(general, best))


def alone(keys: dict[str, Any], time_limit: float | None = None) -> tuple[float, str, float | None]:
    fleetmend.solve(worn_system(2, 4, 0))
    taken, result = solved(keys, time_limit=time_limit)
    return taken, result.status, result.gap


def at_scale(case: str, instance: Any, limit: float | None = None, memory: float | None = None) -> Figure:
    (taken, status, _), peak = isolated(alone, instance.to_dict())
    target = "" if limit is None else f"proved in {limit} s" + (f" and {memory} GB" if memory else "")
    met = status == "optimal" and taken <= (limit or taken) and peak <= (memory or peak)
    ours = f"{status} in {seconds(taken)}, {peak:.2g} GB"
    return Figure(f"{instance.states:,} states, {case}", ours, target=target, met=met if limit else None)


def stopped(instance: Any, limit: float) -> Figure:
    (taken, status, gap), _ = isolated(alone, instance.to_dict(), limit)
    ours = f"{status} in {seconds(taken)}, with a gap of {gap:.1%}"
    return Figure(f"{instance.states:,} states, with a time limit of {limit} s", ours)


def slow_wear(components: int, levels: int) -> Any:
    keys = worn_system(components, levels, 0).to_dict()
    slower = [each | {"wear_shape": each["wear_shape"] / 200} for each in keys["components"]]
    return fleetmend.OnCondition(**keys | {"components": slower})


def rules(components: int, seeds: int) -> Iterator[Figure]:
    instances = [worn_system(components, 10, seed) for seed in range(seeds)]
    optima = [fleetmend.solve(instance).objective for instance in instances]
    for method in ("limits", "ga", "separate"):
        results = [fleetmend.solve(instance, method) for instance in instances]
        losses = [result.objective / best - 1 for result, best in zip(results, optima, strict=True)]
        taken = seconds(sum(result.seconds for result in results) / seeds)
        yield Figure(
            f"what `{method}` loses against the best policy, on {seeds} systems of {components} components",
            f"{sum(losses) / seeds:.1%}, and at worst {max(losses):.1%}, in {taken}",
        )


def fleets(case: str, instances: list[Any]) -> Figure:
    runs = [solved(instance.to_dict()) for instance in instances]
    gaps = sorted(result.measures["cost_interval"][1] / result.bound - 1 for _, result in runs)
    longest = max(taken for taken, _ in runs)
    ours = f"{', '.join(f'{gap:.2%}' for gap in gaps)}, in at most {seconds(longest)}"
    if instances[0].systems != 200:
        return Figure(case, ours)
    return Figure(case, ours, target="1% in 5 s", met=gaps[-1] <= 0.01 and longest <= 5)


def generated_fleets(systems: int, seeds: int) -> Figure:
    instances = [fleetmend.generate("on-condition", systems, seed, family="fleet") for seed in range(seeds)]
    return fleets(f"the gaps of {seeds} fleets of {systems:,}", instances)


def automobile(file: Path) -> Figure:
    """A level is the car's age in quarters. Buying one of any age is an action, less the trade-in."""
    with file.open() as lines:
        cars = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(lines)]
    wreck = len(cars) - 1
    row = partial(dict, component="car")
    moves = [(age, age + 1, car["p_survive"]) for age, car in enumerate(cars[: wreck - 1])]
    moves += [(age, wreck, 1 - chance) for age, _, chance in moves] + [(wreck - 1, wreck, 1)]
    instance = fleetmend.OnCondition(
        components=[row(levels=len(cars), cost=cars[0]["price"])],
        transitions=[row(**{"from": age}, to=to, probability=chance) for age, to, chance in moves],
        actions=[
            row(**{"from": age}, action=f"buy at {to}", to=to, cost=cars[to]["price"] - cars[age]["trade_in"])
            for age in range(len(cars))
            for to in range(wreck)
            if to != age
        ],
        level_costs=[row(level=age, cost=car["operating_cost"]) for age, car in enumerate(cars)],
    )
    results = {method: fleetmend.solve(instance, method) for method in ("exact", "lp")}
    return Figure(
        "Howard's automobile",
        "; ".join(f"`{method}` {each.objective:.3f}, {each.status}" for method, each in results.items()),
        target="150.946",
        met=all((round(each.objective, 3), each.status) == (150.946, "optimal") for each in results.values()),
    )


def figures(settings: Settings) -> Iterator[Figure]:
    if settings.data is not None:
        yield automobile(settings.data / "data" / "howard-automobile.csv")
    markov_peers.load_peers()
    if settings.quick:
        yield from beside_libraries(3, 4)
        yield at_scale("discounted", worn_system(3, 10, 0, discount_factor=DISCOUNT), 2)
        yield from rules(2, 1)
        yield generated_fleets(20, 1)
        return
    yield from beside_libraries(4, 8)
    yield from beside_libraries(3, 16)
    for components, targets in ((6, (2,)), (7, (15, 2))):
        yield at_scale("discounted", worn_system(components, 10, 0, discount_factor=DISCOUNT), *targets)
        yield at_scale("mean cost", worn_system(components, 10, 0), *targets)
    yield at_scale("mean cost, of 4 components with 32 levels", worn_system(4, 32, 0))
    yield at_scale("mean cost, of ages", fleetmend.generate("on-condition", 4, family="ages"))
    yield at_scale("mean cost, of slow wear", slow_wear(5, 10))
    yield stopped(worn_system(7, 10, 0), 3)
    yield from rules(3, 6)
    yield fleets("the gap of the tests' fleet of 200", [fleetmend.load(REFERENCE_FLEET)])
    for systems in (20, 200, 2000):
        yield generated_fleets(systems, 5)


if __name__ == "__main__":
    main(figures)
