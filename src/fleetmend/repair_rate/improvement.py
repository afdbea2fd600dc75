"""Howard's policy iteration for any table of costs. An infinite cost forbids a mode in a state."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from fleetmend.core.run import Run
from fleetmend.repair_rate.policy import Floats, Modes, Policy
from fleetmend.repair_rate.process import Process

FINEST, COARSEST = 1e-13, 2e-8
"""Modes closer than this, relatively, are tied. It coarsens only if rounding sends the search in a circle."""
PATIENCE = 1_000_000
"""States times rounds, after which a leap is worth the loading of compiled code."""


class Optimum(NamedTuple):
    policy: Policy
    gain: float
    bound: float
    proved: bool


def iterate(
    process: Process,
    costs: Floats,
    run: Run,
    start: Policy | None = None,
    report: Callable[[float, float], None] | None = None,
) -> Optimum:
    """Improve a policy until no state has a better mode. The randomised states of ``start`` stay so."""
    policy = allowed(process, costs, start)
    bound = float(costs[:, process.recurrent].min())
    best, precision, seen = Optimum(policy, np.inf, bound, False), FINEST, set()
    for rounds in count(1):
        own = policy.pick(costs)
        gain, slack, steps = process.values(policy, own, precision)
        saved = savings(process, costs, policy, steps)
        saved[:, [0, *policy.mix]] = 0
        most = saved.max(axis=0)
        better = np.flatnonzero(most > slack + precision * np.abs(own))
        # No policy gains more than the largest saving in any one state (Odoni).
        bound = max(bound, gain - 2 * slack - (most[process.recurrent].max() if len(better) else 0))
        if gain <= best.gain or not len(better):
            best = Optimum(policy, gain, bound, not len(better))
        if report:
            report(best.gain, bound)
        if (key := hash(policy.modes.tobytes())) in seen:
            precision, seen = precision * 10, set()
        if best.proved or precision > COARSEST or run.expired():
            break
        seen.add(key)
        policy = Policy(policy.modes.copy(), policy.mix)
        policy.modes[better] = saved[:, better].argmax(axis=0)
        if rounds == 2 + PATIENCE // (len(own) + 1000) and not policy.mix:
            del saved
            policy = process.leap(costs, policy, best.gain, run)
    return best._replace(bound=bound)


def savings(process: Process, costs: Floats, policy: Policy, steps: Floats) -> Floats:
    """The table of how much better each mode is than the policy's own."""
    saved = process.drift(steps)[0]
    # Costs and drifts are compared apart, so that a huge drift that two modes share hides no cost.
    np.subtract(policy.pick(saved), saved, out=saved)
    saved += policy.pick(costs) - costs
    return saved


def allowed(process: Process, costs: Floats, start: Policy | None) -> Policy:
    """``start``, with the fastest mode that is allowed wherever it has none, or a forbidden one."""
    fastest_first: Modes = np.lexsort((process.mode_costs, -process.rates))
    start = start or process.always(fastest_first[0])
    modes = start.modes.astype(np.intp)
    barred = np.flatnonzero(np.isinf(start.pick(costs)))
    modes[barred] = fastest_first[np.isfinite(costs[:, barred])[fastest_first].argmax(axis=0)]
    return Policy(modes, start.mix)
