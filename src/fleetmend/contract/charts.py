"""The densities of the rate needed, with their envelope."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from fleetmend.contract.instance import Contract
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, number, percent, time_unit, time_units


def charts(instance: Contract, result: ResultData) -> list[Chart]:
    needed, rate = instance.rate_needed, result.objective or 0.0
    rate_label = f"Repair rate (per {time_unit(instance.time_unit)})"
    rates = np.geomspace(min(needed.scale / 8, rate / 1.5), max(needed.scale * 15, rate * 1.5), 400)
    odds = instance.availability / (1 - instance.availability)

    def densities(axes: Axes) -> None:
        for factor, colour in ((0.5, "C2"), (1, "C0"), (2, "C3")):
            other = replace(needed, availability=min(odds * factor / (1 + odds * factor), 1 - 1e-16))
            label = f"availability {percent(other.availability)}" + (" (promised)" if factor == 1 else "")
            axes.plot(
                rates, other.density(rates), color=colour, linewidth=2.2 if factor == 1 else 1.2, label=label
            )
        covered = rates[rates <= rate]
        axes.fill_between(covered, needed.density(covered), color="C0", alpha=0.12, linewidth=0)
        modes = rates[rates >= needed.mode / 2.4]
        axes.plot(
            modes, needed.peak_density * needed.mode / modes, "--", color="C7", label="envelope of the peaks"
        )
        axes.axvline(rate, color="C1", label=f"rate {number(rate)}")
        axes.set(xscale="log", xlabel=rate_label, ylabel=f"Density ({time_units(instance.time_unit)})")
        axes.set_ylim(bottom=0)

    def confidence(axes: Axes) -> None:
        axes.plot(rates, 100 * needed.confidence(rates))
        axes.axhline(100 * instance.confidence, linestyle=":", color="C7", label="confidence asked for")
        axes.plot(rate, 100 * result.measures["confidence"], "o", color="C1", label=f"rate {number(rate)}")
        axes.set(xscale="log", xlabel=rate_label, ylabel="Probability (%)", ylim=(0, 103))

    return [
        Chart("The repair rate needed", densities, 4),
        Chart("The chance of keeping the promise", confidence, 3),
    ]
