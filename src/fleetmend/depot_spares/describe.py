"""The answer in a planner's words."""

from collections.abc import Mapping

from fleetmend.core.result import ResultData
from fleetmend.core.view import Section, View, counted, labelled, money, number, percent, stated_percent
from fleetmend.depot_spares.decision import stock_of
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import Stock, network_of

EVALUATORS = {
    "exact": "the exact distribution of each pipeline",
    "vari-metric": "VARI-METRIC (an approximation)",
    "metric": "METRIC (an approximation)",
}
MOST_BASE_COLUMNS = 6
FEW_BACKORDERS = 1e-4


def describe(instance: DepotSpares, result: ResultData) -> View:
    stock = stock_of(instance, result.decision or {})
    sections = [_stock(instance, result, stock), _bases(instance, result, stock), _fleet(instance, result)]
    return View(_decision(instance, result, stock) + _worst_part(result), sections)


def backorders_text(mean: float, limit: float | None = None) -> str:
    """Three digits, or as many more as keep the mean on its own side of a limit."""
    if limit is None:
        return f"under {FEW_BACKORDERS:g}" if 0 < mean < FEW_BACKORDERS else number(mean, 3)
    texts = (number(mean, digits) for digits in range(3, 18))
    return next(
        (text for text in texts if (float(text.replace(",", "")) > limit) == (mean > limit)), f"{mean}"
    )


def share_text(share: float | None, target: float | None = None) -> str:
    return "over 99.999%" if share and 0.99999 < share < 1 and not target else percent(share, target)


def _decision(instance: DepotSpares, result: ResultData, stock: Stock) -> str:
    measures, before = result.measures, result.measures["without_stock"]

    def reached(text: str) -> str:
        return text if measures["evaluator"] == "exact" or text[0].isalpha() else f"about {text}"

    backorders = reached(backorders_text(measures["backorders"], instance.max_backorders))
    if instance.max_backorders is not None:
        backorders += f", against a limit of {instance.max_backorders:,.14g}"
    available = reached(share_text(measures["availability"], instance.target))
    if instance.target is not None:
        available += f", against a target of {stated_percent(instance.target)}"
    if not stock.any():
        fleet = f" Availability is {available}." if instance.systems else ""
        return f"Hold no spares.{fleet} Backorders average {backorders}."
    held = (
        f"Hold {counted(int(stock.sum()), 'spare')}, {stock[:, 0].sum():,} at the depot and "
        f"{stock[:, 1:].sum():,} at the {'bases' if stock.shape[1] > 2 else 'base'}, "
        f"at a cost of {money(measures['cost'], instance.currency)}."
    )
    unstocked = backorders_text(before["backorders"])
    if unstocked == backorders_text(measures["backorders"]):
        fleet = f" Availability is then {available}." if instance.systems else ""
        return f"{held}{fleet} Backorders average {backorders}, much as with no spares."
    if not instance.systems:
        return f"{held} That cuts average backorders from {unstocked} with no spares to {backorders}."
    if (least := share_text(before["availability"])) == share_text(measures["availability"]):
        fleet = f"Availability stays at {available}"
    else:
        fleet = f"That raises availability from {least} with no spares to {available}"
    return f"{held} {fleet}. Average backorders fall from {unstocked} to {backorders}."


def _worst_part(result: ResultData) -> str:
    backorders = {part: of["backorders"] for part, of in result.measures["parts"].items()}
    worst = max(backorders, key=backorders.__getitem__)
    if len(backorders) == 1 or backorders[worst] < FEW_BACKORDERS:
        return ""
    share = percent(backorders[worst] / result.measures["backorders"])
    return f" The part that grounds the fleet most is {worst}, with {share} of the waiting."


def _stock(instance: DepotSpares, result: ResultData, stock: Stock) -> Section:
    network = network_of(instance)
    costs, counts, bases = (network.prices * stock.sum(axis=1)).tolist(), stock.tolist(), network.bases
    note = "Backorders: units that systems wait for, on average. Fill rate: removals met from a base's shelf."
    if len(bases) > MOST_BASE_COLUMNS:
        counts, bases = [[depot, sum(others)] for depot, *others in counts], ("Bases",)
        note += " The decision, saved as CSV, gives the stock at each base."
    lines = zip(network.parts, map(result.measures["parts"].get, network.parts), counts, costs, strict=True)
    rows = [
        (part, *(f"{count:,}" for count in held), money(cost, None), *_service(of))
        for part, of, held, cost in sorted(lines, key=lambda line: (-line[1]["backorders"], -line[3]))
    ]
    columns = ("Part", "Depot", *bases, labelled("Cost", instance.currency), "Backorders", "Fill rate")
    return Section("Stock, most backorders first" if len(rows) > 1 else "Stock", rows, columns, note)


def _service(measures: Mapping[str, float]) -> tuple[str, str]:
    return f"{measures['backorders']:,.4f}", share_text(measures["fill_rate"])


def _bases(instance: DepotSpares, result: ResultData, stock: Stock) -> Section:
    columns = ("Base", "Spares", "Backorders", "Fill rate", "Availability")[: 5 if instance.systems else 4]
    lines = zip(result.measures["bases"].items(), stock[:, 1:].sum(axis=0), strict=True)
    rows = [
        (base, f"{held:,}", *_service(at), share_text(at["availability"]))[: len(columns)]
        for (base, at), held in sorted(lines, key=lambda line: -line[0][1]["backorders"])
    ]
    note = ""
    if isinstance(instance.systems, int) and len(rows) > 1:
        note = (
            "The fleet is shared among the bases by their removals, unless systems gives each base's number."
        )
    elif not instance.systems:
        note = "To see availability, give the size of the fleet as systems."
    return Section("Bases", rows, columns, note)


def _fleet(instance: DepotSpares, result: ResultData) -> Section:
    measures = result.measures
    rows = [
        ("Fill rate at the bases", share_text(measures["fill_rate"])),
        ("Orders waiting at the depot, on average", backorders_text(measures["depot_backorders"])),
    ]
    if instance.budget is not None:
        rows.append(("Budget", money(instance.budget, instance.currency)))
    return Section("The fleet", [*rows, ("Computed by", EVALUATORS[measures["evaluator"]])])


def assumptions(instance: DepotSpares) -> list[str]:
    fleet = "Availability is Sherbrooke's product formula: backorders fall on systems at random."
    return [
        "Removals are Poisson, and do not slacken while systems are grounded.",
        "Each removal is repaired, at its base or at the depot, and no repair waits for another.",
        "A base orders one unit for each that it sends. The depot serves orders first come, first served.",
        "Shipping times are constant. Only the mean of a repair time matters.",
        "Bases do not lend to each other, and no part is taken from one grounded system to mend another.",
        *([fleet] if instance.systems else []),
    ]
