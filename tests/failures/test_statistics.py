import numpy as np
import pytest
from scipy.stats import kstest, norm, t as student

import fleetmend
from fleetmend.failures import hypotheses
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.observed import Failures


def test_crows_example(instances):
    fit = fleetmend.fit(instances / "crow-log.csv")
    tests = fit.tests
    assert tests["mil_hdbk_189"]["statistic"] == pytest.approx(117.01, abs=0.005)
    assert tests["mil_hdbk_189"]["p_value"] == pytest.approx(0.0013, abs=5e-5)
    assert tests["laplace"]["statistic"] == pytest.approx((fit.failures.ages.mean() - 100) / 200 * 432**0.5)
    assert tests["cramer_von_mises"]["statistic"] == pytest.approx(0.0695, abs=5e-5)
    assert tests["chi_squared"]["statistic"] == pytest.approx(2.6531, abs=5e-5)
    assert tests["chi_squared"]["observed"] == [14, 10, 4, 3, 5]
    assert fit.trend == "improving"


def test_wests_confirmed_failures(instances):
    fit = fleetmend.fit(instances / "generator-log.csv", confirmed_only=True)
    assert fit.tests["chi_squared"]["statistic"] == pytest.approx(5.0643, abs=5e-5)
    assert fit.tests["cramer_von_mises"]["statistic"] == pytest.approx(0.0413, abs=5e-5)
    assert not fit.tests["cramer_von_mises"]["conclusive"]
    assert fit.trend == "no evidence"


def test_a_test_is_left_out_where_it_is_not_valid(instances, saved):
    late = fleetmend.fit(instances / "generator-log.csv", from_age=5000)
    assert (late.tests["cramer_von_mises"], late.measures["unbiased_beta"]) == (None, None)
    assert late.trend == "wearing out"
    assert fleetmend.fit(instances / "crow-log.csv", "piecewise").tests["chi_squared"] is None
    thin = fleetmend.fit(saved("A,1,failure A,2,failure A,3,end"))
    assert [name for name, test in thin.tests.items() if test] == ["mil_hdbk_189"]


@pytest.mark.parametrize("latest_start", [0, 400])
def test_p_values_are_uniform_under_a_constant_rate(fleet, latest_start):
    logs = (fleet(PowerLaw(1, 100), 12, seed, latest_start=latest_start) for seed in range(150))
    tests = [fleetmend.fit(log).tests for log in logs]
    for name in ["laplace", "mil_hdbk_189", *["cramer_von_mises"] * (not latest_start)]:
        assert kstest([each[name]["p_value"] for each in tests], "uniform").pvalue > 0.01
    low, high = (
        np.mean([each["chi_squared"][key] for each in tests]) for key in ("p_value", "p_value_at_most")
    )
    assert 0.4 < low < 0.52 < high


def test_overhauls_of_old_units_are_no_trend():
    rng, statistics = np.random.default_rng(0), []
    for _ in range(200):
        ages = np.cumsum(rng.exponential(1, (30, 40)), axis=1)
        ends = ages[np.arange(30), (rng.random(ages.shape) < ages / 8).argmax(axis=1)]
        kept = ages <= ends[:, None]
        failures = Failures(ages[kept], np.nonzero(kept)[0], np.zeros(30), ends, np.arange(30), True)
        statistics.append(hypotheses.laplace(failures)["statistic"])
    assert kstest(statistics, "norm").pvalue > 0.01


def test_short_windows_at_many_ages_show_their_trend(fleet):
    log = fleet(PowerLaw(3, 200), 40, ends=(1000, 1000), latest_start=950)
    starts = log["age"][:40]
    log["age"][-40:] = starts + 30
    kept = log["age"] <= starts[log["unit"]] + 30
    assert fleetmend.fit({key: column[kept] for key, column in log.items()}).trend == "wearing out"


def test_the_limiting_distribution_meets_the_simulated_one():
    for share in (0.05, 0.5, 0.9, 0.99):
        statistic = np.quantile(hypotheses._simulated(hypotheses.MOST_SIMULATED), share)
        assert hypotheses._limiting_tail(statistic) == pytest.approx(
            1 - share, rel=0.15 if share > 0.95 else 0.05
        )
    # Crow's table gives 0.173 at the 10% level.
    assert hypotheses._limiting_tail(0.173) == pytest.approx(0.1, abs=0.005)


def test_units_that_differ_are_noticed(fleet):
    good, bad = fleet(PowerLaw(1, 400), 20), fleet(PowerLaw(1, 80), 20)
    bad["unit"] += 20
    assert fleetmend.fit(good).tests["units_alike"]["p_value"] > 0.1
    assert "Units differ" in str(fleetmend.fit({key: np.r_[good[key], bad[key]] for key in good}))


def test_the_mean_cumulative_function_against_its_definition(fleet):
    log = fleet(PowerLaw(1.5, 400), 24, latest_start=300)
    log["age"] = np.ceil(log["age"] / 20) * 20
    log["event"] = np.where(log["event"] == "end", "scheduled-overhaul", log["event"])
    # Each unit has two cycles, one after the other.
    order = np.lexsort((log["age"], log["unit"]))
    fit = fleetmend.fit({key: column[order] for key, column in (log | {"unit": log["unit"] // 2}).items()})
    failures, mean, residuals = fit.failures, 0, np.zeros(12)
    for point in fit.mean_cumulative:
        at_risk = np.bincount(
            failures.units, (failures.starts < point["age"]) & (point["age"] <= failures.ends)
        )
        failed = np.bincount(failures.units[failures.spells], failures.ages == point["age"], 12)
        step = failed.sum() / at_risk.sum()
        mean, residuals = mean + step, residuals + (failed - at_risk * step) / at_risk.sum()
        factor = np.exp(student.ppf(0.95, 11) * np.linalg.norm(residuals) / mean)
        assert [*point.values()][1:] == pytest.approx([mean, mean / factor, mean * factor, at_risk.sum()])


def test_a_long_function_is_thinned_but_keeps_its_tail(fleet):
    fit = fleetmend.fit(fleet(PowerLaw(1.5, 400), 2000))
    ages = [point["age"] for point in fit.mean_cumulative]
    assert len(ages) <= 1000
    assert ages[-1] == fit.failures.ages.max()
    assert np.diff(ages).max() < np.diff(np.sort(fit.failures.ages)).max() + 4


def test_few_units_get_poisson_bounds(instances):
    last = fleetmend.fit(instances / "crow-log.csv").mean_cumulative[-1]
    assert [last["mean"], last["high"]] == pytest.approx([12, 12 * np.exp(norm.ppf(0.95) / 6)])
