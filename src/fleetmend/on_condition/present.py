"""The answer in a planner's words and charts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from fleetmend.on_condition.instance import REPLACE, OnCondition, WearingComponent
from fleetmend.on_condition.policies import Policy, Rule, read_decision, whole_policy
from fleetmend.on_condition.process import process_of, to_objective, too_many_states
from fleetmend.on_condition.wear import LONGEST_LIFE, components_of, gamma_of, true_life
from fleetmend.toolkit import (
    Chart,
    Indices,
    ResultData,
    Section,
    View,
    charts_of,
    counted,
    derived,
    duration,
    labelled,
    money,
    number,
    percent,
    roughly,
    shortened,
    some,
    time_units,
    unit_ratio,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_IN_HEADLINE = 3
"""The rules of up to this many components, and as many of today's systems, are spelt out in the headline."""
MOST_COMPARED_STATES = 200_000
"""On up to this many states, a decision that comes without a bound is still set beside the optimum."""
SAME_COST = 1e-6
MOST_MAPS = 3
MOST_DRAWN_CELLS = 900
"""A finer map goes into a page as an image."""
LONGEST_NAME = 30


def describe(instance: OnCondition, result: ResultData) -> View:
    plan = read_decision(instance, result.decision)
    rule = plan if isinstance(plan, Rule) else _rule_of(instance, result)
    sentences = [_today(result)] if instance.today else []
    if instance.intervals != (1,):
        sentences.append(f"Inspect every {_time(instance, plan.interval)}.")
    if isinstance(plan, Rule):
        sentences += [*_rule_sentences(instance, plan), f"That costs {_cost(instance, result.objective)}"]
    elif isinstance(plan, Policy):
        sentences.append(f"The policy costs {_cost(instance, result.objective)}")
    else:
        sentences.append(
            f"Give the {counted(instance.slots or 0, 'slot')} to the systems that gain most from work. "
            f"That costs {_cost(instance, result.objective)}"
        )
    sentences[-1] += f"{_saving(instance, result)}."
    optimum = _optimum(instance, result)
    if rule is plan and optimum is not None and result.status != "optimal":
        sentences.append(f"It {_loss(result.objective, optimum)} the best policy.")
    elif rule and rule is not plan:
        sentences.append(f"A simple rule {_loss(result.measures['rule_cost'], result.objective)} it.")
        sentences += _rule_sentences(instance, rule)
    sections = [
        _work_list(instance, result),
        _limits(instance, rule, is_decision=rule is plan),
        _mixes(instance, plan),
        _costs(instance, result, optimum),
        _intervals(instance, result),
        _wear(instance),
    ]
    return View(" ".join(sentences), [section for section in sections if section and section.rows])


def _rule_of(instance: OnCondition, result: ResultData) -> Rule | None:
    """The rule that stands beside a policy, if any does."""
    limits = result.measures.get("rule")
    if not limits:
        return None
    rule = read_decision(instance, {"inspect_every": result.decision["inspect_every"], "rule": limits})
    return rule if isinstance(rule, Rule) else None


def _optimum(instance: OnCondition, result: ResultData) -> float | None:
    """The least cost of any policy, where that is quickly known."""
    if result.status == "optimal" and "edited_model" not in result.measures:
        return result.objective
    if instance.shares_slots or instance.states * len(instance.intervals) > MOST_COMPARED_STATES:
        return result.measures.get("optimum")
    return result.measures.get("optimum") or _least_cost(instance)


@derived
def _least_cost(instance: OnCondition) -> float | None:
    costs = []
    for interval in instance.intervals:
        *_, bounds = process_of(instance, interval).best_values()
        if not bounds.is_precise:
            return None
        costs.append(to_objective(instance, interval) * bounds.estimate)
    return min(costs)


# Sentences


def _time(instance: OnCondition, periods: float) -> str:
    if instance.time_unit:
        return duration(periods * instance.period, instance.time_unit)
    return duration(periods * instance.period, "period" if instance.period == 1 else None)


def _per(instance: OnCondition) -> str:
    """What a cost is for."""
    if instance.discount_factor:
        return "in all, discounted"
    return f"per {_time(instance, 1).removeprefix('1 ')}"


