"""The answer in a planner's words."""

from collections.abc import Sequence
from typing import Any

from fleetmend.core.problem import Decision
from fleetmend.core.result import ResultData
from fleetmend.core.view import (
    Per,
    Section,
    View,
    duration,
    labelled,
    money,
    number,
    percent,
    time_unit,
    time_units,
)
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.keys.records import Ages

NAMES = {"hard_time": "Hard time", "soft_time": "Soft time"}
EVENT_NAMES = {
    "repair": "Repair",
    "no_fault_found": "No fault found",
    "failure_overhaul": "Overhaul after a removal",
    "scheduled_overhaul": "Scheduled overhaul",
    "host_removal": "Host removal",
}


def cost_label(instance: Overhaul, per: Per | None = None) -> str:
    cost = "Equivalent cost" if instance.discount_rate else "Cost"
    return labelled(f"{cost} {per or Per(instance.time_unit)}", instance.currency)


def interval_label(instance: Overhaul, age: str | None = None) -> str:
    return labelled(NAMES.get(f"{age}_time", "Interval"), time_units(instance.time_unit))


def describe(instance: Overhaul, result: ResultData) -> View:
    measures, log = result.measures, instance.intensity.source.log
    per = Per.suiting(result.objective, instance.time_unit)
    sections = [
        _comparison(instance, result, per) if "policies" in measures else None,
        _operation(instance, measures),
        _uncertainty(instance, measures["bootstrap"], per) if measures.get("bootstrap") else None,
        log.understood() if log else None,
        _breakdown(instance, measures.get("discounted_rates", measures["rates"]), per),
        _estimated_bands(instance) if instance.estimated_bands else None,
    ]
    headline = f"{_advice(instance, result.decision or {})}. {_worth(instance, result)}."
    if (fit := instance.intensity.source.fit) and fit.at:
        from fleetmend.failures.fitting.regression import in_words

        headline += f" This is for {in_words(fit.at)}."
    return View(headline, [section for section in sections if section])


def frontier_headline(instance: Overhaul, policy: str, best: Decision | None, proved: bool) -> str:
    if best is None:
        return f"No {policy} policy reaches the least MTBUR."
    cost = money(best["cost"], instance.currency, time_unit(instance.time_unit))
    among = "allowed" if proved else "found"
    return f"{_advice(instance, best['decision'])}. At {cost}, that is the cheapest {policy} policy {among}."


def _advice(instance: Overhaul, decision: Decision) -> str:
    ages = Ages(**decision)
    hard, soft = ages.hard_time, ages.soft_time
    at_hard, at_soft = duration(hard, instance.time_unit), duration(soft, instance.time_unit)
    if soft is None or (hard and hard <= soft):
        if hard is None:
            return "Run to failure, and never schedule an overhaul"
        if instance.policy == "block":
            return f"Replace every {at_hard}, whatever the unit's age, and at every failure between"
        sooner = ", or at failure if that comes first" if instance.costs.repair is None else ""
        return f"Overhaul {'at' if instance.age_removed == 1 else 'every'} {at_hard}{sooner}"
    removal = f"Overhaul at the first removal past {at_soft}" if soft else "Overhaul at every removal"
    return removal if hard is None else f"{removal}, and at {at_hard} at the latest"


def _worth(instance: Overhaul, result: ResultData) -> str:
    if result.objective is None:
        return "The cost keeps rising, without bound, as units age"
    if _dies_away(instance, result.objective, result.measures["mtbur"]):
        return "The rate of removals dies away with age, so the long-run cost says nothing of a real life"
    cost = money(result.objective, instance.currency, time_unit(instance.time_unit))
    cost = f"the equivalent of {cost}" if instance.discount_rate else cost
    saving, baseline = result.measures["saving"], _baseline(instance)
    if result.measures["baseline_cost"] is None:
        without = "Under the current policy" if instance.current else "With no planned overhaul"
        return f"That costs {cost}. {without}, the cost would keep rising as units age"
    if not saving and instance.current:
        return f"That costs {cost}, the same as {baseline}"
    if not saving:
        return f"That costs {cost}" + " in the long run" * (not instance.discount_rate)
    return f"That costs {cost}, {percent(abs(saving))} {'less' if saving > 0 else 'more'} than {baseline}"


def _dies_away(instance: Overhaul, cost: float | None, mtbur: float | None) -> bool:
    return cost == 0 and mtbur is None and not instance.discount_rate


