"""Kijima's models: the fit against a plain likelihood, and the mean count against closed forms."""

import math

import numpy as np
import pytest
from scipy.optimize import minimize

import fleetmend
from fleetmend.failures.fitting.bootstrap import draw_failures
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.kijima import Kijima, MeanCount

MODELS = ["kijima-1", "kijima-2"]


def drawn(model, q, units=12, beta=2.5, end=400.0, seed=0):
    ends = np.full(units, end)
    failures = draw_failures(PowerLaw(beta, 100), Kijima(model, q), ends, np.random.default_rng(seed))
    events = [1] * len(failures.ages) + [0] * units
    return {"unit": [*failures.spells, *range(units)], "age": [*failures.ages, *ends], "event": events}


def by_hand(log, model, beta, theta, q):
    total, state = 0.0, {}
    for unit, age, failed in zip(*log.values(), strict=True):
        last, virtual = state.get(unit, (0, 0))
        reached = virtual + age - last
        total += (virtual / theta) ** beta - (reached / theta) ** beta
        total += math.log(beta / theta * (reached / theta) ** (beta - 1)) if failed else 0
        state[unit] = age, virtual + q * (age - last) if model == "kijima-1" else q * reached
    return total


@pytest.mark.parametrize("model", MODELS)
def test_the_fit_and_its_intervals_follow_the_likelihood(model):
    log = drawn(model, 0.3, units=6)
    fit = fleetmend.fit(log, model)
    best = {name: fit.parameters[name] for name in ("beta", "theta", "q")}
    assert by_hand(log, model, **best) == pytest.approx(fit.log_likelihood, abs=1e-7)
    assert fit.aic == pytest.approx(6 - 2 * fit.log_likelihood)

    def profile(**held):
        free = [name for name in best if name not in held]
        return -minimize(
            lambda x: -by_hand(log, model, **held, **{n: best[n] * v for n, v in zip(free, x, strict=True)}),
            np.ones(len(free)),
            bounds=[(0.01, 1 / best["q"] if name == "q" else 3) for name in free],
        ).fun

    assert profile() <= fit.log_likelihood + 1e-7
    for name in best:
        for end in set(fit.intervals[name]) - {0, 1}:  # Those are the ends of the range of q.
            assert fit.log_likelihood - profile(**{name: end}) == pytest.approx(1.3528, abs=0.03)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(6))
def test_no_q_is_better_where_the_likelihood_is_flat(model, seed):
    fit = fleetmend.fit(drawn(model, 0.5, units=1, beta=1, end=3000, seed=seed), model)
    dense = fit._kijima.at(np.r_[np.linspace(0, 1, 300), np.geomspace(1e-6, 0.01, 60)])
    assert dense.log_likelihoods.max() <= fit.log_likelihood + 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_the_ends_of_q_are_minimal_repair_and_renewal(model):
    log = drawn(model, 0.3)
    fit, minimal = fleetmend.fit(log, model), fleetmend.fit(log)
    renewed = fleetmend.fit(
        {"unit": log["unit"], "total": log["age"], "event": log["event"]}, events={"1": "overhaul"}
    )
    for name, other in (("minimal_repair", minimal), ("renewal", renewed)):
        assert fit.tests[name]["statistic"] == pytest.approx(2 * (fit.log_likelihood - other.log_likelihood))
        assert fit.tests[name]["p_value"] < 0.05
    assert "minimal_repair" not in minimal.tests


def test_best_keeps_its_candidates_and_points_to_imperfect_repair(tmp_path):
    log = drawn("kijima-2", 0.3)
    best = fleetmend.fit(log, "best")
    assert not any("kijima" in each["model"] for each in best.models)
    assert "imperfect repair fits better: kijima-2" in best.warnings[-1]
    assert "Imperfect repair fits better" in " ".join(str(fleetmend.fit(log)).split())
    wider = fleetmend.fit(log, "best", imperfect_repair=True)
    assert (wider.model, wider.warnings) == ("kijima-2", [])
    assert not fleetmend.fit(drawn("kijima-2", 1), "best").warnings


def test_what_hides_the_virtual_age_or_q_is_refused():
    with pytest.raises(fleetmend.InputError, match="hides the virtual age in 12 of 12 spells"):
        fleetmend.fit(drawn("kijima-1", 0.3), "kijima-1", from_age=50)
    late = {"unit": [1] * 4, "age": [5, 9, 12, 20], "event": ["start", "failure", "failure", "end"]}
    with pytest.raises(fleetmend.InputError, match="late entry"):
        fleetmend.fit(late, "kijima-2")
    with pytest.raises(fleetmend.InputError, match="says nothing of q"):
        fleetmend.fit({"age": [3, 5, 9], "event": [1, 1, 0]}, "kijima-1", layout="lifetimes")


def test_ties_rule_out_renewal():
    log = {"unit": [1] * 8, "age": [1, 1, 2, 40, 40, 41, 300, 900], "event": [1] * 7 + [0]}
    fit = fleetmend.fit(log, "kijima-2")
    assert fit.tests["renewal"] is None
    assert fit.parameters["q"] > 0
    assert "no bound as q falls to 0" in " ".join(fit.warnings)


@pytest.mark.parametrize("model", MODELS)
def test_the_mean_count_is_within_its_stated_error(model):
    law = PowerLaw(2, 10)
    minimal, renewal = (MeanCount(law, Kijima(model, q), 160) for q in (1, 0))
    for age in (0.01, 3, 10, 35):
        assert minimal(age) == pytest.approx(law.mean_count(age), rel=minimal.relative_error(age))
    mean = 10 * math.gamma(1.5)
    for age in (60, 5000):  # The key renewal theorem.
        asymptote = age / mean + 100 / (2 * mean**2) - 1
        assert renewal(age) == pytest.approx(asymptote, rel=renewal.relative_error(age))
    assert renewal.relative_error(60) < 2e-3


def test_the_settled_rate_of_kijima_2_is_the_slope_of_its_mean_count():
    count = MeanCount(PowerLaw(2.5, 1), Kijima("kijima-2", 0.6), 320)
    assert (count(11.0) - count(9.0)) / 2 == pytest.approx(count.limit, rel=1e-4)
