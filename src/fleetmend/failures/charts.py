"""The charts of a fit, each of which sets the fitted model against what the log itself shows."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.arrays import Floats
from fleetmend.core.formatting import Per, number, percent, shortened, time_units
from fleetmend.core.view import Chart
from fleetmend.failures.fitting.estimate import allowed_loss
from fleetmend.failures.fitting.imperfect import KijimaFit, Runs
from fleetmend.failures.fitting.piecewise import rate_bounds
from fleetmend.failures.fitting.regression import LARGEST_EXPONENT, in_words
from fleetmend.failures.intensity import Intensity, Piecewise, PowerLaw
from fleetmend.failures.kijima import MeanCount
from fleetmend.failures.nonparametric import turnbull
from fleetmend.failures.observed import BANDS, Failures, Pooled
from fleetmend.failures.result import FitData

MOST_BANDS = 30
MOST_POINTS = 400
LEAST_PLOTTED = 1e-6
"""A share that is nearer to 0 or 1 is off the scale of a probability plot."""
SHARES_FAILED = (1e-6, 1e-5, 1e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99)
"""The ticks of a probability plot."""


def charts(fit: FitData) -> list[Chart]:
    found = [evidence_chart(fit, fit.time_unit)]
    if fit.failures.lowers is not None:
        return found
    found.append(_cumulative_chart(fit))
    if fit.failures.are_lives:
        found.append(_probability_chart(fit, fit.time_unit))
    if fit._kijima:
        found.append(_profile_chart(fit, fit._kijima))
    return found


def evidence_chart(fit: FitData, time_unit: str | None) -> Chart:
    """The one picture that best sets the fit against its log."""
    if fit.failures.lowers is not None:  # No rate is observed between inspections.
        return _probability_chart(fit, time_unit)
    return _rate_chart(fit, time_unit)


def _subtitle(fit: FitData) -> str:
    return f"\nEvery unit is adjusted to {shortened(in_words(fit.at), 80)}" if fit.at else ""


def _ages_of_curve(data: Pooled, intensity: Intensity) -> Floats:
    """Enough ages to draw a curve, with one on each side of any step."""
    breaks = np.array([age for age in intensity.breaks if data.youngest < age < data.oldest])
    return np.unique(np.r_[np.linspace(data.youngest, data.oldest, 400), breaks, np.nextafter(breaks, 0)])


# The rate by age


def _rate_chart(fit: FitData, time_unit: str | None) -> Chart:
    intensity = fit._estimate.intensity
    if fit.repair:
        data = Runs(fit.failures, fit.repair.model).in_virtual_age(fit.repair.q).pooled
        age_name = "Virtual age"
    else:
        data = fit.failures.pooled
        age_name = "Age since overhaul"
    edges = _edges_of_bands(data, intensity)
    seen = data.time_in(edges) > 0
    lefts = edges[:-1][seen]
    widths = np.diff(edges)[seen]
    counts = data.failures_in(edges)[seen]
    times = data.time_in(edges)[seen]

    per = Per.suiting((counts / times).max(), time_unit)
    rates = per.scale * (counts / times)
    low, high = (per.scale * bound for bound in rate_bounds(counts, times, fit.confidence))
    ages = _ages_of_curve(data, intensity)[1:]
    fitted = per.scale * intensity.rate(ages)

    def draw(axes: Axes) -> None:
        bounds = f"{percent(fit.confidence)} interval"
        axes.bar(lefts, high - low, widths, low, align="edge", color="C0", alpha=0.15, label=bounds)
        axes.hlines(rates, lefts, lefts + widths, color="C0", linewidth=2, label="observed in each band")
        axes.plot(ages, fitted, color="C1", label=f"fitted {fit.model}")
        # A rate may be infinite at age 0, and a band with little time in it has a very wide interval.
        top = max(rates.max(), fitted[len(ages) // 20 :].max())
        axes.set(xlim=(data.youngest, data.oldest), ylim=(0, 1.08 * np.clip(high.max(), top, 2 * top)))
        axes.set(xlabel=f"{age_name} ({time_units(time_unit)})", ylabel=f"Failures {per}")

    return Chart("The failure rate by age, observed and fitted" + _subtitle(fit), draw)


def _edges_of_bands(data: Pooled, intensity: Intensity) -> Floats:
    """A piecewise rate's own bands, or else equal ones, and more of them in a larger log."""
    if isinstance(intensity, Piecewise) and len(intensity.breaks) < MOST_BANDS:
        return np.unique(np.clip([0, *intensity.breaks, np.inf], data.youngest, data.oldest))
    bands = int(np.clip(np.sqrt(data.total) / 2, BANDS, MOST_BANDS))
    return np.linspace(data.youngest, data.oldest, bands + 1)


