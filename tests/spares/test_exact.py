from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import InputError
from fleetmend.core.run import Expired, Run, checkpoints
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate
from fleetmend.spares.markov_chain import Chain, eliminate, exact, iterate, log_states

rates = st.floats(-2, 1).map(lambda power: 10**power)
lines = st.lists(st.tuples(rates, rates, st.integers(0, 2)), min_size=1, max_size=3)


@pytest.mark.parametrize(("stock", "expected"), list(enumerate([0.823734, 0.848226, 0.868151, 0.881617])))
def test_the_papers_fleet(bundled, stock, expected):
    result = fleetmend.evaluate(bundled("one-part-spares"), {"stock": {"unit": stock}}, "exact")
    assert result.objective == pytest.approx(expected, abs=5e-7)
    assert result.measures["ceiling"] == pytest.approx(0.893471, abs=5e-7)


@pytest.mark.parametrize("evaluator", ["exact", "aggregation"])
def test_the_papers_single_system(spares_of, evaluator):
    instance = spares_of([(0.06, 0.05, 1)], systems=1, exchange_rate=0.2)
    measures = fleetmend.evaluate(instance, {"stock": {}}, evaluator).measures
    assert measures["availability"] == pytest.approx(0.4)
    assert measures["downtime"] == pytest.approx({"waiting_for_parts": 0.48, "exchange": 0.12})


def test_instant_resupply_reaches_the_ceiling(spares_of):
    instance = spares_of([(0.002, 1e9, 1)], systems=30, repairers=4, exchange_rate=0.02)
    assert exact(fleet_of(instance), np.array([0])).availability == pytest.approx(0.893471, abs=5e-7)


@given(lines, st.integers(1, 4), st.integers(1, 5), rates)
def test_agrees_with_a_dense_generator(spares_of, dense, lines, systems, repairers, exchange_rate):
    instance = spares_of([(*line[:2], 1) for line in lines], systems, repairers, exchange_rate)
    stock = np.array([line[2] for line in lines])
    found, expected = exact(fleet_of(instance), stock), dense(instance, stock)
    assert found.availability == pytest.approx(expected.availability, rel=1e-9)
    assert found.backorders == pytest.approx(expected.backorders, abs=1e-9)
    assert found.fill_rate == pytest.approx(expected.fill_rate, abs=1e-9)
    assert round(10 ** log_states(fleet_of(instance), stock, whole=True)) == expected.states


@pytest.mark.parametrize("stock", [(0, 0), (1, 3), (2, 14), (9, 1), (30, 2)])
def test_leaving_out_negligible_states_changes_nothing(spares_of, dense, stock):
    instance = spares_of([(0.001, 0.5, 1), (0.02, 0.1, 1)], systems=6)
    fleet, counts, expected = fleet_of(instance), np.array(stock), dense(instance, stock)
    assert exact(fleet, counts).availability == pytest.approx(expected.availability, abs=1e-12)
    assert Chain(fleet, counts).size == round(10 ** log_states(fleet, counts)) <= expected.states


@pytest.mark.parametrize("queue", [(0.1,), (0.02, 0.03), (0.05, 0.1, 0.4)])
@pytest.mark.parametrize("stock", [0, 4, 60])
def test_orders_that_queue(spares_of, dense, queue, stock):
    instance = spares_of([(0.01, None, 1)], systems=5, resupply_rates=queue)
    expected = dense(instance, [stock]).availability
    assert exact(fleet_of(instance), np.array([stock])).availability == pytest.approx(expected, abs=1e-11)


def test_rates_twenty_decades_apart_lose_no_digits(spares_of, dense):
    instance = spares_of([(1e-10, 2e-10, 1), (1e10, 3e10, 1)], systems=2, exchange_rate=5e10)
    expected = dense(instance, (1, 1), Fraction).availability
    assert exact(fleet_of(instance), np.array([1, 1])).availability == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_sweeps_agree_with_elimination(seed):
    chain = Chain(fleet_of(generate(3, seed)), np.array([2, 1, 1]))
    expected = eliminate(chain.moves, np.sum(chain.orders, axis=0))
    assert iterate(chain) == pytest.approx(expected, abs=1e-11)


def test_a_large_chain_without_stock_has_the_product_form(spares_of):
    instance = spares_of([(0.002, 0.02, 1), (0.003, 0.05, 1)], systems=40, repairers=2, exchange_rate=0.15)
    chain, product = (fleetmend.evaluate(instance, {"stock": {}}, name) for name in ("exact", "aggregation"))
    assert chain.objective == pytest.approx(product.objective, rel=1e-10)


@given(lines, st.integers(1, 4), rates, st.integers(0, 2))
def test_another_spare_never_lowers_availability(spares_of, lines, systems, exchange_rate, part):
    fleet = fleet_of(spares_of([(*line[:2], 1) for line in lines], systems, 1, exchange_rate))
    stock = np.array([line[2] for line in lines])
    more = stock + (np.arange(len(lines)) == part % len(lines))
    assert exact(fleet, more).availability >= exact(fleet, stock).availability * (1 - 1e-11)


def test_refuses_a_large_chain_with_its_size(spares_of):
    instance = spares_of([(0.1, 0.1, 1)] * 4, systems=50)
    with pytest.raises(InputError, match=r"has 3,478,761 states.*use aggregation"):  # 55 choose 5
        fleetmend.evaluate(instance, {"stock": {}}, "exact")
    with pytest.raises(InputError, match=r"about \d\.\de\d{3} states"):
        fleetmend.evaluate(generate(1000, 0), {"stock": {}}, "exact")


def test_both_solvers_stop_when_time_is_up(small):
    chain, run = Chain(fleet_of(small), np.array([1, 1, 1])), Run(time_limit=1e-9)
    with pytest.raises(Expired), checkpoints(run):
        iterate(chain)
    with pytest.raises(Expired), checkpoints(run):
        eliminate(chain.moves, np.sum(chain.orders, axis=0))
