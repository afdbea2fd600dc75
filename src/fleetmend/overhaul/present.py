"""The answer in a planner's words and charts. In a result's measures, None stands for infinity."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.core.formatting import (
    Per,
    counted,
    duration,
    labelled,
    money,
    number,
    percent,
    roughly,
    time_unit,
    time_units,
)
from fleetmend.core.problem import Decision
from fleetmend.core.result import ResultData
from fleetmend.core.view import Chart, Section, View
from fleetmend.overhaul.curves import (
    CostCurve,
    cost_curve,
    draw_curve,
    draw_frame,
    draw_point,
    intervals_shown,
    last_age_shown,
)
from fleetmend.overhaul.evaluate import AgeKind, age_after_overhaul
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.records import Ages
from fleetmend.overhaul.renewal.cycles import ImperfectCycles, cycles_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AGE_NAMES = {"hard_time": "Hard time", "soft_time": "Soft time"}
EVENT_NAMES = {
    "repair": "Repair",
    "no_fault_found": "No fault found",
    "failure_overhaul": "Overhaul after a removal",
    "scheduled_overhaul": "Scheduled overhaul",
    "host_removal": "Host removal",
}
MEAN_TIME_NAMES = {
    "mtbf": "Time between confirmed failures (MTBF)",
    "mtbur": "Time between unscheduled removals (MTBUR)",
    "time_between_overhauls": "Time between overhauls",
}
PROJECTION_NAMES = {
    "cost": "Cost",
    "overhauls": "Overhauls",
    "removals": "Unscheduled removals",
    "off_wing": "Units off wing",
}
JUST_BEFORE = 1 - 1e-9
"""A rate is also drawn at this multiple of each edge, so that a step is upright."""


def describe(instance: Overhaul, result: ResultData) -> View:
    measures = result.measures
    source = instance.intensity.source
    per = Per.suiting(result.objective, instance.time_unit)

    headline = f"{advice(instance, result.decision or {})}. {_cost_sentence(instance, result)}."
    if measures.get("yearly_saving") and not _dies_away(instance, result.objective, measures["mtbur"]):
        headline += f" {_yearly_sentence(instance, measures['yearly_saving'])}."
    if source.fit and source.fit.at:
        from fleetmend.failures.fitting.regression import in_words

        headline += f" This is for {in_words(source.fit.at)}."

    sections = []
    if "policies" in measures or "current" in measures:
        sections.append(_comparison_section(instance, result, per))
    sections.append(_service_section(instance, measures))
    if measures.get("bootstrap"):
        sections.append(_bootstrap_section(instance, measures["bootstrap"], per))
    if source.log:
        sections.append(source.log.understood())
    sections.append(_breakdown_section(instance, measures.get("discounted_rates", measures["rates"]), per))
    if instance.estimated_bands:
        sections.append(_bands_section(instance))
    return View(headline, sections)


def advice(instance: Overhaul, decision: Decision) -> str:
    """A decision as an instruction."""
    hard, soft = Ages(**decision).pair
    at_hard = duration(hard, instance.time_unit)
    if soft < hard or (hard == 0 and soft < math.inf):
        rule = "Overhaul at every removal"
        if soft:
            rule = f"Overhaul at the first removal past {duration(soft, instance.time_unit)}"
        return rule if math.isinf(hard) else f"{rule}, and at {at_hard} at the latest"
    if math.isinf(hard):
        return "Run to failure, and never schedule an overhaul"
    if instance.policy == "block":
        return f"Replace every {at_hard}, whatever the unit's age, and at every failure between"
    when = "at" if instance.age_removed == 1 else "every"
    sooner = ", or at failure if that comes first" if instance.costs.repair is None else ""
    return f"Overhaul {when} {at_hard}{sooner}"


def _cost_sentence(instance: Overhaul, result: ResultData) -> str:
    if result.objective is None:
        return "The cost keeps rising, without bound, as units age"
    if _dies_away(instance, result.objective, result.measures["mtbur"]):
        return "The rate of removals dies away with age, so the long-run cost says nothing of a real life"
    cost = money(result.objective, instance.currency, time_unit(instance.time_unit))
    if instance.discount_rate:
        cost = f"the equivalent of {cost}"
    if result.measures["baseline_cost"] is None:
        otherwise = "Under the current policy" if instance.current else "With no planned overhaul"
        return f"That costs {cost}. {otherwise}, the cost would keep rising as units age"
    saving = result.measures["saving"]
    if saving:
        direction = "less" if saving > 0 else "more"
        return f"That costs {cost}, {percent(abs(saving))} {direction} than {_baseline_name(instance)}"
    if instance.current:
        return f"That costs {cost}, the same as {_baseline_name(instance)}"
    return f"That costs {cost}" if instance.discount_rate else f"That costs {cost} in the long run"


def _yearly_sentence(instance: Overhaul, saving: float) -> str:
    usage = duration(float(f"{instance.usage_in_year:.3g}"), instance.time_unit)
    words = f"That {'saves' if saving > 0 else 'adds'} about {roughly(abs(saving), instance.currency)} a year"
    words += f" on each unit, at a usage of {usage}"
    if instance.fleet and (units := len(instance.fleet.ages)) > 1:
        words += f", or {roughly(abs(saving) * units, instance.currency)} on all {units:,}"
    return words


def _dies_away(instance: Overhaul, cost: float | None, mtbur: float | None) -> bool:
    """Whether a cost is 0 only because the rate of removals falls to 0 at a great age."""
    return cost == 0 and mtbur is None and not instance.discount_rate


# The sections


def _comparison_section(instance: Overhaul, result: ResultData, per: Per) -> Section:
    measures = result.measures
    if "policies" in measures:
        title = "The best of each policy"
        policies = {kind.replace("-", " ").capitalize(): best for kind, best in measures["policies"].items()}
    else:
        title = "Beside the current policy"
        policies = {"This decision": measures | {"decision": result.decision, "cost": result.objective}}
    if "current" in measures:
        policies = {"Current policy": measures["current"] | {"saving": None}, **policies}
    has_baseline = measures["baseline_cost"] is not None
    rows = []
    for name, best in policies.items():
        if best is None:
            rows.append([name, "-", "-", "-", "-", "-", "too low"])
            continue
        ages = [_format_age(age) for age in map(best["decision"].get, AGE_NAMES)]
        if _dies_away(instance, best["cost"], best["mtbur"]):
            rows.append([name, *ages, "-", "-", "-", "-"])
            continue
        saving = _format_saving(best["saving"]) if has_baseline else "-"
        times = [number(best[key] or None, 4) for key in ("mtbf", "mtbur")]
        rows.append([name, *ages, _format_cost(best["cost"], per), saving, *times])
    columns = ("Policy", *AGE_NAMES.values(), cost_label(instance, per), "Saving", "MTBF", "MTBUR")

    if instance.policy == "block":
        notes = [
            "Under block replacement, the hard time is the time from one planned replacement to the next."
        ]
    else:
        notes = [
            "A hard time is an age at which a unit is taken off for overhaul.",
            "Past a soft time, its next removal ends in overhaul.",
        ]
    if instance.time_unit:
        notes.append(f"Times are in {time_units(instance.time_unit)}.")
    if has_baseline:
        notes.append(f"Savings are against {_baseline_name(instance)}.")
    if any(best and best["mtbur"] == 0 for best in policies.values()):
        notes.append("A unit that fails ever more often as it ages has no steady MTBF or MTBUR.")
    if None in policies.values():
        notes.append('"Too low": no policy of that kind reaches the least MTBUR asked for.')
    return Section(title, rows, columns, " ".join(notes))


def _service_section(instance: Overhaul, measures: Mapping[str, Any]) -> Section:
    unit = instance.time_unit
    rows = []
    for age, ends in measures.get("within_1_percent", {}).items():
        ages = _format_range(ends, _format_age)
        if ends[1] is not None:
            ages += f" {time_units(unit)}"
        rows.append((f"{AGE_NAMES[age]} within 1% of the best cost", ages))
    for key, name in MEAN_TIME_NAMES.items():
        if measures[key]:
            rows.append((name, duration(measures[key], unit)))
    for kind, share in measures.get("availability", {}).items():
        name = "Share of time on wing" if kind == "on_wing" else f"{kind.capitalize()} availability"
        rows.append((name, percent(share)))
    if measures.get("present_value") is not None:
        value = number(measures["present_value"])
        if instance.currency:
            value += f" {instance.currency}"
        rows.append(("Present value of a new unit's costs", value))
    if measures.get("age_after_overhaul") is not None:
        rows.append(("Age after an overhaul, once settled", duration(measures["age_after_overhaul"], unit)))
    if measures.get("mean_count") is not None:
        name = "Failures between planned replacements" if instance.replaces else "Repairs between overhauls"
        error = f"computed numerically, to about {measures['mean_count_error']:.0e} of its value"
        rows.append((name, f"{number(measures['mean_count'], 3)} ({error})"))
    if instance.intensity.source.failures:
        rows.append(("Fitted intensity", _format_intensity(measures["intensity"])))
    return Section("In service", rows, detail=not rows)


def _bootstrap_section(instance: Overhaul, bootstrap: Mapping[str, Any], per: Per) -> Section:
    rows = []
    for age in ("hard", "soft"):
        if f"{age}_time" in bootstrap:
            rows.append((interval_label(instance, age), _format_range(bootstrap[f"{age}_time"], _format_age)))
    costs = _format_range(bootstrap["cost"], lambda cost: _format_cost(cost, per, 3))
    rows.append((cost_label(instance, per), costs))
    if bootstrap["saving"][0] != 1:  # Against a baseline without bound, every saving is 1.
        rows.append(
            (f"Saving against {_baseline_name(instance)}", _format_range(bootstrap["saving"], percent))
        )
    rows.append(("Refits in which no overhaul pays", percent(bootstrap["never_share"])))
    fit = instance.intensity.source.fit
    drawn = "draws from the estimates' normal law" if fit and fit._regression else "refits of the intensity"
    title = f"How sure: {percent(bootstrap['confidence'])} intervals for the best policy"
    return Section(title, rows, note=f"From {bootstrap['resamples']:,} {drawn} (seed {bootstrap['seed']}).")


def _breakdown_section(instance: Overhaul, rates: Mapping[str, float | None], per: Per) -> Section:
    rows = []
    for event, name in EVENT_NAMES.items():
        price = getattr(instance.costs, event)
        rate = rates[event]
        if price is not None and rate != 0:
            cost = None if rate is None else rate * price
            rows.append((name, _format_cost(rate, per, 3), number(price), _format_cost(cost, per)))
    rate_label = f"Events {per}, discounted" if instance.discount_rate else f"Events {per}"
    columns = ("Event", rate_label, labelled("Each", instance.currency), cost_label(instance, per))
    return Section("Where the cost comes from", rows, columns, detail=True)


def _bands_section(instance: Overhaul) -> Section:
    per = Per.suiting(max(band.host_removal_rate for band in instance.all_bands), instance.time_unit)
    rows = [
        (
            _format_age(band.from_age),
            percent(band.overhaul_share),
            percent(band.no_fault_share),
            per.number(band.host_removal_rate, 3),
        )
        for band in instance.all_bands
    ]
    columns = ("From age", "Overhauled", "No fault found", f"Host removals {per}")
    return Section("Bands estimated from the log", rows, columns, detail=True)


# Labels and numbers


def cost_label(instance: Overhaul, per: Per | None = None) -> str:
    cost = "Equivalent cost" if instance.discount_rate else "Cost"
    return labelled(f"{cost} {per or Per(instance.time_unit)}", instance.currency)


def interval_label(instance: Overhaul, age: AgeKind | None = None) -> str:
    name = AGE_NAMES[f"{age}_time"] if age else "Interval"
    return labelled(name, time_units(instance.time_unit))


def _baseline_name(instance: Overhaul) -> str:
    return "the current policy" if instance.current else "running to failure"


def _format_age(age: float | None) -> str:
    return "never" if age is None else number(age, 4)


def _format_cost(cost: float | None, per: Per, digits: int = 5) -> str:
    return "unbounded" if cost is None else per.number(cost, digits)


def _format_saving(share: float | None) -> str:
    return percent(share) if share is None or share > -1 else f"{number(1 - share, 3)} times the cost"


def _format_range(ends: Sequence[float | None], format_end: Callable[[float | None], str]) -> str:
    low, high = ends
    return format_end(low) if low == high else f"{format_end(low)} to {format_end(high)}"


def _format_intensity(keys: Mapping[str, Any]) -> str:
    terms = []
    for term in keys.get("terms", [keys]):
        shown = [key for key in ("alpha", "beta", "theta", "q") if key in term]
        terms.append(", ".join(f"{key} {number(term[key], 3)}" for key in shown))
    parameters = "; ".join(terms)
    return f"{keys['model']}: {parameters}" if parameters else keys["model"]


# The assumptions


def assumptions(instance: Overhaul) -> list[str]:
    sentences = _process_assumptions(instance)
    if instance.discount_rate:
        sentences.append(
            f"Costs are discounted at {number(instance.discount_rate)} per {time_unit(instance.time_unit)} "
            "of running, from a new unit on; downtime neither ages a unit nor discounts a cost. The cost "
            "shown is the steady payment with the same present value. Mean times are not discounted."
        )
    else:
        sentences.append(
            "A unit ages only while it runs. Costs are long-run averages over that time, with no discounting."
        )
    if instance.estimated_bands:
        sentences.append(
            "Removals end as they did in the log at the same age: see the bands estimated from it."
        )
    if instance.intensity.source.failures:
        sentences.append(
            "The fitted intensity holds at every age, also outside those observed. The bootstrap covers the "
            "sampling error of its parameters, and not the choice of model, the bands or the costs."
        )
    return sentences


def _process_assumptions(instance: Overhaul) -> list[str]:
    """How removals come, and what each event does to the age."""
    if instance.policy == "block":
        return [
            "Each unit has a Weibull life, and every failure is replaced by a new unit at the failure cost.",
            "Planned replacements come at fixed times, however young the unit that is then in place.",
        ]
    if repair := instance.intensity.source.imperfect:
        age = "the age gained since the last repair" if repair.model == "kijima-1" else "the virtual age"
        return [
            "The rate of unscheduled removals depends only on a unit's virtual age.",
            f"An overhaul makes a unit as good as new. A repair removes {percent(1 - repair.q)} of {age}.",
        ]
    if instance.age_removed < 1:
        return [
            "Unscheduled removals are a Poisson process whose rate depends only on a unit's virtual age.",
            f"An overhaul removes {percent(instance.age_removed)} of that age, and a repair none. The "
            "figures hold once the age after an overhaul has settled.",
        ]
    poisson = "Unscheduled removals are a Poisson process whose rate depends only on the age since overhaul."
    repairs = "An overhaul makes a unit as good as new. Every other event leaves it as old as it was."
    no_repairs = "No failure can be repaired: each ends in an overhaul, which makes the unit as good as new."
    soft_time = "Past the soft time every unscheduled removal ends in overhaul, whatever the shop finds."
    if instance.costs.repair is not None:
        return [poisson, repairs, soft_time]
    if "soft-time" in instance.policies:
        return [poisson, no_repairs, soft_time]
    return [poisson, no_repairs]


# The charts


def charts(instance: Overhaul, result: ResultData) -> list[Chart]:
    ages = Ages(**result.decision or {}).pair
    if len(instance.policies) == 1:
        return [_intensity_chart(instance, ages)]
    return [_cost_chart(instance, result, ages), _intensity_chart(instance, ages)]


def _cost_chart(instance: Overhaul, result: ResultData, ages: tuple[float, float]) -> Chart:
    intervals = intervals_shown(instance, [*ages, *_other_ages(instance, result, ages)])
    kinds = [kind for kind in instance.policies[1:] if kind != "combined" or max(ages) < math.inf]
    curves = {kind: cost_curve(instance, kind, intervals, ages) for kind in kinds}
    own_curve = curves.get(result.measures["policy"])
    per = Per.suiting(result.objective, instance.time_unit)

    def draw(axes: "Axes") -> None:
        for curve in curves.values():
            draw_curve(axes, instance, curve, per)
        if own_curve:
            _draw_decision(axes, instance, result, own_curve, per)
        axes.set(xlabel=interval_label(instance), xlim=(0, intervals[-1]))
        draw_frame(axes, instance, [curve.costs for curve in curves.values()], result.objective, per)
        axes.set_ylabel(cost_label(instance, per))

    return Chart("The cost of each policy", draw, 4.2)


def _other_ages(instance: Overhaul, result: ResultData, ages: tuple[float, float]) -> list[float]:
    """The best ages of the other policies, but for those so far out that they would hide the answer.

    The curves go well past each of them, and so need only half of a current age to show it.
    """
    too_far = 2 * last_age_shown(instance, ages)
    others = [age / 2 for age in instance.current.pair] if instance.current else []
    for best in result.measures.get("policies", {}).values():
        if best:
            others += Ages(**best["decision"]).pair
    return [age for age in others if age < too_far]


def _draw_decision(axes: "Axes", instance: Overhaul, result: ResultData, curve: CostCurve, per: Per) -> None:
    """Mark the decision on its curve, with its bootstrap interval and the ages that are nearly as good."""
    key = f"{curve.varied}_time"
    last_age = curve.intervals[-1]
    bootstrap = result.measures.get("bootstrap") or {}
    if key in bootstrap:
        low, high = (last_age if end is None else min(end, last_age) for end in bootstrap[key])
        axes.axvspan(low, high, color="C7", alpha=0.1, linewidth=0, label="90% interval for the best")
    if result.objective is None:
        return
    hard, soft = Ages(**result.decision or {}).pair
    near_best = result.measures.get("within_1_percent", {})
    if key in near_best:
        low, high = near_best[key]
        near = np.linspace(low or 0, min(high or math.inf, last_age), 200)
        costs = per.scale * cost_curve(instance, curve.policy, near, (hard, soft)).costs
        axes.plot(near, costs, color="C3", linewidth=6, alpha=0.5, zorder=1.9, label="within 1% of the best")
    age = hard if curve.varied == "hard" else soft
    draw_point(axes, age, per.scale * result.objective, "this decision")


def _intensity_chart(instance: Overhaul, ages: tuple[float, float]) -> Chart:
    source = instance.intensity.source
    if source.fit:
        from fleetmend.failures.charts import evidence_chart

        return evidence_chart(source.fit, instance.time_unit)

    def draw(axes: "Axes") -> None:
        intensity = source.intensity
        end = last_age_shown(instance, ages) / instance.age_removed
        edges = np.array([edge for edge in intensity.breaks if edge < end])
        points = np.unique(np.r_[np.linspace(0, end, 400)[1:], edges, edges * JUST_BEFORE])
        per = Per.suiting(float(intensity.rate(points).mean()), instance.time_unit)
        rates = per.scale * intensity.rate(points)
        axes.plot(points, rates, color="C0", label="with no repair" if source.imperfect else intensity.model)
        cycles = cycles_of(instance)
        if isinstance(cycles, ImperfectCycles):
            mean_rates = per.scale * np.gradient(cycles.mean_count(points), points)
            repair = (
                "replacement at failure" if instance.policy == "block" else cycles.mean_count.repair.model
            )
            axes.plot(points, mean_rates, color="C2", label=f"on average, under {repair}")
        _draw_ages(axes, instance, *ages)
        age_label = "Age since overhaul" if instance.age_removed == 1 else "Virtual age"
        axes.set(xlabel=labelled(age_label, time_units(instance.time_unit)), xlim=(0, end))
        axes.set_ylabel(f"Removals {per}")
        axes.set_ylim(0, 1.1 * rates.max() or 1)

    return Chart("The rate of unscheduled removals", draw, 3.2)


def _draw_ages(axes: "Axes", instance: Overhaul, hard: float, soft: float) -> None:
    """Mark a policy's ages or, under partial overhauls, the virtual ages that a cycle covers."""
    if instance.age_removed < 1:
        if hard < math.inf:
            start = age_after_overhaul(instance, hard)
            end = hard / instance.age_removed
            axes.axvspan(start, end, color="C1", alpha=0.15, linewidth=0, label="between two overhauls")
        return
    if hard < math.inf:
        name = "interval" if instance.policy == "block" else "hard time"
        axes.axvline(hard, color="C1", linestyle="-", linewidth=1, label=name)
    if soft < math.inf:
        axes.axvline(soft, color="C1", linestyle="--", linewidth=1, label="soft time")


