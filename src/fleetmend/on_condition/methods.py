"""The methods: the best policy, the best control limits, each component alone, and a fleet's index policy."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fleetmend import Run, Solution, toolkit
from fleetmend.on_condition import fleet
from fleetmend.on_condition.evaluate import encode, rule_cost, suggest_values
from fleetmend.on_condition.history import Shop
from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.iteration import PRECISE, Bounds
from fleetmend.on_condition.policies import Policy, Rule
from fleetmend.on_condition.process import (
    MOST_NONZEROS,
    pair_nonzeros,
    process_of,
    to_objective,
    too_many_states,
)
from fleetmend.on_condition.rules import RuleSearch, control_limit, each_alone, fitted_to
from fleetmend.on_condition.wear import components_of
from fleetmend.toolkit import PLAIN, Decision, Expired, Floats, at_most, one_thread

QUICK_STATES = 50_000
"""On more states, or under a time limit, a rule is kept at hand in case the search is stopped."""
FIRST_RULE_SECONDS = 15.0
LAST_RULE_SHARE = 0.6
"""It is fitted to the policy after those seconds or this share of the limit, and whenever they double."""
SECONDS_A_STATE = 1.5e-7
"""About what it takes to pack a policy and price it."""
GA_PATIENCE = 25
OPTIMUM_SHARE = 0.5
"""The share of a time limit that ``limits`` gives to the best policy, for its start and its bound."""


@dataclass
class _Optimum:
    """The search for the best policy at each interval, and all that is known when it is stopped."""

    instance: OnCondition
    run: Run
    rules: RuleSearch
    bounds: dict[int, float]
    costs: dict[int, float]
    """Of the intervals that are solved."""
    policy: Policy | None = None
    values: Floats | None = None

    @classmethod
    def of(cls, instance: OnCondition, run: Run) -> "_Optimum":
        bounds = {interval: _least_conceivable(instance, interval) for interval in instance.intervals}
        return cls(instance, run, RuleSearch(instance, run), bounds, {})

    @property
    def bound(self) -> float:
        return min(self.bounds.values())

    @property
    def cost(self) -> float:
        return min(self.costs.values(), default=np.inf)

    def search(self) -> None:
        for interval in self.instance.intervals:
            process = process_of(self.instance, interval)
            bounds = self._iterate(interval)
            cost = to_objective(self.instance, interval) * bounds.estimate
            if cost < self.cost:
                self.policy = Policy(interval, process.greedy(process.after_work(bounds.values)))
                self.values = bounds.values
            self.costs[interval] = cost

    def _iterate(self, interval: int) -> Bounds:
        run = self.run
        process = process_of(self.instance, interval)
        rule_due = min(
            2 * run.elapsed() + FIRST_RULE_SECONDS, run.elapsed() + LAST_RULE_SHARE * run.remaining()
        )
        for bounds in process.best_values(run=run):
            self.bounds[interval] = max(
                self.bounds[interval], to_objective(self.instance, interval) * bounds.low
            )
            self.rules.bound = self.bound
            run.report(min(self.rules.cost, self.cost), self.bound)
            if not bounds.closed and run.elapsed() > rule_due:
                policy = Policy(interval, process.greedy(process.after_work(bounds.values.astype(float))))
                self.rules.offer(fitted_to(Shop(self.instance, policy)))
                rule_due = 2 * run.elapsed()
        return bounds


def _least_conceivable(instance: OnCondition, interval: int) -> float:
    """A bound that takes no search: only the inspections, and each component's cheapest level and work."""
    factor = instance.discount_factor or 1.0
    cost = instance.inspection_cost
    for each in components_of(instance):
        cost += each.work.min() + each.level_costs.min() * sum(factor**period for period in range(interval))
    return to_objective(instance, interval) * cost / (1 - factor**interval or 1.0)


