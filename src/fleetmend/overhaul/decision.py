"""The shape of a decision, as JSON and as a table."""

import math
from collections.abc import Sequence
from typing import Literal

from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.run import finite
from fleetmend.core.validation import PlacedError, validate_decision
from fleetmend.errors import DecisionError, InputError
from fleetmend.fields import Record
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.keys.records import AgeOrNever, Ages

Age = Literal["hard", "soft"]
_AGES: dict[Policy, list[Age]] = {
    "run-to-failure": [],
    "hard-time": ["hard"],
    "soft-time": ["soft"],
    "combined": ["hard", "soft"],
    "block": ["hard"],
}


def ages_in(instance: Overhaul, decision: Decision) -> tuple[float, float]:
    """The hard and the soft time of a user's decision, checked."""
    ages = validate_decision(Ages, decision)
    try:
        ages.check(instance.costs)
    except PlacedError as error:
        raise DecisionError(f"decision.{error.location[0]}: {error}") from None
    if instance.policy == "block" and ages.soft_time is not None:
        raise DecisionError(
            "decision.soft_time: block replacement has none, since it replaces at every failure"
        )
    return ages.pair


def decision_of(hard: float, soft: float) -> Decision:
    return {"hard_time": finite(hard), "soft_time": finite(soft) if soft < hard or soft == 0 else None}


def ages_of(policy: Policy) -> list[Age]:
    """The ages that a policy sets."""
    return _AGES[policy]


def policy_of(instance: Overhaul, hard: float, soft: float) -> Policy:
    """The simplest kind of policy that does what these ages do."""
    if soft < hard or soft == 0:
        return "combined" if math.isfinite(hard) else "soft-time"
    if math.isinf(hard):
        return "run-to-failure"
    return "block" if instance.policy == "block" else "hard-time"


def is_case_of(simple: Policy, general: Policy) -> bool:
    return set(ages_of(simple)) <= set(ages_of(general))


class AgesRow(Record):
    policy: Policy | None = None
    """Written so that "never" is not an empty row, and passed over when read."""
    hard_time: AgeOrNever = None
    soft_time: AgeOrNever = None


def _write(instance: Overhaul, decision: Decision) -> list[Decision]:
    ages = Ages(**decision)
    return [{"policy": policy_of(instance, *ages.pair), **ages.model_dump()}]


def _read(instance: Overhaul, rows: Sequence[AgesRow]) -> Decision:
    if len(rows) != 1:
        raise InputError(f"should have one row, not {len(rows)}")
    if not rows[0].model_fields_set:
        raise InputError("should have a column hard_time or soft_time")
    return rows[0].model_dump(exclude={"policy"})


TABLE = DecisionTable(row=lambda instance: AgesRow, write=_write, read=_read)
