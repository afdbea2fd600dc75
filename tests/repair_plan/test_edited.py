"""Edited models against enumeration in exact fractions."""

import itertools
import math
import random
import signal

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend.repair_plan import listing
from fleetmend.repair_plan.arrays import structure_of
from fleetmend.repair_plan.generate import ACTIONS, generate
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.methods.edited import columns, decomposition, search
from fleetmend.solvers.mathprog.checking import broken_constraints

both = pytest.mark.parametrize("method", ["minlp", "milp"])


class Case:
    """A model, and beside it every plan with its objective and whether it meets the edits so far."""

    def __init__(self, instance, method, brute, rng):
        self.instance, self.brute, self.rng = instance, brute, rng
        self.model = model = fleetmend.formulate(instance, method)
        model.rules = pyo.ConstraintList()
        model.extra = pyo.VarList()
        self.choice = model.choose if instance.actions else model.copies
        plans = list(itertools.product(*([label for label, _, _ in own] for own in brute.choices.values())))
        self.taken = {}
        for name, label in self.choice:
            picks = [plan[instance.names.index(name)] for plan in plans]
            self.taken[name, label] = np.array(
                [pick == label if instance.actions else pick.get(label, 0) for pick in picks], dtype=int
            )
        self.allowed, self.limits = np.ones(len(plans), dtype=bool), dict(instance.limits)
        self.target, self.charges, self.charged = instance.target, [], np.zeros(len(plans))

    def some(self, count):
        return self.rng.sample(list(self.taken), min(count, len(self.taken)))

    def pair(self):
        if len(keys := self.some(2)) == 2:
            self.model.rules.add(self.choice[keys[0]] == self.choice[keys[1]])
            self.allowed &= self.taken[keys[0]] == self.taken[keys[1]]

    def product(self):
        if self.instance.actions and len(keys := self.some(3)) == 3:
            (x, y, z), (a, b, c) = ([table[key] for key in keys] for table in (self.choice, self.taken))
            self.model.rules.add((1 - x) * (y + 2 * z) <= x * y)
            self.allowed &= (1 - a) * (b + 2 * c) <= a * b

    def row(self):
        weights = {key: self.rng.choice([-2, -1, 1, 2, 3]) for key in self.some(8)}
        levels = sum(weight * self.taken[key] for key, weight in weights.items())
        most = int(self.rng.choice(levels))
        self.model.rules.add(sum(weight * self.choice[key] for key, weight in weights.items()) <= most)
        self.allowed &= levels <= most

    def fix(self):
        (key,) = self.some(1)
        if not self.choice[key].fixed:
            self.choice[key].fix(count := int(self.rng.choice(self.taken[key])))
            self.allowed &= self.taken[key] == count

    def variable(self, domain, price):
        variable = self.model.extra.add()
        variable.domain = domain
        self.charges.append(price * variable)
        return variable

    def set_up(self):
        keys, price = self.some(3), self.rng.randint(1, 9)
        self.model.rules.add(sum(self.choice[key] for key in keys) <= 9 * self.variable(pyo.Binary, price))
        self.charged += price * (sum(self.taken[key] for key in keys) > 0)

    def overtime(self):
        keys = self.some(4)
        domain = self.rng.choice([pyo.NonNegativeReals, pyo.NonNegativeIntegers])
        self.model.rules.add(sum(self.choice[key] for key in keys) <= 1 + self.variable(domain, 2))
        self.charged += 2 * np.maximum(sum(self.taken[key] for key in keys) - 1, 0)

    def assignment(self):
        keys = self.some(3)
        crews = [[self.variable(pyo.Binary, price) for price in (1, 3)] for _ in keys]
        for key, own in zip(keys, crews, strict=True):
            self.model.rules.add(sum(own) == self.choice[key])
        self.model.rules.add(sum(own[0] for own in crews) <= 1)
        counts = np.array([self.taken[key] for key in keys])
        self.allowed &= (counts <= 2).all(axis=0) & ((counts == 2).sum(axis=0) <= 1)
        self.charged += np.maximum(3 * counts.sum(axis=0) - 2, 0)

    def reliability(self):
        name = self.rng.choice([*self.instance.names, "system", *self.modules])
        named = (
            self.model.block_reliability if name in self.instance.blocks else self.model.component_reliability
        )
        levels = self.brute.of_block(name).astype(float)
        distinct = np.unique(levels)
        if len(wide := np.flatnonzero(np.diff(distinct) > 1e-4)):
            side, sign = float(distinct[self.rng.choice(wide)]) + 5e-5, self.rng.choice([1, 1, -1])
            self.model.rules.add(sign * named[name] >= sign * side)
            self.allowed &= sign * levels >= sign * side

    @property
    def modules(self):
        return list(structure_of(self.instance).blocks)

    def removal(self):
        if self.limits and self.rng.random() < 0.7:
            self.model.limit[self.limits.popitem()[0]].deactivate()
        elif self.target:
            self.model.target.deactivate()
            self.target = 0

    def check(self):
        brute, model = self.brute, self.model
        cost, reliability = brute.use["cost"].astype(float), brute.reliability.astype(float)
        for name, limit in self.limits.items():
            self.allowed &= brute.use[name].astype(float) <= limit * (1 + 1e-14)
        target = self.target or 0
        self.allowed &= (1 - brute.reliability).astype(float) <= (1 - target) * (1 + 1e-11) + 1e-16 * (
            target < 1
        )
        self.allowed &= reliability >= target * (1 - 1e-11)
        loss = -reliability if self.instance.target is None else cost
        if self.charges:
            model.objective.deactivate()
            model.total = pyo.Objective(expr=model.cost + sum(self.charges))
            loss = cost + self.charged
        result = fleetmend.solve(self.instance, model=model)
        if not self.allowed.any():
            assert result.status == "infeasible"
            return
        assert result.status == "optimal", result.warnings
        at = brute.position(result.decision)
        assert self.allowed[at]
        assert loss[at] == pytest.approx(loss[self.allowed].min(), rel=2e-9, abs=1e-15)
        assert {key: variable.value for key, variable in self.choice.items()} == {
            key: taken[at] for key, taken in self.taken.items()
        }
        assert pyo.value(model.reliability) == pytest.approx(reliability[at], abs=1e-9)
        if self.charges:
            assert pyo.value(model.total) == pytest.approx(loss[at], rel=1e-9, abs=1e-6)
        if 1e-6 < reliability[at] < 1 - 1e-6:
            assert not broken_constraints(model)


