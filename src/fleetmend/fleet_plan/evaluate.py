"""What a plan costs, how it loads the crews, and how reliable it makes each system and the fleet."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.decision_table import Decision
from fleetmend.core.instance import derived
from fleetmend.core.problem import Evaluation
from fleetmend.core.view import counted
from fleetmend.diagrams.probability import Chances, reconciled
from fleetmend.errors import format_list
from fleetmend.fleet_plan.decision import plan_of
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Fleet, Plan, fleet_of, lives_of
from fleetmend.fleet_plan.instance import FleetPlan


class Assessment(NamedTuple):
    """The figures of several plans, along the first axis."""

    works: Floats
    ready: Mask
    """Both by system."""
    chance: Chances
    """That the required systems last, and that they do not. Empty where readiness counts."""
    use: Floats
    """By resource, with wages and set-ups in the cost."""
    loads: Floats
    """The work of each crew."""
    objective: Floats
    violation: Floats
    """0 for a plan that keeps to the crews' hours, the limits and the goal."""


def fleet_chance(works: Floats, fails: Floats, required: int) -> Chances:
    """That at least ``required`` of the systems along the last axis last: a Poisson binomial tail."""
    failures = np.zeros((works.shape[-1] - required + 2, *works.shape[:-1]))
    failures[0] = 1
    for up, down in zip(np.moveaxis(works, -1, 0), np.moveaxis(fails, -1, 0), strict=True):
        moved = failures[:-1] * down
        failures[:-1] *= up
        failures[1:] += moved
    return reconciled(failures[:-1].sum(axis=0), failures[-1])


def assess(fleet: Fleet, plans: Plan) -> Assessment:
    """Price many plans. Whether each job has a crew of its trade is for the caller to check."""
    count, width = len(plans.options), len(fleet.crews) + 1
    works, fails = fleet.chances(plans.options)
    ready, chance = fleet.target.reaches_target(works, fails), (np.zeros(0), np.zeros(0))
    if not fleet.counts_ready:
        chance = fleet_chance(works, fails, fleet.required)
    cells = plans.crews + 1 + width * np.arange(count)[:, None, None]
    totals = np.bincount(cells.ravel(), fleet.hours[plans.options].ravel(), count * width)
    loads = totals.reshape(count, width)[:, 1:].astype(float)
    use = fleet.system_use(plans.options).sum(axis=1)[:, : len(fleet.room)]
    use[:, 0] += loads @ fleet.crews.rate
    violation = _excess(use, fleet.room) + _excess(loads, fleet.crews.capacity)
    if fleet.goal == "cheapest ready":
        # Each missing system counts by how far it is from its target, which gives a search a slope.
        short = np.where(ready, 0, 1e-9 + np.abs(np.exp(-fleet.target.most_hazard) - works))
        violation += np.sort(short, axis=1)[:, : fleet.required].sum(axis=1)
    elif fleet.goal == "cheapest chance":
        short = 1e-9 + np.abs(np.exp(-fleet.target.most_hazard) - chance[0])
        violation += np.where(fleet.target.reaches_target(*chance), 0, short)
    gain = ready.sum(axis=1).astype(float) if fleet.counts_ready else chance[0]
    return Assessment(
        works, ready, chance, use, loads, use[:, 0] if fleet.minimises_cost else gain, violation
    )


def assess_one(fleet: Fleet, plan: Plan) -> Assessment:
    return assess(fleet, Plan(plan.options[None], plan.crews[None]))


def _excess(amounts: Floats, most: Floats) -> Floats:
    return (np.maximum(amounts - most, 0) / np.where(most > 0, most, 1)).sum(axis=1)


@derived
def untouched(instance: FleetPlan) -> tuple[Indices, Mask]:
    """Each component's option of doing nothing, and whether it has one. Else it is the cheapest."""
    fleet = fleet_of(instance)
    options = fleet.options
    idle = fleet.use.max(axis=1) == 0
    order = np.lexsort([options.works, fleet.hours, options.use[:, 0], ~idle, options.component])
    first = order[options.start[:-1]].reshape(fleet.size, -1)
    return first, idle[first]


