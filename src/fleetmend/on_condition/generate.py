"""Seeded random instances. The size is the number of components, or of systems in a fleet."""

from typing import Any

import numpy as np

from fleetmend.on_condition.instance import MOST_SYSTEMS, OnCondition
from fleetmend.toolkit import require_size

MOST_COMPONENTS = 7
SLOT_SHARE = 0.24


def generate(size: int, seed: int) -> OnCondition:
    """``size`` components of ten levels, of which one may fail. An odd seed discounts the costs."""
    require_size(size, MOST_COMPONENTS, "on-condition")
    return worn_system(size, 10, seed, discount_factor=0.99 if seed % 2 else None)


def ages(size: int, seed: int) -> OnCondition:
    """Components in series without a sensor, whose ages make the chain all but periodic."""
    require_size(size, 5, "ages")
    rng = np.random.default_rng([size, seed])
    lives = [{"levels": 25, "shape": _drawn(rng, 2, 4), "scale": _drawn(rng, 8, 14)} for _ in range(size)]
    return _system(rng, lives, needed=size)


def fleet(size: int, seed: int) -> OnCondition:
    """``size`` systems of two components in parallel, with fewer slots than they would use."""
    require_size(size, MOST_SYSTEMS, "fleet", least=2)
    return worn_system(2, 8, seed, systems=size, slots=max(1, int(SLOT_SHARE * size)))


def worn_system(components: int, levels: int, seed: int, **keys: Any) -> OnCondition:
    """Components that wear out in about three to thirteen periods."""
    rng = np.random.default_rng([components, seed])
    wear = [
        {
            "levels": levels,
            "limit": 1,
            "wear_shape": _drawn(rng, 1.2, 3),
            "wear_scale": _drawn(rng, 1 / 16, 1 / 8),
        }
        for _ in range(components)
    ]
    return _system(rng, wear, needed=max(1, components - 1), **keys)


def _system(rng: np.random.Generator, wear: list[dict[str, Any]], needed: int, **keys: Any) -> OnCondition:
    names = [f"part-{number + 1}" for number in range(len(wear))]
    return OnCondition(
        components=[
            {"component": name, "cost": _drawn(rng, 5, 15), "failure_cost": _drawn(rng, 20, 50), **own}
            for name, own in zip(names, wear, strict=True)
        ],
        blocks={"system": {"k": needed, "of": names}},
        setup_cost=25,
        downtime_cost=300,
        **{key: value for key, value in keys.items() if value is not None},
    )


def _drawn(rng: np.random.Generator, low: float, high: float) -> float:
    return float(f"{rng.uniform(low, high):.3g}")
