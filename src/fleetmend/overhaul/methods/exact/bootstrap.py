"""How sure the best policy is, when the intensity was fitted: the same search on each refit."""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import repeat
from typing import Any

import numpy as np

from fleetmend.core.run import Expired, Run
from fleetmend.failures.fitting.bootstrap import imperfect_refits, refits
from fleetmend.failures.intensity import Intensity, PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.overhaul.decision import ages_of
from fleetmend.overhaul.evaluate import baseline_cost, saving
from fleetmend.overhaul.instance import Overhaul, Policy
from fleetmend.overhaul.methods.exact.policies import best_of, simplest_best
from fleetmend.overhaul.renewal.cycles import Cycles
from fleetmend.overhaul.renewal.unit import cycles_with, life_of, life_with

CONFIDENCE = 0.9
RESAMPLES = 200
CLOSED_FORM_RESAMPLES = 500
FEWEST = 19
"""With fewer resamples, even the least and the greatest are no 90% interval."""


def bootstrap(instance: Overhaul, policy: Policy, run: Run) -> tuple[dict[str, Any] | None, list[str]]:
    """Percentile intervals for the best ages, cost and saving, and the warnings that go with them."""
    source, wanted = (
        instance.intensity.source,
        instance.resamples or _default_size(instance, policy),
    )
    assert source.failures
    draws, tried = [], 0
    rng = np.random.default_rng(run.seed)
    resamples: Iterable[tuple[Intensity, Kijima | None]]
    if source.repair and isinstance(source.intensity, PowerLaw):
        resamples = imperfect_refits(source.failures, source.intensity, source.repair, wanted, rng)
    elif source.fit and source.fit._regression:
        resamples = zip(source.fit._regression.draws(wanted, rng), repeat(None))
    else:
        resamples = zip(refits(source.failures, source.intensity, wanted, rng), repeat(None))
    with suppress(Expired):
        for intensity, repair in () if run.expired() else resamples:
            cycles = cycles_with(life_with(instance, intensity), repair or instance.repair, rough=True)
            draw = _best(instance, cycles, policy, run)
            if run.expired():  # That last search may have been cut short.
                break
            tried += 1
            if draw:
                draws.append(draw)
    warnings = [f"the bootstrap stopped after {tried:,} of {wanted:,} resamples"] if tried < wanted else []
    if len(draws) < tried:
        warnings.append(
            f"min_mtbur is out of reach in {tried - len(draws):,} of {tried:,} resamples, which are left out"
        )
    if len(draws) < FEWEST:
        return None, [*warnings, f"an interval needs at least {FEWEST} resamples, so none is given"]
    hard, soft, cost, saved = np.array(draws).T
    ages = {"hard": hard, "soft": soft}
    return {
        "policy": policy,
        "resamples": len(draws),
        "seed": run.seed,
        "confidence": CONFIDENCE,
        **{f"{age}_time": _interval(ages[age]) for age in ages_of(policy)},
        "cost": _interval(cost),
        "saving": _interval(saved),
        "never_share": float(np.mean(np.isinf(hard) & np.isinf(soft))),
    }, warnings


def _default_size(instance: Overhaul, policy: Policy) -> int:
    plain = not (instance.all_bands or instance.intervals or instance.min_mtbur)
    plain = plain and not (instance.discount_rate or instance.intensity.source.repair)
    closed_form = plain and policy == "hard-time" and isinstance(life_of(instance).intensity, PowerLaw)
    return CLOSED_FORM_RESAMPLES if closed_form else RESAMPLES


def _best(instance: Overhaul, cycles: Cycles, policy: Policy, run: Run) -> tuple[float, ...] | None:
    kinds: tuple[Policy, ...] = ("run-to-failure", policy)
    best = simplest_best({kind: best_of(instance, cycles, kind, run) for kind in kinds})
    if best is None:
        return None
    soft = best.soft if best.soft < best.hard else math.inf
    return best.hard, soft, best.cost, saving(best.cost, baseline_cost(instance, cycles))


def _interval(values: np.ndarray) -> tuple[float, float]:
    """Order statistics, which need no arithmetic on a "never"."""
    rank = max(0, round((len(values) + 1) * (1 - CONFIDENCE) / 2) - 1)
    ordered = np.sort(values)
    return float(ordered[rank]), float(ordered[-1 - rank])
