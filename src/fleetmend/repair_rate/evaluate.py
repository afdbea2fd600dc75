"""A decision: its shape as JSON, as a table and as a vector, and what it is worth in the long run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.encoding import Encoding
from fleetmend.core.formatting import number
from fleetmend.core.problem import Decision, DecisionTable, Evaluation
from fleetmend.core.run import overdue
from fleetmend.core.validation import validate_decision
from fleetmend.errors import DecisionError, InputError, unknown
from fleetmend.fields import Name, PositiveCount, Probability, Record
from fleetmend.repair_rate.instance import Mode, RepairRate
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy

BATCH = 100_000
"""How many states, over all policies, are evaluated together."""
SECONDS_A_STATE = 3e-7
"""About what it takes to write a policy out and evaluate it."""
MIX_TOLERANCE = 1e-5
"""How far from 1 the shares of a state's modes may add up, since a user's file rounds them."""
MOST_DIGITS = 19
"""A longer number of failed units is refused before it is converted."""
LIMIT_TOLERANCE = 1e-7
"""The share of its ceiling by which a printed decision's rounding may break a side constraint."""
LIMIT_FLOOR = 1e-14
"""The share of time that is allowed on top of that, for a ceiling near 0."""
SEARCH_TOLERANCE = 1e-9
"""The search keeps a limit to this share of its ceiling, well within what the evaluator allows."""
TABLE_ROUNDING = 1e-15
"""The rounding of a long-run mean, beside the largest entry of its table."""
LEAST_TOLERANCE = 1e-100
"""Keeps the tolerance of a limit whose table is all zeros positive."""
SAME_COST = 1e-9
"""A single mode whose cost is this close to the policy's, relatively, costs the same."""
SAME_NUMBER = 1e-12
"""Rates, or costs of modes, that are this close, relatively, differ only by rounding."""
REGIME_TAIL = 0.001
"""The share of time at each end of the queue's range in which no second regime is sought."""
LEAST_BETWEEN_REGIMES = 1e-10
"""A state rarer than this, between two likely ones, is hardly ever crossed."""

AVAILABILITY = ("min_availability",)
"""The key of the limit on availability."""


class NotCompared(str):
    """The warning that the best single mode was not sought, as against that there is none."""


def evaluate(instance: RepairRate, decision: Decision) -> Evaluation:
    policy = policy_of(instance, decision)
    times = process_of(instance).times(policy)
    probabilities = times.sum(axis=0)
    measures = measures_of(instance, times)
    cost = total_cost(measures)
    warnings = list(_two_regimes_warning(probabilities))

    single_modes = _evaluate_single_modes(instance)
    if single_modes is None:
        measures["best_single_mode"] = None
        warnings.append(NotCompared("no time was left to find the best single mode"))
    else:
        measures["best_single_mode"] = _best_single_mode(instance, cost, *single_modes)
    if instance.current:
        measures["current"] = _beside_present_policy(instance, cost)
    measures["monotone"] = _is_monotone(instance, policy)
    measures["eliminated_modes"] = _eliminated_modes(instance)
    measures["state_probabilities"] = probabilities
    return Evaluation(cost, measures, list(_violations(instance, times)), warnings)


def measures_of(instance: RepairRate, times: Floats) -> dict[str, Any]:
    """The long-run measures, from the share of time in each mode and state, computed or simulated."""
    process = process_of(instance)
    probabilities = times.sum(axis=0)
    return {
        "availability": _availability(instance, probabilities),
        "mean_down": float(probabilities @ process.failed),
        "idle_share": float(probabilities[0]),
        "mode_shares": dict(zip(instance.mode_names, _mode_shares(times), strict=True)),
        "repair_cost": float(process.mode_costs @ (times @ process.busy)),
        "state_cost": float(probabilities @ process.state_costs),
        **({"crew_cost": instance.crew_cost} if instance.crew_cost else {}),
    }


def total_cost(measures: Mapping[str, Any]) -> float:
    return measures["repair_cost"] + measures["state_cost"] + measures.get("crew_cost", 0.0)


