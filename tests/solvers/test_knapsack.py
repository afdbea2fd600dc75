from itertools import product

import numpy as np
import pytest
from hypothesis import given, strategies as st

from fleetmend.core.run import Run
from fleetmend.solvers import knapsack
from fleetmend.solvers.knapsack import Knapsack, solve_knapsack


@given(st.integers(0, 10**6), st.integers(1, 3), st.sampled_from([1e-12, 0.05]), st.booleans())
def test_it_matches_enumeration_with_weights_of_either_sign(seed, constraints, gap, narrow):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(6), rng.integers(1, 5, 6))
    goal, weight = rng.normal(size=len(group)), rng.integers(-3, 10, (len(group), constraints)).astype(float)
    room = rng.integers(5, 25, constraints).astype(float)
    every = np.array(list(product(*(np.flatnonzero(group == g) for g in range(6)))))
    best = goal[every].sum(axis=1)[(weight[every].sum(axis=1) <= room).all(axis=1)].min(initial=np.inf)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(knapsack, "FIRST_WIDTH", 1 if narrow else 64)
        packing = solve_knapsack(Knapsack(group, goal, weight, room, np.arange(len(goal))), Run(), gap)
    assert packing.proved
    assert packing.bound <= best + 1e-9
    if best == np.inf:
        assert packing.items is None
    else:
        floor = sum(goal[group == g].min() for g in range(6))
        assert (weight[packing.items].sum(axis=0) <= room).all()
        assert (goal[packing.items].sum() - floor) * (1 - gap) <= packing.bound - floor + 1e-9
