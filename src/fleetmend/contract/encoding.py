"""A contract's decision as a vector of one entry, the repair rate."""

import numpy as np

from fleetmend.contract.evaluate import TOLERANCE
from fleetmend.contract.instance import Contract
from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding

REACH = 10
"""The range runs this factor below and above the rate needed."""


def encode(instance: Contract) -> Encoding:
    needed = float(instance.rate_needed.quantile(instance.confidence))

    def score(rates: Floats) -> tuple[Floats, Floats]:
        return rates[:, 0], np.maximum(needed * (1 - TOLERANCE) - rates[:, 0], 0) / needed

    lower, upper = np.array([needed / REACH]), np.array([needed * REACH])
    return Encoding(lower, upper, score, lambda rate: {"repair_rate": float(rate[0])}, integer=False)
