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
"""Solvers take a coefficient of this size for 0."""
SMALLEST = 1e-8
LARGEST = 1e9
"""The range for a row's coefficients. Where both ends cannot hold, the largest decides."""
ENDLESS = 1e19
"""Solvers take ten times this for infinity, so a model that needs such a value looks infeasible."""
VANISHING = 1e-8
"""Near 1e-9, SCIP's propagation takes a product for 0. No factor on a row helps a variable that small."""
ORDINARY = 1e3
"""A row whose numbers all exceed this is scaled down."""
NEGLIGIBLE = 1e-9
"""A term that can never reach this share of its row's size may be dropped."""
SIDE_RANGE = 1e6
"""A row's side gives its size only within this factor of its coefficients."""
MAGNIFICATION = 1024
"""The factor on a row that a solver's answer broke."""
TINY_SIZE = 1e-300
TINY_COEFFICIENT = 1e-290
"""The least divisors, at which a quotient of the numbers here is still finite."""
NONLINEAR_COSTS = (1e-2, 1e6)
"""The range for the largest weight of a nonlinear objective."""
LEAST_COST = 1e-3
"""The smallest cost is raised to this, which is well above a solver's dual tolerance."""
MOST_RAISED_COST = 1e4
"""Raising the smallest cost stops where the largest reaches this."""
ORDINARY_COST = 1e6
"""An objective whose costs all exceed this is scaled down."""
REFUSED_COST = 1e15
"""Solvers refuse a larger cost."""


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
        factors[rows] = np.minimum(factors[rows] * MAGNIFICATION, self.most[rows])
        return replace(self, rows=factors)


def scaling_of(program: Program) -> Scaling:
    size, largest = _row_sizes(program)
    smallest = np.minimum(_smallest_that_matters(program, size), largest)
    # Bring a large row down, unless the row or a coefficient would then be too small.
    wanted = np.minimum(1, ORDINARY / np.minimum(smallest, size))
    least = np.maximum(0.5 / np.maximum(size, TINY_SIZE), SMALLEST / smallest.clip(TINY_SIZE))
    most = _power_of_two(LARGEST / largest.clip(TINY_COEFFICIENT), np.floor)
    factors = np.minimum(_power_of_two(np.maximum(wanted, least), np.ceil), most)
    units = np.minimum(np.minimum(size, 1 / factors), np.maximum(1, smallest))

    # The largest value that a row's side or a bound forces on the solver.
    sides = np.maximum(program.row_lower, -program.row_upper)
    needed = sides * np.maximum(factors, 1 / largest.clip(TINY_COEFFICIENT))
    farthest = np.r_[needed, program.lower, -program.upper].max(initial=0)
    faithful = bool((smallest * factors > DROPPED).all() and farthest < ENDLESS)
    faithful &= program.is_linear or not _has_vanishing_cap(program)
    return Scaling(factors, _objective_factor(program), units, most, faithful)


def _row_sizes(program: Program) -> tuple[Floats, Floats]:
    """For each row: the magnitude at which a solver's tolerance acts on it, and its largest coefficient."""
    sizes = np.abs(program.coefficients)
    largest = _by_row(np.maximum, program, sizes, 0.0)
    continuous = _by_row(np.maximum, program, np.where(program.integer[program.columns], 0, sizes), 0.0)
    for row, terms in program.nonlinear.items():
        weight = max(abs(weight) for weight, _ in terms)
        largest[row] = max(largest[row], weight)
        continuous[row] = max(continuous[row], weight)
    sides = np.abs([program.row_lower, program.row_upper])
    side = np.where(sides > 0, sides, np.inf).min(axis=0, initial=np.inf)
    has_side = np.isfinite(side)
    largest = np.where(largest > 0, largest, np.where(has_side, side, 1))
    # Beside a binary's big M, it is the continuous terms that a tolerance lets through.
    size = np.where(continuous > 0, continuous, largest)
    size = np.where(has_side, np.clip(side, 1 / SIDE_RANGE * size, largest), size)
    # The weight of a nonlinear term says little of that term's magnitude, so the side may exceed it.
    curved = [row for row in program.nonlinear if has_side[row]]
    size[curved] = np.clip(side[curved], size[curved], SIDE_RANGE * largest[curved])
    return size, largest


def _smallest_that_matters(program: Program, size: Floats) -> Floats:
    """For each row, the smallest coefficient whose term can reach more than a negligible share of it."""
    sizes = np.abs(program.coefficients)
    with np.errstate(over="ignore", invalid="ignore"):
        matters = sizes * _reach(program)[program.columns] > NEGLIGIBLE * size[program.rows]
    return _by_row(np.minimum, program, np.where(matters, sizes, np.inf), np.inf)


def _has_vanishing_cap(program: Program) -> bool:
    """Whether a row holds one variable of a nonlinear equation to a value that is near 0, yet not 0."""
    rows = program.rows
    coefficients = program.coefficients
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
    largest = max(sizes.max(), TINY_COEFFICIENT)
    smallest = max(sizes.min(), TINY_COEFFICIENT)
    if program.nonlinear_costs:
        wanted = np.clip(1, NONLINEAR_COSTS[0] / largest, NONLINEAR_COSTS[1] / largest)
    else:
        lowered = min(1, ORDINARY_COST / smallest)
        raised = min(LEAST_COST / smallest, MOST_RAISED_COST / largest)
        wanted = max(lowered, 1 / largest, raised)
    return float(_power_of_two(min(wanted, REFUSED_COST / largest), np.ceil))


def _reach(program: Program) -> Floats:
    """The greatest magnitude of each variable: by its bounds, or by a row of nonnegative terms."""
    rows = program.rows
    columns = program.columns
    coefficients = program.coefficients
    packing = program.row_sums((coefficients < 0) | (program.lower[columns] < 0)) == 0
    packing[list(program.nonlinear)] = False
    upper = program.upper.copy()
    bounding = packing[rows] & (coefficients > 0)
    np.minimum.at(upper, columns[bounding], program.row_upper[rows[bounding]] / coefficients[bounding])
    return np.maximum(np.abs(program.lower), np.abs(upper))


def _by_row(extreme: np.ufunc, program: Program, entries: Floats, empty: float) -> Floats:
    found = np.full(len(program.constraints), empty)
    extreme.at(found, program.rows, entries)
    return found


def _power_of_two(numbers: Any, rounded: np.ufunc) -> Any:
    return 2.0 ** rounded(np.log2(numbers))
