"""The stocks that marginal analysis passes through, from none to nearly the ceiling."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from fleetmend.core.run import Expired, Run, checkpoint, checkpoints
from fleetmend.spares.evaluators.aggregation.fixed_point import aggregation
from fleetmend.spares.evaluators.fleet import Fleet, Stock
from fleetmend.spares.search.goal import free_stock
from fleetmend.spares.search.local_search import LocalSearch, along
from fleetmend.spares.search.marginal_analysis import SeparableLoss

NEAR_CEILING = 1e-3
"""The curve ends when no more than this share of the ceiling's downtime is still to gain."""
LEAST_GAIN = 1e-6
DRIFT = 0.05
"""The separable approximation is built again when availability has risen by this share."""


def last_level(fleet: Fleet) -> float:
    return fleet.ceiling * (1 - max(LEAST_GAIN, NEAR_CEILING * (1 - fleet.ceiling)))


def marginal_stocks(search: LocalSearch, points: int, beyond: float = 0.0) -> Iterator[Stock]:
    """Each is part of the next. There are about ``points`` at most, and the last costs ``beyond`` or more."""
    fleet, availability = search.separable.fleet, search.availability
    stock, level = free_stock(fleet), last_level(fleet)
    yield stock
    end = search.raise_to(stock, level)
    units = ((search.separable.highest if end is None else end) - stock).sum()
    stride, built_at, rebuilds = int(np.ceil(units / points)) or 1, 0.0, 0
    while not search.run.expired():
        if availability(stock) >= level:
            if fleet.cost(stock) >= beyond:
                break
            stride = max(stride, int(search.separable.highest.sum()) // points)
        if availability(stock) > built_at * (1 + DRIFT * (1 + rebuilds / 10)) and len(stock) > 1:
            separable, built_at, rebuilds = (
                SeparableLoss.around(fleet, stock),
                availability(stock),
                rebuilds + 1,
            )
        elif not rebuilds:
            separable = search.separable
        if not len(path := separable.path(stock)):
            break
        yield (stock := along(stock, path, stride))


def sampled_curve(fleet: Fleet, near: Stock, points: int, seconds: float) -> list[tuple[float, float]]:
    """Costs and availabilities for a picture, in the order of purchase that suits the stock ``near``.

    The points are evenly spaced in cost, and are evaluated from coarse to fine for as long as time allows.
    """
    found = []
    with suppress(Expired), checkpoints(Run(seconds)):
        separable, start = SeparableLoss.around(fleet, near), free_stock(fleet)
        path, losses = separable.path(start), separable.losses_along(start)
        costs = np.append(0, np.cumsum(fleet.prices[path]))
        end = costs[np.argmax(losses <= 1 - last_level(fleet) / fleet.ceiling)]
        wanted = np.linspace(0, min(max(end, fleet.cost(near)), costs[-1]), points)
        counts = np.unique(np.searchsorted(costs, wanted))
        # The two ends first, and then places with ever fewer factors of two.
        places = np.arange(len(counts))
        coarseness = np.where((places == 0) | (places == places[-1]), points, places & -places)
        for count in counts[np.argsort(-coarseness, kind="stable")]:
            checkpoint()
            stock = along(start, path, count)
            found.append((fleet.cost(stock), aggregation(fleet, stock).availability))
    return sorted(found)
