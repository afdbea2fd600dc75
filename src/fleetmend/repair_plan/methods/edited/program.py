"""A multiple-choice program: its data, the reductions that keep an optimum, and its form for HiGHS.

It chooses one *item* from each *group*, as a `Knapsack` does, but its rows are many and sparse, have two
sides, and may hold other variables. For the reductions, see Savelsbergh, "Preprocessing and Probing
Techniques for Mixed Integer Programming Problems".
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.core.run import Run, checkpoint
from fleetmend.solvers.knapsack import Groups
from fleetmend.solvers.mathprog.background import supervise
from fleetmend.solvers.mathprog.highs import Highs
from fleetmend.solvers.mathprog.outcome import Reply, Request
from fleetmend.solvers.mathprog.program import Program
from fleetmend.solvers.pareto import undominated

WIDE = 24
"""A row that touches this many groups is wide, however many the widest row touches."""
WIDE_SHARE = 1 / 8
"""So is one that touches this share of as many as the widest."""
LONGEST_CHAIN = 2
"""Rows through which one unbounded variable is followed to another. Each further one inflates the extents."""
LEAST_ROW_UNIT = 1e-6
"""The unit of a row with other variables is at least this share of its items' largest coefficient."""
PACKING_ALLOWANCE = 1e-9
"""The allowance on a row that counts items. Any small number would do, as its levels are whole."""
MOST_PASSES = 20
"""The most passes of bound propagation."""
DOMINANCE_ROWS = 3
"""Dominance compares the items in up to this many rows. In all others they must agree."""
FEW_ITEMS = 10_000
"""Up to this many items are compared in one row only, as more would not repay loading compiled code."""


class Segments(NamedTuple):
    """A *segment* is a row and a group that has a coefficient in it. These arrays are by segment."""

    row: Indices
    group: Indices
    least: Floats
    """The least that the group can add to the row."""
    most: Floats
    of_entry: Indices
    """By entry of the matrix: its segment."""


class Others(NamedTuple):
    """The variables that are no choice between a few values: continuous ones, and wide integers."""

    goal: Floats
    matrix: sparse.csr_array
    lower: Floats
    upper: Floats
    integer: Mask


class Selection(NamedTuple):
    """A solution: an item of each group, and a value of each other variable."""

    items: Indices
    others: Floats


