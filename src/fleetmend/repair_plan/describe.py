"""The plan in a planner's words."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from fleetmend.core.result import ResultData
from fleetmend.core.view import (
    Section,
    View,
    counted,
    duration,
    labelled,
    money,
    percent,
    stated_percent,
)
from fleetmend.diagrams.blocks import SYSTEM
from fleetmend.errors import format_list
from fleetmend.repair_plan.baseline import arrived_failed, baseline_of
from fleetmend.repair_plan.evaluate import outcome_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.arrays import structure_of, table_of

WEAK_LINKS = 8
FEWEST_FAILURES = 1e-12
"""Below this chance of failure, a reliability has too few digits left to show it."""


class Choice(NamedTuple):
    """What one component is given."""

    component: str
    words: str
    reliability: float
    use: list[float]
    unreliability: float

    @property
    def paid(self) -> bool:
        return any(self.use)


class WeakLink(NamedTuple):
    name: str
    kind: str
    reliability: float
    unreliability: float
    criticality: float
    """The share of the system's chance of failure that would go if it never failed."""


def choices(instance: RepairPlan, result: ResultData) -> list[Choice]:
    assert result.decision
    outcome = outcome_of(instance, result.decision)
    words = result.decision.get("actions") or {
        name: " + ".join(f"{count} x {candidate}" for candidate, count in mix.items() if count) or "nothing"
        for name, mix in result.decision["copies"].items()
    }
    figures = zip(outcome.works.tolist(), outcome.use.tolist(), outcome.fails.tolist(), strict=True)
    return [
        Choice(name, str(words.get(name, "")), *own)
        for name, own in zip(instance.names, figures, strict=True)
    ]


def describe(instance: RepairPlan, result: ResultData) -> View:
    chosen, failed = choices(instance, result), arrived_failed(instance)
    links = _weak_links(instance, result, chosen)
    sentences = [_decision(instance, result, chosen), _gain(instance, result), _failures(chosen, failed)]
    if len(links) > 1 and links[0].criticality > links[1].criticality:
        sentences.append(f"The weakest link is {links[0].name}.")
    sections = [
        _plan(instance, result, chosen, failed),
        _limits(instance, result),
        _weakest(links),
        _blocks(result, {link.name for link in links}),
    ]
    return View(" ".join(filter(None, sentences)), [section for section in sections if section.rows])


def _decision(instance: RepairPlan, result: ResultData, chosen: list[Choice]) -> str:
    cost, components = money(result.measures["cost"], instance.currency), counted(len(chosen), "component")
    if instance.candidates:
        assert result.decision
        copies = sum(int(count) for mix in result.decision["copies"].values() for count in mix.values())
        return f"Fit {counted(copies, 'unit')} in {components}, at a cost of {cost}."
    as_left = table_of(instance).fails[baseline_of(instance).options].tolist()
    worked = sum(c.paid or c.unreliability != fails for c, fails in zip(chosen, as_left, strict=True))
    if not worked:
        return "Spend nothing."
    which = f"{worked:,} of {components}" if worked < len(chosen) else "every component"
    return f"Work on {which if chosen[1:] else chosen[0].component}, at a cost of {cost}."


def _gain(instance: RepairPlan, result: ResultData) -> str:
    works, fails = result.measures["reliability"], result.measures["unreliability"]
    baseline = baseline_of(instance)
    before, after = (
        _chance(baseline.works, baseline.fails),
        _chance(works, fails, instance.target),
    )
    if instance.target is not None:
        after += f", against a target of {stated_percent(instance.target)}"
    mission = f" over {duration(instance.mission, instance.time_unit)}" if instance.mission else ""
    subject = f"system's reliability{mission}"
    if before == _chance(works, fails):
        return f"The {subject} is {after}."
    if baseline.idle:
        against = "no repair"
    else:
        cheapest = "action on" if instance.actions else "single unit in"
        against = f"the cheapest {cheapest} each component (cost {money(baseline.cost, instance.currency)})"
    if works > baseline.works or fails < baseline.fails:
        return f"That raises the {subject} from {before} with {against} to {after}."
    return f"The {subject} is then {after}. It would be {before} with {against}."


def _failures(chosen: list[Choice], failed: Collection[str]) -> str:
    if not failed:
        return ""
    left = [c.component for c in chosen if c.component in failed and not c.reliability]
    if len(failed) == 1:
        return (
            f"The component that arrived failed, {min(failed)}, {'stays failed' if left else 'is put right'}."
        )
    arrived = f"{len(failed):,} components that arrived failed"
    if not left:
        return f"The {arrived} are put right."
    return (
        f"Of the {arrived}, {len(left):,} {'stay' if left[1:] else 'stays'} failed: {format_list(left, 3)}."
    )


