"""What a repair rate can promise."""

from fleetmend.contract.decision import rate_of
from fleetmend.contract.instance import Contract
from fleetmend.core.problem import Decision, Evaluation
from fleetmend.core.view import number, probability

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
TOLERANCE = 1e-9
"""A rate this close to the one needed, relatively, meets the promise: printed rates are rounded."""


def evaluate(instance: Contract, decision: Decision) -> Evaluation:
    rate, needed = rate_of(decision), instance.rate_needed
    confidence, least = float(needed.confidence(rate)), float(needed.quantile(instance.confidence))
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
