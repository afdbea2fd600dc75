"""The fitted intensity against the observed rates, and the mean cumulative function."""

import math
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.arrays import Floats
from fleetmend.core.view import Chart, Per, number, percent, shortened, time_units
from fleetmend.failures.fitting.estimate import allowed_loss
from fleetmend.failures.fitting.imperfect import KijimaFit, Runs
from fleetmend.failures.fitting.piecewise import rate_bounds
from fleetmend.failures.fitting.regression import in_words
from fleetmend.failures.intensity import Intensity, Piecewise, PowerLaw
from fleetmend.failures.kijima import Kijima, MeanCount
from fleetmend.failures.observed import BANDS, Failures
from fleetmend.failures.result import FitData
from fleetmend.failures.statistics.turnbull import turnbull

MOST_BANDS = 30
MOST_POINTS = 400
LEAST_PLOTTED = 1e-6
"""A share that is nearer to 0 or 1 is off the scale of a probability plot."""
SHARES_FAILED = (1e-6, 1e-5, 1e-4, 0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.99)


def charts(fit: FitData) -> list[Chart]:
    if fit.failures.lowers is not None:
        return [evidence_chart(fit, fit.time_unit)]
    return [
        evidence_chart(fit, fit.time_unit),
        _cumulative_chart(fit),
        *([_probability_chart(fit, fit.time_unit)] if fit.failures.are_lives else []),
        *([_profile_chart(fit, fit._kijima)] if fit._kijima else []),
    ]


def evidence_chart(fit: FitData, time_unit: str | None) -> Chart:
    """The one picture that best sets the fit against its log."""
    if fit.failures.lowers is not None:  # No rate is observed between inspections.
        return _probability_chart(fit, time_unit)
    chart = _intensity_chart(fit.failures, fit._estimate.intensity, time_unit, fit.confidence, fit.repair)
    return replace(chart, title=chart.title + _conditions(fit))


def _conditions(fit: FitData) -> str:
    return f"\nEvery unit is adjusted to {shortened(in_words(fit.at), 80)}" if fit.at else ""


