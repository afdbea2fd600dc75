"""The methods that are there for comparison: enumeration, value iteration and a genetic algorithm."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Indices
from fleetmend.core.formatting import number
from fleetmend.core.lazy import lazy_imports
from fleetmend.core.options import GAP, PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, Run
from fleetmend.repair_rate.evaluate import (
    BATCH,
    SECONDS_A_STATE,
    costs_and_excess,
    decision_of,
    encode,
    work_of_a_pass,
)
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.methods import DAMPING, SWEEPS, policy_iteration
from fleetmend.repair_rate.methods.howard import least_cost
from fleetmend.repair_rate.process import process_of
from fleetmend.repair_rate.process.base import Policy, Process

with lazy_imports():
    from fleetmend.solvers import genetic

MOST_POLICIES = 20_000_000
MOST_GENES = 20_000
MOST_GENES_WITH_ARRIVALS = 500
CLOSED_BRACKET = 1e-10
"""The relative width of the bracket at which value iteration ends."""
SWEEP_ROUNDING = 1e-13
"""A bracket this narrow beside the largest term of a sweep, once it stops narrowing, is held by rounding."""
MOST_WORK = 300_000_000
"""By default, value iteration sweeps over this many table entries in all, which takes some seconds."""
SWEEP_OVERHEAD = 5000
"""The fixed work of a sweep, in table entries."""
NEEDS_MIXING = "a side constraint may call for a randomised policy"


# Enumeration


def enumerate_unfit(instance: RepairRate) -> str | None:
    modes = len(instance.modes)
    if instance.capacity * math.log(modes) > math.log(MOST_POLICIES):
        return f"{modes}^{instance.capacity} policies are more than {MOST_POLICIES:,}"
    return NEEDS_MIXING if instance.constrained else None


def solve_by_enumeration(instance: RepairRate, run: Run) -> Solution:
    """Evaluate every policy in turn: slow, and a check on the other methods that needs no theory."""
    process = process_of(instance)
    base = len(instance.modes)
    total = base**instance.capacity
    batch = 1 + BATCH // instance.capacity
    # The digits of a policy's number are its modes.
    place_values = base ** np.arange(instance.capacity, -1, -1)
    best = process.always(0)
    least = np.inf
    for first in range(0, total, batch):
        if first and run.expired():
            return Solution(decision_of(instance, best), bound=least_cost(process, process.costs))
        numbers = np.arange(first, min(first + batch, total))
        policies = numbers[:, None] // place_values % base
        costs, _ = costs_and_excess(instance, Policy(policies))
        if costs.min() < least:
            best = Policy(policies[costs.argmin()])
            least = costs.min()
        run.report(least)
    return Solution(decision_of(instance, best), proved=True)


# Value iteration


class _Bracket(NamedTuple):
    """Where value iteration ended: the optimal cost lies from ``lower`` to ``upper``."""

    policy: Policy
    lower: float
    upper: float
    sweeps: int
    closed: bool
    stalled: bool
    """Whether rounding keeps it from closing."""


def value_iteration_unfit(instance: RepairRate) -> str | None:
    return NEEDS_MIXING if instance.constrained else None


def solve_by_value_iteration(instance: RepairRate, run: Run) -> Solution:
    run.reserve(SECONDS_A_STATE * instance.capacity)
    most_sweeps = run.option(SWEEPS) or 1 + MOST_WORK // (work_of_a_pass(instance) + SWEEP_OVERHEAD)
    bracket = _iterate_values(process_of(instance), most_sweeps, run)
    measures = {"sweeps": bracket.sweeps, "bracket": [bracket.lower, bracket.upper]}
    if bracket.closed or run.expired():
        return Solution(decision_of(instance, bracket.policy), bracket.closed, bracket.lower, measures)

    # Rates far apart, or a valley between two peaks, can take more sweeps than anyone can wait for.
    if bracket.stalled:
        known = f"rounding kept the bracket of the cost {bracket.upper - bracket.lower:.2g} wide"
    else:
        known = f"the cost was only known to lie between {number(bracket.lower)} and {number(bracket.upper)}"
    note = f"after {bracket.sweeps:,} sweeps {known}"
    if run.option(PLAIN):
        return Solution(decision_of(instance, bracket.policy), False, bracket.lower, measures, [note])
    finished = policy_iteration.solve(instance, run, bracket.policy)
    notes = [f"{note}, so policy iteration took over"]
    return replace(finished, measures=measures, warnings=notes, finished_by="policy iteration")


def _iterate_values(process: Process, most_sweeps: int, run: Run) -> _Bracket:
    """Relative value iteration, whose sweeps bracket the optimal cost ever more tightly (Odoni's bounds)."""
    steps = np.zeros(process.shape[1])
    step_size = run.option(DAMPING) / process.uniformisation_rate
    first_state = process.recurrent.start
    earlier_width = np.inf
    stalled = False
    for sweeps in range(1, most_sweeps + 1):
        try:
            drift, common = process.drift(steps)
        except Expired:
            if sweeps == 1:
                raise
            break
        totals = process.costs + drift
        gains = totals.min(axis=0) + common
        lower = float(gains[first_state:].min())
        upper = float(gains[first_state:].max())

        width = upper - lower
        size = max(abs(lower), abs(upper))
        closed = width <= CLOSED_BRACKET * size
        is_power_of_two = sweeps & (sweeps - 1) == 0
        if closed or width <= run.option(GAP) * size or is_power_of_two:
            run.report(upper, lower)
            rounding = SWEEP_ROUNDING * process.uniformisation_rate * np.abs(steps).max()
            stalled = earlier_width <= width <= rounding
            earlier_width = width
        if closed or stalled or run.expired():
            break
        steps[1:] += step_size * np.diff(gains)
    return _Bracket(Policy(totals.argmin(axis=0)), lower, upper, sweeps, closed, stalled)


# The genetic algorithm


def ga_unfit(instance: RepairRate) -> str | None:
    most = MOST_GENES_WITH_ARRIVALS if instance.arrivals else MOST_GENES
    return f"{instance.capacity:,} states are more than {most:,}" if instance.capacity > most else None


def solve_by_ga(instance: RepairRate, run: Run) -> Solution:
    """One gene for each state holds the rank of its mode by rate."""
    states = instance.capacity
    modes = len(instance.modes)
    encoding = encode(instance)
    notes = []
    if instance.constrained:
        notes.append("ga never mixes modes, and under a side constraint a mix may cost less")
    if run.option(PLAIN):
        found = genetic.textbook(encoding, run)
        return replace(found, warnings=[*found.warnings, *notes])

    def mutate(genes: Indices, rng: np.random.Generator) -> Indices:
        """Give a run of states one mode. Short runs and short queues are the likeliest."""
        firsts, lengths = ((states + 1) ** rng.random((2, len(genes), 1))).astype(int)
        offsets = np.arange(1, states + 1) - firsts
        in_run = (offsets >= 0) & (offsets < lengths)
        return np.where(in_run, rng.integers(modes, size=firsts.shape), genes)

    single_modes = np.repeat(np.arange(modes)[:, None], states, axis=1)
    best = genetic.evolve(replace(genetic.search_of(encoding), start=single_modes, mutate=mutate), run)
    decision = None if best is None else encoding.decode(best)
    return Solution(decision, warnings=notes, started_by="single-mode policies")