def _cost(instance: OnCondition, cost: float) -> str:
    fleet = f" for {instance.systems:,} systems" if instance.systems > 1 else ""
    about = "about " if instance.shares_slots else ""
    amount = money(float(f"{cost:.4g}") if about else cost, instance.currency)
    return f"{about}{amount} {_per(instance)}{fleet}"


def _saving(instance: OnCondition, result: ResultData) -> str:
    """Against the cheaper way of running to failure."""
    costs = [cost for key, cost in result.measures.items() if key.startswith("run_to_failure")]
    if not costs or min(costs) <= 0:
        return ""
    share = 1 - result.objective / min(costs)
    if abs(share) < SAME_COST:
        return ", the same as running to failure"
    words = f", {percent(abs(share))} {'less' if share > 0 else 'more'} than running to failure"
    year = unit_ratio("year", instance.time_unit or "")
    if share < 0 or not year or instance.discount_factor:
        return words
    yearly = (min(costs) - result.objective) * year / instance.period
    return f"{words}: a saving of about {roughly(yearly, instance.currency)} a year"


def _loss(cost: float, best: float) -> str:
    if abs(cost - best) <= SAME_COST * abs(best):
        return "costs the same as"
    amount = percent(abs(cost / best - 1)) if best > 0 else number(abs(cost - best))
    return f"costs {amount} {'more' if cost > best else 'less'} than"


def _today(result: ResultData) -> str:
    jobs = [job for job in result.measures["work_list"] if not job["waits"]]
    waiting = len(result.measures["work_list"]) - len(jobs)
    rest = f"; {waiting:,} more must wait for a slot" if waiting else ""
    if not jobs:
        return "Today no work is due."
    if len(jobs) > MOST_IN_HEADLINE:
        return f"Today, work on {len(jobs):,} systems, first {jobs[0]['system']}{rest}."
    listed = "; ".join(f"{_work(job)} on {job['system']}" for job in jobs)
    return f"Today, {listed}{rest}."


def _work(job: Mapping[str, Any]) -> str:
    by_action: dict[str, list[str]] = {}
    for component, action in job["work"].items():
        by_action.setdefault(action, []).append(component)
    return " and ".join(
        f"replace {', '.join(names)}" if action == REPLACE else f"{action} ({', '.join(names)})"
        for action, names in by_action.items()
    )


def _rule_sentences(instance: OnCondition, rule: Rule) -> list[str]:
    """The whole rule if it is short, and otherwise only what it leaves failed."""
    sentences = []
    abandoned = []
    for keys, level, opportunity, action in zip(
        instance.components, rule.levels, rule.opportunities, rule.actions, strict=True
    ):
        verb = (
            f"Replace {keys.component}"
            if action == REPLACE
            else f"Give {keys.component} the action {action!r}"
        )
        anyway = f"{_when(instance, keys, opportunity)} if the system gets work anyway"
        if opportunity == keys.levels:
            abandoned.append(keys.component)
        elif level == keys.levels:
            sentences.append(f"{verb} only {anyway}.")
        else:
            sentences.append(
                f"{verb} {_when(instance, keys, level)}{f', or {anyway}' * (opportunity < level)}."
            )
        if action != REPLACE and opportunity < keys.levels:
            sentences.append("Where that cannot be done, replace it.")
    if len(instance.components) > MOST_IN_HEADLINE:
        sentences = ["Its limits stand below."]
    if abandoned:
        cure = "if that is not allowed, give the failed level a cost in level_costs"
        sentences.append(f"Never work on {some(abandoned)}, even once failed; {cure}.")
    return sentences


def _when(instance: OnCondition, keys: WearingComponent, level: int) -> str:
    if level >= keys.failed:
        return "once it has failed" if level == keys.failed else "never"
    if keys.limit is not None:
        return f"at {'a reading of ' * (not keys.unit)}{_reading(keys, keys.reading_at(level))}"
    return f"at the age of {_time(instance, level)}" if keys.shape else f"from level {level}"


def _reading(keys: WearingComponent, reading: float) -> str:
    """With the digits that tell neighbouring levels apart."""
    digits = 2 + max(1, int(np.log10(max(abs(reading) * keys.failed / keys.span, 1))))
    return f"{number(reading, digits)} {keys.unit or ''}".strip()


# Tables