def _probability_chart(fit: FitData, time_unit: str | None) -> Chart:
    """On axes where a Weibull distribution is a straight line, whose slope is its shape."""
    failures, intensity = _in_like_conditions(fit), fit._estimate.intensity
    steps = turnbull(failures)
    # No unit was seen before the youngest age, so the fit must supply the failures up to there.
    earlier = float(intensity.mean_count(failures.pooled.youngest))
    counts = earlier + steps.after
    if failures.lowers is None:  # A point stands in the middle of its step.
        counts = earlier - np.log(
            (np.exp(-np.minimum(steps.before, 700)) + np.exp(-np.minimum(steps.after, 700))) / 2
        )
    shown = np.flatnonzero((counts > LEAST_PLOTTED) & (counts < -math.log(LEAST_PLOTTED)))
    if len(shown) > MOST_POINTS:  # The ends lie far apart, and the middle is crowded.
        ranks = np.unique(np.geomspace(1, len(shown) / 2, MOST_POINTS // 2).astype(int)) - 1
        shown = shown[np.r_[ranks, -1 - ranks]]
    lives, level = fit.measures["lives"], math.log(-math.log(0.9))
    b10 = [lives["b10"], *(lives["intervals"]["b10"] or [None] * 2)]
    marked = all(age and steps.ages[0] / 100 < age < 100 * steps.ages[-1] for age in b10)
    span = [steps.ages[0], steps.ages[-1], *(b10 if marked else [])]
    ages = np.geomspace(min(span) / 1.3, max(span) * 1.3, 200)
    fitted = np.log(intensity.mean_count(ages).clip(LEAST_PLOTTED, -math.log(LEAST_PLOTTED)))
    heights = np.log(counts[shown])

    def draw(axes: Axes) -> None:
        estimate = "Kaplan-Meier" if failures.lowers is None else "Turnbull"
        axes.plot(steps.ages[shown], heights, "o", color="C0", markersize=4, label=f"observed ({estimate})")
        inside = (fitted > fitted.min()) & (fitted < fitted.max())
        axes.plot(ages[inside], fitted[inside], color="C1", label=f"fitted {fit.model}")
        if marked:
            label = f"B10, with its {percent(fit.confidence)} interval"
            axes.plot(b10[1:], [level] * 2, "|-", color="C2", markersize=8, label=label)
        low, high = min(fitted.min(), heights.min(initial=0)), max(fitted.max(), heights.max(initial=-np.inf))
        low = max(low, min(heights.min(initial=level), level) - 1)
        shares = np.array(SHARES_FAILED[:: 1 if high - low < 11 else 2])
        axes.set_yticks(np.log(-np.log1p(-shares)), [f"{100 * share:g}%" for share in shares])
        axes.set(xscale="log", xlim=(ages[0], ages[-1]), ylim=(low - 0.2, min(high, 2.2) + 0.2))
        axes.set(xlabel=f"Age ({time_units(time_unit)})", ylabel="Share of units that have failed")

    return Chart("Weibull probability plot" + _conditions(fit), draw, 4.2)


def _in_like_conditions(fit: FitData) -> Failures:
    """Each age becomes the one at which a unit in the fit's conditions has run the same risk."""
    failures, intensity = fit.failures, fit._estimate.intensity
    if (risks := failures.risks) is None:
        return failures

    def alike(ages: Floats, risks: Floats) -> Floats:
        return np.minimum(intensity.age_at(risks * intensity.mean_count(ages)), 1e3 * failures.oldest)

    own = risks[failures.spells]
    return replace(
        failures,
        ages=alike(failures.ages, own),
        lowers=None if failures.lowers is None else alike(failures.lowers, own),
        starts=alike(failures.starts, risks),
        ends=alike(failures.ends, risks),
        risks=None,
    )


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


def _intensity_chart(
    failures: Failures,
    intensity: Intensity,
    time_unit: str | None,
    confidence: float,
    repair: Kijima | None,
) -> Chart:
    age_label = _age_label(time_unit)
    if repair:
        failures = Runs(failures, repair.model).in_virtual_age(repair.q)
        age_label = f"Virtual age ({time_units(time_unit)})"
    data = failures.pooled
    bands = int(np.clip(np.sqrt(data.total) / 2, BANDS, MOST_BANDS))
    edges = np.linspace(data.youngest, data.oldest, bands + 1)
    if isinstance(intensity, Piecewise) and len(intensity.breaks) < MOST_BANDS:
        edges = np.unique(np.clip([0, *intensity.breaks, np.inf], data.youngest, data.oldest))
    seen = data.time_in(edges) > 0
    counts, times = data.failures_in(edges)[seen], data.time_in(edges)[seen]
    lefts, widths, rates = edges[:-1][seen], np.diff(edges)[seen], counts / times
    low, high = rate_bounds(counts, times, confidence)
    ages = _ages(failures, intensity)[1:]
    per = Per.suiting(rates.max(), time_unit)
    low, high, rates, fitted = (per.scale * each for each in (low, high, rates, intensity.rate(ages)))

    def draw(axes: Axes) -> None:
        bounds = f"{percent(confidence)} interval"
        axes.bar(lefts, high - low, widths, low, align="edge", color="C0", alpha=0.15, label=bounds)
        axes.hlines(rates, lefts, lefts + widths, color="C0", linewidth=2, label="observed in each band")
        axes.plot(ages, fitted, color="C1", label=f"fitted {(repair or intensity).model}")
        # A rate may be endless at age 0, and a band with little time in it has a very wide interval.
        top = max(rates.max(), fitted[len(ages) // 20 :].max())
        axes.set(xlim=(data.youngest, data.oldest), ylim=(0, 1.08 * np.clip(high.max(), top, 2 * top)))
        axes.set(xlabel=age_label, ylabel=f"Failures {per}")

    return Chart("The failure rate by age, observed and fitted", draw)


def _cumulative_chart(fit: FitData) -> Chart:
    data, points = fit.failures.pooled, fit.mean_cumulative
    steps = [data.youngest, *(point["age"] for point in points), data.oldest]
    mean, low, high = ([0, *(p[key] for p in points), points[-1][key]] for key in ("mean", "low", "high"))
    # Nelson's estimate stands still at ages where no unit is observed, so the fitted count must too.
    intensity = fit._estimate.intensity
    starts, ends, units = replace(fit.failures, risks=None).pooled.spans(_ages(fit.failures, intensity))
    # With covariates, it is that of the units at risk, on average.
    risks = (data.time_by(ends) - data.time_by(starts)) / (ends - starts) / units if fit.at else 1
    fitted = np.cumsum(risks * intensity.count_between(starts, ends))
    if fit.repair and isinstance(fit.intensity, PowerLaw):
        fitted = MeanCount(fit.intensity, fit.repair)(ends)
    ages, fitted = np.c_[starts, ends].ravel(), np.c_[np.append(0, fitted[:-1]), fitted].ravel()
    since = f" past age {number(data.youngest)}" if data.youngest else ""

    def draw(axes: Axes) -> None:
        bounds = f"{percent(fit.confidence)} bounds"
        axes.fill_between(steps, low, high, step="post", color="C0", alpha=0.15, linewidth=0, label=bounds)
        axes.step(steps, mean, where="post", color="C0", label="observed")
        axes.plot(ages, fitted, color="C1", label=f"fitted {fit.model}")
        axes.set(xlim=(data.youngest, data.oldest), ylim=(0, None))
        axes.set(xlabel=_age_label(fit.time_unit), ylabel=f"Failures per unit{since}")

    return Chart("Failures so far, by age (mean cumulative function)", draw)


def _ages(failures: Failures, intensity: Intensity) -> Floats:
    """Enough to draw a curve, with an age on each side of any step."""
    youngest, oldest = failures.pooled.youngest, failures.oldest
    breaks = np.array([age for age in intensity.breaks if youngest < age < oldest])
    return np.unique(np.r_[np.linspace(youngest, oldest, 400), breaks, np.nextafter(breaks, 0)])


def _age_label(time_unit: str | None) -> str:
    return f"Age since overhaul ({time_units(time_unit)})"
