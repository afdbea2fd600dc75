"""The plan in a planner's words."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.instance import derived
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.result import ResultData
from fleetmend.core.run import Run
from fleetmend.core.view import (
    Chart,
    Section,
    View,
    counted,
    duration,
    labelled,
    money,
    number,
    percent,
    shortened,
    stated_percent,
)
from fleetmend.diagrams.blocks import SYSTEM
from fleetmend.errors import format_list
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.evaluate import outcome_of
from fleetmend.repair_plan.instance import RepairPlan

# JOINED: What a plan is compared with: no repair, or no redundancy.


class Baseline(NamedTuple):
    """Each component with its cheapest action, or with one copy of its cheapest candidate."""

    options: Indices
    works: float
    fails: float
    cost: float
    idle: bool
    """Whether it uses nothing and takes no age off, and so is the system as it arrived."""


@derived
def baseline_of(instance: RepairPlan) -> Baseline:
    table = table_of(instance)
    work = np.count_nonzero(table.use, axis=1) > 0
    if instance.actions and instance.components:
        work |= np.array([action.age_removed is not None for action in instance.actions])[table.source]
    # Of several free actions, leaving alone is the least reliable. Of equal prices, a buyer takes the best.
    merit = np.where(work, table.fails, table.works)
    options = np.lexsort((merit, work, table.use[:, 0], table.component))[table.start[:-1]]
    works, fails = structure_of(instance).chances(table.works[options], table.fails[options])
    idle = bool(instance.actions) and not work[options].any()
    return Baseline(options, float(works[-1]), float(fails[-1]), float(table.use[options, 0].sum()), idle)


def arrived_failed(instance: RepairPlan) -> set[str]:
    """The components that are stated not to work, or that have a free action with a reliability of 0."""
    table, stated = table_of(instance), instance.components or ()
    rows = table.source[(table.works == 0) & ~table.use.any(axis=1)].tolist() if instance.actions else ()
    hopeless = {instance.rows[row].component for row in rows if instance.rows[row].reliability == 0}
    return hopeless | {life.component for life in stated if not life.working}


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


# JOINED: The block diagram with its actions, where the money goes, and the plan on the frontier.


with lazy_imports():
    from fleetmend.repair_plan import drawing, frontier
    from fleetmend.repair_plan.methods import greedy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BARS = 12
FRONTIER_COMPONENTS, FRONTIER_SECONDS = 200, 1.0
"""The frontier is drawn only where it is quick to find."""


def charts(instance: RepairPlan, result: ResultData) -> list[Chart]:
    pictures = [drawing.block_diagram(instance, result)]
    if len(instance.names) > 30:
        pictures.append(_spending(instance, result))
    if len(instance.names) <= FRONTIER_COMPONENTS and not greedy.unfit(instance):
        pictures += _frontier(instance, result)
    return pictures


def _spending(instance: RepairPlan, result: ResultData) -> Chart:
    costs = defaultdict(list)
    for choice in choices(instance, result):
        costs[choice.words].append(choice.use[0])
    bars = sorted(costs.items(), key=lambda item: -sum(item[1]))
    if len(bars) > MOST_BARS:
        bars[MOST_BARS - 1 :] = [("all others", [cost for _, own in bars[MOST_BARS - 1 :] for cost in own])]

    def draw(axes: "Axes") -> None:
        drawn = axes.barh(range(len(bars)), [sum(own) for _, own in bars], color="C1")
        axes.bar_label(drawn, [counted(len(own), "component") for _, own in bars], padding=4)
        axes.set_yticks(range(len(bars)), [shortened(words, 28) for words, _ in bars])
        axes.set(xlabel=labelled("Cost", instance.currency), ylim=(len(bars) - 0.4, -0.6))
        axes.set_xlim(0, 1.28 * max(sum(own) for _, own in bars) or 1)
        axes.locator_params(axis="x", nbins=6)

    return Chart("Where the money goes", draw, 1.2 + 0.3 * len(bars))


def _frontier(instance: RepairPlan, result: ResultData) -> list[Chart]:
    curve = frontier.frontier(instance, None, Run(FRONTIER_SECONDS))
    if len(curve.points) < 2:
        return []
    plan, target = result.measures, instance.target
    # Near 1 the curve is flat, and only the chance of failure on a log scale tells plans apart.
    fails = [point["unreliability"] for point in (*curve.points, plan)]
    log = 0 < min(fails) < 1e-3 and target != 1

    def draw(axes: "Axes") -> None:
        key, scale = ("unreliability", 1) if log else ("reliability", 100)
        axes.plot(
            [point["cost"] for point in curve.points],
            [scale * point[key] for point in curve.points],
            drawstyle="steps-post",
            marker="o" if len(curve.points) <= 60 else None,
            markersize=3.5,
            label="the best at each cost" if curve.proved else "some of the best plans",
        )
        if target:
            level = 1 - target if log else 100 * target
            axes.axhline(level, linestyle=":", color="C7", label=f"target {stated_percent(target)}")
        axes.plot(plan["cost"], scale * plan[key], "D", color="C1", markersize=7, label="this plan")
        axes.set(xlabel=curve.x.label, ylabel="Chance of failure" if log else "Reliability (%)")
        axes.set_yscale("log" if log else "linear")
        if log:
            axes.yaxis.set_major_formatter(lambda chance, _: f"1 in {number(1 / chance)}")
        axes.locator_params(axis="x", nbins=7)

    return [Chart("The most reliability that each budget buys", draw)]
