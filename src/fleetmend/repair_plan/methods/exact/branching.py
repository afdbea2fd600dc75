"""Branch and bound through a decision diagram, for any structure.

Each level chooses a point on the front of one module, and carries the chance of each state of the diagram
forward. The perfect-information bound prunes a partial plan, and stochastic dominance compares two. Before
the search, a coarse relaxation shortens long fronts.
"""

import math
from collections.abc import Sequence

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.run import Run
from fleetmend.diagrams.bdd import MOST_STATES, START, Builder, Diagram
from fleetmend.diagrams.formula import walk
from fleetmend.diagrams.fronts import UNKNOWN, Fronts, Points, advance, at_start, stochastic_order
from fleetmend.diagrams.probability import INFINITE_HAZARD, TINY, hazard, log_odds
from fleetmend.diagrams.structure import Gate
from fleetmend.repair_plan.methods.exact.task import Task
from fleetmend.solvers.beam import Children, explore
from fleetmend.solvers.incumbent import Incumbent
from fleetmend.solvers.pareto import undominated

VALUE_ROUNDING = 1e-14
"""The relative allowance on a bound's chance, which is summed in another order than a plan's."""
USE_ROUNDING = 1e-15
"""The same on a sum of resources."""
BUDGET_ROUNDING = 1e-12
"""The same on a merged budget that has no whole unit."""
EXP_ROUNDING = 4e-15
"""What a bound keeps back, relatively, in each layer in which it uses exp."""
TABLE_EFFORT = 64
"""The bounds' tables may take this many operations for each unit of a round's effort."""
MOST_TABLE_CELLS = 2**25
"""The most numbers in all of those tables."""
FINEST_GRID = 2**22
COARSEST_GRID = 16
"""The range of the number of cells that a budget is cut into."""
DEEP = 40
"""From this many layers on, a bound that falls within its cells is worth a pilot table to find its rate."""
COMBINATIONS = 1_000_000
"""The combinations of runs that the coarse relaxation tries at once."""
FEWEST_RUNS = 12
"""With fewer runs in each front, the relaxation is too coarse to drop anything."""
STALLED_SHARE = 0.7
"""The relaxation is not repeated once it keeps this share of the combinations."""


