"""Random instances, and a brute force in exact fractions that shares no code with the package."""

import itertools
import math
import random
from fractions import Fraction

import numpy as np
import pytest

from fleetmend.repair_plan.instance import RepairPlan


def exactly(number):
    return Fraction(repr(float(number)))


def holds(blocks, name, state):
    if name not in blocks:
        return state[name]
    block = blocks[name]
    if block.paths:
        return any(all(holds(blocks, member, state) for member in path) for path in block.paths)
    working = [holds(blocks, member, state) for member in block.series or block.parallel or block.of]
    return all(working) if block.series else sum(working) >= (block.k or 1)


class BruteForce:
    """Every plan's reliability, summed over all states of the components, and its use of each resource."""

    def __init__(self, instance):
        self.instance = instance
        self.choices = {name: list(self._choices(name)) for name in instance.names}
        self.reliability = self.of_block("system")
        self.use = {}
        for resource in {"cost", *instance.limits}:
            columns = [[use[resource] for _, _, use in choices] for choices in self.choices.values()]
            self.use[resource] = sum(np.ix_(*(np.array(column, dtype=object) for column in columns))).ravel()
        self.within = np.ones(len(self.reliability), dtype=bool)
        for resource, limit in instance.limits.items():
            self.within &= self.use[resource] <= exactly(limit)

    def _choices(self, name):
        rows = [row.model_dump() for row in self.instance.rows if row.component == name]
        for size in range(1, (self.instance.max_copies or 1) + 1):
            for mix in itertools.combinations_with_replacement(rows, size):
                label = mix[0].get("action") or {row["candidate"]: mix.count(row) for row in mix}
                use = {key: sum(exactly(row[key]) for row in mix) for key in {"cost", *self.instance.limits}}
                yield label, 1 - math.prod(1 - exactly(row["reliability"]) for row in mix), use

    def of_block(self, block):
        names = self.instance.names
        states = itertools.product((False, True), repeat=len(names))
        truth = [int(holds(self.instance.blocks, block, dict(zip(names, s, strict=True)))) for s in states]
        table, denominator = np.array(truth, dtype=object).reshape((2,) * len(names)), 1
        for choices in self.choices.values():
            scale = math.lcm(*(chance.denominator for _, chance, _ in choices))
            weights = [[int((1 - chance) * scale), int(chance * scale)] for _, chance, _ in choices]
            table, denominator = (
                np.tensordot(table, np.array(weights, dtype=object), (0, 1)),
                denominator * scale,
            )
        return table.ravel() * Fraction(1, denominator)

    def position(self, decision):
        chosen = decision.get("actions") or decision["copies"]
        picks = [[label for label, _, _ in self.choices[name]].index(chosen[name]) for name in self.choices]
        return np.ravel_multi_index(picks, [len(choices) for choices in self.choices.values()])

    @property
    def feasible(self):
        return self.within & (self.reliability >= exactly(self.instance.target or 0))

    @property
    def optimum(self):
        """The best objective, or None if no plan is feasible."""
        if not self.feasible.any():
            return None
        if self.instance.target is None:
            return self.reliability[self.feasible].max()
        return self.use["cost"][self.feasible].min()

    def frontier(self):
        points = []
        for cost, loss in sorted(
            zip(self.use["cost"][self.within], -self.reliability[self.within], strict=True)
        ):
            if not points or -loss > points[-1][1]:
                points.append((cost, -loss))
        return points

    def check(self, result):
        """Assert that a result is proved, and right. A target is allowed its last digits."""
        optimum, target = self.optimum, self.instance.target
        if result.decision is None:
            assert (result.status, optimum) == ("infeasible", None)
            return
        assert result.status == "optimal"
        at = self.position(result.decision)
        reached = self.reliability[at]
        assert self.within[at]
        assert result.measures["reliability"] == pytest.approx(float(reached), rel=1e-12, abs=0)
        assert result.measures["unreliability"] == pytest.approx(float(1 - reached), rel=1e-12, abs=0)
        if target is None:
            assert optimum - reached <= 1e-10 * min(optimum, 1 - optimum)
        else:
            goal = exactly(target)
            assert goal - reached <= 1e-11 * min(goal, 1 - goal) + min(5e-16, (1 - goal) / 100)
            assert optimum is None or self.use["cost"][at] <= optimum * (1 + Fraction(1, 10**11))


