"""The answer in a planner's words."""

from fleetmend.depot_spares.decision import stock_of
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import Stock, network_of
from fleetmend.toolkit import ResultData, Section, View, counted, labelled, money, number, percent

MOST_BASE_COLUMNS = 6
WORST_PARTS = 5


def describe(instance: DepotSpares, result: ResultData) -> View:
    stock = stock_of(instance, result.decision or {})
    sections = [
        _stock(instance, stock),
        _bases(instance, result, stock),
        *_worst_parts(result, stock),
        _fleet(instance, result),
    ]
    return View(_headline(instance, result, stock), sections)


def backorders_text(mean: float) -> str:
    return "under 0.0001" if 0 < mean < 1e-4 else number(mean, 3)


def share_text(share: float | None) -> str:
    return "over 99.999%" if share and 0.99999 < share < 1 else percent(share)


def _headline(instance: DepotSpares, result: ResultData, stock: Stock) -> str:
    measures, before = result.measures, result.measures["without_stock"]
    about = "" if measures["evaluator"] == "exact" else "about "
    backorders, available = (
        about + backorders_text(measures["backorders"]),
        about + share_text(measures["availability"]),
    )
    if not stock.any():
        fleet = f", and availability is {available}" if instance.systems else ""
        return f"Hold no spares. Expected backorders are {backorders}{fleet}."
    fleet = f", and availability rises from {share_text(before['availability'])} to {available}"
    return (
        f"Hold {counted(int(stock.sum()), 'spare')}, {stock[:, 0].sum():,} at the depot and "
        f"{stock[:, 1:].sum():,} at the {'bases' if stock.shape[1] > 2 else 'base'}, "
        f"for {money(measures['cost'], instance.currency)}. "
        f"Against no stock, expected backorders fall from {backorders_text(before['backorders'])} to "
        f"{backorders}{fleet if instance.systems else ''}."
    )


def _stock(instance: DepotSpares, stock: Stock) -> Section:
    network = network_of(instance)
    costs, counts, bases, note = network.prices * stock.sum(axis=1), stock.tolist(), network.bases, ""
    if len(bases) > MOST_BASE_COLUMNS:
        counts, bases = [[depot, sum(others)] for depot, *others in counts], ("Bases",)
        note = "The decision, saved as CSV, gives the stock at each base."
    rows = [
        (network.parts[part], *(f"{count:,}" for count in counts[part]), money(costs[part], None))
        for part in (-costs).argsort(kind="stable")
    ]
    return Section("Stock", rows, ("Part", "Depot", *bases, labelled("Cost", instance.currency)), note)


def _bases(instance: DepotSpares, result: ResultData, stock: Stock) -> Section:
    columns = ("Base", "Spares", "Backorders", "Fill rate", "Availability")[: 5 if instance.systems else 4]
    lines = zip(result.measures["bases"].items(), stock[:, 1:].sum(axis=0), strict=True)
    rows = [
        (
            base,
            f"{held:,}",
            backorders_text(at["backorders"]),
            share_text(at["fill_rate"]),
            share_text(at["availability"]),
        )
        for (base, at), held in sorted(lines, key=lambda line: -line[0][1]["backorders"])
    ]
    note = (
        "Backorders: units that systems wait for, on average. Fill rate: removals met from the base's shelf."
    )
    if isinstance(instance.systems, int) and len(rows) > 1:
        note += " Systems are shared among the bases by their removals; systems may give each base's number."
    elif not instance.systems:
        note += " Give systems to see availability."
    return Section("Bases", [row[: len(columns)] for row in rows], columns, note)


def _worst_parts(result: ResultData, stock: Stock) -> list[Section]:
    lines = zip(result.measures["parts"].items(), stock.sum(axis=1), strict=True)
    total = result.measures["backorders"]
    rows = [
        (
            part,
            f"{held:,}",
            backorders_text(of["backorders"]),
            percent(of["backorders"] / total),
            share_text(of["fill_rate"]),
        )
        for (part, of), held in sorted(lines, key=lambda line: -line[0][1]["backorders"])[:WORST_PARTS]
        if of["backorders"]
    ]
    columns = ("Part", "Spares", "Backorders", "Share", "Fill rate")
    return [Section("Parts that ground the fleet most", rows, columns)] if rows else []


def _fleet(instance: DepotSpares, result: ResultData) -> Section:
    measures, evaluator = result.measures, result.measures["evaluator"]
    rows = [
        ("Evaluator", evaluator if evaluator == "exact" else f"{evaluator} (an approximation)"),
        ("Fill rate at the bases", share_text(measures["fill_rate"])),
        ("Orders waiting at the depot", backorders_text(measures["depot_backorders"])),
    ]
    if instance.target is not None:
        rows.append(("Target", percent(instance.target)))
    if instance.max_backorders is not None:
        rows.append(("Most backorders allowed", number(instance.max_backorders)))
    if instance.budget is not None:
        rows.append(("Budget", money(instance.budget, instance.currency)))
    return Section("The fleet", rows)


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