@dataclass(frozen=True)
class ChoiceProgram(Groups):
    """The least ``offset`` plus total ``goal``, with each row from ``lower`` to ``upper``."""

    matrix: sparse.csr_array
    """By row and item, with sorted columns."""
    lower: Floats
    upper: Floats
    allowance: Floats
    """By how much rounding may break each row."""
    others: Others
    item: Indices
    """Each item's position in the program that this one was reduced from."""
    settled: Indices
    """The positions there of the items that are already chosen."""
    offset: float

    # Groups

    @cached_property
    def sizes(self) -> Indices:
        return np.diff(self.first, append=len(self.group))

    def items_of(self, groups: Indices) -> Indices:
        _, items = spread(self.first[groups], self.sizes[groups])
        return items

    def above_least(self, values: Floats) -> Floats:
        """By how much each item's value exceeds the least of its group."""
        return values - self.least(values)[self.group]

    @cached_property
    def goal_unit(self) -> float:
        """The largest coefficient of the goal, once each group's least is taken off."""
        return float(np.abs(np.r_[self.above_least(self.goal), self.others.goal]).max(initial=0)) or 1.0

    # Rows

    @cached_property
    def mixed(self) -> Mask:
        """Whether each row holds any of the other variables."""
        return np.asarray(np.diff(self.others.matrix.indptr) > 0)

    @cached_property
    def one_sided(self) -> Mask:
        """Whether each row has just one finite side, and holds items only."""
        return np.asarray((np.isinf(self.lower) != np.isinf(self.upper)) & ~self.mixed)

    @cached_property
    def segments(self) -> Segments:
        matrix = self.matrix
        row = np.repeat(np.arange(len(self.lower)), np.diff(matrix.indptr))
        group = self.group[matrix.indices]
        opens = (np.diff(row, prepend=-1) != 0) | (np.diff(group, prepend=-1) != 0)
        starts = np.flatnonzero(opens)
        least = np.minimum.reduceat(matrix.data, starts)
        most = np.maximum.reduceat(matrix.data, starts)
        has_zero = np.diff(starts, append=len(row)) < self.sizes[group[starts]]
        least[has_zero] = np.minimum(least[has_zero], 0)
        most[has_zero] = np.maximum(most[has_zero], 0)
        return Segments(row[starts], group[starts], least, most, np.cumsum(opens) - 1)

    @cached_property
    def reach(self) -> Indices:
        """How many groups each row touches."""
        return np.bincount(self.segments.row, minlength=len(self.lower))

    @cached_property
    def row_units(self) -> Floats:
        """The power of 2 nearest each row's largest coefficient. Those of other variables come first."""
        segments = self.segments
        of_items = np.zeros(len(self.lower))
        np.maximum.at(of_items, segments.row, np.maximum(segments.most, -segments.least))
        entries = self.others.matrix.tocoo()
        of_others = np.zeros(len(self.lower))
        np.maximum.at(of_others, entries.row, np.abs(entries.data))
        largest = np.where(self.mixed, np.maximum(of_others, LEAST_ROW_UNIT * of_items), of_items)
        return np.asarray(2.0 ** np.round(np.log2(np.where(largest > 0, largest, 1))), dtype=float)

    @cached_property
    def extents(self) -> Floats:
        """An estimate of how far from 0 each of the other variables must go to balance its rows."""
        others = self.others
        entries = abs(others.matrix).tocoo()
        entries.eliminate_zeros()
        largest_terms = np.maximum(self.segments.most, -self.segments.least)
        row_sizes = _largest_finite(self.lower, self.upper) + self.sum_by_row(largest_terms)
        extents = _largest_finite(others.lower, others.upper)
        unbounded = np.isinf(others.upper - others.lower)
        for _ in range(LONGEST_CHAIN):
            terms = entries.data * extents[entries.col]
            rest_of_row = (row_sizes + np.bincount(entries.row, terms, len(row_sizes)))[entries.row] - terms
            np.maximum.at(
                extents, entries.col, np.where(unbounded[entries.col], rest_of_row / entries.data, 0)
            )
        return extents

    def sum_by_row(self, values: Floats) -> Floats:
        """The sum of a value over each row's segments."""
        return _sum_runs(values, self.reach)

    def any_by_row(self, flags: Mask) -> Mask:
        """Whether a flag is set on any of each row's segments."""
        return np.bincount(self.segments.row[flags], minlength=len(self.lower)) > 0

    def levels(self, items: Indices) -> Floats:
        """What these items add to each row."""
        columns = self.matrix[:, items]
        return _sum_runs(columns.data, np.diff(columns.indptr))

    def widest_rows(self, count: int) -> Mask:
        """Up to ``count`` rows that touch a good share of the groups, and hold items only."""
        widest = np.zeros(len(self.lower), dtype=bool)
        widest[np.argsort(-self.reach, kind="stable")[:count]] = True
        is_wide = self.reach >= min(self.reach.max(initial=0) * WIDE_SHARE, WIDE)
        return np.asarray(widest & is_wide & ~self.mixed)

    def knapsack_rows(self, rows: Indices) -> tuple[Floats, Floats]:
        """Each finite side of these rows as a knapsack's: the weights by item, and the room."""
        weights = self.matrix[rows].toarray()
        room = np.r_[self.upper[rows], -self.lower[rows]] + np.tile(self.allowance[rows], 2)
        is_finite = np.isfinite(room)
        return np.vstack([weights, -weights])[is_finite].T, room[is_finite]

    # Other programs

    def with_rows(self, kept: Mask) -> Self:
        return replace(
            self,
            matrix=self.matrix[kept],
            lower=self.lower[kept],
            upper=self.upper[kept],
            allowance=self.allowance[kept],
            others=self.others._replace(matrix=self.others.matrix[kept]),
        )

    def with_packing_rows(self, rows: sparse.csr_array, most: int) -> Self:
        """With further rows, in each of which at most ``most`` of the items may be chosen."""
        count = rows.shape[0]
        blank = sparse.csr_array((count, len(self.others.goal)))
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], format="csr"),
            lower=np.r_[self.lower, np.full(count, -np.inf)],
            upper=np.r_[self.upper, np.full(count, most)],
            allowance=np.r_[self.allowance, np.full(count, PACKING_ALLOWANCE)],
            others=self.others._replace(matrix=sparse.vstack([self.others.matrix, blank], format="csr")),
        )

    def with_items(self, kept: Mask) -> Self:
        """With just these items, one of each group at least. Unlike `only`, it does not update ``item``."""
        items = np.flatnonzero(kept)
        return replace(self, group=self.group[items], goal=self.goal[items], matrix=self.matrix[:, items])

    def only(self, kept: Mask) -> Self | None:
        """With just these items, and without the groups that then have no choice. None if one has no item."""
        left = np.bincount(self.group[kept], minlength=len(self.first))
        if not left.all():
            return None
        is_alone = left[self.group] == 1
        chosen = np.flatnonzero(kept & is_alone)
        rest = np.flatnonzero(kept & ~is_alone)
        new_group = np.cumsum(left > 1) - 1
        levels = self.levels(chosen)
        return replace(
            self,
            group=new_group[self.group[rest]],
            goal=self.goal[rest],
            matrix=self.matrix[:, rest],
            lower=self.lower - levels,
            upper=self.upper - levels,
            item=self.item[rest],
            settled=np.r_[self.settled, self.item[chosen]],
            offset=self.offset + float(self.goal[chosen].sum()),
        )

    def without_goal(self) -> Self:
        others = self.others._replace(goal=np.zeros_like(self.others.goal))
        return replace(self, goal=np.zeros_like(self.goal), others=others)


