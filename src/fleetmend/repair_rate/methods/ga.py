"""A genetic algorithm, for comparison: one gene a state, holding the rank of its mode by rate."""

from dataclasses import replace

import numpy as np

from fleetmend.core.options import PLAIN
from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.repair_rate.encoding import encode
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.solvers.genetic import Genes, evolve, search_of, textbook


def solve(instance: RepairRate, run: Run) -> Solution:
    states, count, encoding = instance.capacity, len(instance.modes), encode(instance)
    notes = ["ga never mixes modes, and under a side constraint a mix may cost less"] * instance.constrained
    if run.option(PLAIN):
        found = textbook(encoding, run)
        return replace(found, warnings=[*found.warnings, *notes])

    def repaint(genes: Genes, rng: np.random.Generator) -> Genes:
        """Give a run of states one mode. Short runs and short queues are the likeliest."""
        firsts, lengths = ((states + 1) ** rng.random((2, len(genes), 1))).astype(int)
        offsets = np.arange(1, states + 1) - firsts
        return np.where((offsets >= 0) & (offsets < lengths), rng.integers(count, size=firsts.shape), genes)

    single_modes = np.repeat(np.arange(count)[:, None], states, axis=1)
    best = evolve(replace(search_of(encoding), start=single_modes, mutate=repaint), run)
    decision = None if best is None else encoding.decode(best)
    return Solution(decision, warnings=notes, started_by="single-mode policies")
