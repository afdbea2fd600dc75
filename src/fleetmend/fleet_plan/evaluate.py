"""A decision: its shape as JSON, as a table and as a vector, and what it costs and achieves."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.decision_table import Decision
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import counted
from fleetmend.core.instance import derived
from fleetmend.core.problem import Evaluation
from fleetmend.core.validation import validate_decision
from fleetmend.diagrams.probability import Chances, reconciled
from fleetmend.errors import DecisionError, InputError, format_list, unknown
from fleetmend.fields import Name, Record
from fleetmend.files.options import SYSTEM_NAME
from fleetmend.fleet_plan.crews import NO_CREW
from fleetmend.fleet_plan.fleet import Fleet, Plan, fleet_of, lives_of
from fleetmend.fleet_plan.instance import FleetPlan, Goal, format_part

LEAST_SHORTFALL = 1e-9
"""A missed target counts as at least this violation, even where the difference rounds to 0."""
MOST_CELLS = 2**18
"""The most plans times components that are assessed together for a heuristic."""


class Assessment(NamedTuple):
    """The figures of several plans, along the first axis."""

    works: Floats
    """Each system's reliability."""
    ready: Mask
    """Whether each system reaches the target."""
    chance: Chances
    """That the required systems last, and that they do not. Empty where the goal counts ready systems."""
    use: Floats
    """By resource, with wages and set-ups in the cost."""
    loads: Floats
    """The work of each crew."""
    objective: Floats
    violation: Floats
    """0 for a plan that keeps to the crews' hours, the limits and the goal."""


# What a decision is worth


def evaluate(instance: FleetPlan, decision: Decision) -> Evaluation:
    plan = plan_of(instance, decision)
    figures = assess_one(fleet_of(instance), plan)
    violations = [*_missed_goal_and_limits(instance, figures), *_badly_staffed_jobs(instance, plan)]
    return Evaluation(float(figures.objective[0]), _measures(instance, plan, figures), violations)


def assess_one(fleet: Fleet, plan: Plan) -> Assessment:
    return assess(fleet, Plan(plan.options[None], plan.crews[None]))


def assess(fleet: Fleet, plans: Plan) -> Assessment:
    """Price many plans. Whether each job has a crew of its trade is for the caller to check."""
    works, fails = fleet.chances(plans.options)
    ready = fleet.target.reaches_target(works, fails)
    if fleet.goal.counts_ready:
        chance = (np.zeros(0), np.zeros(0))
        achieved = ready.sum(axis=1).astype(float)
    else:
        chance = fleet_chance(works, fails, fleet.required)
        achieved = chance[0]

    loads = _loads(fleet, plans)
    use = fleet.system_use(plans.options).sum(axis=1)[:, : len(fleet.room)]
    use[:, 0] += loads @ fleet.crews.rate

    violation = _relative_excess(use, fleet.room) + _relative_excess(loads, fleet.crews.capacity)
    if fleet.goal is Goal.CHEAPEST_READY:
        # Each missing system counts by how far it is from its target, which gives a search a slope.
        shortfalls = _shortfall(fleet, works, ready)
        violation += np.sort(shortfalls, axis=1)[:, : fleet.required].sum(axis=1)
    elif fleet.goal is Goal.CHEAPEST_CHANCE:
        violation += _shortfall(fleet, chance[0], fleet.target.reaches_target(*chance))
    objective = use[:, 0] if fleet.goal.minimises_cost else achieved
    return Assessment(works, ready, chance, use, loads, objective, violation)


def fleet_chance(works: Floats, fails: Floats, required: int) -> Chances:
    """That at least ``required`` of the systems along the last axis last: a Poisson binomial tail."""
    spare = works.shape[-1] - required
    # The chances of 0, 1, ..., spare failures so far, and last of more than that.
    failures = np.zeros((spare + 2, *works.shape[:-1]))
    failures[0] = 1
    for up, down in zip(np.moveaxis(works, -1, 0), np.moveaxis(fails, -1, 0), strict=True):
        one_more = failures[:-1] * down
        failures[:-1] *= up
        failures[1:] += one_more
    return reconciled(failures[:-1].sum(axis=0), failures[-1])


