"""A fit in an engineer's words: its headline, its tables, how far to trust it, and what it assumes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fleetmend.core.formatting import Per, capital, counted, duration, number, percent, time_units
from fleetmend.core.view import Section, View
from fleetmend.errors import format_list
from fleetmend.failures.fitting.regression import LARGEST_EXPONENT, in_words
from fleetmend.failures.fitting.selection import note_on_imperfect_repair
from fleetmend.failures.hypotheses import IMPROVING, NO_EVIDENCE, WEARING_OUT, Test, trend_verdict
from fleetmend.failures.intensity import Bathtub
from fleetmend.failures.result import FitData

MOST_CUMULATIVE_ROWS = 25

Ends = Sequence[float | None] | None
"""An interval, with None for an infinite end, or None if there is no interval."""

_TRENDS = {
    WEARING_OUT: "Wearing out: failures come faster as units age.",
    IMPROVING: "Improving: over the ages observed, failures come more slowly as units age.",
    NO_EVIDENCE: "No evidence of a trend: the log does not show that the failure rate changes with age.",
}
_TRENDS_OF_A_BATHTUB = {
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
_LIVES = {
    "b1": ("B1", "B1: 1% have failed"),
    "b10": ("B10", "B10: 10% have failed"),
    "median": ("Median", "Median"),
    "mean": ("Mean", "Mean"),
}
"""Each life's name in a sentence, and in the table."""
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
    sections = [_parameters(fit)]
    if len(fit.models) > 1:
        sections.append(_models(fit))
    if fit.coefficients:
        sections.append(_coefficients(fit))
    sections += [_lives(fit), _tests(fit), _log_summary(fit), fit.log.understood()]
    if fit.modes:
        sections.append(_modes(fit))
    sections.append(_cumulative(fit))
    headline = _effect_of_repair(fit) if fit.repair else _trend(fit)
    if fit.coefficients:
        headline += f" {_effect_of_covariates(fit)}"
    return View(headline, sections)


# Sentences


def _trend(fit: FitData) -> str:
    if isinstance(fit.intensity, Bathtub) and fit.intensity.breaks:
        (bottom,) = fit.intensity.breaks
        if fit.failures.pooled.youngest < bottom < fit.failures.oldest:
            age = duration(bottom, fit.time_unit)
            return (
                f"A bathtub: the fitted failure rate falls until an age of {age}, and then rises. The trend "
                f"tests look for one direction over all ages, so {_TRENDS_OF_A_BATHTUB[fit.trend]}."
            )
    return _TRENDS[fit.trend]


def _effect_of_repair(fit: FitData) -> str:
    low, high = fit.intervals["beta"]
    if low > 1:
        trend = "Between repairs, units wear out."
    elif high < 1:
        trend = "Between repairs, units improve."
    else:
        trend = "The log does not show that the rate changes between repairs."
    age = "the age gained since the last repair" if fit.model == "kijima-1" else "a unit's age"
    extremes = {"minimal_repair": "minimal repair (as bad as old)", "renewal": "renewal (as good as new)"}
    possible = [words for name, words in extremes.items() if fit.tests[name] and not _rejects(fit, name)]
    caution = f", but the log does not rule out {' or '.join(possible)}" if possible else ""
    return f"{trend} A repair removes {percent(1 - fit.parameters['q'])} of {age}{caution}."


def _effect_of_covariates(fit: FitData) -> str:
    tests = _covariate_tests(fit)
    effective = [name for name, test in tests.items() if test["p_value"] < 1 - fit.confidence]
    others = [name for name in tests if name not in effective]
    if not effective:
        return f"The log does not show that the rate depends on {format_list(others)}."
    rest = f"; no effect shows for {format_list(others)}" if others else ""
    return f"The rate depends on {format_list(effective)}{rest}."


def trust(fit: FitData) -> str:
    """What was fitted to what, and any reason for caution that is no doubt."""
    failures = counted(fit.events, "confirmed failure" if fit.confirmed_only else "failure")
    past = f" past {duration(fit.from_age, fit.time_unit)}" if fit.from_age else ""
    sentences = [f"The {fit.model} model was fitted to {failures} of {counted(fit.units, 'unit')}{past}."]
    if inspected := int(fit.failures.inspected.sum()):
        sentences.append(f"Of these failures, {inspected:,} are only known to lie between two ages.")
    if misfit := _misfit_of_earlier_ages(fit):
        sentences.append(misfit)
    if not fit.doubts and (_rejects(fit, "chi_squared") or _rejects(fit, "cramer_von_mises")):
        advice = "" if len(fit.models) > 1 else ": try the model best, or fit from a later age"
        sentences.append(f"A test of fit casts doubt on it{advice}.")
    if _rejects(fit, "units_alike"):
        sentences.append(
            "Units differ more than chance allows, so the parameters' intervals may be too narrow."
        )
    if len(fit.models) == 1 and (note := note_on_imperfect_repair(fit.failures, fit._estimate)):
        sentences.append(f"{capital(note)}.")
    return " ".join(sentences)


