"""A policy as a vector: for each of 1 to ``capacity`` failed, the rank of its mode by rate."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.encoding import Encoding
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.evaluate import costs_and_excess
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy


def encode(instance: RepairRate) -> Encoding:
    by_rate = np.argsort(process_of(instance).rates, kind="stable")

    def policies(ranks: Indices) -> Policy:
        return Policy(np.insert(by_rate[ranks], 0, 0, axis=-1))

    def score(ranks: Indices) -> tuple[Floats, Floats]:
        return costs_and_excess(instance, policies(ranks))

    lower, upper = np.zeros(instance.capacity, dtype=int), np.full(instance.capacity, len(by_rate) - 1)
    return Encoding(lower, upper, score, lambda ranks: decision_of(instance, policies(ranks)))
