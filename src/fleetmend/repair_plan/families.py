"""Families of seeded instances, each hard in a way of its own. ``size`` counts the components."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.validation import require_size
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.generate import ACTIONS
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.system.arrays import structure_of, table_of

Blocks = dict[str, Any]


def network(size: int, seed: int) -> RepairPlan:
    """A grid four components high. Each is fed by its three nearest in the column before."""
    names = _names("network", size, 1, 400)
    blocks: Blocks = {}
    columns = [names[first : first + 4] for first in range(0, size, 4)]
    reached = {name: name for name in columns[0]}
    for before, column in pairwise(columns):
        for row, name in enumerate(column):
            # A short last column takes the rows that it lacks too, so that no component is left out.
            feeding = before[max(row - 1, 0) : None if name == column[-1] else row + 2]
            blocks[f"into-{name}"] = {"parallel": [reached[each] for each in feeding]}
            reached[name] = f"through-{name}"
            blocks[reached[name]] = {"series": [f"into-{name}", name]}
    blocks = {"system": {"parallel": [reached[name] for name in columns[-1]]}, **blocks}
    return equipped(blocks, names, seed, wear=1.0)


def redundancy(size: int, seed: int) -> RepairPlan:
    """Bridges of five subsystems in series. Each subsystem mixes up to five copies of four candidates."""
    names, rng = _names("redundancy", size, 1, 10_000), np.random.default_rng([size, seed])
    blocks: Blocks = {}
    for first in range(0, size - 4, 5):
        a, b, c, d, e = names[first : first + 5]
        blocks[f"bridge-{len(blocks) + 1}"] = {"paths": [[a, b], [c, d], [a, e, d], [c, e, b]]}
    works = rng.uniform(0.6, 0.9, (size, 4))
    cost, weight = -np.log1p(-works) * rng.uniform(1, 3, (2, size, 4))
    table = {"reliability": works.round(3), "cost": cost.round(2), "weight": weight.round(2)}
    return RepairPlan(
        candidates=_rows(names, "candidate", [f"type-{index}" for index in (1, 2, 3, 4)], table),
        max_copies=5,
        blocks={"system": {"series": [*blocks, *names[size // 5 * 5 :]]}, **blocks},
        limits={key: round(float(1.6 * table[key].mean() * size), 2) for key in ("cost", "weight")},
    )


def shared(size: int, seed: int) -> RepairPlan:
    """A series of 2-out-of-4 blocks, whose fourth members are ``2 + seed % 3`` supplies, taken in turn."""
    names, count = _names("shared", size, 16, 3_000), 2 + seed % 3
    groups = [
        [*names[first : first + 3], names[index % count]] for index, first in enumerate(range(count, size, 3))
    ]
    return equipped(_series_of(groups), names, seed, wear=0.3)


def k_out_of_n(size: int, seed: int) -> RepairPlan:
    """One block, of which 85% must work."""
    names = _names("k-out-of-n", size, 1, 2_000)
    return equipped({"system": {"k": math.ceil(size * 85 / 100), "of": names}}, names, seed, wear=0.6)


def limits(size: int, seed: int) -> RepairPlan:
    """A series of 2-out-of-4 blocks, with a target and five further limits."""
    names = _names("limits", size, 1, 100_000)
    return equipped(_in_fours(names), names, seed, wear=0.4, resources=5)


def correlated(size: int, seed: int) -> RepairPlan:
    """A plain series, in which an action costs a fixed charge plus a multiple of the hazard that it removes.

    These are the strongly correlated knapsacks of Pisinger, "Where are the hard knapsack problems?".
    """
    names, rng = _names("correlated", size, 1, 100_000), np.random.default_rng([size, seed])
    hazards = _failing(rng, size) / size
    cost = 1000 * size * (hazards[:, :1] - hazards) + 10 * np.arange(4)
    table = {"reliability": np.exp(-hazards).round(12), "cost": cost.round(2)}
    return _with_target(names, table, {"system": {"series": names}}, {})


def equipped(
    blocks: Blocks, names: Sequence[str], seed: int, wear: float, resources: int = 0, alike: bool = False
) -> RepairPlan:
    """Four actions for each component, of which the first is free and fails with about ``wear / 5``."""
    size = len(names)
    rng = np.random.default_rng([size, seed])
    table = {
        "reliability": (1 - wear * _failing(rng, size)).round(6),
        "cost": np.insert(rng.uniform(5, 60, (size, 3)).cumsum(axis=1), 0, 0, axis=1).round(2),
    }
    if alike:
        table = {key: np.tile(column[0], (size, 1)) for key, column in table.items()}
    further = {f"resource-{index + 1}": 2.0 * size + 7 for index in range(resources)}
    table |= {name: np.insert(rng.integers(1, 10, (size, 3)), 0, 0, axis=1) for name in further}
    return _with_target(names, table, blocks, further)


def _failing(rng: np.random.Generator, size: int) -> Floats:
    return np.column_stack([rng.uniform(0.1, 0.3, size), rng.uniform(0.3, 0.8, (size, 3))]).cumprod(axis=1)


def _with_target(
    names: Sequence[str], table: dict[str, Any], blocks: Blocks, further: dict[str, float]
) -> RepairPlan:
    """The target's hazard is 40% of the way, in logarithms, from doing nothing to doing everything."""
    instance = RepairPlan(actions=_rows(names, "action", ACTIONS, table), blocks=blocks, limits=further)
    options = table_of(instance)
    ends = options.start[:-1, None] + [0, len(ACTIONS) - 1]
    works, fails = structure_of(instance).chances(options.works[ends], options.fails[ends])
    worst, best = hazard(works[-1], fails[-1])
    # Where doing everything all but never fails, that would be a target that a float cannot tell from 1.
    level = max(worst**0.6 * best**0.4, min(1e-6, worst / 2))
    return instance.replace(target=round(math.exp(-level), 12))


def _rows(names: Sequence[str], key: str, labels: Sequence[str], table: dict[str, Any]) -> list[Any]:
    columns = {"component": np.repeat(names, len(labels)), key: np.tile(labels, len(names)), **table}
    cells = zip(*(column.ravel().tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]


def _names(family: str, size: int, least: int, most: int) -> list[str]:
    require_size(size, most, f"the family {family}", least)
    return [f"part-{index + 1}" for index in range(size)]


def _in_fours(names: list[str]) -> Blocks:
    return _series_of([names[first : first + 4] for first in range(0, len(names), 4)])


def _series_of(groups: Sequence[Sequence[str]]) -> Blocks:
    blocks = {f"block-{at}": {"k": (len(group) + 1) // 2, "of": group} for at, group in enumerate(groups, 1)}
    return {"system": {"series": list(blocks)}, **blocks}