# A fleet's projection


def projection_view(instance: Overhaul, projection: Mapping[str, Any]) -> View:
    assert instance.fleet
    labels = _projection_labels(instance)
    periods = projection["periods"]

    def cells(figures: Mapping[str, Any]) -> Iterator[str]:
        """The cost has a column to itself, so that a spreadsheet can add it up."""
        for name in labels:
            if name not in figures:
                yield ""
                continue
            mean, low, high = (number(figures[name][key], 3) for key in ("mean", "low", "high"))
            yield from (mean, f"{low} to {high}") if name == "cost" else [f"{mean} ({low} to {high})"]

    total = projection["total"]
    rows = [[str(period["period"]), *cells(period)] for period in periods] + [["In all", *cells(total)]]
    busiest = max(periods, key=lambda period: period["overhauls"]["mean"])
    most = busiest["overhauls"]["mean"]
    length = duration(instance.fleet.period, instance.time_unit)
    mean, low, high = (roughly(total["cost"][key], instance.currency) for key in ("mean", "low", "high"))
    headline = (
        f"Expect to spend {mean} on {counted(len(instance.fleet.ages), 'unit')} over "
        f"{counted(len(periods), 'period')} of {length}. "
        f"Nine runs in ten cost {low} to {high}, so a budget of {high} holds in 95% of them."
    )
    if most:
        headline += f" Overhauls peak in period {busiest['period']}, at about {number(most, 3)}."
    title = f"{counted(len(instance.fleet.ages), 'unit')}, by period of {length}"
    note = f"The mean of {projection['runs']:,} runs, and the range that holds 90% of them."
    if instance.discount_rate:
        note += " Costs here are not discounted."
    cost, *others = labels.values()
    return View(headline, [Section(title, rows, ("Period", cost, "Its range", *others), note)])


