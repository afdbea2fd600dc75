"""A batch of repair plans through `encode`, beside NumPy written for this one shape of system.

The peer looks up each action's cost and chance, and multiplies out a polynomial for each 2-out-of-4 block.
It knows no other diagram, and checks no vector.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import Figure, Settings, main, speed_ratio, timed

import fleetmend
from fleetmend.toolkit import Floats, Indices

TARGET = 5e-6


def by_hand(fails: Floats, costs: Floats, vectors: Indices) -> tuple[Floats, Floats]:
    """The cost and the reliability of each plan. The tables have four actions for each component."""
    rows = vectors + 4 * np.arange(vectors.shape[1])
    a, b, c, d = fails.take(rows).reshape(len(rows), -1, 4).transpose(2, 0, 1)
    three_fail = a * b * (c + d) + c * d * (a + b - 3 * a * b)
    return costs.take(rows).sum(axis=1), (1 - three_fail).prod(axis=1)


def figures(settings: Settings) -> Iterator[Figure]:
    instance = fleetmend.generate("repair-plan", 100)
    encoding = fleetmend.encode(instance)
    fails = np.array([1 - row.reliability for row in instance.rows])
    costs = np.array([row.cost for row in instance.rows])
    for count in (1_000,) if settings.quick else (100, 1_000, 100_000):
        vectors = np.random.default_rng(0).integers(encoding.lower, encoding.upper + 1, (count, 100))
        repeats = max(5, 100_000 // count)
        ours, (objectives, violations) = timed(partial(encoding.evaluate, vectors), repeats)
        peer, (cost, reliability) = timed(partial(by_hand, fails, costs, vectors), repeats)
        np.testing.assert_allclose(objectives, cost, rtol=1e-12)
        np.testing.assert_array_equal(violations > 0, reliability < instance.target)
        ours, peer = ours / count, peer / count
        yield Figure(
            f"A plan of 100 components, in a batch of {count:,}",
            f"{ours * 1e6:.2g} µs",
            f"NumPy by hand: {peer * 1e6:.2g} µs",
            speed_ratio(ours, peer),
            "5 µs",
            ours <= TARGET,
        )


if __name__ == "__main__":
    main(figures)
