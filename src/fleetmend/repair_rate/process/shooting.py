"""The shooting method: a nearly optimal policy for a long birth-death chain, in a known number of sweeps.

Policy iteration can zigzag for dozens of rounds between a short queue and a long one. But a guess of the
gain settles every state's mode in one sweep from the top, and the equation left over at state 0 says
whether the guess was too high. So bisection finds the gain, and policy iteration has only to confirm it.

The sweeps are compiled, so this module is imported only when policy iteration has been slow.
"""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.compiled import compiled
from fleetmend.core.run import Run
from fleetmend.repair_rate.process.base import Process

LARGEST_STEP = 1e200
"""A wrong guess makes the steps grow geometrically. They stop here, short of overflow."""
MOST_BISECTIONS = 60
GAIN_PRECISION = 1e-14
"""The relative width of the gain's interval at which bisection ends."""


def shoot(
    process: Process, failure_rates: Floats, costs: Floats, modes: Indices, highest: float, run: Run
) -> Indices:
    """Better modes than ``modes``, as a rule, given a gain ``highest`` that is known to be high enough."""
    end = process.recurrent.stop
    costs_by_state = np.array(costs[:, :end].T, order="C")
    chain = (failure_rates[:end], process.rates, process.busy[:end])
    steps_down = np.zeros(end)
    steps_up = np.zeros(end)
    modes_down = modes.copy()
    modes_up = modes.copy()
    with run.untimed():  # A sweep of one state loads the compiled code.
        for sweep in (_sweep_down, _sweep_up):
            sweep(costs_by_state[:1], *chain, 0.0, steps_down, modes_down)

    lowest = float(costs_by_state.min())
    for _ in range(MOST_BISECTIONS):
        if run.expired():
            return modes
        if highest - lowest <= GAIN_PRECISION * abs(highest):
            break
        gain = (lowest + highest) / 2
        if _sweep_down(costs_by_state, *chain, gain, steps_down, modes_down) >= 0:
            lowest = gain
        else:
            highest = gain

    _sweep_down(costs_by_state, *chain, lowest, steps_down, modes_down)
    _sweep_up(costs_by_state, *chain, lowest, steps_up, modes_up)
    # Each sweep is accurate until it has passed the peak, which is where the two agree best.
    disagreement = np.abs(steps_down - steps_up)[1:] * failure_rates[: end - 1]
    peak = 1 + int(disagreement.argmin())
    return np.concatenate([modes_up[:peak], modes_down[peak:]])


@compiled()
def _sweep_down(
    costs: Floats,
    failure_rates: Floats,
    rates: Floats,
    busy: Floats,
    gain: float,
    steps: Floats,
    modes: Indices,
) -> float:
    """Fill in the steps and modes from the top, and return what is left of the equation at state 0."""
    step = 0.0
    for state in range(len(costs) - 1, 0, -1):
        ahead = failure_rates[state] * step - gain
        step = np.inf
        for mode in range(len(rates)):
            trial = (costs[state, mode] + ahead) * (1 / (rates[mode] * busy[state]))
            if trial < step:
                step = trial
                modes[state] = mode
        step = max(-LARGEST_STEP, min(step, LARGEST_STEP))
        steps[state] = step
    return costs[0, 0] - gain + failure_rates[0] * step


@compiled()
def _sweep_up(
    costs: Floats,
    failure_rates: Floats,
    rates: Floats,
    busy: Floats,
    gain: float,
    steps: Floats,
    modes: Indices,
) -> float:
    """The same from state 0, returning what is left of the equation at the top."""
    least = costs[0, 0]
    for state in range(1, len(costs)):
        step = (gain - least) / failure_rates[state - 1]
        step = max(-LARGEST_STEP, min(step, LARGEST_STEP))
        steps[state] = step
        least = np.inf
        for mode in range(len(rates)):
            trial = costs[state, mode] - rates[mode] * busy[state] * step
            if trial < least:
                least = trial
                modes[state] = mode
    return least - gain