def _work_list(instance: OnCondition, result: ResultData) -> Section:
    jobs = result.measures.get("work_list", ())
    rows = [
        (job["system"], _work(job), number(job["cost"]), "waits" if job["waits"] else "today") for job in jobs
    ]
    width = 4 if any(job["waits"] for job in jobs) else 3
    columns = ("System", "Work", labelled("Cost", instance.currency), "Slot")
    idle = len(instance.levels_today) - len(jobs)
    note = f"No work is due on {counted(idle, 'other system')}." if idle else ""
    return Section("Today's work", [row[:width] for row in rows], columns[:width], note)


def _limits(instance: OnCondition, rule: Rule | None, is_decision: bool) -> Section | None:
    if rule is None:
        return None
    rows = [
        (keys.component, action, _when(instance, keys, level), _when(instance, keys, opportunity))
        for keys, level, opportunity, action in zip(
            instance.components, rule.levels, rule.opportunities, rule.actions, strict=True
        )
    ]
    width = 4 if rule.levels != rule.opportunities else 3
    columns = ("Component", "Work", "When", "If the system gets work anyway")
    searched = (
        "" if is_decision or instance.shares_slots else " The method limits searches for the best rule."
    )
    instead = " Where the work cannot be done, replace." if set(rule.actions) != {REPLACE} else ""
    note = f"A limit holds for anything more worn too.{instead}{searched}"
    return Section(
        "The rule" if is_decision else "A simple rule", [row[:width] for row in rows], columns[:width], note
    )


def _mixes(instance: OnCondition, plan: object) -> Section:
    rows = [
        (
            some(np.unravel_index(state, instance.shape), 30),
            _work_between(instance, state, after),
            percent(chance),
        )
        for state, mix in (plan.mixed if isinstance(plan, Policy) else {}).items()
        for after, chance in mix.items()
    ]
    return Section("Where the policy draws lots", rows, ("Levels", "Work", "Chance"))


def _work_between(instance: OnCondition, state: int, after: int) -> str:
    moves = zip(
        components_of(instance),
        *(np.unravel_index(each, instance.shape) for each in (state, after)),
        strict=True,
    )
    work = {
        each.keys.component: each.action_between(level, then) for each, level, then in moves if level != then
    }
    return _work({"work": work}) or "none"


def _comparisons(instance: OnCondition, result: ResultData, optimum: float | None) -> list[tuple[str, float]]:
    measures = result.measures
    costs = {
        "No policy costs less than": result.bound if instance.shares_slots else None,
        "The best policy": None if optimum == result.objective else optimum,
        "This rule" if "rule" in result.decision else "This policy": result.objective,
        "The simple rule": measures.get("rule_cost"),
        "Running to failure": measures.get("run_to_failure"),
        "The same, without inspections": measures.get("run_to_failure_uninspected"),
    }
    return [(name, cost) for name, cost in costs.items() if cost is not None]


def _costs(instance: OnCondition, result: ResultData, optimum: float | None) -> Section:
    rows = [
        (name, number(cost), number(cost - result.objective, 3) if cost != result.objective else "")
        for name, cost in _comparisons(instance, result, optimum)
    ]
    note = "Running to failure replaces each component once it is found failed."
    if "run_to_failure_uninspected" in result.measures:
        note += " Without inspections, a failure is taken to show at once."
    if instance.shares_slots:
        note += (
            " Each cost is simulated, and a rule gives the slots to failed systems and then to the most worn."
        )
    if price := result.decision.get("slot_price"):
        worth = roughly(price, instance.currency)
        note += f" At the bound, one more slot saves about {worth} {_per(instance)}."
    return Section("Costs", rows, ("", _cost_label(instance), "Difference"), note)


def _cost_label(instance: OnCondition) -> str:
    return labelled("Cost", f"{instance.currency or ''} {_per(instance)}".strip())


def _intervals(instance: OnCondition, result: ResultData) -> Section:
    rows = [
        (_time(instance, int(every)), number(cost))
        for every, cost in result.measures.get("intervals", {}).items()
    ]
    note = "Each is the bound at that interval." if instance.shares_slots else "Each has its own best policy."
    return Section("Intervals of inspection", rows, ("Every", _cost_label(instance)), note)


