"""Hard time as a convex program in the overhaul frequency f = 1/T.

The rate of removals f H(1/f) is the perspective of H, and so convex when the intensity does not fall.
The variables are multiples of 1 / ``age_scale`` and lie near 1 in any unit of time. The expressions and
the objective are in the instance's own units.
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, PowerLaw
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.convexity import level_age
from fleetmend.overhaul.renewal.cycles import Count
from fleetmend.overhaul.renewal.tangents import formulate_replacement
from fleetmend.overhaul.renewal.unit import life_of, prices_of

NEARLY_FLAT = 0.01
"""Below this exponent a solver would lose exp(z) - 1 to rounding, so its series takes its place."""


def formulate(instance: Overhaul) -> pyo.ConcreteModel:
    life, prices, scale = life_of(instance), prices_of(instance).tolist(), _age_scale(instance)
    if life.overhaul_share.any():
        return formulate_replacement(instance, scale)
    model = pyo.ConcreteModel("overhaul")
    model.age_scale = pyo.Param(initialize=scale)
    model.scaled_frequency = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    model.frequency = pyo.Expression(expr=model.scaled_frequency / scale)
    removals = _scaled_rate(model, "removal", life.intensity, scale)
    model.removal_rate = pyo.Expression(expr=removals / scale)
    cost = prices[Count.SCHEDULED_OVERHAUL] * model.frequency
    if removal_price := float(life.removal_price(prices_of(instance))[0]):
        cost += removal_price * model.removal_rate
    if prices[Count.HOST_REMOVAL] and life.host_rate.any():
        model.host_removal_rate = pyo.Expression(
            expr=_scaled_rate(model, "host_removal", life.host, scale) / scale
        )
        cost += prices[Count.HOST_REMOVAL] * model.host_removal_rate
    model.cost = pyo.Objective(expr=cost)
    if instance.min_mtbur:
        model.min_mtbur = pyo.Constraint(expr=instance.min_mtbur * model.removal_rate <= 1)
    return model


def _age_scale(instance: Overhaul) -> float:
    """The best interval to three figures, or an ordinary age if there is none."""
    life = life_of(instance)
    ages = np.union1d(
        life.landmarks[1:], np.minimum(life.typical_age * 1e10 ** np.arange(-6, 7), life.oldest)
    )
    best = level_age(instance, ages, 1e-3) or life.typical_age
    if life.overhaul_share.any():  # Under age replacement, hardly a unit may live to the best interval.
        best = min(best, float(life.intensity.age_at(10 / life.overhaul_share[0])))
    return float(f"{best:.3g}")


def _scaled_rate(model: Any, name: str, intensity: Intensity, scale: float) -> Any:
    """x H(scale / x): the events per ``scale`` of time, at x overhauls in that time."""
    x = model.scaled_frequency
    match intensity:
        case PowerLaw(beta):
            return float(intensity.mean_count(scale)) * (x ** (1 - beta) if beta > 1 else 1)
        case Bathtub(terms):
            return sum(_scaled_rate(model, name, term, scale) for term in terms)
        case LogLinear(alpha, beta) if 0 < beta * scale < NEARLY_FLAT:
            series = sum((beta * scale) ** k / math.factorial(k + 1) * x**-k for k in range(1, 10))
            return math.exp(alpha) * scale * (1 + series)
        case LogLinear(alpha, beta) if beta:
            return x * (pyo.exp(alpha - math.log(beta) + beta * scale / x) - math.exp(alpha) / beta)
    # Rising steps make H the greatest of its straight pieces, and each is a linear constraint.
    ages = [0.0, *intensity.breaks]
    rate = pyo.Var(domain=pyo.NonNegativeReals, initialize=float(intensity.mean_count(scale)))

    def piece(_: Any, age: float) -> Any:
        slope = float(intensity.rate(age))
        return rate >= slope * scale + (float(intensity.mean_count(age)) - slope * age) * x

    model.add_component(f"scaled_{name}_rate", rate)
    model.add_component(f"{name}_piece", pyo.Constraint(ages, rule=piece))
    return rate
