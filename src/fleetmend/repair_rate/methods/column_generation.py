"""Side constraints by Dantzig-Wolfe column generation: the linear program, without a rare state's tiny share.

1. `MasterProblem` combines the policies found so far at the least cost, and so prices the limits.
2. `cheapest_combination` finds the best policy at those prices, offers it to the master, and repeats.
3. `purify` makes one policy of the last combination, randomised in no more states than limits bind.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from operator import mul

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run
from fleetmend.repair_rate.evaluate import SideConstraint
from fleetmend.repair_rate.methods.howard import Report, allowed_policy, iterate, least_cost
from fleetmend.repair_rate.process.base import Policy, Process

CLOSED_GAP = 1e-12
"""The relative gap at which the search ends."""
PENALTY_FACTOR = 100
"""Exceeding the limits by one tolerance costs this many times the largest cost: more than it can save."""
LEAST_COST_SCALE = 1e-100
"""Keeps that penalty positive where every cost is 0."""
RARE_SHARES = (1e-6, 1e-12, 1e-24)
"""Shares of time below which states are tried, all together, with the best mode at the final prices."""
TRACE = 1e-10
"""A mode's share of a mix, or a change in the shares of time, that is only rounding."""


@dataclass(frozen=True)
class Combination:
    """Policies that take turns, each for its share of time. Without any, none within the limits is known."""

    policies: Sequence[Indices]
    """The modes of each."""
    weights: Sequence[float]
    cost: float
    bound: float
    prices: Sequence[float]
    """Of each limit."""
    best: Policy
    """The best policy at these prices, in every state."""
    proved: bool
    """With policies: the combination is optimal. Without any: none keeps within the limits."""
    limits: Sequence[SideConstraint]
    """As they were met: eased by a rounding error, if they could only just be."""
    scale: float
    """The size of the terms that make up the cost and the bound."""


def lagrangian(costs: Floats, limits: Sequence[SideConstraint], prices: Iterable[float]) -> Floats:
    """The costs with each limit charged at its price."""
    for limit, price in zip(limits, prices, strict=True):
        if price:
            costs = costs + price * limit.table
    return costs


def cheapest_combination(
    process: Process,
    costs: Floats,
    limits: Sequence[SideConstraint],
    run: Run,
    starts: Sequence[Policy],
    report: Report | None = None,
) -> Combination:
    """The cheapest combination of policies that keeps within the limits, from a master with ``starts``."""
    penalty = PENALTY_FACTOR * float(np.abs(costs).max(initial=LEAST_COST_SCALE, where=np.isfinite(costs)))
    ceilings = np.array([limit.most for limit in limits])
    master = MasterProblem(ceilings.tolist(), [limit.tolerance for limit in limits], penalty)
    policies: list[Indices] = []

    def add_column(policy: Policy) -> float:
        """Offer a policy to the master, and return the size of the terms of its cost."""
        shares = process.shares(policy)
        own_costs = policy.pick(costs)
        master.add(float(shares @ own_costs), [policy.mean(limit.table, shares) for limit in limits])
        policies.append(policy.modes.astype(np.min_scalar_type(len(costs))))
        return float(shares @ np.abs(own_costs))

    for start in starts:
        size = add_column(allowed_policy(process, costs, start))
    bound = least_cost(process, costs)
    latest = starts[-1]
    while True:
        prices = master.prices
        found = iterate(process, lagrangian(costs, limits, prices), run, latest)
        latest = found.policy
        allowance = ceilings @ prices
        bound = max(bound, found.bound - allowance)
        if report and master.excess is None:
            report(master.cost, bound)

        scale = size + np.abs(ceilings) @ prices
        gap = master.cost - (found.gain - allowance)
        is_known = any(np.array_equal(latest.modes, modes) for modes in policies)
        converged = found.gain < np.inf and (is_known or gap <= CLOSED_GAP * scale)
        if converged or run.expired():
            break
        size = add_column(latest)

    used = [policies[column] for column in master.weights]
    if master.excess is None:
        proved = converged and found.proved
    elif master.excess <= 1:  # The limits are missed by no more than rounding.
        eased = [replace(limit, most=limit.most + 2 * limit.tolerance) for limit in limits]
        return cheapest_combination(process, costs, eased, run, [Policy(modes) for modes in used], report)
    else:
        used = []
        proved = bound > penalty / 2  # No policy within the limits could cost that much.
    weights = list(master.weights.values())
    return Combination(used, weights, master.cost, bound, prices, latest, proved, limits, scale)


