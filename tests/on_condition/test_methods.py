"""Every method and the evaluator, against the explicit solution."""

import itertools
import json
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import InputError, OnCondition
from fleetmend.on_condition import formulation, iteration, levels_after_work, process, rules
from fleetmend.on_condition.generate import worn_system

HERE = Path(__file__).parent


def keys_of(name):
    return json.loads((HERE / f"{name}.json").read_text())


def as_function(instance, decision):
    after = levels_after_work(instance, decision)
    return lambda levels: [own[levels] for own in after.values()]


def near(value):
    return pytest.approx(value, rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("method", ["exact", "lp"])
@pytest.mark.parametrize("name", ["three-parts-average", "three-parts-discounted"])
def test_the_references(name, method):
    instance = fleetmend.load(HERE / f"{name}.json")
    result = fleetmend.solve(instance, method)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(instance.reference.objective, abs=5e-7),
    )


@pytest.mark.parametrize("seed", range(60))
def test_exact_and_lp_give_the_explicit_optimum(explicit, seed):
    keys = explicit.keys(seed)
    instance, least = OnCondition(**keys), explicit.least_cost(keys)
    for method in ("exact", "lp"):
        result = fleetmend.solve(instance, method)
        assert (result.status, result.objective, result.bound) == ("optimal", near(least), near(least))
        policy = as_function(instance, result.decision)
        assert explicit.cost_of(keys, result.decision["inspect_every"], policy) == near(least)
        assert result.measures.get("rule_cost", least) >= least - 1e-7 * abs(least)
        assert str(result)


@given(st.integers(0, 10**6), st.booleans())
def test_any_rule_is_priced_as_the_explicit_chain_prices_it(explicit, seed, with_opportunities):
    keys = explicit.keys(seed)
    instance = OnCondition(**keys)
    encoding = fleetmend.encode(instance)
    genes = np.random.default_rng(seed).integers(encoding.lower, encoding.upper, endpoint=True)
    if not with_opportunities:
        genes[len(instance.shape) : 2 * len(instance.shape)] = instance.shape
    decision = encoding.decision(genes)
    cost = explicit.cost_of(keys, decision["inspect_every"], explicit.rule(keys, decision["rule"]))
    assert fleetmend.evaluate(instance, decision).objective == near(cost)
    assert encoding.evaluate(genes)[0][0] == near(cost)
    whole = {"inspect_every": decision["inspect_every"], "policy": levels_after_work(instance, decision)}
    assert fleetmend.evaluate(instance, whole).objective == near(cost)


@pytest.mark.parametrize("seed", [0, 1])
def test_the_formulation_reads_the_best_policy_from_the_shares(seed):
    instance = worn_system(2, 5, seed, discount_factor=0.9 if seed else None)
    model = formulation.LP.build(instance)
    assert fleetmend.optimize(model, fleetmend.Run()).proved
    read = fleetmend.evaluate(instance, formulation.LP.read(instance, model))
    assert read.objective == near(fleetmend.solve(instance).objective)


def certain(*lives, **keys):
    """Components that fail at a certain age, so that every chain is periodic."""
    return {
        "components": [{"component": f"c{life}", "levels": life + 1, "cost": life} for life in lives],
        "transitions": [
            {"component": f"c{life}", "from": age, "to": age + 1, "probability": 1}
            for life in lives
            for age in range(life)
        ],
        "setup_cost": 10,
        "downtime_cost": 100,
    } | keys


def test_components_in_step_share_their_set_up_only_from_all_new():
    # They are replaced every 2 and 4 periods. From any other start they might never meet.
    rule = {"c3": {"level": 2}, "c5": {"level": 4}}
    assert fleetmend.evaluate(OnCondition(**certain(3, 5)), {"rule": rule}).objective == near(
        (3 + 10) / 2 + 5 / 4
    )


def test_a_long_periodic_chain_gives_the_age_replacement_formula():
    row = {"component": "belt", "levels": 600, "cost": 1, "failure_cost": 4, "shape": 6, "scale": 300}
    result = fleetmend.solve(OnCondition(components=[row], downtime_cost=1))
    lasts = np.exp(-((np.arange(599) / 300) ** 6))
    rates = (lasts[1:] + 5 * (1 - lasts[1:])) / lasts.cumsum()[:-1]
    assert (result.status, result.objective) == ("optimal", near(rates.min()))
    assert result.decision["rule"]["belt"]["level"] == rates.argmin() + 1


def test_a_cheap_level_that_is_never_reached_changes_nothing(explicit):
    moves = [(0, 0, 0.5), (0, 2, 0.5), (1, 1, 1)]
    keys = {
        "components": [{"component": "a", "levels": 3, "cost": 6}],
        "transitions": [
            {"component": "a", "from": level, "to": to, "probability": p} for level, to, p in moves
        ],
        "downtime_cost": 10,
    }
    for method in ("exact", "lp"):
        result = fleetmend.solve(OnCondition(**keys), method)
        assert (result.status, result.objective) == ("optimal", near(8))


