"""Signs in a log's ages that the fit rests on a wrong reading or a wrong model. Each gives a doubt.

None depends on a heading. Each needs both a small chance of arising from the model and a size that matters,
since a large log rejects any model. The limits are set so that about one clean log in a hundred gets a doubt:
``benchmarks/fit_doubts.py`` measures that.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, chdtrc

from fleetmend.core.arrays import Floats, Mask, run_starts
from fleetmend.core.formatting import counted, duration, number
from fleetmend.errors import format_list
from fleetmend.failures.fitting.estimate import Estimate
from fleetmend.failures.fitting.monotone import PowerLawFit
from fleetmend.failures.hypotheses import Test
from fleetmend.failures.intensity import Intensity, PowerLaw
from fleetmend.failures.logs.log import Log, is_one_of
from fleetmend.failures.logs.vocabulary import NO_COLUMN, Event
from fleetmend.failures.observed import Failures, Pooled
from fleetmend.findings import Doubt

UNLIKELY = 1e-3
"""A pattern that chance makes less often than this is a sign."""
STRONG_LEAD = -math.log(UNLIKELY)
"""A lead in log-likelihood that chance gives to two more parameters, or to a rival model, that seldom."""
MOST_ROWS = 30_000
"""Of a larger log, units that hold about this many rows are looked at. That shows any sign that matters."""
STEEPEST_BETA = 20.0
"""No law here is steeper, since a few failures that lie close together by chance would fit a spike."""
FLATTEST_BETA = 0.2
"""A law with a lower beta would expect ever more failures at young ages that it has not seen."""
UNLIKE_LIVES = 1.5
"""First lives that differ from the later ones by this factor matter."""
ABRUPT = 1.5
"""First failures set in abruptly if their beta is this many times that of the later ones."""
LONG_SILENCE = 2.5
"""A wait for a first failure is long if the rest of the log expects this many in it. The model expects 1."""
SUSPECT_CHANCE = 0.02
"""A first failure is very late if the chance of one so late is less than this."""
LEAST_CHANCE = 1e-12
"""No unit's chance counts as less in Fisher's combination, so that one unit cannot decide it."""
HIDDEN_SHARE = 0.25
"""A stretch with no failure at the start of every unit matters from this share of the operating time."""
MISSING_SHARE = 0.05
"""The failures that a few late units lack matter from this share of all failures."""
FEWEST_LATER = 4
"""With fewer failures after the units' first ones, there is nothing to compare those with."""
FEWEST_LIVES = 5
"""Fewer whole runs between failures cannot show that they are lives."""
WEARING_BETA = 1.25
"""With a lower beta, it matters little whether a failure renews the unit."""
WIDE_GAP = 0.15
"""Heaps of failures that are less than this share of their age apart are only rounding."""
MISFITS = {"chi_squared": ("chi-squared", 0.01), "cramer_von_mises": ("Cramér-von Mises", 0.001)}
"""The statistic per failure from which a misfit matters: Cohen's w of 0.1, and distributions 0.03 apart."""

Observe = Callable[[Log], Failures | None]
"""Gives the failures that the fit would see in a part of the log, if it has any."""


