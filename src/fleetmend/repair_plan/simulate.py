"""Flies missions at random through the blocks as written, so that the algebra is checked and not assumed."""

from collections.abc import Sequence

import numpy as np

from fleetmend.core.intervals import share_estimate
from fleetmend.core.problem import Decision, Sample
from fleetmend.core.run import Run
from fleetmend.diagrams.actions import Action, Candidate, draw_survival
from fleetmend.diagrams.blocks import SYSTEM, members_first
from fleetmend.repair_plan.evaluate import counts_of, evaluate
from fleetmend.repair_plan.instance import RepairPlan

MISSIONS = 1_000_000
"""The default number of missions."""
DRAWS = 200_000_000
"""By default, a large system flies fewer missions: about this many for all its components together."""
FEWEST_MISSIONS = 1_000
"""The default for even the largest system."""
CELLS = 50_000_000
"""Missions times components and blocks in one slice."""
FEWEST_FAILURES = 10
"""With fewer failures expected than this, a sample cannot measure their chance."""


def simulate(instance: RepairPlan, decision: Decision, samples: int | None, run: Run) -> Sample:
    """Estimate the system's reliability under a decision from ``samples`` missions."""
    evaluation = evaluate(instance, decision)
    rng = np.random.default_rng(run.seed)
    rows: Sequence[Action | Candidate] = instance.rows
    counts = counts_of(instance, decision)
    fitted = [(row, copies) for row, copies in zip(rows, counts, strict=True) if copies]
    lives = {life.component: life for life in instance.components or ()}
    block_order = members_first(instance.blocks)

    def count_survivors(missions: int) -> int:
        works = {name: np.zeros(missions, dtype=bool) for name in instance.names}
        for row, copies in fitted:
            life = lives.get(row.component)
            works[row.component] |= draw_survival(row, copies, life, instance.mission, missions, rng)
        for name in block_order:
            works[name] = instance.blocks[name].works(works)
        return int(np.count_nonzero(works[SYSTEM]))

    wanted = samples or max(FEWEST_MISSIONS, min(MISSIONS, DRAWS // max(len(fitted), 1)))
    step = max(100, min(MISSIONS, CELLS // (len(instance.names) + len(block_order))))
    flown = survived = 0
    while flown < wanted and not (flown and run.expired()):
        missions = min(step, wanted - flown)
        survived += count_survivors(missions)
        flown += missions

    estimate = share_estimate(survived, flown, evaluation.measures["reliability"])
    warnings = list(evaluation.violations)
    if 0 < flown * evaluation.measures["unreliability"] < FEWEST_FAILURES:
        warnings.append(
            f"failures are too rare for {flown:,} missions to measure; the interval only bounds them"
        )
    return Sample({"reliability": estimate}, flown, "missions", {"failures": flown - survived}, warnings)
