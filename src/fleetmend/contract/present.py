"""The answer in a planner's words and charts."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.contract.instance import Contract
from fleetmend.core.formatting import Per, duration, percent, stated_percent
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Section, View

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SAME_RISK = 1e-8
"""A risk within this share of the one asked for differs from it only by rounding."""
BELOW_ONE = 1 - 1e-16
"""The greatest availability whose odds are finite."""


def describe(instance: Contract, result: ResultData) -> View:
    measures = result.measures
    needed = instance.rate_needed
    per = Per.suiting(result.objective, instance.time_unit)
    asked = instance.confidence
    reached = measures["confidence"]
    is_as_asked = abs(reached - asked) < SAME_RISK * (1 - asked)
    chance = stated_percent(asked) if is_as_asked else percent(reached, asked)
    headline = (
        f"Repair in {duration(measures['mean_repair_time'], instance.time_unit)} on average, a rate of "
        f"{per.number(result.objective)} {per}. That keeps the promise of "
        f"{stated_percent(instance.availability)} availability with probability {chance}. Planning on the "
        f"nominal MTBF alone would allow {duration(1 / needed.scale, instance.time_unit)}, and keep it with "
        f"probability {percent(float(needed.confidence(needed.scale)))}."
    )
    supports = [
        (f"Availability with {stated_percent(asked)} confidence", percent(measures["availability"])),
        (
            "Availability for which this rate is likeliest to be needed",
            percent(measures["peak_availability"]),
        ),
    ]
    rates = {name: measures[name] for name in ("mode", "median", "mean")}
    rates |= {
        f"{percent(float(q))} quantile": rate for q, rate in measures["quantiles"].items() if q != "0.5"
    }
    rows = [
        (
            name,
            per.number(rate),
            duration(1 / rate, instance.time_unit),
            percent(float(needed.confidence(rate))),
        )
        for name, rate in sorted(rates.items(), key=lambda item: item[1])
    ]
    columns = ("Statistic", f"Rate ({per})", "Mean repair time", "Keeps the promise")
    note = (
        "The true life is uncertain, and so is the rate needed. Its likeliest value, the mode, seldom "
        "suffices: plan on a quantile."
    )
    return View(
        headline,
        [Section("What this rate supports", supports), Section("The rate needed", rows, columns, note)],
    )


def assumptions(instance: Contract) -> list[str]:
    return [
        "The system alternates between service and repair, and each repair makes it as good as new.",
        "Availability is MTBF / (MTBF + 1 / repair rate), over the long run.",
        "The life is Rayleigh. Its parameter is uncertain, and exponential with the mean that the nominal "
        "failure rate implies.",
        "No repair waits for a part or a crew.",
    ]


def charts(instance: Contract, result: ResultData) -> list[Chart]:
    needed = instance.rate_needed
    rate = result.objective or 0.0
    per = Per.suiting(rate, instance.time_unit)
    rate_label = f"Repair rate ({per})"
    chosen = f"rate to provide: {per.number(rate, 4)}"
    rates = np.geomspace(min(needed.scale / 8, rate / 1.5), max(needed.scale * 15, rate * 1.5), 400)
    across = per.scale * rates
    odds = instance.availability / (1 - instance.availability)

    def densities(axes: "Axes") -> None:
        for factor, colour in ((0.5, "C2"), (1, "C0"), (2, "C3")):
            other = replace(needed, availability=min(odds * factor / (1 + odds * factor), BELOW_ONE))
            label = f"availability {percent(other.availability)}" + (" (promised)" if factor == 1 else "")
            width = 2.2 if factor == 1 else 1.2
            axes.plot(across, other.density(rates) / per.scale, color=colour, linewidth=width, label=label)
        covered = rates[rates <= rate]
        shade: dict[str, Any] = {"color": "C0", "alpha": 0.12, "linewidth": 0, "label": "the promise is kept"}
        axes.fill_between(per.scale * covered, needed.density(covered) / per.scale, **shade)
        modes = rates[rates >= needed.mode / 2.4]
        axes.plot(
            per.scale * modes,
            needed.peak_density * needed.mode / modes / per.scale,
            "--",
            color="C7",
            label="likeliest rate, as the promise varies",
        )
        axes.axvline(rate, color="C1", label=chosen)
        axes.set(xscale="log", xlabel=rate_label, ylabel="Probability density")
        axes.set_ylim(bottom=0)

    def confidence(axes: "Axes") -> None:
        axes.plot(across, 100 * needed.confidence(rates))
        asked = f"{stated_percent(instance.confidence)} asked for"
        axes.axhline(100 * instance.confidence, linestyle=":", color="C7", label=asked)
        axes.plot(per.scale * rate, 100 * result.measures["confidence"], "o", color="C1", label=chosen)
        axes.set(xscale="log", xlabel=rate_label, ylabel="Chance (%)", ylim=(0, 103))

    return [
        Chart("The chance of keeping the promise", confidence, 3),
        Chart("The repair rate that may turn out to be needed", densities, 4),
    ]
