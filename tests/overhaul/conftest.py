"""Random instances of every shape, and an evaluator that shares no code with the product's."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fleetmend import Overhaul
from fleetmend.overhaul.renewal.cycles import Count, cycles_of, life_of, prices_of

MODELS = ("power-law", "log-linear", "piecewise", "bathtub")


def random_intensity(rng, model, unit):
    def term(low, high):
        return {"theta": unit * rng.uniform(0.5, 2), "beta": rng.uniform(low, high)}

    if model == "power-law":
        return term(0.5, 5)
    if model == "log-linear":
        return {
            "model": model,
            "alpha": rng.uniform(-3, 1) - math.log(unit),
            "beta": rng.uniform(-0.5, 3) / unit,
        }
    if model == "bathtub":
        return {"model": model, "terms": [term(0.4, 1.3), term(1.2, 6)]}
    ages = np.append(0, np.sort(rng.uniform(0, 3, 5)))
    rates = rng.exponential(1 + ages) * (rng.random(6) > 0.1)
    return {"model": model, "from_ages": (unit * ages).tolist(), "rates": (rates / unit).tolist()}


def random_bands(rng, unit):
    bands = []
    for age in np.append(0, np.sort(rng.uniform(0, 2.5, rng.integers(0, 5)))):
        overhaul = rng.choice([0, 1, rng.uniform(0.01, 0.6)], p=[0.25, 0.05, 0.7])
        bands.append(
            {
                "from_age": unit * age,
                "overhaul_share": overhaul,
                "no_fault_share": rng.uniform(0, 0.5) * (1 - overhaul),
                "host_removal_rate": rng.exponential(0.4) / unit,
            }
        )
    return bands


def random_instance(seed, unit=1.0, **keys):
    """The same instance for a seed, with every age multiplied by ``unit``."""
    rng = np.random.default_rng(seed)
    intensity, bands = random_intensity(rng, MODELS[seed % 4], unit), random_bands(rng, unit)
    scheduled = rng.lognormal(0, 0.6)
    costs = {
        "repair": rng.lognormal(0, 0.6),
        "scheduled_overhaul": scheduled,
        "failure_overhaul": scheduled * rng.lognormal(0.4, 0.4),
        "no_fault_found": rng.uniform(0, 1),
        "host_removal": rng.uniform(0, 1),
    }
    return Overhaul(**{"intensity": intensity, "costs": costs, "bands": bands if seed % 5 else None, **keys})


def rate_at(keys, age):
    if keys.model == "piecewise":
        return keys.rates[sum(start <= age for start in keys.from_ages) - 1]
    if keys.model == "log-linear":
        return math.exp(keys.alpha + keys.beta * age)
    return sum(
        term.beta / term.theta * (age / term.theta) ** (term.beta - 1) for term in keys.terms or [keys]
    )


def integrated(instance, hard, soft):
    """Cost, removals and failures per unit time, with a finite hard time, by an ODE in log age."""
    costs, keys = instance.costs, instance.intensity
    bands = [band.model_dump() for band in instance.bands or ()]
    cuts = {1e-40, hard, soft, *(keys.from_ages or ()), *(band["from_age"] for band in bands)}
    state = [1, 0, 0, 0, 0]
    for low, high in pairwise(sorted(cut for cut in cuts if 0 < cut <= hard)):
        band = next((band for band in reversed(bands) if band["from_age"] <= low), {})
        overhaul, no_fault = band.get("overhaul_share", 0), band.get("no_fault_share", 0)
        price = overhaul * costs.failure_overhaul + no_fault * costs.no_fault_found
        price += (1 - overhaul - no_fault) * costs.repair
        if low >= soft:
            overhaul, price = 1, costs.failure_overhaul
        host = band.get("host_removal_rate", 0) * costs.host_removal

        def slope(log_age, state, piece=(low, high, overhaul, no_fault, price, host)):
            low, high, overhaul, no_fault, price, host = piece
            age = math.exp(log_age)
            rate = rate_at(keys, min(max(age, low), high * (1 - 1e-15)))
            return (
                age
                * state[0]
                * np.array([-overhaul * rate, 1, price * rate + host, rate, (1 - no_fault) * rate])
            )

        span = math.log(low), math.log(high)
        state = solve_ivp(slope, span, state, "DOP853", rtol=1e-11, atol=1e-14, max_step=2).y[:, -1]
    alive, time, cost, removals, failures = state
    return (cost + alive * costs.scheduled_overhaul) / time, removals / time, failures / time


@pytest.fixture(scope="session")
def drawn():
    return random_instance


@pytest.fixture(scope="session")
def by_integration():
    return integrated


@pytest.fixture(scope="session")
def dense_search():
    """The least cost of a policy over a grid of ages, the edges and "never"."""

    def search(instance, policy, points=60):
        ages = np.r_[
            np.geomspace(1e-2, 30, points), np.linspace(0.1, 4, points), life_of(instance).edges[1:], np.inf
        ]
        hard, soft = np.meshgrid(
            ages if policy in ("hard-time", "combined") else np.inf,
            np.append(0, ages) if policy in ("soft-time", "combined") else np.inf,
        )
        rates = cycles_of(instance).rates(hard.ravel(), soft.ravel())
        feasible = rates[Count.REMOVAL] <= (1 / instance.min_mtbur if instance.min_mtbur else np.inf)
        priced = prices_of(instance) > 0
        return (prices_of(instance)[priced] @ rates[priced][:, feasible]).min(initial=np.inf)

    return search


@pytest.fixture(scope="session")
def wearing():
    """Makes variants of a small power-law instance: H = (age / 1000)^2, whose best hard time is 500."""

    def make(**keys):
        costs = {"repair": 4, "scheduled_overhaul": 1}
        return Overhaul(**{"intensity": {"theta": 1000, "beta": 2}, "costs": costs, **keys})

    return make