def _largest_finite(lower: Floats, upper: Floats) -> Floats:
    return np.asarray(np.nan_to_num(np.abs([lower, upper]), posinf=0).max(axis=0))


def _sum_runs(values: Floats, counts: Indices) -> Floats:
    """The sums of consecutive runs. Unlike a sparse product it sums pairwise, and keeps the last digits."""
    starts = np.cumsum(counts) - counts
    sums = np.zeros(len(counts))
    sums[counts > 0] = np.add.reduceat(values, starts[counts > 0])
    return sums


# Bound propagation


def propagate_bounds(program: ChoiceProgram | None) -> ChoiceProgram | None:
    """Drop the items that break a row in any company, and the rows that cannot break. None if infeasible."""
    for _ in range(MOST_PASSES):
        if program is None:
            break
        checkpoint()
        least = program.sum_by_row(program.segments.least)
        most = program.sum_by_row(program.segments.most)
        upper = program.upper + program.allowance
        lower = program.lower - program.allowance
        room_above = np.where(program.mixed, np.inf, upper - least)
        room_below = np.where(program.mixed, np.inf, most - lower)
        if (room_above < 0).any() or (room_below < 0).any():
            return None
        kept = _items_that_fit(program, room_above, room_below)
        # A row of one group holds once the items that do not fit are gone.
        can_break = program.mixed | (((most > upper) | (least < lower)) & (program.reach > 1))
        if not can_break.all():
            program = program.with_rows(can_break)
        if kept.all() and (program.sizes > 1).all():
            break
        program = program.only(kept)
    return program


def _items_that_fit(program: ChoiceProgram, room_above: Floats, room_below: Floats) -> Mask:
    """The items that fit each row, given how far it may rise from its least level and fall from its most."""
    segments = program.segments
    matrix = program.matrix
    highest = segments.least + room_above[segments.row]
    lowest = segments.most - room_below[segments.row]
    # Where a segment may not add 0, only the items that have a coefficient in it can stay.
    excludes_zero = (highest < 0) | (lowest > 0)
    held = np.bincount(matrix.indices[excludes_zero[segments.of_entry]], minlength=len(program.group))
    needed = np.bincount(segments.group[excludes_zero], minlength=len(program.first))
    fits = held == needed[program.group]
    outside = (matrix.data > highest[segments.of_entry]) | (matrix.data < lowest[segments.of_entry])
    fits[matrix.indices[outside]] = False
    return np.asarray(fits)


