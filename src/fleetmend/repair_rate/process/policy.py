"""A policy in arrays. Entry n is for n failed units; entry 0 is a placeholder, as nothing is in repair."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats

Modes = NDArray[Any]


@dataclass(frozen=True, eq=False)
class Policy:
    modes: Modes
    """The position of each state's mode. With two dimensions: a batch of policies, none randomised."""
    mix: Mapping[int, Floats] = field(default_factory=dict)
    """For each randomised state, the share of every mode."""

    @classmethod
    def mixing(cls, modes: Modes, weights: Mapping[int, Floats]) -> Self:
        """``modes``, except that the states in ``weights`` use each mode in proportion to its weight."""
        modes = modes.astype(np.intp)
        for state, weight in weights.items():
            modes[state] = weight.argmax()
        return cls(modes, {n: w / w.sum() for n, w in weights.items() if np.count_nonzero(w) > 1})

    def pick(self, table: Floats) -> Floats:
        """Each state's entry in a table with a row for each mode and a column for each state."""
        picked = table[self.modes, np.arange(table.shape[1])]
        for state, shares in self.mix.items():
            picked[state] = shares[shares > 0] @ table[shares > 0, state]
        return picked

    def mean(self, table: Floats, shares: Floats) -> float:
        """The long-run mean of a table, given the policy's shares."""
        return float(shares @ self.pick(table))

    def spread(self, weights: Floats, count: int) -> Floats:
        """The table in which each state's weight is divided among its modes, of which there are ``count``."""
        table = np.zeros((count, len(weights)))
        table[self.modes, np.arange(len(weights))] = weights
        for state, shares in self.mix.items():
            table[:, state] = weights[state] * shares
        return table
