"""A batch of repair plans through `encode`, beside `evaluate` on one plan at a time."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from measuring import Figure, Settings, main, speed_ratio, timed

import fleetmend

TARGET = 5e-6
SINGLY = 100


def one_by_one(instance: fleetmend.Instance, decisions: list[dict]) -> list[float]:
    return [fleetmend.evaluate(instance, decision).objective for decision in decisions]


def figures(settings: Settings) -> Iterator[Figure]:
    instance = fleetmend.generate("repair-plan", 100)
    encoding = fleetmend.encode(instance)
    for count in (1_000,) if settings.quick else (100, 1_000, 100_000):
        vectors = np.random.default_rng(0).integers(encoding.lower, encoding.upper + 1, (count, 100))
        ours, (objectives, _) = timed(partial(encoding.evaluate, vectors), max(5, 100_000 // count))
        peer, checked = timed(partial(one_by_one, instance, [*map(encoding.decision, vectors[:SINGLY])]))
        np.testing.assert_allclose(objectives[:SINGLY], checked, rtol=1e-12)
        ours, peer = ours / count, peer / SINGLY
        yield Figure(
            f"A plan of 100 components, in a batch of {count:,}",
            f"{ours * 1e6:.2g} µs",
            f"`evaluate` {peer * 1e6:,.0f} µs",
            speed_ratio(ours, peer),
            "5 µs",
            ours <= TARGET,
        )


if __name__ == "__main__":
    main(figures)
