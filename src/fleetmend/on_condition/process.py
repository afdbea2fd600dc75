"""One system's decision process, on the array of levels and without its transition matrix.

A *stage* lasts from one inspection to the next. A state is a position in the flattened array of levels, so
state 0 is all new. Since components wear independently, an expected value is one small matrix product along
each axis, and the best work is one minimum along each axis.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TYPE_CHECKING

import numpy as np

from fleetmend import Run
from fleetmend.on_condition.instance import OnCondition
from fleetmend.on_condition.iteration import Bounds, Step, iterate
from fleetmend.on_condition.wear import NEGLIGIBLE, Component, components_of, failure_chance
from fleetmend.toolkit import Floats, Indices, checkpoint, derived, lazy_modules, one_thread

if TYPE_CHECKING:
    from scipy import sparse

    from fleetmend.modeling import MarkovDecisionProcess

[kernels] = lazy_modules(__package__, "kernels")
[modeling] = lazy_modules("fleetmend", "modeling")

MOST_STATES = 30_000_000
"""A state takes about 130 bytes."""
MOST_NONZEROS = 5_000_000
"""Of a transition matrix that is written out."""
LEAST_STEPS = 200
MATRIX_WORK = 50
"""Solving by the matrix costs about that many steps, and this many of a state for each nonzero."""
MOST_KEPT_STATES = 2_000_000
"""An instance keeps the processes of its intervals while they have no more states in all."""
COMPILED_STATES = 2_000_000
COMPILED_WORK = 240_000_000
"""The compiled kernel is worth loading from that many states, or once NumPy has compared this many values."""
SINGLE_PRECISION_STATES = 200_000
SINGLE_PRECISION_RANGE = 1e12
"""From that many states the first steps run in single precision, if the largest cost is within this of 1."""
WIDEST_MERGED = 24
"""Neighbouring axes are multiplied as one while they have no more entries, since a narrow product is slow."""


def too_many_states(instance: OnCondition) -> str | None:
    if instance.states <= MOST_STATES:
        return None
    count = (
        f"{instance.states:,}"
        if instance.states < 10**15
        else f"over 1e{len(f'{instance.states:b}') * 3 // 10 - 1}"
    )
    fitting = math.floor(MOST_STATES ** (1 / len(instance.shape)))
    fewer = (
        f"Give fewer levels ({fitting} for each component would fit), or split" if fitting > 1 else "Split"
    )
    return (
        f"the levels make {count} states, and the limit is {MOST_STATES:,}. {fewer} the system into parts "
        f"that share no set-up; the method separate plans each component on its own, at any size"
    )


@dataclass(frozen=True, eq=False)
class Process:
    """The process at one interval of inspection."""

    instance: OnCondition
    components: Sequence[Component]
    interval: int
    running: Floats
    """For each state after work: the stage's expected cost without that work, with the next downtime."""
    setup: float

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(each.keys.levels for each in self.components)

    @property
    def discount(self) -> float:
        """For a stage. It is 1 for the mean cost."""
        return (self.instance.discount_factor or 1.0) ** self.interval

    @cached_property
    def wear(self) -> list[Floats]:
        """Each component's chances over a stage."""
        return [wear_over(component, self.interval) for component in self.components]

    @cached_property
    def _merged_wear(self) -> list[Floats]:
        """Discounted, transposed, and in the precision of ``running``."""
        merged: list[np.ndarray] = [self.discount * self.wear[0]]
        for matrix in self.wear[1:]:
            if len(merged[-1]) * len(matrix) <= WIDEST_MERGED:
                merged[-1] = np.kron(merged[-1], matrix)
            else:
                merged.append(matrix)
        least = math.sqrt(np.finfo(self.running.dtype).tiny)
        return [np.where(matrix < least, 0, matrix).T.astype(self.running.dtype, "C") for matrix in merged]

    def priced(self, slot_price: float) -> "Process":
        """The process in which each period with work also pays for its slot."""
        return replace(self, setup=self.setup + slot_price)

    def after_work(self, values: Floats, out: Floats | None = None, scratch: Floats | None = None) -> Floats:
        """The value of each state after work, from the values at the next inspection."""
        out = np.empty_like(self.running) if out is None else out
        scratch = np.empty_like(self.running) if scratch is None else scratch
        last = len(self._merged_wear) - 1
        for axis, matrix in enumerate(self._merged_wear):
            # Each product moves its axis from the front to the end, so all end in their own order.
            target = scratch if (last - axis) % 2 else out
            np.matmul(values.reshape(len(matrix), -1).T, matrix, out=target.reshape(-1, len(matrix)))
            values = target
        out += self.running
        return out

    def best_values(self, start: Floats | None = None, run: Run | None = None) -> Iterator[Bounds]:
        """Ever closer bounds on the least cost. The upper one holds for the `greedy` policy of the values."""
        states = len(self.running)
        if start is None and states >= SINGLE_PRECISION_STATES and self._suits_single_precision():
            # The time goes into moving memory, so the first steps take half as long in half the bytes.
            rough = replace(self, running=self.running.astype(np.float32))
            for bounds in iterate(rough.best_step(), np.zeros_like(rough.running), self.discount):
                yield replace(bounds, closed=False)
            start = np.asarray(bounds.values, dtype=float)
        steps = iterate(self.best_step(), np.zeros(states) if start is None else start, self.discount)
        for count, bounds in enumerate(steps):
            yield bounds
            if not bounds.closed and self.is_slow(count, self.pair_nonzeros):
                break
        if not bounds.is_precise and self.pair_nonzeros <= MOST_NONZEROS:
            best = self.written_out().solve(run=run)
            if best.status == "optimal":
                values = np.array([best.values[state] for state in range(states)])
                yield Bounds(best.bound or 0.0, best.cost, best.cost, values=values - values[0])

    def _suits_single_precision(self) -> bool:
        costs = [np.abs(each.work[np.isfinite(each.work)]).max() for each in self.components]
        largest = max(self.setup, self.running.max(), -self.running.min(), *costs)
        return 1 / SINGLE_PRECISION_RANGE < largest < SINGLE_PRECISION_RANGE

    def best_step(self) -> Step:
        kept = np.empty_like(self.running)
        scratch = np.empty_like(self.running)
        axes = [
            (shape, each.targets.astype(np.int64), each.work.T[each.targets].astype(kept.dtype, "C"))
            for shape, each in zip(self._axis_shapes(), self.components, strict=True)
        ]
        done = 0

        def step(values: Floats, best: Floats) -> None:
            nonlocal done
            done += len(kept) * sum(len(targets) for _, targets, _ in axes)
            self.after_work(values, kept, scratch)
            np.add(kept, float(self.setup), out=best)
            for shape, targets, costs in axes:
                if len(kept) >= COMPILED_STATES or done > COMPILED_WORK:
                    kernels.allow_work(best.reshape(shape), targets, costs)
                else:
                    _allow_work(best.reshape(shape), targets, costs, scratch.reshape(shape))
            np.minimum(best, kept, out=best)

        return step

    def best_work(self, kept: Floats) -> tuple[Indices, Floats]:
        """For each state, the state after the best work, and what it gains over none before the set-up.

        ``kept`` is the value of each state after work.
        """
        best = kept.copy()
        after = np.arange(len(kept), dtype=np.int32)
        offer = np.empty_like(best)
        is_better = np.empty(len(best), dtype=bool)
        for shape, component in zip(self._axis_shapes(), self.components, strict=True):
            values = best.reshape(shape)
            states = after.reshape(shape)
            before = values[:, component.targets]
            reached = states[:, component.targets]
            for place, target in enumerate(component.targets):
                np.add(before[:, place, None], component.work[:, target, None], out=offer.reshape(shape))
                np.less(offer, best, out=is_better)
                np.minimum(offer, best, out=best)
                np.copyto(states, reached[:, place, None], where=is_better.reshape(shape))
        return after, np.subtract(kept, best, out=best)

    def greedy(self, kept: Floats) -> Indices:
        """For each state, the state after the best work if that is worth its set-up, or else itself."""
        after, gain = self.best_work(kept)
        np.copyto(after, np.arange(len(after), dtype=np.int32), where=gain <= self.setup)
        return after

    def work_costs(self, states: Indices, after: Indices) -> Floats:
        """The cost of going from each state to another, with the set-up. It is infinite if no work does."""
        costs = np.where(states == after, 0.0, self.setup)
        for component in reversed(self.components):
            levels = len(component.work)
            outer_states = states // levels
            outer_after = after // levels
            costs += component.work.take(
                (states - outer_states * levels) * levels + after - outer_after * levels
            )
            states = outer_states
            after = outer_after
        return costs

    def _axis_shapes(self) -> list[tuple[int, int, int]]:
        """For each component, the array as the axes before it, its own, and those after it."""
        shape = self.shape
        return [
            (math.prod(shape[:axis]), levels, math.prod(shape[axis + 1 :]))
            for axis, levels in enumerate(shape)
        ]

    @cached_property
    def nonzeros(self) -> int:
        """The most that a policy's transition matrix has."""
        return math.prod(len(wear) * int(np.count_nonzero(wear, axis=1).max()) for wear in self.wear)

    def is_slow(self, steps: int, nonzeros: int) -> bool:
        """Whether so many steps of value iteration have cost more than a matrix of that size would."""
        return steps >= LEAST_STEPS and nonzeros <= min(
            MOST_NONZEROS, steps * len(self.running) / MATRIX_WORK
        )

    @cached_property
    def pair_nonzeros(self) -> int:
        return pair_nonzeros(self.components, self.interval)

    def matrix(self) -> "sparse.csr_array":
        """The chances of a stage, written out: from each state after work, to each at the next inspection."""
        return _kronecker(self.wear)

    def pairs(self) -> tuple[Indices, Indices]:
        """Each state with each state that it can be in after work."""
        pairs = _kronecker([np.isfinite(each.work).astype(float) for each in self.components])
        pairs.eliminate_zeros()
        pairs.sort_indices()
        return pairs.tocoo().coords

    def written_out(self, factor: float = 1.0) -> "MarkovDecisionProcess":
        """The general form, whose action is the state after work. Its costs are multiplied by ``factor``."""
        states, after = self.pairs()
        return modeling.MarkovDecisionProcess.from_arrays(
            factor * (self.work_costs(states, after) + self.running[after]),
            probabilities=self.matrix()[after],
            states=states,
            actions=after,
            discount_factor=self.instance.discount_factor and self.discount,
            start={0: 1},
        )


