"""The programme in pictures: a calendar, the shop's load, and the costs."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fleetmend.schedule.evaluate import Account, account_of, read_plan
from fleetmend.schedule.instance import COST, VISITS, Schedule
from fleetmend.schedule.present import cost_parts, stretches
from fleetmend.schedule.shop import VISITS_ROW, shop_of
from fleetmend.toolkit import Chart, Mask, ResultData, charts_of, labelled, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TASK_ROWS = 30
"""Up to this many tasks of all systems, each has a row in the calendar. Otherwise each system has."""
MOST_NAMED_ROWS = 60
MOST_DRAWN_CELLS = 3000
"""A finer calendar goes into a page as an image."""
MOST_BARS = 40
MOST_TICKS = 7
MOST_FITS = 6
LONGEST_NAME = 28


def charts(instance: Schedule, result: ResultData) -> list[Chart]:
    done = read_plan(instance, result.decision)
    account = account_of(instance, done)
    by_task = len(done) <= MOST_TASK_ROWS or not instance.names[1:]
    rows = min(len(done) if by_task else len(instance.names), MOST_NAMED_ROWS)
    drawn = [Chart("The calendar of work", partial(_calendar, instance, done, by_task), 1.8 + 0.19 * rows)]
    limited = shop_of(instance).limited.tolist()
    for resource in limited or [VISITS_ROW] * bool(instance.names[1:]):
        title = f"The shop's load: {shortened(instance.resources[resource], LONGEST_NAME)}"
        drawn.append(Chart(title, partial(_load, instance, account, resource), 2.6))
    ways = list(stretches(instance).items())
    kind, periods = next((way for way in ways if len(way[1]) <= MOST_BARS), ways[-1])
    drawn.append(Chart(f"Cost by {kind.lower()}", partial(_costs, instance, account, kind, periods), 3.0))
    for task, fit in list(instance.fits.items())[:MOST_FITS]:
        chart = charts_of(fit)[0]
        drawn.append(Chart(f"{shortened(task, LONGEST_NAME)}: {chart.title}", chart.draw, chart.height))
    return drawn


def _calendar(instance: Schedule, done: Mask, by_task: bool, axes: "Axes") -> None:
    from matplotlib import colormaps
    from matplotlib.colors import BoundaryNorm, ListedColormap

    shop = shop_of(instance)
    busy = shop.under_way(done).astype(int)
    jobs = busy if by_task else np.add.reduceat(busy, shop.firsts[:-1])
    names = list(instance.names)
    if by_task:
        names = [f"{each.system}: " * (len(names) > 1) + each.task for each in instance.requirements]
    most = max(int(jobs.max()), 1)
    colours = ListedColormap(colormaps["Blues"](np.linspace(0.9, 0.35, most)[::-1]))
    mesh = axes.pcolormesh(
        np.arange(instance.periods + 1) + 0.5,
        np.arange(len(jobs) + 1) + 0.5,
        np.ma.masked_equal(jobs, 0),
        cmap=colours,
        norm=BoundaryNorm(np.arange(most + 1) + 0.5, most),
        rasterized=jobs.size > MOST_DRAWN_CELLS,
        edgecolors="none" if jobs.size > MOST_DRAWN_CELLS else "white",
        linewidth=0.6,
    )
    if most > 1:
        ticks = range(1, most + 1, most // 10 + 1)
        axes.figure.colorbar(mesh, ax=axes, ticks=ticks, label="Jobs under way", fraction=0.03, pad=0.02)
    shown = range(0, len(names), -(-len(names) // MOST_NAMED_ROWS))
    axes.set_yticks([row + 1 for row in shown], [shortened(names[row], LONGEST_NAME) for row in shown])
    axes.set(ylim=(len(jobs) + 0.5, 0.5), ylabel="Task" if by_task else "System", axisbelow=True)
    _time_axis(instance, axes)


def _load(instance: Schedule, account: Account, resource: int, axes: "Axes") -> None:
    edges = np.arange(instance.periods + 1) + 0.5
    limits = shop_of(instance).limits[resource]
    axes.stairs(account.load[resource], edges, fill=True, alpha=0.75, label="Load")
    if np.isfinite(limits).any():
        shown = np.where(np.isfinite(limits), limits, np.nan)
        axes.stairs(shown, edges, baseline=None, color="C1", linewidth=1.8, label="Limit")
    name = instance.resources[resource]
    words = {VISITS: "Systems on a visit", COST: labelled("Planned cost", instance.currency)}
    top = max(account.load[resource].max(), limits[np.isfinite(limits)].max(initial=0)) or 1
    axes.set(ylabel=words.get(name, shortened(name, LONGEST_NAME)), ylim=(0, 1.1 * top))
    if name == VISITS:
        axes.locator_params("y", integer=True)
    _time_axis(instance, axes)


def _time_axis(instance: Schedule, axes: "Axes") -> None:
    periods = range(1, instance.periods + 1, -(-instance.periods // MOST_TICKS))
    days = [f"\n{day}" if (day := instance.date_of(period)) else "" for period in periods]
    axes.set_xticks(periods, [f"{period}{day}" for period, day in zip(periods, days, strict=True)])
    axes.set(xlim=(0.5, instance.periods + 0.5), xlabel="Period")


def _costs(
    instance: Schedule, account: Account, kind: str, periods: dict[str, list[int]], axes: "Axes"
) -> None:
    above, below = np.zeros((2, len(periods)))
    for name, amounts in cost_parts(instance, account).items():
        heights = np.array([amounts[own].sum() for own in periods.values()])
        axes.bar(range(len(periods)), heights, 0.7, bottom=np.where(heights < 0, below, above), label=name)
        above = above + np.maximum(heights, 0)
        below = below + np.minimum(heights, 0)
    shown = range(0, len(periods), -(-len(periods) // MOST_TICKS))
    axes.set_xticks(shown, [list(periods)[place] for place in shown])
    axes.set(xlabel=kind, ylabel=labelled("Cost", instance.currency))
