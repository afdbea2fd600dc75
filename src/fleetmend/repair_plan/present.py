"""The plan in a planner's words and charts. The block diagram itself is drawn in `drawing`."""

import math
from collections import defaultdict
from collections.abc import Collection
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.formatting import (
    counted,
    duration,
    labelled,
    money,
    number,
    percent,
    shortened,
    stated_percent,
)
from fleetmend.core.instance import derived
from fleetmend.core.lazy import lazy_imports, loaded
from fleetmend.core.result import ResultData
from fleetmend.core.run import Run
from fleetmend.core.view import Chart, Section, View
from fleetmend.diagrams.blocks import SYSTEM
from fleetmend.errors import format_list
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.evaluate import Choice, choices_in
from fleetmend.repair_plan.instance import RepairPlan

with lazy_imports():
    from fleetmend.repair_plan import drawing, frontier
    from fleetmend.repair_plan.methods import greedy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WEAK_LINKS = 8
"""The number of weak links that are listed."""
CRITICALITY_DECIMALS = 12
"""Criticalities are rounded, so that a parallel block ties with its members, and comes before them."""
LEAST_SHOWN_FAILURE = 1e-12
"""Below this chance of failure, a reliability has too few digits left to show it."""
LEAST_SHOWN_IMPORTANCE = 1e-9
"""The column of importances gains decimals until its largest entry is this small."""
MOST_BARS = 12
"""The most bars in the chart of spending."""
FRONTIER_COMPONENTS = 200
"""The frontier is drawn only up to this size, at which it is quick to find."""
FRONTIER_SECONDS = 1.0
"""The time that the search for the frontier is given."""
MOST_MARKERS = 60
"""A frontier with more points is drawn as a bare line."""
LOG_SCALE_BELOW = 1e-3
"""A frontier that reaches this chance of failure is too flat to read, except on a log scale."""


def describe(instance: RepairPlan, result: ResultData) -> View:
    """The headline and tables of a result."""
    chosen = choices_in(instance, result.decision)
    failed = _arrived_failed(instance)
    links = _weak_links(instance, result, chosen)
    sentences = [_say_work(instance, result, chosen), _say_gain(instance, result)]
    if failed:
        sentences.append(_say_failures(chosen, failed))
    if len(links) > 1 and links[0].criticality > links[1].criticality:
        sentences.append(f"The weakest link is {links[0].name}.")
    sections = [
        _plan_table(instance, result, chosen, failed),
        _limits_table(instance, result),
        _weak_links_table(links),
        _blocks_table(result, {link.name for link in links}),
    ]
    return View(" ".join(sentences), [section for section in sections if section.rows])


def assumptions(instance: RepairPlan) -> list[str]:
    """What the model takes for granted about this instance."""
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


def charts(instance: RepairPlan, result: ResultData) -> list[Chart]:
    """The block diagram with its actions, where the money goes, and the plan on the frontier."""
    pictures = [drawing.block_diagram(instance, result)]
    if drawing.is_crowded(instance):
        pictures.append(_spending_chart(instance, result))
    if len(instance.names) <= FRONTIER_COMPONENTS and not greedy.unfit(instance):
        pictures += _frontier_charts(instance, result)
    return pictures


# What a plan is compared with


class Baseline(NamedTuple):
    """Each component with its cheapest action, or with one copy of its cheapest candidate."""

    plan: Indices
    works: float
    fails: float
    cost: float
    is_idle: bool
    """Whether it uses nothing and takes no age off, and so is the system as it arrived."""


