"""Hard time as a convex program in the overhaul frequency f, as in formulations/overhaul.md.

The variables are scaled to lie near 1 in any unit of time. The expressions and the objective are in the
instance's own units. ``renewal/convexity.py`` says why the program is convex, and computes its tangents.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Edits, Model
from fleetmend.core.instance import derived
from fleetmend.core.problem import Decision
from fleetmend.failures.intensity import Bathtub, Intensity, LogLinear, Piecewise, PowerLaw
from fleetmend.modeling.formulation import EditableModel, Formulation
from fleetmend.overhaul.evaluate import decision_of
from fleetmend.overhaul.instance import Overhaul
from fleetmend.overhaul.renewal.convexity import (
    Tangents,
    age_scale,
    cycle_tangents,
    first_tangent_ages,
    hard_time_at,
    is_age_replacement,
    mean_lengths,
    net_removal_price,
    removal_rate_at,
    step_tangents,
)
from fleetmend.overhaul.renewal.cycles import Count, life_of, prices_of
from fleetmend.overhaul.renewal.life import SettledIntensity
from fleetmend.overhaul.renewal.quadrature import NODES, WEIGHTS

GAP = 1e-8
"""The relative error that is left in the cost, and in the rate of removals that the tangents give."""
MOST_CUTS = 40
"""After this many, the last solution stands."""
NEARLY_FLAT = 0.01
"""Below this exponent z a solver would lose exp(z) - 1 to rounding, so its series takes its place."""
SERIES_TERMS = 9
"""At that exponent, further terms are below rounding."""
TANGENT_RANGE = (1e-7, 1e7)
"""Of a scaled intercept. A solver cannot tell a lower tangent from 0, nor a higher from the bound on f."""

Lines = dict[float, tuple[float, float]]
"""The intercept and the slope of each tangent in the scaled variables, by its hard time.