def _allow_work(values: Floats, targets: Indices, costs: Floats, offer: Floats) -> None:
    """Lower the values along the middle axis to those that work can reach, at its cost."""
    before = values[:, targets]
    for place, cost in enumerate(costs):
        np.add(before[:, place, None], cost[:, None], out=offer)
        np.minimum(values, offer, out=values)


@derived
def _processes(instance: OnCondition) -> dict[int, Process]:
    return {}


def process_of(instance: OnCondition, interval: int) -> Process:
    known = _processes(instance)
    if interval not in known:
        if len(known) * instance.states > MOST_KEPT_STATES:
            known.clear()
        known[interval] = _process(instance, components_of(instance), is_down_by_set(instance), interval)
    return known[interval]


def process_alone(instance: OnCondition, component: Component, interval: int) -> Process:
    """The process of a system that has only this component."""
    return _process(instance, [component], np.array([0.0, 1.0]), interval)


def to_objective(instance: OnCondition, interval: int) -> float:
    """The factor from one system's cost of a stage, or its discounted total, to the objective."""
    return instance.systems / (1 if instance.discount_factor else interval)


def _process(
    instance: OnCondition, components: Sequence[Component], is_down: Floats, interval: int
) -> Process:
    running = _periods_down(instance, components, instance.downtime_cost * is_down, interval)
    own_costs = [stage_level_costs(instance, each, interval) for each in components]
    if any(costs.any() for costs in own_costs):
        running += reduce(np.add.outer, own_costs).ravel()
    running += instance.inspection_cost
    return Process(instance, components, interval, running, instance.setup_cost)


