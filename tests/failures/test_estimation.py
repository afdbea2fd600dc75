import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import chi2

import fleetmend
from fleetmend import InputError
from fleetmend.failures.fitting.bootstrap import refits
from fleetmend.failures.intensity import MODELS, Bathtub, LogLinear, Piecewise, PowerLaw

TUB = Bathtub((PowerLaw(0.5, 300), PowerLaw(4, 800)))
CURVES = {
    "power-law": lambda p: PowerLaw(*np.exp(p)),
    "log-linear": lambda p: LogLinear(p[0], p[1] / 1000),
    "piecewise": lambda p: Piecewise((0, 400, 800), tuple(np.exp(p))),
    "bathtub": lambda p: Bathtub((PowerLaw(*np.exp(p[:2])), PowerLaw(*np.exp(p[2:])))),
}
GUESSES = {
    "power-law": [0, 6],
    "log-linear": [-6, 0.1],
    "piecewise": [-6] * 3,
    "bathtub": [-0.7, 5.7, 1.4, 6.7],
}


def log_likelihood(curve, failures):
    expected = curve.mean_count(failures.ends) - curve.mean_count(failures.starts)
    return np.log(curve.rate(failures.ages)).sum() - expected.sum()


def test_crows_example(instances):
    fit = fleetmend.fit(instances / "crow-log.csv")
    assert [fit.parameters["lambda"], fit.parameters["beta"]] == pytest.approx([0.4605, 0.6153], abs=6e-5)
    assert fit.measures["unbiased_beta"] == pytest.approx(0.5982, abs=5e-5)
    assert fit.intervals["beta"] == pytest.approx([0.456, 0.793], abs=1e-3)


def test_wests_generators(instances):
    path = instances / "generator-log.csv"
    fit, confirmed, best = (
        fleetmend.fit(path),
        fleetmend.fit(path, confirmed_only=True),
        fleetmend.fit(path, "best"),
    )
    assert (fit.units, fit.events, fit.measures["operating_time"]) == (45, 100, 364_120)
    assert fit.parameters["beta"] == pytest.approx(0.79287, abs=5e-6)
    assert fit.log_likelihood == pytest.approx(-916.664, abs=5e-4)
    assert [fit.measures[key] for key in ("mtbur", "mtbf")] == pytest.approx([3641.2, 4854.9], abs=0.05)
    assert fit.measures["no_fault_share"] == 0.25
    assert confirmed.parameters["lambda"] == pytest.approx(3.7760e-4, abs=5e-9)
    assert confirmed.parameters["beta"] == pytest.approx(0.93345, abs=5e-6)
    assert best.model == "bathtub"
    assert best.log_likelihood == pytest.approx(-912.076, abs=5e-4)
    assert [term["beta"] for term in best.parameters["terms"]] == pytest.approx([0.6491, 4.181], rel=1e-4)


@pytest.mark.parametrize(
    ("age", "beta", "printed"),
    [(2000, 1.30799, 1.27), (3000, 1.75756, 1.65), (4000, 1.95176, 1.75), (5000, 2.72243, 2.47)],
)
def test_the_thesis_drops_units_that_were_at_risk(instances, age, beta, printed):
    log = pd.read_csv(instances / "generator-log.csv")
    assert fleetmend.fit(log, from_age=age).parameters["beta"] == pytest.approx(beta, abs=5e-6)
    failed = log.unit[(log.age > age) & ~log.event.isin(["end", "host-removal"])]
    dropped = fleetmend.fit(log[log.unit.isin(failed)], from_age=age)
    assert dropped.parameters["beta"] == pytest.approx(printed, abs=0.005)


def test_the_natural_estimate(instances):
    fit = fleetmend.fit(instances / "generator-log.csv", "piecewise", from_ages=range(0, 15000, 3000))
    rates = [3.43723e-4, 1.79631e-4, 1.88586e-4, 4.12204e-4, 4.21598e-4]
    assert fit.parameters["rates"] == pytest.approx(rates, rel=1e-3)