def _wear(instance: OnCondition) -> Section:
    rows = []
    for component in components_of(instance):
        keys = component.keys
        law = "Weibull life" if keys.shape else "listed chances"
        if keys.limit is not None:
            shape, scale = gamma_of(instance, keys)
            law = (
                f"{number(shape * scale, 3)} {keys.unit or ''}".strip()
                + f" per {_time(instance, 1).removeprefix('1 ')}"
            )
            law += f", fitted to {counted(keys.fit.gains, 'gain')}" if keys.fit else ""
        lives = (component.mean_life, true_life(instance, keys))
        rows.append((keys.component, str(keys.levels), law, *(_life(instance, life) for life in lives)))
    note = "The model works on the levels. Where they change the life much, give more."
    return Section(
        "Wear", rows, ("Component", "Levels", "Wear", "Mean life on the levels", "Without them"), note
    )


def _life(instance: OnCondition, periods: float | None) -> str:
    if periods is None:
        return "-"
    return _time(instance, float(f"{periods:.3g}")) if periods < LONGEST_LIFE / 2 else "never"


def assumptions(instance: OnCondition) -> list[str]:
    sentences = [
        "Components wear independently, and their wear depends only on their present level.",
        "They go on wearing while the system is failed.",
        "An inspection shows every level without error. Work is done only then, and takes no time.",
        "A failed component may stay failed. Downtime is paid for each period that the system starts failed.",
    ]
    if any(keys.limit is not None for keys in instance.components):
        sentences.append(
            "Measured wear is a gamma process, and each level stands at the middle of its range."
        )
    if any(keys.fit for keys in instance.components):
        sentences.append("The fitted wear is taken as certain, and as the same for every system.")
    if any(keys.shape for keys in instance.components):
        sentences.append("A component with a Weibull life counts as failed once it outlives its levels.")
    if instance.discount_factor:
        sentences.append("Every component starts new, at an inspection.")
    if instance.shares_slots:
        sentences.append(
            "The systems are alike, and take turns at being inspected. One without a slot runs on."
        )
    return sentences


# Charts


def charts(instance: OnCondition, result: ResultData) -> list[Chart]:
    drawn = []
    if not too_many_states(instance):
        after = whole_policy(instance, read_decision(instance, result.decision)).after
        rule = _rule_of(instance, result)
        pairs = list(combinations(_most_worked(instance, after), 2))[:MOST_MAPS]
        drawn = [_map(instance, after, pair, rule, "slot_price" in result.decision) for pair in pairs] or [
            _strip(instance, after)
        ]
    drawn.append(_bars(instance, _comparisons(instance, result, _optimum(instance, result))))
    fits = [
        replace(chart, title=f"{shortened(keys.component, LONGEST_NAME)}: {chart.title}")
        for keys in instance.components
        if keys.fit
        for chart in charts_of(keys.fit)
    ]
    return drawn + fits[:MOST_MAPS]


def _most_worked(instance: OnCondition, after: Indices) -> list[int]:
    """The three components that get work from the lowest levels, when all wear in step."""
    line = np.linspace(0, np.array(instance.shape) - 1, max(instance.shape)).round().astype(int).T
    worked = (
        np.array(np.unravel_index(after[np.ravel_multi_index(line, instance.shape)], instance.shape)) != line
    )
    return sorted(np.argsort(-worked.sum(axis=1), kind="stable")[:MOST_MAPS].tolist())


def _map(
    instance: OnCondition, after: Indices, pair: Sequence[int], rule: Rule | None, is_index: bool
) -> Chart:
    across, up = (instance.components[axis] for axis in pair)
    grid = tuple(slice(None) if axis in pair else 0 for axis in range(len(instance.shape)))
    levels = np.unravel_index(after.reshape(instance.shape)[grid], instance.shape)
    found = np.indices((across.levels, up.levels))
    work = (levels[pair[0]] != found[0]) + 2 * (levels[pair[1]] != found[1])
    names = [shortened(keys.component, LONGEST_NAME) for keys in (across, up)]

    def draw(axes: "Axes") -> None:
        kinds = ["no work", f"work on {names[0]}", f"work on {names[1]}", "work on both"]
        _cells(axes, _edges(instance, across), _edges(instance, up), work.T, kinds)
        for keys, axis, draw_line in zip((across, up), pair, (axes.axvline, axes.axhline), strict=True):
            edges = _edges(instance, keys)
            limits = (
                [
                    (rule.levels[axis], "-", "the rule's limit"),
                    (rule.opportunities[axis], ":", "with other work"),
                ]
                if rule
                else []
            )
            for level, style, words in limits:
                if level < keys.levels:
                    draw_line(edges[level], color="black", linestyle=style, linewidth=1.2, label=words)
        _scale(instance, across, axes.xaxis)
        _scale(instance, up, axes.yaxis)

    remarks = ["The other components are new"] * (len(instance.shape) > 2)
    remarks += ["Work that is worth a slot; a slot that is free goes to less worn systems too"] * is_index
    return Chart("\n".join(["What to do at an inspection", ". ".join(remarks)]).strip(), draw, 4.4)


