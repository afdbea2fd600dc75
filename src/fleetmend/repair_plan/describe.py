"""The plan in a planner's words."""

from typing import NamedTuple

from fleetmend.core.result import ResultData
from fleetmend.core.view import (
    Section,
    View,
    counted,
    duration,
    labelled,
    money,
    number,
    percent,
    probability,
)
from fleetmend.diagrams.blocks import SYSTEM
from fleetmend.repair_plan.evaluate import apart, outcome_of
from fleetmend.repair_plan.instance import RepairPlan

MOST_BLOCKS = 12
"""With more blocks than this, their table is left to the report."""


class Choice(NamedTuple):
    """What one component is given."""

    component: str
    words: str
    reliability: float
    use: list[float]

    @property
    def paid(self) -> bool:
        return any(self.use)


def choices(instance: RepairPlan, result: ResultData) -> list[Choice]:
    assert result.decision
    outcome = outcome_of(instance, result.decision)
    words = result.decision.get("actions") or {
        name: " + ".join(f"{count} x {candidate}" for candidate, count in mix.items() if count) or "nothing"
        for name, mix in result.decision["copies"].items()
    }
    figures = zip(instance.names, outcome.works.tolist(), outcome.use.tolist(), strict=True)
    return [Choice(name, str(words.get(name, "")), works, use) for name, works, use in figures]


def describe(instance: RepairPlan, result: ResultData) -> View:
    chosen, measures = choices(instance, result), result.measures
    if instance.actions:
        chosen.sort(key=lambda choice: (-choice.use[0], not choice.paid))
    rows = [
        (c.component, c.words, *map(_amount, c.use), probability(c.reliability), number(importance, 3))
        for c, importance in ((c, measures["importance"][c.component]) for c in chosen)
    ]
    label, cost = "Action" if instance.actions else "Copies", labelled("Cost", instance.currency)
    columns = ("Component", label, cost, *instance.resources[1:], "Reliability", "Importance")
    note = "Importance is the system's gain in reliability for each unit of gain in the component's."
    sections = [Section("Plan", rows, columns, note)]
    if instance.limits:
        used = {"cost": measures["cost"], **measures["resources"]}
        limits = [
            (name, _amount(used[name]), _amount(most), percent(used[name] / most if most else None))
            for name, most in instance.limits.items()
        ]
        sections.append(Section("Limits", limits, ("Resource", "Used", "Limit", "Share")))
    if blocks := [(name, works) for name, works in measures["blocks"].items() if name != SYSTEM]:
        blocks.sort(key=lambda block: 2 if block[1] is None else block[1])
        table = [(name, probability(works)) for name, works in blocks]
        title = "Blocks, weakest first"
        sections.append(Section(title, table, ("Block", "Reliability"), detail=len(table) > MOST_BLOCKS))
    return View(_headline(instance, result, chosen), sections)


def _headline(instance: RepairPlan, result: ResultData, chosen: list[Choice]) -> str:
    measures, paid = result.measures, sum(choice.paid for choice in chosen)
    cost, components = money(measures["cost"], instance.currency), counted(len(chosen), "component")
    if instance.candidates:
        assert result.decision
        copies = sum(int(count) for mix in result.decision["copies"].values() for count in mix.values())
        what = f"Fit {counted(copies, 'unit')} in {components}, at a cost of {cost}"
    else:
        what = f"Work on {paid:,} of {components}, at a cost of {cost}" if paid else "Spend nothing"
    mission = f" over {duration(instance.mission, instance.time_unit)}" if instance.mission else ""
    reached = probability(measures["reliability"])
    if measures["reliability"] == 1 and measures["unreliability"]:
        reached = f"1 - {measures['unreliability']:.3g}"
    elif instance.target and (float(reached) < instance.target) != (
        measures["reliability"] < instance.target
    ):
        reached = apart(measures["reliability"], instance.target)
    target = "" if instance.target is None else f", against a target of {instance.target:.16g}"
    return f"{what}. The system's reliability{mission} is then {reached}{target}."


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
