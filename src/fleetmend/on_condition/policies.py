"""A rule, a whole policy and an index policy, as users write them and as arrays."""

import base64
import binascii
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np

from fleetmend import InputError, Record
from fleetmend.on_condition.instance import REPLACE, Cost, Interval, OnCondition
from fleetmend.on_condition.process import process_of, too_many_states
from fleetmend.on_condition.wear import Component, components_of
from fleetmend.toolkit import (
    Decision,
    DecisionError,
    Floats,
    Indices,
    Label,
    Map,
    Name,
    PositiveCount,
    some,
    unknown,
    validate_decision,
)

LONGEST_CELL = 30_000
"""A packed policy takes as many rows of a table as it needs, since a spreadsheet's cell holds little more."""
LONGEST_HEADER = 10**7
"""Of a packed policy, in bytes."""
MIX_TOLERANCE = 1e-9
"""How far from 1 the chances of a state's choices may add up."""


Limits = tuple[int, int, str]
"""One component's level, opportunity and action."""


@dataclass(frozen=True)
class Rule:
    """Two control limits for each component. A limit that equals its number of levels is never reached."""

    interval: int
    levels: tuple[int, ...]
    opportunities: tuple[int, ...]
    actions: tuple[str, ...]

    @classmethod
    def of(cls, instance: OnCondition, interval: int, limits: Sequence[Limits]) -> "Rule":
        """The rule with these limits, less any opportunity that no other component's work can give."""
        is_reached = [own[0] < levels for own, levels in zip(limits, instance.shape, strict=True)]
        levels, _, actions = zip(*limits, strict=True)
        opportunities = tuple(
            min(level, opportunity) if sum(is_reached) > own else level
            for (level, opportunity, _), own in zip(limits, is_reached, strict=True)
        )
        return cls(interval, levels, opportunities, actions)

    @classmethod
    def without_opportunities(
        cls, interval: int, levels: Sequence[int], actions: Sequence[str] = ()
    ) -> "Rule":
        return cls(interval, tuple(levels), tuple(levels), tuple(actions) or (REPLACE,) * len(levels))

    def after_work(self, components: Sequence[Component]) -> list[Indices]:
        """For each component and level, its level after a period in which the system gets work."""
        maps = []
        for component, opportunity, action in zip(components, self.opportunities, self.actions, strict=True):
            after = component.after_action(action)
            after[:opportunity] = np.arange(opportunity)
            maps.append(after)
        return maps

    def as_policy(self, instance: OnCondition) -> "Policy":
        maps = self.after_work(components_of(instance))
        worked = np.ravel_multi_index(np.ix_(*maps), instance.shape)
        untouched = tuple(slice(level) for level in self.levels)
        worked[untouched] = np.arange(instance.states).reshape(instance.shape)[untouched]
        return Policy(self.interval, worked.ravel())

    def decision(self, instance: OnCondition) -> Decision:
        limits = {}
        for axis, keys in enumerate(instance.components):
            level, opportunity = (
                limit if limit < keys.levels else None
                for limit in (self.levels[axis], self.opportunities[axis])
            )
            limits[keys.component] = {
                "level": level,
                "opportunity": opportunity,
                "action": self.actions[axis],
            }
        return {"inspect_every": self.interval, "rule": limits}


@dataclass(frozen=True, eq=False)
class Policy:
    """For each state, the state after work."""

    interval: int
    after: Indices
    mixed: Mapping[int, Mapping[int, float]] = field(default_factory=dict)
    """Where it draws lots: the chance of each state after work. ``after`` has the likeliest."""

    @classmethod
    def of_choices(cls, interval: int, choices: Sequence[Any]) -> "Policy":
        """From each state's state after work, or a dictionary of the chances of several."""
        mixed = {state: choice for state, choice in enumerate(choices) if isinstance(choice, Mapping)}
        after = [max(each, key=each.__getitem__) if isinstance(each, Mapping) else each for each in choices]
        return cls(interval, np.array(after), mixed)

    def decision(self, instance: OnCondition) -> Decision:
        mixed = [[state, after, chance] for state, mix in self.mixed.items() for after, chance in mix.items()]
        header = {"levels": list(zip(instance.names, instance.shape, strict=True)), "mixed": mixed}
        # Neighbouring states mostly get the same work, so the differences repeat.
        steps = np.diff(self.after, prepend=np.int32(0)).astype("<i4", copy=False)
        packer = zlib.compressobj(4)
        packed = (
            packer.compress(json.dumps(header).encode() + b"\n")
            + packer.compress(steps.data)
            + packer.flush()
        )
        return {"inspect_every": self.interval, "policy": base64.b64encode(packed).decode()}


