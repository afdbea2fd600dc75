import itertools
import math

import highspy
import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend.repair_plan import listing
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.solvers.mathprog import cutting_planes
from fleetmend.solvers.mathprog.outcome import Outcome

both = pytest.mark.parametrize("method", ["minlp", "milp"])


def rows(**offers):
    return [
        {"component": name, "action": f"a{index}", "reliability": reliability, "cost": cost}
        for name, pairs in offers.items()
        for index, (reliability, cost) in enumerate(pairs)
    ]


def solve_edited(instance, method, edit):
    """The answer of the solver on the model as written, which the default route must match."""
    results = []
    for plain in (False, True):
        edit(model := fleetmend.formulate(instance, method))
        results.append(fleetmend.solve(instance, model=model, options={"plain": plain}))
    assert results[0].status == "optimal"
    assert results[0].objective == pytest.approx(results[1].objective, rel=1e-9)
    return results[1]


def harmless(model):
    """An edit that changes nothing, but leaves the solver without the greedy plan to fall back on."""
    model.harmless = pyo.Constraint(expr=model.cost >= -1)


@both
@pytest.mark.parametrize("name", ["three-engines", "three-engine-plans", "haul-truck-break"])
def test_bundled_references_are_proved(bundled, name, method):
    instance = bundled(name)
    result = fleetmend.solve(instance, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(instance.reference.objective, rel=1e-9)


@both
def test_random_instances_agree_with_brute_force(random_instance, brute_force, method):
    for seed in range(20):
        instance = random_instance(seed)
        brute_force(instance).check(fleetmend.solve(instance, method))


def test_flows_agree_with_patterns(monkeypatch, random_instance, brute_force):
    monkeypatch.setattr(listing, "FEW", 0)
    monkeypatch.setattr("fleetmend.modeling.linear_reliability.MOST_LEAF_PATTERNS", 0)
    for seed in range(25, 40):
        instance = random_instance(seed)
        brute_force(instance).check(fleetmend.solve(instance, "milp"))


@both
def test_an_unreachable_target_says_what_can_be_reached(bundled, method):
    result = fleetmend.solve(bundled("three-engines").replace(target=0.99), method)
    assert result.status == "infeasible"
    assert "0.984125" in result.warnings[0]


@both
def test_a_target_of_seven_nines(method):
    offers = [(0.9999999, 0), (0.99999995, 3), (0.99999999, 10)]
    instance = RepairPlan(
        actions=rows(a=offers, b=offers, c=offers),
        blocks={"system": {"series": list("abc")}},
        target=0.9999999,
    )
    assert solve_edited(instance, method, harmless).objective == 23


@both
def test_one_perfect_copy_meets_a_target_of_one(method):
    candidates = [
        {"component": name, "candidate": kind, "reliability": reliability, "cost": cost}
        for name in "ab"
        for kind, reliability, cost in [("plain", 0.999, 1), ("perfect", 1, 4)]
    ]
    blocks = {"system": {"series": ["a", "b"]}}
    instance = RepairPlan(candidates=candidates, max_copies=3, blocks=blocks, target=1)
    result = solve_edited(instance, method, harmless)
    assert (result.status, result.objective) == ("optimal", 8)


@both
def test_a_plan_that_misses_the_target_within_tolerance_is_cut_off(method):
    actions = rows(a=[(0.9, 0), (0.95, 5)], b=[(0.9, 0), (0.95, 7)])
    instance = RepairPlan(actions=actions, blocks={"system": {"parallel": ["a", "b"]}}, target=0.99 + 1e-13)
    result = solve_edited(instance, method, harmless)
    assert (result.status, result.objective) == ("optimal", 5)


@both
def test_a_plan_that_breaks_a_limit_within_tolerance_is_cut_off(method):
    actions = rows(a=[(0.5, 0), (0.9, 1e9)], b=[(0.8, 0), (0.9, 1e-3)])
    instance = RepairPlan(actions=actions, blocks={"system": {"series": ["a", "b"]}}, limits={"cost": 1e9})
    result = solve_edited(instance, method, harmless)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.72))


