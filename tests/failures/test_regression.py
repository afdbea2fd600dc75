"""Inspections, covariates and lives, against a likelihood that is written out and searched directly."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import isotonic_regression, minimize

import fleetmend
from fleetmend import InputError
from fleetmend.failures.intensity import Bathtub, PowerLaw

DROP = stats.chi2.ppf(0.9, 1) / 2


def sample(count=120, seed=0):
    """Exact, interval-censored and surviving lives, some with late entry, under two covariates."""
    rng = np.random.default_rng(seed)
    load, hill = rng.uniform(0, 2, count).round(2), rng.random(count) < 0.4
    entry = np.where(rng.random(count) < 0.3, rng.uniform(0, 40, count), 0).round()
    counts = (entry / 100) ** 2 + rng.exponential(size=count) / np.exp(0.6 * load + 0.5 * hill - 0.8)
    life, step = 100 * np.sqrt(counts), rng.choice([0, 25, 40], count)
    lower = np.where(step > 0, np.maximum(life // np.maximum(step, 1) * step, entry), life)
    upper = np.where(step > 0, (life // np.maximum(step, 1) + 1) * step, life)
    lower, upper = np.where(life > 200, 200, lower), np.where(life > 200, np.inf, upper)
    depot = np.where(hill, "Hill", "Flat")
    return pd.DataFrame({"entry": entry, "lower": lower, "upper": upper, "load": load, "depot": depot})


def log_likelihood(lives, model, first, second, load=0.0, hill=0.0):
    """``first`` and ``second`` are beta and log theta, or alpha and 100 beta."""
    risk = np.exp(load * lives.load + hill * (lives.depot == "Hill")).to_numpy()
    entry, lower, upper = (lives[name].to_numpy() for name in ("entry", "lower", "upper"))
    if model == "power-law":
        counts = [risk * (age / np.exp(second)) ** first for age in (entry, lower, upper)]
        rate = first * counts[1] / np.maximum(lower, 1e-9)
    else:
        counts = [
            risk * np.exp(first) * np.expm1(second * age / 100) * 100 / second
            for age in (entry, lower, upper)
        ]
        rate = risk * np.exp(first + second * lower / 100)
    chance = np.where(lower == upper, rate * np.exp(-counts[1]), np.exp(-counts[1]) - np.exp(-counts[2]))
    return float((np.log(chance) + counts[0]).sum())


def search(function, start):
    with np.errstate(all="ignore"):
        options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 5000}
        best = minimize(lambda point: -function(*point), start, method="Nelder-Mead", options=options)
    return best.x, -best.fun


def point_of(fit):
    p = fit.parameters
    own = [p["beta"], math.log(p["theta"])] if "theta" in p else [p["alpha"], 100 * p["beta"]]
    return [*own, *fit.coefficients.values()]


@pytest.fixture(scope="module")
def lives():
    return sample()


@pytest.fixture(scope="module")
def fitted(lives):
    return fleetmend.fit(lives, covariates=["load", "depot"], at={"load": 1.5, "depot": "hill"})


@pytest.mark.parametrize("covariates", [None, "load,depot"])
@pytest.mark.parametrize(("model", "start"), [("power-law", [1, 5]), ("log-linear", [-5, 1])])
def test_the_maximum_is_that_of_a_direct_search(lives, model, start, covariates):
    fit = fleetmend.fit(lives, model, covariates=covariates)
    point, height = search(lambda *p: log_likelihood(lives, model, *p), start + [0.1, 0.1] * bool(covariates))
    assert point_of(fit) == approx(point, abs=1e-4)
    assert (fit.log_likelihood, fit.aic) == approx((height, 2 * len(point) - 2 * height))
    assert list(fit.coefficients) == ["load", "depot=Hill"] * bool(covariates)


def test_scipy_agrees_on_censored_lives(lives):
    new = lives[lives.entry == 0]
    data = stats.CensoredData.interval_censored(new.lower.where(new.lower > 0, -np.inf), new.upper)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    parameters = fleetmend.fit(new[["lower", "upper"]]).parameters
    assert (parameters["beta"], parameters["theta"]) == approx((shape, scale), rel=1e-4)


@pytest.mark.parametrize(("name", "place"), [("beta", 0), ("theta", 1), ("load", 2), ("depot=Hill", 3)])
def test_each_end_of_an_interval_loses_the_allowed_likelihood(lives, fitted, name, place):
    for end in (fitted.intervals | fitted.intervals["coefficients"])[name]:
        held = math.log(end) if name == "theta" else end

        def profile(*free, held=held):
            return log_likelihood(lives, "power-law", *np.insert(free, place, held))

        lost = fitted.log_likelihood - search(profile, np.delete(point_of(fitted), place))[1]
        assert lost == approx(DROP, rel=0.01)


def test_the_b10_is_for_the_given_conditions_and_so_is_its_interval(lives, fitted):
    b10, (beta, log_theta, *effects) = fitted.measures["lives"]["b10"], point_of(fitted)
    risk = math.exp(1.5 * effects[0] + effects[1])
    assert b10 == approx(stats.weibull_min.ppf(0.1, beta, scale=math.exp(log_theta) * risk ** (-1 / beta)))
    assert fitted.at == {"load": 1.5, "depot": "Hill"}
    for end in fitted.measures["lives"]["intervals"]["b10"]:

        def profile(beta, load, hill, end=end):
            log_theta = math.log(end) + (1.5 * load + hill - math.log(-math.log(0.9))) / beta
            return log_likelihood(lives, "power-law", beta, log_theta, load, hill)

        assert fitted.log_likelihood - search(profile, [beta, *effects])[1] == approx(DROP, rel=0.01)


def test_the_tests_are_likelihood_ratios(lives, fitted):
    test = fitted.tests["covariates"]
    for found, kept in ((test, None), (test["each"]["load"], "depot"), (test["each"]["depot"], "load")):
        statistic = 2 * (fitted.log_likelihood - fleetmend.fit(lives, covariates=kept).log_likelihood)
        assert found["p_value"] == approx(stats.chi2.sf(statistic, 1 if kept else 2))
    steady = search(lambda *p: log_likelihood(lives, "power-law", 1, *p), [5, 0.1, 0.1])[1]
    assert fitted.tests["constant_rate"]["statistic"] == approx(2 * (fitted.log_likelihood - steady))
    assert (fitted.trend, fitted.tests["laplace"]) == ("wearing out", None)


def test_a_large_table_has_intervals_from_the_information_that_hold_the_truth():
    fit = fleetmend.fit(sample(20_000), covariates="load,depot", confidence=0.999)
    assert (fit.interval_method, fit.doubts) == ("observed information", [])
    intervals = fit.intervals | fit.intervals["coefficients"]
    for name, truth in {"beta": 2, "theta": 100 * math.exp(0.4), "load": 0.6, "depot=Hill": 0.5}.items():
        assert truth * 0.8 < intervals[name][0] < truth < intervals[name][1] < truth * 1.2


@given(st.floats(-3, 3), st.floats(-2000, 2000), st.integers(0, 3))
def test_the_units_of_a_covariate_change_only_its_coefficient(power, shift, seed):
    lives = sample(60, seed)
    plain = fleetmend.fit(lives, covariates="load")
    moved = fleetmend.fit(lives.assign(load=(lives.load + shift) * 10**power), covariates="load")
    assert moved.log_likelihood == approx(plain.log_likelihood)
    assert moved.coefficients["load"] * 10**power == approx(plain.coefficients["load"], rel=1e-5)
    assert moved.measures["lives"]["b10"] == approx(plain.measures["lives"]["b10"], rel=1e-5)


def test_a_label_on_repairable_units_has_a_closed_form(fleet):
    flat, hill = fleet(PowerLaw(1.5, 400), 30, 1, (900, 900)), fleet(PowerLaw(1.5, 250), 20, 2, (900, 900))
    frames = (
        pd.DataFrame(flat).assign(depot="Flat"),
        pd.DataFrame(hill | {"unit": hill["unit"] + 99}).assign(depot="Hill"),
    )
    log = pd.concat(frames)
    log["depot"] = log.depot.where(log.event == "end", "")
    each = [(part["event"] == "failure").sum() / units for part, units in ((flat, 30), (hill, 20))]
    fit = fleetmend.fit(log, covariates="depot")
    assert fit.coefficients == approx({"depot=Hill": math.log(each[1] / each[0])})
    assert fit.parameters["beta"] == approx(fleetmend.fit(log).parameters["beta"])
    assert fit.intensity.mean_count(900) == approx(each[0])
    assert fit.tests["units_alike"]["p_value"] > 0.05 > fleetmend.fit(log).tests["units_alike"]["p_value"]


def test_a_covariate_that_changes_holds_since_the_row_before():
    rng, rows = np.random.default_rng(0), []
    for unit in range(40):
        ages = np.cumsum(rng.integers(5, 40, 5)).tolist()
        for start, stop in zip([0, *ages], ages, strict=False):
            load = rng.integers(3) / 2
            rows.append(
                {
                    "id": unit,
                    "start": start,
                    "stop": stop,
                    "status": int(rng.random() < 0.2 + load / 2),
                    "load": load,
                }
            )
    frame = pd.DataFrame(rows)
    apart = fleetmend.fit(frame.assign(id=frame.index), covariates="load", columns={"start": "start"})
    codes = frame.assign(status=frame.status.map({1: "failure", 0: "ignore"})).drop(columns="start")
    for log in (frame, codes.rename(columns={"stop": "age"})):
        fit = fleetmend.fit(log, covariates="load")
        assert (fit.log_likelihood, fit.coefficients) == (
            approx(apart.log_likelihood),
            approx(apart.coefficients),
        )
        assert fit.units == 40
        assert any("since the unit's row before" in warning for warning in fit.warnings)


def test_a_column_that_only_failures_have_is_doubted_as_a_covariate(saved):
    rows = "A,3,F,50 A,5,F,20 A,9,E, B,2,F,10 B,4,F,90 B,8,F,30 B,9,E,"
    assert (
        "it is no covariate" in fleetmend.fit(saved(rows, "unit,age,event,cost"), covariates="cost").doubts[0]
    )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"covariates": "lode"}, "has no column 'lode'"),
        ({"load": 2}, {"covariates": "load"}, "one value throughout"),
        (
            {"twice": lambda t: 2 * t.load},
            {"covariates": "load,twice,depot"},
            "'load', 'twice' follow from each",
        ),
        (
            {"site": lambda t: np.where(t.upper > 999, "x", "y")},
            {"covariates": "site"},
            "no failure has the 'site' 'x'",
        ),
        (
            {"old": lambda t: 1 * (t.upper > 999)},
            {"covariates": "old"},
            "'old' parts failures from survivors",
        ),
        (
            {"load": lambda t: t.load.where(t.index != 7)},
            {"covariates": "load"},
            "row 7: the covariate 'load' is empty",
        ),
        (
            {"load": lambda t: t.load.astype(object).where(t.index != 7, "high")},
            {"covariates": "load"},
            "row 7, .*'high'",
        ),
        ({"tag": lambda t: t.index.map("n{}".format), "upper": 300}, {"covariates": "tag"}, "at most 60"),
        ({}, {"covariates": "depot", "at": {"depot": "Hil"}}, "did you mean 'Hill'"),
        ({}, {"covariates": "load", "at": {"load": "high"}}, "load: should be a number"),
        ({}, {"covariates": "load", "at": {"lode": 1}}, "unknown covariate 'lode'"),
        ({}, {"at": {"load": 1}}, "covariates names none"),
        ({}, {"covariates": "depot", "by": "depot"}, "is a covariate"),
        ({}, {"model": "bathtub"}, "not modelled together with failures that were found"),
        ({}, {"model": "best", "imperfect_repair": True, "covariates": "load"}, "imperfect repair is not"),
        ({}, {"from_age": 30}, "on either side of from_age"),
        ({"lower": lambda t: t.lower + 50}, {}, "row 0: 'lower' should not be greater than 'upper'"),
        ({"entry": 0, "lower": 0, "upper": 50}, {}, "do not show how the share that has failed grows"),
        ({}, {"observed_from": "first-row"}, "a table of lifetimes"),
    ],
)
def test_what_cannot_be_fitted_says_why(lives, change, options, message):
    with pytest.raises(InputError, match=message):
        fleetmend.fit(lives.assign(**change), **options)


def test_conditions_outside_the_log_are_a_doubt(lives):
    assert "its effect there is a guess" in fleetmend.fit(lives, covariates="load", at={"load": 9}).doubts[0]


def test_best_chooses_between_the_two_and_groups_have_their_own_coefficients(lives):
    assert {each["model"] for each in fleetmend.fit(lives, "best").models} == {"power-law", "log-linear"}
    hill = fleetmend.fit(lives, by="depot", covariates="load")["Hill"]
    assert hill.coefficients == approx(
        fleetmend.fit(lives[lives.depot == "Hill"], covariates="load").coefficients
    )


def test_the_command_takes_covariates_and_conditions(cli, lives, fitted, tmp_path):
    lives.replace("Hill", "<b>$Hill$").to_csv(tmp_path / "lives.csv", index=False)
    flags = ["--covariates", "load", "--covariates", "depot", "--at", "load=1.5,depot=<b>$Hill$"]
    done = cli("fit", tmp_path / "lives.csv", *flags, "--report", tmp_path / "fit.html", "--json")
    assert done.json["measures"]["lives"]["b10"] == approx(fitted.measures["lives"]["b10"])
    assert "<b>$" not in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert pickle.loads(pickle.dumps(fitted)).to_dict() == fitted.to_dict()


def plotted(fit):
    """The ages and the shares failed of the probability plot's points, and of its line."""
    points, line = fit.plot().axes[-1].lines[:2]
    return [(each.get_xdata(), -np.expm1(-np.exp(each.get_ydata()))) for each in (points, line)]


