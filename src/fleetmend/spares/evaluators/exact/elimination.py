"""The stationary distribution of a chain that moves only between neighbouring levels, by elimination.

Diagonals are rebuilt from the other rates, as Grassmann, Taksar and Heyman do, so nothing cancels.
"""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.spares.evaluators.exact.chain import Moves
from fleetmend.spares.evaluators.fleet import Counts

STIFF = 1e6
"""With rates further apart than this, LAPACK's inverse would lose the digits that decide an optimum."""


def work(levels: Counts) -> float:
    """In proportion to the arithmetic that `eliminate` does, and to its overhead for each level."""
    return float(np.sum(np.bincount(levels) ** 3.0 + 1e5))


def eliminate(moves: Moves, levels: Counts) -> Floats:
    """Fold each level into the one below it, solve the lowest, and unfold."""
    blocks = _Blocks(moves, levels)
    invert = _careful_inverse if moves.rates.max() > STIFF * moves.rates.min() else _inverse
    top = len(blocks.sizes) - 1
    local, lifts = blocks[top, top], []
    for level in range(top, 0, -1):
        checkpoint()
        down = blocks[level, level - 1]
        lifts.append(blocks[level - 1, level] @ invert(local, down.sum(axis=1)))
        local = blocks[level - 1, level - 1] + lifts[-1] @ down
    shares, log_masses = [_stationary(local)], [0.0]
    for lift in reversed(lifts):
        share = shares[-1] @ lift
        mass = max(share.sum(), 1e-300)
        shares.append(share / mass)
        log_masses.append(log_masses[-1] + np.log(mass))
    masses = np.exp(np.array(log_masses) - max(log_masses))
    return (np.concatenate(shares) * np.repeat(masses / masses.sum(), blocks.sizes))[blocks.ranks]


class _Blocks:
    """``blocks[a, b]`` is the dense matrix of rates from level a to level b."""

    def __init__(self, moves: Moves, levels: Counts) -> None:
        self.sizes = np.bincount(levels)
        self.ranks = np.empty_like(levels)
        self.ranks[np.argsort(levels, kind="stable")] = np.arange(len(levels))
        places = self.ranks - (np.cumsum(self.sizes) - self.sizes)[levels]
        checkpoint()
        keys = 2 * levels[moves.sources] + levels[moves.targets]
        order = np.argsort(keys, kind="stable")
        checkpoint()
        self._starts = np.searchsorted(keys[order], np.arange(3 * len(self.sizes)))
        self._cells = (places[moves.sources] * self.sizes[levels[moves.targets]] + places[moves.targets])[
            order
        ]
        self._rates = moves.rates[order]

    def __getitem__(self, levels: tuple[int, int]) -> Floats:
        key, shape = 2 * levels[0] + levels[1], (self.sizes[levels[0]], self.sizes[levels[1]])
        span = slice(self._starts[key], self._starts[key + 1])
        cells = np.bincount(self._cells[span], self._rates[span], shape[0] * shape[1])
        return cells.astype(float, copy=False).reshape(shape)


def _inverse(rates: Floats, exits: Floats) -> Floats:
    """The mean time spent in each state of a level before an exit, from each start."""
    matrix = -rates
    np.fill_diagonal(matrix, 0)
    np.fill_diagonal(matrix, exits - matrix.sum(axis=1))
    return np.maximum(np.linalg.inv(matrix.T).T, 0)


def _careful_inverse(rates: Floats, exits: Floats) -> Floats:
    """The same by halves, with no subtraction at all."""
    if len(exits) == 1:
        return 1 / exits[:, None]
    checkpoint()
    a, b = slice(len(exits) // 2), slice(len(exits) // 2, None)
    first = _careful_inverse(rates[a, a], exits[a] + rates[a, b].sum(axis=1))
    across, back = first @ rates[a, b], rates[b, a] @ first
    times = np.empty_like(rates)
    times[b, b] = _careful_inverse(rates[b, b] + rates[b, a] @ across, exits[b] + back @ exits[a])
    times[a, b], times[b, a] = across @ times[b, b], times[b, b] @ back
    times[a, a] = first + across @ times[b, a]
    return times


def _stationary(rates: Floats) -> Floats:
    """For a small dense chain, whose rates it overwrites."""
    for state in range(len(rates) - 1, 0, -1):
        checkpoint()
        rates[:state, state] /= rates[state, :state].sum()
        rates[:state, :state] += np.outer(rates[:state, state], rates[state, :state])
    shares = np.ones(len(rates))
    for state in range(1, len(rates)):
        shares[state] = shares[:state] @ rates[:state, state]
        shares[: state + 1] /= shares[: state + 1].sum()
    return shares
