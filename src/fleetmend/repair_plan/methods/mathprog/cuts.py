"""Rows that cut off a plan which only a solver's tolerance let through, and all that are no better."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Mask
from fleetmend.core.problem import Decision
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.evaluate import counts_of, outcome_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.variables import choices_of
from fleetmend.solvers.mathprog.expressions import weighted

MOST_FOR_CUT_SETS = 200
"""Finding a cut set takes one evaluation of the system for each component."""


class Cuts:
    """Each cut asks that one of a few components change, in the direction that could help."""

    def __init__(self, instance: RepairPlan, model: Any, block: Any, any_count: bool = False) -> None:
        """``any_count``: whether a component may have no copy, or more than ``max_copies``."""
        self.any_count = any_count
        self.instance, self.block, self.taken = instance, block, choices_of(instance, model)
        self.exhausted = False
        """Whether a cut has left no plan at all."""
        block.cuts = pyo.ConstraintList()
        block.cut_sets = pyo.ConstraintList()
        block.switches = pyo.VarList(domain=pyo.Binary)

    def more_reliable(self, decision: Decision, too_high: Callable[[float], bool]) -> None:
        """Cut off a decision whose hazard is too high."""
        instance, table, now = self.instance, table_of(self.instance), outcome_of(self.instance, decision)
        best_works, best_fails = np.ones(len(now.works)), np.zeros(len(now.works))
        if instance.actions:
            best_works = np.maximum.reduceat(table.works, table.start[:-1])
            best_fails = np.minimum.reduceat(table.fails, table.start[:-1])

        def still_bad(spared: Mask) -> bool:
            chances = np.where(spared, best_works, now.works), np.where(spared, best_fails, now.fails)
            works, fails = structure_of(instance).chances(*chances)
            return too_high(float(hazard(works[-1], fails[-1])))

        importance = structure_of(instance).importance(*structure_of(instance).chances(now.works, now.fails))
        blamed = _blamed((now.fails - best_fails) * importance[: len(now.fails)], still_bad)[table.component]
        if instance.actions:
            better = log_odds(table.works, table.fails) < log_odds(now.works, now.fails)[table.component]
            return self._one_of([self.taken[row] for row in np.flatnonzero(blamed & better)])
        counts, switches = self._counts(decision), []
        for row in np.flatnonzero(blamed & (table.works > 0)):
            switches.append(self.block.switches.add())
            self.block.cuts.add(self.taken[row] >= (counts[row] + 1) * switches[-1])
        self._one_of(switches)

    def cut_set(self, decision: Decision, most: float) -> None:
        """Ask that the decision's likeliest cut set fail with a chance of at most ``most``, if it does not.

        The system fails at least as often as all of a cut set does, and the logarithm of that chance is
        linear in the choices. So this row holds where the chance itself is below any solver's tolerance.
        """
        instance, table = self.instance, table_of(self.instance)
        fails = outcome_of(instance, decision).fails
        if len(fails) > MOST_FOR_CUT_SETS or not 0 < most < 0.5:
            return
        down = np.ones(len(fails))
        for component in np.argsort(fails):
            down[component] = 0
            down[component] = structure_of(instance).chances(1 - down, down)[0][-1] > 0.5
        if fails[down > 0].prod() > most:
            needed = -math.log(most) * (1 - 1e-9)
            gains = np.minimum(hazard(table.fails, table.works), needed) * down[table.component]
            if gains.any():
                self.block.cut_sets.add(weighted(gains, self.taken) >= needed)

    def leaner(self, decision: Decision, resource: int, most: float) -> None:
        """Cut off a decision that uses more than ``most`` of a resource."""
        table, now = table_of(self.instance), outcome_of(self.instance, decision).use[:, resource]
        use = table.use[:, resource]
        least = np.minimum.reduceat(use, table.start[:-1]) * (not self.any_count)
        blamed = _blamed(now - least, lambda spared: np.where(spared, least, now).sum() > most)[
            table.component
        ]
        if self.instance.actions:
            leaner = use < now[table.component]
            return self._one_of([self.taken[row] for row in np.flatnonzero(blamed & leaner)])
        counts, switches = self._counts(decision), []
        for row in np.flatnonzero(blamed & (use > 0) & (np.array(counts) > 0)):
            switches.append(self.block.switches.add())
            utmost = min(most // use[row], np.inf if self.any_count else self.instance.max_copies or np.inf)
            self.block.cuts.add(self.taken[row] <= counts[row] - 1 + (utmost + 1) * (1 - switches[-1]))
        self._one_of(switches)

    def _counts(self, decision: Decision) -> list[int]:
        return np.array(counts_of(self.instance, decision))[table_of(self.instance).source].tolist()

    def _one_of(self, binaries: list[Any]) -> None:
        if binaries:
            self.block.cuts.add(sum(binaries) >= 1)
        else:
            self.exhausted = True


def _blamed(promise: Any, still_bad: Callable[[Mask], bool]) -> Mask:
    """The components left after sparing as many of the least promising as would not do at their best."""
    rank = np.argsort(np.argsort(promise, kind="stable"))
    return rank >= bisect_left(range(1, len(rank) + 1), True, key=lambda count: not still_bad(rank < count))