@derived
def is_down_by_set(instance: OnCondition) -> Floats:
    """Whether the system is failed, for each set of failed components."""
    return failure_chance(instance, np.ix_(*[[0.0, 1.0]] * len(instance.components))).ravel()


def periods_down(instance: OnCondition, interval: int) -> Floats:
    """For each state after work: the periods that start failed, up to the next inspection and discounted."""
    return _periods_down(instance, components_of(instance), is_down_by_set(instance), interval)


@one_thread()
def _periods_down(
    instance: OnCondition, components: Sequence[Component], is_down: Floats, interval: int
) -> Floats:
    # For each level, the chances that the component is working and that it is failed some periods later.
    outcomes = [
        np.eye(2)[(np.arange(each.keys.levels) == each.keys.failed).astype(int)] for each in components
    ]
    total = np.zeros(math.prod(map(len, outcomes)))
    for period in range(1, interval + 1):
        checkpoint()
        outcomes = [each.wear @ outcome for each, outcome in zip(components, outcomes, strict=True)]
        expected = (instance.discount_factor or 1.0) ** period * is_down
        for outcome in outcomes:
            expected = expected.reshape(2, -1).T @ outcome.T
        total += expected.ravel()
    return total


def stage_level_costs(instance: OnCondition, component: Component, interval: int) -> Floats:
    """For each level after work, the expected level costs of a stage."""
    costs = component.level_costs
    for _ in range(interval - 1 if costs.any() else 0):
        costs = component.level_costs + (instance.discount_factor or 1.0) * (component.wear @ costs)
    return costs


def wear_over(component: Component, periods: int) -> Floats:
    wear = np.linalg.matrix_power(component.wear, periods)
    return np.where(wear < NEGLIGIBLE, 0, wear)


def pair_nonzeros(components: Sequence[Component], interval: int) -> int:
    """Those of the transition matrix with a row for each state and each choice of work in it."""
    return math.prod(
        int(np.isfinite(each.work).sum(axis=0) @ np.count_nonzero(wear_over(each, interval), axis=1))
        for each in components
    )


def _kronecker(matrices: Sequence[Floats]) -> "sparse.csr_array":
    from scipy import sparse

    return reduce(lambda left, right: sparse.kron(left, right, "csr"), map(sparse.csr_array, matrices))