class MasterProblem:
    """The restricted master problem: the cheapest combination of a few policies that keeps within the limits.

    Near the optimum these policies differ in the tenth digit, where a solver's tolerances cannot tell them
    apart. The program has only a row for each limit, and a last one in which the weights add up to 1. So the
    revised simplex method runs in exact fractions.

    Column 0 lets every limit be exceeded by a multiple of its tolerance, at a penalty. A slack for each limit
    follows, and then the policies. A policy's column holds its use of each limit less the ceiling, so the
    right side is 1 in the last row alone, and the last column of the inverse holds the basic solution.
    """

    def __init__(self, ceilings: Sequence[float], tolerances: Sequence[float], penalty: float) -> None:
        limits = len(ceilings)
        identity = [[Fraction(row == column) for column in range(limits + 1)] for row in range(limits + 1)]
        excess_column = [-Fraction(tolerance) for tolerance in tolerances] + [Fraction(0)]
        self._ceilings = list(map(Fraction, ceilings))
        self._first_policy = limits + 1
        self._columns = [excess_column, *identity[:limits]]
        self._costs = [Fraction(penalty)] + [Fraction(0)] * limits
        self._basis = list(range(1, limits + 2))
        self._inverse = identity

    def add(self, cost: float, usage: Sequence[float]) -> None:
        """Offer another policy, with its cost and its use of each limit, and solve again."""
        excess = [Fraction(used) - most for used, most in zip(usage, self._ceilings, strict=True)]
        is_first = len(self._columns) == self._first_policy
        self._columns.append([*excess, Fraction(1)])
        self._costs.append(Fraction(cost))
        if is_first:
            self._find_first_basis(excess)
        while (entering := self._entering_column()) is not None:
            self._pivot(self._leaving_row(entering), entering)

    @property
    def weights(self) -> dict[int, float]:
        """The weight of each policy in use, by the order in which they were added."""
        weights = {}
        for column, row in zip(self._basis, self._inverse, strict=True):
            weight = float(row[-1])
            if column >= self._first_policy and weight:
                weights[column - self._first_policy] = weight
        return weights

    @property
    def excess(self) -> float | None:
        """By how many tolerances the limits are exceeded; None once the penalty no longer sets the prices."""
        return float(self._inverse[self._basis.index(0)][-1]) if 0 in self._basis else None

    @property
    def prices(self) -> list[float]:
        return [float(-dual) for dual in self._duals()[:-1]]

    @property
    def cost(self) -> float:
        return float(self._duals()[-1])

    def _find_first_basis(self, excess: Sequence[Fraction]) -> None:
        """Give the first policy all the weight, and pay for the limit that it exceeds by most tolerances."""
        self._pivot(len(excess), self._first_policy)
        if any(amount > 0 for amount in excess):
            worst = max(range(len(excess)), key=lambda row: excess[row] / -self._columns[0][row])
            self._pivot(worst, 0)

    def _duals(self) -> list[Fraction]:
        costs = [self._costs[column] for column in self._basis]
        return [_dot(costs, column) for column in zip(*self._inverse, strict=True)]

    def _entering_column(self) -> int | None:
        """The newest column with a negative reduced cost, if there is one."""
        duals = self._duals()
        for column in reversed(range(len(self._costs))):
            if self._costs[column] < _dot(duals, self._columns[column]):
                return column
        return None

    def _leaving_row(self, entering: int) -> int:
        """The lexicographic ratio test, which cannot cycle."""
        direction = self._direction(entering)

        def ratios(row: int) -> list[Fraction]:
            return [entry / direction[row] for entry in reversed(self._inverse[row])]

        return min((row for row, entry in enumerate(direction) if entry > 0), key=ratios)

    def _direction(self, column: int) -> list[Fraction]:
        return [_dot(row, self._columns[column]) for row in self._inverse]

    def _pivot(self, leaving: int, entering: int) -> None:
        direction = self._direction(entering)
        pivot_row = [entry / direction[leaving] for entry in self._inverse[leaving]]
        self._inverse = [
            [entry - factor * other for entry, other in zip(row, pivot_row, strict=True)]
            for row, factor in zip(self._inverse, direction, strict=True)
        ]
        self._inverse[leaving] = pivot_row
        self._basis[leaving] = entering


def _dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum(map(mul, left, right), Fraction(0))


# Purification


def purify(process: Process, costs: Floats, combination: Combination, run: Run) -> Policy:
    """One policy that costs what the combination does, and as a rule mixes modes only where limits bind."""
    purifier = _Purifier(process, costs, combination, run)
    purifier.fix_rare_states()
    purifier.fix_by_halving()
    policy = _merged(process, purifier.combination)
    return _without_traces(process, policy, combination.limits)


