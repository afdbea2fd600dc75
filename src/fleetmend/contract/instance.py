"""An availability promise, and the failure rate behind it."""

from typing import TYPE_CHECKING, Annotated, Literal, Self, TypedDict, Unpack

import numpy as np
from pydantic import model_validator

from fleetmend.contract.distribution import RateNeeded
from fleetmend.core.instance import CommonKeys, Instance
from fleetmend.core.validation import PlacedError
from fleetmend.fields import Label, OpenProbability, Positive, Record

RANGE = (1e-100, 1e100)
"""Beyond this, the squares in the distribution overflow."""


class ContractDecision(TypedDict):
    repair_rate: float


class Rate(Record):
    """A decision, as it is checked and as the row of its table."""

    repair_rate: Positive


class Contract(Instance[ContractDecision]):
    """What repair rate honours an availability promise, when the mean life is uncertain."""

    problem: Literal["contract"] = "contract"
    failure_rate: Annotated[Positive | None, Label("Failure rate", "rate")] = None
    """Nominal failures per unit of time. Give this or ``mtbf``."""
    mtbf: Annotated[Positive | None, Label("Mean time between failures", "time")] = None
    """The nominal mean time between failures."""
    availability: Annotated[OpenProbability, Label("Availability promised", "share")]
    """The share of time in service that the contract promises."""
    confidence: Annotated[OpenProbability, Label("Chance with which the promise must hold", "share")]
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

    @property
    def least_rate(self) -> float:
        """The rate that keeps the promise with just the confidence asked for."""
        return float(self.rate_needed.quantile(self.confidence))


def generate(size: int, seed: int) -> Contract:
    """A random promise, which allows about one part in ``10 * size`` of downtime."""
    rng = np.random.default_rng([size, seed])
    return Contract(
        time_unit="year",
        failure_rate=round(float(rng.uniform(0.5, 12)), 2),
        availability=1 - float(rng.uniform(0.05, 0.15)) / size,
        confidence=float(rng.choice([0.8, 0.9, 0.95, 0.99])),
    )
