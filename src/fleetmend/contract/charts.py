"""The chance of keeping the promise at each repair rate, and the densities of the rate needed."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fleetmend.contract.instance import Contract
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Per, percent, stated_percent


def charts(instance: Contract, result: ResultData) -> list[Chart]:
    needed, rate = instance.rate_needed, result.objective or 0.0
    per = Per.suiting(rate, instance.time_unit)
    rate_label, chosen = f"Repair rate ({per})", f"rate to provide: {per.number(rate, 4)}"
    rates = np.geomspace(min(needed.scale / 8, rate / 1.5), max(needed.scale * 15, rate * 1.5), 400)
    across = per.scale * rates
    odds = instance.availability / (1 - instance.availability)

    def densities(axes: Axes) -> None:
        for factor, colour in ((0.5, "C2"), (1, "C0"), (2, "C3")):
            other = replace(needed, availability=min(odds * factor / (1 + odds * factor), 1 - 1e-16))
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

    def confidence(axes: Axes) -> None:
        axes.plot(across, 100 * needed.confidence(rates))
        asked = f"{stated_percent(instance.confidence)} asked for"
        axes.axhline(100 * instance.confidence, linestyle=":", color="C7", label=asked)
        axes.plot(per.scale * rate, 100 * result.measures["confidence"], "o", color="C1", label=chosen)
        axes.set(xscale="log", xlabel=rate_label, ylabel="Chance (%)", ylim=(0, 103))

    return [
        Chart("The chance of keeping the promise", confidence, 3),
        Chart("The repair rate that may turn out to be needed", densities, 4),
    ]
