"""The exact availability of a fleet that holds no spares, at any size.

Every failure then waits for its own order, so the fleet is a closed queueing network in product form
(Gordon and Newell), and the parts merge into one station.
"""

import math

import numpy as np

from fleetmend.spares.evaluators.fleet import Fleet


def unstocked_availability(fleet: Fleet) -> float:
    if not (load := float(fleet.loads.sum())):
        return fleet.repair_ceiling
    waiting = np.arange(fleet.systems + 1)
    log_weights = waiting * math.log(load) - fleet.log_paces(fleet.systems) + fleet.log_weights[::-1]
    weights = np.exp(log_weights - log_weights.max())
    return min(float(weights @ fleet.running[::-1] / weights.sum()) / fleet.systems, fleet.ceiling)
