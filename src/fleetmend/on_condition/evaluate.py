"""What a decision is worth, what it saves, and today's work list. Also rules as vectors."""

from typing import Any

import numpy as np

from fleetmend import Encoding, Evaluation
from fleetmend.on_condition import fleet
from fleetmend.on_condition.history import LONGEST_SCALE, Ranking, Shop
from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.policies import Index, Policy, Rule, read_decision
from fleetmend.on_condition.pricing import independent_cost, price_policy, price_rule, work_costs
from fleetmend.on_condition.process import process_of, to_objective
from fleetmend.on_condition.wear import components_of, wear_doubts
from fleetmend.toolkit import Decision, Floats, Indices, derived, number, one_thread, some

MOST_COMPARED_STATES = 100_000
"""On more, running to failure is priced only where that takes no array of states."""


@one_thread()
def evaluate(instance: OnCondition, decision: Decision) -> Evaluation:
    plan = read_decision(instance, decision)
    start = _guesses(instance).pop(_key(decision), None)
    measures: dict[str, Any] = {"states": instance.states if instance.states < 2**53 else None}
    warnings = list(wear_doubts(instance))
    is_exact = True
    if instance.shares_slots:
        if isinstance(plan, Policy):
            work_costs(process_of(instance, plan.interval), plan)  # This refuses work that no action does.
        shop = fleet.shop_of(instance, plan, start)
        cost = fleet.simulated_cost(shop, shop.ranking)
        objective = cost.mean
        measures["cost_interval"] = [cost.low, cost.high]
        warnings += _simulation_warnings(instance, cost.low, cost.high)
    else:
        assert not isinstance(plan, Index)
        shop = Shop(instance, plan)
        if isinstance(plan, Rule):
            bounds = price_rule(instance, plan)
        else:
            bounds = price_policy(process_of(instance, plan.interval), plan, start)
        bounds = bounds.scaled(to_objective(instance, plan.interval))
        objective = bounds.estimate
        is_exact = bounds.is_precise
        if not is_exact:
            warnings.append(
                f"the cost is an estimate, and is sure only to lie from {number(bounds.low)} to "
                f"{number(bounds.high)}: it depends on the first state, or the chain mixes very slowly"
            )
    measures |= _running_to_failure(instance, plan.interval, shop.ranking)
    if instance.today:
        measures["work_list"] = _work_list(shop)
    is_packed = isinstance(decision.get("policy"), str)
    usual = (
        {"inspect_every": plan.interval, "policy": decision["policy"]}
        if is_packed
        else plan.decision(instance)
    )
    violations = []
    if plan.interval not in instance.intervals:
        violations.append(
            f"inspect_every is {plan.interval}, but the instance allows {some(instance.intervals)}"
        )
    return Evaluation(objective, measures, violations, warnings, exact=is_exact, decision=usual)


def suggest_values(instance: OnCondition, decision: Decision, values: Floats) -> None:
    """Give the next evaluation of a decision its first guess. The cost does not depend on that guess."""
    _guesses(instance).clear()
    _guesses(instance)[_key(decision)] = values


@derived
def _guesses(instance: OnCondition) -> dict[Any, Floats]:
    return {}


def _key(decision: Decision) -> tuple[Any, ...]:
    policy = decision.get("policy")
    return decision.get("inspect_every"), decision.get("slot_price"), isinstance(policy, str) and policy


def rule_cost(instance: OnCondition, rule: Rule, control: Ranking | None = None) -> float:
    """The objective of a rule."""
    if instance.shares_slots:
        return fleet.simulated_cost(Shop(instance, rule), control).mean
    return to_objective(instance, rule.interval) * price_rule(instance, rule).estimate


def _simulation_warnings(instance: OnCondition, low: float, high: float) -> list[str]:
    warnings = [f"the cost is simulated; its 95% interval is {number(low, 6)} to {number(high, 6)}"]
    if max(each.mean_life for each in components_of(instance)) > 2 * LONGEST_SCALE:
        warnings.append("a component lasts so many periods that the simulation may not have settled")
    return warnings


def _running_to_failure(instance: OnCondition, interval: int, control: Ranking | None) -> dict[str, float]:
    """The cost of replacing only what has failed: with inspections, and if failures show without any."""
    costs = {}
    failed = [levels - 1 for levels in instance.shape]
    is_inspected = interval > 1 or instance.inspection_cost > 0
    for name, every in [("run_to_failure", interval), *[("run_to_failure_uninspected", 1)] * is_inspected]:
        rule = Rule.without_opportunities(every, failed)
        if instance.states <= MOST_COMPARED_STATES or instance.shares_slots:
            costs[name] = rule_cost(instance, rule, control)
        elif (cost := independent_cost(instance, rule)) is not None:
            costs[name] = to_objective(instance, every) * cost
    if "run_to_failure_uninspected" in costs:
        inspections = instance.systems * instance.inspection_cost / (1 - (instance.discount_factor or 0))
        costs["run_to_failure_uninspected"] -= inspections
    return costs


def _work_list(shop: Shop) -> list[dict[str, Any]]:
    """The systems of ``today`` that are due, the most urgent first."""
    instance = shop.instance
    names = list(instance.levels_today)
    levels = np.array(list(instance.levels_today.values())).T[:, None]
    wanted = shop.wanted(levels)
    due = np.flatnonzero((wanted != levels).any(axis=0)[0])
    jobs = []
    for place, system in enumerate(due[np.argsort(-shop.priority(levels)[0, due], kind="stable")]):
        changes = [
            (component, int(level), int(after))
            for component, level, after in zip(
                components_of(instance), levels[:, 0, system], wanted[:, 0, system], strict=True
            )
            if level != after
        ]
        jobs.append(
            {
                "system": names[system],
                "work": {
                    each.keys.component: each.action_between(level, after) for each, level, after in changes
                },
                "cost": instance.setup_cost + sum(each.work[level, after] for each, level, after in changes),
                "waits": instance.shares_slots and place >= (instance.slots or 0),
            }
        )
    return jobs


def encode(instance: OnCondition) -> Encoding:
    """The components' levels, then their opportunities, then their actions, and the interval's place."""
    actions = [list(each.actions) for each in components_of(instance)]
    count = len(actions)

    def rule_of(genes: Indices) -> Rule:
        levels, opportunities, places = genes[:-1].reshape(3, count).tolist()
        chosen = [names[place] for names, place in zip(actions, places, strict=True)]
        limits = list(zip(levels, opportunities, chosen, strict=True))
        return Rule.of(instance, instance.intervals[genes[-1]], limits)

    known: dict[Rule, float] = {}

    def score(vectors: Indices) -> tuple[list[float], Floats]:
        rules = list(map(rule_of, vectors))
        for rule in rules:
            if rule not in known:
                known[rule] = rule_cost(instance, rule)
        return [known[rule] for rule in rules], np.zeros(len(rules))

    lower = [1] * 2 * count + [0] * (count + 1)
    upper = [
        *instance.shape,
        *instance.shape,
        *(len(names) - 1 for names in actions),
        len(instance.intervals) - 1,
    ]
    return Encoding(np.array(lower), np.array(upper), score, lambda genes: rule_of(genes).decision(instance))