# The mean cumulative function


def _cumulative_chart(fit: FitData) -> Chart:
    data = fit.failures.pooled
    points = fit.mean_cumulative
    steps = [data.youngest, *(point["age"] for point in points), data.oldest]
    ages, fitted = _fitted_cumulative(fit)
    since = f" past age {number(data.youngest)}" if data.youngest else ""

    def heights(key: str) -> list[float]:
        return [0, *(point[key] for point in points), points[-1][key]]

    def draw(axes: Axes) -> None:
        low = heights("low")
        high = heights("high")
        bounds = f"{percent(fit.confidence)} bounds"
        axes.fill_between(steps, low, high, step="post", color="C0", alpha=0.15, linewidth=0, label=bounds)
        axes.step(steps, heights("mean"), where="post", color="C0", label="observed")
        axes.plot(ages, fitted, color="C1", label=f"fitted {fit.model}")
        axes.set(xlim=(data.youngest, data.oldest), ylim=(0, None))
        axes.set(
            xlabel=f"Age since overhaul ({time_units(fit.time_unit)})", ylabel=f"Failures per unit{since}"
        )

    return Chart("Failures so far, by age (mean cumulative function)", draw)


def _fitted_cumulative(fit: FitData) -> tuple[Floats, Floats]:
    """Ages, and the fitted count at each. Like Nelson's, it stands still where no unit is observed."""
    data = fit.failures.pooled
    intensity = fit._estimate.intensity
    starts, ends, units = replace(fit.failures, risks=None).pooled.spans(_ages_of_curve(data, intensity))
    if fit.repair and isinstance(intensity, PowerLaw):
        counts = MeanCount(intensity, fit.repair)(ends)
    else:
        # With covariates, the rate is that of the units at risk, on average.
        risks = (data.time_by(ends) - data.time_by(starts)) / (ends - starts) / units if fit.at else 1
        counts = np.cumsum(risks * intensity.count_between(starts, ends))
    return np.c_[starts, ends].ravel(), np.c_[np.append(0, counts[:-1]), counts].ravel()


# The Weibull probability plot


