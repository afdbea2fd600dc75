"""The policy over the state probabilities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from fleetmend.core.arrays import Floats
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Per, shortened
from fleetmend.repair_rate.decision import policy_of
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.build import process_of
from fleetmend.repair_rate.process.policy import Policy

MOST_BARS = 300
MOST_COLOURS = 7
IDLE, OTHER = "#BBBBBB", "C7"


def charts(instance: RepairRate, result: ResultData) -> list[Chart]:
    policy = policy_of(instance, result.decision or {})
    times = process_of(instance).times(policy)
    layers = _layers(instance, policy, times)
    return [
        Chart(
            "Where the fleet spends its time, and in which mode",
            lambda axes: _times(axes, instance, times, layers),
        ),
        Chart(
            "How fast to repair, by the number of failed units",
            lambda axes: _rates(axes, instance, policy, layers),
            3.2,
        ),
    ]


Layer = tuple[str, str, list[int]]
"""A label, its colour, and the positions of its modes."""


def _layers(instance: RepairRate, policy: Policy, times: Floats) -> list[Layer]:
    """The modes that the policy uses, slowest first. If colours run out, the least used share one."""
    chosen = policy.spread(np.ones(times.shape[1]), len(times))[:, 1:].sum(axis=1)
    by_use = [mode for mode in np.argsort(-times[:, 1:].sum(axis=1), kind="stable").tolist() if chosen[mode]]
    named = sorted(by_use[:MOST_COLOURS], key=lambda mode: instance.modes[mode].rate)
    labels = [_legend_label(instance.modes[mode].mode) for mode in named]
    if len(set(labels)) < len(labels):
        labels = [f"{mode + 1}. {label}" for mode, label in zip(named, labels, strict=True)]
    layers = [(labels[place], f"C{place}", [mode]) for place, mode in enumerate(named)]
    return layers + [("other modes", OTHER, by_use[MOST_COLOURS:])] * (len(by_use) > MOST_COLOURS)


def _legend_label(name: str) -> str:
    # Matplotlib leaves out of the legend a label that starts with an underscore.
    return " " * name.startswith("_") + shortened(name, 22, 7)


def _times(axes: Axes, instance: RepairRate, times: Floats, layers: list[Layer]) -> None:
    first, stop = _likely(times.sum(axis=0))
    width = -(-(stop - first) // MOST_BARS)
    starts = np.arange(first, stop, width)
    idle = np.zeros(times.shape[1])
    idle[0] = times[:, 0].sum()
    parts = [("nothing to repair", IDLE, idle)] * (first == 0)
    parts += [(label, colour, np.append(0, times[modes, 1:].sum(axis=0))) for label, colour, modes in layers]
    bottom, bar = np.zeros(len(starts)), width * (0.85 if len(starts) <= 60 else 1)
    for label, colour, shares in parts:
        heights = 100 * np.add.reduceat(shares[:stop], starts)
        drawn = (heights > 0) | (starts == first)  # Each bar takes time; one is kept for the legend.
        middles = starts[drawn] + (width - 1) / 2
        axes.bar(middles, heights[drawn], bar, bottom[drawn], color=colour, label=label, linewidth=0)
        bottom += heights
    axes.set_ylim(0, 1.05 * bottom.max())
    axes.set_ylabel("Share of time (%)" if width == 1 else f"Share of time (% per {width:,} states)")
    _state_axis(axes, instance, first, stop)


def _likely(probabilities: Floats) -> tuple[int, int]:
    """The states worth drawing: all of a small fleet's, or those that fill nearly all of the time."""
    if len(probabilities) <= 40:
        return 0, len(probabilities)
    first, last = np.searchsorted(probabilities.cumsum(), [1e-4, 1 - 1e-4]).tolist()
    margin = 3 + (last - first) // 20
    return max(first - margin, 0), min(last + margin + 1, len(probabilities))


def _rates(axes: Axes, instance: RepairRate, policy: Policy, layers: list[Layer]) -> None:
    rates = process_of(instance).rates
    chosen = policy.spread(np.ones(instance.capacity + 1), len(rates))[:, 1:] > 0
    # Rates that are easily read stay as the table of modes gives them.
    fastest = rates[chosen.any(axis=1)].max()
    per = Per.suiting(fastest, instance.time_unit) if fastest < 0.01 else Per(instance.time_unit)
    rates = per.scale * rates
    for label, colour, modes in layers:
        lines = []
        for mode in modes:
            runs = np.flatnonzero(np.diff(chosen[mode], prepend=False, append=False)).reshape(-1, 2) + 0.5
            # A single state among a million still gets a sliver that can be seen.
            runs[:, 1] = np.maximum(runs[:, 1], runs[:, 0] + instance.capacity / 400)
            runs = runs[:: 1 + len(runs) // 2000]
            lines.append(np.column_stack([np.full(len(runs), rates[mode]), runs]))
        axes.hlines(*np.concatenate(lines).T, color=colour, linewidth=5, label=label)
    used = rates[chosen.any(axis=1)]
    if used.max() > 100 * used.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.15 * used.max())
    axes.set_ylabel(f"Repair rate ({per})")
    _state_axis(axes, instance, 0, instance.capacity + 1)


def _state_axis(axes: Axes, instance: RepairRate, first: int, stop: int) -> None:
    if (fleet := instance.fleet) and first < (short := fleet.size - fleet.required + 1) < stop:
        axes.axvline(short - 0.5, color="black", linestyle=":", linewidth=1, label="short of units from here")
    margin = 0.6 + (stop - first) / 100
    axes.set(xlabel="Failed units", xlim=(first - margin, stop - 1 + margin))
    axes.xaxis.set_major_locator(MaxNLocator(8 if stop > 40 else 14, integer=True, steps=[1, 2, 5, 10]))
    axes.grid(axis="x", visible=False)
