"""Marginal analysis against every choice of a small table."""

import itertools

import numpy as np
import pytest

from fleetmend.solvers.marginal_analysis import MarginalAnalysis, best_buys_first, buy_in_order, gains_on_hull


@pytest.mark.parametrize("seed", range(5))
def test_bounds_hold_and_corners_are_optimal(seed):
    rng = np.random.default_rng(seed)
    losses = np.column_stack([-np.sort(-rng.random((3, 4))), np.zeros(3)]).ravel()
    analysis = MarginalAnalysis(np.repeat(range(3), 5), np.tile(range(5), 3), losses, 1 + rng.random(3))
    choices = np.array([*itertools.product(range(5), repeat=3)]) + np.array([0, 5, 10])
    costs = analysis.costs[choices].sum(axis=1)
    totals = losses[choices].sum(axis=1)
    for budget in (0, 2, 5, 9, 100):
        choice = analysis.choice_within(budget)
        assert analysis.costs[choice].sum() <= budget
        assert analysis.least_loss(budget) <= totals[costs <= budget].min() + 1e-12
    for corner in analysis.corners(12, 100):
        best = totals[costs <= analysis.spent[corner] + 1e-9].min()
        assert losses[analysis.choice_after(corner)].sum() == pytest.approx(best)


def test_the_hull_evens_out_a_rise_within_a_group_only():
    gains = gains_on_hull(np.array([5.0, 1, 3, 9, 2]), np.array([0, 0, 0, 2, 2]))
    assert gains.tolist() == [5, 2, 2, 9, 2]


def test_free_units_come_first_and_dear_ones_are_passed_over():
    prices = np.array([4.0, 5, 0, 1])
    order = best_buys_first(np.array([8.0, 9, 0, 1]), prices)
    assert order.tolist() == [2, 0, 1, 3]
    assert buy_in_order(order, prices, 6).tolist() == [2, 0, 3]
