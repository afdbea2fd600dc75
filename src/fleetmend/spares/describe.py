"""The answer in a planner's words."""

from fleetmend.core.result import ResultData
from fleetmend.core.view import Section, View, counted, labelled, money, number, percent, probability
from fleetmend.spares.decision import stock_of
from fleetmend.spares.instance import Spares

EVALUATORS = {
    "exact": "exact (the Markov chain)",
    "aggregation": "aggregation (an approximation)",
    "metric": "metric (an approximation)",
}


def describe(instance: Spares, result: ResultData) -> View:
    measures, downtime = result.measures, result.measures["downtime"]
    stock = stock_of(instance, result.decision or {}).tolist()
    held = f"A stock of {counted(sum(stock), 'spare')}, costing {money(measures['cost'], instance.currency)},"
    about = "" if measures["evaluator"] == "exact" else "about "
    headline = (
        f"{held if any(stock) else 'ChosenStock no spares'} gives an availability of "
        f"{about}{probability(measures['availability'])}."
    )
    fleet = [
        ("Evaluator", EVALUATORS[measures["evaluator"]]),
        ("Systems running", f"{number(measures['availability'] * instance.systems)} of {instance.systems:,}"),
        ("Time waiting for parts", percent(downtime["waiting_for_parts"])),
        ("Time in exchange, or queuing for it", percent(downtime["exchange"])),
        ("Repairer load", percent(measures["repairer_load"])),
        ("Ceiling, with endless stock", probability(measures["ceiling"])),
    ]
    if instance.target is not None:
        fleet.append(("Target", probability(instance.target)))
    if instance.budget is not None:
        fleet.append(("Budget", money(instance.budget, instance.currency)))
    return View(headline, [_stock_table(instance, result, stock), Section("The fleet", fleet)])


def _stock_table(instance: Spares, result: ResultData, stock: list[int]) -> Section:
    backorders, fill_rate = result.measures["backorders"], result.measures["fill_rate"]
    lines = sorted(
        zip(instance.parts, stock, strict=True),
        key=lambda line: (-line[0].price * line[1], -backorders[line[0].part]),
    )
    rows = [
        (
            row.part,
            f"{count:,}",
            money(row.price * count, None),
            percent(fill_rate[row.part]),
            number(backorders[row.part], 3),
        )
        for row, count in lines
    ]
    columns = ("Part", "Spares", labelled("Cost", instance.currency), "Fill rate", "Backorders")
    note = "Fill rate: failures that find a spare on the shelf. Backorders: systems waiting, on average."
    return Section("Stock", rows, columns, note)


def assumptions(instance: Spares) -> list[str]:
    resupply = (
        "Deliveries come at a rate that depends on the number of orders outstanding."
        if instance.resupply_rates
        else "Orders travel independently, each with an exponential lead time."
    )
    return [
        "Any failure grounds its system until a spare is on site and a repairer has fitted it.",
        "Each part fails at a constant rate on a running system, and never on a grounded one.",
        f"Each failure orders one unit. {resupply}",
        "An exchange takes an exponential time, the same on average for every part.",
        "No part is taken from one grounded system to mend another.",
        "Availability is the long-run mean share of systems that run.",
    ]
