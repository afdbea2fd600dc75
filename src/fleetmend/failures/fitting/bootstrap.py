"""The parametric bootstrap: new failures from a fitted intensity, in the spells that were observed."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from fleetmend.core.arrays import Floats, Indices
from fleetmend.failures.fitting.bathtub import LogLikelihood
from fleetmend.failures.fitting.exposure import Exposure
from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.fitting.monotone import LogLinearFit, PowerLawFit
from fleetmend.failures.fitting.piecewise import PiecewiseFit
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.observed import Failures, Pooled

MOST_DRAWN = 2000
"""Past this many failures, a resample gives the observed ages Poisson weights, at a fixed cost."""


def refits(failures: Failures, intensity: Intensity, count: int, rng: Generator) -> Iterator[Intensity]:
    """The same model, fitted again to each of ``count`` resamples.

    Every resample has a failure, as the log had. One whose likelihood has no maximum gives the fit at the
    edge of the parameters' range: to drop it would drop the very cases that are least certain.
    """
    if isinstance(intensity, Piecewise):
        bands = PiecewiseFit(failures.pooled, intensity.from_ages)
        for _ in range(count):
            counts = rng.multinomial(_some(bands.counts.sum(), rng), bands.counts / bands.counts.sum())
            yield replace(intensity, rates=tuple((counts / bands.times).tolist()))
        return
    data = failures.pooled.coarse(MOST_DRAWN)
    refit = _refitter(data, intensity)
    for _ in range(count):
        yield refit(_reweighted(data, rng) if data.total > MOST_DRAWN else _drawn(data, intensity, rng))


def imperfect_refits(
    failures: Failures, law: PowerLaw, repair: Kijima, count: int, rng: Generator
) -> Iterator[tuple[PowerLaw, Kijima]]:
    """`refits` for Kijima's models.

    Of a large log only some spells are drawn, and each refit's error is scaled down by the square root of
    their share (the m-out-of-n bootstrap).
    """
    spells = len(failures.ends)
    size = min(spells, max(1, MOST_DRAWN * spells // len(failures.ages)))
    scale = (size / spells) ** 0.5
    for _ in range(count):
        ends = failures.ends if size == spells else rng.choice(failures.ends, size, replace=False)
        while not len((sample := draw_failures(law, repair, ends, rng, 20 * len(failures.ages))).ages):
            pass
        refit, again = KijimaFit(sample, repair.model).fitted
        if size < spells:
            beta = law.beta * (refit.beta / law.beta) ** scale
            refit = PowerLaw(beta, law.theta, float(refit.mean_count(law.theta)) ** scale)
            again = replace(again, q=repair.q + scale * (again.q - repair.q))
        yield refit, again


def draw_failures(
    law: PowerLaw, repair: Kijima, ends: Floats, rng: Generator, most: float = np.inf
) -> Failures:
    """New units, each observed up to its end or to its failure number ``most``."""
    spells, ends = np.arange(len(ends)), ends.astype(float)
    ages, virtual, found = np.zeros(len(ends)), np.zeros(len(ends)), list[tuple[Indices, Floats]]()
    while len(spells) and len(found) < most:
        reached = law.age_at(law.mean_count(virtual) + rng.standard_exponential(len(spells)))
        ages = ages + np.maximum(reached - virtual, 1e-12 * ends[spells])
        seen = ages <= ends[spells]
        spells, ages, virtual = spells[seen], ages[seen], repair.after_repair(ages, reached)[seen]
        found.append((spells, ages))
    ends[spells] = ages
    spells, ages = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.argsort(spells, kind="stable")
    return Failures(ages[order], spells[order], np.zeros(len(ends)), ends, np.arange(len(ends)))


def _refitter(data: Pooled, intensity: Intensity) -> Callable[[Pooled], Intensity]:
    exposure = Exposure.in_age(data) if isinstance(intensity, LogLinear) else Exposure.in_log_age(data)
    if not isinstance(intensity, Bathtub):
        kind = LogLinearFit if isinstance(intensity, LogLinear) else PowerLawFit
        return lambda sample: kind(sample, exposure).intensity
    start = LogLikelihood(data, exposure).point_of(intensity)
    if start[1] == start[3]:  # Equal terms are a saddle, which a climb would never leave.
        start += [0, -0.2, 0, 0.2]

    def refit(sample: Pooled) -> Intensity:
        likelihood = LogLikelihood(sample, exposure)
        return likelihood.intensity(likelihood.climb(start).point)

    return refit


def _some(mean: float, rng: Generator) -> int:
    """A Poisson count, given that it is not 0."""
    while not (count := int(rng.poisson(mean))):
        pass
    return count


def _reweighted(data: Pooled, rng: Generator) -> Pooled:
    return replace(data, counts=rng.poisson(data.counts).astype(float))


def _drawn(data: Pooled, intensity: Intensity, rng: Generator) -> Pooled:
    each = intensity.count_between(data.starts, data.ends)
    expected = np.cumsum(data.at_risk * each)
    count = _some(data.total, rng)
    spans = np.searchsorted(expected, rng.random(count) * expected[-1])
    starts, ends, shares = data.starts[spans], data.ends[spans], 1 - rng.random(count)
    if isinstance(intensity, LogLinear):
        # H may have all but stopped growing before a late start, so count from each span's own start.
        onward = LogLinear(0, intensity.beta if intensity.beta < 0 else -intensity.beta)
        depths = onward.age_at(shares * onward.mean_count(ends - starts))
        ages = starts + depths if intensity.beta < 0 else ends - depths
    else:
        ages = intensity.age_at(intensity.mean_count(starts) + shares * each[spans])
    return replace(data, ages=ages.clip(np.maximum(starts, 1e-200 * ends), ends), counts=np.ones(count))