def _loads(fleet: Fleet, plans: Plan) -> Floats:
    """The work by plan and crew."""
    count = len(plans.options)
    width = len(fleet.crews) + 1  # Column 0 collects what has no crew.
    cells = plans.crews + 1 + width * np.arange(count)[:, None, None]
    totals = np.bincount(cells.ravel(), fleet.hours[plans.options].ravel(), count * width)
    return totals.reshape(count, width)[:, 1:].astype(float)


def _relative_excess(amounts: Floats, most: Floats) -> Floats:
    return (np.maximum(amounts - most, 0) / np.where(most > 0, most, 1)).sum(axis=1)


def _shortfall(fleet: Fleet, chances: Floats, reached: Mask) -> Floats:
    target = np.exp(-fleet.target.most_hazard)
    return np.where(reached, 0, LEAST_SHORTFALL + np.abs(target - chances))


def _measures(instance: FleetPlan, plan: Plan, figures: Assessment) -> dict[str, Any]:
    fleet = fleet_of(instance)
    loads = figures.loads[0]
    worked_on = fleet.spends[plan.options].any(axis=1)
    job_counts = np.bincount(plan.crews.ravel() + 1, minlength=len(loads) + 1)[1:]
    works_before, _ = chances_without_work(instance)
    measures: dict[str, Any] = {
        "cost": figures.use[0, 0],
        "costs": {
            "actions": fleet.options.use[plan.options, 0].sum(),
            "wages": loads @ fleet.crews.rate,
            "setups": fleet.setup_cost * worked_on.sum(),
        },
        "resources": dict(zip(instance.resources[1:], figures.use[0, 1:], strict=True)),
        "reliabilities": dict(zip(instance.systems, figures.works[0], strict=True)),
        "reliabilities_before": dict(zip(instance.systems, works_before, strict=True)),
        "expected_survivors": figures.works.sum(),
        "crews": {
            row.crew: {"jobs": count, "hours": load / row.speed, "wages": load / row.speed * row.wage}
            for row, count, load in zip(instance.crews or (), job_counts, loads, strict=True)
        },
    }
    if instance.required:
        chance, _ = fleet_chance(*fleet.chances(plan.options), instance.required)
        measures["chance"] = float(chance)
    if fleet.goal.counts_ready:
        measures["ready"] = int(figures.ready.sum())
    included = figures.ready[0] if fleet.goal.counts_ready else worked_on
    measures["left_out"] = [instance.systems[system] for system in np.flatnonzero(~included)]
    return measures


def _missed_goal_and_limits(instance: FleetPlan, figures: Assessment) -> Iterator[str]:
    fleet = fleet_of(instance)
    ready = int(figures.ready.sum())
    chance, failure = figures.chance
    if fleet.goal is Goal.CHEAPEST_READY and ready < fleet.required:
        yield f"the plan makes {counted(ready, 'system')} ready, and {fleet.required:,} must be"
    if fleet.goal is Goal.CHEAPEST_CHANCE and not fleet.target.reaches_target(chance, failure)[0]:
        yield f"the chance is {chance[0]:.15g}, below the target of {instance.target:.15g}"
    for name, used, most in zip(instance.resources, figures.use[0], fleet.room, strict=True):
        if used > most:
            yield f"the plan's {name} is {used:,.13g}, above the limit of {instance.limits[name]:,.13g}"
    for crew, load, most in zip(instance.crews or (), figures.loads[0], fleet.crews.capacity, strict=True):
        if load > most:
            yield f"the crew {crew.crew!r} works {load / crew.speed:,.13g} hours, and has {crew.hours:,.13g}"


