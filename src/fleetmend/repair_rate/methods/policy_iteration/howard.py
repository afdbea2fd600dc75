"""Howard's policy iteration for any table of costs. An infinite cost forbids a mode in a state."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Expired, Run
from fleetmend.repair_rate.process.policy import Modes, Policy
from fleetmend.repair_rate.process.process import Process, Values

FINEST, COARSEST = 1e-13, 2e-8
"""Modes closer than this, relatively, are tied. It coarsens only if rounding sends the search in a circle."""
MOST_SWITCHES = 4
"""Switches of one state's mode, after which it is damped."""
PATIENCE = 1_000_000
"""States times rounds, after which a shoot_ahead is worth the loading of compiled code."""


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
    policy, bound = allowed(process, costs, start), float(costs[:, process.recurrent].min())
    best, precision = Optimum(policy, np.inf, bound, False), FINEST
    seen: set[int] = set()
    padded, switches = costs + precision * np.abs(costs), np.zeros(process.shape[1], dtype=int)
    shooting_round = 1 + PATIENCE // (process.shape[1] + 1000)
    for rounds in count(1):
        try:
            values, better, saving = _improve(process, padded, policy.pick(costs), policy, precision)
        except Expired:
            break
        # No policy gains more than the largest saving in any one state (Odoni).
        bound = max(bound, values.gain - 2 * values.slack - saving)
        if values.gain <= best.gain or better is None:
            best = Optimum(policy, values.gain, bound, better is None)
        if report:
            report(best.gain, bound)
        if (key := hash(policy.modes.tobytes())) in seen:
            precision, seen = precision * 10, set()
            padded = costs + precision * np.abs(costs)
        if better is None or precision > COARSEST or run.expired():
            break
        seen.add(key)
        if rounds < shooting_round:
            _damp(policy, better, switches, values.peak)
        shooting = rounds == shooting_round and not policy.mix
        policy = process.shoot_ahead(costs, better, best.gain, run) if shooting else better
    return best._replace(bound=bound)


def _improve(
    process: Process, padded: Floats, own: Floats, policy: Policy, precision: float
) -> tuple[Values, Policy | None, float]:
    """A policy's values, a better policy if there is one, and the largest saving in a recurrent state."""
    process.checkpoint()
    values = process.values(policy, own, precision)
    for test in (_saved_by_comparison, _saved_by_equation):
        process.checkpoint()
        saved = test(process, padded, own - precision * np.abs(own), policy, values)
        saved[:, [0, *policy.mix]] = 0
        most = saved.max(axis=0)
        if len(states := np.flatnonzero(most > values.slack)):
            modes = policy.modes.copy()
            modes[states] = saved[:, states].argmax(axis=0)
            return values, Policy(modes, policy.mix), float(most[process.recurrent].max())
    return values, None, 0.0


def _damp(policy: Policy, better: Policy, switches: Modes, peak: int) -> None:
    """Of the states that keep switching, hold back the half farthest from the peak.

    A threshold between two modes tends to swing from side to side of its best place, and this bisects the
    swing. Any part of an improvement is still an improvement.
    """
    switching = better.modes != policy.modes
    oscillating = np.flatnonzero(switching & (switches >= MOST_SWITCHES))
    if len(oscillating) > 3:
        held = oscillating[np.argsort(np.abs(oscillating - peak), kind="stable")[len(oscillating) // 2 :]]
        better.modes[held], switching[held] = policy.modes[held], False
    switches += switching


def _saved_by_comparison(
    process: Process, costs: Floats, own: Floats, policy: Policy, values: Values
) -> Floats:
    saved = process.drift(values.steps)[0]
    # Costs and drifts are compared apart, so that a huge drift that two modes share hides no cost.
    np.subtract(policy.pick(saved), saved, out=saved)
    saved += own - costs
    return saved


def _saved_by_equation(
    process: Process, costs: Floats, own: Floats, policy: Policy, values: Values
) -> Floats:
    """Rounding in a very dear, very fast mode can hide a saving. Its cost and drift add up to the gain."""
    far_cheaper = np.abs(costs) < np.abs(own) / 100 - abs(values.gain)
    if not far_cheaper[:, 1:].any():
        return np.zeros((1, len(own)))
    drift, common = process.drift(values.steps)
    doubt = 1e-9 * (np.abs(drift) + np.abs(common))
    return np.where(far_cheaper, values.gain - values.slack - costs - drift - common - doubt, 0)


def savings(process: Process, costs: Floats, policy: Policy) -> Floats:
    """The table of how much better each mode is than the policy's own."""
    own = policy.pick(costs)
    return _saved_by_comparison(process, costs, own, policy, process.values(policy, own, FINEST))


def allowed(process: Process, costs: Floats, start: Policy | None) -> Policy:
    """``start``, with the fastest mode that is allowed wherever it has none, or a forbidden one."""
    fastest_first: Modes = np.lexsort((process.mode_costs, -process.rates))
    start = start or process.always(fastest_first[0])
    modes = start.modes.astype(np.intp)
    barred = np.flatnonzero(np.isinf(start.pick(costs)))
    modes[barred] = fastest_first[np.isfinite(costs[:, barred])[fastest_first].argmax(axis=0)]
    return Policy(modes, start.mix)