@pytest.mark.parametrize("latest_start", [0, 300])
@pytest.mark.parametrize("model", CURVES)
def test_each_model_against_a_plain_search(fleet, model, latest_start):
    bands = (0, 400, 800) if model == "piecewise" else None
    fit = fleetmend.fit(fleet(TUB, 60, latest_start=latest_start), model, from_ages=bands)
    search = minimize(
        lambda p: -log_likelihood(CURVES[model](p), fit.failures),
        GUESSES[model],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-9, "maxfev": 5000},
    )
    assert fit.log_likelihood == pytest.approx(-search.fun, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(log_likelihood(fit.intensity, fit.failures), abs=1e-8)
    assert fit.intensity.rate([100, 900]) == pytest.approx(CURVES[model](search.x).rate([100, 900]), rel=1e-4)


PROFILES = [
    ("power-law", "beta", lambda fixed, free: PowerLaw(fixed, np.exp(free)), (3, 9)),
    ("power-law", "theta", lambda fixed, free: PowerLaw(free, fixed), (0.1, 5)),
    ("power-law", "lambda", lambda fixed, free: PowerLaw(free, 1, fixed), (0.1, 5)),
    ("log-linear", "alpha", lambda fixed, free: LogLinear(fixed, free / 1000), (-5, 5)),
    ("log-linear", "beta", lambda fixed, free: LogLinear(free, fixed), (-12, 0)),
]


@pytest.mark.parametrize("units", [4, 2000])
def test_each_bound_loses_the_stated_likelihood(fleet, units):
    log = fleet(PowerLaw(1.5, 400), units, latest_start=100)
    for model, name, curve, bounds in PROFILES:
        fit = fleetmend.fit(log, model, confidence=0.95)
        for end in fit.intervals[name]:
            search = minimize_scalar(
                lambda free, c=curve, e=end, f=fit: -log_likelihood(c(e, free), f.failures), bounds=bounds
            )
            assert 2 * (fit.log_likelihood + search.fun) == pytest.approx(chi2.ppf(0.95, 1), abs=2e-3)


def test_one_unit_watched_to_its_last_failure_has_an_exact_interval(saved):
    fit = fleetmend.fit(saved("A,1,failure A,2,failure A,8,failure"))
    assert fit.parameters["beta"] == pytest.approx(3 / np.log(32))
    assert fit.intervals["beta"] == pytest.approx(chi2.ppf([0.05, 0.95], 4) / (2 * np.log(32)))


def test_a_large_bathtub_finds_its_truth(fleet):
    fit = fleetmend.fit(fleet(TUB, 1500), "bathtub", confidence=0.999)
    assert fit.log_likelihood >= log_likelihood(TUB, fit.failures)
    for term, intervals in zip(TUB.parameters()["terms"], fit.intervals["terms"], strict=True):
        assert all(low < term[name] < high < 1e3 * low for name, (low, high) in intervals.items())


@pytest.mark.parametrize("scale", [1e-3, 1e9])
@pytest.mark.parametrize("model", MODELS[:-1])
def test_the_unit_of_time_does_not_matter(instances, model, scale):
    log = pd.read_csv(instances / "generator-log.csv")
    one, other = (fleetmend.fit(log.assign(age=log.age * factor), model) for factor in (1, scale))
    assert other.intensity.mean_count(9000 * scale) == pytest.approx(one.intensity.mean_count(9000), rel=1e-6)
    assert other.log_likelihood == pytest.approx(one.log_likelihood - 100 * np.log(scale))
    first, second = ([test["p_value"] for test in fit.tests.values() if test] for fit in (one, other))
    assert second == pytest.approx(first, rel=1e-5)


@pytest.mark.parametrize(
    ("rows", "model", "cause"),
    [
        ("A,5,failure", "power-law", "every failure is at the greatest age observed, 5"),
        ("A,5,failure B,5,failure C,3,end", "log-linear", "every failure is at the greatest age"),
        ("A,10,start A,11,failure A,12,failure A,900,end", "power-law", "falls faster than 1 / age"),
        ("A,1,failure A,4,failure A,9,failure", "bathtub", "goes on rising"),
    ],
)
def test_a_likelihood_with_no_maximum(saved, rows, model, cause):
    with pytest.raises(InputError, match=f"log.csv: the {model} likelihood has no maximum: .*{cause}"):
        fleetmend.fit(saved(rows), model)
    assert model not in [each["model"] for each in fleetmend.fit(saved(rows), "best").models]


def test_an_interval_that_reaches_beta_0_is_open(saved):
    fit = fleetmend.fit(saved("A,10,start A,14,failure A,18,failure A,20,end"))
    assert (fit.intervals["beta"][0], fit.intervals["lambda"][1]) == (0, None)


def test_a_lambda_too_small_for_a_float_is_flagged(saved):
    fit = fleetmend.fit(saved("A,9.8e12,failure A,9.9e12,failure A,1e13,end"))
    assert fit.intensity.mean_count(1e13) == pytest.approx(2)
    assert "beyond the range of a float" in fit.warnings[-1]


def test_a_band_that_nobody_saw(saved):
    path = saved("A,1,failure A,2,end B,8,start B,9,failure B,10,end")
    assert fleetmend.fit(path, "piecewise").parameters == {"from_ages": [0, 8], "rates": [0.5, 0.5]}
    with pytest.raises(InputError, match="no unit was observed in the band from age 3"):
        fleetmend.fit(path, "piecewise", from_ages=[0, 3, 6])


@pytest.mark.parametrize(
    ("truth", "units"),
    [
        (PowerLaw(1.5, 50), 1),
        (PowerLaw(1.5, 400), 1000),
        (LogLinear(-4, 0.001), 3),
        (LogLinear(-3, -0.002), 3),
        (Piecewise((0, 400), (0.02, 0.05)), 3),
        (TUB, 100),
    ],
)
def test_refits_spread_as_the_fits_of_new_fleets_do(fleet, truth, units):
    def fitted(seed):
        log = fleet(truth, units, seed, ends=(1000, 1000))
        return fleetmend.fit(log, truth.model, from_ages=getattr(truth, "from_ages", None))

    fit = fitted(0)
    again = [curve.rate(900) for curve in refits(fit.failures, fit.intensity, 100, np.random.default_rng(0))]
    fresh = [fitted(seed).intensity.rate(900) for seed in range(15 if truth is TUB else 40)]
    assert np.std(np.log(again)) == pytest.approx(np.std(np.log(fresh)), rel=0.4)
    assert abs(np.median(again) - fit.intensity.rate(900)) < 0.4 * np.std(again)


def test_refits_of_a_thin_log_are_seeded_and_never_missing(saved):
    fit = fleetmend.fit(saved("A,10,start A,16,failure A,20,end"))
    first, second = (
        list(refits(fit.failures, fit.intensity, 50, np.random.default_rng(1))) for _ in range(2)
    )
    assert first == second
    assert all(0 < curve.count_between(10, 20) < 10 for curve in first)
