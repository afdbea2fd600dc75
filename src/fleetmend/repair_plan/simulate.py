"""Flies missions at random through the blocks as written, so that the algebra is checked and not assumed."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fleetmend.core.intervals import share_estimate
from fleetmend.core.problem import Decision, Sample
from fleetmend.core.run import Run
from fleetmend.diagrams.actions import Action, Block, Candidate, Component
from fleetmend.diagrams.probability import Mask
from fleetmend.repair_plan.checks import SYSTEM, members_first
from fleetmend.repair_plan.decision import counts_of
from fleetmend.repair_plan.evaluate import evaluate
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
    wanted = samples or max(1_000, min(MISSIONS, DRAWS // len(fitted or [0])))
    step = max(100, min(MISSIONS, CELLS // (len(instance.names) + len(order))))
    flown = survived = 0
    while flown < wanted and not (flown and run.expired()):
        missions = min(step, wanted - flown)
        works = {name: np.zeros(missions, dtype=bool) for name in instance.names}
        for row, copies in fitted:
            works[row.component] |= _lasts(
                row, copies, lives.get(row.component), instance.mission, missions, rng
            )
        for name in order:
            works[name] = _block_works(instance.blocks[name], works)
        flown, survived = flown + missions, survived + int(np.count_nonzero(works[SYSTEM]))
    estimate = share_estimate(survived, flown, evaluation.measures["reliability"])
    warnings = list(evaluation.violations)
    if 0 < flown * evaluation.measures["unreliability"] < 10:
        warnings.append(
            f"failures are too rare for {flown:,} missions to measure; the interval only bounds them"
        )
    return Sample({"reliability": estimate}, flown, "missions", {"failures": flown - survived}, warnings)


def _lasts(
    row: Action | Candidate,
    copies: int,
    life: Component | None,
    mission: float | None,
    missions: int,
    rng: np.random.Generator,
) -> Mask:
    """In which missions at least one of the copies lasts."""
    if row.reliability is not None:
        if copies == 1:
            return rng.random(missions) < row.reliability
        return rng.binomial(copies, row.reliability, missions) > 0
    assert isinstance(row, Action) and life and mission
    if row.age_removed is None and not life.working:
        return np.zeros(missions, dtype=bool)
    age = life.age * (1 - (row.age_removed or 0))
    # Draw the age at failure, given survival so far. Logarithms keep extreme shapes from overflowing.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        worn = life.shape * (np.log(age) - math.log(life.scale))
        log_end = (
            math.log(life.scale) + np.logaddexp(worn, np.log(rng.standard_exponential(missions))) / life.shape
        )
        return np.asarray((log_end > np.logaddexp(np.log(age), math.log(mission))) & (worn < np.inf))


def _block_works(block: Block, works: Mapping[str, Mask]) -> Mask:
    if block.paths or block.series:
        return np.logical_or.reduce([np.logical_and.reduce([works[n] for n in path]) for path in block.lists])
    return np.count_nonzero([works[name] for name in block.members], axis=0) >= (block.k or 1)
