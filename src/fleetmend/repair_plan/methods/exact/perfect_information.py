"""The perfect-information bound for the search of a diagram.

If each module could be equipped after seeing whether the earlier ones fail, the least chance of failure V
from state s with budget b would be min over points p of r_p V(s+, b - u_p) + q_p V(s-, b - u_p). No fixed
plan does better. Several resources are merged into one surrogate budget, and amounts are rounded down to a
grid.
"""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd.diagram import Diagram
from fleetmend.diagrams.pareto.store import Points
from fleetmend.diagrams.probability import log_odds
from fleetmend.solvers.search.dominance import undominated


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
        self.tables: list[Floats] = []

    def fill(self, diagram: Diagram, ends: Floats, run: Run) -> bool:
        """Compute the tables, from the values of ending failed and working. False if time ran out."""
        tables = [np.tile(ends, (self.cells, 1))]
        for layer, points in reversed(list(enumerate(self.inputs))):
            amounts = points.use @ self.weights
            shifts = np.minimum((amounts - amounts.min()) / self.step, self.cells).astype(int)
            up, down = tables[-1][:, diagram.high[layer]], tables[-1][:, diagram.low[layer]]
            table = np.full(up.shape, np.inf)
            for point in undominated(np.column_stack([shifts, log_odds(points.works, points.fails)])):
                if run.expired():
                    return False
                shift, left = shifts[point], self.cells - shifts[point]
                mixed = points.works[point] * up[:left] + points.fails[point] * down[:left]
                np.minimum(table[shift:], mixed, out=table[shift:])
            table[:, :2] = ends
            tables.append(table)
        self.tables = tables[::-1]
        return True

    def cell(self, layer: int, left: Floats) -> Indices:
        """The cell for each row of resources left, which is negative if they are too little."""
        spare = (left @ self.weights - self.reserved[layer] + self.rounding) / self.step
        return np.floor(np.clip(spare, -1, self.cells - 1)).astype(int)

    def value(self, layer: int, mass: Floats, cell: Indices) -> Floats:
        expected = np.einsum("ij,ij->i", mass, self.tables[layer].take(cell, axis=0))
        return np.where(cell < 0, np.inf, expected)

    def needed(self, layer: int, mass: Floats, enough: Indices, most: float) -> Floats:
        """The least merged budget that brings each row's value to ``most``, given a cell that does."""
        short = np.full(len(mass), -1)
        for _ in range(self.cells.bit_length()):
            middle = (short + enough) // 2
            reaches = self.value(layer, mass, middle) <= most
            short, enough = np.where(reaches, short, middle), np.where(reaches, middle, enough)
        return enough * self.step + self.reserved[layer] - self.rounding
