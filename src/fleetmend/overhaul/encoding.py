"""Policies as vectors, for a genetic algorithm or any other search."""

import math

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.encoding import Encoding
from fleetmend.core.problem import Decision
from fleetmend.overhaul.decision import ages_of, decision_of
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.cycles import Count, priced
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of

WORST = 1e300
"""In place of a cost that has no bound."""


def encode(instance: Overhaul) -> Encoding:
    """A gene for each age of the policy: a place along the allowed intervals, or along ages of every scale.

    Past the last of them, it is "never".
    """
    free, cycles = ages_of(instance.searched), cycles_of(instance)
    marks = np.unique(instance.intervals) if instance.intervals else life_of(instance).trial_ages

    def ages(genes: Floats) -> tuple[Floats, Floats]:
        chosen = dict(zip(free, np.interp(genes, np.arange(len(marks)), marks, right=np.inf).T, strict=False))
        hard, soft = (chosen.get(age, np.full(len(genes), np.inf)) for age in ("hard", "soft"))
        if instance.costs.scheduled_overhaul:  # A hard time of 0 is then no policy.
            hard = np.maximum(hard, 1e-6 * marks[marks > 0][0])
        return hard, soft

    def score(genes: Floats) -> tuple[Floats, Floats]:
        rates, excess = cycles.rates(*ages(genes)), np.zeros(len(genes))
        if instance.min_mtbur:
            removals = (cycles.undiscounted.rates(*ages(genes)) if instance.discount_rate else rates)[
                Count.REMOVAL
            ]
            excess = np.maximum(np.minimum(removals, WORST**0.5) * instance.min_mtbur - 1, 0)
        return np.minimum(priced(prices_of(instance), rates), WORST), excess

    def decode(genes: Floats) -> Decision:
        hard, soft = (float(age[0]) for age in ages(genes[None]))
        return decision_of(hard, soft if soft < hard else math.inf)

    size = max(1, len(free))
    return Encoding(
        np.zeros(size, dtype=int), np.full(size, len(marks)), score, decode, integer=bool(instance.intervals)
    )