@one_thread()
def solve_exact(instance: OnCondition, run: Run) -> Solution:
    """Value iteration on the array of levels, until its bounds meet."""
    run.reserve(SECONDS_A_STATE * instance.states)
    optimum = _Optimum.of(instance, run)
    if instance.states > QUICK_STATES or run.time_limit:
        optimum.rules.offer(each_alone(instance, instance.intervals[0]))
    with suppress(Expired):
        optimum.search()
    policy = optimum.policy
    proved = _meets(optimum.cost, optimum.bound)
    if policy is None or (optimum.rules.cost < optimum.cost and not proved):
        if optimum.rules.best is None:
            raise Expired
        return Solution(optimum.rules.best.decision(instance), bound=optimum.bound)
    run.report(optimum.cost, optimum.bound)
    decision = _decision_of(instance, policy)
    if optimum.values is not None:
        suggest_values(instance, decision, optimum.values)
    measures = _by_interval(optimum.costs) | _rule_beside(Shop(instance, policy), decision, run)
    is_stalled = not proved and len(optimum.costs) == len(instance.intervals)
    warnings = ["the bounds stopped closing, since some chances are too small or the costs too far apart"]
    return Solution(decision, proved, optimum.bound, measures, warnings * is_stalled)


def _decision_of(instance: OnCondition, policy: Policy) -> Decision:
    """The policy, or the rule that a lone component's policy amounts to."""
    first, *others = components_of(instance)
    if not others and not policy.mixed:
        rule = Rule.of(instance, policy.interval, [control_limit(first, policy.after)])
        if np.array_equal(rule.as_policy(instance).after, policy.after):
            return rule.decision(instance)
    return policy.decision(instance)


def _rule_beside(shop: Shop, decision: Decision, run: Run) -> dict[str, Any]:
    """The measures of a rule that comes near a policy, unless time is up or the decision is a rule."""
    if "rule" not in decision and not run.option(PLAIN):
        with suppress(Expired):
            rule = fitted_to(shop)
            return {
                "rule": rule.decision(shop.instance)["rule"],
                "rule_cost": rule_cost(shop.instance, rule, shop.ranking),
            }
    return {}


def solve_limits(instance: OnCondition, run: Run) -> Solution:
    """Every rule if there are few, or else a local search from the rule nearest to the best policy."""
    optimum = _Optimum.of(instance, run)
    rules = optimum.rules
    is_helped = not run.option(PLAIN)
    tried_all = False
    with suppress(Expired):
        for interval in instance.intervals:
            rules.offer(each_alone(instance, interval))
        if is_helped:
            optimum.run = Run(OPTIMUM_SHARE * run.remaining())  # Its policies are not this method's progress.
            with at_most(OPTIMUM_SHARE * run.remaining(), run):
                optimum.search()
            if optimum.policy:
                rules.offer(fitted_to(Shop(instance, optimum.policy)))
        tried_all = rules.try_all() and not run.expired()
        if not tried_all:
            rules.descend()
    if rules.best is None:
        raise Expired
    proved = _meets(rules.cost, optimum.bound)
    measures: dict[str, Any] = {"rules_tried": len(rules.seen), "is_best_rule": tried_all or proved}
    if _meets(optimum.cost, optimum.bound):
        measures["optimum"] = optimum.cost
    return Solution(
        rules.best.decision(instance),
        proved,
        bound=optimum.bound if is_helped else None,
        measures=measures,
        started_by="exact" if optimum.policy else None,
    )


def solve_ga(instance: OnCondition, run: Run) -> Solution:
    """A genetic algorithm on the limits, whose first generation holds each component's own."""
    encoding = encode(instance)
    if run.option(PLAIN):
        return toolkit.textbook(encoding, run)
    starts = []
    for place, interval in enumerate(instance.intervals):
        rule = each_alone(instance, interval)
        actions = [
            list(each.actions).index(name)
            for each, name in zip(components_of(instance), rule.actions, strict=True)
        ]
        starts.append([*rule.levels, *rule.opportunities, *actions, place])
    best = toolkit.evolve(
        replace(toolkit.search_of(encoding), start=np.array(starts), patience=GA_PATIENCE), run
    )
    return Solution(None if best is None else encoding.decode(best), started_by="separate")


def solve_separate(instance: OnCondition, run: Run) -> Solution:
    """Each component's best limit on its own."""
    best = each_alone(instance, instance.intervals[0])
    if instance.intervals[1:]:
        with suppress(Expired):
            least = rule_cost(instance, best)
            for interval in instance.intervals[1:]:
                rule = each_alone(instance, interval)
                if (cost := rule_cost(instance, rule)) < least:
                    best = rule
                    least = cost
    return Solution(best.decision(instance))


