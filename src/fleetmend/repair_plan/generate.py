"""Seeded random instances."""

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


def generate(size: int, seed: int) -> RepairPlan:
    """``size`` components in a series of 2-out-of-4 blocks, with four actions each and costs in cents.

    The target lies midway, in log reliability, between doing nothing and replacing everything. Beyond 1,000
    components each one fails less often, so that the system's reliability stays a figure worth planning for.
    """
    require_size(size, MOST_COMPONENTS, "repair-plan")
    rng = np.random.default_rng([size, seed])
    worn = rng.uniform(0.05, 0.25, (size, 1)) * min(1.0, (1000 / size) ** (1 / 3))
    left = np.column_stack([np.ones(size), -np.sort(-rng.uniform(0.1, 0.9, (size, 3)))])
    reliability = np.round(1 - worn * left, 6)
    cost = np.column_stack([np.zeros(size), np.round(np.cumsum(rng.uniform(10, 400, (size, 3)), axis=1), 2)])
    names = [f"part-{index + 1}" for index in range(size)]
    actions: Any = [
        {"component": name, "action": action, "reliability": chance, "cost": price}
        for name, chances, prices in zip(names, reliability.tolist(), cost.tolist(), strict=True)
        for action, chance, price in zip(ACTIONS, chances, prices, strict=True)
    ]
    groups = [names[first : first + 4] for first in range(0, size, 4)]
    blocks: dict[str, Any] = {
        f"block-{index}": {"k": (len(group) + 1) // 2, "of": group} for index, group in enumerate(groups, 1)
    }
    blocks = {"system": {"series": list(blocks)}, **blocks}
    target = math.exp((_log_reliability(reliability[:, 0]) + _log_reliability(reliability[:, -1])) / 2)
    return RepairPlan(
        name=f"{size:,} components, seed {seed}", actions=actions, blocks=blocks, target=round(target, 9)
    )


def _log_reliability(works: np.ndarray) -> float:
    whole = len(works) // 4 * 4
    groups = [group for group in (works[:whole].reshape(-1, 4).T, works[whole:, None]) if group.size]
    chances = (counting_diagram((len(g) + 1) // 2, len(g)).chances(g, 1 - g)[0] for g in groups)
    return float(sum(np.log(chance).sum() for chance in chances))


# JOINED: Families of seeded instances, each hard in a way of its own. ``size`` counts the components.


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


# JOINED: The generator families by name, and the instances of each benchmark suite.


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
