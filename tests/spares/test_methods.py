import itertools

import numpy as np
import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend import InputError
from fleetmend.spares import formulation
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate
from fleetmend.spares.marginal_analysis import Availability, SeparableLoss
from fleetmend.spares.methods.enumeration import Enumeration, maximal_stocks
from fleetmend.spares.methods.marginal import best_packings

METHODS = ("enumerate", "marginal", "milp", "ga")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["one-part-spares", "three-part-spares", "repair-bench-spares"])
def test_references(bundled, name, method):
    result = fleetmend.solve(bundled(name), method)
    assert result.objective == pytest.approx(bundled(name).reference.objective, rel=1e-9)
    assert result.status == ("optimal" if method == "enumerate" else "feasible")
    assert result.measures["evaluator"] == "exact"


@pytest.mark.parametrize("budget", [0, 2, 7, 10, 13, 16, 21])
def test_enumerate_finds_the_best_stock_for_a_budget(small, small_table, budget):
    result = fleetmend.solve(small.replace(budget=budget))
    assert (result.method, result.status) == ("enumerate", "optimal")
    assert result.objective == pytest.approx(max(a for cost, a in small_table.values() if cost <= budget))


@pytest.mark.parametrize("target", [0, 0.5, 0.58, 0.63, 0.7, 0.73])
def test_enumerate_finds_the_cheapest_stock_for_a_target(small, small_table, target):
    result = fleetmend.solve(small.replace(target=target), "enumerate")
    assert result.status == "optimal"
    assert result.objective == min(cost for cost, a in small_table.values() if a >= target)


def test_enumeration_does_not_rely_on_a_good_start(small, small_table):
    enumeration = Enumeration(SeparableLoss(fleet_of(small), 1e-6), Availability(fleet_of(small), "exact"))
    *_, best = enumeration.ever_better(np.zeros(3, dtype=int), 21)
    assert tuple(best) == max(small_table, key=lambda stock: small_table[stock][1])


def test_maximal_stocks_are_those_with_no_room_left(small, small_table):
    expected = {stock for stock, (cost, _) in small_table.items() if cost + 3 > 21}
    assert set(map(tuple, maximal_stocks(fleet_of(small), 21))) == expected


def test_the_knapsack_against_every_packing():
    rng = np.random.default_rng(0)
    gains, prices = rng.random((2, 10))
    order = np.argsort(-gains / prices)
    gains, prices, packings = gains[order], prices[order], np.array([*itertools.product([0, 1], repeat=10)])
    for budget in (0.3, 1, 2.5, 20):
        best = (packings @ gains)[packings @ prices <= budget].max()
        assert best_packings(gains, prices, budget, 3)[-1] @ gains == pytest.approx(best)


