"""Imperfect repair, and overhauls that remove only a share of the age."""

import math

import numpy as np
import pytest
from scipy.integrate import trapezoid

import fleetmend
from fleetmend import Overhaul
from fleetmend.failures.fitting.bootstrap import draw_failures
from fleetmend.failures.intensity import PowerLaw
from fleetmend.failures.kijima import Kijima

LAW = {"beta": 2.5, "theta": 1000}
COSTS = {"repair": 5, "scheduled_overhaul": 1}
MODELS = ["kijima-1", "kijima-2"]


def kijima(model="kijima-1", q=0.4, **keys):
    return Overhaul(**{"intensity": {"model": model, "q": q, **LAW}, "costs": COSTS} | keys)


def simulation_covers(instance, decision, cost):
    estimate = fleetmend.simulate(instance, decision, samples=30_000).to_dict()["estimates"]["cost"]
    assert estimate["computed"] == pytest.approx(cost)
    assert abs(estimate["mean"] - cost) <= estimate["high"] - estimate["low"]


@pytest.mark.parametrize(("repair", "cost", "age"), [(3, 1.92453e-4, 9160), (10, 3.19601e-4, 5340)])
def test_the_engines(repair, cost, age):
    engine = {"model": "kijima-1", "beta": 2.45755, "theta": 15585.8, "q": 0.47145}
    result = fleetmend.solve(Overhaul(intensity=engine, costs={"repair": repair, "scheduled_overhaul": 1}))
    assert result.objective == pytest.approx(cost, rel=5e-6)
    assert result.decision["hard_time"] == pytest.approx(age, abs=10)
    assert (result.status, result.bound) == ("feasible", None)
    assert 0 < result.measures["mean_count_error"] < 1e-5


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("discount_rate", [0, 5e-4])
def test_simulation_covers_the_best_hard_time(model, discount_rate):
    instance = kijima(model, costs={"repair": 1, "scheduled_overhaul": 0.3}, discount_rate=discount_rate)
    result = fleetmend.solve(instance)
    simulation_covers(instance, result.decision, result.objective)
    for end in result.measures["within_1_percent"]["hard_time"]:
        assert fleetmend.evaluate(instance, {"hard_time": end}).objective == pytest.approx(
            1.01 * result.objective, rel=1e-5
        )


@pytest.mark.parametrize("model", MODELS)
def test_q_of_1_is_minimal_repair_and_of_0_renewal(model):
    minimal = fleetmend.solve(Overhaul(intensity=LAW, costs=COSTS))
    same = fleetmend.solve(kijima(model, 1))
    assert (same.status, same.objective) == ("optimal", minimal.objective)
    assert fleetmend.solve(kijima(model, 1 - 1e-9)).objective == pytest.approx(minimal.objective, rel=1e-6)
    renewed = fleetmend.solve(kijima(model, 0, costs={"repair": 1, "scheduled_overhaul": 1}))
    assert renewed.decision["hard_time"] is None
    assert renewed.objective == pytest.approx(1 / (1000 * math.gamma(1.4)))


def test_under_kijima_2_a_dear_overhaul_never_pays():
    instance = kijima("kijima-2", costs={"repair": 1, "scheduled_overhaul": 1.2})
    result = fleetmend.solve(instance)
    assert result.decision["hard_time"] is None
    simulation_covers(instance, result.decision, result.objective)


def test_the_gearbox_against_the_integral_equation_of_its_failure_density(bundled):
    result = fleetmend.solve(bundled("gearbox-imperfect-repair"))
    ages, step = np.linspace(0, result.decision["hard_time"], 501, retstep=True)
    law, density = PowerLaw(2.6, 9000), np.zeros(len(ages))
    for now in range(1, len(ages)):  # The trapezoidal rule, where a failure at age t leaves the age 0.4 t.
        left = 0.4 * ages[: now + 1]
        reached = left + ages[now] - ages[: now + 1]
        kernel = law.rate(reached) * np.exp(-law.count_between(left, reached))
        density[now] = (kernel[0] + step * kernel[1:now] @ density[1:now]) / (1 - step * kernel[now] / 2)
    worth = np.exp(-1e-5 * ages)
    cycle = 14_000 * trapezoid(density * worth, ages) + 22_000 * worth[-1]
    assert result.measures["present_value"] == pytest.approx(cycle / (1 - worth[-1]), rel=1e-6)


