"""Long parts lists and large fleets: the short cuts keep the answers, and every search can be stopped."""

import itertools

import numpy as np
import pytest
from pytest import approx

import fleetmend
from fleetmend.core.run import Run
from fleetmend.spares import aggregation, marginal_analysis
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate, random_fleet
from fleetmend.spares.marginal_analysis import Availability, SeparableLoss, buy_to_target
from fleetmend.spares.present import sampled_curve


@pytest.mark.parametrize("cover", [0, 0.5, 1.5])
def test_acceleration_keeps_the_fixed_point(monkeypatch, cover):
    instance = random_fleet(2000, 300, np.random.default_rng(0))
    stock = np.random.default_rng(0).poisson(cover * instance.systems * fleet_of(instance).loads)
    quick = aggregation.aggregation(fleet_of(instance), stock)
    monkeypatch.setattr(aggregation, "MANY_PARTS", 10**9)
    monkeypatch.setattr(aggregation, "LOG_NEGLIGIBLE", -np.inf)
    plain = aggregation.aggregation(fleet_of(instance.replace()), stock)
    assert quick.availability == approx(plain.availability, rel=1e-10)
    assert np.r_[quick.backorders, quick.fill_rate] == approx(
        np.r_[plain.backorders, plain.fill_rate], abs=1e-9
    )


@pytest.mark.parametrize("share", [0.01, 0.6, 0.999])
def test_the_secant_search_ends_where_bisection_does(monkeypatch, share):
    fleet = fleet_of(generate(200, 0))
    found = []
    for long_path in (0, 10**9):
        monkeypatch.setattr(marginal_analysis, "LONG_PATH", long_path)
        start = np.zeros(200, dtype=np.int64)
        availability = Availability(fleet, "aggregation")
        found.append(buy_to_target(SeparableLoss(fleet), availability, start, share * fleet.ceiling).tolist())
    assert found[0] == found[1]


def test_interpolated_losses_buy_nearly_as_well(monkeypatch, spares_of):
    parts = [(0.004, 0.01, price) for price in (5, 6, 9)]
    instance = spares_of(parts, systems=1000, repairers=1000, budget=6000)
    whole = fleetmend.solve(instance, "marginal").objective
    monkeypatch.setattr(marginal_analysis, "MOST_TERMS", 1000)
    assert fleetmend.solve(instance.replace(), "marginal").objective == approx(whole, rel=1e-3)


def test_a_pictured_curve_rises_from_no_stock_to_the_ceiling(small):
    fleet = fleet_of(small)
    costs, levels = np.transpose(sampled_curve(fleet, np.array([1, 1, 1]), 17, 1000))
    assert (costs[0], levels[-1]) == (0, approx(fleet.ceiling, rel=1e-3))
    assert (np.diff(levels) > 0).all()


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("size", "method"), [(4, "enumerate"), (150, "marginal"), (150, "ga"), (150, None)])
def test_stopped_at_any_step_a_search_starts_no_long_evaluation(monkeypatch, size, method, seed):
    """Without a method, the frontier. Each run expires at some poll of its clock."""
    evaluate, late, statuses = aggregation._fixed_point, [], set()
    monkeypatch.setattr(aggregation, "FEW_CELLS", 1000)
    for steps in (0, 40, 300):
        instance, polls = generate(size, seed), itertools.count()

        def watched(*arguments, polls=polls, steps=steps):
            begun = next(polls)
            found = evaluate(*arguments)
            late.append(begun > steps and size > 4)
            return found

        monkeypatch.setattr(aggregation, "_fixed_point", watched)
        monkeypatch.setattr(Run, "expired", lambda _, polls=polls, steps=steps: next(polls) >= steps)
        answer = (fleetmend.solve if method else fleetmend.frontier)(instance, method, time_limit=1000)
        statuses.add(answer.status)
        assert not any("rejected" in warning for warning in answer.warnings)
    assert "feasible" in statuses and "infeasible" not in statuses
    assert late and not any(late)