def _badly_staffed_jobs(instance: FleetPlan, plan: Plan) -> Iterator[str]:
    fleet = fleet_of(instance)
    crews = instance.crews or ()
    staffed = plan.crews != NO_CREW
    has_trade = np.zeros_like(staffed)
    has_trade[staffed] = fleet.crews.can[plan.crews[staffed], fleet.trade[plan.options[staffed]]]
    unstaffed = []
    for system, component in np.argwhere(fleet.is_job[plan.options] & ~has_trade).tolist():
        job = format_part(instance.systems[system], instance.names[component])
        if staffed[system, component]:
            action = instance.all_actions[fleet.options.source[plan.options[system, component]]]
            crew = crews[plan.crews[system, component]]
            yield f"{job} needs the trade {action.trade!r}, which the crew {crew.crew!r} lacks"
        else:
            unstaffed.append(job)
    if unstaffed:
        yield f"no crew is given for {format_list(unstaffed)}"


# The fleet as it arrives. All arrays are by system and component.


@derived
def least_work(instance: FleetPlan) -> tuple[Indices, Mask]:
    """Each component's option that uses nothing, or else its cheapest, and whether it uses nothing."""
    fleet = fleet_of(instance)
    uses_nothing = fleet.use.max(axis=1) == 0
    options = fleet.least_options(~uses_nothing, fleet.options.use[:, 0], fleet.hours, fleet.options.works)
    return options, uses_nothing[options]


@derived
def arrived_failed(instance: FleetPlan) -> Mask:
    """Whether each component does not work, or has no chance if it is left alone."""
    lives = lives_of(instance)
    broken = [
        [(system, name) in lives and not lives[system, name].working for name in instance.names]
        for system in instance.systems
    ]
    options, is_left_alone = least_work(instance)
    hopeless = is_left_alone & (fleet_of(instance).options.works[options] == 0)
    return np.array(broken) | hopeless


@derived
def chances_without_work(instance: FleetPlan) -> Chances:
    """Each system's chances if no work is done, but for what a working component has no way to avoid."""
    fleet = fleet_of(instance)
    options, is_left_alone = least_work(instance)
    stays_failed = (arrived_failed(instance) & ~is_left_alone).T
    works, fails = fleet.structure.chances(
        np.where(stays_failed, 0, fleet.options.works[options.T]),
        np.where(stays_failed, 1, fleet.options.fails[options.T]),
    )
    return works[-1], fails[-1]


# A decision as JSON


class Chosen(Record):
    """A decision, as it is checked."""

    actions: dict[Name, dict[Name, Name]]
    crews: dict[Name, dict[Name, Name | None]] | None = None


def decision_of(instance: FleetPlan, plan: Plan) -> Decision:
    action_names = _action_names(instance)[plan.options].tolist()
    actions = {
        system: dict(zip(instance.names, names, strict=True))
        for system, names in zip(instance.systems, action_names, strict=True)
    }
    crews = {}
    if instance.crews:
        for system, numbers in zip(instance.systems, plan.crews.tolist(), strict=True):
            pairs = zip(instance.names, numbers, strict=True)
            crews[system] = {name: instance.crews[crew].crew for name, crew in pairs if crew != NO_CREW}
    return {"actions": actions, "crews": crews}


def plan_of(instance: FleetPlan, decision: Decision) -> Plan:
    """A user's decision as arrays. A crew for an action without hours is checked, and then left out."""
    chosen = validate_decision(Chosen, decision)
    fleet = fleet_of(instance)
    chosen_crews = chosen.crews or {}
    _require_known("actions", "system", chosen.actions, dict.fromkeys(instance.systems))
    _require_all("actions", chosen.actions, instance.systems)
    _require_known("crews", "system", chosen_crews, chosen.actions)

    names = dict.fromkeys(instance.names)
    crew_numbers = {row.crew: index for index, row in enumerate(instance.crews or ())}
    action_names = _action_names(instance).tolist()
    start = fleet.options.start.tolist()
    options = []
    crews = []
    for index, system in enumerate(instance.systems):
        own_actions = chosen.actions[system]
        own_crews = chosen_crews.get(system, {})
        _require_known(f"actions.{system}", "component", own_actions, names)
        _require_all(f"actions.{system}", own_actions, names)
        _require_known(f"crews.{system}", "component", own_crews, names)
        for part, name in enumerate(names, index * len(names)):
            menu = action_names[start[part] : start[part + 1]]
            action = own_actions[name]
            crew = own_crews.get(name)
            if action not in menu:
                raise DecisionError(f"decision.actions.{system}.{name}: {unknown('action', action, menu)}")
            if crew and crew not in crew_numbers:
                raise DecisionError(f"decision.crews.{system}.{name}: {unknown('crew', crew, crew_numbers)}")
            options.append(start[part] + menu.index(action))
            crews.append(crew_numbers[crew] if crew else NO_CREW)
    shape = (fleet.size, len(names))
    return Plan(np.reshape(options, shape), np.where(fleet.is_job[options], crews, NO_CREW).reshape(shape))