def present_policy(instance: RepairRate) -> Policy:
    """The policy of the key ``current``."""
    positions = {name: position for position, name in enumerate(instance.mode_names)}
    listed = [0, *(positions[name] for name in (instance.current or ())[: instance.capacity])]
    return Policy(np.pad(listed, (0, instance.capacity + 1 - len(listed)), "edge"))


def _beside_present_policy(instance: RepairRate, cost: float) -> dict[str, Any]:
    times = process_of(instance).times(present_policy(instance))
    measures = measures_of(instance, times)
    own = total_cost(measures)
    return {
        "cost": own,
        "saving": own - cost if abs(own - cost) > SAME_COST * abs(cost) else 0.0,
        "availability": measures["availability"],
        "feasible": not any(_violations(instance, times)),
    }


def costs_and_excess(instance: RepairRate, policies: Policy) -> tuple[Floats, Floats]:
    """For a batch of policies: the cost of each, and the time by which it breaks the side constraints."""
    process = process_of(instance)
    shares = process.shares(policies)
    excess = np.zeros(len(policies.modes))
    for limit in limits_of(instance):
        used = (shares * policies.pick(limit.table)).sum(axis=1)
        excess += np.where(used > _with_rounding(limit.most), used - limit.most, 0)
    costs = (shares * policies.pick(process.costs)).sum(axis=1)
    return costs, excess


def _mode_shares(times: Floats) -> list[float]:
    return times[:, 1:].sum(axis=1).tolist()


def _availability(instance: RepairRate, probabilities: Floats) -> float | None:
    if not instance.fleet:
        return None
    first_short = instance.fleet.size - instance.fleet.required + 1
    enough = probabilities[:first_short].sum()
    short = probabilities[first_short:].sum()
    # The smaller sum is the more precise.
    return float(enough if enough < short else 1 - short)


# Side constraints


@dataclass(frozen=True, eq=False)
class SideConstraint:
    """A limit that a policy must keep: the long-run mean of ``table`` is at most ``most``."""

    key: tuple[str, ...]
    """Its place among the shadow prices. It is empty for a row that a user added to the model."""
    table: Floats
    most: float

    @cached_property
    def tolerance(self) -> float:
        """An excess that the search takes for rounding."""
        largest = float(np.abs(self.table).max())
        return max(SEARCH_TOLERANCE * abs(self.most), TABLE_ROUNDING * largest, LEAST_TOLERANCE)


def limits_of(instance: RepairRate) -> list[SideConstraint]:
    """The side constraints. Availability is a ceiling on the time short, which keeps its precision near 1."""
    process = process_of(instance)
    limits = []
    if instance.min_availability is not None:
        limits.append(SideConstraint(AVAILABILITY, process.shortage, 1 - instance.min_availability))
    for position, mode in enumerate(instance.modes):
        if mode.max_share is not None:
            limits.append(SideConstraint(("max_share", mode.mode), process.in_use(position), mode.max_share))
    return limits


def nest_by_key(figures: Iterable[tuple[SideConstraint, float]]) -> dict[str, Any]:
    """A figure for each of the instance's limits: under ``min_availability``, or ``max_share`` and a mode."""
    nested: dict[str, Any] = {}
    for limit, figure in figures:
        match limit.key:
            case (name,):
                nested[name] = figure
            case (name, mode):
                nested.setdefault(name, {})[mode] = figure
    return nested


def _with_rounding(ceiling: float) -> float:
    """The largest share of time that counts as within a ceiling."""
    return ceiling * (1 + LIMIT_TOLERANCE) + LIMIT_FLOOR


def _violations(instance: RepairRate, times: Floats) -> Iterator[str]:
    if least := instance.min_availability:
        short = float(times.sum(axis=0) @ np.sign(process_of(instance).short))
        if short > _with_rounding(1 - least):
            yield f"availability is {number(1 - short, 12)}, below min_availability {number(least, 12)}"
    for mode, share in zip(instance.modes, _mode_shares(times), strict=True):
        if mode.max_share is not None and share > _with_rounding(mode.max_share):
            most = number(mode.max_share, 9)
            yield f"{mode.mode!r} is in use for {number(share, 9)} of the time, above its max_share {most}"


