"""Seeded random instances."""

import numpy as np

from fleetmend.core.validation import require_size
from fleetmend.depot_spares.instance import MOST_PAIRS, DepotSpares
from fleetmend.depot_spares.pipelines import network_of

MOST_BASES = 20


def generate(size: int, seed: int) -> DepotSpares:
    """``size`` parts, at a number of bases that grows with them to 20. An odd seed limits the backorders."""
    require_size(size, MOST_PAIRS // MOST_BASES, "depot-spares")
    return random_network(size, _bases_for(size), seed)


def _bases_for(parts: int) -> int:
    if parts <= 20:
        return 3
    if parts < 1000:
        return 5
    return 10 if parts < 10_000 else MOST_BASES


def random_network(parts: int, bases: int, seed: int) -> DepotSpares:
    """A few parts cause most removals, prices span three decades, and a base uses nine parts in ten."""
    rng = np.random.default_rng([parts, seed])
    systems = rng.integers(6, 25, bases)
    ship_times = rng.integers(2, 11, bases)
    rates = np.outer(rng.lognormal(-7.5, 1, parts), systems) * rng.uniform(0.7, 1.3, (parts, bases))
    used = rng.random((parts, bases)) < 0.9
    # Every part has some base, and every base has the first part.
    used |= np.arange(bases) == rng.integers(bases, size=(parts, 1))
    used[0] = True
    shares = rng.choice([0, 0, 0.2, 0.5], parts)
    local_times = rng.integers(2, 9, parts)
    prices = np.ceil(rng.lognormal(7, 1.2, parts))
    depot_times = rng.integers(20, 91, parts)
    instance = DepotSpares(
        time_unit="day",
        systems={f"base-{base + 1}": int(count) * (1 + parts // 100) for base, count in enumerate(systems)},
        parts=[
            {"part": f"part-{part + 1}", "price": float(prices[part]), "depot_time": int(depot_times[part])}
            for part in range(parts)
        ],
        demands=[
            {
                "base": f"base-{base + 1}",
                "part": f"part-{part + 1}",
                "rate": float(f"{rates[part, base]:.3g}"),
                "local_share": float(shares[part]),
                "local_time": int(local_times[part]),
                "ship_time": int(ship_times[base]),
            }
            for part, base in np.argwhere(used).tolist()
        ],
    )
    pipelines = network_of(instance).pipelines.unstocked.sum(axis=1)
    if seed % 2:
        return instance.replace(max_backorders=float(f"{0.05 * pipelines.sum():.3g}"))
    return instance.replace(budget=round(prices @ (pipelines + 1.5 * np.sqrt(pipelines))))
