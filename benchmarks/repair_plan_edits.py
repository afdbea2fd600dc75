"""Edited repair plans: formulate, edit and solve, beside the same model sent to the solver as written."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo
from measuring import Figure, Settings, main, seconds, speed_ratio

import fleetmend
from fleetmend.repair_plan.generate import ACTIONS, generate

TARGETS = {100: 1, 1_000: 5, 10_000: 40}
PEER_SECONDS = 2
PACKING_GAP = 1e-3
HOURS = {"service": 1, "repair": 2.5, "replace": 4}


def add_cost(model: Any, cost: Any) -> None:
    model.objective.deactivate()
    model.total = pyo.Objective(expr=model.cost + cost)


def pairs(model: Any, names: list[str], dense: bool) -> None:
    """Two components, drawn at random, take the same action: 5 such rules, or as many as there are blocks."""
    count = len(names) // 4 if dense else 5
    drawn = np.random.default_rng(1).permutation(names)[: 2 * count].reshape(2, -1).tolist()
    model.same = pyo.ConstraintList()
    for first, second in zip(*drawn, strict=True):
        for action in ACTIONS:
            model.same.add(model.choose[first, action] == model.choose[second, action])


def rows(model: Any, names: list[str], dense: bool) -> None:
    """A cap on all replacements. Dense: also one on all hours, and one on those of each 20 components."""
    model.spares = pyo.Constraint(
        expr=sum(model.choose[name, "replace"] for name in names) <= len(names) // 100
    )
    if dense:
        sizes = dict(zip(names, np.random.default_rng(2).uniform(0.5, 1.5, len(names)).round(1), strict=True))

        def hours(some: list[str]) -> Any:
            return sum(
                float(sizes[name]) * each * model.choose[name, job]
                for name in some
                for job, each in HOURS.items()
            )

        model.hours = pyo.Constraint(expr=hours(names) <= 0.42 * len(names))
        model.bays = pyo.Constraint(
            range(0, len(names), 20), rule=lambda _, at: hours(names[at : at + 20]) <= 11
        )


def set_ups(model: Any, names: list[str], dense: bool) -> None:
    """Any work in a group pays for opening it, in one big-M row: 5 groups, or one for each block."""
    size = 4 if dense else len(names) // 5
    groups = {first: names[first : first + size] for first in range(0, len(names), size)}
    model.opened = pyo.Var(list(groups), domain=pyo.Binary)

    @model.Constraint(list(groups))
    def needs_opening(model: Any, group: int) -> Any:
        return sum(1 - model.choose[name, "leave"] for name in groups[group]) <= size * model.opened[group]

    add_cost(model, (150 if dense else 60 * size) * sum(model.opened.values()))


def assignments(model: Any, names: list[str], dense: bool) -> None:
    """Each job goes to one of three crews, with hours and wages: 20 components' jobs, or all."""
    parts = names if dense else names[:20]
    speeds, wages = (1.0, 1.3, 1.7), (20, 30, 45)
    sizes = dict(
        zip(parts, np.random.default_rng(3).uniform(1, 4, len(parts)).round(1).tolist(), strict=True)
    )
    model.assign = pyo.Var(parts, range(3), domain=pyo.Binary)

    @model.Constraint(parts)
    def one_crew(model: Any, name: str) -> Any:
        return sum(model.assign[name, crew] for crew in range(3)) == 1 - model.choose[name, "leave"]

    hours = [
        sum(sizes[name] / speeds[crew] * model.assign[name, crew] for name in parts) for crew in range(3)
    ]
    model.shift = pyo.Constraint(range(3), rule=lambda _, crew: hours[crew] <= 0.27 * len(parts))
    add_cost(model, sum(wage * worked for wage, worked in zip(wages, hours, strict=True)))


EDITS: dict[str, Callable[[Any, list[str], bool], None]] = {
    "pairwise rules": pairs,
    "rows over all components": rows,
    "set-up costs": set_ups,
    "assignments": assignments,
}


def solved(
    size: int, edit: Callable[..., None], dense: bool, limit: float, **options: Any
) -> tuple[float, str, float]:
    """The seconds from `formulate` to the answer, that in words, and its gap."""
    instance, start = generate(size, 1), time.perf_counter()
    model = fleetmend.formulate(instance)
    edit(model, list(instance.names), dense)
    result = fleetmend.solve(instance, model=model, time_limit=limit, options=options)
    spent = time.perf_counter() - start
    if result.status == "optimal":
        return spent, f"proved in {seconds(spent)}", 0.0
    gap = result.measures.get("edited_model", {}).get("gap", result.gap)
    found = "no plan" if result.decision is None else "no bound" if gap is None else f"a gap of {gap:.2g}"
    return spent, f"{found} after {seconds(spent)}", np.inf if gap is None else gap


def figures(settings: Settings) -> Iterator[Figure]:
    solved(40, assignments, True, 5, gap=PACKING_GAP)  # Loads the libraries.
    for size, target in list(TARGETS.items())[: 1 if settings.quick else None]:
        for name, edit in EDITS.items():
            for dense in (False, True):
                packing = dense and edit is assignments
                spent, ours, gap = solved(
                    size, edit, dense, target, **({"gap": PACKING_GAP} if packing else {})
                )
                peer = ratio = ""
                if size == min(TARGETS):
                    theirs, words, left = solved(size, edit, dense, PEER_SECONDS, plain=True)
                    peer, ratio = (
                        f"as written: {words}",
                        ("over " if left else "") + speed_ratio(spent, theirs),
                    )
                yield Figure(
                    f"{name}, {'dense' if dense else 'sparse'}, {size:,} components",
                    ours,
                    peer,
                    ratio,
                    f"{'a gap of 0.1%' if packing else 'proved'} in {target} s",
                    bool(spent <= target and gap <= (PACKING_GAP if packing else 0)),
                )


if __name__ == "__main__":
    main(figures)
