"""The perfect-information bound for the search of a diagram.

If each module could be equipped after seeing whether the earlier ones fail, the least chance of failure V
from state s with budget b would be min over points p of r_p V(s+, b - u_p) + q_p V(s-, b - u_p). No fixed
plan does better. Several resources are merged into one surrogate budget, and amounts are rounded down to a
grid.

Rounding loses half a cell in each layer, which adds up in a deep diagram. So within a cell the bound may fall
exponentially, at a given rate. Any rate is valid, and only its difference from V's own is lost.
"""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import START, Diagram
from fleetmend.diagrams.fronts import Points
from fleetmend.diagrams.probability import log_odds
from fleetmend.solvers.pareto import undominated


class PerfectInformationBound:
    """``tables[layer][cell, state]`` is the least expected value at the end, with ``cell`` left to spend."""

    def __init__(
        self, inputs: Sequence[Points], weights: Floats, room: Floats, cells: int, whole: bool
    ) -> None:
        self.inputs, self.weights = inputs, weights
        least = [float((points.use @ weights).min()) for points in inputs]
        self.reserved = np.cumsum([*least, 0.0][::-1])[::-1]
        """What the inputs from each layer on take at the least."""
        self.rounding = 0.0 if whole else 1e-12 * float(room @ weights)
        budget = max(float(room @ weights) - self.reserved[0], 0.0) + self.rounding
        self.step = 2.0 ** math.ceil(math.log2(max(budget / cells, 1.0 if whole else 1e-300)))
        self.cells = int(budget / self.step) + 1
        self.is_exact = whole and self.step == 1
        self.decay = 0.0
        """By how much the bound's logarithm falls across a cell."""
        self.tables: list[Floats] = []

    def fill(self, diagram: Diagram, ends: Floats, run: Run, rate: float = 0.0) -> bool:
        """Compute the tables, from the values of ending failed and working. False if time ran out.

        A ``rate``, for each unit of budget, needs ``ends`` that are not negative.
        """
        self.decay = 0.0 if self.is_exact else min(rate * self.step, 1.0)
        tables = [np.tile(ends, (self.cells, 1))]
        for layer, points in reversed(list(enumerate(self.inputs))):
            amounts = points.use @ self.weights
            steps = np.minimum((amounts - amounts.min()) / self.step, self.cells)
            shifts = steps.astype(int)
            # Of the points within one cell the most reliable stands for all, at the least of their amounts.
            fractions = np.ones(self.cells + 1)
            np.minimum.at(fractions, shifts, steps - shifts)
            aligned = straddling = tables[-1][:, diagram.high[layer]], tables[-1][:, diagram.low[layer]]
            if self.decay:
                straddling = self._straddling(aligned[0]), self._straddling(aligned[1])
            table = np.full(aligned[0].shape, np.inf)
            for point in undominated(np.column_stack([shifts, log_odds(points.works, points.fails)])):
                if run.expired():
                    return False
                shift, left = shifts[point], self.cells - shifts[point]
                up, down = straddling if fractions[shift] else aligned
                growth = math.exp(self.decay * fractions[shift])
                mixed = growth * points.works[point] * up[:left] + growth * points.fails[point] * down[:left]
                np.minimum(table[shift:], mixed, out=table[shift:])
            table[:, :2] = ends
            tables.append(table)
        self.tables = tables[::-1]
        return True

    def _straddling(self, table: Floats) -> Floats:
        """For a budget that may lie in a cell or in the one before. It keeps back the rounding of exp."""
        lower = table.copy()
        np.minimum(table[1:], table[:-1] * math.exp(-self.decay), out=lower[1:])
        return np.multiply(lower, 1 - 4e-15, out=lower)

    def rate_at(self, level: float) -> float:
        """How fast the whole system's value falls with the budget, relatively, where it reaches ``level``."""
        values = self.tables[0][:, START]
        end = int((values <= level).argmax())
        start = end - end // 16 - 1
        if start < 0 or not values[start] > values[end] > 0:
            return 0.0
        return (math.log(values[start]) - math.log(values[end])) / ((end - start) * self.step)

    def position(self, layer: int, left: Floats) -> Floats:
        """The cells to spend for each row of resources left, which are negative if those are too little."""
        spare = (left @ self.weights - self.reserved[layer] + self.rounding) / self.step
        return np.clip(spare, -1, self.cells)

    def value(self, layer: int, mass: Floats, position: Floats) -> Floats:
        cell = self._cell(position)
        return self._value(layer, mass, cell, position - cell)

    def _cell(self, position: Floats) -> Indices:
        return np.minimum(np.floor(position).astype(int), self.cells - 1)

    def _value(self, layer: int, mass: Floats, cell: Indices, fraction: Floats | float) -> Floats:
        expected = np.einsum("ij,ij->i", mass, self.tables[layer].take(cell, axis=0))
        if self.decay and layer < len(self.inputs):
            expected *= np.exp(-self.decay * fraction)
        return np.where(cell < 0, np.inf, expected)

    def needed(self, layer: int, mass: Floats, position: Floats, most: float) -> Floats:
        """The least merged budget that brings each row's value to ``most``, given a position that does."""
        short, enough = np.full(len(mass), -1), self._cell(position)
        for _ in range(self.cells.bit_length()):
            middle = (short + enough) // 2
            reaches = self._value(layer, mass, middle, 1.0) <= most
            short, enough = np.where(reaches, short, middle), np.where(reaches, middle, enough)
        return enough * self.step + self.reserved[layer] - self.rounding
