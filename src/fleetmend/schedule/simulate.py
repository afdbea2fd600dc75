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
    counted,
    labelled,
    money,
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
        totals = np.zeros((3, min(BATCH, wanted - first)))
        for each, starts in failing:
            for cycle, (begin, end) in enumerate(zip([0, *starts], [*starts, instance.periods], strict=True)):
                _add_failures(each, 0 if cycle else each.age, discount[begin:end], totals, rng)
        batches.append(totals)
        if run.expired():
            break
    costs, counts, on_failures = np.hstack(batches)
    costs += fixed
    certain = (account.planned_cost + account.running_cost - account.salvage).sum()
    ones = np.ones(len(costs))
    estimates = {
        "cost": ratio_estimate(costs, ones, account.total),
        "failures": ratio_estimate(counts, ones, expected.sum()),
    }
    measures = {
        "cost_percentiles": _percentiles(costs),
        "spending": {"mean": certain + account.failure_cost.sum(), **_percentiles(certain + on_failures)},
    }
    warnings = violations_of(instance, done, account)
    view = _budget(instance, measures["spending"])
    return Sample(estimates, len(costs), "runs", measures, warnings, view, is_forecast=True)


def _percentiles(amounts: Floats) -> dict[str, float]:
    return dict(zip(map(str, PERCENTILES), np.percentile(amounts, PERCENTILES).tolist(), strict=True))


def _budget(instance: Schedule, spending: dict[str, float]) -> View:
    mean, high = (money(float(f"{spending[key]:.4g}"), instance.currency) for key in ("mean", "95"))
    headline = f"Expect to spend {mean} over {counted(instance.periods, 'period')}."
    if high != mean:
        headline += f" A budget of {high} holds in 95% of the runs."
    rows = [(f"{share}%", number(spending[str(share)])) for share in PERCENTILES]
    columns = ("Share of runs", labelled("Spending at most", instance.currency))
    note = "Spending leaves out any discount and the wear left at the end, which the cost below counts."
    return View(headline, [Section("The budget", rows, columns, note)])


def _add_failures(
    task: Requirement, age: float, discount: Floats, totals: Floats, rng: np.random.Generator
) -> None:
    """Add to each run a task's failures up to its next doing: their cost, count and undiscounted cost."""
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
        totals[2, runs] += task.failure_cost
