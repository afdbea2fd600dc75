"""Relative value iteration, whose sweeps bracket the optimal cost ever more tightly (Odoni)."""

from dataclasses import replace

import numpy as np

from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.core.view import number
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.evaluate import SECONDS_A_STATE
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods.policy_iteration import solve as policy_iteration
from fleetmend.repair_rate.options import DAMPING, SWEEPS
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy

TOLERANCE = 1e-10
"""The relative width of the bracket at which the sweeps end."""
ROUNDING = 1e-13
"""A bracket this narrow beside the largest term of a sweep, once it stops narrowing, is held by rounding."""
WORK = 300_000_000
"""Table entries over all sweeps, where a sweep counts as at least 5,000."""


def solve(instance: RepairRate, run: Run) -> Solution:
    run.reserve(SECONDS_A_STATE * instance.capacity)
    process, steps = process_of(instance), np.zeros(instance.capacity + 1)
    entries = process.costs.size * (1 + instance.capacity // 100 if instance.arrivals else 1)
    watched = slice(process.recurrent.start, None)
    totals, lower, upper, earlier = None, -np.inf, np.inf, np.inf
    closed = stalled = False
    for sweeps in range(1, 1 + (run.option(SWEEPS) or 1 + WORK // (entries + 5000))):
        try:
            drift, common = process.drift(steps)
        except Expired:
            if totals is None:
                raise
            break
        totals = process.costs + drift
        change = totals.min(axis=0) + common
        lower, upper = float(change[watched].min()), float(change[watched].max())
        closed = upper - lower <= TOLERANCE * max(abs(lower), abs(upper))
        near = upper - lower <= run.option(GAP) * max(abs(lower), abs(upper))
        if closed or near or sweeps & (sweeps - 1) == 0:
            run.report(upper, lower)
            stalled = earlier <= upper - lower <= ROUNDING * process.pace * np.abs(steps).max()
            earlier = upper - lower
        if closed or stalled or run.expired():
            break
        steps[1:] += run.option(DAMPING) / process.pace * np.diff(change)
    assert totals is not None
    policy, measures = Policy(totals.argmin(axis=0)), {"sweeps": sweeps, "bracket": [lower, upper]}
    if closed or run.expired():
        return Solution(decision_of(instance, policy), closed, lower, measures)
    # Rates far apart, or a valley between two peaks, can take more sweeps than there is time in the world.
    known = f"the cost was only known to lie between {number(lower)} and {number(upper)}"
    if stalled:
        known = f"rounding kept the bracket of the cost {upper - lower:.2g} wide"
    note = f"after {sweeps:,} sweeps {known}"
    if run.option(PLAIN):
        return Solution(decision_of(instance, policy), False, lower, measures, [note])
    finished = policy_iteration.solve(instance, run, policy)
    notes = [f"{note}, so policy iteration took over"]
    return replace(finished, measures=measures, warnings=notes, finished_by="policy iteration")