@derived
def arrived_failed(instance: FleetPlan) -> Mask:
    """By system and component: it does not work, or left alone it has no chance."""
    lives, (first, idle) = lives_of(instance), untouched(instance)
    broken = [
        [(system, name) in lives and not lives[system, name].working for name in instance.names]
        for system in instance.systems
    ]
    return np.array(broken) | (idle & (fleet_of(instance).options.works[first] == 0))


@derived
def before(instance: FleetPlan) -> Chances:
    """Each system's chances if no work is done, but for what a working component has no way to avoid."""
    fleet, (first, idle) = fleet_of(instance), untouched(instance)
    dead = (arrived_failed(instance) & ~idle).T
    works, fails = fleet.structure.chances(
        np.where(dead, 0, fleet.options.works[first.T]), np.where(dead, 1, fleet.options.fails[first.T])
    )
    return works[-1], fails[-1]


def evaluate(instance: FleetPlan, decision: Decision) -> Evaluation:
    fleet, plan = fleet_of(instance), plan_of(instance, decision)
    figures = assess_one(fleet, plan)
    loads, worked_on = figures.loads[0], fleet.spends[plan.options].any(axis=1)
    jobs = np.bincount(plan.crews.ravel() + 1, minlength=len(loads) + 1)[1:]
    measures: dict[str, Any] = {
        "cost": figures.use[0, 0],
        "costs": {
            "actions": fleet.options.use[plan.options, 0].sum(),
            "wages": loads @ fleet.crews.rate,
            "setups": fleet.setup_cost * worked_on.sum(),
        },
        "resources": dict(zip(instance.resources[1:], figures.use[0, 1:], strict=True)),
        "reliabilities": dict(zip(instance.systems, figures.works[0], strict=True)),
        "reliabilities_before": dict(zip(instance.systems, before(instance)[0], strict=True)),
        "expected_survivors": figures.works.sum(),
        "crews": {
            row.crew: {"jobs": count, "hours": load / row.speed, "wages": load / row.speed * row.wage}
            for row, count, load in zip(instance.crews or (), jobs, loads, strict=True)
        },
    }
    if instance.required:
        measures["chance"] = float(fleet_chance(*fleet.chances(plan.options), instance.required)[0])
    if fleet.counts_ready:
        measures["ready"] = int(figures.ready.sum())
    kept = figures.ready[0] if fleet.counts_ready else worked_on
    measures["left_out"] = [instance.systems[system] for system in np.flatnonzero(~kept)]
    return Evaluation(float(figures.objective[0]), measures, list(_violations(instance, plan, figures)))


def _violations(instance: FleetPlan, plan: Plan, figures: Assessment) -> Iterator[str]:
    fleet, crews = fleet_of(instance), instance.crews or ()
    ready, (chance, failure) = int(figures.ready.sum()), figures.chance
    if fleet.goal == "cheapest ready" and ready < fleet.required:
        yield f"the plan makes {counted(ready, 'system')} ready, and {fleet.required:,} must be"
    if fleet.goal == "cheapest chance" and not fleet.target.reaches_target(chance, failure)[0]:
        yield f"the chance is {chance[0]:.15g}, below the target of {instance.target:.15g}"
    for name, used, most in zip(instance.resources, figures.use[0], fleet.room, strict=True):
        if used > most:
            yield f"the plan's {name} is {used:,.13g}, above the limit of {instance.limits[name]:,.13g}"
    for crew, load, most in zip(crews, figures.loads[0], fleet.crews.capacity, strict=True):
        if load > most:
            yield f"the crew {crew.crew!r} works {load / crew.speed:,.13g} hours, and has {crew.hours:,.13g}"
    unstaffed, staffed = [], plan.crews != NO_CREW
    able = np.zeros_like(staffed)
    able[staffed] = fleet.crews.can[plan.crews[staffed], fleet.trade[plan.options[staffed]]]
    for system, part in np.argwhere(fleet.is_job[plan.options] & ~able).tolist():
        option, staff = plan.options[system, part], plan.crews[system, part]
        job = f"{instance.names[part]!r} of {instance.systems[system]!r}"
        if staff == NO_CREW:
            unstaffed.append(job)
        else:
            trade = instance.actions[fleet.options.source[option]].trade
            yield f"{job} needs the trade {trade!r}, which the crew {crews[staff].crew!r} lacks"
    if unstaffed:
        yield f"no crew is given for {format_list(unstaffed)}"
