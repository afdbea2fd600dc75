"""A nearly optimal policy for a long birth-death chain, in a number of sweeps that is known in advance.

Policy iteration can zigzag for dozens of rounds between a short queue and a long one. But a guess of the
gain settles every state's mode in one sweep from the top, and the equation left over at state 0 says
whether the guess was too high. So bisection finds the gain, and policy iteration has only to confirm it.
"""

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.compiled import compiled
from fleetmend.core.run import Run
from fleetmend.repair_rate.process.policy import Modes
from fleetmend.repair_rate.process.process import Process

CAP = 1e200
SWEEPS = 60


def shoot(
    process: Process, failure_rates: Floats, costs: Floats, modes: Modes, highest: float, run: Run
) -> Modes:
    """Better modes than ``modes``, as a rule, given a gain that is known to be high enough."""
    end = process.recurrent.stop
    chain = (
        np.array(costs[:, :end].T, order="C"),
        failure_rates[:end],
        process.rates,
        process.busy[:end],
    )
    from_top, from_bottom, falling, rising = np.zeros(end), np.zeros(end), modes.copy(), modes.copy()
    with run.untimed():
        for sweep in (_sweep_down, _sweep_up):
            sweep(chain[0][:1], *chain[1:], 0.0, from_top, falling)
    lowest = float(chain[0].min())
    for _ in range(SWEEPS):
        if run.expired():
            return modes
        if highest - lowest <= 1e-14 * abs(highest):
            break
        gain = (lowest + highest) / 2
        lowest, highest = (
            (gain, highest) if _sweep_down(*chain, gain, from_top, falling) >= 0 else (lowest, gain)
        )
    _sweep_down(*chain, lowest, from_top, falling)
    _sweep_up(*chain, lowest, from_bottom, rising)
    # Each sweep is accurate until it has passed the peak, which is where the two agree best.
    peak = 1 + int(np.argmin(np.abs(from_top - from_bottom)[1:] * failure_rates[: end - 1]))
    return np.concatenate([rising[:peak], falling[peak:]])


@compiled()
def _sweep_down(
    costs: Floats,
    failure_rates: Floats,
    rates: Floats,
    busy: Floats,
    gain: float,
    steps: Floats,
    modes: Modes,
) -> float:
    """Fill in the steps and modes from the top, and return what is left of the equation at state 0."""
    step = 0.0
    for state in range(len(costs) - 1, 0, -1):
        ahead, step = failure_rates[state] * step - gain, np.inf
        for mode in range(len(rates)):
            trial = (costs[state, mode] + ahead) * (1 / (rates[mode] * busy[state]))
            if trial < step:
                step, modes[state] = trial, mode
        steps[state] = step = max(-CAP, min(step, CAP))
    return costs[0, 0] - gain + failure_rates[0] * step


@compiled()
def _sweep_up(
    costs: Floats,
    failure_rates: Floats,
    rates: Floats,
    busy: Floats,
    gain: float,
    steps: Floats,
    modes: Modes,
) -> float:
    """The same from state 0, returning what is left of the equation at the top."""
    least = costs[0, 0]
    for state in range(1, len(costs)):
        steps[state] = step = max(-CAP, min((gain - least) / failure_rates[state - 1], CAP))
        least = np.inf
        for mode in range(len(rates)):
            trial = costs[state, mode] - rates[mode] * busy[state] * step
            if trial < least:
                least, modes[state] = trial, mode
    return least - gain
