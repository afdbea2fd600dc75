"""The evaluator that solves the Markov chain."""

import math

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.errors import InputError
from fleetmend.spares.evaluators.exact.chain import Chain, log_states
from fleetmend.spares.evaluators.exact.elimination import eliminate, work
from fleetmend.spares.evaluators.fleet import Fleet, Performance, Stock
from fleetmend.spares.evaluators.stopping import stoppable

MOST_STATES = 1_000_000
QUICK_STATES = 100_000
FEW_STATES = 3000
PLAIN_PARTS = 6
"""Each part adds transitions to every state, so with more parts than this the limits shrink."""
EASY_WORK = 1e8
"""Less than it takes to import SciPy's sparse algebra."""
WORK_PER_STATE = 1e4
"""Where elimination and iteration take about as long."""
MOST_WORK = 6e10
MOST_CELLS = 6e7
"""The numbers that elimination keeps in memory."""


class TooLargeError(InputError):
    """The chain cannot be solved in reasonable time and memory."""


def effort(fleet: Fleet, stock: Stock) -> float:
    """The number of states, weighted for a long parts list. Past `MOST_STATES` it is only a lower bound."""
    return round(10 ** log_states(fleet, stock, MOST_STATES)) * _weight(fleet, stock)


def _weight(fleet: Fleet, stock: Stock) -> float:
    return max(1.0, int(np.count_nonzero(stock < fleet.ample)) / PLAIN_PARTS)


def is_quick(fleet: Fleet, stock: Stock) -> bool:
    return effort(fleet, stock) <= QUICK_STATES


def exact(fleet: Fleet, stock: Stock) -> Performance:
    if (stock >= fleet.ample).all():
        return Performance(fleet.repair_ceiling, np.zeros(len(stock)), np.ones(len(stock)))
    if (states := effort(fleet, stock)) > MOST_STATES:
        most = MOST_STATES / _weight(fleet, stock)
        raise _refusal(fleet, stock, f"too many for exact, which stops at {most:,.0f}")
    with stoppable(states > FEW_STATES):
        return fleet.remembered("exact", stock, lambda: _performance(Chain(fleet, stock)))


def _performance(chain: Chain) -> Performance:
    fleet, stock, shares = chain.fleet, chain.stock, _stationary(chain)
    backorders, fill_rate = np.zeros(len(stock)), np.ones(len(stock))
    running = shares * chain.running
    for part, orders in zip(chain.parts, chain.orders, strict=True):
        backorders[part] = shares @ np.maximum(orders - stock[part], 0)
        fill_rate[part] = min(1, running @ (orders < stock[part]) / running.sum())
    return Performance(min(running.sum() / fleet.systems, fleet.ceiling), backorders, fill_rate)


def _stationary(chain: Chain) -> Floats:
    """No event changes the total of orders, or of grounded systems, by more than one: either gives levels."""
    levels = min(np.sum(chain.orders, axis=0), chain.fleet.systems - chain.running, key=work)
    possible = work(levels) <= MOST_WORK and np.sum(np.bincount(levels) ** 2) <= MOST_CELLS
    if not possible or work(levels) > max(EASY_WORK, WORK_PER_STATE * chain.size):
        from fleetmend.spares.evaluators.exact.gauss_seidel import iterate

        if (shares := iterate(chain)) is not None:
            return shares
        if not possible:
            raise _refusal(chain.fleet, chain.stock, "and rates too far apart for exact at that size")
    return eliminate(chain.moves, levels)


def _refusal(fleet: Fleet, stock: Stock, cause: str) -> TooLargeError:
    whole, kept = (_count(log_states(fleet, stock, whole=whole)) for whole in (True, False))
    states = f"{whole} states" + ("" if kept == whole else f" ({kept} without the negligible ones)")
    return TooLargeError(f"the Markov chain of this stock has {states}, {cause}; use aggregation")


def _count(log: float) -> str:
    return f"{round(10**log):,}" if log < 12 else f"about {10 ** (log % 1):.1f}e{math.floor(log)}"
