"""The answer in a planner's words."""

from fleetmend.core.result import ResultData
from fleetmend.core.view import Section, View, counted, labelled, money, number, percent, stated_percent
from fleetmend.spares.decision import stock_of
from fleetmend.spares.evaluate import assess, least_availability
from fleetmend.spares.evaluators.fleet import Stock, fleet_of
from fleetmend.spares.evaluators.unstocked import unstocked_availability
from fleetmend.spares.instance import Spares

EVALUATORS = {
    "exact": "the Markov chain (exact)",
    "aggregation": "aggregation (an approximation)",
    "metric": "METRIC (an approximation)",
}
FEW_BACKORDERS = 1e-4


def describe(instance: Spares, result: ResultData) -> View:
    stock = stock_of(instance, result.decision or {})
    headline = _decision(instance, result, stock) + _worst_part(result)
    return View(headline, [_stock_table(instance, result, stock), _fleet(instance, result)])


def _decision(instance: Spares, result: ResultData, stock: Stock) -> str:
    availability, evaluator = result.measures["availability"], result.measures["evaluator"]
    # An approximation earns further digits only to show that it misses the target.
    precise = evaluator == "exact" or availability < least_availability(instance)
    reached = percent(availability, instance.target if precise else None)
    after = reached if evaluator == "exact" else _about(reached)
    target = "" if instance.target is None else f", against a target of {stated_percent(instance.target)}"
    if not stock.any():
        return f"Hold no spares. Availability is {after}{target}."
    held = f"Hold {counted(int(stock.sum()), 'spare')}, at a cost of "
    held += money(result.measures["cost"], instance.currency)
    if evaluator == "metric":  # Its error would otherwise count as a gain, or a loss.
        unstocked = assess(fleet_of(instance), 0 * stock, evaluator)[1].availability
        before = _about(percent(unstocked))
    else:
        unstocked = unstocked_availability(fleet_of(instance))
        before = percent(unstocked)
    if unstocked >= availability or percent(unstocked) == percent(availability):
        return f"{held}. Availability is then {after}{target}, much as with no spares."
    return f"{held}. That raises availability from {before} with no spares to {after}{target}."


def _about(share: str) -> str:
    return f"about {share.removeprefix('about ')}"


def _worst_part(result: ResultData) -> str:
    backorders = result.measures["backorders"]
    worst = max(backorders, key=backorders.get)
    if len(backorders) == 1 or backorders[worst] < FEW_BACKORDERS:
        return ""
    share = percent(backorders[worst] / sum(backorders.values()))
    return f" The part that grounds the fleet most is {worst}, with {share} of the waiting."


def _stock_table(instance: Spares, result: ResultData, stock: Stock) -> Section:
    backorders, fill_rate = result.measures["backorders"], result.measures["fill_rate"]
    lines = sorted(
        zip(instance.parts, stock.tolist(), strict=True),
        key=lambda line: (-backorders[line[0].part], -line[0].price * line[1]),
    )
    rows = [
        (
            row.part,
            f"{count:,}",
            money(row.price * count, None),
            f"{backorders[row.part]:,.4f}",
            "over 99.999%" if 0.99999 < fill_rate[row.part] < 1 else percent(fill_rate[row.part]),
        )
        for row, count in lines
    ]
    columns = ("Part", "Spares", labelled("Cost", instance.currency), "Backorders", "Fill rate")
    note = (
        "Backorders: systems waiting for the part, on average. "
        "Fill rate: failures that find a spare on the shelf."
    )
    return Section("Stock, most backorders first" if len(rows) > 1 else "Stock", rows, columns, note)


def _fleet(instance: Spares, result: ResultData) -> Section:
    measures, downtime = result.measures, result.measures["downtime"]
    running = number(measures["availability"] * instance.systems, len(str(instance.systems)) + 1)
    rows = [
        ("Systems running, on average", f"{running} of {instance.systems:,}"),
        ("Time waiting for parts", percent(downtime["waiting_for_parts"])),
        ("Time in exchange, or queuing for it", percent(downtime["exchange"])),
        ("Time that a repairer is busy", percent(measures["repairer_load"])),
        ("Availability with unlimited spares", percent(measures["ceiling"], instance.target)),
    ]
    if instance.budget is not None:
        rows.append(("Budget", money(instance.budget, instance.currency)))
    return Section("The fleet", [*rows, ("Computed by", EVALUATORS[measures["evaluator"]])])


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
