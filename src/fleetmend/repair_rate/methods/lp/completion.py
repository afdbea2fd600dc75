"""A solver's shares as a policy: kept where they can be seen, and priced by its duals where they cannot."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.repair_rate.methods.lp.reading import LinearEdits, LinearRow
from fleetmend.repair_rate.methods.lp.shares import VISIBLE, solver_shares
from fleetmend.repair_rate.methods.policy_iteration.howard import iterate, savings
from fleetmend.repair_rate.methods.policy_iteration.master_problem import MasterProblem
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process

MOST_ROUNDS = 20


def complete(process: Process, reading: LinearEdits, duals: Mapping[Any, float], run: Run) -> Policy:
    shares, costs = solver_shares(reading.variables), _priced(process, reading, duals)
    shares[np.isinf(costs) | (shares < 1e-6 * VISIBLE)] = 0
    kept = {n: shares[:, n] for n in np.flatnonzero(shares.sum(axis=0) > VISIBLE).tolist() if n}
    rules = {
        n: rows for n, rows in local_rules(reading).items() if n not in kept or not _obeys(kept[n], rows)
    }
    policy = iterate(process, _held(costs, kept), run, Policy.mixing(shares.argmax(axis=0), kept)).policy
    # A rule about one state's mix binds however rare the state is, so choose among the mixes that obey it.
    for _ in range(MOST_ROUNDS if rules else 0):
        saved = savings(process, costs, policy)
        mixes = {state: _best_mix(saved[:, state], rows) for state, rows in rules.items()}
        if all(np.array_equal(mix, kept.get(state, ())) for state, mix in mixes.items()):
            break
        kept |= mixes
        policy = iterate(process, _held(costs, kept), run, Policy.mixing(policy.modes, kept)).policy
        if run.expired():
            break
    return policy


def local_rules(reading: LinearEdits) -> dict[int, list[LinearRow]]:
    rules = defaultdict(list)
    for row in reading.rows:
        if row.is_local and not row.is_ban:
            rules[int(row.states[0])].append(row)
    return rules


def obeys_local_rules(process: Process, reading: LinearEdits, policy: Policy) -> bool:
    mixes = policy.spread(np.ones(process.shape[1]), process.shape[0])
    return all(_obeys(mixes[:, state], rows) for state, rows in local_rules(reading).items())


def _obeys(mix: Floats, rows: list[LinearRow]) -> bool:
    return all(
        row.coefficients @ mix[row.modes] <= 1e-7 * np.abs(row.coefficients) @ mix[row.modes] for row in rows
    )


def _priced(process: Process, reading: LinearEdits, duals: Mapping[Any, float]) -> Floats:
    costs = reading.costs.copy()
    for constraint in reading.constraints:
        if (dual := duals.get(constraint)) and (row := reading.linear(constraint.body)):
            costs[row.modes, row.states] -= reading.sign * dual * row.coefficients
    costs[:, 0] = costs[0, 0]
    for limit in reading.limits:
        if (
            limit.most == 0
            and np.isfinite(narrowed := np.where(limit.table > 0, np.inf, costs)).any(axis=0).all()
        ):
            costs = narrowed
    return costs


def _held(costs: Floats, kept: Mapping[int, Floats]) -> Floats:
    held = costs.copy()
    for state, weights in kept.items():
        held[weights == 0, state] = np.inf
    return held


def _best_mix(saved: Floats, rows: list[LinearRow]) -> Floats:
    usage, open_modes = np.zeros((len(rows), len(saved))), np.flatnonzero(np.isfinite(saved))
    for used, row in zip(usage, rows, strict=True):
        used[row.modes] = row.coefficients / np.abs(row.coefficients).max()
    master = MasterProblem([0] * len(rows), [1e-15] * len(rows), 1 + np.abs(saved[open_modes]).max())
    for mode in open_modes:
        master.add(-saved[mode], usage[:, mode].tolist())
    mix = np.zeros(len(saved))
    mix[open_modes[list(master.weights)]] = list(master.weights.values())
    return mix