KINDS = [
    Case.pair,
    Case.product,
    Case.row,
    Case.fix,
    Case.set_up,
    Case.overtime,
    Case.assignment,
    Case.reliability,
    Case.removal,
]


def check_seed(seed, random_instance, brute_force):
    rng = random.Random(seed)
    instance = random_instance(seed) if seed % 3 else generate(6, seed)
    case = Case(instance, rng.choice(["minlp", "milp"]), brute_force(instance), rng)
    case.model.rules.add(case.model.cost + next(iter(case.choice.values())) >= 0)
    for kind in rng.choices(KINDS, k=rng.randint(1, 4)):
        kind(case)
    with pytest.MonkeyPatch.context() as patch:
        # Small cases reach what only large ones would: prices, cores, branching, HiGHS and pruning.
        for module, name, value in [
            (search, "MOST_RESOURCES", -1),
            (search, "FIRST_CORE", 1),
            (search, "LARGE_SET_UP", 1),
            (search, "merge_clusters", lambda *_: None),
            (decomposition, "ALL_AT_ONCE", 0),
            (columns, "LISTED_IN_FULL", 0),
        ]:
            if rng.random() < 0.5:
                patch.setattr(module, name, value)
        case.check()


@settings(max_examples=30, derandomize=True, deadline=None)
@given(seed=st.integers(0, 10**6))
def test_edits_agree_with_enumeration(random_instance, brute_force, seed):
    check_seed(seed, random_instance, brute_force)