@derived
def _action_names(instance: FleetPlan) -> NDArray[np.object_]:
    """The name of each option's action."""
    return np.array([row.action for row in instance.all_actions], dtype=object)[
        fleet_of(instance).options.source
    ]


def _require_known(place: str, kind: str, given: Iterable[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise DecisionError(f"decision.{place}: {unknown(kind, name, known)}")


def _require_all(place: str, given: Collection[str], needed: Iterable[str]) -> None:
    missing = [name for name in needed if name not in given]
    if missing:
        raise DecisionError(f"decision.{place}: is missing {format_list(missing)}")


# A decision as a table. Its rows are sorted by crew, which `DecisionTable.of` would not do.


class JobRow(Record):
    system: Annotated[Name, SYSTEM_NAME]
    component: Name
    action: Name
    crew: Name | None = None
    hours: str | None = None
    """What the job takes its crew. It is not read back."""


def row_type(instance: FleetPlan) -> type[JobRow]:
    return JobRow


def write_rows(instance: FleetPlan, decision: Decision) -> list[dict[str, Any]]:
    """A row for each component. The crews' jobs come first, crew by crew, as a work order."""
    crews = decision.get("crews") or {}
    rows = [
        {"system": system, "component": name, "action": action, "crew": crews.get(system, {}).get(name)}
        for system, actions in decision["actions"].items()
        for name, action in actions.items()
    ]
    position = {row.crew: index for index, row in enumerate(instance.crews or ())}
    return sorted(rows, key=lambda row: position.get(row["crew"], len(position)))


def figures_of(instance: FleetPlan, decision: Decision) -> dict[str, list[float]]:
    """For each row: its crew's hours, its action's cost and other uses, and the reliabilities that follow."""
    fleet = fleet_of(instance)
    plan = plan_of(instance, decision)
    rows = write_rows(instance, decision)
    system_at = {name: at for at, name in enumerate(instance.systems)}
    component_at = {name: at for at, name in enumerate(instance.names)}
    systems = [system_at[row["system"]] for row in rows]
    options = plan.options[systems, [component_at[row["component"]] for row in rows]]
    uses = {name: fleet.options.use[options, at].tolist() for at, name in enumerate(instance.resources)}
    return uses | {
        "hours": _hours_taken(instance, rows),
        "reliability": fleet.options.works[options].tolist(),
        "system_reliability": fleet.chances(plan.options)[0][systems].tolist(),
    }


def work_order(instance: FleetPlan, rows: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """The rows with their hours, less those that leave a component alone. One stays if there is no work."""
    left_alone = _left_alone(instance)
    jobs = [row for row in rows if left_alone.get((row["system"], row["component"])) != row["action"]]
    jobs = jobs or list(rows[:1])
    return [{**row, "hours": hours} for row, hours in zip(jobs, _hours_taken(instance, jobs), strict=True)]


def _hours_taken(instance: FleetPlan, rows: Sequence[Mapping[str, Any]]) -> list[float]:
    """What each row's action takes its crew."""
    hours = {(row.system, row.component, row.action): row.hours for row in instance.all_actions}
    speeds = {crew.crew: crew.speed for crew in instance.crews or ()}
    taken = []
    for row in rows:
        job = row["component"], row["action"]
        at_usual_speed = hours.get((row["system"], *job), hours.get((None, *job), 0))
        taken.append(at_usual_speed / speeds.get(row["crew"], 1))
    return taken


def _left_alone(instance: FleetPlan) -> dict[tuple[str, str], str]:
    """By system and component, the action that uses nothing and is no repair, where there is one."""
    options, uses_nothing = least_work(instance)
    rows = fleet_of(instance).options.source[options]
    actions = {
        (instance.systems[system], instance.names[component]): instance.all_actions[rows[system, component]]
        for system, component in np.argwhere(uses_nothing).tolist()
    }
    return {part: row.action for part, row in actions.items() if row.age_removed is None}


def read_rows(instance: FleetPlan, rows: Sequence[JobRow]) -> Decision:
    """A component that has no row is left alone, if it can be."""
    systems = dict.fromkeys([*(row.system for row in rows), *instance.systems])
    actions: dict[str, dict[str, str]] = {system: {} for system in systems}
    crews: dict[str, dict[str, str]] = {system: {} for system in actions} if instance.crews else {}
    for row in rows:
        if row.component in actions[row.system]:
            raise InputError(f"component {format_part(row.system, row.component)} is listed twice")
        actions[row.system][row.component] = row.action
        if row.crew:
            crews.setdefault(row.system, {})[row.component] = row.crew
    for (system, name), action in _left_alone(instance).items():
        actions[system].setdefault(name, action)
    return {"actions": actions, "crews": crews}


# A decision as a vector


def encode(instance: FleetPlan) -> Encoding:
    genes = Genes(fleet_of(instance))
    return Encoding(
        np.zeros_like(genes.counts),
        genes.counts - 1,
        genes.score,
        lambda vector: decision_of(instance, genes.decode(vector)),
        sense="min" if instance.goal.minimises_cost else "max",
    )


class Genes:
    """A gene for each component of each system, which counts through its pairs of an action and a crew.

    The pairs are in the order of the actions, and within an action in that of the crews of its trade.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        trade, crew = np.nonzero(fleet.crews.can.T)
        self._crews = np.r_[crew, NO_CREW]
        """The crews of each trade in turn, and last the one entry of an option that needs none."""
        self._first_crew = np.where(fleet.is_job, np.searchsorted(trade, fleet.trade), len(crew))
        """Where each option's crews start in that list."""
        self._option_start = np.r_[0, np.cumsum(fleet.crew_choices)]
        """Each option's first pair, among the pairs of the whole fleet."""
        self._gene_start = self._option_start[fleet.options.start[:-1]]
        """Likewise, each gene's."""
        self.counts = np.diff(self._option_start[fleet.options.start])
        """How many values each gene has."""

    def decode(self, vectors: Indices) -> Plan:
        pairs = vectors + self._gene_start
        options = np.searchsorted(self._option_start, pairs, side="right") - 1
        crews = self._crews[self._first_crew[options] + pairs - self._option_start[options]]
        shape = (*vectors.shape[:-1], self.fleet.size, -1)
        return Plan(options.reshape(shape), crews.reshape(shape))

    def encode(self, plan: Plan) -> Indices:
        fleet = self.fleet
        options = plan.options.ravel()
        jobs = np.flatnonzero(fleet.is_job[options])
        rank_in_trade = np.cumsum(fleet.crews.can, axis=0) - 1
        pairs = self._option_start[options]
        pairs[jobs] += rank_in_trade[plan.crews.ravel()[jobs], fleet.trade[options[jobs]]]
        return pairs - self._gene_start

    def score(self, vectors: Indices) -> tuple[Floats, Floats]:
        """The objective and the violation of each vector."""
        step = max(1, MOST_CELLS // len(self.counts))
        objectives = []
        violations = []
        for first in range(0, len(vectors), step):
            figures = assess(self.fleet, self.decode(vectors[first : first + step]))
            objectives.append(figures.objective)
            violations.append(figures.violation)
        return np.concatenate(objectives), np.concatenate(violations)