def test_the_plot_of_single_inspections_is_their_isotonic_regression():
    ages, failed, seen = [10, 20, 30, 40, 50], np.array([3, 2, 9, 8, 16]), np.array([20, 25, 20, 22, 20])
    log = {"age": ages * 2, "event": ["left"] * 5 + ["end"] * 5, "count": [*failed, *(seen - failed)]}
    fit = fleetmend.fit(log)
    (shown, shares), (along, line) = plotted(fit)
    assert (list(shown), shares) == (
        ages,
        approx(isotonic_regression(failed / seen, weights=seen).x, abs=1e-4),
    )
    assert line == approx(stats.weibull_min.cdf(along, fit.parameters["beta"], scale=fit.parameters["theta"]))


def test_the_plot_of_exact_lives_is_in_the_middle_of_kaplan_and_meiers_steps():
    failed, running = [4, 7, 7, 11, 19, 23], [5, 7, 15, 30]
    fit = fleetmend.fit({"age": failed + running, "event": [1] * 6 + [0] * 4})
    steps = stats.ecdf(stats.CensoredData(uncensored=failed, right=running)).cdf
    (ages, shares), _ = plotted(fit)
    assert list(ages) == [4, 7, 11, 19, 23]
    assert shares == approx((steps.evaluate(ages) + steps.evaluate(ages - 0.1)) / 2)


