"""Words for what a stock adds to the spares on hand, from its ``buy``, ``cost`` and ``surplus``."""

from collections.abc import Mapping
from typing import Any

from fleetmend.core.formatting import counted, money
from fleetmend.errors import format_list

MOST_NAMED = 3
SURPLUS_NOTE = "Surplus: owned spares that are not held, or that fewer than 1 in 10,000 demands need."


def purchases(measures: Mapping[str, Any], currency: str | None) -> str:
    if not measures["buy"]:
        return "Buy nothing"
    return f"Buy {_listed(measures['buy'])} for {money(measures['cost'], currency)}"


def surplus(measures: Mapping[str, Any]) -> str:
    """A sentence with a space before it, or nothing."""
    return f" Surplus: {_listed(measures['surplus'])}." if measures["surplus"] else ""


def _listed(units: Mapping[str, int]) -> str:
    spares = counted(sum(units.values()), "spare")
    if len(units) == 1:
        return f"{spares} of {next(iter(units))}"
    most_first = sorted(units, key=lambda part: -units[part])
    named = format_list([f"{units[part]:,} of {part}" for part in most_first], MOST_NAMED)
    return f"{spares} ({named})"
