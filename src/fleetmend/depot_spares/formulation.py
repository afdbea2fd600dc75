"""The exact model as a mixed-integer linear program, with the stock at every site as a variable.

It follows the table in formulations/depot-spares.md. Each part chooses one level of stock at the depot, and
at each base a mix of levels whose backorders are known for that choice. A target availability is convex in
the backorders, and is met by outer approximation (Duran and Grossmann).
"""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from fleetmend.core.arrays import Floats
from fleetmend.core.edits import Edits, Model
from fleetmend.core.problem import Decision
from fleetmend.core.run import Run, checkpoint
from fleetmend.depot_spares.evaluate import stock_of
from fleetmend.depot_spares.goals import (
    GOAL_TOLERANCE,
    LARGEST_LOSS,
    allowance,
    allowed_loss,
    excess,
    loss,
    most_unfilled,
    require_goal,
    shortage_by_part,
)
from fleetmend.depot_spares.instance import DEPOT, DepotSpares
from fleetmend.depot_spares.pipelines import (
    Network,
    Stock,
    network_of,
    poisson_reach,
    tail_sums,
    tails_by_depot_stock,
)
from fleetmend.depot_spares.splits import best_splits
from fleetmend.modeling.formulation import EditableModel, Formulation

SMALLEST_BACKORDERS = 1e-10
"""Backorders at a site below this count as none, so the model is a relaxation by that much."""
SMALLEST_TANGENT = 1e-5
"""A smaller loss than this gets no tangent of its own, since the one at 0 serves."""
MOST_COLUMNS = 1_000_000
HIGHS = {"mip_feasibility_tolerance": 1e-9, "small_matrix_value": 1e-12}
"""At its defaults, HiGHS would drop the smallest backorders, and miss a goal by more than is allowed."""
MOST_ROUNDS = 20


def build(instance: DepotSpares) -> Model:
    require_goal(instance)
    model = EditableModel("depot-spares")
    _add_data(model, network_of(instance))
    _add_variables(model, instance)
    _add_levels(model)
    _add_totals(model, network_of(instance))
    _add_limits(model, instance)
    if instance.has_fill_goal:
        _add_fill_rates(model, instance)
    if instance.target:
        _add_target(model, instance)
    if instance.minimises_cost:
        model.least_cost = pyo.Objective(expr=model.cost, doc="The least cost")
    else:
        model.least_backorders = pyo.Objective(expr=model.total_backorders, doc="The fewest backorders")
    return model


def _add_data(model: Model, network: Network) -> None:
    model.parts = pyo.Set(initialize=network.parts, doc="The parts")
    model.bases = pyo.Set(initialize=network.bases, doc="The bases")
    model.sites = pyo.Set(initialize=network.sites, doc="The depot and the bases")
    model.depot_levels = pyo.Set(dimen=2, doc="A part, and a stock d at the depot")
    model.base_levels = pyo.Set(dimen=4, doc="A part, a stock d at the depot, a base, and a stock k there")
    depot_range = {}
    curves = {}
    for row, part in enumerate(network.parts):
        by_depot_stock = _backorders_by_depot_stock(network, row)
        depot_range[part] = list(by_depot_stock)
        for d, by_base in by_depot_stock.items():
            model.depot_levels.add((part, d))
            for base, by_stock in zip(network.bases, by_base, strict=True):
                checkpoint()
                curve = [*by_stock[by_stock > SMALLEST_BACKORDERS].tolist(), 0.0]
                if network.pipelines.weights is not None:  # A shelf can be empty with no backorder.
                    curve.append(0.0)
                curves[part, d, base] = curve
                model.base_levels.update([(part, d, base, k) for k in range(len(curve))])
    model.depot_range = pyo.Set(model.parts, initialize=depot_range, doc="The stocks d of each part")

    prices = dict(zip(network.parts, network.prices.tolist(), strict=True))
    model.price = pyo.Param(model.parts, initialize=prices, doc="The price of one spare")
    # A number for each k would be a million entries, and no time limit can stop Pyomo while it stores them.
    model.curve = pyo.Param(
        model.depot_levels,
        model.bases,
        initialize=curves,
        within=pyo.Any,
        doc="The expected backorders at the base with k = 0, 1, 2, ... spares, as a list",
    )


def _backorders_by_depot_stock(network: Network, row: int) -> dict[int, Floats]:
    """One part's backorders by base and stock. The highest depot stock stands for any higher one too."""
    pipelines = network.pipelines.take(np.array([row]))
    highest = int(poisson_reach(pipelines.depot[0], SMALLEST_BACKORDERS))
    steps = tails_by_depot_stock(pipelines)
    _, ample_tails = next(steps)
    backorders = {highest: tail_sums(ample_tails[0, :, 1:])}
    for level, tails in steps:
        if level < highest:
            backorders[level] = tail_sums(tails[0, :, 1:])
    return backorders