@dataclass(frozen=True)
class Index:
    """The systems with the greatest gain from work get the slots. Gains count future slots at a price."""

    interval: int
    slot_price: float

    def decision(self, instance: OnCondition) -> Decision:
        return {"inspect_every": self.interval, "slot_price": self.slot_price}


class _Limits(Record):
    level: PositiveCount | None = None
    opportunity: PositiveCount | None = None
    action: Name = REPLACE


class _Written(Record):
    inspect_every: Interval | None = None
    rule: Map[_Limits] | None = None
    policy: Any = None
    slot_price: Cost | None = None


def read_decision(instance: OnCondition, decision: Decision) -> Rule | Policy | Index:
    written = validate_decision(_Written, decision)
    if [written.rule, written.policy, written.slot_price].count(None) != 2:
        raise DecisionError("decision: give one of rule, policy and slot_price")
    if written.inspect_every is None and instance.intervals[1:]:
        raise DecisionError("decision.inspect_every: is required, since the instance lists several")
    interval = written.inspect_every or instance.intervals[0]
    if written.rule is not None:
        return _read_rule(instance, interval, written.rule)
    require_few_states(instance)
    if written.slot_price is not None:
        if not instance.shares_slots:
            raise DecisionError("decision.slot_price: is for a fleet with fewer slots than systems")
        return Index(interval, written.slot_price)
    if isinstance(written.policy, str):
        return _unpacked(instance, interval, written.policy)
    return Policy(interval, _from_levels(instance, written.policy))


def require_few_states(instance: OnCondition) -> None:
    if cause := too_many_states(instance):
        raise InputError(f"this decision cannot be priced: {cause}")


def levels_after_work(instance: OnCondition, decision: Mapping[str, Any]) -> dict[str, Indices]:
    """For each component, its level after work in every state, as an array with an axis for each component.

    A dictionary like this one may stand as a decision's ``policy``.

    Args:
        instance: The instance.
        decision: A rule or a whole policy. Where it draws lots, the likeliest work is given.
    """
    policy = whole_policy(instance, read_decision(instance, dict(decision)))
    levels = np.unravel_index(policy.after, instance.shape)
    return {name: own.reshape(instance.shape) for name, own in zip(instance.names, levels, strict=True)}


def whole_policy(instance: OnCondition, plan: Rule | Policy | Index) -> Policy:
    """The work in every state. For an index policy, the work that is worth the price of a slot."""
    require_few_states(instance)
    if isinstance(plan, Index):
        process = process_of(instance, plan.interval).priced(plan.slot_price)
        *_, bounds = process.best_values()
        return Policy(plan.interval, process.greedy(process.after_work(bounds.values)))
    return plan.as_policy(instance) if isinstance(plan, Rule) else plan


def _read_rule(instance: OnCondition, interval: int, limits: Mapping[str, _Limits]) -> Rule:
    for name in limits:
        if name not in instance.names:
            raise DecisionError(f"decision.rule: {unknown('component', name, instance.names)}")
    if missing := [repr(name) for name in instance.names if name not in limits]:
        raise DecisionError(f"decision.rule: has no limits for {some(missing)}; an empty level is never")
    levels = []
    opportunities = []
    for name, component in zip(instance.names, components_of(instance), strict=True):
        own = limits[name]
        failed = component.keys.failed
        for key, limit in (("level", own.level), ("opportunity", own.opportunity)):
            if (limit or 0) > failed:
                cause = f"{name!r} has the levels 0 (new) to {failed} (failed), and no level {limit}"
                raise DecisionError(f"decision.rule.{name}.{key}: {cause}")
        if own.action not in component.actions:
            raise DecisionError(
                f"decision.rule.{name}.action: {unknown('action', own.action, component.actions)}"
            )
        levels.append(own.level or failed + 1)
        opportunities.append(own.opportunity or levels[-1])
        if opportunities[-1] > levels[-1]:
            raise DecisionError(f"decision.rule.{name}.opportunity: should be at most its level, {own.level}")
    return Rule(
        interval, tuple(levels), tuple(opportunities), tuple(limits[name].action for name in instance.names)
    )


