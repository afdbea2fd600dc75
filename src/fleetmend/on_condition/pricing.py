"""What one system costs under a rule or a whole policy. Every method's answer is priced here."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.iteration import Bounds, iterate
from fleetmend.on_condition.policies import Policy, Rule, choices_of, require_few_states
from fleetmend.on_condition.process import (
    MOST_NONZEROS,
    Process,
    periods_down,
    process_of,
    stage_level_costs,
    wear_over,
)
from fleetmend.on_condition.wear import NEGLIGIBLE, components_of, failure_chance
from fleetmend.toolkit import DecisionError, Floats, checkpoint, lazy_modules, one_thread

[modeling] = lazy_modules("fleetmend", "modeling")

SETTLED = 1e-12
"""A chain has forgotten its start once its rows differ by no more, and a discount as small ends a sum."""
MOST_SQUARINGS = 50
MOST_ENTRIES = 2**23
"""Of the chances that are kept for each stage of a discounted sum."""
STATES_AT_ONCE = 2**15
"""The costs of work are found in pieces that stay in the cache."""


def price_rule(instance: OnCondition, rule: Rule, cutoff: float = math.inf) -> Bounds:
    """A rule's cost. It may be left rough once it is known to be above ``cutoff``."""
    if rule.levels == rule.opportunities or len(rule.levels) == 1:
        cost = independent_cost(instance, rule)
        if cost is not None:
            return Bounds(cost, cost, cost)
    require_few_states(instance)
    process = process_of(instance, rule.interval)
    if bounds := _by_iteration(process, _rule_bounds(process, rule), cutoff):
        return bounds
    policy = rule.as_policy(instance)
    return _by_matrix(process, policy, work_costs(process, policy))


def price_policy(process: Process, policy: Policy, start: Floats | None = None) -> Bounds:
    """A policy's cost. ``start`` is a guess of its values, which changes only the time that this takes."""
    return _price(process, policy, work_costs(process, policy), start)


def _price(process: Process, policy: Policy, costs: Floats, start: Floats | None) -> Bounds:
    kept = np.empty(len(costs))
    mixed, after, chances = choices_of(policy)

    def step(values: Floats, out: Floats) -> None:
        process.after_work(values, kept, out)
        kept.take(policy.after, out=out, mode="clip")
        if len(mixed):
            out[mixed] = 0
            np.add.at(out, mixed, chances * kept[after])
        out += costs

    steps = iterate(step, np.zeros(len(costs)) if start is None else start, process.discount)
    return _by_iteration(process, steps) or _by_matrix(process, policy, costs)


def _by_iteration(process: Process, steps: Iterator[Bounds], cutoff: float = math.inf) -> Bounds | None:
    """The last bounds, or None where the transition matrix would do better."""
    for count, bounds in enumerate(steps):
        if bounds.low > cutoff:
            return bounds
        if process.is_slow(count, process.nonzeros):
            return None
    return bounds if bounds.is_precise or process.nonzeros > MOST_NONZEROS else None


def visits(process: Process, policy: Policy) -> float:
    """The share of inspections at which a policy does any work."""
    states = len(policy.after)
    is_visit = (policy.after != np.arange(states)).astype(float)
    return _price(replace(process, running=np.zeros(states)), policy, is_visit, None).estimate


def share_down(process: Process, policy: Policy) -> float:
    """The share of periods that the system starts failed, discounted if the costs are."""
    counting = replace(process, running=periods_down(process.instance, process.interval))
    periods = _price(counting, policy, np.zeros(len(policy.after)), None).estimate
    factor = process.instance.discount_factor
    return periods * (1 - factor) if factor else periods / process.interval


def work_costs(process: Process, policy: Policy) -> Floats:
    """The expected cost of each state's work. Raises `DecisionError` if no action does that work."""
    costs = np.empty(len(policy.after))
    for first in range(0, len(costs), STATES_AT_ONCE):
        after = policy.after[first : first + STATES_AT_ONCE]
        states = np.arange(first, first + len(after), dtype=after.dtype)
        costs[first : first + len(after)] = process.work_costs(states, after)
    mixed, after, chances = choices_of(policy)
    if len(mixed):
        costs[mixed] = np.where(np.isinf(costs[mixed]), np.inf, 0)
        np.add.at(costs, mixed, chances * process.work_costs(mixed, after))
    worst = int(costs.argmax())
    if math.isinf(costs[worst]):
        before, wanted = (
            list(map(int, np.unravel_index(each, process.shape))) for each in (worst, policy.after[worst])
        )
        raise DecisionError(f"decision.policy: no work leads from the levels {before} to {wanted}")
    return costs