def same_action(model, names):
    model.same = pyo.ConstraintList()
    for first, second in zip(names[::4], names[5::4], strict=False):
        for action in ACTIONS:
            model.same.add(model.choose[first, action] == model.choose[second, action])


def test_a_long_series_agrees_with_the_solver_on_the_model_as_written():
    instance = generate(16, 2)
    results = []
    for method, plain in [("minlp", False), ("milp", False), ("milp", True)]:
        same_action(model := fleetmend.formulate(instance, method), instance.names)
        results.append(fleetmend.solve(instance, model=model, options={"plain": plain}))
    assert {(result.status, result.objective) for result in results} == {("optimal", results[2].objective)}
    assert [result.measures["route"] for result in results] == ["pattern search"] * 2 + ["model as written"]
    assert results[0].objective > fleetmend.solve(instance).objective


def test_a_pruned_model_takes_in_the_dominated_pattern_that_an_edit_needs(monkeypatch):
    monkeypatch.setattr(listing, "MOST_IN_FULL", 0)
    monkeypatch.setattr(listing, "FEW", 0)
    instance = generate(12, 1)
    model = fleetmend.formulate(instance, "milp")
    early, listed = model.block_reliability["block-1"], len(model.pattern)
    forced = {"part-1": "replace", "part-2": "leave", "part-3": "leave", "part-4": "leave"}
    forced |= {"part-5": "leave", "part-6": "leave", "part-7": "leave", "part-8": "replace"}
    for key in forced.items():
        model.choose[key].fix(1)
    kept = [row for row in instance.actions if forced.get(row.component, row.action) == row.action]
    expected = fleetmend.solve(instance.replace(actions=kept))
    for each in (model, model, model.clone()):
        result = fleetmend.solve(instance, model=each)
        assert (result.status, result.objective, result.bound) == ("optimal", *[expected.objective] * 2)
        assert not broken_constraints(each)
    assert len(model.pattern) > listed
    for name, part in [("block-1", early), ("block-2", model.block_reliability["block-2"])]:
        assert pyo.value(part) == pytest.approx(result.measures["blocks"][name])


@both
@pytest.mark.parametrize("linear", [True, False])
def test_the_unedited_optimum_is_the_answer_if_it_meets_the_edits(bundled, method, linear):
    engines = bundled("three-engines")
    model = fleetmend.formulate(engines, method)
    model.loose = pyo.Constraint(
        expr=(model.cost if linear else model.choose["turbine-1", "leave"] ** 2) <= 2e6
    )
    result = fleetmend.solve(engines, model=model)
    assert (result.status, result.objective, result.measures["route"]) == (
        "optimal",
        1_330_000,
        "unedited optimum",
    )
    assert not broken_constraints(model)


def test_a_nonlinear_rule_goes_to_the_solver_and_says_why():
    offers = [("leave", 0.8, 0), ("repair", 0.9, 1), ("replace", 0.95, 5)]
    keys = ("component", "action", "reliability", "cost")
    actions = [dict(zip(keys, (name, *offer), strict=True)) for name in "ab" for offer in offers]
    instance = RepairPlan(actions=actions, blocks={"system": {"series": ["a", "b"]}}, target=0.81)
    model = fleetmend.formulate(instance)
    model.apart = pyo.Constraint(expr=(model.choose["a", "repair"] + model.choose["b", "repair"]) ** 2 <= 1)
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.objective, result.measures["route"]) == ("optimal", 6, "model as written")
    assert any("apart is not linear" in warning for warning in result.warnings)


@both
def test_a_redefined_risk_is_not_taken_for_ours(method):
    instance = generate(8, 1)
    model = fleetmend.formulate(instance, method)
    model.risk.set_value(model.risk.expr / 100)
    assert fleetmend.solve(instance, model=model).objective == 0


