"""A plan with its failures drawn at random: a check of the expected cost, and its spread for a budget."""

import numpy as np

from fleetmend import InputError, Run
from fleetmend.schedule.evaluate import account_of, read_plan, violations_of
from fleetmend.schedule.instance import Schedule
from fleetmend.schedule.records import Requirement
from fleetmend.schedule.shop import shop_of
from fleetmend.toolkit import (
    Decision,
    Floats,
    Sample,
    Section,
    View,
    labelled,
    number,
    prefix,
    ratio_estimate,
)

SAMPLES = 10_000
DRAWS = 20_000_000
"""By default there are that many runs of the whole horizon, or as many as take about this many draws."""
LEAST_SAMPLES = 100
BATCH = 100_000
MOST_FAILURES = 1e5
"""Of one task of one system, since they are drawn one after another."""
PERCENTILES = (5, 50, 90, 95, 99)


def simulate(instance: Schedule, decision: Decision, samples: int | None, run: Run) -> Sample:
    done = read_plan(instance, decision)
    account = account_of(instance, done)
    expected = account.failures.sum(axis=1)
    if expected.max() > MOST_FAILURES:
        worst = (
            f"{instance.requirements[expected.argmax()]} is expected to fail {number(expected.max())} times"
        )
        raise InputError(f"{prefix(instance)}simulate: {worst}, which is too many to draw")
    discount = shop_of(instance).discount[:-1]
    fixed = account.total - discount @ account.failure_cost
    failing = [
        (each, np.flatnonzero(row))
        for each, row in zip(instance.requirements, done, strict=True)
        if each.shape
    ]
    draws = sum(len(starts) + 1 for _, starts in failing) + expected.sum() + 1
    wanted = samples or max(min(SAMPLES, int(DRAWS / draws)), LEAST_SAMPLES)

    rng = np.random.default_rng(run.seed)
    batches: list[Floats] = []
    for first in range(0, wanted, BATCH):
        totals = np.zeros((2, min(BATCH, wanted - first)))
        for each, starts in failing:
            for cycle, (begin, end) in enumerate(zip([0, *starts], [*starts, instance.periods], strict=True)):
                _add_failures(each, 0 if cycle else each.age, discount[begin:end], totals, rng)
        batches.append(totals)
        if run.expired():
            break
    costs, counts = np.hstack(batches)
    costs += fixed
    ones = np.ones(len(costs))
    estimates = {
        "cost": ratio_estimate(costs, ones, account.total),
        "failures": ratio_estimate(counts, ones, expected.sum()),
    }
    percentiles = dict(zip(map(str, PERCENTILES), np.percentile(costs, PERCENTILES), strict=True))
    rows = [(f"{share}%", number(cost)) for share, cost in percentiles.items()]
    view = View(
        "",
        [
            Section(
                "The spread of the whole cost",
                rows,
                ("Share of runs", labelled("Cost at most", instance.currency)),
            )
        ],
    )
    measures = {"cost_percentiles": percentiles}
    return Sample(estimates, len(costs), "runs", measures, violations_of(instance, done, account), view)


def _add_failures(
    task: Requirement, age: float, discount: Floats, totals: Floats, rng: np.random.Generator
) -> None:
    """Add to each run the cost and the count of a task's failures in the periods up to its next doing."""
    assert task.shape and task.scale
    runs = np.arange(totals.shape[1] if task.usage else 0)
    ages = np.full(len(runs), age)
    time = np.zeros(len(runs))
    while len(runs):
        with np.errstate(over="ignore"):
            failed_at = task.scale * (
                (ages / task.scale) ** task.shape + rng.exponential(size=len(runs))
            ) ** (1 / task.shape)
        time = time + np.maximum(failed_at - ages, 0)
        is_within = time < task.usage * len(discount)
        runs = runs[is_within]
        time = time[is_within]
        ages = failed_at[is_within] * (task.on_failure == "repair")
        totals[0, runs] += (
            task.failure_cost * discount[np.minimum(time // task.usage, len(discount) - 1).astype(int)]
        )
        totals[1, runs] += 1
