"""The shape of a decision, as JSON and as a table."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.run import finite
from fleetmend.core.validation import PlacedError, validate
from fleetmend.errors import InputError
from fleetmend.fields import NonNegative, Record

if TYPE_CHECKING:
    from fleetmend.overhaul.instance import Overhaul


def _never_is_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.strip().casefold() == "never" else value


AgeOrNever = Annotated[Annotated[NonNegative, Field(le=1e200)] | None, BeforeValidator(_never_is_none)]


class Ages(Record):
    """An overhaul policy. An age that is missing, null or "never" is not used."""

    hard_time: AgeOrNever = None
    """The age at which a unit is taken off for overhaul."""
    soft_time: AgeOrNever = None
    """The age past which every unscheduled removal ends in overhaul."""

    @property
    def pair(self) -> tuple[float, float]:
        """The hard and the soft time, with infinity for never."""
        hard, soft = (math.inf if age is None else age for age in (self.hard_time, self.soft_time))
        return hard, soft

    def check(self, instance: "Overhaul", *place: str) -> None:
        """Refuse a policy that the instance's costs cannot price."""
        costs = instance.costs
        if self.hard_time is not None and costs.scheduled_overhaul is None:
            raise PlacedError("cannot be priced without costs.scheduled_overhaul", *place, "hard_time")
        if self.soft_time is not None and costs.failure_overhaul is None:
            raise PlacedError("cannot be priced without costs.failure_overhaul", *place, "soft_time")
        if self.hard_time == 0 and costs.scheduled_overhaul:
            raise PlacedError("should be greater than 0; leave it out for never", *place, "hard_time")


def ages_in(instance: "Overhaul", decision: Decision) -> tuple[float, float]:
    """The hard and the soft time of a user's decision, checked."""
    ages = validate(Ages, decision, "decision")
    try:
        ages.check(instance)
    except PlacedError as error:
        raise InputError(f"decision.{error.location[0]}: {error}") from None
    return ages.pair


def decision_of(hard: float, soft: float) -> Decision:
    return {"hard_time": finite(hard), "soft_time": finite(soft) if soft < hard or soft == 0 else None}


class _Row(Record):
    policy: Literal["run-to-failure", "hard-time", "soft-time", "combined"] | None = None
    """Written so that "never" is not an empty row, and passed over when read."""
    hard_time: AgeOrNever = None
    soft_time: AgeOrNever = None


def _write(instance: "Overhaul", decision: Decision) -> list[Decision]:
    from fleetmend.overhaul.methods.exact.policies import policy_of

    ages = Ages(**decision)
    return [{"policy": policy_of(*ages.pair), **ages.model_dump()}]


def _read(instance: "Overhaul", rows: Sequence[_Row]) -> Decision:
    if len(rows) != 1:
        raise InputError(f"should have one row, not {len(rows)}")
    if not rows[0].model_fields_set:
        raise InputError("should have a column hard_time or soft_time")
    return rows[0].model_dump(exclude={"policy"})


TABLE = DecisionTable(row=lambda instance: _Row, write=_write, read=_read)
