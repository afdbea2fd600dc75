"""The shape of a decision, as JSON and as a table."""

from collections.abc import Sequence

from fleetmend.contract.instance import Contract
from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.validation import validate
from fleetmend.errors import InputError
from fleetmend.fields import Positive, Record


class Rate(Record):
    repair_rate: Positive


def rate_of(decision: Decision) -> float:
    return validate(Rate, decision, "decision").repair_rate


def _read(instance: Contract, rows: Sequence[Rate]) -> Decision:
    if len(rows) != 1:
        raise InputError(f"should have one row, not {len(rows)}")
    return rows[0].model_dump()


TABLE = DecisionTable(row=lambda instance: Rate, write=lambda instance, decision: [decision], read=_read)