# Set-ups


class _SetUps(NamedTuple):
    """The rows in which one value of a binary, the *switch*, rules out some items. Each array is by row."""

    found: Mask
    switch: Indices
    """The segment of the binary that can move the row the furthest, or -1."""
    room_if_off: Floats
    """What the other groups may add once the switch has the value that takes up room."""
    is_idle_if_on: Mask
    """Whether the row cannot break with the switch at its other value."""


def disaggregate_set_ups(program: ChoiceProgram) -> ChoiceProgram:
    """Turn a row such as ``sum(x) <= M * z`` into one for each group: its items that need z, at most z.

    Rows that tie one group to the same z become one. That is the convex hull of a set-up.
    """
    set_ups = _find_set_ups(program)
    if not set_ups.found.any():
        return program
    rows = len(program.lower)
    groups = len(program.first)
    segment, item, room_taken = _room_taken(program, set_ups.found)
    row = program.segments.row[segment]
    is_switch = segment == set_ups.switch[row]
    takes_room = room_taken > 0
    off_item = np.zeros(rows, dtype=int)
    off_item[row[is_switch & takes_room]] = item[is_switch & takes_room]
    needs_switch = ~is_switch & (room_taken > set_ups.room_if_off[row])

    # One new row for each pair of a switch and a group: the switch is off, or one of those items is taken.
    keys = off_item[row[needs_switch]] * groups + program.group[item[needs_switch]]
    pairs, pair_of_item = np.unique(keys, return_inverse=True)
    entry_rows = np.r_[pair_of_item, np.arange(len(pairs))]
    entry_items = np.r_[item[needs_switch], pairs // groups]
    new_rows = sparse.csr_array(
        (np.ones(len(entry_rows)), (entry_rows, entry_items)), shape=(len(pairs), len(program.group))
    )
    new_rows.data[:] = 1  # An item that several rows tie to one switch counts once.

    has_other_terms = np.bincount(row[~is_switch & ~needs_switch & takes_room], minlength=rows) > 0
    is_replaced = set_ups.found & set_ups.is_idle_if_on & ~has_other_terms
    return program.with_rows(~is_replaced).with_packing_rows(new_rows, 1)


def _find_set_ups(program: ChoiceProgram) -> _SetUps:
    segments = program.segments
    rows = len(program.lower)
    span = segments.most - segments.least
    room = program.allowance + np.where(
        np.isinf(program.lower),
        program.upper - program.sum_by_row(segments.least),
        program.sum_by_row(segments.most) - program.lower,
    )
    binaries = np.flatnonzero((program.sizes[segments.group] == 2) & program.one_sided[segments.row])
    binaries = binaries[np.lexsort([span[binaries], segments.row[binaries]])]
    switches = binaries[np.diff(segments.row[binaries], append=rows) != 0]  # The last of each row.
    switched_rows = segments.row[switches]
    switch = np.full(rows, -1)
    switch[switched_rows] = switches
    room_if_off = np.full(rows, np.inf)
    room_if_off[switched_rows] = room[switched_rows] - span[switches]
    is_idle_if_on = np.zeros(rows, dtype=bool)
    if len(switches):
        is_idle_if_on = program.sum_by_row(span) - span[switch] <= room

    is_other = np.arange(len(span)) != switch[segments.row]
    has_rival = program.any_by_row(is_other & (span >= span[switch[segments.row]]))
    rules_out_items = program.any_by_row(is_other & (span > room_if_off[segments.row]))
    return _SetUps((is_idle_if_on | ~has_rival) & rules_out_items, switch, room_if_off, is_idle_if_on)


def _room_taken(program: ChoiceProgram, rows: Mask) -> tuple[Indices, Indices, Floats]:
    """Each segment of these one-sided rows with each item of its group, and the room that the item takes."""
    segments = program.segments
    chosen = np.flatnonzero(rows[segments.row])
    first = program.first[segments.group[chosen]]
    sizes = program.sizes[segments.group[chosen]]
    owner, item = spread(first, sizes)
    segment = chosen[owner]

    # The matrix leaves out zeros, so its entries are spread over a list that has every item.
    shift = np.zeros(len(segments.row), dtype=int)
    shift[chosen] = np.cumsum(sizes) - sizes - first
    entries = np.flatnonzero(rows[segments.row][segments.of_entry])
    values = np.zeros(len(item))
    values[shift[segments.of_entry[entries]] + program.matrix.indices[entries]] = program.matrix.data[entries]
    has_upper_side = np.isinf(program.lower)[segments.row[segment]]
    taken = np.where(has_upper_side, values - segments.least[segment], segments.most[segment] - values)
    return segment, item, taken


# Dominance


def undominated_items(program: ChoiceProgram) -> Mask:
    """The items that none of their group matches in the goal and the widest rows, and equals elsewhere."""
    checkpoint()
    compared = program.widest_rows(DOMINANCE_ROWS if len(program.group) > FEW_ITEMS else 1)
    compared &= np.isinf(program.lower) | np.isinf(program.upper)
    weights, _ = program.knapsack_rows(np.flatnonzero(compared))
    # Items have the same hash if they are of one group, and agree in all the other rows.
    rest = program.matrix[~compared].tocoo()
    bits = np.ascontiguousarray(rest.data).view(np.uint64)
    hashes = _hash(program.group.astype(np.uint64))
    np.add.at(hashes, rest.col, _hash(bits + _hash(rest.row.astype(np.uint64))))
    _, alike = np.unique(hashes, return_inverse=True)
    kept = np.zeros(len(alike), dtype=bool)
    kept[undominated(np.column_stack([program.goal, weights]), alike)] = True
    return kept


def _hash(numbers: Indices) -> Indices:
    """The 64-bit hash of SplitMix64."""
    numbers = numbers + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers ^ (numbers >> np.uint64(31))


# HiGHS


def solve_on_highs(
    program: ChoiceProgram,
    run: Run,
    options: Mapping[str, Any],
    goal_unit: float,
    row_units: Floats,
    *,
    relaxed: bool = False,
) -> Reply:
    """Solve the program, or its linear relaxation, with the goal and the rows divided by these units.

    The reply is in the program's own units, without ``offset``. Its values are the items', then the others'.
    """
    others = program.others
    items = len(program.group)
    groups = len(program.first)
    width = items + len(others.goal)
    rows = sparse.diags_array(1 / row_units) @ sparse.hstack([program.matrix, others.matrix], format="csr")
    one_of_each_group = sparse.csr_array(
        (np.ones(items), np.arange(items), np.r_[program.first, items]), (groups, width)
    )
    matrix = sparse.vstack([rows, one_of_each_group], format="csr")
    compiled = Program(
        variables=[None] * width,
        column_of={},
        lower=np.r_[np.zeros(items), others.lower],
        upper=np.r_[np.full(items, np.inf if relaxed else 1), others.upper],
        integer=np.zeros(width, dtype=bool) if relaxed else np.r_[np.ones(items, dtype=bool), others.integer],
        constraints=[None] * matrix.shape[0],
        row_lower=np.r_[program.lower / row_units, np.ones(groups)],
        row_upper=np.r_[program.upper / row_units, np.ones(groups)],
        constants=np.zeros(matrix.shape[0]),
        starts=matrix.indptr,
        columns=matrix.indices,
        coefficients=matrix.data,
        nonlinear={},
        ordered_sets=[],
        costs=np.r_[program.above_least(program.goal), others.goal] / goal_unit,
        offset=0.0,
        nonlinear_costs=[],
        maximize=False,
    )
    reply = supervise(Highs(compiled, Request({"highs": options}), run), run, None)
    least_goal = float(program.least(program.goal).sum())
    bound = None if reply.bound is None else reply.bound * goal_unit + least_goal
    duals = None if reply.duals is None else reply.duals[: len(row_units)] * goal_unit / row_units
    return Reply(reply.status, reply.values, bound, duals)