def _strip(instance: OnCondition, after: Indices) -> Chart:
    [component] = components_of(instance)
    work = [
        "no work" if then == level else component.action_between(level, then)
        for level, then in enumerate(after.tolist())
    ]
    kinds = list(dict.fromkeys(["no work", *work]))

    def draw(axes: "Axes") -> None:
        codes = np.array([[kinds.index(name) for name in work]])
        _cells(axes, _edges(instance, component.keys), np.arange(2), codes, kinds)
        _scale(instance, component.keys, axes.xaxis)
        axes.set_yticks([])

    return Chart("What to do at an inspection", draw, 1.9)


def _cells(axes: "Axes", across: Indices, up: Indices, codes: Indices, kinds: Sequence[str]) -> None:
    from matplotlib.colors import ListedColormap

    colours = ["#EEEEEE", *(f"C{(5, 3, 2, 4, 0, 1, 6)[place % 7]}" for place in range(len(kinds) - 1))]
    axes.pcolormesh(
        across,
        up,
        codes,
        cmap=ListedColormap(colours),
        vmin=-0.5,
        vmax=len(kinds) - 0.5,
        rasterized=codes.size > MOST_DRAWN_CELLS,
    )
    for code in np.unique(codes):
        axes.fill([], [], color=colours[code], label=kinds[code])
    axes.grid(False)


def _edges(instance: OnCondition, keys: WearingComponent) -> Indices:
    """Where each level begins, and the last ends. The failed level is drawn wide enough to see."""
    levels = np.r_[np.arange(keys.levels), keys.failed + max(1, keys.failed / 12)]
    if keys.limit is not None:
        return np.array([keys.reading_at(level) for level in levels])
    return (levels - 0.5) * (instance.period if keys.shape else 1)


def _scale(instance: OnCondition, keys: WearingComponent, axis: Any) -> None:
    """An axis that runs from new to failed, in the component's own unit."""
    from matplotlib.ticker import MaxNLocator

    edges = _edges(instance, keys)
    ticks = MaxNLocator(7, integer=keys.limit is None and not keys.shape).tick_values(*sorted(edges[[0, -2]]))
    ticks = [tick for tick in ticks if 0 <= (tick - edges[0]) / (edges[-2] - edges[0]) < 0.97]
    axis.set_ticks([*ticks, edges[-2:].mean()], [*(number(tick + 0.0) for tick in ticks), "failed"])
    axis.set_view_interval(edges[0], edges[-1], ignore=True)
    name = shortened(keys.component, LONGEST_NAME)
    if keys.limit is not None:
        axis.set_label_text(labelled(f"Reading of {name}", keys.unit))
    elif keys.shape:
        axis.set_label_text(labelled(f"Age of {name}", instance.time_unit and time_units(instance.time_unit)))
    else:
        axis.set_label_text(f"Level of {name}")


def _bars(instance: OnCondition, costs: Sequence[tuple[str, float]]) -> Chart:
    def draw(axes: "Axes") -> None:
        colours = ["C0" if name.startswith("This") else "#BBBBBB" for name, _ in costs]
        bars = axes.barh([name for name, _ in costs], [cost for _, cost in costs], color=colours)
        axes.bar_label(bars, [number(cost, 4) for _, cost in costs], padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.12)
        axes.set_xlabel(_cost_label(instance))

    return Chart("What each way costs", draw, 1.1 + 0.35 * len(costs))
