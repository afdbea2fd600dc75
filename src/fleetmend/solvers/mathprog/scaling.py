"""Row and objective scaling by powers of two, which changes no digit of the model.

Solvers hold a row to an absolute tolerance, drop coefficients of 1e-9 or less, and refuse those of 1e15.
A row that already suits them is left as it is.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.solvers.mathprog.program import Program

DROPPED = 1e-9
SMALLEST, LARGEST = 1e-8, 1e9
"""The range for a row's coefficients. Where both ends cannot hold, the largest decides."""
ENDLESS = 1e19
"""Solvers take ten times this for infinity, so a model that needs such a value looks infeasible."""
VANISHING = 1e-8
"""Near 1e-9, SCIP's propagation takes a product for 0. No factor on a row helps a variable that small."""
ORDINARY = 1e3
"""A row whose numbers all exceed this is scaled down."""
NEGLIGIBLE = 1e-9
"""A term that can never reach this share of its row's size may be dropped."""


@dataclass(frozen=True)
class Scaling:
    rows: Floats
    objective: float
    units: Floats
    """For each row, unscaled: the magnitude against which it is judged where all its terms are near 0."""
    most: Floats
    """The greatest factor that each row can take."""
    faithful: bool
    """Whether a solver will see every number that matters. If not, it can prove nothing."""

    def applied(self, program: Program) -> Program:
        return replace(
            program,
            row_lower=program.row_lower * self.rows,
            row_upper=program.row_upper * self.rows,
            coefficients=program.coefficients * self.rows[program.rows],
            nonlinear={
                row: [(weight * float(self.rows[row]), term) for weight, term in terms]
                for row, terms in program.nonlinear.items()
            },
            costs=program.costs * self.objective,
            offset=program.offset * self.objective,
            nonlinear_costs=[(weight * self.objective, term) for weight, term in program.nonlinear_costs],
        )

    def magnified(self, rows: list[int]) -> "Scaling":
        """With these rows larger, so that a solver's tolerance counts for less in them."""
        factors = self.rows.copy()
        factors[rows] = np.minimum(factors[rows] * 1024, self.most[rows])
        return replace(self, rows=factors)


def scaling_of(program: Program) -> Scaling:
    sizes, rows = np.abs(program.coefficients), program.rows
    largest = _by_row(np.maximum, program, sizes, 0.0)
    continuous = _by_row(np.maximum, program, np.where(program.integer[program.columns], 0, sizes), 0.0)
    for row, terms in program.nonlinear.items():
        weight = max(abs(weight) for weight, _ in terms)
        largest[row], continuous[row] = max(largest[row], weight), max(continuous[row], weight)
    sides = np.abs([program.row_lower, program.row_upper])
    side = np.where(sides > 0, sides, np.inf).min(axis=0, initial=np.inf)
    has_side = np.isfinite(side)
    largest = np.where(largest > 0, largest, np.where(has_side, side, 1))
    # Beside a binary's big M, it is the continuous terms that a tolerance lets through.
    size = np.where(continuous > 0, continuous, largest)
    size = np.where(has_side, np.clip(side, 1e-6 * size, largest), size)
    curved = [row for row in program.nonlinear if has_side[row]]
    size[curved] = np.clip(side[curved], size[curved], 1e6 * largest[curved])  # A weight is no magnitude.
    with np.errstate(over="ignore", invalid="ignore"):
        matters = sizes * _reach(program)[program.columns] > NEGLIGIBLE * size[rows]
    smallest = np.minimum(_by_row(np.minimum, program, np.where(matters, sizes, np.inf), np.inf), largest)
    wanted = np.minimum(1, ORDINARY / np.minimum(smallest, size))
    wanted = np.maximum(wanted, np.maximum(0.5 / np.maximum(size, 1e-300), SMALLEST / smallest.clip(1e-300)))
    most = _power(LARGEST / largest.clip(1e-290), np.floor)
    factors = np.minimum(_power(wanted, np.ceil), most)
    units = np.minimum(np.minimum(size, 1 / factors), np.maximum(1, smallest))
    needed = np.maximum(program.row_lower, -program.row_upper) * np.maximum(factors, 1 / largest.clip(1e-290))
    farthest = np.r_[needed, program.lower, -program.upper].max(initial=0)
    faithful = bool((smallest * factors > DROPPED).all() and farthest < ENDLESS)
    faithful &= program.is_linear or not _has_vanishing_cap(program)
    return Scaling(factors, _objective_factor(program), units, most, faithful)


def _has_vanishing_cap(program: Program) -> bool:
    """Whether a row holds one variable of a nonlinear equation to a value that is near 0, yet not 0."""
    rows, coefficients = program.rows, program.coefficients
    alone = program.row_sums(coefficients != 0) == 1
    alone[list(program.nonlinear)] = False
    defined = np.isin(program.columns, program.columns[np.isin(rows, list(program.nonlinear))])
    caps = np.abs(np.where(coefficients > 0, program.row_upper[rows], program.row_lower[rows]))
    return bool((alone[rows] & defined & (caps > 0) & (caps < VANISHING * np.abs(coefficients))).any())


def _objective_factor(program: Program) -> float:
    """A solver takes a cost below its dual tolerance for 0, and then calls any feasible point optimal."""
    sizes = np.abs([*program.costs[program.costs != 0], *(weight for weight, _ in program.nonlinear_costs)])
    if not sizes.size:
        return 1.0
    largest, smallest = max(sizes.max(), 1e-290), max(sizes.min(), 1e-290)
    if program.nonlinear_costs:
        wanted = np.clip(1, 1e-2 / largest, 1e6 / largest)
    else:
        wanted = max(min(1, 1e6 / smallest), 1 / largest, min(1e-3 / smallest, 1e4 / largest))
    return float(_power(min(wanted, 1e15 / largest), np.ceil))


def _reach(program: Program) -> Floats:
    """The greatest magnitude of each variable: by its bounds, or by a row of nonnegative terms."""
    rows, columns, coefficients = program.rows, program.columns, program.coefficients
    packing = program.row_sums((coefficients < 0) | (program.lower[columns] < 0)) == 0
    packing[list(program.nonlinear)] = False
    upper, bounding = program.upper.copy(), packing[rows] & (coefficients > 0)
    np.minimum.at(upper, columns[bounding], program.row_upper[rows[bounding]] / coefficients[bounding])
    return np.maximum(np.abs(program.lower), np.abs(upper))


def _by_row(extreme: np.ufunc, program: Program, entries: Floats, empty: float) -> Floats:
    found = np.full(len(program.constraints), empty)
    extreme.at(found, program.rows, entries)
    return found


def _power(numbers: Any, rounded: np.ufunc) -> Any:
    return 2.0 ** rounded(np.log2(numbers))
