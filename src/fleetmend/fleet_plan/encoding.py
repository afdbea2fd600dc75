"""A plan as a vector: for each component of each system, the position of its pair of action and crew."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.encoding import Encoding
from fleetmend.fleet_plan.decision import decision_of
from fleetmend.fleet_plan.evaluate import assess
from fleetmend.fleet_plan.fleet.arrays import NO_CREW, Fleet, Plan, fleet_of
from fleetmend.fleet_plan.instance import FleetPlan

CELLS = 2**18
"""Plans times components in one slice of a batch."""


class Genes:
    """The pairs are in the order of the actions, and within an action in that of the crews of its trade."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        trade, crew = np.nonzero(fleet.crews.can.T)
        self._crews = np.r_[crew, NO_CREW]
        """The crews of each trade in turn, and last the one entry of an option that needs none."""
        self._offset = np.where(fleet.is_job, np.searchsorted(trade, fleet.trade), len(crew))
        ways = np.where(fleet.is_job, fleet.crews.can.sum(axis=0)[fleet.trade], 1)
        self._start = np.r_[0, np.cumsum(ways)]
        self._first = self._start[fleet.options.start[:-1]]
        self.counts = np.diff(self._start[fleet.options.start])

    def plans(self, genes: Indices) -> Plan:
        pairs = genes + self._first
        options = np.searchsorted(self._start, pairs, side="right") - 1
        crews = self._crews[self._offset[options] + pairs - self._start[options]]
        shape = (*genes.shape[:-1], self.fleet.size, -1)
        return Plan(options.reshape(shape), crews.reshape(shape))

    def of(self, plan: Plan) -> Indices:
        fleet, options, crews = self.fleet, plan.options.ravel(), plan.crews.ravel()
        pairs, jobs = self._start[options], np.flatnonzero(fleet.is_job[options])
        place = np.cumsum(fleet.crews.can, axis=0) - 1  # Of each crew among those that can do a trade.
        pairs[jobs] += place[crews[jobs], fleet.trade[options[jobs]]]
        return pairs - self._first

    def score(self, genes: Indices) -> tuple[Floats, Floats]:
        step = max(1, CELLS // len(self.counts))
        parts = [
            assess(self.fleet, self.plans(genes[row : row + step])) for row in range(0, len(genes), step)
        ]
        return np.concatenate([p.objective for p in parts]), np.concatenate([p.violation for p in parts])


def encode(instance: FleetPlan) -> Encoding:
    genes = Genes(fleet_of(instance))
    return Encoding(
        np.zeros_like(genes.counts),
        genes.counts - 1,
        genes.score,
        lambda vector: decision_of(instance, genes.plans(vector)),
        sense="min" if genes.fleet.minimises_cost else "max",
    )