def _misfit_of_earlier_ages(fit: FitData) -> str | None:
    """A sentence, if the curve's count over all the log's ages is far from the log's own.

    Maximum likelihood matches the count over the ages that it sees, so only a ``from_age`` can part them.
    """
    log = fit.log
    if not fit.from_age or log.covariates or log.lowers is not None:
        return None
    observed = int(np.count_nonzero(log.failed(0, fit.confirmed_only)))
    watched = log.ends > log.starts
    with np.errstate(all="ignore"):
        expected = float(fit.intensity.count_between(log.starts[watched], log.ends[watched]).sum())
    if not abs(observed - expected) > max(3 * observed**0.5, observed / 4):
        return None
    return (
        f"It does not describe the earlier ages: over the whole log it expects {number(expected, 3)} where "
        f"there {'is' if observed == 1 else 'are'} {counted(observed, 'failure')}."
    )


def assumptions(fit: FitData) -> list[str]:
    if fit.repair:
        process = _FORMULAS[fit.model]
        repair = "Every other failure that counts is followed by such a repair."
    else:
        process = (
            "Failures form a Poisson process whose rate depends only on the age since the last overhaul."
        )
        repair = "A repair leaves it as it was just before it failed."
    sentences = [process, f"An overhaul makes a unit as good as new. {repair}"]
    if fit.coefficients:
        sentences.append(
            "Covariates multiply the rate alike at every age. But for them, units share one intensity, and "
            "fail independently."
        )
    else:
        sentences.append("All units share one intensity, and fail independently.")
    if fit.failures.lowers is not None:
        sentences.append("When a unit is inspected does not depend on its state.")
    no_fault = "is not counted" if fit.confirmed_only else "counts as a failure"
    return [
        *sentences,
        "When observation starts and ends tells nothing of failures to come. A unit with no end row was "
        "observed up to its last row.",
        f"A removal with no fault found {no_fault}.",
    ]


def _rejects(fit: FitData, name: str) -> bool:
    """Whether the test of this name is valid, and conclusively rejects its hypothesis."""
    test = fit.tests[name]
    return test is not None and test.get("conclusive", True) and test["p_value"] < 1 - fit.confidence


def _covariate_tests(fit: FitData) -> dict[str, Test]:
    test = fit.tests["covariates"]
    assert test
    return test["each"]


# Tables


def _parameters(fit: FitData) -> Section:
    rows = [
        (name, format_estimate(value, ends), format_interval(ends))
        for name, value, ends in _each_parameter(fit)
    ]
    note = (
        f"{_FORMULAS[fit.model]} Log-likelihood {fit.log_likelihood:,.3f}. Intervals: {fit.interval_method}."
    )
    return Section("Parameters", rows, ("Parameter", "Estimate", f"{percent(fit.confidence)} interval"), note)


def _each_parameter(fit: FitData) -> Iterator[tuple[str, float, Ends]]:
    """Each parameter's name, estimate and interval."""
    values = fit.parameters
    intervals = fit.intervals
    if fit.model == "piecewise":
        per = Per.suiting(max(values["rates"]), fit.time_unit)
        for age, rate, ends in zip(values["from_ages"], values["rates"], intervals["rates"], strict=True):
            scaled = [None if end is None else end * per.scale for end in ends]
            yield f"rate {per} from age {number(age)}", rate * per.scale, scaled
    elif fit.model == "bathtub":
        for phase, term, ends in zip(("early", "late"), values["terms"], intervals["terms"], strict=True):
            for name in sorted(term):
                yield f"{phase} {name}", term[name], ends[name]
    else:
        for name in sorted(values):
            yield name, values[name], intervals[name]


def _models(fit: FitData) -> Section:
    rows = []
    for each in fit.models:
        aic = each["aic"]
        rows.append((each["model"], f"{each['log_likelihood']:,.3f}", f"{aic:,.2f}", f"{aic - fit.aic:,.2f}"))
    note = "Models within about 2 of the best are as well supported. One with no maximum is left out."
    return Section("Models", rows, ("Model", "Log-likelihood", "AIC", "Above the best"), note)


def _coefficients(fit: FitData) -> Section:
    assert fit._regression
    design = fit._regression.design
    tests = _covariate_tests(fit)
    rows = []
    for term in design.terms:
        value = fit.coefficients[term.name]
        ends = fit.intervals["coefficients"][term.name]
        factor = number(math.exp(min(value, LARGEST_EXPONENT)), 3 if abs(value) > 0.1 else 6)
        p_value = tests[design.covariates[term.column].name]["p_value"]
        rows.append(
            (term.name, format_estimate(value, ends), format_interval(ends), factor, number(p_value, 2))
        )
    baseline = {covariate.name: 0.0 for covariate in design.covariates} | design.references
    note = (
        "The rate is multiplied by the factor, exp(coefficient), for each unit of a number or against the "
        f"reference label. The parameters are for {in_words(baseline)}. Each p tests a whole column, beside "
        "the others. An effect shows that two things go together, and not that one causes the other."
    )
    columns = ("Covariate", "Coefficient", f"{percent(fit.confidence)} interval", "Factor", "p")
    return Section("Covariates", rows, columns, note)


