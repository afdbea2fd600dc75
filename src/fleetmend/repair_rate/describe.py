"""The answer in a planner's words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fleetmend.core.result import ResultData
from fleetmend.core.view import Per, Section, View, counted, number, percent, stated_percent, time_unit
from fleetmend.errors import format_list
from fleetmend.repair_rate.decision import policy_of
from fleetmend.repair_rate.evaluate import NOT_COMPARED
from fleetmend.repair_rate.instance import RepairRate
from fleetmend.repair_rate.process.policy import Policy

MOST_RANGES_IN_HEADLINE = 6
MOST_MIXES_EXPLAINED = 3


class ModeRange(NamedTuple):
    """Neighbouring states with the same mode, or one randomised state."""

    first: int
    last: int
    action: str


def describe(instance: RepairRate, result: ResultData) -> View:
    policy, measures = policy_of(instance, result.decision or {}), result.measures
    stretches, probabilities = list(_stretches(instance, policy)), measures["state_probabilities"]
    per = Per.suiting(result.objective, instance.time_unit)
    rows = [("0", "nothing to repair", percent(measures["idle_share"]))]
    rows += [
        (_states(instance, s), s.action, percent(sum(probabilities[s.first : s.last + 1]))) for s in stretches
    ]
    sections = [
        Section(
            "Policy",
            rows,
            ("Units down", "Mode", "Share of time"),
            _policy_note(instance, policy, measures),
        ),
        Section(
            "In the long run", list(_outcomes(instance, measures, per, NOT_COMPARED not in result.warnings))
        ),
        _modes(instance, measures, per),
    ]
    if limits := list(_limits(instance, measures, per)):
        note = "A price is about what easing that limit by one percentage point would save."
        columns = ("Constraint", "Limit", "Reached", f"Price ({cost_unit(instance, per)})")
        sections.append(Section("Side constraints", limits, columns, note))
    cost = per.money(result.objective or 0, instance.currency)
    gain = _gain(measures, proved=result.status == "optimal" and "edited_model" not in measures)
    return View(f"{_rule(instance, policy, stretches)}. That costs {cost}{gain}.", sections)


def _rule(instance: RepairRate, policy: Policy, stretches: list[ModeRange]) -> str:
    if len(stretches) == 1 and not policy.mix:
        return f"Always repair in mode {stretches[0].action}"
    clauses: list[str] = []
    for stretch in stretches[:MOST_RANGES_IN_HEADLINE]:
        how = "in a mix of modes" if stretch.first in policy.mix else f"in mode {stretch.action}"
        units = "" if clauses else " unit down" if stretch.last == 1 else " units down"
        clauses.append(f"{how} with {_states(instance, stretch)}{units}")
    if len(stretches) > len(clauses):
        clauses.append("as the table shows with more")
    return "Repair " + ", and ".join(filter(None, [", ".join(clauses[:-1]), clauses[-1]]))


def _gain(measures: dict[str, Any], proved: bool) -> str:
    if not (single := measures["best_single_mode"]):
        return ""
    saving, always = single["saving"], f"always repairing in mode {single['mode']}, the best single mode"
    if not saving:
        return (
            ". Changing mode as units fail would save nothing" if proved else ", as the best single mode does"
        )
    share = f"{percent(abs(saving) / single['cost'])} " if single["cost"] > 0 else ""
    return f", {share}{'less' if saving > 0 else 'more'} than {always}"


def cost_unit(instance: RepairRate, per: Per | None = None) -> str:
    return " ".join(filter(None, [instance.currency, str(per or Per(instance.time_unit))]))


def _stretches(instance: RepairRate, policy: Policy) -> Iterator[ModeRange]:
    names, codes = instance.mode_names, policy.modes.copy()
    codes[0] = len(names)
    codes[list(policy.mix)] = [-state for state in policy.mix]
    firsts = (np.flatnonzero(np.diff(codes)) + 1).tolist()
    for first, after in zip(firsts, [*firsts[1:], len(codes)], strict=True):
        if first in policy.mix:
            parts = zip(names, policy.mix[first].tolist(), strict=True)
            yield ModeRange(
                first, first, ", ".join(f"{name} {percent(share)}" for name, share in parts if share)
            )
        else:
            yield ModeRange(first, after - 1, names[codes[first]])


def _states(instance: RepairRate, stretch: ModeRange) -> str:
    if stretch.first == stretch.last:
        return f"{stretch.first:,}"
    return f"{stretch.first:,}" + (
        " or more" if stretch.last == instance.capacity else f" to {stretch.last:,}"
    )


def _policy_note(instance: RepairRate, policy: Policy, measures: dict[str, Any]) -> str:
    notes = []
    if instance.arrivals:
        notes.append("Choose the mode just after each failure, and hold it until the next.")
    if policy.mix:
        where = f"With {format_list(map('{:,}'.format, sorted(policy.mix)), MOST_MIXES_EXPLAINED)} down"
        how = (
            "draw the mode by lot with these chances"
            if instance.arrivals
            else "split the time between the modes as shown"
        )
        why = (
            ": one mode there would break a side constraint or cost more"
            if "shadow_prices" in measures
            else ""
        )
        notes.append(f"{where}, {how}{why}.")
    if measures["monotone"]:
        return " ".join([*notes, "Repair never slows as more units fail (the policy is monotone)."])
    return " ".join([*notes, "In places, repair slows as more units fail (the policy is not monotone)."])


def _outcomes(
    instance: RepairRate, measures: dict[str, Any], per: Per, compared: bool
) -> Iterator[tuple[str, str]]:
    def money(amount: float) -> str:
        return per.money(amount, instance.currency)

    if instance.fleet:
        share = _reached(measures["availability"], instance.min_availability)
        running = f"{share} of the time with at least {instance.fleet.required:,} running"
        yield "Availability", running
    yield "Mean number down", number(measures["mean_down"], 3)
    yield "Cost of repair", money(measures["repair_cost"])
    yield (
        "Cost of downtime" + " and idling" * bool(instance.idle_cost),
        money(measures["state_cost"]),
    )
    if not (single := measures["best_single_mode"]):
        yield (
            "Best single mode",
            "none keeps the side constraints" if compared else "not sought, for lack of time",
        )
        return
    saving = single["saving"]
    yield "Best single mode", f"{single['mode']}, at {money(single['cost'])}"
    share = f" ({percent(abs(saving) / single['cost'])})" if single["cost"] > 0 else ""
    amount = money(abs(saving)) + share if saving else "none"
    yield "Saving over it" if saving >= 0 else "Extra cost over it", amount


def _modes(instance: RepairRate, measures: dict[str, Any], per: Per) -> Section:
    shares, eliminated = measures["mode_shares"], measures["eliminated_modes"]
    rows = [(m.mode, number(m.rate), per.number(m.cost), percent(shares[m.mode])) for m in instance.modes]
    columns = (
        "Mode",
        f"Rate (per {time_unit(instance.time_unit)})",
        f"Cost ({cost_unit(instance, per)})",
        "In use",
    )
    notes = ["Rates and costs are for each busy crew."] * (instance.crews > 1)
    if eliminated:
        notes.append(
            f"Never worth using, since other modes give the same rate for less: {format_list(eliminated)}."
        )
    return Section("Modes", rows, columns, " ".join(notes))


def _reached(share: float, limit: float | None) -> str:
    """A share beside its limit. One that differs from it only by rounding is shown as the limit."""
    if limit is not None and abs(share - limit) <= 1e-7 * min(limit, 1 - limit):
        return stated_percent(limit)
    return percent(share, limit)


def _limits(instance: RepairRate, measures: dict[str, Any], per: Per) -> Iterator[tuple[str, ...]]:
    def row(label: str, limit: float, reached: float, price: float | None) -> tuple[str, ...]:
        return label, stated_percent(limit), _reached(reached, limit), per.number(price and price / 100, 3)

    prices = measures.get("shadow_prices", {})
    if (least := instance.min_availability) is not None:
        yield row("least availability", least, measures["availability"], prices.get("min_availability"))
    for mode in instance.modes:
        if mode.max_share is not None:
            price = prices.get("max_share", {}).get(mode.mode)
            yield row(f"most time in {mode.mode}", mode.max_share, measures["mode_shares"][mode.mode], price)


def assumptions(instance: RepairRate) -> list[str]:
    if instance.arrivals:
        failures = [
            f"The gaps between failures are independent and {instance.arrivals.distribution}, however many "
            f"units are down. A failure that finds {instance.capacity:,} down is lost.",
            "The mode is chosen just after each failure, a lost one too, and held until the next.",
        ]
    else:
        failures = [
            "Failures come at a rate that depends only on the number of units down.",
            "The mode can change whenever a unit fails or is repaired.",
        ]
    return [
        *failures,
        f"Repair times are exponential. At most {counted(instance.crews, 'unit')} can be in repair at once, "
        "and a mode is paid for each unit in repair.",
        "A change of mode is immediate and free. Costs are averages over the long run.",
    ]
