"""The shape of a decision, as JSON and as a table."""

from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.validation import validate_decision
from fleetmend.errors import DecisionError, InputError, unknown
from fleetmend.fields import Count, Map, Name, Record
from fleetmend.spares.evaluators.fleet import Stock, fleet_of
from fleetmend.spares.instance import Spares

Units = Annotated[Count, Field(le=10**9)]


class ChosenStock(Record):
    stock: Map[Units]


class StockRow(Record):
    part: Name
    stock: Units


def stock_of(instance: Spares, decision: Decision) -> Stock:
    """A part that the decision leaves out has no spares."""
    given, names = validate_decision(ChosenStock, decision).stock, fleet_of(instance).names
    if strangers := given.keys() - set(names):
        raise DecisionError(f"decision.stock: {unknown('part', min(strangers), names)}")
    return np.array([given.get(name, 0) for name in names], dtype=np.int64)


def decision_of(instance: Spares, stock: Stock) -> Decision:
    return {"stock": dict(zip(fleet_of(instance).names, stock.tolist(), strict=True))}


def _write(instance: Spares, decision: Decision) -> list[dict[str, Any]]:
    counts = decision_of(instance, stock_of(instance, decision))["stock"]
    return [{"part": part, "stock": count} for part, count in counts.items()]


def _read(instance: Spares, rows: Sequence[StockRow]) -> Decision:
    stock: dict[str, int] = {}
    for row in rows:
        if row.part in stock:
            raise InputError(f"part {row.part!r} is listed twice")
        stock[row.part] = row.stock
    return {"stock": stock}


TABLE = DecisionTable(row=lambda instance: StockRow, write=_write, read=_read)
