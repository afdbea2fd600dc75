"""Howard's policy iteration for any table of costs. An infinite cost forbids a mode in a state."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Expired, Run
from fleetmend.repair_rate.process.base import Policy, Process, Values

FINEST_PRECISION = 1e-13
"""Modes whose costs are closer than this, relatively, are tied."""
COARSEST_PRECISION = 2e-8
"""The precision coarsens whenever rounding sends the search in a circle. Beyond this, the search ends."""
MOST_SWITCHES = 4
"""A state whose mode has changed this often counts as oscillating."""
FEWEST_DAMPED = 4
"""Fewer oscillating states than this are left alone."""
WORK_BEFORE_SHOOTING = 1_000_000
"""Load the compiled shooting method once states times rounds exceeds this."""
ROUND_OVERHEAD = 1000
"""The fixed work of a round, in states."""
FAR_CHEAPER = 100
"""Beside a mode that costs this many times as much, a saving may be lost in rounding."""
DRIFT_ROUNDING = 1e-9
"""The share of a drift that is put down to rounding, where the drift is used alone."""

Report = Callable[[float, float], None]
"""Hears of the best cost and the bound so far."""


class Optimum(NamedTuple):
    policy: Policy
    gain: float
    """Infinite if time ran out before any policy was evaluated."""
    bound: float
    proved: bool


def iterate(
    process: Process, costs: Floats, run: Run, start: Policy | None = None, report: Report | None = None
) -> Optimum:
    """Improve a policy until no state has a better mode. The randomised states of ``start`` stay so."""
    policy = allowed_policy(process, costs, start)
    bound = least_cost(process, costs)
    best = Optimum(policy, np.inf, bound, proved=False)
    precision = FINEST_PRECISION
    padded_costs = costs + precision * np.abs(costs)
    seen: set[int] = set()
    switches = np.zeros(process.shape[1], dtype=int)
    shooting_round = 1 + WORK_BEFORE_SHOOTING // (process.shape[1] + ROUND_OVERHEAD)

    for rounds in count(1):
        try:
            values, better, saving = _improve(process, padded_costs, policy.pick(costs), policy, precision)
        except Expired:
            break
        # No policy gains more than the largest saving in any one state (Odoni).
        bound = max(bound, values.gain - 2 * values.slack - saving)
        if values.gain <= best.gain or better is None:
            best = Optimum(policy, values.gain, bound, proved=better is None)
        if report:
            report(best.gain, bound)

        fingerprint = hash(policy.modes.tobytes())
        if fingerprint in seen:  # Only rounding can bring a policy back.
            precision *= 10
            padded_costs = costs + precision * np.abs(costs)
            seen.clear()
        seen.add(fingerprint)
        if better is None or precision > COARSEST_PRECISION or run.expired():
            break

        if rounds < shooting_round:
            _damp(policy, better, switches, values.peak)
        elif rounds == shooting_round and not policy.mix:
            better = process.shoot(costs, better, best.gain, run)
        policy = better
    return best._replace(bound=bound)


def allowed_policy(process: Process, costs: Floats, start: Policy | None) -> Policy:
    """``start``, with the fastest mode that is allowed wherever it has none, or a forbidden one."""
    fastest_first = np.lexsort((process.mode_costs, -process.rates))
    start = start or process.always(fastest_first[0])
    modes = start.modes.astype(np.intp)
    forbidden = np.flatnonzero(np.isinf(start.pick(costs)))
    is_allowed = np.isfinite(costs[:, forbidden])[fastest_first]
    modes[forbidden] = fastest_first[is_allowed.argmax(axis=0)]
    return Policy(modes, start.mix)


def least_cost(process: Process, costs: Floats) -> float:
    """A bound that needs no search: the cost of the cheapest mode in the cheapest recurrent state."""
    return float(costs[:, process.recurrent].min())


def savings(process: Process, costs: Floats, policy: Policy) -> Floats:
    """The table of how much better each mode is than the policy's own."""
    own_costs = policy.pick(costs)
    values = process.values(policy, own_costs, FINEST_PRECISION)
    return _savings_by_comparison(process, costs, own_costs, policy, values)


def _improve(
    process: Process, padded_costs: Floats, own_costs: Floats, policy: Policy, precision: float
) -> tuple[Values, Policy | None, float]:
    """A policy's values, a better policy if there is one, and the largest saving in a recurrent state.

    Other modes are charged a little more than they cost, and the policy's own a little less, so that a tie
    keeps the policy's mode.
    """
    process.checkpoint()
    values = process.values(policy, own_costs, precision)
    favoured_costs = own_costs - precision * np.abs(own_costs)
    for savings_of in (_savings_by_comparison, _savings_by_equation):
        process.checkpoint()
        saved = savings_of(process, padded_costs, favoured_costs, policy, values)
        saved[:, [0, *policy.mix]] = 0
        most = saved.max(axis=0)
        states = np.flatnonzero(most > values.slack)
        if len(states):
            modes = policy.modes.copy()
            modes[states] = saved[:, states].argmax(axis=0)
            return values, Policy(modes, policy.mix), float(most[process.recurrent].max())
    return values, None, 0.0


def _savings_by_comparison(
    process: Process, costs: Floats, own_costs: Floats, policy: Policy, values: Values
) -> Floats:
    """Howard's test: the cost and the drift of the policy's mode, less those of each other mode."""
    drift, _ = process.drift(values.steps)
    # Costs and drifts are compared apart, so that a huge drift that two modes share hides no cost.
    saved = np.subtract(policy.pick(drift), drift, out=drift)
    saved += own_costs - costs
    return saved


def _savings_by_equation(
    process: Process, costs: Floats, own_costs: Floats, policy: Policy, values: Values
) -> Floats:
    """The savings that rounding hides from that test, where the policy's mode is very dear and very fast.

    By the policy's equations, that mode's cost and drift add up to the gain, which stands in for them here.
    """
    far_cheaper = np.abs(costs) < np.abs(own_costs) / FAR_CHEAPER - abs(values.gain)
    if not far_cheaper[:, 1:].any():
        return np.zeros((1, len(own_costs)))
    drift, common = process.drift(values.steps)
    rounding = DRIFT_ROUNDING * (np.abs(drift) + np.abs(common))
    return np.where(far_cheaper, values.gain - values.slack - costs - drift - common - rounding, 0)


def _damp(policy: Policy, better: Policy, switches: Indices, peak: int) -> None:
    """Of the states that keep switching, give the half farthest from the peak their old modes in ``better``.

    A threshold between two modes tends to swing from side to side of its best place, and this bisects the
    swing. Any part of an improvement is still an improvement. ``switches`` counts each state's changes.
    """
    switching = better.modes != policy.modes
    oscillating = np.flatnonzero(switching & (switches >= MOST_SWITCHES))
    if len(oscillating) >= FEWEST_DAMPED:
        nearest_first = oscillating[np.argsort(np.abs(oscillating - peak), kind="stable")]
        held = nearest_first[len(oscillating) // 2 :]
        better.modes[held] = policy.modes[held]
        switching[held] = False
    switches += switching