def _add_variables(model: Model, instance: DepotSpares) -> None:
    model.stock = pyo.Var(
        model.parts, model.sites, domain=pyo.NonNegativeIntegers, dense=False, doc="The spares held"
    )
    model.depot_level = pyo.Var(
        model.depot_levels, domain=pyo.Binary, dense=False, doc="Whether the depot is credited with d spares"
    )
    model.base_level = pyo.Var(
        model.base_levels,
        domain=pyo.Binary if instance.has_fill_goal else pyo.NonNegativeReals,
        dense=False,
        doc="The weight on k spares at the base. Only a fill rate, which is not convex in k, needs binaries",
    )


def _add_levels(model: Model) -> None:
    @model.Constraint(model.parts, doc="Each part has one level at the depot")
    def one_depot_level(model: Model, part: str) -> Any:
        checkpoint()
        return sum(model.depot_level[part, d] for d in model.depot_range[part]) == 1

    @model.Constraint(
        model.depot_levels, model.bases, doc="A base's weights sum to 1 at the depot's level, and 0 at others"
    )
    def one_base_level(model: Model, part: str, d: int, base: str) -> Any:
        checkpoint()
        stocks = range(len(model.curve[part, d, base]))
        return sum(model.base_level[part, d, base, k] for k in stocks) == model.depot_level[part, d]

    @model.Constraint(model.parts, model.sites, doc="A site holds the spares it is credited with")
    def held(model: Model, part: str, site: str) -> Any:
        checkpoint()
        if site == DEPOT:
            return model.stock[part, site] >= sum(
                d * model.depot_level[part, d] for d in model.depot_range[part]
            )
        return model.stock[part, site] >= sum(
            k * model.base_level[part, d, site, k]
            for d in model.depot_range[part]
            for k in range(len(model.curve[part, d, site]))
        )


def _add_totals(model: Model, network: Network) -> None:
    @model.Expression(
        model.parts, model.bases, doc="Expected backorders. They may be overstated, so limit them from above"
    )
    def backorders(model: Model, part: str, base: str) -> Any:
        checkpoint()
        return sum(
            mean * model.base_level[part, d, base, k]
            for d in model.depot_range[part]
            for k, mean in enumerate(model.curve[part, d, base])
        )

    paid_for: Any = {part: sum(model.stock[part, site] for site in model.sites) for part in model.parts}
    if network.today.any():
        owned = dict(zip(network.parts, network.owned.tolist(), strict=True))
        model.on_hand = pyo.Param(model.parts, initialize=owned, doc="The spares that are owned")
        model.buy = paid_for = pyo.Var(model.parts, domain=pyo.NonNegativeReals, doc="The spares bought")

        @model.Constraint(model.parts, doc="A spare is owned or bought")
        def supply(model: Model, part: str) -> Any:
            return (
                sum(model.stock[part, site] for site in model.sites) <= model.on_hand[part] + model.buy[part]
            )

    @model.Expression(doc="The price of the spares that are not yet owned")
    def cost(model: Model) -> Any:
        return sum(model.price[part] * paid_for[part] for part in model.parts)

    @model.Expression(doc="Expected backorders over all parts and bases")
    def total_backorders(model: Model) -> Any:
        return sum(model.backorders.values())


def _add_limits(model: Model, instance: DepotSpares) -> None:
    if instance.budget is not None and network_of(instance).prices.any():
        model.budget = pyo.Constraint(expr=model.cost <= instance.budget, doc="The cost is within the budget")
    if instance.max_backorders is not None:
        most = instance.max_backorders * (1 + GOAL_TOLERANCE / 2)
        model.max_backorders = pyo.Constraint(
            expr=model.total_backorders <= most, doc="The backorders are within their limit"
        )


def _add_fill_rates(model: Model, instance: DepotSpares) -> None:
    network = network_of(instance)
    assert network.pipelines.weights is not None
    weights = dict(zip(network.parts, network.pipelines.weights.tolist(), strict=True))

    @model.Expression(model.parts, doc="The share of the part's removals that find the shelf empty")
    def unfilled(model: Model, part: str) -> Any:
        checkpoint()
        # The chance of an empty shelf with k spares is what the k-th takes off the backorders.
        return sum(
            weight * empty * model.base_level[part, d, base, k]
            for base, weight in zip(network.bases, weights[part], strict=True)
            for d in model.depot_range[part]
            for k, empty in enumerate([1.0, *(-np.diff(model.curve[part, d, base])).tolist()])
        )

    if instance.fill_rate is not None:
        shares = zip(network.parts, network.removal_shares.tolist(), strict=True)
        model.fill_rate = pyo.Constraint(
            expr=sum(share * model.unfilled[part] for part, share in shares) <= allowed_loss(instance),
            doc="Enough of all removals are met from the shelf",
        )
    if instance.part_fill_rate is not None:

        @model.Constraint(model.parts, doc="Enough of each part's removals are met from the shelf")
        def part_fill_rate(model: Model, part: str) -> Any:
            return model.unfilled[part] <= most_unfilled(instance)