def test_a_gap_stops_the_search_with_a_true_bound():
    instance = generate(200, 1)
    same_action(model := fleetmend.formulate(instance), instance.names[:100])
    rough, best = (fleetmend.solve(instance, model=model, options={"gap": gap}) for gap in (0.05, 0))
    assert best.status == "optimal"
    assert 0.95 * rough.objective <= rough.bound <= best.objective <= rough.objective
    assert rough.status == "feasible" or math.isclose(rough.objective, best.objective)


def test_ctrl_c_leaves_the_best_plan_in_the_model():
    instance = generate(200, 1)
    same_action(model := fleetmend.formulate(instance), instance.names[:100])
    pressed = []

    def press(progress):
        if progress.objective is not None and not pressed:
            pressed.append(signal.raise_signal(signal.SIGINT))

    result = fleetmend.solve(instance, model=model, progress=press)
    assert pressed
    assert result.bound <= result.objective == pytest.approx(pyo.value(model.cost))
    assert not broken_constraints(model)


def test_an_optimum_that_presolve_cuts_off_is_still_found():
    rows = [("a", "x", 0.9993, 1, 0), ("b", "x", 0.9997, 2e6, 0.4), ("b", "y", 0.999997, 2000, 0.2)]
    keys = ("component", "candidate", "reliability", "cost", "hours")
    instance = RepairPlan(
        candidates=[dict(zip(keys, row, strict=True)) for row in rows],
        max_copies=3,
        blocks={"system": {"series": ["b", "a"]}},
        limits={"hours": 0.404},
    )
    model = fleetmend.formulate(instance, "minlp")
    level = 1e-9 * (-3 * model.copies["a", "x"] + 3 * model.copies["b", "x"] - 2 * model.copies["b", "y"])
    model.edit = pyo.Constraint(expr=level <= -5e-9)
    model.objective.deactivate()
    model.mine = pyo.Objective(expr=level, sense=pyo.maximize)
    result = fleetmend.solve(instance, model=model, solver="scip")
    assert (result.status, result.decision) == ("optimal", {"copies": {"a": {"x": 1}, "b": {"y": 1}}})


def sure_copies(seed):
    """A component in series with two in parallel, of copies that seldom fail."""
    rng = random.Random(seed)
    rows = [
        {"component": name, "candidate": kind, "reliability": 1 - 10 ** -rng.uniform(1, 3)}
        | {"cost": rng.randint(1, 9), "mass": rng.randint(1, 5)}
        for name in "abc"
        for kind in "uv"
    ]
    blocks = {"system": {"series": ["a", "pair"]}, "pair": {"parallel": ["b", "c"]}}
    return RepairPlan(candidates=rows, max_copies=2, blocks=blocks, limits={"cost": 35, "mass": 18})


def best_of(instance, worth, counts):
    """By enumeration, with each component's copies in its range of ``counts``."""
    rows, values = instance.to_dict()["candidates"], []
    mixes = ([(u, n - u) for n in counts[name] for u in range(n + 1)] for name in "abc")
    for plan in itertools.product(*mixes):
        taken = list(zip(rows, sum(plan, ()), strict=True))
        use = {key: sum(row[key] * count for row, count in taken) for key in instance.limits}
        a, b, c = np.reshape([(1 - row["reliability"]) ** count for row, count in taken], (3, 2)).prod(axis=1)
        if all(use[key] <= most for key, most in instance.limits.items()):
            values.append(worth((1 - a) * (1 - b * c), use["cost"]))
    return max(values)


@pytest.mark.parametrize(("seed", "name", "least", "most"), [(0, "b", 0, 2), (1, "a", 1, 4), (3, "c", 0, 1)])
def test_a_rewritten_count_of_copies_is_searched_in_full(seed, name, least, most):
    instance = sure_copies(seed)
    model = fleetmend.formulate(instance)
    model.copy_count[name].set_value((least, sum(model.copies[name, :]), most))
    counts = dict.fromkeys("abc", (1, 2)) | {name: range(least, most + 1)}
    result = fleetmend.solve(instance, model=model)
    assert result.status == "optimal"
    assert 1 - result.objective == pytest.approx(1 - best_of(instance, lambda level, _: level, counts))


