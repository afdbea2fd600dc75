"""The flows across the cut between each state and the one below it, which balance in the long run."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.repair_rate.process.birth_death import BirthDeath
from fleetmend.repair_rate.process.process import Process
from fleetmend.repair_rate.process.semi_markov import SemiMarkov

NEGLIGIBLE = 1e-14
"""Long falls of the queue that are this much rarer than the shortest are left out of a balance."""


def cut_rates(process: Process) -> Iterator[tuple[int, Floats]]:
    """For the cut below a state: the net rate upwards across it, by mode and by state from the one below.

    Each cut's rates are centred on 1, since solvers drop small coefficients, whatever the unit of time.
    """
    for state, rates in _cuts(process):
        checkpoint()
        sizes = np.abs(rates[:, :2][rates[:, :2] != 0])
        yield state, rates / np.sqrt(sizes.max() * max(sizes.min(), 1e-16 * sizes.max()))


def _cuts(process: Any) -> Iterator[tuple[int, Floats]]:
    return _semi_markov_cuts(process) if isinstance(process, SemiMarkov) else _birth_death_cuts(process)


def coefficients(process: Process) -> int:
    """How many the balances hold, which depends on how far a queue can drain in one gap."""
    return sum(int(np.count_nonzero(rates)) for _, rates in _cuts(process))


def _birth_death_cuts(process: BirthDeath) -> Iterator[tuple[int, Floats]]:
    """For the cut below each state: the rates across it from the state below, and from the state itself."""
    for state in range(1, process.shape[1]):
        rising = np.full(process.shape[0], process.failure_rates[state - 1])
        yield state, np.column_stack([rising, -process.rates * process.busy[state]])


def _semi_markov_cuts(process: SemiMarkov) -> Iterator[tuple[int, Floats]]:
    """Here every higher state can fall across the cut."""
    for state in range(2, process.shape[1]):
        checkpoint()
        falls = np.array([mode.column(state - 1)[1:] for mode in process.departures])
        falls[falls < NEGLIGIBLE * falls[:, :1]] = 0
        yield state, np.column_stack([process.rises[:, state - 1], -falls])
