"""Seeded random instances: the default kind, families that are each hard in one way, and benchmark suites.

Every generator takes ``size``, the number of components, and a ``seed``.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.core.instance import Instance
from fleetmend.core.problem import SuiteCase
from fleetmend.core.validation import require_size
from fleetmend.diagrams.bdd import counting_diagram
from fleetmend.diagrams.probability import hazard
from fleetmend.repair_plan.arrays import structure_of, table_of
from fleetmend.repair_plan.instance import RepairPlan

ACTIONS = ("leave", "service", "repair", "replace")
MOST_COMPONENTS = 500_000
"""Two million rows of actions, which take some 6 GB to check."""
LEAST_TARGET_HAZARD = 1e-6
"""Where doing everything all but never fails, this keeps a family's target distinguishable from 1."""

Blocks = dict[str, dict[str, Any]]
"""Blocks by name, as an instance's file has them."""
Columns = dict[str, np.ndarray]
"""The numbers of a table by column name, each an array by component and by action or candidate."""


def generate(size: int, seed: int) -> RepairPlan:
    """``size`` components in a series of 2-out-of-4 blocks, with four actions each and costs in cents.

    The target lies midway, in log reliability, between doing nothing and replacing everything. Beyond 1,000
    components each one fails less often, so that the system's reliability stays a figure worth planning for.
    """
    require_size(size, MOST_COMPONENTS, "repair-plan")
    rng = np.random.default_rng([size, seed])
    fails_if_left = rng.uniform(0.05, 0.25, (size, 1)) * min(1.0, (1000 / size) ** (1 / 3))
    share_remaining = np.column_stack([np.ones(size), -np.sort(-rng.uniform(0.1, 0.9, (size, 3)))])
    reliability = np.round(1 - fails_if_left * share_remaining, 6)
    cost = np.column_stack([np.zeros(size), np.round(np.cumsum(rng.uniform(10, 400, (size, 3)), axis=1), 2)])
    names = _part_names(size)
    actions = [
        {"component": name, "action": action, "reliability": chance, "cost": price}
        for name, chances, prices in zip(names, reliability.tolist(), cost.tolist(), strict=True)
        for action, chance, price in zip(ACTIONS, chances, prices, strict=True)
    ]
    target = math.exp((_log_reliability(reliability[:, 0]) + _log_reliability(reliability[:, -1])) / 2)
    return RepairPlan(
        name=f"{size:,} components, seed {seed}",
        actions=actions,
        blocks=_series_of_votes(_in_fours(names)),
        target=round(target, 9),
    )


