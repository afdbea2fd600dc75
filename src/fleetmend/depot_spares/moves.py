"""From today's stock to a new one, in the fewest moves that do as well."""

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.lazy import lazy_imports, loaded
from fleetmend.core.run import Run
from fleetmend.depot_spares.goals import allowed_loss, loss, shortage_at, shortage_by_part
from fleetmend.depot_spares.instance import DepotSpares
from fleetmend.depot_spares.pipelines import (
    NEGLIGIBLE,
    Network,
    Stock,
    batches,
    network_of,
    site_shortages,
    tails_by_depot_stock,
)
from fleetmend.solvers.knapsack import Knapsack, solve_knapsack

with lazy_imports():
    from fleetmend.depot_spares import kernels

TIE = 1e-9
"""Under a budget, a part's backorders that are relatively this close are equal."""
MOST_STEPS = 3e9
"""A part whose search could take more steps keeps its split, whatever that moves."""
CHOOSING_SECONDS = 1.0
"""For choosing among the parts' ways to move fewer units."""
UNDER_ONE_MOVE = 0.99


def with_fewest_moves(instance: DepotSpares, stock: Stock, run: Run) -> Stock:
    """The stock that moves the fewest units, of those that buy no more and serve the goal as well."""
    network = network_of(instance)
    if not network.knows_sites or run.expired():
        return network.with_all_owned(stock)
    shortages = shortage_by_part(instance, stock)
    losses = loss(instance, shortages)
    slack = max(allowed_loss(instance) - losses.sum(), 0.0)
    limits = shortage_at(instance, losses + slack) if instance.minimises_cost else shortages
    limits = np.maximum(limits, shortages) * (1 + TIE) + NEGLIGIBLE
    options = _ways_to_move_fewer(network, stock, limits, run)
    stock = stock.copy()
    if options and instance.minimises_cost:
        _choose_within_goal(instance, stock, options, losses, slack, run)
    else:
        for part, (_, _, stocks) in options.items():
            stock[part] = stocks[0]
    return network.with_all_owned(stock)


Options = dict[int, tuple[Indices, Floats, Stock]]
"""By part: the moves, the shortage and the stock of each way that moves fewer units, the fewest first."""


def _ways_to_move_fewer(network: Network, stock: Stock, limits: Floats, run: Run) -> Options:
    bought = network.bought(stock)
    added = np.maximum(stock - network.today, 0).sum(axis=1)
    moving = np.flatnonzero(added > bought)
    if not len(moving):
        return {}
    pipelines = network.pipelines.take(moving)
    options: Options = {}
    for members in batches(pipelines):
        batch = pipelines.take(members)
        parts = moving[members]
        best = [np.full(added[part], np.inf) for part in parts]
        stocks = [np.zeros((added[part], stock.shape[1]), dtype=np.int64) for part in parts]
        spares = None
        for level, tails in tails_by_depot_stock(batch):
            if run.expired():
                return options
            if spares is None:  # No stock needs more than the highest levels that there are.
                spares = np.minimum((network.owned + bought)[parts], level + tails[0].size)
                spares[spares * added[parts] * float(level + 1) * tails[0].size > MOST_STEPS] = -1
            if level <= spares.max():
                shortages = site_shortages(batch, tails)
                improve = loaded(kernels.improve_by_additions)
                for row in np.flatnonzero(spares >= level):
                    today = network.today[parts[row]]
                    improve(
                        shortages[row], today, level, spares[row], limits[parts[row]], best[row], stocks[row]
                    )
        for part, shortage, own in zip(parts.tolist(), best, stocks, strict=True):
            found = np.flatnonzero(np.isfinite(shortage))
            moves = np.maximum(found - bought[part], 0)
            order = np.lexsort((shortage[found], moves))
            if len(found):
                options[part] = moves[order], shortage[found][order], own[found][order]
    return options


def _choose_within_goal(
    instance: DepotSpares, stock: Stock, options: Options, losses: Floats, slack: float, run: Run
) -> None:
    """Share the goal's slack by a knapsack, in which each part's last item is its stock as it is."""
    network = network_of(instance)
    now = np.maximum(stock - network.today, 0).sum(axis=1) - network.bought(stock)
    moves = []
    further_losses = []
    for part, (own_moves, shortages, _) in options.items():
        moves.append(np.append(own_moves, now[part]))
        further_losses.append(np.append(loss(instance, shortages, part) - losses[part], 0))
    group = np.repeat(np.arange(len(moves)), list(map(len, moves)))
    weights = np.minimum(np.concatenate(further_losses), 2 * slack + 1)[:, None]
    knapsack = Knapsack(
        group, np.concatenate(moves).astype(float), weights, np.array([slack + NEGLIGIBLE]), group
    )
    packing = solve_knapsack(
        knapsack, Run(min(CHOOSING_SECONDS, run.remaining())), UNDER_ONE_MOVE / now.sum()
    )
    if packing.items is not None:
        for (part, (_, _, stocks)), item in zip(options.items(), packing.items - knapsack.first, strict=True):
            if item < len(stocks):
                stock[part] = stocks[item]
