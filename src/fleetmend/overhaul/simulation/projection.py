"""The fleet, period by period, from today's ages under a new policy (West, section 6.2)."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.instance import prefix
from fleetmend.core.run import Run
from fleetmend.core.view import Chart, Section, View, counted, duration, labelled, number
from fleetmend.errors import InputError
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.keys.records import Fleet
from fleetmend.overhaul.renewal.cycles import Count
from fleetmend.overhaul.renewal.unit import cycles_of, prices_of
from fleetmend.overhaul.simulation.process import Process, renews

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FEWEST_RUNS, MOST_RUNS = 40, 2000
USUAL_EVENTS = 1_500_000
MOST_EVENTS = 100_000_000
MOST_EVENTS_OF_A_UNIT = 20_000
CHUNK = 100_000
QUANTITIES = ("overhauls", "scheduled_overhauls", "removals", "cost", "off_wing")


def project(instance: Overhaul, process: Process, run: Run) -> dict[str, Any]:
    """For each period and quantity: the mean, and the range that holds 90% of the runs."""
    fleet = instance.fleet
    assert fleet
    events = len(fleet.ages) * _events_of_a_unit(instance, fleet, process)
    if events * FEWEST_RUNS > MOST_EVENTS:
        raise _too_long(instance)
    runs = int(np.clip(USUAL_EVENTS / events, FEWEST_RUNS, MOST_RUNS))
    together, parts = max(1, CHUNK // len(fleet.ages)), list[Floats]()
    for done in range(0, runs, together):
        if not (parts and run.expired()):
            parts.append(_run_fleet(instance, fleet, process, min(together, runs - done)))
    outcomes = np.concatenate(parts, axis=1)
    spread = np.quantile(outcomes, [0.05, 0.95], axis=1, method="inverted_cdf")
    summary = np.stack([outcomes.mean(axis=1), *spread], axis=-1)
    periods = [
        {"period": period + 1}
        | {
            name: dict(zip(("mean", "low", "high"), summary[row, period].tolist(), strict=True))
            for row, name in enumerate(QUANTITIES)
        }
        for period in range(fleet.periods)
    ]
    return {"runs": outcomes.shape[1], "coverage": 0.9, "periods": periods}


def _events_of_a_unit(instance: Overhaul, fleet: Fleet, process: Process) -> float:
    """Roughly, to size the work: at the rates of a new unit."""
    horizon = fleet.period * fleet.periods
    rates = cycles_of(instance).undiscounted.rates(min(process.hard, horizon), process.soft)
    events = 1 + float(rates[: Count.REMOVAL].sum()) * horizon
    if not events <= MOST_EVENTS_OF_A_UNIT:
        raise _too_long(instance)
    return events


def _too_long(instance: Overhaul) -> InputError:
    return InputError(
        f"{prefix(instance)}fleet: the projection holds more than {MOST_EVENTS_OF_A_UNIT:,} events for a "
        f"unit, or {MOST_EVENTS // FEWEST_RUNS:,} for the fleet; project fewer or shorter periods"
    )


def _run_fleet(instance: Overhaul, fleet: Fleet, process: Process, runs: int) -> Floats:
    """Each of `QUANTITIES`, by run and period. The clock counts periods; an event counts at its removal."""
    width = fleet.periods + 1  # The last cell of a run takes whatever happens after the horizon.
    sums, returns = np.zeros((len(QUANTITIES), runs * width)), np.zeros(runs * width)
    ages, first_cell = np.tile(fleet.ages, runs), np.repeat(np.arange(runs) * width, len(fleet.ages))
    clock = np.zeros(len(ages))
    for _ in range(2 * MOST_EVENTS_OF_A_UNIT):
        later, kinds, _ = process.next_event(ages)
        off = np.minimum(clock + (later - ages) / fleet.period, fleet.periods)
        # A hard time that falls just as a period ends belongs to the next, whatever the rounding.
        off = np.where(abs(off - off.round()) < 1e-9, off.round(), off)
        clock = np.minimum(off + process.holding_times(kinds).sum(axis=0) / fleet.period, fleet.periods)
        leaves, comes_back, overhauled = (
            first_cell + off.astype(int),
            first_cell + clock.astype(int),
            renews(kinds),
        )
        scheduled, removed = kinds == Count.SCHEDULED_OVERHAUL, kinds <= Count.FAILURE_OVERHAUL
        for row, amount in enumerate(
            (overhauled, scheduled, removed, prices_of(instance)[kinds], -(off % 1))
        ):
            sums[row] += np.bincount(leaves, amount, len(returns))
        # Off wing: every period from that of the removal to that of the return, corrected at both ends.
        sums[-1] += np.bincount(comes_back, clock % 1, len(returns))
        returns += np.bincount(comes_back, minlength=len(returns)) - np.bincount(
            leaves, minlength=len(returns)
        )
        goes_on = clock < fleet.periods
        ages, clock, first_cell = np.where(overhauled, 0, later)[goes_on], clock[goes_on], first_cell[goes_on]
        if not len(ages):
            sums[-1] = np.maximum(sums[-1] - np.cumsum(returns), 0) if process.downtimes else 0
            return sums.reshape(-1, runs, width)[..., :-1]
    raise _too_long(instance)


def _labels(instance: Overhaul) -> dict[str, str]:
    labels = {
        "overhauls": "Overhauls",
        "removals": "Unscheduled removals",
        "cost": labelled("Cost", instance.currency),
    }
    return labels | ({"off_wing": "Units off wing"} if instance.downtimes else {})


def projection_view(instance: Overhaul, projection: dict[str, Any]) -> View:
    assert instance.fleet
    labels, periods = _labels(instance), projection["periods"]

    def cell(value: dict[str, float]) -> str:
        return f"{number(value['mean'], 3)} ({number(value['low'], 3)} to {number(value['high'], 3)})"

    rows = [[str(period["period"]), *(cell(period[name]) for name in labels)] for period in periods]
    busiest = max(periods, key=lambda period: period["overhauls"]["mean"])
    most = busiest["overhauls"]["mean"]
    headline = f"Overhauls peak in period {busiest['period']}, at about {number(most, 3)}." if most else ""
    length = duration(instance.fleet.period, instance.time_unit)
    title = f"{counted(len(instance.fleet.ages), 'unit')}, by period of {length}"
    note = f"The mean of {projection['runs']:,} runs, and the range that holds 90% of them."
    note += " Costs here are not discounted." * bool(instance.discount_rate)
    return View(headline, [Section(title, rows, ("Period", *labels.values()), note)])


def projection_charts(instance: Overhaul, projection: dict[str, Any]) -> Sequence[Chart]:
    assert instance.fleet
    periods, length = projection["periods"], duration(instance.fleet.period, instance.time_unit)
    edges = np.arange(len(periods) + 1) + 0.5

    def chart(name: str, label: str) -> Chart:
        def draw(axes: "Axes") -> None:
            mean, low, high = ([period[name][key] for period in periods] for key in ("mean", "low", "high"))
            axes.stairs(high, edges, baseline=low, fill=True, color="C0", alpha=0.2, label="90% of runs")
            axes.stairs(mean, edges, baseline=None, color="C0", linewidth=2, label="mean")
            axes.set(xlabel=f"Period (of {length})", ylabel=label, ylim=(0, 1.08 * max(*high, *mean) or 1))
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)

        return Chart(f"{label.split(' (')[0]} in each period", draw, 2.6)

    return [chart(name, label) for name, label in _labels(instance).items()]
