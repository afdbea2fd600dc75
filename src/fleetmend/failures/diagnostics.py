"""Signs in a log's ages that the fit rests on a wrong reading or a wrong model. Each gives a doubt.

None depends on a heading. Each needs both a small chance of arising from the model and a size that matters,
since a large log rejects any model. The limits are set so that about one clean log in a hundred gets a doubt.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, chdtrc

from fleetmend.core.arrays import Floats, run_starts
from fleetmend.core.view import counted, duration, number
from fleetmend.errors import format_list
from fleetmend.failures.fitting.estimate import Estimate
from fleetmend.failures.fitting.monotone import PowerLawFit
from fleetmend.failures.intensity import Intensity, PowerLaw
from fleetmend.failures.logs.log import Log
from fleetmend.failures.logs.rows import Flags, is_one_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event
from fleetmend.failures.observed import Failures, Pooled
from fleetmend.failures.statistics.trend import Test
from fleetmend.findings import Doubt

UNLIKELY = 1e-3
STRONG_LEAD = -math.log(UNLIKELY)
"""A lead in log-likelihood that chance gives to two more parameters, or to a rival model, that seldom."""
MOST_ROWS = 30_000
"""Of a larger log, units that hold about so many rows are looked at. That shows any sign that matters."""
STEEPEST_BETA = 20.0
"""A few failures that lie close together by chance would otherwise fit a spike."""
UNLIKE_LIVES = 1.5
LONG_SILENCE = 2.5
"""In failures that the rest of the log leads one to expect, where the model expects 1."""
HIDDEN_SHARE = 0.25
"""Of the operating time, from which a stretch with no failure at the start of every unit matters."""
MISSING_SHARE = 0.05
"""Of the failures, from which those that a few late units lack matter."""
FEWEST_LATER = 4
MISFITS = {"chi_squared": ("chi-squared", 0.01), "cramer_von_mises": ("Cramér-von Mises", 0.001)}
"""The statistic per failure from which a misfit matters: Cohen's w of 0.1, and distributions 0.03 apart."""


Observe = Callable[[Log], Failures | None]
"""Gives the failures that the fit would see in a part of the log, if it has any."""


class Law(NamedTuple):
    """A power law, with its log-likelihood and the failures that it was fitted to."""

    intensity: PowerLaw
    log_likelihood: float
    data: Pooled