def test_the_plot_with_covariates_lies_along_its_line():
    fit = fleetmend.fit(sample(3000), covariates="load,depot", at={"load": 2, "depot": "Hill"})
    (ages, shares), line = plotted(fit)
    assert shares == approx(np.interp(ages, *line), abs=0.05)


def test_inspections_can_reject_a_model():
    cells = {"lower": [0, 1, 2, 3, 4, 5], "upper": [1, 2, 3, 4, 5, np.inf]}
    humped = fleetmend.fit(cells | {"count": [60, 5, 5, 70, 10, 50]})
    assert "the log rejects the power-law model" in humped.doubts[0]
    expected = -200 * np.diff(stats.weibull_min.sf([0, 1, 2, 3, 4, 5, np.inf], 1.5, scale=4))
    assert fleetmend.fit(cells | {"count": expected.round()}).tests["chi_squared"]["p_value"] > 0.9


@pytest.mark.parametrize("model", ["power-law", "log-linear", "piecewise", "bathtub", "kijima-1"])
def test_every_model_has_its_lives(fleet, model):
    fit = fleetmend.fit(fleet(Bathtub((PowerLaw(0.6, 900), PowerLaw(3, 700))), 150), model)
    lives, count = fit.measures["lives"], fit.intensity.mean_count
    assert [math.exp(-count(lives[name])) for name in ("b1", "b10", "median")] == approx([0.99, 0.9, 0.5])
    mean = quad(
        lambda age: math.exp(-count(age)), 0, 2e4, points=[1, 100, *fit.intensity.breaks, 3000], limit=200
    )
    assert lives["mean"] == approx(mean[0], rel=1e-6)
    assert all(low < lives[name] < high for name, (low, high) in lives["intervals"].items())
    assert lives["intervals"]["mean"] == approx([lives["mean"]] * 2, rel=0.2)


def test_a_rate_that_dies_away_has_no_mean_life():
    log = {"unit": [*range(20), 0, 1, 2], "age": [900] * 20 + [3, 10, 50], "event": [0] * 20 + [1] * 3}
    fit = fleetmend.fit(log, "log-linear")
    assert (fit.measures["lives"]["median"], fit.measures["lives"]["mean"]) == (None, None)
    assert "Mean never" in " ".join(str(fit).split())