class _Purifier:
    """Fixes blocks of states to one policy's modes, as long as a combination of the same cost remains."""

    def __init__(self, process: Process, costs: Floats, combination: Combination, run: Run) -> None:
        self.process = process
        self.run = run
        self.combination = combination
        self.states = np.arange(process.shape[1])
        self.most_cost = combination.cost + 4 * CLOSED_GAP * combination.scale
        self.costs = _restricted(costs, [combination.best.modes, *combination.policies], self.states)
        """Infinite for each mode that is ruled out in a state."""

    def fix_rare_states(self) -> None:
        """Give the largest block of rare states that allows it the best modes at the final prices."""
        logs = _log_shares(self.process, self.combination)
        shares = np.exp(logs).sum(axis=0)
        peaks = logs.argmax(axis=1)
        states = self._undecided_states()
        # A valley between the policies' peaks is left out: it is rare, but it sets the balance between them.
        states = states[(states < peaks.min()) | (states > peaks.max())]
        for rare in RARE_SHARES:
            block = states[shares[states] < rare]
            if not len(block) or self._try_to_fix(block, self.combination.best.modes):
                break

    def fix_by_halving(self) -> None:
        """Fix the other states, halving each block that cannot be fixed as a whole."""
        blocks = [self._undecided_states()]
        while blocks and self._mixes_too_many_states() and not self.run.expired():
            halves = [half for half in np.array_split(blocks.pop(), 2) if len(half)]
            unfixed = self._fix_either(halves)
            if len(unfixed) < len(halves):
                blocks += unfixed
            else:
                blocks += [half for half in unfixed if len(half) > 1]

    def _fix_either(self, halves: list[Indices]) -> list[Indices]:
        """Try each policy's modes until some half is fixed, and return the halves that are left."""
        policies = self.combination.policies
        # The policy that spends most time in a state goes first, which keeps the ranges of modes few.
        dominant = _log_shares(self.process, self.combination).argmax(axis=0)
        for modes in (np.array(policies)[dominant, self.states], *policies):
            unfixed = []
            for half in halves:
                if not self._try_to_fix(half, modes):
                    unfixed.append(half)
            if len(unfixed) < len(halves):
                return unfixed
        return halves

    def _try_to_fix(self, block: Indices, modes: Indices) -> bool:
        """Fix a block of states to these modes if that costs nothing, and say whether it was done."""
        if self.run.expired():
            return False
        costs = _restricted(self.costs, [modes], block)
        limits = self.combination.limits
        starts = [Policy(own) for own in self.combination.policies]
        trial = cheapest_combination(self.process, costs, limits, self.run, starts)
        if not (trial.policies and trial.cost <= self.most_cost):
            return False
        self.combination = replace(trial, limits=limits)
        self.costs = costs
        return True

    def _undecided_states(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.costs[:, 1:]).sum(axis=0) > 1) + 1

    def _mixes_too_many_states(self) -> bool:
        """A basic combination has one policy more than limits bind, and each limit needs one mixed state."""
        return len(_mixed_states(self.combination)) >= len(self.combination.policies)


def _restricted(costs: Floats, policies: list[Indices], states: Indices) -> Floats:
    """The costs, with every mode forbidden in ``states`` that none of the policies uses there."""
    restricted = np.array(costs)
    restricted[:, states] = np.inf
    for modes in policies:
        restricted[modes[states], states] = costs[modes[states], states]
    return restricted


def _mixed_states(combination: Combination) -> Indices:
    """The states in which the combination's policies disagree."""
    return np.flatnonzero(np.ptp(combination.policies, axis=0)[1:]) + 1


def _log_shares(process: Process, combination: Combination) -> Floats:
    """The logarithm of the share of all time that each policy of the combination spends in each state."""
    logs = np.array([process.log_weights(Policy(modes)) for modes in combination.policies])
    return logs + np.log(combination.weights / np.exp(logs).sum(axis=1))[:, None]


def _merged(process: Process, combination: Combination) -> Policy:
    """The one policy that spends the same time in each state and mode as the combination."""
    logs = _log_shares(process, combination)
    policies = np.array(combination.policies)
    weights: dict[int, np.ndarray] = {}
    for state in _mixed_states(combination).tolist():
        largest = logs[:, state].max()
        if np.isfinite(largest):
            times = np.exp(logs[:, state] - largest)
            weights[state] = np.bincount(policies[:, state], times, minlength=process.shape[0])
    return Policy.mixing(policies[np.argmax(combination.weights)], weights)


def _without_traces(process: Process, policy: Policy, limits: Sequence[SideConstraint]) -> Policy:
    """The policy without the rounding errors in its mixes, which a limit that is met exactly leaves there."""
    mixes = {state: np.where(mix < TRACE, 0, mix) for state, mix in policy.mix.items()}
    cleaned = Policy.mixing(policy.modes, mixes)
    if len(cleaned.mix) == len(policy.mix):
        return policy
    shares = process.shares(cleaned)
    keeps_limits = all(cleaned.mean(limit.table, shares) <= limit.most + limit.tolerance for limit in limits)
    if keeps_limits and np.abs(shares - process.shares(policy)).sum() < TRACE:
        return cleaned
    return policy
