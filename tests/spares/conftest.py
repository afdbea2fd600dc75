import itertools
from dataclasses import dataclass

import numpy as np
import pytest

from fleetmend import Spares


@pytest.fixture(scope="session")
def spares_of():
    """Builds an instance from rows of (failure rate, resupply rate, price), for parts named a, b, c, ..."""

    def build(rows, systems=3, repairers=1, exchange_rate=0.5, **keys):
        parts = [
            {"part": name, "failure_rate": failure, "resupply_rate": resupply, "price": price}
            for name, (failure, resupply, price) in zip("abcdefghij", rows, strict=False)
        ]
        return Spares(systems=systems, repairers=repairers, exchange_rate=exchange_rate, parts=parts, **keys)

    return build


@pytest.fixture(scope="session")
def small(spares_of):
    return spares_of([(0.02, 0.05, 5), (0.03, 0.2, 3), (0.01, 0.04, 7)])


@pytest.fixture(scope="session")
def holding():
    """The decision that holds these counts, in the order of the parts list."""
    return lambda instance, counts: {
        "stock": {row.part: int(count) for row, count in zip(instance.parts, counts, strict=True)}
    }


@dataclass
class Dense:
    availability: float
    backorders: list
    fill_rate: list
    states: int


def _events(instance, state):
    """Each event's rate, and the state that it leads to."""
    running, exchanging, shelves, waiting, stock = state

    def moved(counts, part, by):
        return (*counts[:part], counts[part] + by, *counts[part + 1 :])

    yield (
        min(exchanging, instance.repairers) * instance.exchange_rate,
        (running + 1, exchanging - 1, shelves, waiting),
    )
    for i, row in enumerate(instance.parts):
        if shelves[i]:
            yield running * row.failure_rate, (running - 1, exchanging + 1, moved(shelves, i, -1), waiting)
        else:
            yield running * row.failure_rate, (running - 1, exchanging, shelves, moved(waiting, i, 1))
        orders, queue = stock[i] - shelves[i] + waiting[i], instance.resupply_rates
        rate = (0, *queue)[min(orders, len(queue))] if queue else orders * row.resupply_rate
        if waiting[i]:
            yield rate, (running, exchanging + 1, shelves, moved(waiting, i, -1))
        else:
            yield rate, (running, exchanging, moved(shelves, i, 1), waiting)


@pytest.fixture(scope="session")
def dense():
    """Solves the whole chain, found by exploring from a full shelf, as one dense matrix.

    With ``number=Fraction`` there is no rounding at all.
    """

    def solve(instance, stock, number=float):
        stock = tuple(map(int, stock))
        states = [(instance.systems, 0, stock, (0,) * len(stock))]
        index, moves = {states[0]: 0}, []
        for source, state in enumerate(states):
            for rate, target in _events(instance, (*state, stock)):
                if rate:
                    if target not in index:
                        index[target] = len(states)
                        states.append(target)
                    moves.append((source, index[target], number(rate)))
        balance = np.full((len(states), len(states) + 1), number(0))
        for source, target, rate in moves:
            balance[target, source] += rate
            balance[source, source] -= rate
        balance[-1] = number(1)
        if number is float:
            shares = np.linalg.solve(balance[:, :-1], balance[:, -1])
        else:
            for row in range(len(states)):
                balance[row] /= balance[row, row]
                others = np.arange(len(states)) != row
                balance[others] -= np.outer(balance[others, row], balance[row])
            shares = balance[:, -1].astype(float)
        running, _, shelves, waiting = map(np.array, zip(*states, strict=True))
        demand = shares * running
        fill_rate = demand @ (shelves > 0) / demand.sum()
        return Dense(demand.sum() / instance.systems, list(shares @ waiting), list(fill_rate), len(states))

    return solve


@pytest.fixture(scope="session")
def every_stock(dense):
    """The cost and availability of every stock that costs at most a budget, by the dense chain."""

    def table(instance, budget):
        prices = [row.price for row in instance.parts]
        stocks = itertools.product(*(range(int(budget // price) + 1) for price in prices))
        costs = {stock: float(np.dot(stock, prices)) for stock in stocks}
        return {s: (cost, dense(instance, s).availability) for s, cost in costs.items() if cost <= budget}

    return table


@pytest.fixture(scope="session")
def small_table(small, every_stock):
    return every_stock(small, 21)