def _rule_bounds(process: Process, rule: Rule) -> Iterator[Bounds]:
    """Value iteration on the states that a rule leaves after work, which are a small box of all.

    With Kronecker products of the components' matrices, a stage is: no limit is reached and nothing is done,
    plus the work in every case, less that work in the cases where no limit is reached.
    """
    kept = []
    worked = []
    untouched = []
    touched = []
    work = np.zeros((2, 1))
    mass = np.ones((2, 1))
    maps = rule.after_work(process.components)
    for component, wear, level, after in zip(
        process.components, process.wear, rule.levels, maps, strict=True
    ):
        levels = np.arange(len(after))
        own = np.union1d(levels[:level], after)
        kept.append(own)
        always = wear[own]
        below = always * (levels < level)
        reached = np.unique(after)
        worked.append(np.searchsorted(own, reached))
        cases = np.stack([always, below])
        untouched.append(below[:, own].T)
        touched.append((cases @ (after[:, None] == reached)).transpose(0, 2, 1))
        chance = cases.sum(axis=2)[:, None]
        cost = (cases @ component.work[levels, after])[:, None]
        work = (work[:, :, None] * chance + mass[:, :, None] * cost).reshape(2, -1)
        mass = (mass[:, :, None] * chance).reshape(2, -1)
    untouched[0] = process.discount * untouched[0]
    touched[0] = process.discount * touched[0]
    after_visit = np.ravel_multi_index(np.ix_(*worked), list(map(len, kept))).ravel()

    def expected(values: Floats, out: Floats) -> None:
        visited = values[None, after_visit]
        for matrices in touched:
            visited = visited.reshape(len(visited), matrices.shape[1], -1).transpose(0, 2, 1) @ matrices
        for matrix in untouched:
            values = values.reshape(len(matrix), -1).T @ matrix
        np.subtract(visited[0].ravel(), visited[1].ravel(), out=out)
        out += values.ravel()

    # The values leave out the stage's own running cost, which may be far greater than the rest.
    running = process.running.reshape(process.shape)[np.ix_(*kept)].ravel()
    costs = np.empty(len(running))
    expected(running, costs)
    costs += process.discount * (work[0] - work[1] + process.setup * (mass[0] - mass[1]))

    def step(values: Floats, out: Floats) -> None:
        expected(values, out)
        out += costs

    first = running[0] if process.discount < 1 else 0.0
    for bounds in iterate(step, np.zeros(len(costs)), process.discount):
        yield bounds.scaled(1.0, first)


@one_thread()
def independent_cost(instance: OnCondition, rule: Rule) -> float | None:
    """The cost where no component's work depends on another's, from each one's own chain.

    It takes no array of states. None if a chain is periodic, or has several closed classes.
    """
    components = components_of(instance)
    factor = instance.discount_factor or 1.0
    maps = Rule.without_opportunities(rule.interval, rule.levels, rule.actions).after_work(components)
    chains = [wear_over(each, rule.interval)[after] for each, after in zip(components, maps, strict=True)]
    found = _stage_chances(
        chains, factor**rule.interval, MOST_ENTRIES // (sum(instance.shape) + rule.interval * len(chains))
    )
    if found is None:
        return None
    weights, chances = found
    costs = np.full(len(weights), instance.inspection_cost)
    no_work = []
    failed = []
    for component, after, own in zip(components, maps, chances, strict=True):
        levels = np.arange(len(after))
        costs += own @ (
            component.work[levels, after] + stage_level_costs(instance, component, rule.interval)[after]
        )
        no_work.append(own @ (after == levels))
        fails_by = [component.wear[:, -1]]
        for _ in range(rule.interval - 1):
            fails_by.append(component.wear @ fails_by[-1])
        failed.append(np.minimum(own @ np.array(fails_by).T[after], 1))
    if any(level < levels for level, levels in zip(rule.levels, instance.shape, strict=True)):
        costs += instance.setup_cost * (1 - reduce(np.multiply, no_work))
    costs += (
        instance.downtime_cost * failure_chance(instance, failed) @ factor ** np.arange(1, rule.interval + 1)
    )
    return float(weights @ costs)


def _stage_chances(
    chains: Sequence[Floats], discount: float, most: int
) -> tuple[Floats, list[Floats]] | None:
    """The weight of each inspection in the cost, and each component's chances of its levels there.

    The last inspection stands for all later ones. The chains are squared until they have settled.
    """
    powers = list(chains)
    chances = [np.eye(1, len(chain)) for chain in chains]
    for _ in range(MOST_SQUARINGS):
        checkpoint()
        stages = len(chances[0])
        if discount**stages < SETTLED or all(np.abs(power - power[0]).max() < SETTLED for power in powers):
            if discount == 1:
                return np.ones(1), [power[:1] for power in powers]
            weights = np.asarray(discount ** np.arange(stages + 1), dtype=float)
            weights[-1] /= 1 - discount
            return weights, [np.vstack([own, power[0]]) for own, power in zip(chances, powers, strict=True)]
        if 2 * stages > most:
            break
        for axis, power in enumerate(powers):
            if discount < 1:
                chances[axis] = np.vstack([chances[axis], chances[axis] @ power])
            square = power @ power
            square[square < NEGLIGIBLE] = 0
            powers[axis] = square / square.sum(axis=1, keepdims=True)
    return None


def _by_matrix(process: Process, policy: Policy, costs: Floats) -> Bounds:
    """The cost from the policy's own transition matrix, for a chain that mixes slowly or not at all."""
    from scipy import sparse

    states = np.arange(len(costs))
    mixed, after, chances = choices_of(policy)
    is_sure = ~np.isin(states, mixed)
    entries = np.r_[np.ones(is_sure.sum()), chances]
    work = sparse.csr_array(
        (entries, (np.r_[states[is_sure], mixed], np.r_[policy.after[is_sure], after])), (len(states),) * 2
    )
    chain = modeling.MarkovDecisionProcess.from_arrays(
        costs + work @ process.running,
        probabilities=work @ process.matrix(),
        states=states,
        discount_factor=None if process.discount == 1 else process.discount,
        start={0: 1},
    )
    cost = chain.evaluate(np.zeros_like(states)).cost
    return Bounds(cost, cost, cost)
