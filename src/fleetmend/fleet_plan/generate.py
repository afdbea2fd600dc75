"""Seeded random fleets."""

from typing import Any

import numpy as np

from fleetmend.core.validation import require_size
from fleetmend.fleet_plan.instance import FleetPlan

ACTIONS = ("leave", "service", "repair", "replace")
BLOCKS = ((1, 2), (2, 3), (2, 4), (1, 2), (2, 3))
"""The k and n of each block in series."""
CREWS = (("apprentice", 0.8, 28.0), ("mechanic", 1.0, 40.0), ("senior", 1.25, 60.0))
HOURS_A_SYSTEM = 10
MOST_SYSTEMS = 50_000
"""Nearly three million rows of actions, which take some 8 GB to check."""


def random_source(size: int, seed: int) -> np.random.Generator:
    """The random numbers of a fleet, unless it would be too large."""
    require_size(size, MOST_SYSTEMS, "fleet-plan")
    return np.random.default_rng([size, seed])


def generate(size: int, seed: int) -> FleetPlan:
    """``size`` systems of 14 components in five k-out-of-n blocks, with four actions each of up to 4 hours.

    Four in five must reach 0.85, at least cost. Crews of three speeds and wages have 10 hours for each.
    """
    rng = random_source(size, seed)
    groups = [[f"part-{block}{'abcd'[at]}" for at in range(n)] for block, (_, n) in enumerate(BLOCKS, 1)]
    blocks: dict[str, Any] = {
        f"block-{index}": {"k": k, "of": group}
        for index, ((k, _), group) in enumerate(zip(BLOCKS, groups, strict=True), 1)
    }
    parts = [(f"system-{system + 1}", name) for system in range(size) for group in groups for name in group]
    shape = (len(parts), 3)
    left = np.column_stack([np.ones(len(parts)), -np.sort(-rng.uniform(0.1, 0.8, shape))])
    reliability = np.round(1 - rng.uniform(0.08, 0.33, (len(parts), 1)) * left, 4)
    cost = np.pad(np.round(np.cumsum(rng.uniform(20, 200, shape), axis=1), 2), ((0, 0), (1, 0)))
    hours = np.pad(np.round(np.sort(rng.uniform(0.5, 4, shape)), 1), ((0, 0), (1, 0)))
    figures = np.stack([reliability, cost, hours], axis=2).tolist()
    actions = [
        {"system": system, "component": name, "action": action, "reliability": r, "cost": c, "hours": h}
        for (system, name), own in zip(parts, figures, strict=True)
        for action, (r, c, h) in zip(ACTIONS, own, strict=True)
    ]
    required, each = max(1, round(0.8 * size)), max(1, round(size / 10 if size <= 30 else 0.07 * size))
    shift = max(6.0, round(HOURS_A_SYSTEM * required / (3 * each), 1))
    crews = [
        {"crew": f"{kind}-{number + 1}", "hours": shift, "speed": speed, "wage": wage}
        for kind, speed, wage in CREWS
        for number in range(each)
    ]
    return FleetPlan(
        name=f"{size:,} systems, seed {seed}",
        actions=actions,
        blocks={"system": {"series": list(blocks)}, **blocks},
        crews=crews,
        system_target=0.85,
        required=required,
    )


def for_chance(size: int, seed: int) -> FleetPlan:
    """The same fleet, for the greatest chance that four in five of its systems last."""
    return generate(size, seed).replace(system_target=None)


def with_trades(size: int, seed: int) -> FleetPlan:
    """The same fleet, with electrical work in two blocks. Only the seniors have both trades."""
    keys = generate(size, seed).to_dict()
    for row in keys["actions"]:
        row["trade"] = "electrical" if row["component"].startswith(("part-1", "part-4")) else "mechanical"
    trades = {"apprentice": "electrical", "mechanic": "mechanical"}
    for row in keys["crews"]:
        row["trade"] = trades.get(row["crew"].split("-")[0])
    return FleetPlan(**keys)