def _plan(instance: RepairPlan, result: ResultData, chosen: list[Choice], failed: Collection[str]) -> Section:
    """The dearest work first. Then what is left failed, and then what most puts the mission at risk."""
    importance = result.measures["importance"]
    decimals = 4 - math.ceil(math.log10(min(1, max(1e-9, *importance.values()))))

    def rank(c: Choice) -> tuple[float, ...]:
        return -c.use[0], not c.paid, c.component not in failed, -importance[c.component] * c.unreliability

    rows = [
        (
            c.component,
            *["failed" if c.component in failed else "working"] * bool(failed),
            c.words,
            *map(_amount, c.use),
            _chance(c.reliability, c.unreliability),
            f"{importance[c.component]:.{decimals}f}",
        )
        for c in sorted(chosen, key=rank)
    ]
    label, cost = "Action" if instance.actions else "Copies", labelled("Cost", instance.currency)
    resources = map(_heading, instance.resources[1:])
    columns = ("Component", *["Arrived"] * bool(failed), label, cost, *resources, "Reliability", "Importance")
    note = (
        "Importance: the points of reliability that the system gains for each point that the component gains."
    )
    return Section("Plan", rows, columns, note)


def _limits(instance: RepairPlan, result: ResultData) -> Section:
    used = {"cost": result.measures["cost"], **result.measures["resources"]}
    shares = {name: used[name] / most if most else None for name, most in instance.limits.items()}
    rows = [
        (name, _amount(used[name]), _amount(instance.limits[name]), percent(shares[name], 1))
        for name in sorted(shares, key=lambda name: -(shares[name] or 0))
    ]
    return Section("Limits", rows, ("Resource", "Used", "Limit", "Share"))


def _weak_links(instance: RepairPlan, result: ResultData, chosen: list[Choice]) -> list[WeakLink]:
    """Components, and blocks that share no part, by criticality importance (Lambert)."""
    if not (risk := result.measures["unreliability"]):
        return []
    structure = structure_of(instance)
    works, fails = np.array([c.reliability for c in chosen]), np.array([c.unreliability for c in chosen])
    blocks = {
        name: node for name, node in structure.blocks.items() if structure.size <= node < structure.root
    }
    if blocks:
        works, fails = structure.chances(works, fails)
        importance = structure.importance(works, fails)
        if risk < 1:  # A block that is all of the system says nothing.
            blocks = {name: node for name, node in blocks.items() if fails[node] != risk}
    else:  # A large network is then not evaluated again.
        importance = np.array([result.measures["importance"][name] for name in instance.names])
    names, nodes = [*blocks, *instance.names], np.array([*blocks.values(), *range(structure.size)])
    works, fails = works[nodes], fails[nodes]
    # Rounded, so that a parallel block ties with its members, and comes before them.
    shares = np.minimum(importance[nodes] * fails / risk, 1).round(12)
    order = np.lexsort((works > 0, -shares))
    return [
        WeakLink(names[i], "block" if i < len(blocks) else "component", works[i], fails[i], shares[i])
        for i in order[fails[order] > 0][:WEAK_LINKS].tolist()
    ]


def _weakest(links: list[WeakLink]) -> Section:
    rows = [
        (name, kind, _chance(works, fails), percent(share))
        for name, kind, works, fails, share in (links if links[1:] else ())
    ]
    note = "Risk removed: the share of the system's failures that would not happen if this never failed."
    return Section("Weakest links", rows, ("Item", "Kind", "Reliability", "Risk removed"), note)


def _blocks(result: ResultData, listed: Collection[str]) -> Section:
    blocks = {name: works for name, works in result.measures["blocks"].items() if name != SYSTEM}
    names = sorted(blocks, key=lambda name: 2 if blocks[name] is None else blocks[name])
    rows = [(name, percent(blocks[name])) for name in names] if blocks.keys() - listed else []
    return Section("Blocks, weakest first", rows, ("Block", "Reliability"), detail=len(rows) > WEAK_LINKS)


def _chance(works: float, fails: float, target: float | None = None) -> str:
    """A percentage that keeps to its own side of the target, or the distance from 100% where that is tiny."""
    return f"100% less {100 * fails:.3g}%" if 0 < fails < FEWEST_FAILURES else percent(works, target)


def _heading(resource: str) -> str:
    return resource.capitalize() if resource.islower() else resource


def _amount(value: float) -> str:
    return money(value, None)


def assumptions(instance: RepairPlan) -> list[str]:
    notes = [
        "Components fail independently. One that occurs in several blocks fails in all of them at once.",
        "Nothing is repaired during the mission, and each component either lasts it or does not.",
        "Costs and other resources add up: no action makes another cheaper.",
    ]
    if instance.candidates:
        notes.append("A component's copies all run at once, and it works while any one of them does.")
    if instance.components:
        notes.append(
            "Lives are Weibull. An action that removes a share of a component's age leaves it working, and "
            "like any other of the age that remains."
        )
    return notes
