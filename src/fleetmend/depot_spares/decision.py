"""The shape of a decision, as JSON and as a table."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fleetmend.core.decision_table import Decision, DecisionTable
from fleetmend.core.validation import validate_decision
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines.network import Network, Stock, network_of
from fleetmend.errors import DecisionError, InputError, unknown
from fleetmend.fields import Count, Map, Name, Record
from fleetmend.files.options import PART_NAME, Measure

MOST_UNITS = 10**9
Units = Annotated[Count, Field(le=MOST_UNITS)]


class ChosenStock(Record):
    stock: Map[Map[Units]]


class StockRow(Record):
    part: Annotated[Name, PART_NAME]
    site: Annotated[Name, Measure("name", ("base", "location"))]
    stock: Units


def stock_of(instance: DepotSpares, decision: Decision) -> Stock:
    """A part or a site that the decision leaves out has no spares."""
    network = network_of(instance)
    if (whole := _as_written(network, decision)) is not None:
        return whole
    given, stock = validate_decision(ChosenStock, decision).stock, network.no_stock()
    if strangers := given.keys() - set(network.parts):
        raise DecisionError(f"decision.stock: {unknown('part', min(strangers), network.parts)}")
    sites = network.sites
    for row, part in enumerate(network.parts):
        held = given.get(part, {})
        if strangers := held.keys() - sites:
            raise DecisionError(f"decision.stock.{part}: {unknown('site', min(strangers), sites)}")
        stock[row] = [held.get(site, 0) for site in sites]
    return stock


def _as_written(network: Network, decision: Decision) -> Stock | None:
    """The stock of a decision that is laid out as `decision_of` does it, which is quick to check."""
    given, sites = decision.get("stock"), network.sites
    if len(decision) != 1 or not isinstance(given, dict) or tuple(given) != network.parts:
        return None
    if not all(isinstance(held, dict) and tuple(held) == sites for held in given.values()):
        return None
    counts = [count for held in given.values() for count in held.values()]
    if set(map(type, counts)) != {int} or min(counts) < 0 or max(counts) > MOST_UNITS:
        return None
    return np.reshape(counts, (-1, len(sites)))


def decision_of(instance: DepotSpares, stock: Stock) -> Decision:
    network = network_of(instance)
    sites, rows = network.sites, zip(network.parts, stock.tolist(), strict=True)
    return {"stock": {part: dict(zip(sites, counts, strict=True)) for part, counts in rows}}


def _write(instance: DepotSpares, decision: Decision) -> list[dict[str, Any]]:
    stock = decision_of(instance, stock_of(instance, decision))["stock"]
    return [
        {"part": part, "site": site, "stock": count} for part in stock for site, count in stock[part].items()
    ]


def _read(instance: DepotSpares, rows: Sequence[StockRow]) -> Decision:
    stock: dict[str, dict[str, int]] = {}
    for row in rows:
        if row.site in stock.setdefault(row.part, {}):
            raise InputError(f"part {row.part!r} is listed twice for {row.site!r}")
        stock[row.part][row.site] = row.stock
    return {"stock": stock}


TABLE = DecisionTable(row=lambda instance: StockRow, write=_write, read=_read)
