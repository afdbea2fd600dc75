"""An availability promise, and the failure rate behind it."""

from typing import TYPE_CHECKING, Literal, Self, TypedDict, Unpack

from pydantic import model_validator

from fleetmend.contract.distribution import RateNeeded
from fleetmend.core.instance import CommonKeys, Instance
from fleetmend.core.validation import PlacedError
from fleetmend.fields import OpenProbability, Positive

RANGE = (1e-100, 1e100)


class ContractDecision(TypedDict):
    repair_rate: float


class Contract(Instance[ContractDecision]):
    """What repair rate honours an availability promise, when the mean life is uncertain."""

    problem: Literal["contract"] = "contract"
    failure_rate: Positive | None = None
    """Nominal failures per unit of time. Give this or ``mtbf``."""
    mtbf: Positive | None = None
    """The nominal mean time between failures."""
    availability: OpenProbability
    """The share of time in service that the contract promises."""
    confidence: OpenProbability
    """The probability with which the promise must hold."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            failure_rate: float | None = None,
            mtbf: float | None = None,
            availability: float,
            confidence: float,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if (self.failure_rate is None) == (self.mtbf is None):
            raise PlacedError("give either failure_rate or mtbf", "failure_rate")
        key = "mtbf" if self.failure_rate is None else "failure_rate"
        for name in (key, "availability", "confidence"):
            if not RANGE[0] <= getattr(self, name) <= RANGE[1]:
                raise PlacedError(f"should be between {RANGE[0]:g} and {RANGE[1]:g}", name)
        return self

    @property
    def rate_needed(self) -> RateNeeded:
        """The distribution of the repair rate that keeps the promise."""
        return RateNeeded(self.mtbf or 1 / (self.failure_rate or 1), self.availability)