def fallback(instance: OnCondition, run: Run) -> Solution:
    bound = min(_least_conceivable(instance, interval) for interval in instance.intervals)
    return replace(solve_separate(instance, run), bound=bound)


def solve_index(instance: OnCondition, run: Run) -> Solution:
    """The index policy at the price and the interval whose relaxation is best."""
    best: dict[int, fleet.Priced] = {}
    bounds = {interval: _least_conceivable(instance, interval) for interval in instance.intervals}
    with suppress(Expired):
        for interval in instance.intervals:
            for priced in fleet.prices(instance, interval, run):
                if interval not in best or priced.bound > best[interval].bound:
                    best[interval] = priced
                    bounds[interval] = max(bounds[interval], priced.bound)
                    run.report(bound=min(bounds.values()))
    if not best:
        raise Expired
    chosen = min(best.values(), key=lambda priced: priced.bound)
    plan = chosen.plan
    decision = plan.decision(instance)
    suggest_values(instance, decision, chosen.values)
    shop = fleet.shop_of(instance, plan, chosen.values.copy())
    measures = _by_interval({interval: each.bound for interval, each in best.items()})
    return Solution(
        decision,
        bound=min(bounds.values()),
        measures=measures | _rule_beside(shop, decision, run),
    )


def _meets(cost: float, bound: float) -> bool:
    return cost < np.inf and cost - bound <= PRECISE / 2 * abs(cost)


def _by_interval(costs: dict[int, float]) -> dict[str, Any]:
    return {"intervals": {str(interval): cost for interval, cost in costs.items()}} if len(costs) > 1 else {}


def solve_lp(instance: OnCondition, run: Run) -> Solution:
    """The linear program on a solver. Policy iteration settles the states that have no share."""
    interval = int(run.model.inspect_every.value)
    process = process_of(instance, interval).written_out(to_objective(instance, interval))
    # Unless a solver is named, the block would not call one where policy iteration does as well.
    named = run.solver
    run.solver = named or (None if run.edits else "highs")
    try:
        found = process.solve(run.model, run)
    finally:
        run.solver = named
    warnings = list(found.warnings)
    if not found.policy:
        return Solution(None, found.status == "infeasible", found.bound, warnings=warnings)
    if instance.shares_slots and not run.edits:
        return replace(solve_index(instance, run), bound=found.bound, warnings=warnings, finished_by="index")
    policy = Policy.of_choices(interval, list(found.policy.values()))
    decision = _decision_of(instance, policy)
    if instance.shares_slots:
        warnings.append(
            "your rows hold for a fleet whose slots limit only its mean work, not where systems wait"
        )
    if run.edits and instance.intervals[1:]:
        warnings.append(f"the model is that of inspect_every = {interval}, which is best without your edits")
    measures = {} if run.edits else _rule_beside(Shop(instance, policy), decision, run)
    return Solution(
        decision, found.status == "optimal" and not instance.shares_slots, found.bound, measures, warnings
    )


# Which method fits


def unless_single(instance: OnCondition) -> str | None:
    shared = "the systems share slots" if instance.shares_slots else None
    return too_many_states(instance) or shared


def unless_fleet(instance: OnCondition) -> str | None:
    alone = None if instance.shares_slots else "it is for a fleet with fewer slots than systems"
    return too_many_states(instance) or alone


def unless_small(instance: OnCondition) -> str | None:
    if instance.shares_slots and instance.intervals[1:]:
        return "for a fleet that shares slots, it takes one value of inspect_every"
    if cause := too_many_states(instance):
        return cause
    components = components_of(instance)
    nonzeros = max(pair_nonzeros(components, interval) for interval in instance.intervals)
    if nonzeros > MOST_NONZEROS:
        return f"its matrix would have {nonzeros:,} entries, and the limit is {MOST_NONZEROS:,}"
    return None


def only_by_name(instance: OnCondition) -> str:
    return "it shares no set-up and knows no redundancy, so it runs only if you name it"
