"""Simulated annealing over the systems' visits, with prices on the limits that adapt to the load."""

import math

import numpy as np

from fleetmend.schedule.methods.network import Best
from fleetmend.toolkit import Floats, Mask, lazy_modules

(moves,) = lazy_modules(__package__, "moves")  # Many instances need none, and it is slow to compile.

HOTTEST = 0.04
COLDEST = 0.002
"""The range of first temperatures for a plan that is good already, in a network's units of cost."""
COOLING = 12
"""The first temperature over the last."""
FIRST_SPREAD = 0.02
LAST_SPREAD = 1.0
"""A unit above a limit costs its price plus the spread, and one below it the price less the spread."""
SPREAD_GROWTH = 80.0
SPREAD_DECAY = 4.0
"""Over a whole run, a spread grows by e to the first power while its limit is broken, or else falls back."""
PRICE_DRIFT = 10.0
"""Over a whole run, a price can move by this many units: up above its limit, and down below it."""
SWEEP = 10
LEAST_SWEEP = 100
LEAST_SWEEPS = 100
"""Prices change after that many moves of each system, but at most that often, and at least so many times."""
MOST_STEPS = 2_000_000_000
"""A sweep is shorter if its tasks could look at more arcs than this, so that a time limit is kept."""


def mild(best: Best, heat: float) -> float:
    """The nearest temperature that keeps what is good in a plan."""
    return min(max(heat, COLDEST * best.network.unit), HOTTEST * best.network.unit)


def anneal(best: Best, start: Mask, duals: Floats, count: int, heat: float, seed: int) -> int:
    """Try ``count`` moves from a plan, and return how many were tried. A time limit hastens the cooling.

    ``duals`` are the resources' first prices, and ``heat`` is the first temperature.
    """
    network = best.network
    shop = network.shop
    run = best.run
    done = start.copy()
    visits = shop.visits(done)
    load = shop.load(done)
    unit = network.unit / network.unit_loads
    sweep = max(min(SWEEP * len(visits), count // LEAST_SWEEPS), LEAST_SWEEP)
    sweep = min(sweep, MOST_STEPS // int(np.diff(shop.firsts).max() * done.shape[1] ** 2) + 1)
    rng = np.random.default_rng(seed)
    seconds = run.remaining()
    growth = np.zeros(duals.shape)
    tried = 0
    progress = 0.0
    while progress < 1 and not (run.expired() or best.is_proved):
        spread = unit * FIRST_SPREAD * (LAST_SPREAD / FIRST_SPREAD) ** progress * np.exp(growth)
        tariff = np.stack([shop.limits, np.maximum(duals - spread, 0), duals + spread])
        size = min(sweep, count - tried)
        fleet = (*network.paths, shop.firsts, shop.task_use, shop.visit_use, tariff)
        moves.anneal(*fleet, done, load, visits, size, heat / COOLING**progress, int(rng.integers(2**31)))
        tried += size
        is_over = shop.is_over(load)
        if not is_over.any():
            best.offer(done)
        by_time = 1 - run.remaining() / seconds if seconds < math.inf else 0
        step = max(tried / count, by_time) - progress
        progress = max(tried / count, by_time)
        growth = np.clip(
            growth + step * np.where(is_over, SPREAD_GROWTH, -SPREAD_DECAY), 0, SPREAD_GROWTH / 4
        )
        excess = np.clip((load - shop.limits) / network.unit_loads, -1, 1)
        duals = np.maximum(duals + min(PRICE_DRIFT * step, COLDEST) * unit * excess, 0)
    return tried
