"""The parametric bootstrap: new failures from a fitted intensity, in the spells that were observed.

Every resample has a failure, as the log had. One whose likelihood has no maximum gives the fit at the edge of
the parameters' range: to drop it would drop the very cases that are least certain.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fleetmend.core.arrays import Floats
from fleetmend.failures.fitting.bathtub import LogLikelihood
from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.fitting.monotone import Exposure, LogLinearFit, PowerLawFit
from fleetmend.failures.fitting.piecewise import PiecewiseFit
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.observed import Failures, Pooled

MOST_DRAWN = 2000
"""Past this many failures, a resample gives the observed ages Poisson weights, at a fixed cost."""
LEAST_AGE = 1e-200
"""No drawn age is a smaller share of its span's end, so that its logarithm is finite."""
SHORTEST_RUN = 1e-12
"""No drawn run is a smaller share of its spell, so that rounding makes no ties."""
RUNAWAY = 20
"""A drawn unit is observed no further once it has this many times the failures of the whole log."""


# Minimal repair


def refits(failures: Failures, intensity: Intensity, count: int, rng: Generator) -> Iterator[Intensity]:
    """The same model, fitted again to each of ``count`` resamples."""
    if isinstance(intensity, Piecewise):
        bands = PiecewiseFit(failures.pooled, intensity.from_ages)
        total = bands.counts.sum()
        for _ in range(count):
            counts = rng.multinomial(_positive_poisson(total, rng), bands.counts / total)
            yield replace(intensity, rates=tuple((counts / bands.times).tolist()))
        return
    data = failures.pooled.coarse(MOST_DRAWN)
    refit = _refitter(data, intensity)
    for _ in range(count):
        if data.total > MOST_DRAWN:
            yield refit(replace(data, counts=rng.poisson(data.counts).astype(float)))
        else:
            yield refit(_draw_sample(data, intensity, rng))


def _refitter(data: Pooled, intensity: Intensity) -> Callable[[Pooled], Intensity]:
    """A function that fits the intensity's model to a resample. All resamples share the log's exposure."""
    if isinstance(intensity, LogLinear):
        exposure = Exposure.in_age(data)
        return lambda sample: LogLinearFit(sample, exposure).intensity
    exposure = Exposure.in_log_age(data)
    if not isinstance(intensity, Bathtub):
        return lambda sample: PowerLawFit(sample, exposure).intensity
    start = LogLikelihood(data, exposure).point_of(intensity)
    if start[1] == start[3]:  # Equal terms are a saddle, which a climb would never leave.
        start += [0, -0.2, 0, 0.2]

    def refit(sample: Pooled) -> Intensity:
        likelihood = LogLikelihood(sample, exposure)
        return likelihood.intensity(likelihood.climb(start).point)

    return refit


def _positive_poisson(mean: float, rng: Generator) -> int:
    """A Poisson count, given that it is not 0."""
    while True:
        count = int(rng.poisson(mean))
        if count:
            return count


def _draw_sample(data: Pooled, intensity: Intensity, rng: Generator) -> Pooled:
    """New failures: first their number, then the span of each, and then its age there by inversion."""
    per_unit = intensity.count_between(data.starts, data.ends)
    cumulative = np.cumsum(data.at_risk * per_unit)
    count = _positive_poisson(data.total, rng)
    spans = np.searchsorted(cumulative, rng.random(count) * cumulative[-1])
    starts = data.starts[spans]
    ends = data.ends[spans]
    shares = 1 - rng.random(count)
    if isinstance(intensity, LogLinear):
        # H may have all but stopped growing before a late start, so count from each span's heavier end.
        decaying = LogLinear(0, -abs(intensity.beta))
        depths = decaying.age_at(shares * decaying.mean_count(ends - starts))
        ages = starts + depths if intensity.beta < 0 else ends - depths
    else:
        ages = intensity.age_at(intensity.mean_count(starts) + shares * per_unit[spans])
    return replace(data, ages=ages.clip(np.maximum(starts, LEAST_AGE * ends), ends), counts=np.ones(count))


# Imperfect repair


def imperfect_refits(
    failures: Failures, law: PowerLaw, repair: Kijima, count: int, rng: Generator
) -> Iterator[tuple[PowerLaw, Kijima]]:
    """Kijima's model, fitted again to each of ``count`` resamples.

    Of a large log only some spells are drawn, and each refit's error is scaled down by the square root of
    their share (the m-out-of-n bootstrap).
    """
    spells = len(failures.ends)
    size = min(spells, max(1, MOST_DRAWN * spells // len(failures.ages)))
    scale = (size / spells) ** 0.5
    most = RUNAWAY * len(failures.ages)
    for _ in range(count):
        ends = failures.ends if size == spells else rng.choice(failures.ends, size, replace=False)
        sample = draw_failures(law, repair, ends, rng, most)
        while not len(sample.ages):
            sample = draw_failures(law, repair, ends, rng, most)
        new_law, new_repair = KijimaFit(sample, repair.model).fitted
        if size < spells:
            beta = law.beta * (new_law.beta / law.beta) ** scale
            new_law = PowerLaw(beta, law.theta, float(new_law.mean_count(law.theta)) ** scale)
            new_repair = replace(new_repair, q=repair.q + scale * (new_repair.q - repair.q))
        yield new_law, new_repair


def draw_failures(
    law: PowerLaw, repair: Kijima, ends: Floats, rng: Generator, most: float = np.inf
) -> Failures:
    """The failures of new units, each observed up to its end or to its failure number ``most``."""
    ends = ends.astype(float)
    running = np.arange(len(ends))
    ages = np.zeros(len(ends))
    virtual_ages = np.zeros(len(ends))
    found_spells = []
    found_ages: list[Floats] = []
    while len(running) and len(found_ages) < most:
        reached = law.age_at(law.mean_count(virtual_ages) + rng.standard_exponential(len(running)))
        ages = ages + np.maximum(reached - virtual_ages, SHORTEST_RUN * ends[running])
        seen = ages <= ends[running]
        virtual_ages = repair.after_repair(ages, reached)[seen]
        ages = ages[seen]
        running = running[seen]
        found_spells.append(running)
        found_ages.append(ages)
    ends[running] = ages
    spells = np.concatenate(found_spells)
    order = np.argsort(spells, kind="stable")
    ages = np.concatenate(found_ages)[order]
    return Failures(ages, spells[order], np.zeros(len(ends)), ends, np.arange(len(ends)))
