"""A policy's cost, from independent random paths.

Without a horizon a path is drawn jump by jump, and each stay counts with its expected length. So both kinds
of time are one case, and a slow rate costs no more than a fast one.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.intervals import ratio_estimate
from fleetmend.modeling.markov import kernels
from fleetmend.modeling.markov.arrays import Arrays
from fleetmend.modeling.markov.horizon import Policies, final_costs, steps_of
from fleetmend.modeling.markov.kernels import Rows

PATHS = 2000
LONG_PATHS = 40
"""By default: for a total cost, and for an average."""
LEAST_JUMPS = 20_000
JUMPS_A_STATE = 50
MOST_JUMPS = 1_000_000
"""By default a path for an average has that many jumps for each state, between these limits."""
DISCOUNTED_JUMPS = 20_000
LAST_WEIGHT = 1e-7
"""A discounted path ends at this discount, or after those jumps. Then its second half stands for the rest."""
DRAWS_AT_ONCE = 2**17
DRIFT = 2
"""Paths have not settled if their last two quarters differ by this many half-widths of a 95% interval."""
SAME_RATE = 1e-9
"""Rates within this share of each other differ by rounding alone."""


def within_horizon(
    process: Arrays, horizon: int, policies: Policies, paths: int | None, rng: np.random.Generator
) -> Floats:
    """The total cost of each path."""
    states = _first_states(process, paths or PATHS, rng)
    certain = np.ones(len(process.states))
    totals = np.zeros(len(states))
    for step, (_, moves, _, costs) in enumerate(steps_of(process, policies, range(horizon))):
        totals += process.factor**step * costs[states]
        kernels.walk(moves, certain, states, rng.random((1, len(states))))
    return totals + process.factor**horizon * final_costs(process)[states]


def without_horizon(
    process: Arrays, policy: Floats, paths: int | None, jumps: int | None, rng: np.random.Generator
) -> Floats:
    """The discounted total of each path, or its average cost over its second half."""
    discount = process.discount
    moves, outflow, costs = kernels.moves_of(
        process.moves, process.first, policy, process.factor, process.costs
    )
    is_absorbing = outflow == 0
    stay = 1 / np.where(outflow + discount > 0, outflow + discount, 1)
    states = _first_states(process, paths or (PATHS if discount else LONG_PATHS), rng)
    for_average = min(max(JUMPS_A_STATE * len(costs), LEAST_JUMPS), MOST_JUMPS)
    jumps = jumps or (DISCOUNTED_JUMPS if discount else for_average)

    totals = np.zeros(len(states))
    weights = np.ones(len(states))
    paid = np.zeros((4, len(states)))
    time = np.zeros((4, len(states)))
    for quarter in range(4):
        for visited in _walk(moves, outflow, states, -(-jumps // 4), rng):
            stays = stay[visited]
            charges = stays * costs[visited]
            time[quarter] += stays.sum(axis=0)
            paid[quarter] += charges.sum(axis=0)
            if discount:
                later = weights * (stays * outflow[visited]).cumprod(axis=0)
                totals += weights * charges[0] + (later[:-1] * charges[1:]).sum(axis=0)
                weights = later[-1]
                if weights.max() < LAST_WEIGHT:
                    return totals

    rates = np.where(is_absorbing[states], costs[states], paid[2:].sum(axis=0) / time[2:].sum(axis=0))
    change = ratio_estimate(paid[3] / time[3] - paid[2] / time[2], np.ones(len(states)))
    if abs(change.mean) > DRIFT * (change.high - change.mean) + SAME_RATE * abs(rates).max():
        warnings.warn(
            f"the paths had not settled after {jumps:,} jumps, so the interval may miss the cost; give more "
            "jumps, or a start among the usual states",
            stacklevel=3,
        )
    return totals + weights * rates / discount if discount else rates


def _first_states(process: Arrays, paths: int, rng: np.random.Generator) -> Indices:
    return rng.choice(len(process.states), paths, p=process.start).astype(np.uint32)


def _walk(
    moves: Rows, outflow: Floats, states: Indices, jumps: int, rng: np.random.Generator
) -> Iterator[Indices]:
    """The states of all paths, some jumps at a time. ``states`` moves along."""
    at_once = DRAWS_AT_ONCE // len(states) + 1
    for done in range(0, jumps, at_once):
        yield kernels.walk(moves, outflow, states, rng.random((min(at_once, jumps - done), len(states))))
