"""A genetic algorithm on the ages, for comparison. It proves nothing."""

import math

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.overhaul.decision import ages_of, decision_of
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.methods.exact.policies import TIE
from fleetmend.overhaul.renewal.cycles import Count, priced
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of
from fleetmend.solvers.genetic import Genes, Search, evolve

WORST = 1e300


def solve(instance: Overhaul, run: Run) -> Solution:
    """A gene is a place along the allowed intervals or the trial_ages. Past the last, it is "never"."""
    free, life = ages_of(instance.searched), life_of(instance)
    marks = np.unique(instance.intervals) if instance.intervals else life.trial_ages
    last = len(marks) - 1

    def ages(genes: Genes) -> tuple[Floats, Floats]:
        chosen = dict(zip(free, np.interp(genes, np.arange(len(marks)), marks, right=np.inf).T, strict=False))
        hard, soft = (chosen.get(age, np.full(len(genes), np.inf)) for age in ("hard", "soft"))
        return hard, soft

    def score(genes: Genes) -> tuple[Floats, Floats]:
        rates = cycles_of(instance).rates(*ages(genes))
        excess = np.minimum(rates[Count.REMOVAL], WORST**0.5) * (instance.min_mtbur or 0) - 1
        return np.minimum(priced(prices_of(instance), rates), WORST), np.maximum(excess, 0)

    genes = max(1, len(free))
    never = np.full((1, genes), last + 1)
    search = Search(
        lower=np.zeros(genes, dtype=int),
        upper=never[0],
        score=score,
        integer=bool(instance.intervals),
        start=never,
        population=40,
        generations=150 if free else 1,
        patience=25,
    )
    best = evolve(search, run)
    if best is None:
        return Solution(None, warnings=["no policy that the search tried reaches the least MTBUR"])
    # An age that saves nothing is dropped.
    simpler = np.vstack([never, np.where(np.eye(genes)[::-1], never, best), best])
    costs, excess = score(simpler)
    hard, soft = ages(simpler[(costs <= costs[-1] * (1 + TIE)) & (excess <= 0)][:1])
    return Solution(decision_of(float(hard[0]), float(soft[0]) if soft[0] < hard[0] else math.inf))