@pytest.mark.parametrize("factor", [None, 0.9])
@pytest.mark.parametrize("method", ["exact", "lp", "limits"])
def test_without_any_cost_of_failing_nothing_is_done(method, factor):
    instance = worn_system(2, 4, 0).replace(downtime_cost=0, discount_factor=factor)
    result = fleetmend.solve(instance, method)
    assert (result.status, result.objective) == ("optimal", 0)
    assert "Never work on part-1, part-2, even once failed" in str(result)


@pytest.mark.parametrize("factor", [1e-25, 1e25])
def test_the_unit_of_money_does_not_matter(factor):
    keys = keys_of("three-parts-average")
    for row in (keys, *keys["components"]):
        row.update({key: factor * value for key, value in row.items() if key.endswith("cost")})
    result = fleetmend.solve(OnCondition(**keys))
    assert (result.status, result.objective / factor) == ("optimal", pytest.approx(12.179757, abs=5e-7))


@pytest.mark.parametrize("seed", range(12))
def test_the_ways_of_large_arrays_give_the_same(explicit, monkeypatch, seed):
    monkeypatch.setattr(process, "COMPILED_STATES", 0)
    monkeypatch.setattr(process, "SINGLE_PRECISION_STATES", 0)
    keys = explicit.keys(seed)
    result = fleetmend.solve(OnCondition(**keys))
    assert (result.status, result.objective) == ("optimal", near(explicit.least_cost(keys)))


def test_a_large_array_gives_the_sum_of_its_independent_components(explicit):
    keys = worn_system(6, 8, 0).to_dict() | {"setup_cost": 0, "downtime_cost": 0}
    keys["level_costs"] = [
        {"component": row["component"], "level": 7, "cost": 90} for row in keys["components"]
    ]
    alone = [
        explicit.least_cost({"components": [row], "level_costs": keys["level_costs"]})
        for row in keys["components"]
    ]
    result = fleetmend.solve(OnCondition(**keys))
    assert result.measures["states"] > process.SINGLE_PRECISION_STATES > iteration.SAMPLE
    assert (result.status, result.objective) == ("optimal", pytest.approx(sum(alone), rel=3e-7))
    assert len(result.to_json()) < result.measures["states"] / 4
    assert fleetmend.evaluate(OnCondition(**keys), result).objective == pytest.approx(sum(alone), rel=3e-7)


@pytest.mark.parametrize("method", ["exact", "limits"])
@pytest.mark.parametrize("readings", [1, 20, 40, 60, 90, 140])
def test_any_time_limit_gives_a_decision_and_a_true_bound(tick, method, readings):
    instance = fleetmend.load(HERE / "three-parts-discounted.json")
    result = fleetmend.solve(instance, method, time_limit=readings * tick)
    assert result.bound <= 213.184165 and result.objective >= 213.184163
    assert result.status == "feasible" or result.objective < 213.184165
    assert fleetmend.evaluate(instance, result).objective == near(result.objective)
    assert result.bound > 100 or readings < 140


# Control limits


def best_rule_cost(explicit, keys):
    limits = [
        [
            {"level": level, "opportunity": early}
            for level in [*range(1, row["levels"]), None]
            for early in [*range(1, level or row["levels"]), None]
        ]
        for row in keys["components"]
    ]
    names = [row["component"] for row in keys["components"]]
    return min(
        explicit.cost_of(keys, 1, explicit.rule(keys, dict(zip(names, rule, strict=True))))
        for rule in itertools.product(*limits)
    )


@pytest.mark.parametrize("seed", range(3))
def test_limits_and_ga_find_the_best_rule(explicit, monkeypatch, seed):
    keys = worn_system(2, 4, seed, discount_factor=0.9 if seed else None).replace(blocks=None).to_dict()
    instance, least = OnCondition(**keys), best_rule_cost(explicit, keys)
    result = fleetmend.solve(instance, "limits")
    assert (result.objective, result.measures["is_best_rule"]) == (near(least), True)
    assert result.bound == result.measures["optimum"] == near(explicit.least_cost(keys)) or result.gap < 1e-8
    assert fleetmend.solve(instance, "ga", seed=1).objective == near(least)
    monkeypatch.setattr(rules, "MOST_ENUMERATED", 0)
    searched = fleetmend.solve(instance, "limits", options={"plain": True})
    assert (searched.objective, searched.bound, searched.measures["is_best_rule"]) == (
        near(least),
        None,
        False,
    )


