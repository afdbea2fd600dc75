"""Prices for every row, from the linear relaxation, and the Lagrangian bound that they give.

The relaxation is solved by sifting: on the items of least reduced cost, with more added until none is missed.
The prices stay in a box around the last ones (Marsten, Hogan and Blankenship's boxstep method). They are from
an interior point, as those at a vertex leave many more reduced costs at 0.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.run import Expired, Run, checkpoint
from fleetmend.repair_plan.methods.edited.search.matrices import goal_unit, on_highs, row_units
from fleetmend.repair_plan.methods.edited.search.program import ChoiceProgram, Others

MOST_ROUNDS = 14
ALL_AT_ONCE = 10_000
"""Up to this many items, the first relaxation takes them all."""
FIRST_ITEMS, FURTHER_ITEMS = 6, 3
"""From each group."""
INTERIOR = {"solver": "ipx", "run_crossover": "off", "presolve": "off", "ipm_optimality_tolerance": 1e-9}
ASCENT_STEPS, LONGEST_STEP = 50, 5
TEMPERATURES = (3e-2, 6e-3, 1.5e-3)
"""Of the smoothed dual, as shares of a group's usual range of goals."""


class Prices(NamedTuple):
    rows: Floats
    bound: float
    reduced: Floats
    """What each item adds to the bound, at least."""
    shares: Floats
    """Of each item in the relaxed optimum."""


def priced(program: ChoiceProgram, run: Run, cutoff: float, gap: float) -> Prices:
    """Stops early at a bound above ``cutoff``, or well within the relative ``gap`` of the relaxation's."""
    rows, unit, small = row_units(program), goal_unit(program), len(program.group) <= ALL_AT_ONCE
    best = last = _at(program, np.zeros(len(rows)) if small else _smoothed(program, rows, unit))
    width = np.full(len(rows), unit * (16.0 if small else 0.05)) / rows
    listed = _cheapest(program, last.reduced, FIRST_ITEMS) | small
    for _ in range(MOST_ROUNDS):
        if best.bound > cutoff or run.expired():
            break
        items, part = np.flatnonzero(listed), program.with_items(listed)
        others = _boxed(program, best.rows, width, rows)
        reply = on_highs(part, others, (unit / 100, rows), run, INTERIOR, whole=False)
        if reply.duals is None or reply.values is None or reply.bound is None:
            break
        shares = np.zeros(len(listed))
        shares[items] = reply.values[: len(items)]
        last = _at(program, reply.duals)
        pressed = np.abs(last.rows - best.rows) > 0.99 * width
        best = (last if last.bound >= best.bound else best)._replace(shares=shares)
        missed = last.reduced < program.least(np.where(listed, last.reduced, np.inf))[program.group]
        close = reply.bound + program.offset - best.bound <= max(
            1e-4 * unit, gap / 4 * abs(reply.bound + program.offset)
        )
        if (close or not missed.any()) and not pressed.any():
            break
        width = np.where(pressed, 8 * width, width)
        listed |= _cheapest(program, last.reduced, FURTHER_ITEMS)
    return best


def _at(program: ChoiceProgram, prices: Floats) -> Prices:
    """The Lagrangian bound, which holds whatever the prices are."""
    sides, others = np.where(prices > 0, program.lower, program.upper), program.others
    prices, sides = (np.where(np.isfinite(sides), values, 0) for values in (prices, sides))
    scores, slopes = program.goal - prices @ program.matrix, others.goal - prices @ others.matrix
    ends = np.where(slopes > 0, others.lower, others.upper)
    noise = 1e-8 * (np.abs(others.goal) + np.abs(prices) @ abs(others.matrix)) + 1e-10 * goal_unit(program)
    # A slope that is only the solver's noise would send an unbounded variable, and the bound, to infinity.
    # It is still charged, over the distance that the variable may have to go.
    level = np.isinf(ends) & (np.abs(slopes) <= noise)
    ends = np.where(level, -np.sign(slopes) * program.extents, ends)
    terms = np.r_[program.offset, program.least(scores), prices * sides, slopes * ends]
    rounding = 1e-15 * np.abs(terms).sum() + (np.abs(prices) * program.allowance).sum()
    return Prices(prices, float(terms.sum() - rounding), program.above_least(scores), np.zeros(len(scores)))


def _boxed(program: ChoiceProgram, centre: Floats, width: Floats, units: Floats) -> Others:
    """With variables that buy a breach of each row, at the edge of the box."""
    others, identity = program.others, sparse.diags_array(units, format="csc")
    short, over = np.isfinite(program.lower), np.isfinite(program.upper)
    count = int(short.sum() + over.sum())
    return Others(
        np.r_[others.goal, ((centre + width) * units)[short], ((width - centre) * units)[over]],
        sparse.hstack([others.matrix, identity[:, short], -identity[:, over]], format="csr"),
        np.r_[others.lower, np.zeros(count)],
        np.r_[others.upper, np.full(count, np.inf)],
        np.r_[others.integer, np.zeros(count, dtype=bool)],
    )


def _cheapest(program: ChoiceProgram, reduced: Floats, count: int) -> Mask:
    left = reduced.copy()
    for _ in range(count):
        left[left == program.least(left)[program.group]] = np.inf
    return np.asarray(np.isinf(left))


def _smoothed(program: ChoiceProgram, units: Floats, unit: float) -> Floats:
    """Rough prices, by ascent of the dual with each group's minimum softened (Nesterov's smoothing).

    Each price has a step of its own, which grows until its row's residual changes sign (Riedmiller and
    Braun's Rprop). That needs no common scale for the rows, and no linear algebra.
    """
    spans = -program.least(-program.above_least(program.goal))
    usual = float((spans * program.sizes).mean() / program.sizes.mean()) or unit
    lowest = np.where(np.isfinite(program.upper) & ~program.mixed, -np.inf, 0)
    highest = np.where(np.isfinite(program.lower) & ~program.mixed, np.inf, 0)
    part, best = program, _at(program, np.zeros(len(units)))
    with suppress(Expired):
        for temperature in usual * np.array(TEMPERATURES):
            prices, steps, before = best.rows, temperature / units / 2, np.zeros(len(units))
            for _ in range(ASCENT_STEPS):
                checkpoint()
                scores = (part.goal - prices @ part.matrix) / temperature
                weights = np.exp(np.maximum(np.repeat(part.least(scores), part.sizes) - scores, -40))
                levels = part.matrix @ (weights / np.repeat(np.add.reduceat(weights, part.first), part.sizes))
                met = np.clip(levels, program.lower, program.upper)
                signs = np.sign(
                    np.where(prices > 0, program.lower, np.where(prices < 0, program.upper, met)) - levels
                )
                steps *= np.where(signs * before > 0, 1.3, np.where(signs * before < 0, 0.5, 1))
                steps = np.minimum(steps, LONGEST_STEP * temperature / units)
                before = np.where(signs * before < 0, 0, signs)
                prices = np.clip(prices + before * steps, lowest, highest)
            best = max(best, _at(program, prices), key=lambda each: each.bound)
            reduced = best.reduced
            part = program.with_items((reduced <= 4 * temperature) | _cheapest(program, reduced, FIRST_ITEMS))
    return best.rows
