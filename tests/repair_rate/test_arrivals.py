"""General arrivals, against matrix exponentials and quadrature of SciPy's own densities."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, special, stats

import fleetmend
from fleetmend import RepairRate
from fleetmend.repair_rate.instance import Arrivals
from fleetmend.repair_rate.process.semi_markov import event_counts


def law_of(arrivals):
    mean, shape, sigma = arrivals["mean"], arrivals.get("shape", 1), arrivals.get("sigma")
    if arrivals["distribution"] == "weibull":
        return stats.weibull_min(shape, scale=mean / math.gamma(1 + 1 / shape))
    if arrivals["distribution"] == "lognormal":
        return stats.lognorm(sigma, scale=mean * math.exp(-(sigma**2) / 2))
    return stats.gamma(shape, scale=mean / shape)


def expectation(arrivals, function):
    if arrivals["distribution"] in ("deterministic", "empirical"):
        return np.mean([function(gap) for gap in arrivals.get("samples") or [arrivals["mean"]]], axis=0)
    # Tanh-sinh nodes over the quantiles, which copes with both ends of every density.
    law, steps = law_of(arrivals), np.arange(-3.2, 3.2, 0.05)
    tails = special.expit(-math.pi * np.sinh(steps))
    weights = 0.05 * math.pi * np.cosh(steps) * tails * (1 - tails)
    return sum(weight * function(gap) for weight, gap in zip(weights, law.isf(tails), strict=True))


def by_matrix_exponential(instance, arrivals, decision):
    """The cost and the state probabilities, from the death process in each gap."""
    fleet, size = instance.fleet, instance.fleet.size + 1
    busy = np.minimum(np.arange(size), fleet.crews)
    state_costs = fleet.downtime_cost * np.maximum(np.arange(size) - fleet.size + fleet.required, 0.0)
    state_costs[0] += instance.idle_cost
    after, times, costs = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    for mode in instance.modes:
        deaths = mode.rate * (np.diag(busy[1:], -1) - np.diag(busy))
        block = np.block([[deaths, np.eye(size)], [np.zeros((size, 2 * size))]])
        ends, spent = np.hsplit(expectation(arrivals, lambda gap, b=block: linalg.expm(b * gap))[:size], 2)
        for n, name in enumerate(decision["policy"], 1):
            chance = decision.get("mix", {}).get(str(n), {name: 1}).get(mode.mode, 0)
            np.add.at(after[n], np.minimum(np.arange(size) + 1, size - 1), chance * ends[n])
            times[n] += chance * spent[n]
            costs[n] += chance * spent[n] @ (state_costs + mode.cost * busy)
    equations = np.vstack([(after - np.eye(size))[1:, 2:].T, np.ones(size - 1)])
    chain = linalg.solve(equations, np.eye(size - 1)[-1])
    length = (chain @ times[1:]).sum()
    return chain @ costs[1:] / length, chain @ times[1:] / length


@pytest.mark.parametrize("crews", [1, 3, 5])
def test_evaluation_matches_matrix_exponentials(arrivals, modes, crews):
    fleet = {"size": 5, "required": 3, "downtime_cost": 40, "crews": crews}
    instance = RepairRate(modes=modes([0.4, 1.7], [3, 20]), fleet=fleet, arrivals=arrivals, idle_cost=2)
    decision = {"policy": ["m0", "m1", "m0", "m1", "m0"], "mix": {"2": {"m0": 0.3, "m1": 0.7}}}
    cost, probabilities = by_matrix_exponential(instance, arrivals, decision)
    result = fleetmend.evaluate(instance, decision)
    assert result.objective == pytest.approx(cost, rel=1e-9)
    assert result.measures["state_probabilities"] == pytest.approx(probabilities, rel=1e-8)


@pytest.mark.parametrize("crews", [1, 4])
@pytest.mark.parametrize("family", [{"distribution": "exponential"}, {"distribution": "weibull", "shape": 1}])
def test_exponential_gaps_in_one_mode_are_the_poisson_model(modes, crews, family):
    fleet = {"size": 60, "required": 50, "downtime_cost": 7, "crews": crews}
    general = RepairRate(modes=modes([1.1 / crews], [3]), fleet=fleet, arrivals=family | {"mean": 1})
    weights = np.cumprod([1, *(1 / (np.minimum(np.arange(1, 61), crews) * 1.1 / crews))])
    probabilities = fleetmend.solve(general).measures["state_probabilities"]
    assert probabilities == pytest.approx(weights / weights.sum(), rel=1e-10)


def test_one_mode_with_a_large_capacity_gives_the_geometric_law(arrivals, modes):
    rate = 1.6
    root = optimize.brentq(
        lambda s: expectation(arrivals, lambda t: math.exp(-rate * (1 - s) * t)) - s, 0, 0.99
    )
    instance = RepairRate(modes=modes([rate], [1]), state_costs=np.arange(301), arrivals=arrivals)
    probabilities = fleetmend.solve(instance).measures["state_probabilities"]
    geometric = (1 - root) * root ** np.arange(30) / rate
    assert probabilities[:31] == pytest.approx([1 - 1 / rate, *geometric], rel=1e-8)


@pytest.mark.parametrize(
    "family",
    [
        {"distribution": "lognormal", "sigma": 4},
        {"distribution": "lognormal", "sigma": 0.01},
        {"distribution": "weibull", "shape": 0.15},
        {"distribution": "weibull", "shape": 30},
    ],
)
@pytest.mark.parametrize("rate", [1e-7, 300])
def test_event_counts_hold_for_heavy_and_narrow_laws(family, rate):
    law = law_of(family | {"mean": 1})
    (counts,) = event_counts(Arrivals(mean=1, **family), np.array([rate]), 400)
    logs = np.linspace(math.log(law.ppf(1e-14)), math.log(law.isf(1e-30)), 40_001)
    for events in (0, 1, 2) if rate < 1 else (250, 300, 399):
        chances = stats.poisson.pmf(events, rate * np.exp(logs)) * law.pdf(np.exp(logs)) * np.exp(logs)
        assert counts[events] == pytest.approx(integrate.trapezoid(chances, logs), rel=1e-9, abs=0)
    assert counts.sum() == pytest.approx(1, rel=1e-12)


def test_many_samples_are_condensed_without_loss():
    samples = np.random.default_rng(1).lognormal(0, 1.5, 4000)
    (counts,) = event_counts(Arrivals(distribution="empirical", samples=samples), np.array([9.0]), 120)
    expected = stats.poisson.pmf(np.arange(120)[:, None], 9 * samples).mean(axis=1)
    assert counts[:-1] == pytest.approx(expected, rel=1e-10, abs=0)


def test_a_mean_rescales_the_samples(bundled):
    instance = bundled("regular-arrivals")
    scaled = instance.replace(arrivals={"distribution": "empirical", "samples": [1, 3], "mean": 20})
    plain = instance.replace(arrivals={"distribution": "empirical", "samples": [10, 30]})
    assert fleetmend.solve(scaled).objective == pytest.approx(fleetmend.solve(plain).objective)
