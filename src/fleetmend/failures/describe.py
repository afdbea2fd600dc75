"""A fit in an engineer's words."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fleetmend.core.view import Per, Section, View, capital, counted, duration, number, percent, time_units
from fleetmend.errors import format_list
from fleetmend.failures.fitting.regression import in_words
from fleetmend.failures.fitting.selection import better_repair
from fleetmend.failures.intensity import Bathtub
from fleetmend.failures.result import FitData
from fleetmend.failures.statistics.summary import miscount
from fleetmend.failures.statistics.trend import IMPROVING, NO_EVIDENCE, WEARING_OUT, verdict

MOST_CUMULATIVE_ROWS = 25

_TRENDS = {
    WEARING_OUT: "Wearing out: failures come faster as units age.",
    IMPROVING: "Improving: over the ages observed, failures come more slowly as units age.",
    NO_EVIDENCE: "No evidence of a trend: the log does not show that the failure rate changes with age.",
}
_BESIDE_A_BATHTUB = {
    WEARING_OUT: "they report only the later rise",
    IMPROVING: "they report only the early fall",
    NO_EVIDENCE: "a fall and a rise can cancel, and they find no trend",
}
_FORMULAS = {
    "power-law": "Mean count = lambda age^beta = (age / theta)^beta.",
    "log-linear": "Rate = exp(alpha + beta age).",
    "piecewise": "The first rate is carried back to age 0, and the last on for ever.",
    "bathtub": "Mean count = the sum of two terms (age / theta)^beta.",
    "kijima-1": "The rate is a power law in the virtual age v. After a run x, a repair sets v to v + q x.",
    "kijima-2": "The rate is a power law in the virtual age v. After a run x, a repair sets v to q (v + x).",
}
_LIVES = {"b1": "B1: 1% have failed", "b10": "B10: 10% have failed", "median": "Median", "mean": "Mean"}
_TESTS = {
    "constant_rate": "Trend: likelihood ratio",
    "covariates": "Covariates: none has an effect",
    "laplace": "Trend: Laplace",
    "mil_hdbk_189": "Trend: MIL-HDBK-189",
    "chi_squared": "Fit: chi-squared",
    "cramer_von_mises": "Fit: Cramér-von Mises",
    "units_alike": "Fit: units alike",
    "minimal_repair": "Repair: minimal (q = 1)",
    "renewal": "Repair: renewal (q = 0)",
}


def view(fit: FitData) -> View:
    headline = _TRENDS[fit.trend]
    if isinstance(fit.intensity, Bathtub):
        for bottom in fit.intensity.breaks:
            if fit.failures.pooled.youngest < bottom < fit.failures.oldest:
                age = duration(bottom, fit.time_unit)
                headline = (
                    f"A bathtub: the fitted failure rate falls until an age of {age}, and then rises. "
                    "The trend tests look for one direction over all ages, so "
                    f"{_BESIDE_A_BATHTUB[fit.trend]}."
                )
    if fit.repair:
        headline = _repair_effect(fit)
    sections = [_parameters(fit), _lives(fit), _tests(fit), _log(fit), fit.log.understood()]
    if fit.coefficients:
        headline += f" {_effects(fit)}"
        sections.insert(1, _coefficients(fit))
    if len(fit.models) > 1:
        sections.insert(1, _models(fit))
    if fit.modes:
        sections.append(_modes(fit))
    return View(headline, [*sections, _cumulative(fit)])


def _repair_effect(fit: FitData) -> str:
    age = "the age gained since the last repair" if fit.model == "kijima-1" else "a unit's age"
    ends = {"minimal_repair": "minimal repair (as bad as old)", "renewal": "renewal (as good as new)"}
    possible = [words for name, words in ends.items() if fit.tests[name] and not _rejected(fit, name)]
    doubt = f", but the log does not rule out {' or '.join(possible)}" if possible else ""
    low, high = fit.intervals["beta"]
    between = "The log does not show that the rate changes between repairs."
    if low > 1 or high < 1:
        between = f"Between repairs, units {'wear out' if low > 1 else 'improve'}."
    return f"{between} A repair removes {percent(1 - fit.parameters['q'])} of {age}{doubt}."


def _effects(fit: FitData) -> str:
    each = (fit.tests["covariates"] or {})["each"]
    shown = [name for name, test in each.items() if test["p_value"] < 1 - fit.confidence]
    others = [name for name in each if name not in shown]
    if not shown:
        return f"The log does not show that the rate depends on {format_list(others)}."
    return (
        f"The rate depends on {format_list(shown)}"
        + f"; no effect shows for {format_list(others)}" * bool(others)
        + "."
    )


def trust(fit: FitData) -> str:
    failures = counted(fit.events, "confirmed failure" if fit.confirmed_only else "failure")
    past = f" past {duration(fit.from_age, fit.time_unit)}" if fit.from_age else ""
    text = f"The {fit.model} model was fitted to {failures} of {counted(fit.units, 'unit')}{past}."
    if unknown := int(fit.failures.inspected.sum()):
        text += f" Of these failures, {unknown:,} are only known to lie between two ages."
    if miscounted := miscount(fit.log, fit.intensity, fit.from_age, fit.confirmed_only):
        text += f" {miscounted}"
    if not fit.doubts and (_rejected(fit, "chi_squared") or _rejected(fit, "cramer_von_mises")):
        advice = "" if len(fit.models) > 1 else ": try the model best, or fit from a later age"
        text += f" A test of fit casts doubt on it{advice}."
    if _rejected(fit, "units_alike"):
        text += " Units differ more than chance allows, so the parameters' intervals may be too narrow."
    if len(fit.models) == 1 and (note := better_repair(fit.failures, fit._estimate)):
        text += f" {capital(note)}."
    return text


def _rejected(fit: FitData, name: str) -> bool:
    test = fit.tests[name]
    return test is not None and test.get("conclusive", True) and test["p_value"] < 1 - fit.confidence


def _parameters(fit: FitData) -> Section:
    rows = [(name, estimated(value, ends), interval(ends)) for name, value, ends in _each_parameter(fit)]
    note = (
        f"{_FORMULAS[fit.model]} Log-likelihood {fit.log_likelihood:,.3f}. Intervals: {fit.interval_method}."
    )
    return Section("Parameters", rows, ("Parameter", "Estimate", f"{percent(fit.confidence)} interval"), note)


def _coefficients(fit: FitData) -> Section:
    assert fit._regression
    design, each, rows = fit._regression.design, (fit.tests["covariates"] or {})["each"], []
    for term in design.terms:
        value, ends = fit.coefficients[term.name], fit.intervals["coefficients"][term.name]
        chance = each[design.covariates[term.column].name]["p_value"]
        factor = number(math.exp(min(value, 700)), 3 if abs(value) > 0.1 else 6)
        rows.append((term.name, estimated(value, ends), interval(ends), factor, number(chance, 2)))
    zero = {covariate.name: 0.0 for covariate in design.covariates} | design.references
    note = (
        "The rate is multiplied by the factor, exp(coefficient), for each unit of a number or against the "
        f"reference label. The parameters are for {in_words(zero)}. Each p tests a whole column, beside the "
        "others. An effect shows that two things go together, and not that one causes the other."
    )
    columns = ("Covariate", "Coefficient", f"{percent(fit.confidence)} interval", "Factor", "p")
    return Section("Covariates", rows, columns, note)


def _lives(fit: FitData) -> Section:
    lives, youngest, oldest = fit.measures["lives"], fit.failures.pooled.youngest, fit.failures.oldest
    if (lowers := fit.failures.lowers) is not None:  # Nothing is known of the ages before an inspection.
        youngest = float(np.append(fit.failures.ends, lowers[lowers > youngest]).min())
    rows, outside = [], []
    for key, name in _LIVES.items():
        rows.append(
            (
                name,
                "never" if lives[key] is None else number(lives[key], 4),
                interval(lives["intervals"][key]),
            )
        )
        if not youngest <= (lives[key] or math.inf) <= oldest:
            outside.append(name.partition(":")[0])
    columns = ("Life", f"Age ({time_units(fit.time_unit)})", f"{percent(fit.confidence)} interval")
    notes = [f"For {in_words(fit.at)}."] if fit.at else []
    if outside:
        span = f"{number(youngest)} to {number(oldest)}"
        notes.append(f"Extrapolated from the observed ages, {span}: {format_list(outside)}.")
    return Section("Age at the first failure", rows, columns, " ".join(notes))


def _each_parameter(fit: FitData) -> Iterator[tuple[str, Any, Any]]:
    values, intervals = fit.parameters, fit.intervals
    if "rates" in values:
        per = Per.suiting(max(values["rates"]), fit.time_unit)
        for age, rate, ends in zip(values["from_ages"], values["rates"], intervals["rates"], strict=True):
            scaled = ends and [end and end * per.scale for end in ends]
            yield f"rate {per} from age {number(age)}", rate * per.scale, scaled
        return
    terms = zip(values.get("terms", [values]), intervals.get("terms", [intervals]), strict=True)
    for prefix, (term, ends) in zip(("early ", "late ") if "terms" in values else ("",), terms, strict=True):
        yield from ((prefix + name, term[name], ends[name]) for name in sorted(term))


def estimated(value: float, ends: list[float | None] | None) -> str:
    return number(value, _digits(ends))


def interval(ends: list[float | None] | None) -> str:
    return (
        " to ".join("infinity" if end is None else number(end, _digits(ends)) for end in ends)
        if ends and ends != [None, None]
        else "-"
    )


def _digits(ends: list[float | None] | None) -> int:
    """Three significant digits, or more where the interval is so narrow that they mean something."""
    low, high = ends or (None, None)
    if low is None or high is None or not 0 < high - low < math.inf:
        return 3
    return min(9, max(3, 2 + math.floor(math.log10(max(abs(low), abs(high)) / (high - low)))))


def _models(fit: FitData) -> Section:
    rows = [
        (
            each["model"],
            f"{each['log_likelihood']:,.3f}",
            f"{each['aic']:,.2f}",
            f"{each['aic'] - fit.aic:,.2f}",
        )
        for each in fit.models
    ]
    note = "Models within about 2 of the best are as well supported. One with no maximum is left out."
    return Section("Models", rows, ("Model", "Log-likelihood", "AIC", "Above the best"), note)


def _tests(fit: FitData) -> Section:
    rows = []
    for name, test in fit._outcomes.items():
        if isinstance(test, str):
            rows.append((_TESTS[name], "-", "-", f"not valid: {test}"))
            continue
        if "direction" in test:
            finding = verdict([test], fit.confidence)
        elif test["p_value"] < 1 - fit.confidence:
            finding = "rejected" if _rejected(fit, name) else "inconclusive: overhauls may be the cause"
        else:
            finding = "not rejected"
        rows.append((_TESTS[name], number(test["statistic"], 3), number(test["p_value"], 2), finding))
    risk = 1 - fit.confidence
    note = f"A trend needs a two-sided p below {number(risk / 2)}, and a misfit a p below {number(risk)}."
    return Section("Tests", rows, ("Test", "Statistic", "p", "Finding"), note)


def _log(fit: FitData) -> Section:
    measures, units = fit.measures, time_units(fit.time_unit)
    counts = [f"{count:,} {event}" for event, count in measures["counts"].items() if count]
    rows = [
        ("Operating time", f"{number(measures['operating_time'])} {units}"),
        ("Events", ", ".join(counts)),
        ("MTBF", duration(measures["mtbf"], fit.time_unit) if measures["mtbf"] else "no confirmed failure"),
        ("MTBUR", duration(measures["mtbur"], fit.time_unit)),
        ("No fault found", f"{percent(measures['no_fault_share'])} of unscheduled removals"),
    ]
    note = "These place each failure that was found at an inspection midway since the one before."
    title = f"The log past age {number(fit.from_age)}" if fit.from_age else "The log"
    return Section(title, rows, note=note * (fit.failures.lowers is not None))


def _modes(fit: FitData) -> Section:
    rows = [
        (
            each["mode"] or "(not given)",
            f"{each['events']:,}",
            percent(each["share"]),
            number(each["mean_age"], 3),
        )
        for each in fit.modes or ()
    ]
    return Section(
        "Failure modes", rows, ("Mode", "Failures", "Share", f"Mean age ({time_units(fit.time_unit)})")
    )


def _cumulative(fit: FitData) -> Section:
    points = fit.mean_cumulative[:: -(1 + (len(fit.mean_cumulative) - 1) // MOST_CUMULATIVE_ROWS)][::-1]
    rows = [
        (
            number(p["age"]),
            f"{p['at_risk']:,}",
            estimated(p["mean"], [p["low"], p["high"]]),
            interval([p["low"], p["high"]]),
        )
        for p in points
    ]
    age, bounds = f"Age ({time_units(fit.time_unit)})", f"{percent(fit.confidence)} bounds"
    return Section(
        "Mean cumulative function", rows, (age, "At risk", "Failures per unit", bounds), detail=True
    )


def assumptions(fit: FitData) -> list[str]:
    counts = "is not counted" if fit.confirmed_only else "counts as a failure"
    process = "Failures form a Poisson process whose rate depends only on the age since the last overhaul."
    repair = "A repair leaves it as it was just before it failed."
    if fit.repair:
        process, repair = (
            _FORMULAS[fit.model],
            "Every other failure that counts is followed by such a repair.",
        )
    return [
        process,
        f"An overhaul makes a unit as good as new. {repair}",
        "Covariates multiply the rate alike at every age. But for them, units share one intensity, and "
        "fail independently."
        if fit.coefficients
        else "All units share one intensity, and fail independently.",
        *["When a unit is inspected does not depend on its state."] * (fit.failures.lowers is not None),
        "When observation starts and ends tells nothing of failures to come. A unit with no end row was "
        "observed up to its last row.",
        f"A removal with no fault found {counts}.",
    ]


def inputs(fit: FitData) -> list[Section]:
    data = fit.failures.pooled
    rows = [
        ("Failure log", fit.log.path.name if fit.log.path else "a table in memory"),
        ("Spells of observation", f"{len(data.ends):,}"),
        ("Ages observed", f"{number(data.youngest)} to {duration(data.oldest, fit.time_unit)}"),
        ("Fitted from age", number(fit.from_age)),
        ("Confirmed failures only", "yes" if fit.confirmed_only else "no"),
    ]
    return [Section("Settings", rows)]
