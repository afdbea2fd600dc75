"""The linear program in the share of inspections that find a state, and leave it in another after work.

Its variables, balance rows and objective are those of `MarkovDecisionProcess`. This adds the fleet's slots,
and the figures that a user is likely to constrain.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend import Formulation
from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.policies import Policy
from fleetmend.on_condition.process import periods_down, process_of, to_objective
from fleetmend.on_condition.wear import components_of
from fleetmend.toolkit import Decision

VISIBLE = 1e-9
"""A smaller share is the solver's rounding."""


def build(instance: OnCondition) -> Any:
    interval = _best_interval(instance)
    process = process_of(instance, interval)
    model = process.written_out(to_objective(instance, interval)).formulate()
    components = dict(zip(instance.names, components_of(instance), strict=True))
    levels = dict(
        zip(instance.names, np.indices(instance.shape).reshape(len(components), -1).tolist(), strict=True)
    )
    down = periods_down(instance, interval).tolist()
    pairs_with = defaultdict(list)
    for state, after in model.pairs:
        for name, own in levels.items():
            if own[state] != own[after]:
                pairs_with[name, components[name].action_between(own[state], own[after])].append(
                    (state, after)
                )

    model.components = pyo.Set(initialize=instance.names, doc="The components")
    model.actions = pyo.Set(
        initialize=[(name, action) for name, each in components.items() for action in each.actions],
        doc="Pairs of a component and one of its actions",
    )
    model.inspect_every = pyo.Param(initialize=interval, doc="The periods from one inspection to the next")
    model.level = pyo.Param(
        model.states,
        model.components,
        initialize=lambda model, state, name: levels[name][state],
        doc="A component's level in a state",
    )

    @model.Expression(doc="The share of periods in which a system gets work")
    def visits(model: Any) -> Any:
        return sum(model.share[state, after] for state, after in model.pairs if after != state) / interval

    @model.Expression(doc="The share of periods that a system starts failed")
    def downtime(model: Any) -> Any:
        return sum(down[after] * model.share[state, after] for state, after in model.pairs) / interval

    @model.Expression(model.actions, doc="The share of periods in which a component gets an action")
    def work(model: Any, name: str, action: str) -> Any:
        return sum(model.share[pair] for pair in pairs_with[name, action]) / interval

    if instance.shares_slots:

        @model.Constraint(doc="On average, no more systems get work than there are slots")
        def slots(model: Any) -> Any:
            return instance.systems * model.visits <= instance.slots

    return model


def read(instance: OnCondition, model: Any) -> Decision:
    """The policy that the shares spell. A state that has no share gets all new components."""
    shares: list[dict[int, float]] = [{} for _ in model.states]
    for (state, after), share in model.share.items():
        if (share.value or 0) > VISIBLE:
            shares[state][after] = share.value
    choices = [
        {after: share / sum(own.values()) for after, share in own.items()}
        if len(own) > 1
        else min(own, default=0)
        for own in shares
    ]
    return Policy.of_choices(model.inspect_every.value, choices).decision(instance)


LP = Formulation(build, read)
"""The method ``lp`` has a solve of its own, since policy iteration finishes the solver's answer."""


def _best_interval(instance: OnCondition) -> int:
    """Each interval has a program of its own. Policy iteration tells which has the least optimum."""

    def optimum(interval: int) -> float:
        return process_of(instance, interval).written_out(to_objective(instance, interval)).solve().cost

    return min(instance.intervals, key=optimum) if instance.intervals[1:] else instance.intervals[0]
