import functools
import itertools

import numpy as np
import pytest
from scipy.stats import binom, poisson

from fleetmend import DepotSpares


class Enumeration:
    """The model straight from its definition, with none of the package's arrays or recursions."""

    def __init__(self, instance, most=60):
        self.instance, self.counts = instance, np.arange(most)
        self.parts = {part.part: part for part in instance.parts}
        self.rows = {name: [row for row in instance.demands if row.part == name] for name in self.parts}
        self.pipeline = functools.cache(self._pipeline)

    def _pipeline(self, row, depot):
        n, orders = self.counts, sum(each.rate * (1 - each.local_share) for each in self.rows[row.part])
        waiting = np.bincount(
            np.maximum(n - depot, 0), poisson.pmf(n, orders * self.parts[row.part].depot_time), len(n)
        )
        share = row.rate * (1 - row.local_share) / orders if orders else 0
        own = row.rate * (row.local_share * (row.local_time or 0) + (1 - row.local_share) * row.ship_time)
        return np.convolve(binom.pmf(n[:, None], n, share) @ waiting, poisson.pmf(n, own))[: len(n)]

    def backorders(self, part, depot, at_bases):
        pairs = zip(self.rows[part], at_bases, strict=True)
        return sum(self.pipeline(row, depot) @ np.maximum(self.counts - held, 0) for row, held in pairs)

    def least(self, part, most):
        """The fewest backorders for each total stock up to ``most``."""
        best = np.full(most + 1, np.inf)
        for split in itertools.product(range(most + 1), repeat=1 + len(self.rows[part])):
            if sum(split) <= most:
                best[sum(split)] = min(best[sum(split)], self.backorders(part, split[0], split[1:]))
        return best

    def stocks(self, most):
        """The cost, and each part's backorders, of every combination of totals."""
        totals = np.array(list(itertools.product(range(most + 1), repeat=len(self.parts))))
        by_part = [self.least(part, most)[column] for part, column in zip(self.parts, totals.T, strict=True)]
        return totals @ [part.price for part in self.parts.values()], np.array(by_part)


@pytest.fixture(scope="session")
def enumeration():
    return Enumeration


@pytest.fixture(scope="session")
def sherbrooke():
    """The five identical bases of Sherbrooke, "Optimal Inventory Modeling of Systems"."""
    row = {"part": "unit", "rate": 23.2, "local_share": 0.2, "local_time": 0.01, "ship_time": 0.01}
    return DepotSpares(
        parts=[{"part": "unit", "price": 1, "depot_time": 0.02531}],
        demands=[{"base": f"B{number}", **row} for number in range(5)],
    )


@pytest.fixture(scope="session")
def small():
    """Three parts at two bases, of which one may not use the last part."""

    def make(seed, **goal):
        rng = np.random.default_rng(seed)
        parts = [
            {"part": name, "price": rng.integers(20, 60) / 10, "depot_time": rng.uniform(0, 1.2)}
            for name in "abc"
        ]
        demands = [
            {
                "base": base,
                "part": part,
                "rate": rng.uniform(0.2, 1),
                "local_share": float(rng.choice([0, 0, 0.4, 1])),
            }
            | {"local_time": rng.uniform(0, 0.5), "ship_time": float(rng.choice([0, 0.1, 0.4]))}
            for part in "abc"
            for base in "XY"
        ]
        return DepotSpares(parts=parts, demands=demands[: 6 - seed % 2], **goal)

    return make