def _unpacked(instance: OnCondition, interval: int, text: str) -> Policy:
    states = instance.states
    damaged = DecisionError("decision.policy: is damaged, or is no packed policy")
    try:
        unpacker = zlib.decompressobj()
        first_line, _, body = unpacker.decompress(
            base64.b64decode(text), LONGEST_HEADER + 4 * states
        ).partition(b"\n")
        header = json.loads(first_line)
        levels = [tuple(pair) for pair in header["levels"]]
        mixed: dict[int, dict[int, float]] = {}
        for state, after, chance in header["mixed"]:
            mixed.setdefault(int(state), {})[int(after)] = float(chance)
    except (binascii.Error, zlib.error, ValueError, TypeError, KeyError, OverflowError):
        raise damaged from None
    if levels != list(zip(instance.names, instance.shape, strict=True)):
        raise DecisionError("decision.policy: was made for other components, or other numbers of levels")
    if len(body) != 4 * states or not unpacker.eof:
        raise damaged
    after = np.frombuffer(body, "<i4").cumsum(dtype=np.int32)
    named = [after.min(), after.max(), *mixed, *(each for mix in mixed.values() for each in mix)]
    are_chances = (
        min(mix.values()) > 0 and abs(sum(mix.values()) - 1) < MIX_TOLERANCE for mix in mixed.values()
    )
    if min(named) < 0 or max(named) >= states or not all(are_chances):
        raise damaged
    return Policy(interval, after, mixed)


def _from_levels(instance: OnCondition, levels: Any) -> Indices:
    try:
        arrays = [np.asarray(levels[name]) for name in instance.names]
        if len(levels) == len(arrays) and all(array.shape == instance.shape for array in arrays):
            return np.ravel_multi_index(arrays, instance.shape).ravel()
    except (KeyError, TypeError, ValueError):
        pass
    raise DecisionError(
        "decision.policy: should be a packed policy, or give each component's level after work as an array "
        f"of the shape {instance.shape}"
    )


def choices_of(policy: Policy) -> tuple[Indices, Indices, Floats]:
    """Each choice of the states that draw lots: the state, the state after work, and its chance."""
    rows = [(state, after, chance) for state, mix in policy.mixed.items() for after, chance in mix.items()]
    states, after, chances = np.array(rows).reshape(-1, 3).T
    return states.astype(np.intp), after.astype(np.intp), chances


# A decision as a table


class DecisionRow(Record):
    """A component's limits, or else the price of a slot, or a piece of a packed policy."""

    component: Name | None = None
    level: Annotated[PositiveCount | None, Label("From level")] = None
    opportunity: Annotated[PositiveCount | None, Label("With other work, from level")] = None
    action: Name | None = None
    slot_price: Cost | None = None
    policy: Name | None = None
    inspect_every: Interval | None = None


def row_type(instance: OnCondition) -> type[DecisionRow]:
    return DecisionRow


def write_rows(instance: OnCondition, decision: Decision) -> list[dict[str, Any]]:
    if "rule" in decision:
        rows = [{"component": name, **limits} for name, limits in decision["rule"].items()]
    elif "policy" in decision:
        text = decision["policy"]
        rows = [{"policy": text[first : first + LONGEST_CELL]} for first in range(0, len(text), LONGEST_CELL)]
    else:
        rows = [{"slot_price": decision["slot_price"]}]
    return [row | {"inspect_every": decision["inspect_every"]} for row in rows]


def read_rows(instance: OnCondition, rows: Sequence[DecisionRow]) -> Decision:
    decision: Decision = {}
    for row in rows:
        for key in ("inspect_every", "slot_price"):
            if (value := getattr(row, key)) is not None and decision.setdefault(key, value) != value:
                raise InputError(f"{key}: should be the same in every row")
        if row.component in decision.get("rule", ()):
            raise InputError(f"component {row.component!r} is listed twice")
        if row.component is not None:
            limits = {"level": row.level, "opportunity": row.opportunity, "action": row.action or REPLACE}
            decision.setdefault("rule", {})[row.component] = limits
    if pieces := [row.policy for row in rows if row.policy]:
        decision["policy"] = "".join(pieces)
    return decision
