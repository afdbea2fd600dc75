"""Chvátal-Gomory cuts, which tell the pooled problem that jobs are whole.

For any length u, a job holds floor(hours / u) whole lengths and a crew floor(capacity / u). The jobs of a
trade cannot hold more than the crews that can do them. A cut is one more limited resource.
"""

from dataclasses import replace

import numpy as np

from fleetmend.fleet_plan.fleet.arrays import Fleet
from fleetmend.fleet_plan.fleet.crews import ANY
from fleetmend.toolkit import Indices

MOST_LENGTHS = 200


def with_cut(fleet: Fleet, options: Indices) -> Fleet | None:
    """The fleet with the cut that these actions break the most, or None if they break none."""
    jobs, crews = options[fleet.is_job[options]], fleet.crews
    lengths = np.unique(fleet.hours[jobs])[-MOST_LENGTHS:]
    lengths = np.r_[lengths, lengths / 2] * (1 - 1e-13)
    excess, cut = 0.0, None
    for trade in range(crews.trades if len(jobs) else 0):
        counted = (fleet.trade == trade) | (trade == ANY)
        room = np.floor(crews.capacity[crews.can[:, trade], None] / lengths).sum(axis=0)
        held = np.floor(fleet.hours[jobs[counted[jobs]], None] / lengths).sum(axis=0)
        shares = (held - room) / np.maximum(room, 1)
        if shares[at := int(shares.argmax())] > excess:
            excess, cut = shares[at], (counted * np.floor(fleet.hours / lengths[at]), room[at])
    if cut is None:
        return None
    use = np.column_stack([fleet.options.use, cut[0]])
    return replace(fleet, options=replace(fleet.options, use=use), room=np.r_[fleet.room, cut[1]])
