"""The perspective x H(s / x) of a mean count H, in Pyomo. It is convex when the intensity does not fall."""

import math
from typing import Any

import pyomo.environ as pyo

from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, PowerLaw
from fleetmend.overhaul.renewal.partial_overhaul import Settled
from fleetmend.overhaul.renewal.quadrature import NODES, WEIGHTS

NEARLY_FLAT = 0.01
"""Below this exponent a solver would lose exp(z) - 1 to rounding, so its series takes its place."""


def perspective(model: Any, name: str, intensity: Intensity, scale: float) -> Any:
    """x H(scale / x): the events per ``scale`` of time, at x overhauls in that time."""
    x = model.scaled_frequency
    match intensity:
        case PowerLaw(beta):
            return float(intensity.mean_count(scale)) * (x ** (1 - beta) if beta > 1 else 1)
        case Bathtub(terms):
            return sum(perspective(model, name, term, scale) for term in terms)
        case LogLinear(alpha, beta) if 0 < beta * scale < NEARLY_FLAT:
            series = sum((beta * scale) ** k / math.factorial(k + 1) * x**-k for k in range(1, 10))
            return math.exp(alpha) * scale * (1 + series)
        case LogLinear(alpha, beta) if beta:
            return x * (pyo.exp(alpha - math.log(beta) + beta * scale / x) - math.exp(alpha) / beta)
        case Settled(LogLinear(alpha, beta)):
            # As a difference of two counts it would not look convex to a solver. As the mean rate over a
            # cycle it does, and Gauss-Legendre gives that to rounding.
            cycle = scale * (intensity.stretches[0] + NODES)
            nodes = zip(WEIGHTS.tolist(), cycle.tolist(), strict=True)
            return sum(pyo.exp(alpha + math.log(weight * scale) + beta * age / x) for weight, age in nodes)
    # Rising steps make H the greatest of its straight pieces, and each is a linear constraint.
    ages = [0.0, *intensity.breaks]
    rate = pyo.Var(domain=pyo.NonNegativeReals, initialize=float(intensity.mean_count(scale)))

    def piece(_: Any, age: float) -> Any:
        slope = float(intensity.rate(age))
        return rate >= slope * scale + (float(intensity.mean_count(age)) - slope * age) * x

    model.add_component(f"scaled_{name}_rate", rate)
    model.add_component(f"{name}_piece", pyo.Constraint(ages, rule=piece))
    return rate