def test_a_rule_is_optimal_only_where_it_reaches_the_bound():
    instance = worn_system(3, 8, 1).replace(blocks=None)
    best, rule = fleetmend.solve(instance), fleetmend.solve(instance, "limits")
    assert rule.status == "feasible" and rule.bound == near(best.objective)
    assert best.objective * (1 + 1e-5) < rule.objective <= best.measures["rule_cost"] < 1.02 * best.objective
    assert fleetmend.evaluate(instance, {"rule": best.measures["rule"]}).objective == near(
        best.measures["rule_cost"]
    )
    assert fleetmend.solve(worn_system(1, 8, 0), "limits").status == "optimal"


def test_separate_gives_each_component_its_own_best_limit(explicit):
    keys = keys_of("three-parts-average")
    rule = fleetmend.solve(OnCondition(**keys), "separate").decision["rule"]
    for row in keys["components"]:
        alone = {"components": [row], "setup_cost": 25, "downtime_cost": 300}
        assert explicit.cost_of(alone, 1, explicit.rule(alone, rule)) == near(explicit.least_cost(alone))


def test_too_many_states_are_refused_with_the_way_round():
    instance = worn_system(40, 10, 0)
    with pytest.raises(InputError, match=r"over 1e3\d states, and the limit is 30,000,000.*method separate"):
        fleetmend.solve(instance)
    with pytest.raises(InputError, match=r"100,000,000 states.*\(8 for each component would fit\)"):
        fleetmend.solve(worn_system(8, 10, 0), "exact")
    result = fleetmend.solve(instance, "separate")
    cost = fleetmend.simulate(instance, result, samples=40_000).estimates["cost"]
    assert result.status == "feasible" and cost["low"] < result.objective < cost["high"]
    assert str(result) and result.plot()
    with pytest.raises(InputError, match="cannot be priced"):
        fleetmend.evaluate(
            instance, {"rule": {name: {"level": 7, "opportunity": 3} for name in instance.names}}
        )


# Edits


@pytest.mark.parametrize(("every", "factor"), [(1, None), (2, None), (1, 0.9)])
def test_a_limit_on_visits_makes_the_policy_draw_lots(explicit, every, factor, tmp_path):
    instance = worn_system(2, 4, 3, inspect_every=every, discount_factor=factor).replace(blocks=None)
    model = fleetmend.formulate(instance)
    free = fleetmend.solve(instance, model=model)
    most = 0.93 * pyo.value(model.visits)
    model.shop = pyo.Constraint(expr=model.visits <= most)
    result = fleetmend.solve(instance, model=model)
    least = explicit.least_cost(instance.to_dict(), limit=("visit", most))
    assert (result.status, result.objective) == ("optimal", pytest.approx(least, rel=1e-6))
    assert result.objective > free.objective and "Where the policy draws lots" in str(result)
    result.save(tmp_path / "policy.csv")
    assert fleetmend.evaluate(instance, tmp_path / "policy.csv").objective == near(result.objective)
    if factor is None:
        visits = fleetmend.simulate(instance, result, samples=200_000).estimates["visits"]
        assert visits["mean"] == pytest.approx(most, rel=0.01)


def test_the_models_figures_are_those_of_a_simulation():
    instance = worn_system(2, 5, 1, inspect_every=2).replace(blocks=None, downtime_cost=60)
    model = fleetmend.formulate(instance)
    simulated = fleetmend.simulate(instance, fleetmend.solve(instance, model=model), samples=400_000)
    assert 1 - pyo.value(model.downtime) == pytest.approx(
        simulated.estimates["availability"]["mean"], abs=2e-3
    )
    for name, share in simulated.measures["work"].items():
        assert pyo.value(model.work[name, "replace"]) == pytest.approx(share, rel=0.02)
    assert [model.level[7, name] for name in model.components] == [1, 2]


def test_rows_that_no_policy_meets_are_infeasible():
    instance = worn_system(2, 4, 3)
    model = fleetmend.formulate(instance)
    model.wish = pyo.Constraint(expr=model.visits + model.downtime <= 0.01)
    assert fleetmend.solve(instance, model=model).status == "infeasible"


@pytest.mark.parametrize(("every", "factor"), [(1, None), (2, 0.9)])
def test_each_point_of_the_frontier_is_the_least_cost_of_its_availability(explicit, every, factor):
    instance = worn_system(2, 4, 3, inspect_every=every, discount_factor=factor).replace(blocks=None)
    points = fleetmend.frontier(instance).points
    keys = instance.to_dict() | {"downtime_cost": 0}
    assert len(points) > 3 and points[0]["cost"] == 0
    for point in points[:-1]:
        least = explicit.least_cost(keys, limit=("down", 1 - point["availability"]))
        assert point["cost"] == pytest.approx(least, rel=1e-5, abs=1e-5)