@derived
def _baseline_of(instance: RepairPlan) -> Baseline:
    table = table_of(instance)
    is_work = np.count_nonzero(table.use, axis=1) > 0
    if instance.actions and instance.components:
        is_work |= np.array([action.age_removed is not None for action in instance.all_actions])[table.source]
    # Of several free actions, leaving alone is the least reliable. Of equal prices, a buyer takes the best.
    tie_break = np.where(is_work, table.fails, table.works)
    plan = np.lexsort((tie_break, is_work, table.use[:, 0], table.component))[table.start[:-1]]
    works, fails = structure_of(instance).chances(table.works[plan], table.fails[plan])
    is_idle = bool(instance.actions) and not is_work[plan].any()
    return Baseline(plan, float(works[-1]), float(fails[-1]), float(table.use[plan, 0].sum()), is_idle)


def _arrived_failed(instance: RepairPlan) -> set[str]:
    """The components that are stated not to work, or that have a free action with a reliability of 0."""
    failed = {life.component for life in instance.components or () if not life.working}
    if instance.actions:
        table = table_of(instance)
        is_free_failure = (table.works == 0) & ~table.use.any(axis=1)
        actions = [instance.all_actions[row] for row in table.source[is_free_failure].tolist()]
        failed |= {action.component for action in actions if action.reliability == 0}
    return failed


# The headline


def _say_work(instance: RepairPlan, result: ResultData, chosen: list[Choice]) -> str:
    cost = money(result.measures["cost"], instance.currency)
    components = counted(len(chosen), "component")
    if instance.candidates:
        assert result.decision
        copies = sum(int(count) for mix in result.decision["copies"].values() for count in mix.values())
        return f"Fit {counted(copies, 'unit')} in {components}, at a cost of {cost}."
    fails_if_left = table_of(instance).fails[_baseline_of(instance).plan].tolist()
    worked_on = sum(
        choice.is_paid or choice.unreliability != fails
        for choice, fails in zip(chosen, fails_if_left, strict=True)
    )
    if not worked_on:
        return "Spend nothing."
    if len(chosen) == 1:
        which = chosen[0].component
    elif worked_on == len(chosen):
        which = "every component"
    else:
        which = f"{worked_on:,} of {components}"
    return f"Work on {which}, at a cost of {cost}."


def _say_gain(instance: RepairPlan, result: ResultData) -> str:
    works = result.measures["reliability"]
    fails = result.measures["unreliability"]
    baseline = _baseline_of(instance)
    before = _format_chance(baseline.works, baseline.fails)
    after = _format_chance(works, fails, instance.target)
    if instance.target is not None:
        after += f", against a target of {stated_percent(instance.target)}"
    subject = "system's reliability"
    if instance.mission:
        subject += f" over {duration(instance.mission, instance.time_unit)}"
    if before == _format_chance(works, fails):
        return f"The {subject} is {after}."
    if baseline.is_idle:
        against = "no repair"
    else:
        cheapest = "action on" if instance.actions else "single unit in"
        against = f"the cheapest {cheapest} each component (cost {money(baseline.cost, instance.currency)})"
    if works > baseline.works or fails < baseline.fails:
        return f"That raises the {subject} from {before} with {against} to {after}."
    return f"The {subject} is then {after}. It would be {before} with {against}."


def _say_failures(chosen: list[Choice], failed: Collection[str]) -> str:
    left = [choice.component for choice in chosen if choice.component in failed and not choice.reliability]
    if len(failed) == 1:
        fate = "stays failed" if left else "is put right"
        return f"The component that arrived failed, {min(failed)}, {fate}."
    arrived = f"{len(failed):,} components that arrived failed"
    if not left:
        return f"The {arrived} are put right."
    verb = "stays" if len(left) == 1 else "stay"
    return f"Of the {arrived}, {len(left):,} {verb} failed: {format_list(left, 3)}."


def _format_chance(works: float, fails: float, target: float | None = None) -> str:
    """A percentage that keeps to its own side of the target, or the distance from 100% where that is tiny."""
    if 0 < fails < LEAST_SHOWN_FAILURE:
        return f"100% less {100 * fails:.3g}%"
    return percent(works, target)


# The tables