def _baseline(instance: Overhaul) -> str:
    return "the current policy" if instance.current else "running to failure"


def _age(value: float | None) -> str:
    return "never" if value is None else number(value, 4)


def _span(ends: Sequence[float | None], form: Any = _age) -> str:
    return form(ends[0]) if ends[0] == ends[1] else f"{form(ends[0])} to {form(ends[1])}"


def _cost(value: float | None, per: Per, digits: int = 5) -> str:
    return "unbounded" if value is None else per.number(value, digits)


def _saving(share: float | None) -> str:
    return percent(share) if share is None or share > -1 else f"{number(1 - share, 3)} times the cost"


def _comparison(instance: Overhaul, result: ResultData, per: Per) -> Section:
    rows, comparable = [], result.measures["baseline_cost"] is not None
    for policy, best in result.measures["policies"].items():
        name = policy.replace("-", " ").capitalize()
        if best is None:
            rows.append([name, "-", "-", "-", "-", "-", "too low"])
            continue
        ages = [_age(age) for age in best["decision"].values()]
        if _dies_away(instance, best["cost"], best["mtbur"]):
            rows.append([name, *ages, "-", "-", "-", "-"])
            continue
        saving = _saving(best["saving"]) if comparable else "-"
        times = [number(best[key] or None, 4) for key in ("mtbf", "mtbur")]
        rows.append([name, *ages, _cost(best["cost"], per), saving, *times])
    columns = ("Policy", *NAMES.values(), cost_label(instance, per), "Saving", "MTBF", "MTBUR")
    policies = result.measures["policies"].values()
    notes = [
        "Under block replacement, the hard time is the time from one planned replacement to the next."
        if instance.policy == "block"
        else "A hard time is an age at which a unit is taken off for overhaul. "
        "Past a soft time, its next removal ends in overhaul.",
        instance.time_unit and f"Times are in {time_units(instance.time_unit)}.",
        comparable and f"Savings are against {_baseline(instance)}.",
        any(best and best["mtbur"] == 0 for best in policies)
        and "A unit that fails ever more often as it ages has no steady MTBF or MTBUR.",
        None in policies and '"Too low": no policy of that kind reaches the least MTBUR asked for.',
    ]
    return Section("The best of each policy", rows, columns, " ".join(note for note in notes if note))


def _operation(instance: Overhaul, measures: dict[str, Any]) -> Section:
    units = time_units(instance.time_unit)
    rows = [
        (
            f"{NAMES[age]} within 1% of the best cost",
            _span(ends) if ends[1] is None else f"{_span(ends)} {units}",
        )
        for age, ends in measures.get("within_1_percent", {}).items()
    ]
    between = {
        "mtbf": "confirmed failures (MTBF)",
        "mtbur": "unscheduled removals (MTBUR)",
        "time_between_overhauls": "overhauls",
    }
    rows += [
        (f"Time between {events}", duration(measures[key], instance.time_unit))
        for key, events in between.items()
        if measures[key]
    ]
    rows += [
        (
            "Share of time on wing" if kind == "on_wing" else f"{kind.capitalize()} availability",
            percent(share),
        )
        for kind, share in measures.get("availability", {}).items()
    ]
    if measures.get("present_value") is not None:
        rows.append(
            (
                "Present value of a new unit's costs",
                " ".join(filter(None, [number(measures["present_value"]), instance.currency])),
            )
        )
    if measures.get("age_after_overhaul") is not None:
        rows.append(
            (
                "Age after an overhaul, once settled",
                duration(measures["age_after_overhaul"], instance.time_unit),
            )
        )
    if measures.get("mean_count") is not None:
        repairs = number(measures["mean_count"], 3)
        error = f"computed numerically, to about {measures['mean_count_error']:.0e} of its value"
        name = "Failures between planned replacements" if instance.replaces else "Repairs between overhauls"
        rows.append((name, f"{repairs} ({error})"))
    if instance.intensity.source.failures:
        rows.append(("Fitted intensity", _intensity(measures["intensity"])))
    return Section("In service", rows, detail=not rows)


def _intensity(keys: dict[str, Any]) -> str:
    def listed(parameters: dict[str, Any]) -> str:
        shown = [key for key in ("alpha", "beta", "theta", "q") if key in parameters]
        return ", ".join(f"{key} {number(parameters[key], 3)}" for key in shown)

    return ": ".join(filter(None, [keys["model"], "; ".join(map(listed, keys.get("terms", [keys])))]))