@pytest.mark.parametrize("parts", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_marginal_is_close_to_enumeration(parts, seed):
    best, found = (fleetmend.solve(generate(parts, seed), method) for method in METHODS[:2])
    assert best.status == "optimal"
    assert found.objective == pytest.approx(best.objective, rel=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
def test_approximate_methods_agree_on_a_long_list(seed):
    instance = generate(14, seed)
    first, *others = (fleetmend.solve(instance, method) for method in ("auto", "milp", "ga"))
    assert first.method == "marginal"
    for result in (first, *others):
        assert (result.status, result.bound, result.measures["evaluator"]) == (
            "feasible",
            None,
            "aggregation",
        )
        assert result.objective == pytest.approx(first.objective, rel=0.02 if seed else 1e-3)
        assert fleetmend.evaluate(instance, result).status == "feasible"


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    def test_a_budget_met_exactly_is_met(self, spares_of, method):
        result = fleetmend.solve(spares_of([(0.05, 0.05, 0.1)], budget=0.3), method)
        assert (result.decision, result.measures["cost"]) == ({"stock": {"a": 3}}, 0.3)

    def test_free_parts_are_stocked_and_sound_ones_are_not(self, spares_of, method):
        result = fleetmend.solve(spares_of([(0.02, 0.1, 0), (0, 1, 1), (0.02, 0.1, 4)], budget=5), method)
        assert result.measures["fill_rate"]["a"] > 0.99999
        assert [result.decision["stock"][part] for part in "bc"] == [0, 1]

    def test_a_huge_budget_reaches_the_ceiling(self, small, method):
        result = fleetmend.solve(small.replace(budget=1e300), method)
        assert (result.status, result.objective) == ("optimal", fleet_of(small).ceiling)
        assert result.measures["cost"] < 500

    def test_a_target_above_the_ceiling(self, bundled, method):
        result = fleetmend.solve(bundled("one-part-spares").replace(budget=None, target=0.9), method)
        assert result.status == "infeasible"
        assert "the repairers set a ceiling of 0.893471" in result.warnings[0]

    def test_a_target_beyond_the_budget_is_infeasible_only_by_proof(self, small, method):
        result = fleetmend.solve(small.replace(budget=5, target=0.7), method)
        assert result.status == ("infeasible" if method == "enumerate" else "no-solution")

    def test_a_target_between_the_evaluators_is_met_on_the_chain(self, spares_of, method):
        instance = spares_of([(0.01, None, 1)], systems=5, exchange_rate=0.1, resupply_rates=[0.03])
        for stock in (1, 4):
            levels = [
                fleetmend.evaluate(instance, {"stock": {"a": stock}}, e).objective
                for e in ("exact", "aggregation")
            ]
            result = fleetmend.solve(instance.replace(target=sum(levels) / 2), method)
            assert result.objective == stock + (levels[0] < levels[1])

    def test_needs_a_budget_or_a_target(self, small, method):
        with pytest.raises(InputError, match="give a budget or a target"):
            fleetmend.solve(small, method)


def test_slow_resupply_sets_its_own_ceiling(spares_of):
    result = fleetmend.solve(spares_of([(0.01, None, 1)], systems=10, resupply_rates=[0.05], target=0.6))
    assert result.status == "infeasible"
    assert "resupply sets a ceiling of 0.5" in result.warnings[0]


def test_enumerate_refuses_a_long_list():
    with pytest.raises(InputError, match=r"'enumerate' does not fit.*'marginal' does"):
        fleetmend.solve(generate(40, 0), "enumerate")


@pytest.mark.parametrize("method", ["enumerate", "marginal", "milp", "ga"])
@pytest.mark.parametrize("goal", [{"budget": 20}, {"target": 0.7}])
def test_out_of_time_gives_a_stock_and_no_proof(small, method, goal):
    assert fleetmend.solve(small.replace(**goal), method, time_limit=1e-9).status == "feasible"


@pytest.mark.parametrize("goal", [{"budget": 30}, {"target": 0.3}])
def test_out_of_time_starts_no_long_chain(spares_of, goal):
    instance = spares_of([(0.01, 0.02, 1)], systems=600, repairers=20, **goal)
    result = fleetmend.solve(instance, "enumerate", time_limit=1e-9)
    assert (result.status, result.measures["evaluator"]) == ("feasible", "aggregation")
    assert fleetmend.frontier(instance, "enumerate", time_limit=1e-9).measures["evaluator"] == "aggregation"


def test_ga_repeats_by_seed():
    first, second = (fleetmend.solve(generate(6, 0), "ga", seed=3) for _ in range(2))
    assert first.decision == second.decision


@pytest.mark.parametrize("goal", [{"budget": 20}, {"target": 0.76}, {"budget": 1e6}])
def test_an_added_constraint_holds(small, goal):
    instance = small.replace(**goal)
    model = fleetmend.formulate(instance)
    model.shelf_space = pyo.Constraint(expr=model.stock["a"] <= 1)
    assert fleetmend.solve(instance, "milp").decision["stock"]["a"] > 1
    edited = fleetmend.solve(instance, model=model)
    assert (edited.status, edited.decision["stock"]["a"]) == ("feasible", 1)


def test_an_edit_may_ask_for_more_than_is_useful(small):
    instance = small.replace(target=0.5)
    model = fleetmend.formulate(instance)
    model.stock["b"].setlb(500)
    assert fleetmend.solve(instance, model=model).decision["stock"]["b"] == 500


def test_an_infeasible_model_proves_nothing(small):
    instance = small.replace(budget=4)
    model = fleetmend.formulate(instance)
    model.stock["a"].fix(1)
    assert fleetmend.solve(instance, model=model).status == "no-solution"


def test_a_model_that_allows_too_much_loss_is_tightened_and_left_as_it_came(small, monkeypatch):
    monkeypatch.setattr(formulation._PiecewiseLosses, "allowance", lambda _: 3.0)
    instance = small.replace(target=0.76)
    assert fleetmend.solve(instance, "milp", options={"plain": True}).status == "no-solution"
    model = fleetmend.formulate(instance)
    model.some_stock = pyo.Constraint(expr=model.stock["a"] >= 1)
    components = [component.name for component in model.component_objects()]
    assert fleetmend.solve(instance, model=model).measures["availability"] >= 0.76
    assert [component.name for component in model.component_objects()] == components
    assert model.allowance.value == 3


def test_the_table_of_a_partial_decision_lists_every_part(small, tmp_path):
    fleetmend.evaluate(small, {"stock": {"b": 2}}).save(tmp_path / "stock.csv")
    assert (tmp_path / "stock.csv").read_text().split()[1:] == ["a,0", "b,2", "c,0"]