def _plan_table(
    instance: RepairPlan, result: ResultData, chosen: list[Choice], failed: Collection[str]
) -> Section:
    """The dearest work first. Then what is left failed, and then what most puts the mission at risk."""
    importance = result.measures["importance"]
    largest = min(1, max(LEAST_SHOWN_IMPORTANCE, *importance.values()))
    decimals = 4 - math.ceil(math.log10(largest))

    def rank(choice: Choice) -> tuple[float, ...]:
        risk = importance[choice.component] * choice.unreliability
        return -choice.cost, not choice.is_paid, choice.component not in failed, -risk

    def row(choice: Choice) -> tuple[str, ...]:
        cells = [choice.component]
        if failed:
            cells.append("failed" if choice.component in failed else "working")
        cells.append(choice.words)
        cells += [money(amount, None) for amount in choice.use]
        cells.append(_format_chance(choice.reliability, choice.unreliability))
        cells.append(f"{importance[choice.component]:.{decimals}f}")
        return tuple(cells)

    columns = ["Component"]
    if failed:
        columns.append("Arrived")
    columns.append("Action" if instance.actions else "Copies")
    columns.append(labelled("Cost", instance.currency))
    columns += [name.capitalize() if name.islower() else name for name in instance.resources[1:]]
    columns += ["Reliability", "Importance"]
    note = (
        "Importance: the points of reliability that the system gains for each point that the component gains."
    )
    return Section("Plan", [row(choice) for choice in sorted(chosen, key=rank)], tuple(columns), note)


def _limits_table(instance: RepairPlan, result: ResultData) -> Section:
    """The limits, the most nearly used up first."""
    used = {"cost": result.measures["cost"], **result.measures["resources"]}
    shares = {name: used[name] / most if most else None for name, most in instance.limits.items()}
    rows = [
        (name, money(used[name], None), money(instance.limits[name], None), percent(shares[name], 1))
        for name in sorted(shares, key=lambda name: -(shares[name] or 0))
    ]
    return Section("Limits", rows, ("Resource", "Used", "Limit", "Share"))


class WeakLink(NamedTuple):
    """A component or a block that causes many of the system's failures."""

    name: str
    kind: str
    reliability: float
    unreliability: float
    criticality: float
    """The share of the system's chance of failure that would go if it never failed."""


def _weak_links(instance: RepairPlan, result: ResultData, chosen: list[Choice]) -> list[WeakLink]:
    """Components, and blocks that share no part, by criticality importance (Lambert)."""
    risk = result.measures["unreliability"]
    if not risk:
        return []
    structure = structure_of(instance)
    works = np.array([choice.reliability for choice in chosen])
    fails = np.array([choice.unreliability for choice in chosen])
    blocks = {
        name: node for name, node in structure.blocks.items() if structure.size <= node < structure.root
    }
    if blocks:
        works, fails = structure.chances(works, fails)
        importance = structure.importance(works, fails)
        if risk < 1:  # A block that is all of the system says nothing.
            blocks = {name: node for name, node in blocks.items() if fails[node] != risk}
    else:  # The result has all that is needed, so a large network is not evaluated again.
        importance = np.array([result.measures["importance"][name] for name in instance.names])
    names = [*blocks, *instance.names]
    nodes = np.array([*blocks.values(), *range(structure.size)])
    works = works[nodes]
    fails = fails[nodes]
    criticality = np.minimum(importance[nodes] * fails / risk, 1).round(CRITICALITY_DECIMALS)
    order = np.lexsort((works > 0, -criticality))
    links = []
    for index in order[fails[order] > 0][:WEAK_LINKS].tolist():
        kind = "block" if index < len(blocks) else "component"
        links.append(WeakLink(names[index], kind, works[index], fails[index], criticality[index]))
    return links


