"""The stocks that marginal analysis passes through, from none to nearly the ceiling."""

import numpy as np

from fleetmend.spares.fleet import Fleet, Stock
from fleetmend.spares.goal import free_stock
from fleetmend.spares.ladder import Ladder
from fleetmend.spares.search import Search, along

NEAR_CEILING = 1e-3
"""The curve ends when no more than this share of the ceiling's downtime is still to gain."""
LEAST_GAIN = 1e-6
DRIFT = 0.05
"""The ladder is built again when availability has risen by this share."""


def last_level(fleet: Fleet) -> float:
    return fleet.ceiling * (1 - max(LEAST_GAIN, NEAR_CEILING * (1 - fleet.ceiling)))


def marginal_stocks(search: Search, points: int, beyond: float = 0.0) -> list[Stock]:
    """Each is part of the next. There are about ``points`` at most, and the last costs ``beyond`` or more."""
    fleet, availability = search.ladder.fleet, search.availability
    stocks, level = [free_stock(fleet)], last_level(fleet)
    end = search.raise_to(stocks[0], level)
    units = ((search.ladder.tops if end is None else end) - stocks[0]).sum()
    stride, built_at, rebuilds = int(np.ceil(units / points)) or 1, 0.0, 0
    while not search.run.expired():
        stock = stocks[-1]
        if availability(stock) >= level:
            if fleet.cost(stock) >= beyond:
                break
            stride = max(stride, int(search.ladder.tops.sum()) // points)
        if availability(stock) > built_at * (1 + DRIFT * (1 + rebuilds / 10)) and len(stock) > 1:
            ladder, built_at, rebuilds = Ladder.around(fleet, stock), availability(stock), rebuilds + 1
        elif not rebuilds:
            ladder = search.ladder
        if not len(path := ladder.path(stock)):
            break
        stocks.append(along(stock, path, stride))
    return stocks
