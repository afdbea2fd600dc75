"""Reduced-cost fixing: what a plan as good as the best can still use, for a solver to finish the proof.

At the present prices, no system's part of such a plan passes that system's bound by more than the whole gap.
"""

from collections.abc import Iterator

import numpy as np

from fleetmend.schedule.costs import arc_matrix
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.methods import paths
from fleetmend.schedule.methods.columns import FINE_SHARING, Decomposition, Kind
from fleetmend.schedule.methods.network import CLOSED
from fleetmend.toolkit import Floats, Indices, Mask, checkpoint


class Reduction:
    def __init__(self, master: Decomposition, width: int) -> None:
        self.master = master
        self.width = width
        self._patterns: dict[Kind, Mask | None] = {}

    def _cutoff(self, kind: Kind) -> float:
        cost = self.master.best.cost
        rounding = CLOSED * max(abs(cost), abs(kind.bound), kind.network.unit)
        return kind.bound + cost - self.master.bound + rounding

    def patterns(self, kind: Kind) -> Mask | None:
        """A row for each set of visits that the kind can have, or None if they are too many to list."""
        if kind.is_solved and kind not in self._patterns:
            checkpoint()
            cutoff = self._cutoff(kind)
            _, bound, visits = kind.labels(cutoff, cutoff - kind.bound, self.width, self.master.best.run)
            self._patterns[kind] = visits if bound >= cutoff else None
        return self._patterns.get(kind)

    def plans(self, most: float) -> dict[Kind, list[Mask]] | None:
        """Each kind's cheapest plan for each of its patterns, or None if they are more than ``most``."""
        patterns = {}
        for kind in self.master.kinds:
            own = self.patterns(kind)
            if own is None or (most := most - len(own)) < 0:
                return None
            patterns[kind] = own
        return {kind: [kind.plan_within(row[None]) for row in own] for kind, own in patterns.items()}

    def arcs(self, instance: Schedule, most: float) -> dict[tuple[str, str, int, int], float] | None:
        """The arcs with their costs, as the formulation takes them, or None if they are over ``most``."""
        found = []
        for kind in self.master.kinds:
            firsts = self.master.network.shop.firsts[kind.systems].tolist()
            for task, (pairs, costs) in enumerate(self._arcs_of_tasks(kind)):
                if (most := most - len(firsts) * len(costs)) < 0:
                    return None
                found += [(instance.requirements[first + task], pairs, costs) for first in firsts]
        return {
            (each.system, each.task, start, end): cost
            for each, pairs, costs in found
            for (start, end), cost in zip(pairs.tolist(), costs.tolist(), strict=True)
        }

    def _arcs_of_tasks(self, kind: Kind) -> Iterator[tuple[Indices, Floats]]:
        own = kind.network
        prices = kind.prices
        shares = kind.shares.copy()
        if (patterns := self.patterns(kind)) is not None:
            prices = own.within(np.atleast_2d(patterns.any(axis=0)), prices)
            paths.share_visits(*own.paths, prices, kind.visit_costs, shares, kind.mean.copy(), *FINE_SHARING)
        total, arrival, onward = paths.both_ways(*own.paths, prices, shares)
        spare = self._cutoff(kind) - arrival[:, -1].sum()
        for task, arcs in enumerate(own.arcs):
            checkpoint()
            costs = arc_matrix(arcs, own.shop.discount)
            departure = np.r_[0, arrival[task, :-1] + total[task], np.inf]
            is_left = departure[:, None] + costs + np.r_[np.inf, onward[task]] <= arrival[task, -1] + spare
            yield np.argwhere(is_left), costs[is_left]