def projection_charts(instance: Overhaul, projection: Mapping[str, Any]) -> list[Chart]:
    assert instance.fleet
    periods = projection["periods"]
    length = duration(instance.fleet.period, instance.time_unit)
    edges = np.arange(len(periods) + 1) + 0.5

    def chart(name: str, label: str) -> Chart:
        def draw(axes: "Axes") -> None:
            mean = [period[name]["mean"] for period in periods]
            low = [period[name]["low"] for period in periods]
            high = [period[name]["high"] for period in periods]
            axes.stairs(high, edges, baseline=low, fill=True, color="C0", alpha=0.2, label="90% of runs")
            axes.stairs(mean, edges, baseline=None, color="C0", linewidth=2, label="mean")
            axes.set(xlabel=f"Period (of {length})", ylabel=label, ylim=(0, 1.08 * max(*high, *mean) or 1))
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)

        return Chart(f"{PROJECTION_NAMES[name]} in each period", draw, 2.6)

    return [chart(name, label) for name, label in _projection_labels(instance).items()]


def _projection_labels(instance: Overhaul) -> dict[str, str]:
    """The heading of each quantity that is shown."""
    labels = PROJECTION_NAMES | {"cost": labelled(PROJECTION_NAMES["cost"], instance.currency)}
    if not instance.downtimes:
        del labels["off_wing"]
    return labels
