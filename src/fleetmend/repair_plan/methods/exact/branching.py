"""Branch and bound through a decision diagram, for any structure.

Each level chooses a point on the front of one module, and carries the chance of each state of the diagram
forward. `perfect_information` bounds a partial plan, and stochastic dominance compares two.
"""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import MOST_STATES, START, Builder, Diagram
from fleetmend.diagrams.formula import walk
from fleetmend.diagrams.fronts import UNKNOWN, Fronts, Points, advance, at_start, stochastic_order
from fleetmend.diagrams.probability import hazard, log_odds
from fleetmend.diagrams.structure import Gate
from fleetmend.repair_plan.methods.exact.task import INFINITE_HAZARD, Task
from fleetmend.solvers.beam import Children, explore
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.pareto import undominated

# JOINED: Filters the long fronts of a few modules, such as whole engines, by a coarse relaxation.
# JOINED:
# JOINED: A run of neighbouring points is replaced by one that is as cheap as its cheapest and as reliable as its best.
# JOINED: A run that is in no good enough combination of such points is dropped, and the rest are cut into finer runs.


COMBINATIONS = 1_000_000
FEWEST_RUNS = 12


def filtered(diagram: Diagram, inputs: list[Points], room: Floats, ends: Floats, most: float) -> list[Points]:
    """The points that may be part of a plan within ``room`` whose value is at most ``most``."""
    runs = int(COMBINATIONS ** (1 / len(inputs)))
    while runs >= FEWEST_RUNS and (before := _count_combinations(inputs)) > 10 * COMBINATIONS:
        sizes = [len(points.pointer) for points in inputs]
        starts = [np.unique(np.arange(runs) * size // runs) for size in sizes]
        good = _good_enough(diagram, inputs, starts, room, ends, most)
        kept = (
            good.any(axis=tuple(np.delete(np.arange(good.ndim), axis))).repeat(np.diff(first, append=size))
            for axis, (first, size) in enumerate(zip(starts, sizes, strict=True))
        )
        inputs = [
            Points(*(column[mask] for column in points)) for points, mask in zip(inputs, kept, strict=True)
        ]
        if _count_combinations(inputs) > 0.7 * before:
            break
    return inputs


def _count_combinations(inputs: list[Points]) -> int:
    return math.prod(len(points.pointer) for points in inputs)


def _good_enough(
    diagram: Diagram, inputs: list[Points], starts: list[Indices], room: Floats, ends: Floats, most: float
) -> Mask:
    """With an axis for each input, and a place on it for each run."""
    value, use = ends[:, None], np.zeros((len(room), 1))
    for layer in reversed(range(len(inputs))):
        points, first, states = inputs[layer], starts[layer], slice(None) if layer else [START]
        works, fails = np.maximum.reduceat(points.works, first), np.minimum.reduceat(points.fails, first)
        up, down = (value[side[layer][states], None] for side in (diagram.high, diagram.low))
        value = (works[:, None] * up + fails[:, None] * down).reshape(len(up), -1)
        use = (np.minimum.reduceat(points.use, first).T[:, :, None] + use[:, None]).reshape(len(room), -1)
    good = (value[0] <= most + 1e-14 * abs(most)) & (use <= room[:, None] * (1 + 1e-15)).all(axis=0)
    return good.reshape([len(first) for first in starts])


# JOINED: The perfect-information bound for the search of a diagram.
# JOINED:
# JOINED: If each module could be equipped after seeing whether the earlier ones fail, the least chance of failure V
# JOINED: from state s with budget b would be min over points p of r_p V(s+, b - u_p) + q_p V(s-, b - u_p). No fixed
# JOINED: plan does better. Several resources are merged into one surrogate budget, and amounts are rounded down to a
# JOINED: grid.
# JOINED:
# JOINED: Rounding loses half a cell in each layer, which adds up in a deep diagram. So within a cell the bound may fall
# JOINED: exponentially, at a given rate. Any rate is valid, and only its difference from V's own is lost.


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


MOST_TABLE_CELLS = 2**25
DEEP = 40
"""From this many layers on, a bound that falls within its cells repays the table that gives its rate."""


class DiagramSearch:
    """A `SearchTree` whose states hold the resources used, and the chance of each state of the diagram.

    Its value is the chance of failing, or minus the chance of working where that is the smaller of the two.
    """

    def __init__(self, task: Task, fronts: Fronts, incumbent: Incumbent, effort: int) -> None:
        self.fronts, self.task, self.effort = fronts, task, effort
        self.diagram, self.inputs = _top_diagram(fronts, effort)
        self.depth, self.resources = len(self.inputs), len(self.task.room)
        self.start = np.hstack([np.zeros((1, self.resources)), at_start(1)])
        self.priced = self.task.most_hazard is not None
        level = incumbent.loss if self.task.most_hazard is None else self.task.most_hazard
        self.unreliable = level > math.log(2)
        self.ends = np.array([0.0, -1.0] if self.unreliable else [1.0, 0.0])
        self.most = self._chance(level)
        most = self.most if self.priced else self.from_loss(incumbent.cutoff)
        self.inputs = filtered(self.diagram, self.inputs, self._room(incumbent.cutoff), self.ends, most)
        self.offsets = np.cumsum([0, *(len(points.pointer) for points in self.inputs)])
        self.choices = int(self.offsets[-1])
        self.tables: list[PerfectInformationBound] = []

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        if (np.diff(self.offsets) == 0).any() or incumbent.cutoff <= 0:
            return True
        room = self._room(incumbent.cutoff)
        weights = np.eye(self.resources)
        if self.resources > 1:
            weights = np.vstack([1 / np.where(room > 0, room, 1), weights])
        widths = np.array([len(states) for states in self.diagram.high]) * len(weights)
        # Rounding loses half a cell in each layer, so the grid grows with the depth.
        cells = _finest_grid(widths, np.diff(self.offsets), 64 * self.effort)
        cells = min(max(cells, 4 * self.depth), self.depth * math.isqrt(self.effort) // 4 + 1)
        cells = min(cells, MOST_TABLE_CELLS // int(widths.sum()))
        wholes = [False] * (self.resources > 1) + list(self.task.whole)
        for row, whole in zip(weights, wholes, strict=True):
            rate = 0.0
            if self.depth >= DEEP and not self.unreliable:
                pilot = PerfectInformationBound(self.inputs, row, room, max(1, cells // 4), whole)
                if pilot.fill(self.diagram, self.ends, incumbent.run):
                    rate = pilot.rate_at(self.most)
            self.tables.append(PerfectInformationBound(self.inputs, row, room, max(1, cells), whole))
            if not self.tables[-1].fill(self.diagram, self.ends, incumbent.run, rate):
                return False
        return explore(self, incumbent, width, backtracking)

    def _room(self, cutoff: float) -> Floats:
        room = self.task.room.copy()
        if self.priced:
            room[0] = min(room[0], math.floor(cutoff) if self.task.whole[0] else cutoff)
        return room

    def _chance(self, loss: float) -> float:
        return -math.exp(-loss) if self.unreliable else -math.expm1(-loss)

    def from_loss(self, loss: float) -> float:
        return loss if self.priced or loss == math.inf else self._chance(loss)

    def to_loss(self, value: float) -> float:
        if self.priced:
            return value
        chance = min(max(-value if self.unreliable else value, 0.0), 1.0)
        return min(
            float(hazard(chance, 1 - chance) if self.unreliable else hazard(1 - chance, chance)),
            INFINITE_HAZARD,
        )

    def breadth(self, level: int, cutoff: float) -> int:
        return len(self.inputs[level].pointer) * (self.resources + self.diagram.width(level + 1))

    def expand(self, level: int, states: Floats, cutoff: float) -> Children:
        points, room, after = self.inputs[level], self._room(cutoff), level + 1
        used, fits = states[:, : self.resources], np.ones((len(states), len(points.pointer)), dtype=bool)
        for resource, most in enumerate(room):
            fits &= used[:, resource, None] + points.use[:, resource] <= most
        parent, choice = np.nonzero(fits)
        up, down = advance(self.diagram, level, states[:, self.resources :])
        use = used.take(parent, axis=0) + points.use.take(choice, axis=0)
        mass = up.take(parent, axis=0) * points.works[choice, None]
        mass += down.take(parent, axis=0) * points.fails[choice, None]
        most = self.most + 1e-14 * abs(self.most) if self.priced else cutoff
        best_case = np.full(len(use), -np.inf)
        for table in self.tables:
            best_case = np.maximum(best_case, table.value(after, mass, table.position(after, room - use)))
            kept = np.flatnonzero(best_case <= most)
            parent, choice, best_case = parent[kept], choice[kept], best_case[kept]
            use, mass = use.take(kept, axis=0), mass.take(kept, axis=0)
        bound = rank = best_case
        if self.priced:
            bound = self._least_cost(after, use, mass, room, most)
            # Among equal costs, the states with most reliability to spare come first.
            rank = np.lexsort((best_case, bound)).argsort().astype(float)
        value = never = np.full(len(use), np.inf)
        if after == self.depth:
            value = np.where(mass @ self.ends <= self.most, use[:, 0], np.inf) if self.priced else bound
            bound = never
        return Children(np.hstack([use, mass]), parent, choice + self.offsets[level], bound, rank, value)

    def _least_cost(self, layer: int, use: Floats, mass: Floats, room: Floats, most: float) -> Floats:
        further = np.zeros(len(use))
        for table in self.tables:
            if weight := table.weights[0]:
                needed = table.needed(layer, mass, table.position(layer, room - use), most)
                further = np.maximum(further, (needed - (room - use)[:, 1:] @ table.weights[1:]) / weight)
        return use[:, 0] + further

    def keys(self, level: int, states: Floats) -> Floats | None:
        if not (ordering := stochastic_order(self.diagram)).applies:
            return None
        return np.hstack([states[:, : self.resources], ordering.keys(level + 1, states[:, self.resources :])])

    def offer(self, choices: Indices, incumbent: Incumbent) -> None:
        picks = list(zip(self.inputs, np.sort(choices) - self.offsets[:-1], strict=True))
        cost, works, fails = np.array([(p.use[at, 0], p.works[at], p.fails[at]) for p, at in picks]).T
        loss = (
            cost.sum()
            if self.priced
            else min(float(hazard(*self.diagram.chances(works, fails))), INFINITE_HAZARD)
        )
        pointers = np.array([[points.pointer[at] for points, at in picks]])
        incumbent.offer(float(loss), lambda: self.fronts.plans(pointers)[0])


def _finest_grid(widths: Indices, counts: Indices, work: int) -> int:
    """The finest grid whose tables take about ``work`` operations."""
    cells = 2**22
    while cells > 16 and cells * (widths @ np.minimum(counts, cells)) > work:
        cells //= 2
    return cells


def _top_diagram(fronts: Fronts, effort: int) -> tuple[Diagram, list[Points]]:
    """The highest modules whose fronts are known, and the diagram of the system in terms of them."""
    structure, builder = fronts.structure, Builder(most_steps=MOST_STATES)
    inputs: list[Points] = []
    functions: dict[int, int] = {}

    def add(points: Points) -> int:
        inputs.append(points)
        return builder.node(len(inputs) - 1)

    def below(node: int) -> list[int]:
        if fronts.count[node] != UNKNOWN and node != structure.root:
            return []
        gate = structure.gate(node)
        if not (gate.is_series or gate.is_parallel):
            return list(gate.inputs)
        # One front for all the known inputs makes fewer layers, and so a tighter bound.
        known = np.array([member for member in gate.inputs if fronts.count[member] != UNKNOWN])
        if 1 < len(known) < len(gate.inputs):
            form = Gate(tuple(known), len(known) if gate.is_series else 1)
            points, done = fronts.combine(form, known[:, None], effort)
            if done[0]:
                functions.update(dict.fromkeys(known.tolist(), add(points)))
        return [member for member in gate.inputs if member not in functions]

    root = structure.gates[-1]
    if (fronts.count[list(root.inputs)] != UNKNOWN).all():
        return root.diagram, [fronts.points(np.array([node])) for node in root.inputs]
    for node, leaving in walk(structure.root, below):
        if leaving and fronts.count[node] != UNKNOWN:
            functions[node] = add(fronts.points(np.array([node])))
        elif leaving:
            members = [functions[member] for member in structure.gate(node).inputs]
            functions[node] = builder.composed(structure.gate(node).diagram, members)
    return builder.layered(functions[structure.root], len(inputs)), inputs