def test_a_component_may_be_left_out_where_the_edit_allows_it():
    instance = sure_copies(0).replace(target=0.5)
    model = fleetmend.formulate(instance)
    model.copy_count["b"].set_value((0, sum(model.copies["b", :]), 2))
    result = fleetmend.solve(instance, model=model)
    cheapest = -best_of(instance, lambda _, cost: -cost, {"a": [1], "b": [0], "c": [1]})
    assert (result.status, result.objective) == ("optimal", cheapest)


@both
def test_the_value_of_a_reliable_series_less_its_cost_is_found_by_the_pattern_search(method):
    instance = sure_copies(2)
    model = fleetmend.formulate(instance, method)
    model.objective.expr = 1e5 * model.reliability - model.cost
    result = fleetmend.solve(instance, model=model)
    best = best_of(instance, lambda level, cost: 1e5 * level - cost, dict.fromkeys("abc", (1, 2)))
    assert (result.status, result.measures["route"]) == ("optimal", "pattern search")
    assert result.measures["model_objective"] == pytest.approx(best, rel=1e-12)


def test_relaxed_choices_are_said_to_be_rounded_and_a_suffix_is_kept(bundled):
    engines = bundled("three-engines")
    model = fleetmend.formulate(engines)
    model.scaling_factor = suffix = pyo.Suffix()
    model.choose.domain = pyo.UnitInterval
    model.target.deactivate()
    model.half = pyo.Constraint(expr=model.choose["turbine-1", "leave"] == 0.5)
    assert any("the decision rounds them" in text for text in fleetmend.solve(engines, model=model).warnings)
    assert model.scaling_factor is suffix


def test_scip_does_not_cut_off_the_optimum_of_a_reliability_near_one():
    rows = [
        ("a", "u", 0.9822212512188796, 1, 4),
        ("a", "v", 0.9971406247730079, 4, 5),
        ("b", "u", 0.9549528369306818, 6, 5),
        ("b", "v", 0.9773365839299671, 6, 5),
        ("c", "u", 0.9311899723718455, 9, 3),
        ("c", "v", 0.9922924394012747, 5, 1),
    ]
    keys = ("component", "candidate", "reliability", "cost", "mass")
    instance = RepairPlan(
        candidates=[dict(zip(keys, row, strict=True)) for row in rows],
        max_copies=3,
        blocks={"system": {"series": ["a", "rest"]}, "rest": {"series": ["b", "c"]}},
        limits={"mass": 29, "cost": 29},
    )
    model = fleetmend.formulate(instance)
    model.count = pyo.Constraint(expr=(5, sum(model.copies.values()), 7))
    model.copy_count["a"].set_value((1, sum(model.copies["a", :]), 2))
    model.objective.expr = model.reliability - 1e-9 * model.copies["a", "u"]
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.decision) == (
        "optimal",
        {"copies": {"a": {"u": 1, "v": 1}, "b": {"v": 2}, "c": {"v": 2}}},
    )


def test_scip_stops_branching_on_the_last_digits_and_says_nothing(capfd):
    rng = random.Random(15)
    rows = [
        {"component": name, "action": str(k)}
        | {"reliability": round(rng.uniform(0.5 + 0.12 * k, 0.8 + 0.09 * k), 3)}
        | {"cost": k * rng.randint(1, 20)}
        for name in "abcde"
        for k in range(3)
    ]
    pairs = {"A": {"parallel": ["a", "b"]}, "B": {"parallel": ["d", "e"]}}
    instance = RepairPlan(
        actions=rows, blocks={"system": {"series": ["A", "c", "B"]}, **pairs}, limits={"cost": 60}
    )
    model = fleetmend.formulate(instance)
    model.objective.expr = 200 * model.reliability - model.cost
    written = fleetmend.solve(instance, model=model, options={"plain": True}, time_limit=20)
    assert (written.status, written.decision) == ("optimal", fleetmend.solve(instance, model=model).decision)
    assert capfd.readouterr().err == ""
