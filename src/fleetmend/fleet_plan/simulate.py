"""Sends the fleet on missions at random, through the blocks as written, so that the algebra is checked."""

import numpy as np

from fleetmend.core.decision_table import Decision
from fleetmend.core.intervals import ratio_estimate, share_estimate
from fleetmend.core.problem import Sample
from fleetmend.core.run import Run
from fleetmend.core.view import Section, View, probability
from fleetmend.diagrams.actions import draw_survival
from fleetmend.diagrams.blocks import SYSTEM, members_first
from fleetmend.fleet_plan.decision import plan_of
from fleetmend.fleet_plan.evaluate import evaluate
from fleetmend.fleet_plan.fleet.arrays import fleet_of, lives_of
from fleetmend.fleet_plan.instance import FleetPlan

MISSIONS, DRAWS = 200_000, 100_000_000
"""By default, a large fleet flies fewer missions: about ``DRAWS`` for all its components together."""
BATCHES = 40


def simulate(instance: FleetPlan, decision: Decision, samples: int | None, run: Run) -> Sample:
    evaluation, rng, lives = evaluate(instance, decision), np.random.default_rng(run.seed), lives_of(instance)
    rows = fleet_of(instance).options.source[plan_of(instance, decision).options]
    wanted, order = samples or max(1_000, min(MISSIONS, DRAWS // rows.size)), members_first(instance.blocks)
    step = max(1, min(MISSIONS, DRAWS // len(instance.names)))
    lasted, counts = np.zeros(len(rows), dtype=int), np.zeros(len(rows) + 1, dtype=int)
    totals, lengths = list[int](), list[int]()
    while (flown := int(counts.sum())) < wanted and not (flown and run.expired()):
        survivors = np.zeros(min(step, wanted - flown), dtype=int)
        for index, system in enumerate(instance.systems):
            works = {
                name: draw_survival(
                    instance.actions[row], 1, lives.get((system, name)), instance.mission, len(survivors), rng
                )
                for name, row in zip(instance.names, rows[index], strict=True)
            }
            for name in order:
                works[name] = instance.blocks[name].works(works)
            survivors += works[SYSTEM]
            lasted[index] += works[SYSTEM].sum()
        counts += np.bincount(survivors, minlength=len(counts))
        for batch in np.array_split(survivors, min(BATCHES, len(survivors))):
            totals.append(batch.sum())
            lengths.append(len(batch))
    measures, estimates = evaluation.measures, {}
    if instance.required:
        estimates["chance"] = share_estimate(
            int(counts[instance.required :].sum()), flown, measures["chance"]
        )
    estimates["expected_survivors"] = ratio_estimate(totals, lengths, measures["expected_survivors"])
    shares = dict(zip(instance.systems, (lasted / flown).tolist(), strict=True))
    table = [
        (name, probability(share), probability(measures["reliabilities"][name]))
        for name, share in shares.items()
    ]
    view = View("", [Section("Each system's reliability", table, ("System", "Simulated", "Computed"))])
    return Sample(estimates, flown, "missions", {"reliabilities": shares}, evaluation.violations, view)
