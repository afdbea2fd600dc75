"""The methods and the frontier against enumeration, and at the edges of the model."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.stats import poisson

import fleetmend
from fleetmend import DepotSpares, Run
from fleetmend.depot_spares.formulation import MILP
from fleetmend.depot_spares.methods import solve_exact


def optima(oracle):
    """Goals of each kind with their optimal objectives. No stock within 20 has over 10 of a part."""
    costs, by_part = oracle.stocks(10)
    backorders, availability = by_part.sum(axis=0), np.prod(1 - by_part / 4, axis=0)
    least, most = backorders[costs <= 17].min(), availability[costs <= 19].max()
    yield {"budget": 20}, backorders[costs <= 20 + 1e-9].min()
    yield {"max_backorders": least * 1.02}, costs[backorders <= least * 1.02].min()
    yield {"systems": 4, "target": most - 1e-4}, costs[availability >= most - 1e-4].min()


def test_exact_agrees_with_enumeration_where_marginal_analysis_misses(small, enumeration):
    misses = 0
    for seed in range(12):
        for goal, optimum in optima(enumeration(small(seed))):
            best, quick = (fleetmend.solve(small(seed, **goal), method) for method in ("auto", "marginal"))
            assert (best.method, best.status, best.objective) == (
                "exact",
                "optimal",
                pytest.approx(optimum, rel=1e-9),
            )
            assert quick.bound - 1e-9 <= optimum <= quick.objective + 1e-9
            misses += quick.objective > optimum * 1.001
    assert misses >= 5


def test_milp_and_ga_agree_with_enumeration(small, enumeration):
    for goal, optimum in optima(enumeration(small(3))):
        for method, status in (("milp", "optimal"), ("ga", "feasible")):
            result = fleetmend.solve(small(3, **goal), method)
            assert (result.status, result.objective) == (status, pytest.approx(optimum))


def test_the_frontier_holds_every_efficient_stock(small, enumeration):
    costs, by_part = enumeration(small(0)).stocks(10)
    curve = fleetmend.frontier(small(0))
    assert curve.status == "optimal"
    for budget in np.arange(0.05, 20, 0.1):
        found = min(point["backorders"] for point in curve.points if point["cost"] <= budget)
        assert found == pytest.approx(by_part.sum(axis=0)[costs <= budget].min())
    for point in fleetmend.frontier(small(0), "marginal").points:
        assert fleetmend.evaluate(small(0), point["decision"]).objective == pytest.approx(point["backorders"])
        assert fleetmend.solve(small(0, budget=point["cost"])).objective == pytest.approx(point["backorders"])


def test_the_bundled_reference_by_a_dynamic_program(bundled, enumeration):
    instance = bundled("helicopter-depot")
    oracle, best = enumeration(instance, 30), np.zeros(4001)  # By budget, in steps of 500.
    for part in instance.parts:
        step, options = int(part.price // 500), oracle.least(part.part, 11)
        best = np.min(
            [np.r_[np.full(n * step, np.inf), best][:4001] + left for n, left in enumerate(options)], axis=0
        )
    assert best[-1] == pytest.approx(instance.reference.objective, rel=1e-6)


def test_an_edit_reaches_the_stock_at_each_site(sherbrooke, enumeration):
    instance = sherbrooke.replace(budget=6)
    model = fleetmend.formulate(instance)
    model.closed = pyo.Constraint(expr=model.stock["unit", "B0"] == 0)
    result, oracle = fleetmend.solve(instance, model=model), enumeration(instance)
    splits = [(depot, [0, *((6 - depot + n) // 4 for n in range(4))]) for depot in range(7)]
    assert (result.status, result.decision["stock"]["unit"]["B0"]) == ("optimal", 0)
    assert result.objective == pytest.approx(min(oracle.backorders("unit", *split) for split in splits))


def one_part(rates, price=1, depot_time=1, ship_time=0.1, **goal):
    return DepotSpares(
        parts=[{"part": "a", "price": price, "depot_time": depot_time}],
        demands=[
            {"base": f"B{n}", "part": "a", "rate": rate, "ship_time": ship_time}
            for n, rate in enumerate(rates)
        ],
        **goal,
    )


@pytest.mark.parametrize("method", ["exact", "milp", "marginal", "ga"])
def test_edges(method):
    instant = fleetmend.solve(one_part([1, 2], depot_time=0, ship_time=0, budget=5), method)
    assert (instant.objective, instant.measures["fill_rate"]) == (0, 1)
    assert fleetmend.solve(one_part([1, 0], price=0, budget=0), method).objective < 1e-9
    assert fleetmend.solve(one_part([1, 2], price=0, max_backorders=0.01), method).objective == 0
    assert fleetmend.solve(one_part([1, 2], budget=0), method).objective == pytest.approx(3.3)
    assert fleetmend.solve(one_part([1, 2], budget=1e9), method).objective < 1e-9
    for goal in ({"max_backorders": 0}, {"systems": 5, "target": 1}, {"max_backorders": 0.1, "budget": 2}):
        assert fleetmend.solve(one_part([1, 2], **goal), method).status == "infeasible"


def test_a_pipeline_in_the_thousands():
    n = np.arange(4000)
    pooled = poisson.pmf(n, 3000) @ np.maximum(n - 3050, 0)
    alone, shared = (
        fleetmend.solve(one_part(rates, ship_time=0, budget=3050)) for rates in ([3000], [1000, 2000])
    )
    assert (alone.status, shared.status) == ("optimal", "optimal")
    # With instant shipping, the depot pools the bases.
    assert (alone.objective, shared.objective) == pytest.approx((pooled, pooled), rel=1e-9)


class Countdown(Run):
    """Expires at a given look at the clock."""

    looks = 0

    def expired(self):
        self.looks -= 1
        return self.looks < 0


@pytest.mark.parametrize("seed", [0, 1])
def test_a_search_stopped_at_any_point_has_a_stock_and_a_bound(seed):
    instance = fleetmend.depot_spares.problem.PROBLEM.generate(8, seed)
    optimum = fleetmend.solve(instance).objective
    for looks in range(0, 130, 3):
        run = Countdown()
        run.looks = looks
        found = solve_exact(instance, run)
        priced = fleetmend.evaluate(instance, found.decision)
        assert priced.status == "feasible"
        assert priced.objective == pytest.approx(optimum) if found.proved else 0 <= found.bound <= optimum
    assert found.proved


def test_the_encoding_agrees_with_the_evaluator(small):
    for goal in ({"budget": 60}, {"systems": 4, "target": 0.99}):
        instance = small(1, **goal)
        encoding = fleetmend.encode(instance)
        vectors = np.random.default_rng(0).integers(0, np.minimum(encoding.upper, 4) + 1, (20, 9))
        objectives, violations = encoding.evaluate(vectors)
        results = [fleetmend.evaluate(instance, encoding.decision(vector)) for vector in vectors]
        assert objectives == pytest.approx([result.objective for result in results])
        assert (violations > 0).tolist() == [result.status == "infeasible" for result in results]
    plain = fleetmend.solve(instance, "ga", options={"plain": True, "max_evaluations": 200})
    assert plain.measures["evaluations"] == 200
    assert "started_by" not in plain.measures


@pytest.mark.parametrize(("target", "cost"), [(0.92, 27), (0.93, 38)])
@pytest.mark.parametrize("edit", ["budget removed", "target rewritten"])
def test_a_target_still_holds_when_another_row_is_altered(target, cost, edit):
    """The fixed stocks force splits at which the model has no tangent."""
    instance = fleetmend.DepotSpares(
        parts=[{"part": "p", "price": 3, "depot_time": 2}, {"part": "q", "price": 5, "depot_time": 3}],
        demands=[
            {"base": "A", "part": "p", "rate": 0.3, "local_share": 0.2, "local_time": 1, "ship_time": 1},
            {"base": "B", "part": "p", "rate": 0.2, "ship_time": 2},
            {"base": "A", "part": "q", "rate": 0.25, "ship_time": 0.5},
        ],
        systems=6,
        budget=1000,
        target=target if edit == "budget removed" else 0.9,
    )
    model = fleetmend.formulate(instance)
    model.stock["p", "B"].fix(0)
    model.stock["q", "A"].fix(1)
    if edit == "budget removed":
        model.budget.deactivate()
    else:
        model.target.set_value(sum(model.loss.values()) <= -math.log(target))
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.objective) == ("optimal", cost)
    assert result.measures["availability"] >= target


def test_a_stock_loaded_into_the_model_is_read_back(sherbrooke):
    instance = sherbrooke.replace(budget=6)
    decision = fleetmend.solve(instance).decision
    model = fleetmend.formulate(instance)
    MILP.load(instance, model, decision)
    assert MILP.read(instance, model) == decision


def test_a_user_may_take_the_names_of_the_models_data(small):
    instance = small(3, systems=4, target=0.9)
    model = fleetmend.formulate(instance)
    for name in ("parts", "sites", "price", "curve"):
        setattr(model, name, pyo.Var(bounds=(0, 1)))
    assert fleetmend.solve(instance, model=model).objective == pytest.approx(
        fleetmend.solve(instance).objective
    )
