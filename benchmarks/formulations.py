"""The time to build each built-in Pyomo model from a generated instance, as the median of five builds.
Then [the example of several missions](../formulations/examples/several_missions.py), whose model uses the
linear building block, beside its two heuristics. Its references were computed in two separate ways."""

import math
import runpy
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pyomo.environ as pyo
from measuring import Figure, Settings, main, seconds, timed

import fleetmend

EXAMPLES = Path(__file__).parents[1] / "formulations" / "examples"
MODELS = [
    ("repair-plan", "minlp", 2_000),
    ("repair-plan", "milp", 2_000),
    ("fleet-plan", "milp", 100),
    ("fleet-plan", "minlp", 100),
    ("repair-rate", "lp", 5_000),
    ("spares", "milp", 2_000),
    ("depot-spares", "milp", 30),
]
LEAST_COSTS = {2: 162.2, 3: 282.0}
MOST_SECONDS = 30


def building(settings: Settings) -> Iterator[Figure]:
    for problem, method, size in MODELS:
        instance = fleetmend.generate(problem, 8 if settings.quick else size)
        taken, model = timed(partial(fleetmend.formulate, instance, method), 1 if settings.quick else 5)
        variables = sum(map(len, model.component_objects(pyo.Var)))
        yield Figure(f"building {problem}'s {method}, with {variables:,} variables", seconds(taken))


def several_missions(settings: Settings) -> Iterator[Figure]:
    fleetmend.register_problem(runpy.run_path(str(EXAMPLES / "several_missions.py"))["SEVERAL_MISSIONS"])
    for missions in [2] if settings.quick else LEAST_COSTS:
        instance = fleetmend.load(EXAMPLES / "several-missions.toml").replace(missions=missions)
        exact, myopic, evolved = (fleetmend.solve(instance, method) for method in ("milp", "one-break", "ga"))
        is_right = exact.status == "optimal" and math.isclose(exact.objective, LEAST_COSTS[missions])
        yield Figure(
            f"{missions} missions",
            f"{exact.objective:.1f}, {exact.status} in {seconds(exact.seconds)}",
            f"one break at a time {myopic.objective:.1f}; the GA {evolved.objective:.1f}",
            target=f"{LEAST_COSTS[missions]} proved within {MOST_SECONDS} s",
            met=is_right and exact.seconds <= MOST_SECONDS,
        )


def figures(settings: Settings) -> Iterator[Figure]:
    yield from building(settings)
    yield from several_missions(settings)


if __name__ == "__main__":
    main(figures)
