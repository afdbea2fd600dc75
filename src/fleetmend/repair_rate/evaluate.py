"""What a policy costs in the long run, and how the fleet fares under it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Decision, Evaluation
from fleetmend.core.run import overdue
from fleetmend.core.view import number
from fleetmend.repair_rate.decision import policy_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.findings import eliminated_modes, is_monotone
from fleetmend.repair_rate.process.limits import exceeds, limits_of
from fleetmend.repair_rate.process.policy import Policy

BATCH = 100_000
"""How many states, over all policies, are evaluated together."""
SECONDS_A_STATE = 3e-7
"""About what it takes to write a policy out and evaluate it."""
LEAST_BETWEEN_REGIMES = 1e-10
NOT_COMPARED = "no time was left to find the best single mode"


def evaluate(instance: RepairRate, decision: Decision) -> Evaluation:
    policy = policy_of(instance, decision)
    times = process_of(instance).times(policy)
    measures = measures_of(instance, times)
    cost = measures["repair_cost"] + measures["state_cost"]
    singles = _single_modes(instance)
    measures |= {
        "best_single_mode": None if singles is None else _best_single_mode(instance, cost, *singles),
        "monotone": is_monotone(instance, policy),
        "eliminated_modes": eliminated_modes(instance),
        "state_probabilities": times.sum(axis=0),
    }
    warnings = list(_two_regimes(measures["state_probabilities"])) + [NOT_COMPARED] * (singles is None)
    return Evaluation(cost, measures, list(_violations(instance, times)), warnings)


def measures_of(instance: RepairRate, times: Floats) -> dict[str, Any]:
    """From the share of time in each mode and state, whether computed or simulated."""
    process, states = process_of(instance), times.sum(axis=0)
    return {
        "availability": _availability(instance, states),
        "mean_down": float(states @ process.failed),
        "idle_share": float(states[0]),
        "mode_shares": dict(zip(instance.mode_names, times[:, 1:].sum(axis=1).tolist(), strict=True)),
        "repair_cost": float(process.mode_costs @ (times @ process.busy)),
        "state_cost": float(states @ process.state_costs),
    }


def costs_and_excess(instance: RepairRate, policies: Policy) -> tuple[Floats, Floats]:
    """For a batch of policies: the cost of each, and the time by which it breaks the side constraints."""
    process = process_of(instance)
    shares, excess = process.shares(policies), np.zeros(len(policies.modes))
    for limit in limits_of(instance):
        used = (shares * policies.pick(limit.table)).sum(axis=1)
        excess += np.where(exceeds(used, limit.most), used - limit.most, 0)
    return (shares * policies.pick(process.costs)).sum(axis=1), excess


def _availability(instance: RepairRate, states: Floats) -> float | None:
    if not instance.fleet:
        return None
    first_short = instance.fleet.size - instance.fleet.required + 1
    enough, short = states[:first_short].sum(), states[first_short:].sum()
    return float(enough if enough < short else 1 - short)


def _violations(instance: RepairRate, times: Floats) -> Iterator[str]:
    if least := instance.min_availability:
        short = float(times.sum(axis=0) @ np.sign(process_of(instance).short))
        if exceeds(short, 1 - least):
            yield f"availability is {number(1 - short, 12)}, below min_availability {number(least, 12)}"
    for mode, share in zip(instance.modes, times[:, 1:].sum(axis=1).tolist(), strict=True):
        if mode.max_share is not None and exceeds(share, mode.max_share):
            most = number(mode.max_share, 9)
            yield f"{mode.mode!r} is in use for {number(share, 9)} of the time, above its max_share {most}"


def _two_regimes(probabilities: Floats) -> Iterator[str]:
    first, last = np.searchsorted(probabilities.cumsum(), [0.001, 0.999]).tolist()
    valley = first + int(probabilities[first : last + 1].argmin())
    if probabilities[valley] < LEAST_BETWEEN_REGIMES:
        low, high = probabilities[:valley].argmax(), valley + probabilities[valley:].argmax()
        yield (
            f"the fleet stays near either {low:,} or {high:,} failed and hardly ever moves between the two, "
            "so its averages over any practical period depend on where it starts"
        )


def _single_modes(instance: RepairRate) -> Floats | None:
    """The cost and the excess of keeping to each mode. None if that would hold up an expired run."""
    modes = np.broadcast_to(np.arange(len(instance.modes))[:, None], process_of(instance).shape)
    work = modes.size * (1 + instance.capacity // 100 if instance.arrivals else 1)
    figures = []
    for batch in np.array_split(modes, min(len(modes), 1 + work // BATCH)):
        if work > BATCH and overdue():
            return None
        figures.append(costs_and_excess(instance, Policy(batch)))
    return np.hstack(figures)


def _best_single_mode(
    instance: RepairRate, cost: float, costs: Floats, excess: Floats
) -> dict[str, Any] | None:
    """The cheapest policy that never changes mode and keeps the side constraints, if there is one."""
    best = int(np.where(excess > 0, np.inf, costs).argmin())
    if excess[best]:
        return None
    saving = 0.0 if abs(costs[best] - cost) <= 1e-9 * abs(cost) else float(costs[best] - cost)
    return {"mode": instance.modes[best].mode, "cost": float(costs[best]), "saving": saving}
