"""Purification: from a combination of policies to one, randomised in no more states than limits bind."""

from dataclasses import replace
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.repair_rate.methods.policy_iteration.column_generation import (
    CLOSED,
    Combination,
    cheapest_combination,
)
from fleetmend.repair_rate.process.policy import Modes, Policy
from fleetmend.repair_rate.process.process import Process

RARE = (1e-6, 1e-12, 1e-24)
"""Shares of time below which states are tried, all together, with the best mode at the final prices."""


def purify(process: Process, costs: Floats, combination: Combination, run: Run) -> Policy:
    """Fix blocks of states to one policy's modes while the cost stays the same, halving those that fail."""
    best, target = combination.best.modes, combination.cost + 4 * CLOSED * combination.scale
    open_costs = _only(costs, [best, *combination.policies], np.arange(len(best)))

    def fix(block: Modes, modes: Modes) -> bool:
        nonlocal combination, open_costs
        if run.expired():
            return False
        narrowed = _only(open_costs, [modes], block)
        starts = [Policy(own) for own in combination.policies]
        trial = cheapest_combination(process, narrowed, combination.limits, run, starts)
        if holds := bool(trial.policies) and trial.cost <= target:
            combination, open_costs = replace(trial, limits=combination.limits), narrowed
        return holds

    for block in _rare_blocks(process, combination, _undecided(open_costs)):
        if not len(block) or fix(block, best):
            break
    blocks = [_undecided(open_costs)]
    while blocks and len(_mixed(combination)) >= len(combination.policies) and not run.expired():
        halves = [half for half in np.array_split(blocks.pop(), 2) if len(half)]
        # The policy that spends most time in a state goes first, which keeps the ranges few.
        dominant = np.array(combination.policies)[
            _log_shares(process, combination).argmax(axis=0), np.arange(len(best))
        ]
        for modes in (dominant, *combination.policies):
            if len(left := [half for half in halves if not fix(half, modes)]) < len(halves):
                break
        blocks += [half for half in left if len(half) > 1 or len(left) < len(halves)]
    return _merged(process, combination)


def _rare_blocks(process: Process, combination: Combination, states: Modes) -> list[Modes]:
    """A valley between the policies' peaks is left out: it is rare, but it sets the balance between them."""
    logs = _log_shares(process, combination)
    shares, peaks = np.exp(logs).sum(axis=0), logs.argmax(axis=1)
    states = states[(states < peaks.min()) | (states > peaks.max())]
    return [states[shares[states] < rare] for rare in RARE]


def _only(costs: Floats, policies: list[Modes], states: Modes) -> Floats:
    """The costs, with every mode forbidden in ``states`` that none of the policies uses there."""
    narrowed = np.array(costs)
    narrowed[:, states] = np.inf
    for modes in policies:
        narrowed[modes[states], states] = costs[modes[states], states]
    return narrowed


def _undecided(costs: Floats) -> Modes:
    return np.flatnonzero(np.isfinite(costs[:, 1:]).sum(axis=0) > 1) + 1


def _mixed(combination: Combination) -> Modes:
    return np.flatnonzero(np.ptp(combination.policies, axis=0)[1:]) + 1


def _log_shares(process: Process, combination: Combination) -> Floats:
    """The share of all time that each policy of the combination spends in each state."""
    logs = np.array([process.log_weights(Policy(modes)) for modes in combination.policies])
    return logs + np.log(combination.weights / np.exp(logs).sum(axis=1))[:, None]


def _merged(process: Process, combination: Combination) -> Policy:
    """The one policy that spends the same time in each state and mode as the combination."""
    logs, policies = _log_shares(process, combination), np.array(combination.policies)
    weights: dict[int, Any] = {}
    for state in _mixed(combination).tolist():
        if np.isfinite(top := logs[:, state].max()):
            weights[state] = np.bincount(policies[:, state], np.exp(logs[:, state] - top), process.shape[0])
    policy = Policy.mixing(policies[np.argmax(combination.weights)], weights)
    return _without_traces(process, policy, combination)


def _without_traces(process: Process, policy: Policy, combination: Combination) -> Policy:
    """A limit that one policy meets exactly leaves a rounding error's worth of another in the mix."""
    plain = Policy.mixing(policy.modes, {n: np.where(mix < 1e-10, 0, mix) for n, mix in policy.mix.items()})
    if len(plain.mix) == len(policy.mix):
        return policy
    shares = process.shares(plain)
    within = all(
        plain.mean(limit.table, shares) <= limit.most + limit.tolerance for limit in combination.limits
    )
    return plain if within and np.abs(shares - process.shares(policy)).sum() < 1e-10 else policy
