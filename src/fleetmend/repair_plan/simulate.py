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
DRAWS = 200_000_000
"""By default, a large system flies fewer missions: about this many for all its components together."""
CELLS = 50_000_000
"""Missions times components and blocks in one slice."""


def simulate(instance: RepairPlan, decision: Decision, samples: int | None, run: Run) -> Sample:
    evaluation, rng = evaluate(instance, decision), np.random.default_rng(run.seed)
    rows: Sequence[Action | Candidate] = instance.rows
    fitted = [(row, n) for row, n in zip(rows, counts_of(instance, decision), strict=True) if n]
    lives, order = (
        {life.component: life for life in instance.components or ()},
        members_first(instance.blocks),
    )
    wanted = samples or max(1_000, min(MISSIONS, DRAWS // max(len(fitted), 1)))
    step = max(100, min(MISSIONS, CELLS // (len(instance.names) + len(order))))
    flown = survived = 0
    while flown < wanted and not (flown and run.expired()):
        missions = min(step, wanted - flown)
        works = {name: np.zeros(missions, dtype=bool) for name in instance.names}
        for row, copies in fitted:
            works[row.component] |= draw_survival(
                row, copies, lives.get(row.component), instance.mission, missions, rng
            )
        for name in order:
            works[name] = instance.blocks[name].works(works)
        flown, survived = flown + missions, survived + int(np.count_nonzero(works[SYSTEM]))
    estimate = share_estimate(survived, flown, evaluation.measures["reliability"])
    warnings = list(evaluation.violations)
    if 0 < flown * evaluation.measures["unreliability"] < 10:
        warnings.append(
            f"failures are too rare for {flown:,} missions to measure; the interval only bounds them"
        )
    return Sample({"reliability": estimate}, flown, "missions", {"failures": flown - survived}, warnings)
