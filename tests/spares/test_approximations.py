import math

import numpy as np
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend.spares.aggregation import Stations, aggregation
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate
from fleetmend.spares.markov_chain import Chain, eliminate, exact


def log_convolve(first, second):
    return np.array([np.logaddexp.reduce(first[: m + 1] + second[m::-1]) for m in range(len(first))])


def by_direct_convolution(instance, stock):
    """The same fixed point, in logarithms throughout and one part at a time."""
    counts = np.arange(instance.systems + 1)
    factorials = np.array([math.lgamma(k + 1) for k in range(instance.systems + max(stock) + 1)])
    service = np.minimum(counts[1:], instance.repairers) * instance.exchange_rate
    exchange = np.r_[0, np.cumsum(np.log(sum(row.failure_rate for row in instance.parts) / service))]
    site, stations = log_convolve(exchange, -factorials[counts]), {}

    def running(leaving_out=None):
        network = site
        for part, station in stations.items():
            network = network if part == leaving_out else log_convolve(network, station)
        return math.exp(network[-2] - network[-1])

    full, total = running(), sum(row.failure_rate for row in instance.parts)
    slope = full - (math.exp(site[-3] - site[-2]) if instance.systems > 1 else 0)
    fade = min(1, 100 * (1 - max(row.failure_rate for row in instance.parts) / total))
    centres = [0.0] * len(stock)
    for _ in range(1 if len(stock) == 1 else 25):
        for part, (row, level) in enumerate(zip(instance.parts, stock, strict=True)):
            damping = fade * slope / full * row.resupply_rate / (row.resupply_rate + total / (1 - slope))
            damping /= 1 - damping * full * row.failure_rate / row.resupply_rate
            orders, load = np.arange(level + 1), math.log(row.failure_rate / row.resupply_rate)
            demand = load + centres[part] - damping * orders
            shelf = np.r_[0, np.cumsum(demand[:-1] + math.log(running(part)))] - factorials[orders]
            shelf -= np.logaddexp.reduce(shelf)
            short = counts * demand[-1] + factorials[level] - factorials[level + counts]
            stations[part] = np.r_[0, short[1:] + shelf[-1]]
            centres[part] = -np.logaddexp.reduce(shelf - damping * orders)
    return running() / instance.systems


@pytest.mark.parametrize(("stock", "expected"), list(enumerate([0.823734, 0.847972, 0.867317, 0.880323])))
def test_the_papers_figures(bundled, stock, expected):
    result = fleetmend.evaluate(bundled("one-part-spares"), {"stock": {"unit": stock}}, "aggregation")
    assert result.objective == pytest.approx(expected, abs=5e-7)
    assert result.method == result.measures["evaluator"] == "aggregation"
    assert "approximation" in result.warnings[0]


rates = st.floats(-4, 2).map(lambda power: 10**power)


@given(
    st.lists(st.tuples(rates, rates, st.integers(0, 4)), min_size=1, max_size=3), st.integers(1, 12), rates
)
def test_agrees_with_direct_convolution(spares_of, lines, systems, exchange_rate):
    instance = spares_of([(*line[:2], 1) for line in lines], systems, 2, exchange_rate)
    stock = [line[2] for line in lines]
    found = aggregation(fleet_of(instance), np.array(stock))
    assert found.availability == pytest.approx(by_direct_convolution(instance, stock), rel=1e-7)


@pytest.mark.parametrize(("repairers", "stock"), [(1, 0), (150, 120), (180, 200), (5000, 150)])
def test_two_thousand_systems_do_not_overflow(spares_of, repairers, stock):
    instance = spares_of([(0.002, 0.02, 1)], systems=2000, repairers=repairers, exchange_rate=0.02)
    found = aggregation(fleet_of(instance), np.array([stock]))
    assert found.availability == pytest.approx(by_direct_convolution(instance, [stock]), rel=1e-9)


@pytest.mark.parametrize("parts", [2, 3])
def test_close_to_the_chain_on_small_fleets(parts):
    for seed in range(15):
        fleet, stock = fleet_of(generate(parts, seed)), np.random.default_rng(seed).integers(0, 4, parts)
        found, expected = aggregation(fleet, stock), exact(fleet, stock)
        assert found.availability == pytest.approx(expected.availability, rel=0.005)
        assert found.backorders == pytest.approx(expected.backorders, abs=0.03)
        assert found.fill_rate == pytest.approx(expected.fill_rate, abs=0.03)


def test_the_damping_is_the_regression_of_running_on_orders(spares_of):
    # One system is a linear chain, so there the linearisation is exact.
    fleet = fleet_of(spares_of([(0.3, 0.2, 1), (0.1, 1.0, 1)], systems=1, exchange_rate=0.5))
    chain = Chain(fleet, fleet.ample - [1, 0])
    moments = np.cov(chain.running, chain.orders[0], aweights=eliminate(chain.moves, chain.orders[0]))
    slope = moments[0, 1] / moments[1, 1] / fleet.running[-1]
    assert Stations(fleet, np.array([0]), np.array([1])).damping[1] == pytest.approx(-slope, rel=1e-6)


def test_a_second_part_that_hardly_fails_leaves_the_papers_method(spares_of):
    instance = spares_of([(0.002, 0.02, 1), (1e-12, 0.02, 1)], systems=30, repairers=4, exchange_rate=0.02)
    assert aggregation(fleet_of(instance), np.array([3, 0])).availability == pytest.approx(0.880323, abs=5e-7)


def test_exact_without_stock(small, dense):
    found, expected = aggregation(fleet_of(small), np.zeros(3, dtype=int)), dense(small, (0, 0, 0))
    assert found.availability == pytest.approx(expected.availability, rel=1e-11)
    assert found.backorders == pytest.approx(expected.backorders, rel=1e-10)


@pytest.mark.parametrize("evaluator", ["exact", "aggregation"])
def test_orders_that_do_not_queue_in_fact(spares_of, evaluator):
    queued = spares_of([(0.02, None, 1)], resupply_rates=[0.05 * k for k in range(1, 6)])
    first, second = (
        fleetmend.evaluate(instance, {"stock": {"a": 2}}, evaluator).objective
        for instance in (queued, spares_of([(0.02, 0.05, 1)]))
    )
    assert first == pytest.approx(second, rel=1e-11)


def test_metric_is_the_textbook_formula(spares_of):
    instance = spares_of([(0.01, 0.1, 1), (0.02, 0.1, 1)], systems=10, exchange_rate=0.3)
    measures = fleetmend.evaluate(instance, {"stock": {"a": 1}}, "metric").measures
    assert measures["backorders"] == pytest.approx({"a": math.exp(-1), "b": 2})
    assert measures["fill_rate"] == pytest.approx({"a": math.exp(-1), "b": 0})
    assert measures["availability"] == pytest.approx((1 - math.exp(-1) / 10) * 0.8 / 1.1)
