"""Sends the fleet on missions at random, through the blocks as written, so that the algebra is checked."""

from collections.abc import Mapping

import numpy as np

from fleetmend.core.arrays import Indices, Mask
from fleetmend.core.decision_table import Decision
from fleetmend.core.formatting import probability
from fleetmend.core.intervals import ratio_estimate, share_estimate
from fleetmend.core.problem import Sample
from fleetmend.core.run import Run
from fleetmend.core.view import Section, View
from fleetmend.diagrams.actions import draw_survival
from fleetmend.diagrams.blocks import SYSTEM, members_first
from fleetmend.fleet_plan.evaluate import evaluate, plan_of
from fleetmend.fleet_plan.fleet import fleet_of, lives_of
from fleetmend.fleet_plan.instance import FleetPlan

MISSIONS = 200_000
"""The default number of missions."""
DRAWS = 100_000_000
"""By default, a large fleet flies fewer missions: about this many draws for all its components together."""
FEWEST_MISSIONS = 1_000
BATCHES = 40
"""The interval of the mean number of survivors comes from this many batches of each round of missions."""


def simulate(instance: FleetPlan, decision: Decision, samples: int | None, run: Run) -> Sample:
    evaluation = evaluate(instance, decision)
    computed = evaluation.measures
    rng = np.random.default_rng(run.seed)
    action_rows = fleet_of(instance).options.source[plan_of(instance, decision).options]
    block_order = members_first(instance.blocks)
    wanted = samples or max(FEWEST_MISSIONS, min(MISSIONS, DRAWS // action_rows.size))
    most_at_once = max(1, min(MISSIONS, DRAWS // len(instance.names)))

    flown = 0
    enough_lasted = 0
    lasted = dict.fromkeys(instance.systems, 0)
    batch_survivors = []
    batch_missions = []
    while flown < wanted and not (flown and run.expired()):
        missions = min(most_at_once, wanted - flown)
        survivors = np.zeros(missions, dtype=int)
        for system, rows in zip(instance.systems, action_rows, strict=True):
            works = _draw_components(instance, system, rows, missions, rng)
            for block in block_order:
                works[block] = instance.blocks[block].works(works)
            survivors += works[SYSTEM]
            lasted[system] += int(works[SYSTEM].sum())
        flown += missions
        enough_lasted += int(np.count_nonzero(survivors >= (instance.required or 0)))
        for batch in np.array_split(survivors, min(BATCHES, missions)):
            batch_survivors.append(batch.sum())
            batch_missions.append(len(batch))

    estimates = {}
    if instance.required:
        estimates["chance"] = share_estimate(enough_lasted, flown, computed["chance"])
    estimates["expected_survivors"] = ratio_estimate(
        batch_survivors, batch_missions, computed["expected_survivors"]
    )
    shares = {system: count / flown for system, count in lasted.items()}
    view = _compare_systems(shares, computed["reliabilities"])
    return Sample(estimates, flown, "missions", {"reliabilities": shares}, evaluation.violations, view)


def _draw_components(
    instance: FleetPlan, system: str, action_rows: Indices, missions: int, rng: np.random.Generator
) -> dict[str, Mask]:
    """In which missions each component of a system lasts, after its action."""
    lives = lives_of(instance)
    works = {}
    for name, row in zip(instance.names, action_rows, strict=True):
        life = lives.get((system, name))
        works[name] = draw_survival(instance.all_actions[row], 1, life, instance.mission, missions, rng)
    return works


def _compare_systems(simulated: Mapping[str, float], computed: Mapping[str, float]) -> View:
    rows = [
        (system, probability(share), probability(computed[system])) for system, share in simulated.items()
    ]
    return View("", [Section("Each system's reliability", rows, ("System", "Simulated", "Computed"))])
