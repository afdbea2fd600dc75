"""Edited repair plans: formulate, edit and solve, beside the same edits to the linear model on HiGHS.

Ours is the default: the model `minlp`, on the route that `solve` picks. The peer is `milp` with `plain`, the
quickest way that we have to send these edits to a solver as written. Both are timed from `formulate`, and get
the same gap. From 1,000 components on, the peer's model leaves out dominated patterns that an edit may need.
That makes it quicker, and its optimum no proof, so its excess over our plan is shown.
Its time limit is 10 s, or 20 s at 10,000 components, and at least twice the time that we took.
"""

import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from measuring import Figure, Settings, main, seconds, speed_ratio

import fleetmend
from fleetmend.repair_plan.generate import ACTIONS, generate

TARGETS = {100: 1, 1_000: 5, 10_000: 40}
PEER_SECONDS = {100: 10, 1_000: 10, 10_000: 20}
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


class Answer(NamedTuple):
    taken: float
    """Seconds from `formulate` on."""
    objective: float | None
    gap: float
    """0 for a proof, and infinite without a bound."""
    stopped: bool
    """By the time limit."""

    def __str__(self) -> str:
        if self.gap == 0:
            return f"proved in {seconds(self.taken)}"
        if self.objective is None:
            return f"no plan after {seconds(self.taken)}"
        found = "no bound" if self.gap == np.inf else f"a gap of {self.gap:.2g}"
        return f"{found} after {seconds(self.taken)}"


def solved(
    size: int, method: str, edit: Callable[..., None], dense: bool, limit: float, **options: Any
) -> Answer:
    instance = generate(size, 1)
    start = time.perf_counter()
    model = fleetmend.formulate(instance, method)
    edit(model, list(instance.names), dense)
    result = fleetmend.solve(instance, model=model, time_limit=limit, options=options)
    taken = time.perf_counter() - start
    edited = result.measures.get("edited_model", {})
    gap = 0.0 if result.status == "optimal" else edited.get("gap")
    stopped = any("time limit" in warning for warning in result.warnings)
    return Answer(taken, edited.get("objective"), np.inf if gap is None else gap, stopped)


def figure(size: int, name: str, dense: bool) -> Figure:
    gap = PACKING_GAP if dense and EDITS[name] is assignments else 0.0
    ours = solved(size, "minlp", EDITS[name], dense, TARGETS[size], gap=gap)
    limit = max(PEER_SECONDS[size], 2 * ours.taken)
    peer = solved(size, "milp", EDITS[name], dense, limit, gap=gap, plain=True)
    excess = ""
    if ours.objective and peer.objective and peer.gap:
        excess = f", {peer.objective / ours.objective - 1:+.2%} on our cost"
    return Figure(
        f"{name}, {'dense' if dense else 'sparse'}, {size:,} components",
        str(ours),
        f"plain `milp`: {peer}{excess}",
        "over " * (peer.stopped and ours.taken < peer.taken) + speed_ratio(ours.taken, peer.taken),
        f"{'a gap of 0.1%' if gap else 'proved'} in {TARGETS[size]} s",
        bool(ours.taken <= TARGETS[size] and ours.gap <= gap),
    )


def figures(settings: Settings) -> Iterator[Figure]:
    # These load the libraries.
    solved(40, "minlp", assignments, True, 5, gap=PACKING_GAP)
    solved(8, "milp", set_ups, True, 5, plain=True)
    for size in list(TARGETS)[: 1 if settings.quick else None]:
        yield from (figure(size, name, dense) for name in EDITS for dense in (False, True))


if __name__ == "__main__":
    main(figures)
