"""The shape of a decision, as JSON and as a table."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Decision, DecisionTable
from fleetmend.core.validation import validate_decision
from fleetmend.errors import DecisionError, InputError, unknown
from fleetmend.fields import Name, PositiveCount, Probability, Record
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.policy import Policy


class ChosenPolicy(Record):
    policy: Annotated[list[str], Field(fail_fast=True)]
    mix: dict[str, dict[str, Probability]] | None = None


class PolicyRow(Record):
    failed: PositiveCount
    mode: Name
    share: Probability = 1


def decision_of(instance: RepairRate, policy: Policy) -> Decision:
    names = instance.mode_names
    decision: Decision = {"policy": np.array(names, dtype=object)[policy.modes[1:]].tolist()}
    if policy.mix:
        decision["mix"] = {
            str(state): {name: share for name, share in zip(names, shares.tolist(), strict=True) if share}
            for state, shares in sorted(policy.mix.items())
        }
    return decision


def policy_of(instance: RepairRate, decision: Mapping[str, Any]) -> Policy:
    given, capacity = validate_decision(ChosenPolicy, decision), instance.capacity
    positions = {name: position for position, name in enumerate(instance.mode_names)}
    if len(given.policy) != capacity:
        wanted = f"a mode for each of 1 to {capacity:,} failed"
        raise DecisionError(f"decision.policy: should list {wanted}, not {len(given.policy):,} modes")
    modes = np.zeros(capacity + 1, dtype=np.intp)
    try:
        modes[1:] = np.fromiter(map(positions.__getitem__, given.policy), np.intp, capacity)
    except KeyError as error:
        place = given.policy.index(error.args[0])
        raise DecisionError(
            f"decision.policy[{place}]: {unknown('mode', error.args[0], positions)}"
        ) from None
    mix = {
        _state(key, capacity): _shares(key, shares, positions) for key, shares in (given.mix or {}).items()
    }
    return Policy.mixing(modes, mix)


def _state(key: str, capacity: int) -> int:
    if not (key.isdecimal() and len(key) < 20 and 1 <= int(key) <= capacity):
        raise DecisionError(f"decision.mix: {key!r} should be a number of failed units, from 1 to {capacity}")
    return int(key)


def _shares(key: str, given: Mapping[str, float], positions: Mapping[str, int]) -> Floats:
    shares = np.zeros(len(positions))
    for name, share in given.items():
        if name not in positions:
            raise DecisionError(f"decision.mix.{key}: {unknown('mode', name, positions)}")
        shares[positions[name]] = share
    if abs(shares.sum() - 1) > 1e-5:
        raise DecisionError(f"decision.mix.{key}: the shares should add up to 1, not {shares.sum():g}")
    return shares


def _write(instance: RepairRate, decision: Decision) -> list[dict[str, Any]]:
    mix = decision.get("mix") or {}
    return [
        {"failed": failed, "mode": name, "share": share}
        for failed, mode in enumerate(decision["policy"], 1)
        for name, share in mix.get(str(failed), {mode: 1}).items()
    ]


def _read(instance: RepairRate, rows: Sequence[PolicyRow]) -> Decision:
    states: list[dict[str, float]] = [{} for _ in range(instance.capacity)]
    for row in rows:
        if row.failed > instance.capacity:
            raise InputError(f"has a row for {row.failed:,} failed, but at most {instance.capacity:,} can be")
        if row.mode in states[row.failed - 1]:
            raise InputError(f"lists {row.mode!r} twice for {row.failed:,} failed")
        states[row.failed - 1][row.mode] = row.share
    if {} in states:
        raise InputError(f"has no row for {states.index({}) + 1:,} failed")
    mix = {str(failed): shares for failed, shares in enumerate(states, 1) if [*shares.values()] != [1]}
    return {"policy": [max(shares, key=shares.__getitem__) for shares in states]} | (
        {"mix": mix} if mix else {}
    )


TABLE = DecisionTable(row=lambda instance: PolicyRow, write=_write, read=_read)
