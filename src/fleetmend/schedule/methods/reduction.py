"""Reduced-cost fixing: the arcs that a plan as good as the best can use, for a solver to finish the proof."""

from collections.abc import Iterator

import numpy as np

from fleetmend.schedule.costs import arc_matrix
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.methods import paths
from fleetmend.schedule.methods.columns import FINE_SHARING, Decomposition, Kind
from fleetmend.schedule.methods.network import CLOSED
from fleetmend.toolkit import Floats, Indices, checkpoint


def arcs_left(
    instance: Schedule, master: Decomposition, width: int, most: float
) -> dict[tuple[str, str, int, int], float] | None:
    """Those arcs with their costs, as the formulation takes them, or None if they are more than ``most``."""
    found = []
    count = 0
    for kind in master.kinds:
        for task, (pairs, costs) in enumerate(_arcs_of_tasks(kind, master, width)):
            count += len(kind.systems) * len(costs)
            if count > most:
                return None
            found += [(master.network.tasks_of(system).start + task, pairs, costs) for system in kind.systems]
    tasks = instance.requirements
    return {
        (tasks[place].system, tasks[place].task, start, end): cost
        for place, pairs, costs in found
        for (start, end), cost in zip(pairs.tolist(), costs.tolist(), strict=True)
    }


def _arcs_of_tasks(kind: Kind, master: Decomposition, width: int) -> Iterator[tuple[Indices, Floats]]:
    """At the present prices, no system's part of such a plan passes its own bound by more than the gap."""
    own = kind.network
    best = master.best
    gap = best.cost - master.bound + CLOSED * max(abs(best.cost), abs(kind.bound), own.unit)
    cutoff = kind.bound + gap
    prices = kind.prices
    shares = kind.shares.copy()
    if kind.is_solved:  # Its plans within the gap may be few, and then use only some of the periods.
        _, bound, visits = kind.labels(cutoff, gap, width, best.run)
        if bound >= cutoff:
            prices = own.within(visits, prices)
            paths.share_visits(*own.paths, prices, kind.visit_costs, shares, kind.mean.copy(), *FINE_SHARING)
    total, arrival, onward = paths.both_ways(*own.paths, prices, shares)
    spare = cutoff - arrival[:, -1].sum()
    for task, arcs in enumerate(own.arcs):
        checkpoint()
        costs = arc_matrix(arcs, own.shop.discount)
        departure = np.r_[0, arrival[task, :-1] + total[task], np.inf]
        is_left = departure[:, None] + costs + np.r_[np.inf, onward[task]] <= arrival[task, -1] + spare
        yield np.argwhere(is_left), costs[is_left]