def _add_target(model: Model, instance: DepotSpares) -> None:
    model.part_backorders = pyo.Var(
        model.parts, domain=pyo.NonNegativeReals, doc="A part's backorders over all bases"
    )
    model.loss = pyo.Var(
        model.parts, domain=pyo.NonNegativeReals, doc="Minus the logarithm of a part's availability"
    )

    @model.Constraint(model.parts, doc="Defines part_backorders")
    def summed(model: Model, part: str) -> Any:
        checkpoint()
        return model.part_backorders[part] == sum(model.backorders[part, base] for base in model.bases)

    _add_first_tangents(model, instance)
    model.target = pyo.Constraint(
        expr=sum(model.loss[part] for part in model.parts) <= allowance(instance),
        doc="The fleet's availability reaches the target",
    )


def _add_first_tangents(model: Model, instance: DepotSpares) -> None:
    model.tangent = pyo.Constraint(
        model.parts, pyo.NonNegativeIntegers, doc="The loss is above its tangent at the best split of a total"
    )
    network = network_of(instance)
    splits = best_splits(network.pipelines, Run())
    losses = loss(instance, splits.shortage)
    has_tangent = (losses == 0) | ((losses > SMALLEST_TANGENT) & (losses <= allowance(instance)))
    for row in np.flatnonzero(has_tangent):
        checkpoint()
        part = network.parts[splits.part[row]]
        model.tangent[part, int(splits.total[row])] = _tangent(model, instance, part, splits.shortage[row])


def _tangent(model: Model, instance: DepotSpares, part: str, backorders: float) -> Any:
    """The row that a part's loss lies above its tangent at so many backorders."""
    systems = instance.fleet_size or 1
    # The loss grows without bound, so the tangent is taken no further out than at half the target.
    at = min(float(backorders), systems * (1 - (instance.target or 0) / 2))
    loss_there = -math.log1p(-at / systems)
    return model.loss[part] >= loss_there + (model.part_backorders[part] - at) / (systems - at)


# Between the model and a decision


def read(instance: DepotSpares, model: Model) -> Decision:
    network = network_of(instance)
    stock = {}
    for part in network.parts:
        stock[part] = {site: round(model.stock[part, site].value or 0) for site in network.sites}
    return {"stock": stock}


def load(instance: DepotSpares, model: Model, decision: Decision) -> None:
    """Set the stock. The solver completes the other variables."""
    network = network_of(instance)
    for part, counts in zip(network.parts, stock_of(instance, decision).tolist(), strict=True):
        for site, count in zip(network.sites, counts, strict=True):
            model.stock[part, site].value = count


def cut(instance: DepotSpares, model: Model, decision: Decision, edits: Edits) -> list[Any]:
    """A tangent for each part at this stock, if it misses the target."""
    if not instance.target:
        return []
    backorders = shortage_by_part(instance, stock_of(instance, decision))
    if edits.altered:
        is_missed = _misses_edited_target(instance, model, backorders, edits)
    else:
        is_missed = bool(excess(instance, backorders))
    if not is_missed:
        return []
    by_part = zip(network_of(instance).parts, backorders, strict=True)
    return [_tangent(model, instance, part, mean) for part, mean in by_part]


def _misses_edited_target(instance: DepotSpares, model: Model, backorders: Floats, edits: Edits) -> bool:
    """Whether the row ``target``, as the user left it, holds only because tangents understate the losses."""
    target = model.component("target")
    if target is None or not target.active or edits.altered_components & {"tangent", "summed"}:
        return False
    variables = [model.loss[part] for part in network_of(instance).parts]
    solved = [variable.value for variable in variables]
    for variable, true_loss in zip(variables, loss(instance, backorders).tolist(), strict=True):
        variable.set_value(min(true_loss, LARGEST_LOSS), skip_validation=True)
    is_missed = any(
        row.has_ub() and pyo.value(row.body) > row.ub + GOAL_TOLERANCE * abs(row.ub)
        for row in target.values()
    )
    for variable, value in zip(variables, solved, strict=True):
        variable.set_value(value, skip_validation=True)
    return is_missed


MILP = Formulation(build, read, load, cut, highs=HIGHS, rounds=MOST_ROUNDS)


# The limits of the model


def too_large(instance: DepotSpares) -> str | None:
    """Why the model is not built for an instance, or None if it is."""
    pipelines = network_of(instance).pipelines
    depot_levels = poisson_reach(pipelines.depot, SMALLEST_BACKORDERS) + 1
    base_levels = poisson_reach(pipelines.unstocked, SMALLEST_BACKORDERS) + 1
    columns = depot_levels @ base_levels.sum(axis=1)
    if columns > MOST_COLUMNS:
        return f"its model would have up to {columns:,} variables, and the limit is {MOST_COLUMNS:,}"
    return None


def most_understated(stock: Stock) -> float:
    """The most by which the model understates a stock's backorders, through the tails that it leaves out."""
    return SMALLEST_BACKORDERS * stock.size