def _probability_chart(fit: FitData, time_unit: str | None) -> Chart:
    """Log H against log age, where a Weibull distribution is a straight line whose slope is its shape."""
    intensity = fit._estimate.intensity
    step_ages, counts = _observed_counts(_in_like_conditions(fit), intensity)
    shown = np.flatnonzero((counts > LEAST_PLOTTED) & (counts < -math.log(LEAST_PLOTTED)))
    if len(shown) > MOST_POINTS:  # The ends lie far apart, and the middle is crowded.
        ranks = np.unique(np.geomspace(1, len(shown) / 2, MOST_POINTS // 2).astype(int)) - 1
        shown = shown[np.r_[ranks, -1 - ranks]]
    heights = np.log(counts[shown])

    lives = fit.measures["lives"]
    b10_ends = lives["intervals"]["b10"] or [None, None]
    b10_ages = [lives["b10"], *b10_ends]
    b10_height = math.log(-math.log(0.9))
    marks_b10 = all(age and step_ages[0] / 100 < age < 100 * step_ages[-1] for age in b10_ages)
    span = [step_ages[0], step_ages[-1]]
    if marks_b10:
        span += b10_ages
    ages = np.geomspace(min(span) / 1.3, max(span) * 1.3, 200)
    fitted = np.log(intensity.mean_count(ages).clip(LEAST_PLOTTED, -math.log(LEAST_PLOTTED)))

    def draw(axes: Axes) -> None:
        estimate = "Kaplan-Meier" if fit.failures.lowers is None else "Turnbull"
        axes.plot(step_ages[shown], heights, "o", color="C0", markersize=4, label=f"observed ({estimate})")
        inside = (fitted > fitted.min()) & (fitted < fitted.max())
        axes.plot(ages[inside], fitted[inside], color="C1", label=f"fitted {fit.model}")
        if marks_b10:
            label = f"B10, with its {percent(fit.confidence)} interval"
            axes.plot(b10_ends, [b10_height] * 2, "|-", color="C2", markersize=8, label=label)
        low = min(fitted.min(), heights.min(initial=0))
        low = max(low, heights.min(initial=b10_height) - 1)
        high = max(fitted.max(), heights.max(initial=-np.inf))
        shares = np.array(SHARES_FAILED if high - low < 11 else SHARES_FAILED[::2])
        axes.set_yticks(np.log(-np.log1p(-shares)), [f"{100 * share:g}%" for share in shares])
        axes.set(xscale="log", xlim=(ages[0], ages[-1]), ylim=(low - 0.2, min(high, 2.2) + 0.2))
        axes.set(xlabel=f"Age ({time_units(time_unit)})", ylabel="Share of units that have failed")

    return Chart("Weibull probability plot" + _subtitle(fit), draw, 4.2)


def _observed_counts(failures: Failures, intensity: Intensity) -> tuple[Floats, Floats]:
    """The ages of the failures, and the cumulative hazard at which each is plotted."""
    steps = turnbull(failures)
    # No unit was seen before the youngest age, so the fit must supply the failures up to there.
    earlier = float(intensity.mean_count(failures.pooled.youngest))
    if failures.lowers is not None:
        return steps.ages, earlier + steps.after
    # An exact age stands in the middle of its step.
    survival_before = np.exp(-np.minimum(steps.before, LARGEST_EXPONENT))
    survival_after = np.exp(-np.minimum(steps.after, LARGEST_EXPONENT))
    return steps.ages, earlier - np.log((survival_before + survival_after) / 2)


def _in_like_conditions(fit: FitData) -> Failures:
    """The failures, each at the age by which a unit in the fit's conditions has run the same risk."""
    failures = fit.failures
    intensity = fit._estimate.intensity
    if failures.risks is None:
        return failures

    def equivalent(ages: Floats, risks: Floats) -> Floats:
        return np.minimum(intensity.age_at(risks * intensity.mean_count(ages)), 1e3 * failures.oldest)

    own_risks = failures.risks[failures.spells]
    return replace(
        failures,
        ages=equivalent(failures.ages, own_risks),
        lowers=None if failures.lowers is None else equivalent(failures.lowers, own_risks),
        starts=equivalent(failures.starts, failures.risks),
        ends=equivalent(failures.ends, failures.risks),
        risks=None,
    )


# The profile likelihood of Kijima's q


def _profile_chart(fit: FitData, kijima: KijimaFit) -> Chart:
    best = fit.parameters["q"]
    profile = kijima.at(np.unique(np.r_[kijima.grid.qs, np.linspace(0.01, 1, 100), best]))

    def draw(axes: Axes) -> None:
        axes.plot(profile.qs, profile.log_likelihoods, color="C0", label="best at each q")
        axes.axvspan(*fit.intervals["q"], color="C0", alpha=0.15, label=f"{percent(fit.confidence)} interval")
        axes.axhline(fit.log_likelihood - allowed_loss(fit.confidence), color="C7", linestyle=":")
        axes.plot(best, fit.log_likelihood, "o", color="C1", clip_on=False, label=f"q = {number(best, 3)}")
        axes.set(xlim=(0, 1), xlabel="q (0 is renewal, 1 is minimal repair)", ylabel="Log-likelihood")

    return Chart("How much a repair does", draw, 3.0)
