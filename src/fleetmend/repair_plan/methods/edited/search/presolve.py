"""Reductions that keep an optimum: bound propagation, implications of a binary, and dominance.

See Savelsbergh, "Preprocessing and Probing Techniques for Mixed Integer Programming Problems".
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Mask
from fleetmend.core.run import checkpoint
from fleetmend.repair_plan.methods.edited.search.program import ChoiceProgram, ranges
from fleetmend.solvers.pareto import undominated

MOST_PASSES = 20
RESOURCES = 3
"""Dominance compares the items in up to this many rows. In all others they must agree."""
FEW_ITEMS = 10_000
"""These are compared in one row only, as more would not repay loading compiled code."""


def propagated(program: ChoiceProgram | None) -> ChoiceProgram | None:
    """Without the items that break a row in any company, or rows that cannot break. None if infeasible."""
    for _ in range(MOST_PASSES):
        if program is None:
            break
        checkpoint()
        parts, matrix = program.segments, program.matrix
        least, most = program.by_row(parts.least), program.by_row(parts.most)
        upper, lower = program.upper + program.allowance, program.lower - program.allowance
        above, below = (np.where(program.mixed, np.inf, room) for room in (upper - least, most - lower))
        if (above < 0).any() or (below < 0).any():
            return None
        # What each segment may add. Where that excludes 0, only items with a coefficient can stay.
        top, bottom = parts.least + above[parts.row], parts.most - below[parts.row]
        outside = (matrix.data > top[parts.of_entry]) | (matrix.data < bottom[parts.of_entry])
        needed = (top < 0) | (bottom > 0)
        held = np.bincount(matrix.indices[needed[parts.of_entry]], minlength=len(program.group))
        kept = held == np.bincount(parts.group[needed], minlength=len(program.first))[program.group]
        kept[matrix.indices[outside]] = False
        binding = program.mixed | (((most > upper) | (least < lower)) & (program.reach > 1))
        if not binding.all():
            program = program.with_rows(binding)
        if kept.all() and (program.sizes > 1).all():
            break
        program = program.only(kept)
    return program


def disaggregated(program: ChoiceProgram) -> ChoiceProgram:
    """A row such as ``sum(x) <= M * z`` becomes one for each group: its items that need z, at most z.

    Rows that tie one group to the same z become one. That is the convex hull of a set-up.
    """
    parts, count = program.segments, len(program.lower)
    one_sided = (np.isinf(program.lower) != np.isinf(program.upper)) & ~program.mixed
    rising, span = np.isinf(program.lower), parts.most - parts.least
    room = program.allowance + np.where(
        rising, program.upper - program.by_row(parts.least), program.by_row(parts.most) - program.lower
    )
    binary = np.flatnonzero((program.sizes[parts.group] == 2) & one_sided[parts.row])
    binary = binary[np.lexsort([span[binary], parts.row[binary]])]
    switches = binary[np.diff(parts.row[binary], append=count) != 0]
    switch = np.full(count, -1)
    switch[parts.row[switches]] = switches
    left = np.full(count, np.inf)  # The room when the switch takes its share.
    left[parts.row[switches]] = room[parts.row[switches]] - span[switches]
    idle = program.by_row(span) - span[switch] <= room if len(switches) else np.zeros(count, dtype=bool)
    rivals = (span >= span[switch[parts.row]]) & (np.arange(len(span)) != switch[parts.row])
    used = idle | (program.by_row(1.0 * rivals) == 0)
    used &= program.by_row(1.0 * ((span > left[parts.row]) & (np.arange(len(span)) != switch[parts.row]))) > 0
    if not used.any():
        return program
    taken = np.flatnonzero(used[parts.row])
    sizes = program.sizes[parts.group[taken]]
    segment, item = np.repeat(taken, sizes), ranges(program.first[parts.group[taken]], sizes)
    row, start = parts.row[segment], np.zeros(len(span), dtype=int)
    start[taken] = np.cumsum(sizes) - sizes - program.first[parts.group[taken]]
    values, entries = np.zeros(len(item)), np.flatnonzero(used[parts.row][parts.of_entry])
    values[start[parts.of_entry[entries]] + program.matrix.indices[entries]] = program.matrix.data[entries]
    excess = np.where(rising[row], values - parts.least[segment], parts.most[segment] - values)
    own, off = segment == switch[row], np.zeros(count, dtype=int)
    off[row[own & (excess > 0)]] = item[own & (excess > 0)]
    barred = ~own & (excess > left[row])
    replaced = used & idle & (np.bincount(row[~own & ~barred & (excess > 0)], minlength=count) == 0)
    groups = len(program.first)
    pairs, pair = np.unique(off[row[barred]] * groups + program.group[item[barred]], return_inverse=True)
    places = np.r_[pair, np.arange(len(pairs))], np.r_[item[barred], pairs // groups]
    rows = sparse.csr_array((np.ones(len(places[0])), places), shape=(len(pairs), len(program.group)))
    rows.data[:] = 1
    return with_packing_rows(program.with_rows(~replaced), rows, 1)


def with_packing_rows(program: ChoiceProgram, rows: sparse.csr_array, most: int) -> ChoiceProgram:
    """With further rows, in each of which at most ``most`` of the items may be chosen."""
    count, others = rows.shape[0], program.others
    blank = sparse.csr_array((count, len(others.goal)))
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, rows], format="csr"),
        lower=np.r_[program.lower, np.full(count, -np.inf)],
        upper=np.r_[program.upper, np.full(count, most)],
        allowance=np.r_[program.allowance, np.full(count, 1e-9)],
        others=others._replace(matrix=sparse.vstack([others.matrix, blank], format="csr")),
    )


def unbeaten(program: ChoiceProgram) -> Mask:
    """The items that no other of their group matches in goal and resources, and equals in all other rows."""
    checkpoint()
    wide = program.widest_rows(RESOURCES if len(program.group) > FEW_ITEMS else 1) & (
        np.isinf(program.lower) | np.isinf(program.upper)
    )
    weights, _ = program.knapsack_rows(np.flatnonzero(wide))
    rest = program.matrix[~wide].tocoo()
    digest = _scrambled(program.group.astype(np.uint64))
    np.add.at(digest, rest.col, _scrambled(_bits(rest.data) + _scrambled(rest.row.astype(np.uint64))))
    alike = np.unique(digest, return_inverse=True)[1]
    kept = np.zeros(len(alike), dtype=bool)
    kept[undominated(np.column_stack([program.goal, weights]), alike)] = True
    return kept


def _bits(values: Floats) -> np.ndarray:
    return np.ascontiguousarray(values).view(np.uint64)


def _scrambled(numbers: np.ndarray) -> np.ndarray:
    """The 64-bit hash of SplitMix64."""
    numbers = numbers + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        numbers = (numbers ^ (numbers >> np.uint64(shift))) * np.uint64(factor)
    return numbers ^ (numbers >> np.uint64(31))
