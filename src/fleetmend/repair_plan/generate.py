"""Seeded random instances."""

import math
from typing import Any

import numpy as np

from fleetmend.core.validation import require_size
from fleetmend.diagrams.bdd import counting_diagram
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