@both
def test_an_edit_can_force_a_beaten_action(bundled, brute_force, method):
    instance = bundled("three-engines")
    # This option costs money, and is less reliable than leaving the turbine alone.
    result = solve_edited(instance, method, lambda model: model.choose["turbine-1", "option-1"].fix(1))
    kept = [row for row in instance.actions if row.component != "turbine-1" or row.action == "option-1"]
    assert result.status == "optimal"
    assert (
        result.objective == fleetmend.solve(instance.replace(actions=kept), "enumerate").objective > 1_330_000
    )


@both
def test_the_target_and_the_objective_can_be_exchanged(bundled, method):
    def exchange(model):
        model.target.deactivate()
        model.objective.deactivate()
        model.budget = pyo.Constraint(expr=model.cost <= 480_000)
        model.most = pyo.Objective(expr=model.reliability, sense=pyo.maximize)

    instance = bundled("three-engines")
    best = fleetmend.solve(instance.replace(target=None, limits={"cost": 480_000}), "enumerate")
    result = solve_edited(instance, method, exchange)
    assert result.decision == best.decision
    assert result.measures["model_objective"] == pytest.approx(best.objective, rel=1e-6)


@both
def test_a_removed_limit_is_not_enforced(bundled, method):
    instance = bundled("haul-truck-break")
    result = solve_edited(instance, method, lambda model: model.limit["hours"].deactivate())
    looser = instance.replace(limits={"cost": 30_000, "hours": 1_000})
    assert result.objective == pytest.approx(fleetmend.solve(looser, "enumerate").objective)


@both
def test_solving_leaves_the_model_as_it_was(bundled, method):
    instance = bundled("haul-truck-break")
    model = fleetmend.formulate(instance, method)
    first, second = (fleetmend.solve(instance, model=model) for _ in range(2))
    assert (second.status, second.warnings) == ("optimal", [])
    assert pyo.value(model.reliability) == pytest.approx(first.objective, rel=1e-6)
    assert pyo.value(model.use["hours"]) == pytest.approx(first.measures["resources"]["hours"])


def test_the_solver_alone_cannot_prove_an_edit_of_a_pruned_model(monkeypatch):
    monkeypatch.setattr(listing, "MOST_IN_FULL", 0)
    monkeypatch.setattr(listing, "FEW", 0)
    instance = generate(12, 1)
    assert fleetmend.solve(instance, "milp").objective == fleetmend.solve(instance, "exact").objective
    result = solve_edited(instance, "milp", harmless)
    assert (result.status, result.bound) == ("feasible", None)
    assert "minlp" in result.warnings[0]


def test_a_solver_that_contradicts_a_known_plan_proves_nothing(monkeypatch, bundled):
    claims = itertools.cycle([Outcome(False, True), Outcome(False, False, bound=1e9)])
    monkeypatch.setattr(cutting_planes, "solve_model", lambda *_, **__: next(claims))
    result = fleetmend.solve(bundled("three-engines"), "minlp")
    assert result.status == "feasible"
    assert result.bound <= 1_330_000


def test_highspy_alone_solves_the_exported_model(bundled, tmp_path):
    fleetmend.export(bundled("three-engines"), tmp_path / "engines.lp")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / "engines.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(1_330_000)


def test_a_wide_vote_does_not_fit_milp():
    names = [f"c{index}" for index in range(1200)]
    actions = rows(**{name: [(0.5, 0), (0.6, 1)] for name in names})
    instance = RepairPlan(actions=actions, blocks={"system": {"k": 600, "of": names}}, target=0.9)
    for method in ("milp", "minlp"):
        with pytest.raises(fleetmend.InputError, match=r"does not fit.*Method 'exact' does"):
            fleetmend.solve(instance, method)


