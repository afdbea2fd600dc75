"""Each crew's jobs along the break, and each system's reliability before and after."""

from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes

from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, shortened, stated_percent
from fleetmend.fleet_plan.describe import jobs_of
from fleetmend.fleet_plan.instance import FleetPlan

MOST_ROWS = 40
LETTERS = 100
"""About how many small letters fit across a chart."""
SHADES = ("#cfe3f3", "#fbdfc0", "#d2ebcd", "#e3d9f0", "#f7d4d4", "#f3efc0", "#cdecec", "#e4dcd3")


def charts(instance: FleetPlan, result: ResultData) -> list[Chart]:
    crews, systems = (instance.crews or ())[:MOST_ROWS], instance.systems

    def jobs(axes: Axes) -> None:
        row, shade = {c.crew: at for at, c in enumerate(crews)}, {s: at for at, s in enumerate(systems)}
        own = [job for job in jobs_of(instance, result) if job.crew in row]
        span = max(max(c.hours, result.measures["crews"][c.crew]["hours"]) for c in crews) or 1.0
        ends, starts = defaultdict[str | None, float](float), []
        for job in own:
            starts.append(ends[job.crew])
            ends[job.crew] += job.hours
        places = [row[job.crew or ""] for job in own]
        colours = [SHADES[shade[job.system] % len(SHADES)] for job in own]
        axes.barh(
            places, [job.hours for job in own], 0.8, starts, color=colours, edgecolor="0.35", linewidth=0.6
        )
        for job, start, place in zip(own, starts, places, strict=True):
            if (letters := int(LETTERS * job.hours / span)) >= 5:
                lines = (job.system, job.component + "*" * bool(job.failed), job.action)
                text = "\n".join(shortened(line, letters) for line in lines)
                middle = start + job.hours / 2
                written = axes.text(middle, place, text, ha="center", va="center", fontsize=7.5, color="0.1")
                written.set_in_layout(False)  # It lies within its bar, and is slow to measure.
        middles = np.arange(len(crews))
        hours = [crew.hours for crew in crews]
        axes.vlines(hours, middles - 0.48, middles + 0.48, color="C1", linewidth=2, label="hours available")
        axes.set_yticks(middles, [shortened(crew.crew, 20) for crew in crews])
        note = " (* arrived failed)" if any(job.failed for job in own) else ""
        axes.set(
            xlabel=f"Hours worked{note}", ylabel="Crew", xlim=(0, 1.02 * span), ylim=(len(crews) - 0.4, -0.6)
        )
        axes.grid(False, axis="y")
        axes.set_axisbelow(True)

    def reliabilities(axes: Axes) -> None:
        old, new = (
            100 * np.array([result.measures[key][system] for system in systems])
            for key in ("reliabilities_before", "reliabilities")
        )
        places, named = np.arange(len(systems)), len(systems) <= MOST_ROWS
        if named:
            axes.set_yticks(places, [shortened(system, 20) for system in systems])
            axes.hlines(places, old, new, color="C7", linewidth=1)
        else:
            order = np.lexsort([old, new])
            old, new = old[order], new[order]
        axes.plot(
            old, places, "o", color="C7", markersize=8 if named else 2, fillstyle="none", label="with no work"
        )
        axes.plot(new, places, "o", color="C0", markersize=5 if named else 2, label="with the plan")
        if instance.system_target is not None:
            label = f"ready from {stated_percent(instance.system_target)}"
            axes.axvline(100 * instance.system_target, linestyle=":", color="C1", label=label)
        axes.set(
            xlabel="Chance of lasting the mission (%)", ylabel="System" if named else "Systems, weakest first"
        )
        axes.set_ylim(len(systems) - 0.4, -0.6)

    height = 1.8 + 0.22 * len(systems) if len(systems) <= MOST_ROWS else 4
    pictures = [Chart("Each system before and after", reliabilities, height)]
    if crews:
        title = (
            "Each crew's jobs"
            if len(crews) == len(instance.crews or ())
            else f"The first {MOST_ROWS} crews' jobs"
        )
        pictures.insert(0, Chart(title, jobs, 1.5 + 0.55 * len(crews)))
    return pictures