def doubts_of_ages(log: Log, observe: Observe, fitted: Estimate, unit: str | None) -> list[str]:
    if len(log.ages) > MOST_ROWS:
        sample = log.units % (1 + len(log.ages) // MOST_ROWS) == 0
        log = log.of_units(sample) if sample.any() else log
    if (failures := observe(log)) is None:
        return []
    heaped = "" if log.exact_ages else _heaps(failures)
    if heaped or (failures.lowers is not None and failures.are_lives and log.in_first_cycle.all()):
        return [Doubt(heaped)] * bool(heaped)
    # Imperfect repair would explain both a late first failure, and runs that are like lives.
    window = _first_lives(log, observe, unit) or (
        "" if fitted.repair else _silence(log, observe, fitted.intensity, unit)
    )
    replaced = "" if fitted.repair else _replacements(failures, after_first=bool(window))
    return [Doubt(sign) for sign in (window, replaced) if sign]


def doubts_of_tests(tests: dict[str, Test | None], model: str, failures: int, cure: str) -> list[str]:
    """A doubt, if a test of fit rejects the model by a margin that matters."""
    for key, (name, margin) in MISFITS.items():
        test = tests.get(key)
        rejected = test and test.get("conclusive", True) and test["p_value"] < UNLIKELY
        if test and rejected and test["statistic"] > margin * failures:
            chance = f"p = {test['p_value']:.2g}" if test["p_value"] else "p below 1e-300"
            return [Doubt(f"the log rejects the {model} model ({name}, {chance}); {cure}")]
    return []


def _age(value: float, unit: str | None) -> str:
    return duration(value, unit) if unit else number(value, 3)


def _law(data: Pooled) -> Law:
    fit = PowerLawFit(data)
    profile = fit.profile
    if profile.slope > STEEPEST_BETA:
        profile.slope = STEEPEST_BETA
    jacobian = profile.total * (profile.mean + math.log(data.oldest))
    return Law(fit.intensity, profile.log_likelihood - jacobian, data)


def _part(ages: Floats, starts: Floats, ends: Floats, risks: Floats) -> Pooled:
    watched = ends > starts
    return Pooled(ages, np.ones(len(ages)), starts[watched], ends[watched], risks[watched])


def _lead_of_two_laws(first: Pooled, later: Pooled) -> tuple[float, Law, Law]:
    """The log-likelihood that a power law for each part gains over one for both, and those two laws."""
    columns = ("ages", "counts", "starts", "ends", "at_risk")
    both = Pooled(*(np.append(getattr(first, name), getattr(later, name)) for name in columns))
    laws = _law(first), _law(later)
    lead = laws[0].log_likelihood + laws[1].log_likelihood - _law(both).log_likelihood
    # Like Bartlett's correction: with few failures, a fit gains more by chance than chi-squared says.
    return lead / (1 + 0.5 / first.total + 0.5 / later.total), *laws


def _midway(failures: Failures) -> Pooled:
    """With each failure that was found at an inspection in the middle of its interval."""
    if failures.lowers is None:
        return failures.pooled
    ages, ends = (failures.lowers + failures.ages) / 2, (failures.known_ends + failures.ends) / 2
    return _part(ages, failures.starts, ends, failures.pooled.at_risk)


def _first_lives(log: Log, observe: Observe, unit: str | None) -> str:
    """Whether the time up to each unit's first renewal is unlike the cycles after it."""
    if log.in_first_cycle.all() or not (later := observe(log.of_units(~log.in_first_cycle))):
        return ""
    first = observe(log.of_units(log.in_first_cycle))
    if first:
        lead, *laws = _lead_of_two_laws(_midway(first), _midway(later))
        with np.errstate(all="ignore"):
            early, usual = (law.intensity.age_at([0.1, 1.0]) for law in laws)
            unlike = abs(np.log(early / usual)).max() > math.log(UNLIKE_LIVES)
        if lead < STRONG_LEAD or not unlike:
            return ""
        between = [part.pooled.time_in(np.array([0, np.inf]))[0] / len(part.ages) for part in (first, later)]
        seen = (
            f"units' first lives are unlike their later ones: a failure in {_age(between[0], unit)} before "
            f"the first renewal, and in {_age(between[1], unit)} after it"
        )
    else:  # Only planned overhauls end the first cycles.
        spells = log.in_first_cycle & (log.ends > log.starts)
        with np.errstate(all="ignore"):
            missed = _law(_midway(later)).intensity.count_between(log.starts[spells], log.ends[spells]).sum()
        if (
            not len(later.ages) * math.log1p(missed / len(later.ages)) > 2 * STRONG_LEAD
            or later.risks is not None
        ):
            return ""
        seen = f"no unit failed before its first renewal, where the later lives suggest {number(missed, 2)}"
    return (
        f"{log.name}: {seen}. Each unit was read as new where its clock starts; if the log begins in the "
        "middle of their lives, set the log's option observed_from to first-renewal"
    )


def _silence(log: Log, observe: Observe, fitted: Intensity, unit: str | None) -> str:
    """Whether units that were read as observed from age 0 have their first failure far too late."""
    opening = np.append(True, np.diff(log.units) != 0) & (log.starts == 0)
    if not opening.any() or not (failures := observe(log.of_units(opening))) or failures.lowers is not None:
        return ""
    firsts = run_starts(failures.spells)
    silent, risks = failures.ends.copy(), failures.pooled.at_risk
    silent[failures.spells[firsts]] = failures.ages[firsts]
    later_ages = failures.ages[(failures.ages > silent[failures.spells]) & ~_tied(failures)]
    if len(later_ages) < FEWEST_LATER:
        return ""
    before = _part(failures.ages[firsts], failures.starts, silent, risks)
    lead, first, later = _lead_of_two_laws(before, _part(later_ages, silent, failures.ends, risks))
    steady = _constant_rate(later.data)
    # A beta near 0 would expect ever more failures at the young ages that the later law has not seen.
    law = later.intensity if later.intensity.beta >= 0.2 else steady
    expected = [risks * each.count_between(failures.starts, silent) for each in (law, steady)]
    # Units that merely differ in their rates do not make the law of the first failures steep.
    abrupt = lead > STRONG_LEAD and first.intensity.beta > 1.5 * max(later.intensity.beta, 1)
    if (abrupt and max(map(np.sum, expected)) > LONG_SILENCE * len(firsts)) or _has_an_edge(failures):
        quiet = expected[1] >= min(1, np.median(expected[1]))
    else:
        # The later law is a poor guide to young ages, and the fit has been bent towards any silence.
        (chance, chances), (as_fitted, _) = (_lateness(failures, silent, each) for each in (law, fitted))
        quiet = (chances < 0.1) & (expected[0] > LONG_SILENCE)
        missing = (expected[0] - 1)[quiet].sum()
        if not (chance < UNLIKELY / 10 and as_fitted < 0.02 and missing > MISSING_SHARE * len(failures.ages)):
            return ""
    cure = "set the log's option observed_from to first-row, or to first-renewal if some event renews them"
    if is_one_of(log.events, Event.START).any():
        cure = "put each start row where its record begins, and by date an overhaul row at its age 0"
    return (
        f"{log.name}: {counted(int(quiet.sum()), 'unit')} of {len(silent):,} had no failure before an age "
        f"of {_age(float(silent[quiet].min()), unit)} or more, though failures then come about every "
        f"{_age(steady.scale, unit)}; if they joined later, or the log begins in the middle of their "
        f"lives, {cure}"
    )


def _constant_rate(data: Pooled) -> PowerLaw:
    return PowerLaw(1.0, float(data.at_risk @ (data.ends - data.starts)) / data.total)


def _has_an_edge(failures: Failures) -> bool:
    """Whether failures set in all at once, at one distance from each unit's end or one share of it."""
    if failures.cut_by_overhauls:  # The ends then follow the failures.
        return False
    ends, risks = failures.ends, failures.pooled.at_risk
    own, whole = ends[failures.spells], _law(failures.pooled).log_likelihood
    for starts in ((ends - (own - failures.ages).max()).clip(0), ends * (failures.ages / own).min()):
        if ends.sum() > starts.sum() > HIDDEN_SHARE * ends.sum():
            lead = _law(_part(failures.ages, starts, ends, risks)).log_likelihood - whole
            if lead / (1 + 2 / len(failures.ages)) > STRONG_LEAD:
                return True
    return False


def _lateness(failures: Failures, silent: Floats, intensity: Intensity) -> tuple[float, Floats]:
    """The chance that first failures come so late: of all spells together, and of each.

    It is conditional on each spell's number of failures, so units may differ in their rates.
    """
    counts = np.bincount(failures.spells[~failures.closing], minlength=len(silent))
    with np.errstate(all="ignore"):
        before, whole = (intensity.count_between(failures.starts, ends) for ends in (silent, failures.ends))
        chances = np.nan_to_num(1 - before / whole, nan=1) ** counts
    tested, least = np.count_nonzero(counts), np.sort(chances[chances < 0.02])
    # Fisher's combination finds many units that are each rather late, and the binomial tails a few very late.
    many = chdtrc(2 * tested, -2 * np.log(chances.clip(1e-12)).sum())
    few = bdtrc(np.arange(len(least)), tested, least).min(initial=1)
    return min(float(many), float(few)), chances


def _replacements(failures: Failures, after_first: bool) -> str:
    """Whether the times between a unit's failures are the lives of new parts, which wear out."""
    if failures.lowers is not None or failures.closing.all():
        return ""
    spells = np.append(failures.spells, np.arange(len(failures.ends)))
    order = np.argsort(spells, kind="stable")
    spells, ends, failed = (
        spells[order],
        np.append(failures.ages, failures.ends)[order],
        order < len(failures.ages),
    )
    opening = np.diff(spells, prepend=-1) != 0
    starts = np.where(opening, failures.starts[spells], np.roll(ends, 1))
    # A run is a whole life only from a failure, or from an age 0 that can be trusted.
    whole = (ends > starts) & ~(opening & ((starts > 0) | after_first))
    if np.count_nonzero(whole & failed) < 5:
        return ""
    starts, ends, failed, risks = (
        starts[whole],
        ends[whole],
        failed[whole],
        failures.pooled.at_risk[spells[whole]],
    )
    repaired = _law(_part(ends[failed], starts, ends, risks))
    renewed = _law(_part((ends - starts)[failed], np.zeros(len(ends)), ends - starts, risks))
    if renewed.log_likelihood - repaired.log_likelihood < STRONG_LEAD or renewed.intensity.beta < 1.25:
        return ""
    return (
        "the times between a unit's failures are like the lives of new parts (a Weibull of shape "
        f"{number(renewed.intensity.beta, 2)}), but each failure was read as a repair that leaves the unit "
        "as old as it was; if the part is replaced, give the failure's code the event overhaul, as in "
        "events failure=overhaul, and if a repair does less than that, fit the model kijima-1"
    )


def _tied(failures: Failures) -> Flags:
    """The failures at the very age of their unit's last. Parts that fail together count once here."""
    return np.append(False, (np.diff(failures.ages) == 0) & (np.diff(failures.spells) == 0))


def _heaps(failures: Failures) -> str:
    """Whether most failures share a few ages that lie far apart."""
    ages, counts = np.unique(failures.ages[~failures.inspected & ~_tied(failures)], return_counts=True)
    if len(ages) < 2:
        return ""
    multiples = ages / ages[0]
    on_a_grid = len(ages) > 2 and bool(np.allclose(multiples, np.rint(multiples)))
    least_heap, least_total = (2, 8) if on_a_grid else (4, 20)
    heaps, sizes = ages[counts >= least_heap], counts[counts >= least_heap]
    if sizes.sum() < max(least_total, len(failures.ages) / 2) or sizes.mean() < 2.5:
        return ""
    # Each failure may have come at any age since the heap before it.
    if np.median(np.repeat(np.diff(heaps, prepend=0) / heaps, sizes)) < 0.15:
        return ""
    cure = (
        "give the inspection before each in a column lower, or the event found-failed if there was none"
        if failures.closing.all()
        else "fit the model piecewise, with those ages as from_ages"
    )
    return (
        f"{sizes.sum():,} of {counted(len(failures.ages), 'failure')} are at just "
        f"{counted(len(heaps), 'age')} ({format_list(map(number, heaps), 4)}), and each was read as happening "
        f"there; if they were only found then, {cure}, and if the ages are exact, set the option columns to "
        f"lower={NO_COLUMN}"
    )