def _log_reliability(works: Floats) -> float:
    """The log reliability of `generate`'s system, whose last block may have fewer than four members."""
    in_full_blocks = len(works) // 4 * 4
    total = 0.0
    for members in (works[:in_full_blocks].reshape(-1, 4).T, works[in_full_blocks:, None]):
        if members.size:
            diagram = counting_diagram((len(members) + 1) // 2, len(members))
            blocks_work, _ = diagram.chances(members, 1 - members)
            total += float(np.log(blocks_work).sum())
    return total


# The families


def network(size: int, seed: int) -> RepairPlan:
    """A grid four components high. Each is fed by its three nearest in the column before."""
    require_size(size, 400, "the family network", 1)
    names = _part_names(size)
    columns = _in_fours(names)
    blocks: Blocks = {}
    reached = {name: name for name in columns[0]}
    for before, column in pairwise(columns):
        for row, name in enumerate(column):
            # A short last column takes the rows that it lacks too, so that no component is left out.
            end = len(before) if name == column[-1] else row + 2
            feeding = before[max(row - 1, 0) : end]
            blocks[f"into-{name}"] = {"parallel": [reached[each] for each in feeding]}
            reached[name] = f"through-{name}"
            blocks[reached[name]] = {"series": [f"into-{name}", name]}
    system = {"parallel": [reached[name] for name in columns[-1]]}
    return equipped({"system": system, **blocks}, names, seed, wear=1.0)


def redundancy(size: int, seed: int) -> RepairPlan:
    """Bridges of five subsystems in series. Each subsystem mixes up to five copies of four candidates."""
    require_size(size, 10_000, "the family redundancy", 1)
    names = _part_names(size)
    rng = np.random.default_rng([size, seed])
    bridges: Blocks = {}
    for first in range(0, size - 4, 5):
        a, b, c, d, e = names[first : first + 5]
        bridges[f"bridge-{len(bridges) + 1}"] = {"paths": [[a, b], [c, d], [a, e, d], [c, e, b]]}
    left_over = names[size // 5 * 5 :]
    works = rng.uniform(0.6, 0.9, (size, 4))
    cost, weight = -np.log1p(-works) * rng.uniform(1, 3, (2, size, 4))
    columns = {"reliability": works.round(3), "cost": cost.round(2), "weight": weight.round(2)}
    return RepairPlan(
        candidates=_rows(names, "candidate", ["type-1", "type-2", "type-3", "type-4"], columns),
        max_copies=5,
        blocks={"system": {"series": [*bridges, *left_over]}, **bridges},
        limits={key: round(float(1.6 * columns[key].mean() * size), 2) for key in ("cost", "weight")},
    )


def shared(size: int, seed: int) -> RepairPlan:
    """A series of 2-out-of-4 blocks, whose fourth members are ``2 + seed % 3`` supplies, taken in turn."""
    require_size(size, 3_000, "the family shared", 16)
    names = _part_names(size)
    supplies = names[: 2 + seed % 3]
    groups = [
        [*names[first : first + 3], supplies[index % len(supplies)]]
        for index, first in enumerate(range(len(supplies), size, 3))
    ]
    return equipped(_series_of_votes(groups), names, seed, wear=0.3)


def k_out_of_n(size: int, seed: int) -> RepairPlan:
    """One block, of which 85% must work."""
    require_size(size, 2_000, "the family k-out-of-n", 1)
    names = _part_names(size)
    return equipped({"system": {"k": math.ceil(size * 85 / 100), "of": names}}, names, seed, wear=0.6)


def limits(size: int, seed: int) -> RepairPlan:
    """A series of 2-out-of-4 blocks, with a target and five further limits."""
    require_size(size, 100_000, "the family limits", 1)
    names = _part_names(size)
    return equipped(_series_of_votes(_in_fours(names)), names, seed, wear=0.4, resources=5)


def correlated(size: int, seed: int) -> RepairPlan:
    """A plain series, in which an action costs a fixed charge plus a multiple of the hazard that it removes.

    These are the strongly correlated knapsacks of Pisinger, "Where are the hard knapsack problems?".
    """
    require_size(size, 100_000, "the family correlated", 1)
    names = _part_names(size)
    hazards = _draw_failure_chances(np.random.default_rng([size, seed]), size) / size
    cost = 1000 * size * (hazards[:, :1] - hazards) + 10 * np.arange(4)
    columns = {"reliability": np.exp(-hazards).round(12), "cost": cost.round(2)}
    return _with_target(names, columns, {"system": {"series": names}}, {})


FAMILIES: Mapping[str, Callable[[int, int], Instance]] = {
    "network": network,
    "redundancy": redundancy,
    "shared": shared,
    "k-out-of-n": k_out_of_n,
    "limits": limits,
    "correlated": correlated,
}

SUITES: Mapping[str, Sequence[int | SuiteCase]] = {
    "small": (8, 40, 100),
    "large": (1_000, 10_000),
    "families": (
        SuiteCase("network", 16),
        SuiteCase("redundancy", 10),
        SuiteCase("shared", 62),
        SuiteCase("k-out-of-n", 40),
        SuiteCase("limits", 100),
        SuiteCase("correlated", 100),
    ),
    # The values and bounds are the best that `exact` and `ga` reached in runs of up to 25 s.
    "hard": (
        SuiteCase("network", 32, best=530.1, bound=260.34),
        SuiteCase("redundancy", 30, best=0.9896781248128456, bound=0.9997678984),
        SuiteCase("k-out-of-n", 200, best=5899.35, bound=5858.85),
        SuiteCase("limits", 400, best=10569.61, bound=10561.16),
    ),
}


# What the generators share


def equipped(
    blocks: Blocks, names: Sequence[str], seed: int, wear: float, resources: int = 0, alike: bool = False
) -> RepairPlan:
    """An instance with these blocks, four random actions for each component, and a target.

    Args:
        blocks: The block diagram.
        names: Its components.
        seed: The seed of the random numbers.
        wear: The first action is free, and fails with a chance of about ``wear / 5``.
        resources: The number of limited resources besides cost.
        alike: Whether all components have the same reliabilities and costs.
    """
    size = len(names)
    rng = np.random.default_rng([size, seed])
    reliability = (1 - wear * _draw_failure_chances(rng, size)).round(6)
    cost = np.insert(rng.uniform(5, 60, (size, 3)).cumsum(axis=1), 0, 0, axis=1).round(2)
    columns: Columns = {"reliability": reliability, "cost": cost}
    if alike:
        columns = {key: np.tile(column[0], (size, 1)) for key, column in columns.items()}
    resource_limits = {f"resource-{index + 1}": 2.0 * size + 7 for index in range(resources)}
    for name in resource_limits:
        columns[name] = np.insert(rng.integers(1, 10, (size, 3)), 0, 0, axis=1)
    return _with_target(names, columns, blocks, resource_limits)


def _draw_failure_chances(rng: np.random.Generator, size: int) -> Floats:
    """By component and action. Each action leaves 30% to 80% of the chance that the one before leaves."""
    return np.column_stack([rng.uniform(0.1, 0.3, size), rng.uniform(0.3, 0.8, (size, 3))]).cumprod(axis=1)


def _with_target(
    names: Sequence[str], columns: Columns, blocks: Blocks, resource_limits: Mapping[str, float]
) -> RepairPlan:
    """The target's hazard is 40% of the way, in logarithms, from doing nothing to doing everything."""
    actions = _rows(names, "action", ACTIONS, columns)
    instance = RepairPlan(actions=actions, blocks=blocks, limits=resource_limits)
    options = table_of(instance)
    extremes = options.start[:-1, None] + [0, len(ACTIONS) - 1]
    works, fails = structure_of(instance).chances(options.works[extremes], options.fails[extremes])
    worst, best = hazard(works[-1], fails[-1])
    most_hazard = max(worst**0.6 * best**0.4, min(LEAST_TARGET_HAZARD, worst / 2))
    return instance.replace(target=round(math.exp(-most_hazard), 12))


def _rows(names: Sequence[str], key: str, labels: Sequence[str], columns: Columns) -> list[dict[str, Any]]:
    """A row for each component and label. ``key`` is the name of the labels' column."""
    table = {"component": np.repeat(names, len(labels)), key: np.tile(labels, len(names)), **columns}
    cells = zip(*(column.ravel().tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in cells]


def _part_names(size: int) -> list[str]:
    return [f"part-{index + 1}" for index in range(size)]


def _in_fours(names: list[str]) -> list[list[str]]:
    return [names[first : first + 4] for first in range(0, len(names), 4)]


def _series_of_votes(groups: Sequence[Sequence[str]]) -> Blocks:
    """A series with a block for each group, of which at least half must work."""
    blocks = {
        f"block-{number}": {"k": (len(group) + 1) // 2, "of": group} for number, group in enumerate(groups, 1)
    }
    return {"system": {"series": list(blocks)}, **blocks}
