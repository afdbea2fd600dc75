"""A genetic algorithm, for comparison: one gene a state, holding the rank of its mode by rate."""

import numpy as np

from fleetmend.core.problem import Solution
from fleetmend.core.run import Run
from fleetmend.repair_rate.decision import decision_of
from fleetmend.repair_rate.evaluate import costs_and_excess
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.solvers.genetic import Genes, Search, evolve


def solve(instance: RepairRate, run: Run) -> Solution:
    states, count = instance.capacity, len(instance.modes)
    by_rate = np.argsort(process_of(instance).rates, kind="stable")

    def policies(genes: Genes) -> Policy:
        return Policy(np.insert(by_rate[genes], 0, 0, axis=-1))

    def repaint(genes: Genes, rng: np.random.Generator) -> Genes:
        """Give a run of states one mode. Short runs and short queues are the likeliest."""
        firsts, lengths = ((states + 1) ** rng.random((2, len(genes), 1))).astype(int)
        offsets = np.arange(1, states + 1) - firsts
        return np.where((offsets >= 0) & (offsets < lengths), rng.integers(count, size=firsts.shape), genes)

    search = Search(
        lower=np.zeros(states, dtype=int),
        upper=np.full(states, count - 1),
        score=lambda genes: costs_and_excess(instance, policies(genes)),
        start=np.repeat(np.arange(count)[:, None], states, axis=1),
        mutate=repaint,
    )
    best = evolve(search, run)
    notes = ["ga tries no randomised policy, which a side constraint may call for"] * instance.constrained
    return Solution(None if best is None else decision_of(instance, policies(best)), warnings=notes)