class DiagramSearch:
    """A `SearchTree` whose states hold the resources used, and the chance of each state of the diagram.

    Its values are costs if there is a target. Otherwise they are *risks*: the chance of failing, or minus the
    chance of working where that is the smaller of the two, and so the more accurate.
    """

    def __init__(self, task: Task, fronts: Fronts, incumbent: Incumbent, effort: int) -> None:
        self.task = task
        self.fronts = fronts
        self.effort = effort
        self.minimises_cost = task.minimises_cost
        self.resources = len(task.room)

        most_hazard = incumbent.loss if task.most_hazard is None else task.most_hazard
        self.is_unreliable = most_hazard > math.log(2)
        self.end_risks = np.array([0.0, -1.0] if self.is_unreliable else [1.0, 0.0])
        """The risk of ending failed, and of ending working."""
        self.most_risk = self._risk_at(most_hazard)
        """The target's risk, or without a target, the incumbent's."""

        self.diagram, inputs = _top_diagram(fronts, effort)
        risk_to_beat = self.most_risk if self.minimises_cost else self.from_loss(incumbent.cutoff)
        room = self._room(incumbent.cutoff)
        self.inputs = _shortened_fronts(self.diagram, inputs, room, self.end_risks, risk_to_beat)
        self.offsets = np.cumsum([0, *(len(points.pointer) for points in self.inputs)])
        """The number of each level's first choice."""
        self.start = np.hstack([np.zeros((1, self.resources)), at_start(1)])
        self.depth = len(self.inputs)
        self.choices = int(self.offsets[-1])
        self.bounds: list[PerfectInformationBound] = []

    def search(self, incumbent: Incumbent, width: int, backtracking: float) -> bool:
        """One round, as `explore` takes it. Returns whether the incumbent is proved."""
        if (np.diff(self.offsets) == 0).any() or incumbent.cutoff <= 0:
            return True
        if not self._fill_bounds(self._room(incumbent.cutoff), incumbent.run):
            return False
        return explore(self, incumbent, width, backtracking)

    def _fill_bounds(self, room: Floats, run: Run) -> bool:
        """Make a bound for each resource, and one for all of them merged. False if time ran out."""
        budgets = list(zip(np.eye(self.resources), self.task.whole, strict=True))
        if self.resources > 1:
            budgets.insert(0, (1 / np.where(room > 0, room, 1), False))
        cells = self._grid_cells(len(budgets))
        for weights, is_whole in budgets:
            rate = 0.0
            if self.depth >= DEEP and not self.is_unreliable:
                pilot = PerfectInformationBound(self.inputs, weights, room, max(1, cells // 4), is_whole)
                if pilot.fill(self.diagram, self.end_risks, run):
                    rate = pilot.rate_at(self.most_risk)
            bound = PerfectInformationBound(self.inputs, weights, room, max(1, cells), is_whole)
            if not bound.fill(self.diagram, self.end_risks, run, rate):
                return False
            self.bounds.append(bound)
        return True

    def _grid_cells(self, bounds: int) -> int:
        """The number of cells of budget in the tables of this many bounds."""
        widths = np.array([len(states) for states in self.diagram.high]) * bounds
        points = np.diff(self.offsets)
        most_work = TABLE_EFFORT * self.effort
        cells = FINEST_GRID
        while cells > COARSEST_GRID and cells * (widths @ np.minimum(points, cells)) > most_work:
            cells //= 2
        # Rounding loses half a cell in each layer, so the grid grows with the depth.
        cells = min(max(cells, 4 * self.depth), self.depth * math.isqrt(self.effort) // 4 + 1)
        return min(cells, MOST_TABLE_CELLS // int(widths.sum()))

    def _room(self, cutoff: float) -> Floats:
        """The most of each resource in a plan that beats the cutoff."""
        room = self.task.room.copy()
        if self.minimises_cost:
            room[0] = min(room[0], math.floor(cutoff) if self.task.whole[0] else cutoff)
        return room

    def _risk_at(self, system_hazard: float) -> float:
        return -math.exp(-system_hazard) if self.is_unreliable else -math.expm1(-system_hazard)

    def from_loss(self, loss: float) -> float:
        return loss if self.minimises_cost or loss == math.inf else self._risk_at(loss)

    def to_loss(self, value: float) -> float:
        if self.minimises_cost:
            return value
        if self.is_unreliable:
            works = min(max(-value, 0.0), 1.0)
            fails = 1 - works
        else:
            fails = min(max(value, 0.0), 1.0)
            works = 1 - fails
        return min(float(hazard(works, fails)), INFINITE_HAZARD)

    def breadth(self, level: int, cutoff: float) -> int:
        return len(self.inputs[level].pointer) * (self.resources + self.diagram.width(level + 1))

    def expand(self, level: int, states: Floats, cutoff: float) -> Children:
        room = self._room(cutoff)
        layer = level + 1
        parent, choice, use, mass = self._children_within(level, states, room)

        most_risk = self.most_risk + VALUE_ROUNDING * abs(self.most_risk) if self.minimises_cost else cutoff
        least_risk = np.full(len(use), -np.inf)
        for table in self.bounds:
            least_risk = np.maximum(least_risk, table.value(layer, mass, table.position(layer, room - use)))
            kept = np.flatnonzero(least_risk <= most_risk)
            parent = parent[kept]
            choice = choice[kept]
            least_risk = least_risk[kept]
            use = use.take(kept, axis=0)
            mass = mass.take(kept, axis=0)

        bound = rank = least_risk
        if self.minimises_cost:
            bound = self._least_cost(layer, use, mass, room, most_risk)
            # Among equal costs, the states with most reliability to spare come first.
            rank = np.lexsort((least_risk, bound)).argsort().astype(float)
        value = never = np.full(len(use), np.inf)
        if layer == self.depth:  # The children are whole plans, with no choice left to make.
            bound = never
            if self.minimises_cost:
                value = np.where(mass @ self.end_risks <= self.most_risk, use[:, 0], np.inf)
            else:
                value = least_risk
        return Children(np.hstack([use, mass]), parent, choice + self.offsets[level], bound, rank, value)

    def _children_within(
        self, level: int, states: Floats, room: Floats
    ) -> tuple[Indices, Indices, Floats, Floats]:
        """Each state and point that fit together, with their use and their mass in the next layer."""
        points = self.inputs[level]
        used = states[:, : self.resources]
        fits = np.ones((len(states), len(points.pointer)), dtype=bool)
        for resource, most in enumerate(room):
            fits &= used[:, resource, None] + points.use[:, resource] <= most
        parent, choice = np.nonzero(fits)
        use = used.take(parent, axis=0) + points.use.take(choice, axis=0)
        if_works, if_fails = advance(self.diagram, level, states[:, self.resources :])
        mass = if_works.take(parent, axis=0) * points.works[choice, None]
        mass += if_fails.take(parent, axis=0) * points.fails[choice, None]
        return parent, choice, use, mass

    def _least_cost(self, layer: int, use: Floats, mass: Floats, room: Floats, most_risk: float) -> Floats:
        """A bound on the cost at which each partial plan can reach the target."""
        left = room - use
        further_cost = np.zeros(len(use))
        for table in self.bounds:
            if cost_weight := table.weights[0]:
                needed = table.needed(layer, mass, table.position(layer, left), most_risk)
                from_other_resources = left[:, 1:] @ table.weights[1:]
                further_cost = np.maximum(further_cost, (needed - from_other_resources) / cost_weight)
        return use[:, 0] + further_cost

    def keys(self, level: int, states: Floats) -> Floats | None:
        ordering = stochastic_order(self.diagram)
        if not ordering.applies:
            return None
        return np.hstack([states[:, : self.resources], ordering.keys(level + 1, states[:, self.resources :])])

    def offer(self, choices: Indices, incumbent: Incumbent) -> None:
        picks = list(zip(self.inputs, np.sort(choices) - self.offsets[:-1], strict=True))
        figures = [(points.use[at, 0], points.works[at], points.fails[at]) for points, at in picks]
        cost, works, fails = np.array(figures).T
        if self.minimises_cost:
            loss = float(cost.sum())
        else:
            loss = min(float(hazard(*self.diagram.chances(works, fails))), INFINITE_HAZARD)
        pointers = np.array([points.pointer[at] for points, at in picks])
        incumbent.offer(loss, lambda: self.fronts.plan(pointers))


def _top_diagram(fronts: Fronts, effort: int) -> tuple[Diagram, list[Points]]:
    """The diagram of the system in terms of the highest modules whose fronts are known, and those fronts."""
    structure = fronts.structure
    root = structure.gates[-1]
    if fronts.are_known(root.inputs):
        return root.diagram, [fronts.points_of(node) for node in root.inputs]

    builder = Builder(most_steps=MOST_STATES)
    inputs: list[Points] = []
    functions: dict[int, int] = {}

    def add_layer(points: Points) -> int:
        inputs.append(points)
        return builder.node(len(inputs) - 1)

    def open_module(node: int) -> list[int]:
        """The members of a module that still need a function."""
        if fronts.count[node] != UNKNOWN and node != structure.root:
            return []
        gate = structure.gate(node)
        if not (gate.is_series or gate.is_parallel):
            return list(gate.inputs)
        # One front for all the known inputs makes fewer layers, and so a tighter bound.
        known = np.array([member for member in gate.inputs if fronts.count[member] != UNKNOWN])
        if 1 < len(known) < len(gate.inputs):
            form = Gate(tuple(known), len(known) if gate.is_series else 1)
            points, is_done = fronts.combine(form, known[:, None], effort)
            if is_done[0]:
                layer = add_layer(points)
                functions.update(dict.fromkeys(known.tolist(), layer))
        return [member for member in gate.inputs if member not in functions]

    for node, is_leaving in walk(structure.root, open_module):
        if not is_leaving:
            continue
        if fronts.count[node] != UNKNOWN:
            functions[node] = add_layer(fronts.points_of(node))
        else:
            gate = structure.gate(node)
            functions[node] = builder.composed(gate.diagram, [functions[member] for member in gate.inputs])
    return builder.layered(functions[structure.root], len(inputs)), inputs


# The perfect-information bound


class PerfectInformationBound:
    """The least risk of a plan that could equip each module after seeing whether the earlier ones fail.

    From state s with budget b, that risk V is the least over points p of r_p V(s+, b - u_p) + q_p V(s-,
    b - u_p). No fixed plan does better. Several resources are merged by ``weights`` into one surrogate
    budget, and amounts are rounded down to a grid of about ``cells`` cells.

    Rounding loses half a cell in each layer, which adds up in a deep diagram. So within a cell the bound may
    fall exponentially, at a given rate. Any rate is valid, and only its difference from V's own is lost.
    """

    def __init__(
        self, inputs: Sequence[Points], weights: Floats, room: Floats, cells: int, whole: bool
    ) -> None:
        self.inputs = inputs
        self.weights = weights
        least = [float((points.use @ weights).min()) for points in inputs]
        self.reserved = np.cumsum([*least, 0.0][::-1])[::-1]
        """What the inputs from each layer on take at the least."""
        self.rounding = 0.0 if whole else BUDGET_ROUNDING * float(room @ weights)
        budget = max(float(room @ weights) - self.reserved[0], 0.0) + self.rounding
        finest_step = 1.0 if whole else TINY
        self.step = 2.0 ** math.ceil(math.log2(max(budget / cells, finest_step)))
        """The width of a cell: a power of 2, so that dividing by it is exact."""
        self.cells = int(budget / self.step) + 1
        self.is_exact = whole and self.step == 1
        self.decay = 0.0
        """By how much the bound's logarithm falls across a cell."""
        self.tables: list[Floats] = []
        """``tables[layer][cell, state]`` is V, with ``cell`` left to spend beyond what is reserved."""

    def fill(self, diagram: Diagram, end_risks: Floats, run: Run, rate: float = 0.0) -> bool:
        """Compute the tables, from the risks of ending failed and working. False if time ran out.

        A ``rate``, for each unit of budget, needs ``end_risks`` that are not negative.
        """
        self.decay = 0.0 if self.is_exact else min(rate * self.step, 1.0)
        tables = [np.tile(end_risks, (self.cells, 1))]
        for layer in reversed(range(len(self.inputs))):
            if_works = tables[-1][:, diagram.high[layer]]
            if_fails = tables[-1][:, diagram.low[layer]]
            table = self._layer_table(self.inputs[layer], if_works, if_fails, run)
            if table is None:
                return False
            table[:, :START] = end_risks
            tables.append(table)
        self.tables = tables[::-1]
        return True

    def _layer_table(self, points: Points, if_works: Floats, if_fails: Floats, run: Run) -> Floats | None:
        """V before an input, from V at the state that follows each outcome. None if time ran out."""
        amounts = points.use @ self.weights
        steps = np.minimum((amounts - amounts.min()) / self.step, self.cells)
        shifts = steps.astype(int)
        # Of the points within one cell the most reliable stands for all, at the least of their amounts.
        fractions = np.ones(self.cells + 1)
        np.minimum.at(fractions, shifts, steps - shifts)
        aligned = straddling = (if_works, if_fails)
        if self.decay:
            straddling = (self._straddling(if_works), self._straddling(if_fails))
        table = np.full(if_works.shape, np.inf)
        for point in undominated(np.column_stack([shifts, log_odds(points.works, points.fails)])):
            if run.expired():
                return None
            shift = shifts[point]
            left = self.cells - shift
            up, down = straddling if fractions[shift] else aligned
            growth = math.exp(self.decay * fractions[shift])
            risk = growth * points.works[point] * up[:left] + growth * points.fails[point] * down[:left]
            np.minimum(table[shift:], risk, out=table[shift:])
        return table

    def _straddling(self, table: Floats) -> Floats:
        """A table for budgets that may lie in a cell or in the one before."""
        lower = table.copy()
        np.minimum(table[1:], table[:-1] * math.exp(-self.decay), out=lower[1:])
        return np.multiply(lower, 1 - EXP_ROUNDING, out=lower)

    def rate_at(self, risk: float) -> float:
        """How fast the whole system's V falls with the budget, relatively, where it reaches ``risk``."""
        values = self.tables[0][:, START]
        end = int((values <= risk).argmax())
        start = end - end // 16 - 1
        if start < 0 or not values[start] > values[end] > 0:
            return 0.0
        return (math.log(values[start]) - math.log(values[end])) / ((end - start) * self.step)

    def position(self, layer: int, left: Floats) -> Floats:
        """The cells to spend for each row of resources left, which are negative if those are too little."""
        spare = (left @ self.weights - self.reserved[layer] + self.rounding) / self.step
        return np.clip(spare, -1, self.cells)

    def value(self, layer: int, mass: Floats, position: Floats) -> Floats:
        """The bound for each row of chances of the layer's states, at its `position`."""
        cell = self._cell(position)
        return self._value(layer, mass, cell, position - cell)

    def needed(self, layer: int, mass: Floats, position: Floats, most_risk: float) -> Floats:
        """The least merged budget that brings each row to ``most_risk``, given a position that does."""
        short = np.full(len(mass), -1)
        enough = self._cell(position)
        for _ in range(self.cells.bit_length()):
            middle = (short + enough) // 2
            reaches = self._value(layer, mass, middle, 1.0) <= most_risk
            short = np.where(reaches, short, middle)
            enough = np.where(reaches, middle, enough)
        return enough * self.step + self.reserved[layer] - self.rounding

    def _cell(self, position: Floats) -> Indices:
        return np.minimum(np.floor(position).astype(int), self.cells - 1)

    def _value(self, layer: int, mass: Floats, cell: Indices, fraction: Floats | float) -> Floats:
        expected = np.einsum("ij,ij->i", mass, self.tables[layer].take(cell, axis=0))
        if self.decay and layer < len(self.inputs):
            expected *= np.exp(-self.decay * fraction)
        return np.where(cell < 0, np.inf, expected)


# The coarse relaxation, for the long fronts of a few modules, such as whole engines


def _shortened_fronts(
    diagram: Diagram, inputs: list[Points], room: Floats, end_risks: Floats, most_risk: float
) -> list[Points]:
    """The points that may be part of a plan within ``room`` and ``most_risk``.

    A run of neighbouring points is replaced by one that is as cheap as its cheapest and as reliable as its
    best. A run that is in no good enough combination of those is dropped, and the rest are cut more finely.
    """
    runs = int(COMBINATIONS ** (1 / len(inputs)))
    if runs < FEWEST_RUNS:
        return inputs
    combinations = math.prod(len(points.pointer) for points in inputs)
    while combinations > 10 * COMBINATIONS:
        starts = [np.unique(np.arange(runs) * len(points.pointer) // runs) for points in inputs]
        is_good = _good_combinations(diagram, inputs, starts, room, end_risks, most_risk)
        shortened = []
        for axis, (points, first) in enumerate(zip(inputs, starts, strict=True)):
            other_axes = tuple(other for other in range(len(inputs)) if other != axis)
            run_lengths = np.diff(first, append=len(points.pointer))
            is_kept = is_good.any(axis=other_axes).repeat(run_lengths)
            shortened.append(Points(*(column[is_kept] for column in points)))
        inputs = shortened
        before = combinations
        combinations = math.prod(len(points.pointer) for points in inputs)
        if combinations > STALLED_SHARE * before:
            break
    return inputs


def _good_combinations(
    diagram: Diagram,
    inputs: list[Points],
    starts: list[Indices],
    room: Floats,
    end_risks: Floats,
    most_risk: float,
) -> Mask:
    """Whether each combination of runs is good enough, with an axis for each input."""
    risk = end_risks[:, None]
    use = np.zeros((len(room), 1))
    for layer in reversed(range(len(inputs))):
        points = inputs[layer]
        works = np.maximum.reduceat(points.works, starts[layer])
        fails = np.minimum.reduceat(points.fails, starts[layer])
        least_use = np.minimum.reduceat(points.use, starts[layer])
        states = slice(None) if layer else [START]
        if_works = risk[diagram.high[layer][states], None]
        if_fails = risk[diagram.low[layer][states], None]
        risk = (works[:, None] * if_works + fails[:, None] * if_fails).reshape(len(if_works), -1)
        use = (least_use.T[:, :, None] + use[:, None]).reshape(len(room), -1)
    is_reliable = risk[0] <= most_risk + VALUE_ROUNDING * abs(most_risk)
    fits = (use <= room[:, None] * (1 + USE_ROUNDING)).all(axis=0)
    return (is_reliable & fits).reshape([len(first) for first in starts])