def _weak_links_table(links: list[WeakLink]) -> Section:
    """Empty unless there are links to compare."""
    rows = [
        (
            link.name,
            link.kind,
            _format_chance(link.reliability, link.unreliability),
            percent(link.criticality),
        )
        for link in links
    ]
    columns = ("Item", "Kind", "Reliability", "Risk removed")
    note = "Risk removed: the share of the system's failures that would not happen if this never failed."
    return Section("Weakest links", rows if len(rows) > 1 else [], columns, note)


def _blocks_table(result: ResultData, weak_links: Collection[str]) -> Section:
    """Empty if every block is already among the weak links. Blocks of unknown reliability come last."""
    blocks = {name: works for name, works in result.measures["blocks"].items() if name != SYSTEM}
    rows = []
    if blocks.keys() - weak_links:
        names = sorted(blocks, key=lambda name: math.inf if blocks[name] is None else blocks[name])
        rows = [(name, percent(blocks[name])) for name in names]
    return Section("Blocks, weakest first", rows, ("Block", "Reliability"), detail=len(rows) > WEAK_LINKS)


# The charts


def _spending_chart(instance: RepairPlan, result: ResultData) -> Chart:
    """A bar for each action, or mix of copies, with its cost over all the components that are given it."""
    costs_by_words = defaultdict(list)
    for choice in choices_in(instance, result.decision):
        costs_by_words[choice.words].append(choice.cost)
    bars = sorted(costs_by_words.items(), key=lambda bar: -sum(bar[1]))
    if len(bars) > MOST_BARS:
        other_costs = [cost for _, costs in bars[MOST_BARS - 1 :] for cost in costs]
        bars = [*bars[: MOST_BARS - 1], ("all others", other_costs)]
    totals = [sum(costs) for _, costs in bars]

    def draw(axes: "Axes") -> None:
        drawn = axes.barh(range(len(bars)), totals, color="C1")
        axes.bar_label(drawn, [counted(len(costs), "component") for _, costs in bars], padding=4)
        axes.set_yticks(range(len(bars)), [shortened(words, 28) for words, _ in bars])
        axes.set(xlabel=labelled("Cost", instance.currency), ylim=(len(bars) - 0.4, -0.6))
        axes.set_xlim(0, 1.28 * max(totals) or 1)
        axes.locator_params(axis="x", nbins=6)

    return Chart("Where the money goes", draw, 1.2 + 0.3 * len(bars))


def _frontier_charts(instance: RepairPlan, result: ResultData) -> list[Chart]:
    """The chart of the plan on the frontier, or no chart if the frontier has fewer than two points."""
    trace = loaded(frontier.frontier)  # Imported before the clock starts.
    curve = trace(instance, None, Run(FRONTIER_SECONDS))
    if len(curve.points) < 2:
        return []
    plan = result.measures
    target = instance.target
    least_failure = min(point["unreliability"] for point in (*curve.points, plan))
    is_log = 0 < least_failure < LOG_SCALE_BELOW and target != 1
    key = "unreliability" if is_log else "reliability"
    scale = 1 if is_log else 100

    def draw(axes: "Axes") -> None:
        axes.plot(
            [point["cost"] for point in curve.points],
            [scale * point[key] for point in curve.points],
            drawstyle="steps-post",
            marker="o" if len(curve.points) <= MOST_MARKERS else None,
            markersize=3.5,
            label="the best at each cost" if curve.proved else "some of the best plans",
        )
        if target:
            level = 1 - target if is_log else 100 * target
            axes.axhline(level, linestyle=":", color="C7", label=f"target {stated_percent(target)}")
        axes.plot(plan["cost"], scale * plan[key], "D", color="C1", markersize=7, label="this plan")
        axes.set(xlabel=curve.x.label, ylabel="Chance of failure" if is_log else "Reliability (%)")
        axes.set_yscale("log" if is_log else "linear")
        if is_log:
            axes.yaxis.set_major_formatter(lambda chance, _: f"1 in {number(1 / chance)}")
        axes.locator_params(axis="x", nbins=7)

    return [Chart("The most reliability that each budget buys", draw)]