# Findings about a policy. The paper uses monotonicity and eliminated modes as shortcuts for its search.


def _two_regimes_warning(probabilities: Floats) -> Iterator[str]:
    first, last = np.searchsorted(probabilities.cumsum(), [REGIME_TAIL, 1 - REGIME_TAIL]).tolist()
    valley = first + int(probabilities[first : last + 1].argmin())
    if probabilities[valley] < LEAST_BETWEEN_REGIMES:
        low = probabilities[:valley].argmax()
        high = valley + probabilities[valley:].argmax()
        yield (
            f"the fleet stays near either {low:,} or {high:,} failed and hardly ever moves between the two, "
            "so its averages over any practical period depend on where it starts"
        )


def work_of_a_pass(instance: RepairRate) -> int:
    """The work of one pass over a table, in entries. With general arrivals, each sums over many states."""
    entries = len(instance.modes) * (instance.capacity + 1)
    return entries * (1 + instance.capacity // 100) if instance.arrivals else entries


def _evaluate_single_modes(instance: RepairRate) -> Floats | None:
    """The costs and the excesses of keeping to each mode. None if that would hold up an expired run."""
    policies = np.broadcast_to(np.arange(len(instance.modes))[:, None], process_of(instance).shape)
    work = work_of_a_pass(instance)
    figures = []
    for batch in np.array_split(policies, min(len(policies), 1 + work // BATCH)):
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
    saving = float(costs[best] - cost)
    if abs(saving) <= SAME_COST * abs(cost):
        saving = 0.0
    return {"mode": instance.modes[best].mode, "cost": float(costs[best]), "saving": saving}


def _is_monotone(instance: RepairRate, policy: Policy) -> bool:
    """Whether repair never slows as more units fail."""
    process = process_of(instance)
    rates = policy.pick(np.broadcast_to(process.rates[:, None], process.shape))[1:]
    return bool((rates[1:] >= rates[:-1] * (1 - SAME_NUMBER)).all())


def _eliminated_modes(instance: RepairRate) -> list[str] | None:
    """The modes above the lower convex hull of (rate, cost), or None where that rule does not hold.

    With Poisson failures, switching between a mode's neighbours on the hull gives its rate for less. That
    cannot be done with a mode that is held for a whole gap, or with a neighbour whose time is rationed.
    """
    if instance.arrivals or any(mode.max_share not in (None, 1) for mode in instance.modes):
        return None
    hull: list[Mode] = []
    for mode in sorted(instance.modes, key=lambda mode: (mode.rate, mode.cost)):
        if hull and hull[-1].rate == mode.rate:
            continue
        while len(hull) > 1 and _is_above_chord(hull[-2], hull[-1], mode):
            hull.pop()
        hull.append(mode)
    on_hull = {(mode.rate, mode.cost) for mode in hull}
    return [mode.mode for mode in instance.modes if (mode.rate, mode.cost) not in on_hull]


def _is_above_chord(slower: Mode, mode: Mode, faster: Mode) -> bool:
    along = (mode.rate - slower.rate) / (faster.rate - slower.rate)
    chord = slower.cost * (1 - along) + faster.cost * along
    return mode.cost > chord * (1 + SAME_NUMBER)


# A decision as JSON


class ChosenPolicy(Record):
    """A decision, as it is checked."""

    policy: Annotated[list[str], Field(fail_fast=True)]
    mix: dict[str, dict[str, Probability]] | None = None


def decision_of(instance: RepairRate, policy: Policy) -> Decision:
    names = instance.mode_names
    decision: Decision = {"policy": np.array(names, dtype=object)[policy.modes[1:]].tolist()}
    if policy.mix:
        decision["mix"] = {}
        for state, shares in sorted(policy.mix.items()):
            named = zip(names, shares.tolist(), strict=True)
            decision["mix"][str(state)] = {name: share for name, share in named if share}
    return decision


def policy_of(instance: RepairRate, decision: Mapping[str, Any]) -> Policy:
    """The policy that a decision spells. Raises `DecisionError` if it does not fit the instance."""
    given = validate_decision(ChosenPolicy, decision)
    capacity = instance.capacity
    if len(given.policy) != capacity:
        wanted = f"a mode for each of 1 to {capacity:,} failed"
        raise DecisionError(f"decision.policy: should list {wanted}, not {len(given.policy):,} modes")

    positions = {name: position for position, name in enumerate(instance.mode_names)}
    modes = np.zeros(capacity + 1, dtype=np.intp)
    try:
        modes[1:] = np.fromiter(map(positions.__getitem__, given.policy), np.intp, capacity)
    except KeyError as error:
        name = error.args[0]
        place = given.policy.index(name)
        raise DecisionError(f"decision.policy[{place}]: {unknown('mode', name, positions)}") from None

    mix = {}
    for key, shares in (given.mix or {}).items():
        state = _checked_state(key, capacity)
        mix[state] = _checked_shares(key, shares, positions)
    return Policy.mixing(modes, mix)


def _checked_state(key: str, capacity: int) -> int:
    if not (key.isdecimal() and len(key) <= MOST_DIGITS and 1 <= int(key) <= capacity):
        raise DecisionError(f"decision.mix: {key!r} should be a number of failed units, from 1 to {capacity}")
    return int(key)


def _checked_shares(key: str, given: Mapping[str, float], positions: Mapping[str, int]) -> Floats:
    shares = np.zeros(len(positions))
    for name, share in given.items():
        if name not in positions:
            raise DecisionError(f"decision.mix.{key}: {unknown('mode', name, positions)}")
        shares[positions[name]] = share
    if abs(shares.sum() - 1) > MIX_TOLERANCE:
        raise DecisionError(f"decision.mix.{key}: the shares should add up to 1, not {shares.sum():g}")
    return shares


# A decision as a table


class PolicyRow(Record):
    """A mode that is used with so many units failed. A randomised state has a row for each of its modes."""

    failed: PositiveCount
    mode: Name
    share: Probability = 1


def _write_rows(instance: RepairRate, decision: Decision) -> list[dict[str, Any]]:
    mix = decision.get("mix") or {}
    rows = []
    for failed, mode in enumerate(decision["policy"], 1):
        for name, share in mix.get(str(failed), {mode: 1}).items():
            rows.append({"failed": failed, "mode": name, "share": share})
    return rows


def _read_rows(instance: RepairRate, rows: Sequence[PolicyRow]) -> Decision:
    states: list[dict[str, float]] = [{} for _ in range(instance.capacity)]
    for row in rows:
        if row.failed > instance.capacity:
            raise InputError(f"has a row for {row.failed:,} failed, but at most {instance.capacity:,} can be")
        shares = states[row.failed - 1]
        if row.mode in shares:
            raise InputError(f"lists {row.mode!r} twice for {row.failed:,} failed")
        shares[row.mode] = row.share
    if {} in states:
        raise InputError(f"has no row for {states.index({}) + 1:,} failed")

    decision: Decision = {"policy": [max(shares, key=shares.__getitem__) for shares in states]}
    mix = {str(failed): shares for failed, shares in enumerate(states, 1) if list(shares.values()) != [1]}
    if mix:
        decision["mix"] = mix
    return decision


TABLE = DecisionTable(row=lambda instance: PolicyRow, write=_write_rows, read=_read_rows)


# A decision as a vector


def encode(instance: RepairRate) -> Encoding:
    """A policy as a vector: for each of 1 to ``capacity`` failed, the rank of its mode by rate."""
    by_rate = np.argsort(process_of(instance).rates, kind="stable")

    def policies(ranks: Indices) -> Policy:
        return Policy(np.insert(by_rate[ranks], 0, 0, axis=-1))

    def score(ranks: Indices) -> tuple[Floats, Floats]:
        return costs_and_excess(instance, policies(ranks))

    def decode(ranks: Indices) -> Decision:
        return decision_of(instance, policies(ranks))

    lower = np.zeros(instance.capacity, dtype=int)
    upper = np.full(instance.capacity, len(by_rate) - 1)
    return Encoding(lower, upper, score, decode)
