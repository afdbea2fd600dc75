"""The fitted intensity against the observed rates, and the mean cumulative function."""

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.arrays import Floats
from fleetmend.core.view import Chart, Per, number, percent, time_units
from fleetmend.failures.fitting.estimate import allowed_loss
from fleetmend.failures.fitting.imperfect import KijimaFit, Runs
from fleetmend.failures.fitting.piecewise import rate_bounds
from fleetmend.failures.intensity import Intensity, Piecewise, PowerLaw
from fleetmend.failures.kijima import Kijima
from fleetmend.failures.mean_count import MeanCount
from fleetmend.failures.observed import BANDS, Failures
from fleetmend.failures.result import FitData

MOST_BANDS = 30


def charts(fit: FitData) -> list[Chart]:
    return [
        intensity_chart(fit.failures, fit.intensity, fit.time_unit, fit.confidence, fit.repair),
        _cumulative_chart(fit),
        *([_profile_chart(fit, fit._kijima)] if fit._kijima else []),
    ]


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


def intensity_chart(
    failures: Failures,
    intensity: Intensity,
    time_unit: str | None,
    confidence: float = 0.9,
    repair: Kijima | None = None,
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
    starts, ends, _ = data.spans(_ages(fit.failures, fit.intensity))
    fitted = np.cumsum(fit.intensity.count_between(starts, ends))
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