These are plain numbers, since a model with a `pyo.Param` for each takes about a third longer to build.
"""


def build(instance: Overhaul) -> Model:
    intensity = life_of(instance).intensity
    prices = _prices(instance)

    model = EditableModel("overhaul")
    model.events = pyo.Set(initialize=list(prices), doc="The events that have a price")
    model.price = pyo.Param(
        model.events, initialize=prices, doc="The cost of an event, less any scheduled overhaul that it saves"
    )
    model.age_scale = pyo.Param(initialize=age_scale(instance), doc="A constant near the best interval")
    model.scaled_frequency = pyo.Var(
        domain=pyo.NonNegativeReals, initialize=1, doc="Overhauls in a time of age_scale"
    )
    model.frequency = pyo.Expression(
        expr=model.scaled_frequency / model.age_scale, doc="Overhauls per unit time, scheduled or not"
    )

    if is_age_replacement(instance):
        _add_removals_of_age_replacement(model, instance)
    elif _is_in_steps(intensity):
        _add_removals_in_steps(model, instance)
    else:
        _add_smooth_removals(model, intensity)
    if "host_removal" in prices:
        _add_host_removals(model, instance)

    if instance.min_mtbur:

        @model.Constraint(doc="The mean time between removals is at least the one asked for")
        def min_mtbur(model: Model) -> Any:
            return instance.min_mtbur * model.removal_rate <= 1

    @model.Objective(doc="The cost per unit time")
    def cost(model: Model) -> Any:
        total = model.price["overhaul"] * model.frequency
        if "removal" in prices:
            total += model.price["removal"] * model.removal_rate
        if "host_removal" in prices:
            total += model.price["host_removal"] * model.host_removal_rate
        return total

    return model


def _prices(instance: Overhaul) -> dict[str, float]:
    """The price of an overhaul, and of each kind of removal that occurs and costs anything."""
    scheduled = float(prices_of(instance)[Count.SCHEDULED_OVERHAUL])
    host = float(prices_of(instance)[Count.HOST_REMOVAL])
    prices = {"overhaul": scheduled}
    if net_removal_price(instance):
        prices["removal"] = net_removal_price(instance)
    if host and life_of(instance).host_rate.any():
        prices["host_removal"] = host
    return prices


def _is_in_steps(intensity: Intensity) -> bool:
    return isinstance(intensity, Piecewise) or (isinstance(intensity, LogLinear) and intensity.beta == 0)


def _add_smooth_removals(model: Model, intensity: Intensity) -> None:
    """Minimal repair: every cycle lasts T = 1/f, so removals come at the rate f H(1/f)."""

    @model.Expression(doc="Unscheduled removals per unit time")
    def removal_rate(model: Model) -> Any:
        return _perspective(intensity, model.scaled_frequency, model.age_scale.value) / model.age_scale


def _perspective(intensity: Intensity, x: Any, scale: float) -> Any:
    """x H(scale / x), written so that a solver sees that it is convex in the variable x."""
    match intensity:
        case PowerLaw(beta):
            count = float(intensity.mean_count(scale))
            return count * x ** (1 - beta) if beta > 1 else count
        case Bathtub(terms):
            return sum(_perspective(term, x, scale) for term in terms)
        case LogLinear(alpha, beta) if beta * scale < NEARLY_FLAT:
            powers = range(1, SERIES_TERMS + 1)
            series = sum((beta * scale) ** k / math.factorial(k + 1) * x**-k for k in powers)
            return math.exp(alpha) * scale * (1 + series)
        case LogLinear(alpha, beta):
            return x * (pyo.exp(alpha - math.log(beta) + beta * scale / x) - math.exp(alpha) / beta)
        case SettledIntensity(LogLinear(alpha, beta)):
            # As a difference of two counts it would not look convex to a solver. As the mean rate over a
            # cycle it does, and Gauss-Legendre gives that to rounding.
            start, _ = intensity.multiples
            ages = scale * (start + NODES)
            nodes = zip(WEIGHTS.tolist(), ages.tolist(), strict=True)
            return sum(pyo.exp(alpha + math.log(weight * scale) + beta * age / x) for weight, age in nodes)
    raise TypeError(f"the perspective of a {type(intensity).__name__} is not known")


def _add_removals_in_steps(model: Model, instance: Overhaul) -> None:
    """Minimal repair at a rate that rises in steps: f H(1/f) is the greatest of one line for each step."""
    intensity = life_of(instance).intensity
    scale = age_scale(instance)
    model.scaled_removal_rate = pyo.Var(
        domain=pyo.NonNegativeReals,
        initialize=float(intensity.mean_count(scale)),
        doc="Unscheduled removals in a time of age_scale",
    )
    model.removal_rate = pyo.Expression(
        expr=model.scaled_removal_rate / model.age_scale, doc="Unscheduled removals per unit time"
    )
    _add_removal_pieces(model, _scaled_lines(step_tangents(intensity), scale))


def _add_removals_of_age_replacement(model: Model, instance: Overhaul) -> None:
    """A failure ends the cycle too. The rate is the greatest of its tangents, to which `cut` adds."""
    # Overhauls come at least as often as under running to failure.
    least = float(age_scale(instance) / mean_lengths(instance, math.inf)[0])
    model.scaled_frequency.setlb(least)
    model.scaled_frequency.set_value(max(1.0, least))

    model.removal_scale = pyo.Param(
        initialize=_removal_scale(instance), doc="A constant near the best rate of removals"
    )
    model.scaled_removal_rate = pyo.Var(
        domain=pyo.NonNegativeReals, initialize=1, doc="The rate of removals, as a multiple of removal_scale"
    )
    model.removal_rate = pyo.Expression(
        expr=model.removal_scale * model.scaled_removal_rate, doc="Unscheduled removals per unit time"
    )
    _add_removal_pieces(model, _replacement_lines(instance, first_tangent_ages(instance)))


def _add_removal_pieces(model: Model, lines: Lines) -> None:
    @model.Constraint(list(lines), doc="The rate of removals is at least its tangent at each hard time")
    def removal_piece(model: Model, age: float) -> Any:
        intercept, slope = lines[age]
        return model.scaled_removal_rate >= intercept + slope * model.scaled_frequency


def _add_host_removals(model: Model, instance: Overhaul) -> None:
    """Host removals have a rate in steps, and so one tangent for each step."""
    life = life_of(instance)
    scale = age_scale(instance)
    if is_age_replacement(instance):
        tangents = cycle_tangents(instance, Count.HOST_REMOVAL, life.edges, life.host_rate)
        initial = 0.0
    else:
        tangents = step_tangents(life.host)
        initial = float(life.host.mean_count(scale))
    lines = _scaled_lines(tangents, scale)

    model.scaled_host_removal_rate = pyo.Var(
        domain=pyo.NonNegativeReals, initialize=initial, doc="Host removals in a time of age_scale"
    )
    model.host_removal_rate = pyo.Expression(
        expr=model.scaled_host_removal_rate / model.age_scale, doc="Host removals per unit time"
    )

    @model.Constraint(list(lines), doc="The rate of host removals is at least its tangent at each hard time")
    def host_removal_piece(model: Model, age: float) -> Any:
        intercept, slope = lines[age]
        return model.scaled_host_removal_rate >= intercept + slope * model.scaled_frequency


def _scaled_lines(tangents: Tangents, scale: float) -> Lines:
    """The tangents to a rate that is counted in a time of ``scale``, as the frequency is."""
    return _lines(tangents.ages, tangents.intercepts * scale, tangents.slopes)


def _replacement_lines(instance: Overhaul, ages: Floats) -> Lines:
    """Under age replacement, the tangents at these hard times, but for those that a solver cannot hold."""
    unit = _removal_scale(instance)
    tangents = cycle_tangents(instance, Count.REMOVAL, ages, life_of(instance).intensity.rate(ages))
    with np.errstate(over="ignore"):
        intercepts = tangents.intercepts / unit
        slopes = tangents.slopes / (unit * age_scale(instance))
    kept = (TANGENT_RANGE[0] < intercepts) & (intercepts < TANGENT_RANGE[1])
    return _lines(ages[kept], intercepts[kept], slopes[kept])


def _lines(ages: Floats, intercepts: Floats, slopes: Floats) -> Lines:
    pairs = zip(intercepts.tolist(), slopes.tolist(), strict=True)
    return dict(zip(ages.tolist(), pairs, strict=True))


@derived
def _removal_scale(instance: Overhaul) -> float:
    scale = age_scale(instance)
    return removal_rate_at(instance, scale) or 1 / scale


def read(instance: Overhaul, model: Model) -> Decision:
    return decision_of(hard_time_at(instance, pyo.value(model.frequency)), math.inf)


def load(instance: Overhaul, model: Model, decision: Decision) -> None:
    """Set the frequency to that of a hard time. The other variables follow from it in a solve."""
    length = float(mean_lengths(instance, decision["hard_time"] or math.inf)[0])
    model.scaled_frequency.set_value(age_scale(instance) / length, skip_validation=True)


def cut(instance: Overhaul, model: Model, decision: Decision, edits: Edits) -> Iterator[Any]:
    """Kelley's cutting plane: the tangent at the solution, if the model understates its rate of removals."""
    hard = decision["hard_time"]
    if hard is None or not is_age_replacement(instance):
        return
    pieces = model.component("removal_piece")
    if pieces is None or not pieces.active:  # A user has taken the tangents out.
        return
    is_understated = pyo.value(model.removal_rate) < removal_rate_at(instance, hard) * (1 - GAP)
    if is_understated and hard not in pieces:
        for intercept, slope in _replacement_lines(instance, np.array([hard])).values():
            yield model.scaled_removal_rate >= intercept + slope * model.scaled_frequency


CONVEX = Formulation(
    build,
    read,
    load,
    cut,
    highs={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    scip={"numerics/feastol": 1e-9, "limits/totalnodes": 2000},
    rounds=MOST_CUTS + 1,
)
