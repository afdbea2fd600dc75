"""The restricted master problem: the cheapest combination of a few policies that keeps within the limits.

Near the optimum these policies differ in the tenth digit, where a solver's tolerances cannot tell them
apart. The program has a row for each limit and one more, so the simplex method runs in exact fractions.
"""

from collections.abc import Sequence
from fractions import Fraction
from operator import mul


class MasterProblem:
    """Column 0 lets every limit be exceeded by a multiple of its tolerance, at a penalty. Slacks follow."""

    def __init__(self, ceilings: Sequence[float], tolerances: Sequence[float], penalty: float) -> None:
        rows = len(ceilings)
        self._ceilings = list(map(Fraction, ceilings))
        self._columns = [[-Fraction(tolerance) for tolerance in tolerances] + [Fraction(0)]]
        self._inverse = [[Fraction(i == j) for j in range(rows + 1)] for i in range(rows + 1)]
        self._columns += [list(row) for row in self._inverse[:rows]]
        self._costs = [Fraction(penalty)] + [Fraction(0)] * rows
        self._basis = list(range(1, rows + 2))

    def add(self, cost: float, usage: Sequence[float]) -> None:
        """Offer another policy, and solve again."""
        excess = [Fraction(used) - most for used, most in zip(usage, self._ceilings, strict=True)]
        self._columns.append([*excess, Fraction(1)])
        self._costs.append(Fraction(cost))
        if len(self._costs) == len(excess) + 2:
            self._start(excess)
        while (entering := self._entering()) is not None:
            direction = self._direction(entering)
            # The lexicographic rule, which cannot cycle.
            candidates = (row for row, entry in enumerate(direction) if entry > 0)
            leaving = min(candidates, key=lambda row: [x / direction[row] for x in self._inverse[row][::-1]])
            self._pivot(leaving, entering)

    @property
    def weights(self) -> dict[int, float]:
        """The weight of each policy in use, by the order in which they were added."""
        first = len(self._basis)
        levels = {column: float(row[-1]) for column, row in zip(self._basis, self._inverse, strict=True)}
        return {column - first: level for column, level in levels.items() if column >= first and level}

    @property
    def excess(self) -> float | None:
        """By how many tolerances the limits are exceeded; None once the penalty no longer sets the prices."""
        return float(self._inverse[self._basis.index(0)][-1]) if 0 in self._basis else None

    @property
    def prices(self) -> list[float]:
        return [float(-dual) for dual in self._duals()[:-1]]

    @property
    def cost(self) -> float:
        return float(self._duals()[-1])

    def _start(self, excess: Sequence[Fraction]) -> None:
        self._pivot(len(excess), len(excess) + 1)
        if any(amount > 0 for amount in excess):
            self._pivot(max(range(len(excess)), key=lambda row: excess[row] / -self._columns[0][row]), 0)

    def _duals(self) -> list[Fraction]:
        costs = [self._costs[column] for column in self._basis]
        return [_dot(costs, column) for column in zip(*self._inverse, strict=True)]

    def _entering(self) -> int | None:
        duals = self._duals()
        newest_first = reversed(range(len(self._costs)))
        return next((j for j in newest_first if self._costs[j] < _dot(duals, self._columns[j])), None)

    def _direction(self, column: int) -> list[Fraction]:
        return [_dot(row, self._columns[column]) for row in self._inverse]

    def _pivot(self, leaving: int, entering: int) -> None:
        direction = self._direction(entering)
        pivot = [entry / direction[leaving] for entry in self._inverse[leaving]]
        self._inverse = [
            [entry - factor * other for entry, other in zip(row, pivot, strict=True)]
            for row, factor in zip(self._inverse, direction, strict=True)
        ]
        self._inverse[leaving], self._basis[leaving] = pivot, entering


def _dot(left: Sequence[Fraction], right: Sequence[Fraction]) -> Fraction:
    return sum(map(mul, left, right), Fraction(0))