def _lives(fit: FitData) -> Section:
    lives = fit.measures["lives"]
    youngest = fit.failures.pooled.youngest
    oldest = fit.failures.oldest
    if (lowers := fit.failures.lowers) is not None:  # Nothing is known of the ages before an inspection.
        youngest = float(np.append(fit.failures.ends, lowers[lowers > youngest]).min())
    rows = []
    extrapolated = []
    for key, (name, label) in _LIVES.items():
        age = "never" if lives[key] is None else number(lives[key], 4)
        rows.append((label, age, format_interval(lives["intervals"][key])))
        if not youngest <= (lives[key] or math.inf) <= oldest:
            extrapolated.append(name)
    notes = []
    if fit.at:
        notes.append(f"For {in_words(fit.at)}.")
    if extrapolated:
        span = f"{number(youngest)} to {number(oldest)}"
        notes.append(f"Extrapolated from the observed ages, {span}: {format_list(extrapolated)}.")
    columns = ("Life", f"Age ({time_units(fit.time_unit)})", f"{percent(fit.confidence)} interval")
    return Section("Age at the first failure", rows, columns, " ".join(notes))


def _tests(fit: FitData) -> Section:
    risk = 1 - fit.confidence
    rows = []
    for name, test in fit._outcomes.items():
        if isinstance(test, str):
            rows.append((_TESTS[name], "-", "-", f"not valid: {test}"))
            continue
        if "direction" in test:
            finding = trend_verdict([test], fit.confidence)
        elif test["p_value"] < risk:
            finding = "rejected" if _rejects(fit, name) else "inconclusive: overhauls may be the cause"
        else:
            finding = "not rejected"
        rows.append((_TESTS[name], number(test["statistic"], 3), number(test["p_value"], 2), finding))
    note = f"A trend needs a two-sided p below {number(risk / 2)}, and a misfit a p below {number(risk)}."
    return Section("Tests", rows, ("Test", "Statistic", "p", "Finding"), note)


def _log_summary(fit: FitData) -> Section:
    measures = fit.measures
    counts = [f"{count:,} {event}" for event, count in measures["counts"].items() if count]
    rows = [
        ("Operating time", f"{number(measures['operating_time'])} {time_units(fit.time_unit)}"),
        ("Events", ", ".join(counts)),
        ("MTBF", duration(measures["mtbf"], fit.time_unit) if measures["mtbf"] else "no confirmed failure"),
        ("MTBUR", duration(measures["mtbur"], fit.time_unit)),
        ("No fault found", f"{percent(measures['no_fault_share'])} of unscheduled removals"),
    ]
    note = ""
    if fit.failures.lowers is not None:
        note = "These place each failure that was found at an inspection midway since the one before."
    title = f"The log past age {number(fit.from_age)}" if fit.from_age else "The log"
    return Section(title, rows, note=note)


def _modes(fit: FitData) -> Section:
    rows = []
    for mode in fit.modes or ():
        name = mode["mode"] or "(not given)"
        rows.append((name, f"{mode['events']:,}", percent(mode["share"]), number(mode["mean_age"], 3)))
    columns = ("Mode", "Failures", "Share", f"Mean age ({time_units(fit.time_unit)})")
    return Section("Failure modes", rows, columns)


def _cumulative(fit: FitData) -> Section:
    points = fit.mean_cumulative
    stride = math.ceil(len(points) / MOST_CUMULATIVE_ROWS)
    rows = []
    for point in reversed(points[::-stride]):  # Counted from the end, so that the last point is shown.
        ends = [point["low"], point["high"]]
        mean = format_estimate(point["mean"], ends)
        rows.append((number(point["age"]), f"{point['at_risk']:,}", mean, format_interval(ends)))
    age = f"Age ({time_units(fit.time_unit)})"
    columns = (age, "At risk", "Failures per unit", f"{percent(fit.confidence)} bounds")
    return Section("Mean cumulative function", rows, columns, detail=True)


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


# Numbers


def format_estimate(value: float, ends: Ends) -> str:
    """An estimate, to as many digits as its interval warrants."""
    return number(value, _significant_digits(ends))


def format_interval(ends: Ends) -> str:
    if not ends or all(end is None for end in ends):
        return "-"
    digits = _significant_digits(ends)
    return " to ".join("infinity" if end is None else number(end, digits) for end in ends)


def _significant_digits(ends: Ends) -> int:
    """Three, or more where the interval is so narrow that they mean something."""
    low, high = ends or (None, None)
    if low is None or high is None or not 0 < high - low < math.inf:
        return 3
    return min(9, max(3, 2 + math.floor(math.log10(max(abs(low), abs(high)) / (high - low)))))