def _uncertainty(instance: Overhaul, bootstrap: dict[str, Any], per: Per) -> Section:
    rows = [
        (interval_label(instance, age), _span(bootstrap[f"{age}_time"]))
        for age in ("hard", "soft")
        if f"{age}_time" in bootstrap
    ]
    rows.append((cost_label(instance, per), _span(bootstrap["cost"], lambda cost: _cost(cost, per, 3))))
    if bootstrap["saving"][0] != 1:
        rows.append((f"Saving against {_baseline(instance)}", _span(bootstrap["saving"], percent)))
    rows.append(("Refits in which no overhaul pays", percent(bootstrap["never_share"])))
    fit = instance.intensity.source.fit
    drawn = "draws from the estimates' normal law" if fit and fit._regression else "refits of the intensity"
    note = f"From {bootstrap['resamples']:,} {drawn} (seed {bootstrap['seed']})."
    return Section(
        f"How sure: {percent(bootstrap['confidence'])} intervals for the best policy", rows, note=note
    )


def _breakdown(instance: Overhaul, rates: dict[str, float | None], per: Per) -> Section:
    rows = [
        (name, _cost(rate, per, 3), number(price), _cost(None if rate is None else rate * price, per))
        for event, name in EVENT_NAMES.items()
        if (price := getattr(instance.costs, event)) is not None and (rate := rates[event]) != 0
    ]
    columns = (
        "Event",
        f"Events {per}" + ", discounted" * bool(instance.discount_rate),
        labelled("Each", instance.currency),
        cost_label(instance, per),
    )
    return Section("Where the cost comes from", rows, columns, detail=True)


def _estimated_bands(instance: Overhaul) -> Section:
    per = Per.suiting(max(band.host_removal_rate for band in instance.all_bands), instance.time_unit)
    rows = [
        (
            _age(band.from_age),
            percent(band.overhaul_share),
            percent(band.no_fault_share),
            per.number(band.host_removal_rate, 3),
        )
        for band in instance.all_bands
    ]
    columns = (
        "From age",
        "Overhauled",
        "No fault found",
        f"Host removals {per}",
    )
    return Section("Bands estimated from the log", rows, columns, detail=True)


def assumptions(instance: Overhaul) -> list[str]:
    found = [
        "Unscheduled removals are a Poisson process whose rate depends only on the age since overhaul.",
        "An overhaul makes a unit as good as new. Every other event leaves it as old as it was.",
        "Past the soft time every unscheduled removal ends in overhaul, whatever the shop finds.",
        "A unit ages only while it runs. Costs are long-run averages over that time, with no discounting.",
    ]
    if instance.discount_rate:
        found[3] = (
            f"Costs are discounted at {number(instance.discount_rate)} per {time_unit(instance.time_unit)} "
            "of running, from a new unit on; downtime neither ages a unit nor discounts a cost. The cost "
            "shown is the steady payment with the same present value. Mean times are not discounted."
        )
    if repair := instance.intensity.source.imperfect:
        age = "the age gained since the last repair" if repair.model == "kijima-1" else "the virtual age"
        found[:3] = [
            "The rate of unscheduled removals depends only on a unit's virtual age.",
            f"An overhaul makes a unit as good as new. A repair removes {percent(1 - repair.q)} of {age}.",
        ]
    elif instance.age_removed < 1:
        found[:3] = [
            "Unscheduled removals are a Poisson process whose rate depends only on a unit's virtual age.",
            f"An overhaul removes {percent(instance.age_removed)} of that age, and a repair none. The "
            "figures hold once the age after an overhaul has settled.",
        ]
    if instance.policy == "block":
        found[:3] = [
            "Each unit has a Weibull life, and every failure is replaced by a new unit at the failure cost.",
            "Planned replacements come at fixed times, however young the unit that is then in place.",
        ]
    elif instance.costs.repair is None:
        found[1] = (
            "No failure can be repaired: each ends in an overhaul, which makes the unit as good as new."
        )
        if "soft-time" not in instance.policies:
            del found[2]
    if instance.estimated_bands:
        found.append("Removals end as they did in the log at the same age: see the bands estimated from it.")
    if instance.intensity.source.failures:
        found.append(
            "The fitted intensity holds at every age, also outside those observed. The bootstrap covers the "
            "sampling error of its parameters, and not the choice of model, the bands or the costs."
        )
    return found
