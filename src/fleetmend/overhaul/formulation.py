"""Hard time as a convex program in the overhaul frequency f, as in formulations/overhaul.md.

The variables are multiples of 1 / ``age_scale`` and lie near 1 in any unit of time. The expressions and
the objective are in the instance's own units.
"""

import math
from typing import Any

import pyomo.environ as pyo

from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.convexity import age_scale
from fleetmend.overhaul.renewal.cycles import Count
from fleetmend.overhaul.renewal.perspective import perspective
from fleetmend.overhaul.renewal.tangents import add_tangents, first_ages, mean_lengths, tangents
from fleetmend.overhaul.renewal.unit import cycles_of, life_of, prices_of


def formulate(instance: Overhaul) -> pyo.ConcreteModel:
    life, prices, scale = life_of(instance), prices_of(instance), age_scale(instance)
    scheduled, host = float(prices[Count.SCHEDULED_OVERHAUL]), float(prices[Count.HOST_REMOVAL])
    with_host = bool(host and life.host_rate.any())

    model = pyo.ConcreteModel("overhaul")
    model.age_scale = pyo.Param(initialize=scale)
    model.scaled_frequency = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    model.frequency = pyo.Expression(expr=model.scaled_frequency / scale)
    add_rates = _age_replacement if life.overhaul_share.any() else _minimal_repair
    add_rates(instance, model, scale, with_host)

    # A removal that ends in overhaul saves a scheduled one.
    removal = float(life.removal_price(prices)[0] - life.overhaul_share[0] * scheduled)
    cost = scheduled * model.frequency
    if removal:
        cost += removal * model.removal_rate
    if with_host:
        cost += host * model.host_removal_rate
    model.cost = pyo.Objective(expr=cost)
    if instance.min_mtbur:
        model.min_mtbur = pyo.Constraint(expr=instance.min_mtbur * model.removal_rate <= 1)
    return model


def _minimal_repair(instance: Overhaul, model: Any, scale: float, with_host: bool) -> None:
    """Every cycle lasts T = 1/f, so an event with the mean count H comes at the rate f H(1/f)."""
    life = life_of(instance)
    model.removal_rate = pyo.Expression(expr=perspective(model, "removal", life.intensity, scale) / scale)
    if with_host:
        model.host_removal_rate = pyo.Expression(
            expr=perspective(model, "host_removal", life.host, scale) / scale
        )


def _age_replacement(instance: Overhaul, model: Any, scale: float, with_host: bool) -> None:
    """A failure ends the cycle too. Each rate is then convex in f, and the greatest of its tangents."""
    life, least = life_of(instance), float(scale / mean_lengths(instance, math.inf)[0])
    model.scaled_frequency.setlb(least)
    model.scaled_frequency.set_value(max(1.0, least))

    usual = float(cycles_of(instance).rates(scale, math.inf)[Count.REMOVAL, 0])
    model.removal_scale = pyo.Param(initialize=usual or 1 / scale)
    model.scaled_removal_rate = pyo.Var(domain=pyo.NonNegativeReals, initialize=1)
    model.removal_rate = pyo.Expression(expr=model.removal_scale * model.scaled_removal_rate)
    model.removal_piece = pyo.Constraint(pyo.Any)
    add_tangents(instance, model, first_ages(instance, scale))
    if with_host:
        model.scaled_host_removal_rate = pyo.Var(domain=pyo.NonNegativeReals, initialize=0)
        model.host_removal_rate = pyo.Expression(expr=model.scaled_host_removal_rate / scale)
        model.host_removal_piece = pyo.Constraint(pyo.Any)
        for age, rate, slope in tangents(instance, Count.HOST_REMOVAL, life.edges, life.host_rate):
            line = rate * scale + slope * model.scaled_frequency
            model.host_removal_piece[age] = model.scaled_host_removal_rate >= line