@pytest.mark.parametrize("method", ["minlp", "milp"])
def test_every_reliability_can_be_named_and_is_the_evaluator_s(random_instance, method):
    checked = 0
    for instance in map(random_instance, range(14)):
        model = fleetmend.formulate(instance, method)
        named = {name: model.block_reliability[name] for name in instance.blocks}
        result = fleetmend.solve(instance, model=model, time_limit=5)
        if result.decision:
            checked += 1
            assert {name: pyo.value(part) for name, part in named.items()} == pytest.approx(
                result.measures["blocks"], abs=1e-5
            )
            assert pyo.value(model.reliability) == pytest.approx(result.measures["reliability"], abs=1e-5)
    assert checked >= 7


@pytest.mark.parametrize("method", ["minlp", "milp"])
def test_a_rule_on_a_named_block_and_component_matches_enumeration(bundled, method):
    engines = bundled("three-engines")
    model = fleetmend.formulate(engines, method)
    model.strong = pyo.Constraint(expr=model.block_reliability["engine-1"] >= 0.88)
    model.weak = pyo.Constraint(expr=model.component_reliability["turbine-2"] <= 0.97)
    before = [str(row.expr) for row in model.component_data_objects(pyo.Constraint)]
    result = fleetmend.solve(engines, model=model)
    best = math.inf
    for rows in itertools.product(*([r for r in engines.actions if r.component == c] for c in engines.names)):
        chance = {row.component: row.reliability for row in rows}
        a, b, c = (math.prod(map(chance.get, engines.blocks[f"engine-{n}"].series)) for n in (1, 2, 3))
        if a >= 0.88 and chance["turbine-2"] <= 0.97 and a * b + a * c + b * c - 2 * a * b * c >= 0.95:
            best = min(best, sum(row.cost for row in rows))
    assert (result.status, result.objective) == ("optimal", best)
    assert best > engines.reference.objective
    assert [str(row.expr) for row in model.component_data_objects(pyo.Constraint)] == before


@pytest.mark.parametrize("method", ["minlp", "milp"])
def test_rows_are_in_the_instance_s_own_units_and_may_be_deleted(bundled, method):
    truck = bundled("haul-truck-break")
    model = fleetmend.formulate(truck, method)
    assert {name: row.ub for name, row in model.limit.items()} == truck.limits
    model.del_component("limit")
    free = fleetmend.solve(truck.replace(limits=dict.fromkeys(truck.limits, 1e9)))
    assert fleetmend.solve(truck, model=model).objective == pytest.approx(free.objective)


@both
@pytest.mark.parametrize("name", ["target", "limit"])
def test_a_user_s_row_is_kept_under_a_name_that_this_instance_leaves_free(method, name):
    actions = rows(a=[(0.5, 0), (0.9, 3)], b=[(0.8, 0), (0.9, 2)])
    instance = RepairPlan(actions=actions, blocks={"system": {"series": ["a", "b"]}})

    def add_budget(model):
        model.del_component(name)
        model.add_component(name, pyo.Constraint(expr=model.cost <= 3))

    result = solve_edited(instance, method, add_budget)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.72))


def test_the_linear_model_may_have_a_user_s_variable_called_failure(bundled):
    def add_failure(model):
        model.failure = pyo.Var(bounds=(0, 1))
        model.failure_row = pyo.Constraint(expr=model.failure == model.risk)

    assert solve_edited(bundled("three-engines"), "milp", add_failure).objective == 1_330_000


@both
@pytest.mark.parametrize("name", ["three-engines", "fuel-crossfeed"])
def test_a_user_may_take_the_name_of_any_set_or_parameter(bundled, name, method):
    instance = bundled(name)
    model = fleetmend.formulate(instance, method)
    assert all(part.doc for part in model.component_objects())
    for constant in list(model.component_objects((pyo.Set, pyo.Param))):
        setattr(model, constant.name, pyo.Var(bounds=(0, 1)))
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(instance.reference.objective))
    assert pyo.value(model.block_reliability["system"]) == pytest.approx(
        result.measures["reliability"], abs=1e-6
    )
