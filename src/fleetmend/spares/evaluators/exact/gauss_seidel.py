"""The stationary distribution of a chain too wide to eliminate, by aggregation and Gauss-Seidel sweeps.

A sweep settles neighbouring states quickly and distant ones slowly. But each part's orders rise and fall
one at a time, as does the number of grounded systems, so each of these margins is a birth-death chain
that can be put right at once. Anderson's mixing speeds up what remains.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.spares.evaluators.exact.chain import Chain, Moves
from fleetmend.spares.evaluators.fleet import Counts

TOLERANCE = 1e-12
"""On the probability that one round moves, summed over the states."""
MOST_ROUNDS = 400
MEMORY = 12
MOST_SPREAD = 1e9
"""With rates further apart, the slow events could pass for settled while they are not."""
FLOOR = 1e-200


def iterate(chain: Chain) -> Floats | None:
    """The distribution, or None if it does not settle."""
    slowest = chain.fleet.resupply_rates[chain.parts].min(initial=chain.fleet.exchange_rate)
    if chain.moves.rates.max() > MOST_SPREAD * slowest:
        return None
    sweep = _sweeper(chain)
    margins = [
        _margin(chain.moves, counts) for counts in (*chain.orders, chain.fleet.systems - chain.running)
    ]

    def improve(shares: Floats) -> Floats:
        checkpoint()
        for rebalance in margins:
            shares = rebalance(shares)
        shares = sweep(shares)
        return np.maximum(shares / shares.sum(), FLOOR)

    shares = np.full(chain.size, 1 / chain.size)
    for _ in range(3):
        shares = improve(shares)
    return _fixed_point(improve, shares)


def _sweeper(chain: Chain) -> Callable[[Floats], Floats]:
    """A symmetric sweep: forwards through the failures, then back through deliveries and exchanges."""
    sources, targets, rates = chain.moves
    outflow, shape = diags_array(np.bincount(sources, rates)), (chain.size, chain.size)

    def triangle(kind: np.ndarray) -> tuple[csc_array, SuperLU]:
        checkpoint()
        flows = csc_array((rates[kind], (targets[kind], sources[kind])), shape)
        balance = csc_array(outflow - flows)
        checkpoint()
        # A triangular matrix is its own factor, so SuperLU serves only as a quick substitution.
        return flows, splu(balance, "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1)

    (failures, forwards), (recoveries, backwards) = triangle(targets > sources), triangle(targets < sources)
    return lambda shares: backwards.solve(failures @ forwards.solve(recoveries @ shares))


def _margin(moves: Moves, counts: Counts) -> Callable[[Floats], Floats]:
    """Rescales the states so that as much probability flows from each count to the next as back."""
    checkpoint()
    steps = counts[moves.targets] - counts[moves.sources]
    rising, falling = (np.bincount(moves.sources, moves.rates * (steps == step)) for step in (1, -1))

    def rebalance(shares: Floats) -> Floats:
        up, down = np.bincount(counts, shares * rising)[:-1], np.bincount(counts, shares * falling)[1:]
        logs = np.r_[0, np.cumsum(np.log(up) - np.log(down))]
        logs -= np.logaddexp.reduce(logs + np.log(np.bincount(counts, shares)))
        return np.maximum(shares * np.exp(logs)[counts], FLOOR)

    return rebalance


def _fixed_point(improve: Callable[[Floats], Floats], shares: Floats) -> Floats | None:
    """Anderson's acceleration, kept positive."""
    images, changes = np.zeros((2, MEMORY, len(shares)))
    products = np.zeros((MEMORY, MEMORY))
    for done in range(MOST_ROUNDS):
        slot, used = done % MEMORY, min(done + 1, MEMORY)
        images[slot] = improve(shares)
        changes[slot] = images[slot] - shares
        if np.abs(changes[slot]).sum() < TOLERANCE:
            return images[slot].copy()
        products[slot] = products[:, slot] = changes @ changes[slot]
        norms = np.sqrt(products.diagonal()[:used])
        angles = products[:used, :used] / np.outer(norms, norms) + 1e-12 * np.eye(used)
        weights = np.linalg.solve(angles, 1 / norms) / norms
        shares = np.maximum(weights / weights.sum() @ images[:used], images[slot] / 10)
    return None