def doubts_of_ages(log: Log, observe: Observe, fitted: Estimate, unit: str | None) -> list[str]:
    """Doubts that the ages are exact, that the log shows its units from new, or that repairs are minimal."""
    if len(log.ages) > MOST_ROWS:
        sample = log.units % (1 + len(log.ages) // MOST_ROWS) == 0
        if sample.any():
            log = log.of_spells(sample)
    failures = observe(log)
    if failures is None:
        return []
    if not log.exact_ages and (heaps := _sign_of_heaps(failures)):
        return [Doubt(heaps)]
    if failures.lowers is not None and failures.are_lives and log.in_first_cycle.all():
        return []
    late_start = _sign_of_unlike_first_lives(log, observe, unit)
    replacements = None
    if not fitted.repair:  # Imperfect repair would explain both a late first failure, and runs like lives.
        late_start = late_start or _sign_of_silence(log, observe, fitted.intensity, unit)
        replacements = _sign_of_replacements(failures, trust_age_zero=not late_start)
    return [Doubt(sign) for sign in (late_start, replacements) if sign]


def doubts_of_tests(tests: Mapping[str, Test | None], model: str, failures: int, cure: str) -> list[str]:
    """A doubt, if a test of fit rejects the model by a margin that matters."""
    for key, (name, margin) in MISFITS.items():
        test = tests.get(key)
        if not test or not test.get("conclusive", True):
            continue
        if test["p_value"] < UNLIKELY and test["statistic"] > margin * failures:
            chance = f"p = {test['p_value']:.2g}" if test["p_value"] else "p below 1e-300"
            return [Doubt(f"the log rejects the {model} model ({name}, {chance}); {cure}")]
    return []


# Failures that were found at inspections, and read as exact


def _sign_of_heaps(failures: Failures) -> str | None:
    """Most failures share a few ages that lie far apart."""
    ages, counts = np.unique(failures.ages[~failures.inspected & ~_tied(failures)], return_counts=True)
    if len(ages) < 2:
        return None
    multiples = ages / ages[0]
    on_a_grid = len(ages) > 2 and bool(np.allclose(multiples, np.rint(multiples)))
    least_heap = 2 if on_a_grid else 4
    least_total = 8 if on_a_grid else 20
    heaps = ages[counts >= least_heap]
    sizes = counts[counts >= least_heap]
    if sizes.sum() < max(least_total, len(failures.ages) / 2) or sizes.mean() < 2.5:
        return None
    # Each failure may have come at any age since the heap before it.
    if np.median(np.repeat(np.diff(heaps, prepend=0) / heaps, sizes)) < WIDE_GAP:
        return None
    if failures.closing.all():
        cure = (
            "give the inspection before each in a column lower, or the event found-failed if there was none"
        )
    else:
        cure = "fit the model piecewise, with those ages as from_ages"
    return (
        f"{sizes.sum():,} of {counted(len(failures.ages), 'failure')} are at just "
        f"{counted(len(heaps), 'age')} ({format_list(map(number, heaps), 4)}), and each was read as "
        f"happening there; if they were only found then, {cure}, and if the ages are exact, set the option "
        f"columns to lower={NO_COLUMN}"
    )


def _tied(failures: Failures) -> Mask:
    """Flag the failures at the very age of their unit's last. Parts that fail together count once here."""
    return np.append(False, (np.diff(failures.ages) == 0) & (np.diff(failures.spells) == 0))


# A log that begins in the middle of its units' lives


def _sign_of_unlike_first_lives(log: Log, observe: Observe, unit: str | None) -> str | None:
    """The time up to each unit's first renewal is unlike the cycles after it."""
    if log.in_first_cycle.all():
        return None
    later = observe(log.of_spells(~log.in_first_cycle))
    if later is None:
        return None
    first = observe(log.of_spells(log.in_first_cycle))
    seen = _difference_of_lives(first, later, unit) if first else _missing_first_failures(log, later)
    if seen is None:
        return None
    return (
        f"{log.name}: {seen}. Each unit was read as new where its clock starts; if the log begins in the "
        "middle of their lives, set the log's option observed_from to first-renewal"
    )


def _difference_of_lives(first: Failures, later: Failures, unit: str | None) -> str | None:
    """How the first lives differ from the later ones, in words, if they surely and greatly do."""
    lead, first_law, later_law = _lead_of_two_laws(_pool_midway(first), _pool_midway(later))
    with np.errstate(all="ignore"):
        ratios = first_law.age_at([0.1, 1.0]) / later_law.age_at([0.1, 1.0])
        unlike = abs(np.log(ratios)).max() > math.log(UNLIKE_LIVES)
    if lead < STRONG_LEAD or not unlike:
        return None

    def time_per_failure(part: Failures) -> str:
        return _format_age(part.pooled.time_in(np.array([0, np.inf]))[0] / len(part.ages), unit)

    return (
        f"units' first lives are unlike their later ones: a failure in {time_per_failure(first)} before "
        f"the first renewal, and in {time_per_failure(later)} after it"
    )


def _missing_first_failures(log: Log, later: Failures) -> str | None:
    """What is amiss, in words, if only planned overhauls end the first cycles and that is unlikely."""
    spells = log.in_first_cycle & (log.ends > log.starts)
    with np.errstate(all="ignore"):
        law = _fit_law(_pool_midway(later)).intensity
        missed = law.count_between(log.starts[spells], log.ends[spells]).sum()
    lead = len(later.ages) * math.log1p(missed / len(later.ages))
    if lead > 2 * STRONG_LEAD and later.risks is None:
        return f"no unit failed before its first renewal, where the later lives suggest {number(missed, 2)}"
    return None


def _sign_of_silence(log: Log, observe: Observe, fitted: Intensity, unit: str | None) -> str | None:
    """Units that were read as observed from age 0 have their first failure far too late."""
    from_new = np.append(True, np.diff(log.units) != 0) & (log.starts == 0)
    failures = observe(log.of_spells(from_new)) if from_new.any() else None
    if failures is None or failures.lowers is not None:
        return None
    firsts = run_starts(failures.spells)
    silent_until = failures.ends.copy()
    silent_until[failures.spells[firsts]] = failures.ages[firsts]
    later_ages = failures.ages[(failures.ages > silent_until[failures.spells]) & ~_tied(failures)]
    if len(later_ages) < FEWEST_LATER:
        return None

    risks = failures.pooled.at_risk
    before = _pool(failures.ages[firsts], failures.starts, silent_until, risks)
    after = _pool(later_ages, silent_until, failures.ends, risks)
    lead, first_law, later_law = _lead_of_two_laws(before, after)
    # Units that merely differ in their rates do not make the law of the first failures steep.
    abrupt = lead > STRONG_LEAD and first_law.beta > ABRUPT * max(later_law.beta, 1)

    # The failures that each silence should have held, by the later law and by its mean rate.
    steady = PowerLaw(1.0, float(after.at_risk @ (after.ends - after.starts)) / after.total)
    law = later_law if later_law.beta >= FLATTEST_BETA else steady
    by_law = risks * law.count_between(failures.starts, silent_until)
    by_mean_rate = risks * steady.count_between(failures.starts, silent_until)
    long_on_average = max(by_law.sum(), by_mean_rate.sum()) > LONG_SILENCE * len(firsts)

    if (abrupt and long_on_average) or _set_in_at_once(failures):
        late = by_mean_rate >= min(1, np.median(by_mean_rate))
    else:
        # The later law is a poor guide to young ages, and the fit has been bent towards any silence.
        chance_by_law, chances = _chance_of_lateness(failures, silent_until, law)
        chance_by_fit, _ = _chance_of_lateness(failures, silent_until, fitted)
        late = (chances < 0.1) & (by_law > LONG_SILENCE)
        matters = (by_law - 1)[late].sum() > MISSING_SHARE * len(failures.ages)
        if not (chance_by_law < UNLIKELY / 10 and chance_by_fit < SUSPECT_CHANCE and matters):
            return None

    cure = "set the log's option observed_from to first-row, or to first-renewal if some event renews them"
    if is_one_of(log.events, Event.START).any():
        cure = "put each start row where its record begins, and by date an overhaul row at its age 0"
    return (
        f"{log.name}: {counted(int(late.sum()), 'unit')} of {len(late):,} had no failure before an age of "
        f"{_format_age(float(silent_until[late].min()), unit)} or more, though failures then come about "
        f"every {_format_age(steady.scale, unit)}; if they joined later, or the log begins in the middle of "
        f"their lives, {cure}"
    )


def _set_in_at_once(failures: Failures) -> bool:
    """Whether failures set in all at once, at one distance from each unit's end or at one share of it."""
    if failures.cut_by_overhauls:  # The ends then follow the failures.
        return False
    ends = failures.ends
    own_ends = ends[failures.spells]
    from_new = _fit_law(failures.pooled).log_likelihood
    at_one_distance = (ends - (own_ends - failures.ages).max()).clip(0)
    at_one_share = ends * (failures.ages / own_ends).min()
    for starts in (at_one_distance, at_one_share):
        if ends.sum() > starts.sum() > HIDDEN_SHARE * ends.sum():
            delayed = _pool(failures.ages, starts, ends, failures.pooled.at_risk)
            lead = _fit_law(delayed).log_likelihood - from_new
            if lead / (1 + 2 / len(failures.ages)) > STRONG_LEAD:
                return True
    return False


def _chance_of_lateness(
    failures: Failures, silent_until: Floats, intensity: Intensity
) -> tuple[float, Floats]:
    """The chance that first failures come so late: of all spells together, and of each.

    It is conditional on each spell's number of failures, so units may differ in their rates.
    """
    counts = np.bincount(failures.spells[~failures.closing], minlength=len(silent_until))
    with np.errstate(all="ignore"):
        in_silence = intensity.count_between(failures.starts, silent_until)
        in_spell = intensity.count_between(failures.starts, failures.ends)
        chances = np.nan_to_num(1 - in_silence / in_spell, nan=1) ** counts
    tested = np.count_nonzero(counts)
    # Fisher's combination finds many units that are each rather late, and the binomial tails a few very late.
    many = chdtrc(2 * tested, -2 * np.log(chances.clip(LEAST_CHANCE)).sum())
    least = np.sort(chances[chances < SUSPECT_CHANCE])
    few = bdtrc(np.arange(len(least)), tested, least).min(initial=1)
    return min(float(many), float(few)), chances


def _format_age(value: float, unit: str | None) -> str:
    return duration(value, unit) if unit else number(value, 3)


# Replacements that were read as repairs


def _sign_of_replacements(failures: Failures, trust_age_zero: bool) -> str | None:
    """The times between a unit's failures are like the lives of new parts, which wear out."""
    if failures.lowers is not None or failures.closing.all():
        return None
    spells, ends, failed = failures.runs()
    opening = np.diff(spells, prepend=-1) != 0
    starts = np.where(opening, failures.starts[spells], np.roll(ends, 1))
    # A run is a whole life only from a failure, or from an age 0 that can be trusted.
    whole = (ends > starts) & (~opening | ((starts == 0) & trust_age_zero))
    if np.count_nonzero(whole & failed) < FEWEST_LIVES:
        return None
    starts = starts[whole]
    ends = ends[whole]
    failed = failed[whole]
    risks = failures.pooled.at_risk[spells[whole]]
    lengths = ends - starts
    repaired = _fit_law(_pool(ends[failed], starts, ends, risks))
    renewed = _fit_law(_pool(lengths[failed], np.zeros(len(lengths)), lengths, risks))
    lead = renewed.log_likelihood - repaired.log_likelihood
    if lead < STRONG_LEAD or renewed.intensity.beta < WEARING_BETA:
        return None
    return (
        "the times between a unit's failures are like the lives of new parts (a Weibull of shape "
        f"{number(renewed.intensity.beta, 2)}), but each failure was read as a repair that leaves the unit "
        "as old as it was; if the part is replaced, give the failure's code the event overhaul, as in "
        "events failure=overhaul, and if a repair does less than that, fit the model kijima-1"
    )


# Power laws of parts of a log


class _Law(NamedTuple):
    intensity: PowerLaw
    log_likelihood: float


def _fit_law(data: Pooled) -> _Law:
    fit = PowerLawFit(data)
    if fit.profile.slope > STEEPEST_BETA:
        fit.profile.slope = STEEPEST_BETA
    return _Law(fit.intensity, fit.log_likelihood)


def _lead_of_two_laws(first: Pooled, later: Pooled) -> tuple[float, PowerLaw, PowerLaw]:
    """The log-likelihood that a power law for each part gains over one for both, and those two laws."""
    columns = ("ages", "counts", "starts", "ends", "at_risk")
    both = Pooled(*(np.append(getattr(first, name), getattr(later, name)) for name in columns))
    first_law = _fit_law(first)
    later_law = _fit_law(later)
    lead = first_law.log_likelihood + later_law.log_likelihood - _fit_law(both).log_likelihood
    # Like Bartlett's correction: with few failures, a fit gains more by chance than chi-squared says.
    return lead / (1 + 0.5 / first.total + 0.5 / later.total), first_law.intensity, later_law.intensity


def _pool(ages: Floats, starts: Floats, ends: Floats, risks: Floats) -> Pooled:
    watched = ends > starts
    return Pooled(ages, np.ones(len(ages)), starts[watched], ends[watched], risks[watched])


def _pool_midway(failures: Failures) -> Pooled:
    """The failures, with each that was found at an inspection in the middle of its interval."""
    if failures.lowers is None:
        return failures.pooled
    ages = (failures.lowers + failures.ages) / 2
    ends = (failures.known_ends + failures.ends) / 2
    return _pool(ages, failures.starts, ends, failures.pooled.at_risk)
