"""Random instances, and references that share no code with the package."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

from fleetmend import RepairRate

ARRIVALS = [
    {"distribution": "exponential", "mean": 1.0},
    {"distribution": "deterministic", "mean": 1.0},
    {"distribution": "gamma", "mean": 1.0, "shape": 0.6},
    {"distribution": "weibull", "mean": 1.0, "shape": 0.7},
    {"distribution": "lognormal", "mean": 1.0, "sigma": 1.1},
    {"distribution": "empirical", "samples": [0.0, 0.2, 0.2, 0.9, 1.3, 3.4]},
]


def modes_of(rates, costs, shares=None):
    shares = shares or [None] * len(rates)
    return [
        {"mode": f"m{k}", "rate": float(rate), "cost": float(cost), "max_share": share}
        for k, (rate, cost, share) in enumerate(zip(rates, costs, shares, strict=True))
    ]


def random_instance(kind, seed, states=6):
    rng = np.random.default_rng([seed, *kind.encode()])
    rates, costs = np.sort(rng.uniform(0.3, 3, 3)), np.sort(rng.uniform(0, 60, 3))
    data = {"failure_rates": rng.uniform(0.3, 2.5, states), "state_costs": rng.uniform(0, 50, states + 1)}
    if "wide" in kind:
        rates, data["failure_rates"] = 10 ** rng.uniform(-6, 6, 3), 10 ** rng.uniform(-6, 6, states)
    if "peaks" in kind:
        data["failure_rates"] = np.where(np.arange(states) < states // 2, 1e-3, 1e3) * data["failure_rates"]
    if "tied" in kind:
        rates, costs = ([1, 2, 3], [5, 10, 15]) if seed % 2 else ([1, 1, 2], [5, 5, 20])
        data["state_costs"] = rng.integers(0, 3, states + 1) * 5.0
    if "zeros" in kind:
        data["failure_rates"][rng.integers(states, size=2)] = 0
    if "fleet" in kind:
        fleet = {
            "size": states,
            "required": int(rng.integers(1, states + 1)),
            "crews": int(rng.integers(1, 4)),
        }
        failing = (
            {} if "general" in kind else {"failure_rate": 1.5 / states, "standby_failure_rate": 0.1 / states}
        )
        data = {
            "fleet": fleet | failing | {"downtime_cost": rng.uniform(5, 80)},
            "idle_cost": rng.uniform(0, 9),
        }
    if "general" in kind:
        data |= {"failure_rates": None, "arrivals": ARRIVALS[seed % len(ARRIVALS)]}
    return RepairRate(modes=modes_of(rates, costs), **data)


class Chain:
    """A Poisson instance, straight from its definition, in exact fractions."""

    def __init__(self, instance):
        self.instance, fleet = instance, instance.fleet
        failures, costs = instance.failure_rates, instance.state_costs
        if fleet:
            sound = range(fleet.size, -1, -1)
            failures = [
                min(fleet.required, up) * fleet.failure_rate
                + max(0, up - fleet.required) * fleet.standby_failure_rate
                for up in sound[:-1]
            ]
            costs = [max(0, fleet.required - up) * fleet.downtime_cost for up in sound]
        self.failures, self.costs = [*map(Fraction, failures), 0], list(map(Fraction, costs))
        self.costs[0] += Fraction(instance.idle_cost)
        self.states, self.crews = range(1, len(costs)), fleet.crews if fleet else 1

    def rate(self, n, mode):
        return min(n, self.crews) * Fraction(mode.rate)

    def cost(self, n, mode):
        return self.costs[n] + min(n, self.crews) * Fraction(mode.cost)

    def regrets(self, names, surcharge=lambda n, mode: 0):
        """A policy's cost, and what the best mode would save in each state, relative to the costs there."""
        modes = {mode.mode: mode for mode in self.instance.modes}
        policy = {n: modes[names[n - 1]] for n in self.states}

        def cost(n, mode):
            return self.cost(n, mode) + Fraction(surcharge(n, mode))

        weights = [Fraction(1)]
        for n in self.states:
            weights.append(weights[-1] * self.failures[n - 1] / self.rate(n, policy[n]))
        gain = (self.costs[0] + sum(weights[n] * cost(n, policy[n]) for n in self.states)) / sum(weights)
        step, regrets = 0, {}
        for n in reversed(self.states):
            step = (cost(n, policy[n]) - gain + self.failures[n] * step) / self.rate(n, policy[n])
            tests = {name: cost(n, mode) - self.rate(n, mode) * step for name, mode in modes.items()}
            regret = tests[names[n - 1]] - min(tests.values())
            regrets[n] = float(min(1, regret / (abs(gain) + abs(cost(n, policy[n])) or 1)))
        return float(gain), regrets

    def linear_program(self):
        """The least cost under the side constraints, from global balance; None if infeasible."""
        instance = self.instance
        pairs = [(0, instance.modes[0])] + [(n, mode) for n in self.states for mode in instance.modes]
        balance = np.zeros((len(self.costs) + 1, len(pairs)))
        for column, (n, mode) in enumerate(pairs):
            for to, rate in ((n + 1, self.failures[n]), (n - 1, self.rate(n, mode))):
                balance[[to, n], column] += [float(rate), -float(rate)]
        balance[-1] = 1
        rows = [([0] * len(pairs), 0)]
        rows += [
            ([n > 0 and k is m for n, k in pairs], m.max_share)
            for m in instance.modes
            if m.max_share is not None
        ]
        if instance.min_availability is not None:
            spare = instance.fleet.size - instance.fleet.required
            rows.append(([n > spare for n, _ in pairs], 1 - instance.min_availability))
        costs, totals = [float(self.cost(*pair)) for pair in pairs], np.eye(len(balance))[-1]
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        return linprog(costs, *zip(*rows, strict=True), balance, totals, options=tight).fun


@pytest.fixture(scope="session")
def make():
    """Makes a seeded instance of a kind such as "wide" or "general fleet"."""
    return random_instance


@pytest.fixture(scope="session")
def modes():
    return modes_of


@pytest.fixture(scope="session")
def chain():
    return Chain


@pytest.fixture(params=ARRIVALS, ids=lambda arrivals: arrivals["distribution"])
def arrivals(request):
    return request.param


@pytest.fixture(scope="session")
def aircraft(bundled):
    return bundled("twelve-aircraft")


@pytest.fixture(scope="session")
def rationed():
    """Gives an instance's modes these values of max_share."""

    def ration(instance, *shares):
        rows = [
            mode.model_dump() | {"max_share": share}
            for mode, share in zip(instance.modes, shares, strict=True)
        ]
        return instance.replace(modes=rows)

    return ration