def test_restrictions_hold_under_imperfect_repair():
    held = fleetmend.solve(kijima(min_mtbur=8000))
    assert held.measures["mtbur"] == pytest.approx(8000)
    listed = kijima(intervals=[200, 450, 900])
    assert fleetmend.solve(listed).decision["hard_time"] == 450
    assert not fleetmend.frontier(listed).to_dict()["status"].startswith("optimal")


def test_a_fitted_q_is_bootstrapped():
    drawn = draw_failures(
        PowerLaw(2.5, 1000), Kijima("kijima-2", 0.4), np.full(20, 3000), np.random.default_rng(1)
    )
    log = {
        "unit": [*drawn.spells, *range(20)],
        "age": [*drawn.ages, *drawn.ends],
        "event": [1] * len(drawn.ages) + [0] * 20,
    }
    instance = Overhaul(intensity=fleetmend.fit(log, "kijima-2"), costs=COSTS, resamples=19)
    result = fleetmend.solve(instance)
    low, high = result.measures["bootstrap"]["hard_time"]
    assert low < result.decision["hard_time"] < high
    assert Overhaul(**instance.to_dict() | {"resamples": 0}).intensity.q == result.measures["intensity"]["q"]


@pytest.mark.parametrize("method", ["exact", "convex"])
def test_half_the_age_removed(method):
    instance = Overhaul(intensity=LAW, costs=COSTS, age_removed=0.5)
    result = fleetmend.solve(instance, method)
    assert (result.status, round(result.decision["hard_time"], 2)) == ("optimal", 241.40)
    assert result.objective == pytest.approx(0.00690415, rel=1e-6)
    assert result.measures["intensity"]["theta"] == 1000


@pytest.mark.parametrize(
    ("intensity", "convex"),
    [
        ({"model": "log-linear", "alpha": -8, "beta": 0.002}, True),
        ({"model": "bathtub", "terms": [{"beta": 0.5, "theta": 3000}, LAW]}, False),
        ({"model": "piecewise", "from_ages": [0, 300, 900, 1500], "rates": [2e-3, 1e-4, 5e-3, 4e-3]}, False),
    ],
)
def test_a_partial_overhaul_matches_enumeration(intensity, convex):
    instance = Overhaul(intensity=intensity, costs=COSTS, age_removed=0.3)
    count, ages = instance.intensity.source.intensity.mean_count, np.linspace(1, 3000, 300_000)
    least = ((1 + 5 * (count(ages / 0.3) - count(ages * 0.7 / 0.3))) / ages).min()
    for method in ["exact"] + ["convex"] * convex:
        result = fleetmend.solve(instance, method)
        assert result.status == "optimal"
        assert least * (1 - 1e-4) <= result.objective <= least * (1 + 1e-9)
    simulation_covers(instance, result.decision, result.objective)


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"policy": "soft-time"}, "policy"),
        ({"costs": COSTS | {"failure_overhaul": 6}}, "failure_overhaul"),
        ({"costs": {"failure_overhaul": 6}}, "failure_overhaul"),
        ({"bands": [{"from_age": 0, "no_fault_share": 0.2}]}, "bands"),
        ({"fleet": {"ages": [0], "period": 10}}, "fleet"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(keys, named):
    with pytest.raises(fleetmend.InputError, match=f"{named}.* not modelled together with the kijima-1"):
        kijima(**keys)
    with pytest.raises(fleetmend.InputError, match=f"{named}.* not modelled together with age_removed"):
        Overhaul(**{"intensity": LAW, "costs": COSTS, "age_removed": 0.5} | keys)


def test_the_new_keys_refuse_each_other():
    with pytest.raises(fleetmend.InputError, match=r"age_removed.*kijima-1"):
        kijima(age_removed=0.5)
    with pytest.raises(fleetmend.InputError, match=r"discount_rate.*age_removed"):
        Overhaul(intensity=LAW, costs=COSTS, age_removed=0.5, discount_rate=1e-4)
    with pytest.raises(fleetmend.InputError, match="kijima-1"):
        fleetmend.solve(kijima(), "convex")
