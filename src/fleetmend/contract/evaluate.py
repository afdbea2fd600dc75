"""A decision: its rate, what that rate can promise, and its vector."""

import numpy as np

from fleetmend.contract.instance import Contract, Rate
from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import number, probability
from fleetmend.core.problem import Decision, Evaluation
from fleetmend.core.validation import validate_decision

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
TOLERANCE = 1e-9
"""A rate this close to the one needed, relatively, meets the promise: printed rates are rounded."""
ENCODED_RANGE = 10
"""A heuristic searches this factor below and above the rate needed."""


def rate_of(decision: Decision) -> float:
    return validate_decision(Rate, decision).repair_rate


def evaluate(instance: Contract, decision: Decision) -> Evaluation:
    rate = rate_of(decision)
    needed = instance.rate_needed
    least = instance.least_rate
    confidence = float(needed.confidence(rate))
    violations = []
    if rate < least * (1 - TOLERANCE):
        violations.append(
            f"the promise holds with probability {probability(confidence)}, below "
            f"{probability(instance.confidence)}, which takes a rate of {number(least, 10)} "
            f"(short by {least - rate:.2g})"
        )
    measures = {
        "confidence": confidence,
        "availability": needed.supported_availability(rate, instance.confidence),
        "mean_repair_time": 1 / rate,
        "mode": needed.mode,
        "median": needed.median,
        "mean": needed.mean,
        "peak_density": needed.peak_density,
        "peak_availability": needed.peak_availability(rate),
        "quantiles": {f"{level:g}": float(needed.quantile(level)) for level in QUANTILES},
    }
    return Evaluation(rate, measures, violations)


def encode(instance: Contract) -> Encoding:
    """The decision as a vector of one entry, the repair rate."""
    least = instance.least_rate

    def score(rates: Floats) -> tuple[Floats, Floats]:
        shortfall = np.maximum(least * (1 - TOLERANCE) - rates[:, 0], 0)
        return rates[:, 0], shortfall / least

    def decode(rate: Floats) -> Decision:
        return {"repair_rate": float(rate[0])}

    lower = np.array([least / ENCODED_RANGE])
    upper = np.array([least * ENCODED_RANGE])
    return Encoding(lower, upper, score, decode, integer=False)