CHANCES = (
    lambda rng: round(rng.uniform(0.5, 0.99), 2),
    lambda rng: round(rng.uniform(0.01, 0.999), 3),
    lambda rng: rng.choice([0, 0.5, 0.8, 0.9, 0.9, 1]),
    lambda rng: round(1 - rng.randint(1, 9) * 10.0 ** -rng.randint(2, 8), 8),
    lambda rng: round(rng.randint(1, 9) * 10.0 ** -rng.randint(1, 8), 8),
    lambda rng: rng.choice([0, 1e-9, 0.3, 0.99, 0.9999999, 1]),
)
AMOUNTS = (
    lambda rng: rng.randint(0, 4),
    lambda rng: rng.randint(0, 9) / 10,
    lambda rng: rng.randint(0, 50_000) / 100,
    lambda rng: rng.randint(0, 9) * 10 ** rng.randint(0, 9),
    lambda rng: rng.random(),
)


def random_blocks(rng, names):
    """Blocks of every kind. About half of the systems have shared parts."""
    blocks, unused, sharing = {}, list(names), rng.choice([0, 0, 0.3, 0.8])
    while len(unused) > 1 or not blocks:
        rng.shuffle(unused)
        members = [unused.pop() for _ in range(rng.randint(1, min(len(unused), 5)))]
        while rng.random() < sharing and len(members) < 6:
            members = list(dict.fromkeys([*members, rng.choice([*names, *blocks])]))
            if rng.random() < 0.5:
                break
        paths = [rng.sample(members, rng.randint(1, min(3, len(members)))) for _ in range(rng.randint(1, 4))]
        paths += [
            list({name: 0, members[0]: 0}) for name in members if not any(name in path for path in paths)
        ]
        kinds = [
            {"series": members},
            {"parallel": members},
            {"k": rng.randint(1, len(members)), "of": members},
        ]
        unused.append(f"b{len(blocks)}" if unused else "system")
        blocks[unused[-1]] = rng.choice([*kinds, {"paths": paths}])
    return blocks


def make_random(seed, size=None):
    """A small instance. Its limits and target are often met exactly by some plan, and sometimes by none."""
    rng = random.Random(seed)
    mixes = rng.random() < 0.25
    names = [f"c{index}" for index in range(size or rng.randint(1, 4 if mixes else 7))]
    chance, label = rng.choice(CHANCES), "candidate" if mixes else "action"
    resources = {name: rng.choice(AMOUNTS) for name in ["cost", "hours", "mass"][: rng.choice([1, 1, 2, 3])]}
    rows, offers = [], []
    for name in names:
        if not offers or rng.random() < 0.7:
            offers = [
                {
                    label: f"o{index}",
                    "reliability": chance(rng),
                    **{key: draw(rng) for key, draw in resources.items()},
                }
                for index in range(rng.randint(1, 2 if mixes else 3))
            ]
            if rng.random() < 0.7:
                for offer, level in zip(
                    sorted(offers, key=lambda offer: offer["cost"]),
                    sorted(o["reliability"] for o in offers),
                    strict=True,
                ):
                    offer["reliability"] = level
        rows += [{"component": name, **offer} for offer in offers]
    rng.shuffle(rows)
    keys = {"candidates": rows, "max_copies": rng.randint(1, 3)} if mixes else {"actions": rows}
    loose = RepairPlan(**keys, blocks=random_blocks(rng, names), limits=dict.fromkeys(resources, 1e30))
    brute = BruteForce(loose)
    at = rng.randrange(len(brute.reliability))
    limits = {
        key: float(brute.use[key][at]) * rng.choice([1, 1, 1, 1, 1.25, 1.25, 0.75]) for key in resources
    }
    # A limit of seventeen digits would fall within the allowance for rounding, where either answer is right.
    limits = {key: float(f"{limit:.12g}") for key, limit in limits.items()}
    target = None
    if rng.random() < 0.55:
        reached = float(brute.reliability[rng.choice([at, rng.randrange(len(brute.reliability))])])
        target = rng.choice([reached] * 6 + [round(reached, 3), 0.9999999, 1, 0])
    if rng.random() < (0.1 if target is None else 0.7):
        del limits["cost"]
    return loose.replace(limits=limits, target=target)


@pytest.fixture(scope="session")
def random_instance():
    """Makes a small instance from a seed, and optionally a number of components."""
    return make_random


@pytest.fixture(scope="session")
def brute_force():
    return BruteForce
