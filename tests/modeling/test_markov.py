"""Markov decision processes, against enumeration of policies with dense linear algebra."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings, strategies as st
from pyomo.gdp import Disjunction
from pytest import approx

import fleetmend
from fleetmend import InputError
from fleetmend.modeling import MarkovDecisionProcess
from fleetmend.modeling.markov import program

SEEDS = st.integers(0, 10**6)


def random_process(seed, size=4, most=2):
    """Sparse, so that transient states, periodic chains and several closed classes are common."""
    rng, costs, moves = np.random.default_rng(seed), {}, {}
    for pair in itertools.product(range(size), "ab"):
        targets = rng.choice(size, rng.integers(1, most + 1), replace=False).tolist()
        costs[pair] = float(rng.integers(-3, 9))
        moves[pair] = dict(zip(targets, rng.dirichlet(np.ones(len(targets))).tolist(), strict=True))
    return costs, moves


def worth(costs, moves, policy, factor=None):
    """From each state: the average cost, by powers of the lazy chain, or the discounted total."""
    size = len(policy)
    matrix = np.array([[moves[s, policy[s]].get(t, 0) for t in range(size)] for s in range(size)])
    cost = np.array([costs[s, policy[s]] for s in range(size)])
    if factor is not None:
        return np.linalg.solve(np.eye(size) - factor * matrix, cost)
    matrix = (matrix + np.eye(size)) / 2
    for _ in range(40):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix @ cost


def least(costs, moves, factor=None):
    return np.min(
        [worth(costs, moves, policy, factor) for policy in itertools.product("ab", repeat=4)], axis=0
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(SEEDS)
def test_average_cost_is_least_from_every_state(seed):
    costs, moves = random_process(seed)
    process, best = MarkovDecisionProcess(costs, probabilities=moves), least(costs, moves)
    found = process.solve()
    assert (found.status, found.cost) == ("optimal", approx(best.mean(), abs=1e-9))
    assert list(found.gains.values()) == approx(best, abs=1e-9)
    assert worth(costs, moves, found.policy) == approx(best, abs=1e-9)
    assert sum(costs[pair] * share for pair, share in found.shares.items()) == approx(found.cost, abs=1e-9)
    assert any("depends on the first state" in each for each in found.warnings) == (np.ptp(best) > 1e-8)
    assert process.solve(process.formulate()).cost == approx(found.cost, abs=1e-9)
    from_last = MarkovDecisionProcess(costs, probabilities=moves, start={3: 1}).solve()
    assert (from_last.cost, from_last.warnings) == (approx(best[3], abs=1e-9), ())
    if np.ptp(best) > 1e-8:
        return
    for (state, action), cost in costs.items():  # The optimality equation, in transient states too.
        ahead = cost + sum(p * found.values[t] for t, p in moves[state, action].items())
        assert ahead >= found.cost + found.values[state] - 1e-8


def scrapyard(**keys):
    """A new machine is scrapped sooner or later, and a museum piece is kept for nothing."""
    costs = {("new", "run"): 1, ("new", "nurse"): 2, ("scrap", "stay"): 5, ("museum", "stay"): 0}
    moves = {pair: {pair[0]: 1} for pair in costs} | {("new", "run"): {"new": 0.5, "scrap": 0.5}}
    return MarkovDecisionProcess(costs, probabilities=moves, **keys)


def test_an_edited_model_counts_only_the_states_that_the_start_can_reach():
    process = scrapyard(start={"new": 1})
    assert process.solve().gains == {"new": 2, "scrap": 5, "museum": 0}
    model = process.formulate()
    assert fleetmend.optimize(model, fleetmend.Run()).proved and pyo.value(model.cost) == approx(2)
    model.no_nursing = pyo.Constraint(expr=model.share["new", "nurse"] <= 0)
    found = process.solve(model)
    assert (found.status, found.cost, found.policy["new"]) == ("optimal", approx(5), "run")


def test_rows_that_bind_in_a_multichain_process_need_a_start():
    process = scrapyard()
    model = process.formulate()
    model.seldom = pyo.Constraint(expr=model.share["new", "nurse"] <= 0.1)
    with pytest.raises(InputError, match=r"multichain.* 0 from 'museum' but 5 from 'scrap'.*give a start"):
        process.solve(model)


def test_a_named_solver_is_called_on_a_model(monkeypatch):
    process, calls = shop(10), []
    solve = program.optimize
    monkeypatch.setattr(
        program, "optimize", lambda *a, **keys: calls.append(a[1].solver) or solve(*a, **keys)
    )
    best = process.solve(process.formulate())
    assert process.solve(process.formulate(), fleetmend.Run(solver="scip")).cost == approx(best.cost)
    assert set(calls) == {"scip"}


@settings(max_examples=8, derandomize=True, deadline=None)
@given(SEEDS)
def test_discounted_cost_is_least_in_states_that_the_start_never_reaches(seed):
    costs, moves = random_process(seed)
    best = least(costs, moves, 0.9)
    in_steps = MarkovDecisionProcess(costs, probabilities=moves, discount_factor=0.9, start={0: 1})
    rates = {pair: {t: 0.9 * p for t, p in move.items()} for pair, move in moves.items()}
    for process in (in_steps, MarkovDecisionProcess(costs, rates=rates, discount_rate=0.1, start={0: 1})):
        found, model = process.solve(), process.formulate()
        assert (found.status, list(found.values.values())) == ("optimal", approx(best, abs=1e-9))
        assert worth(costs, moves, found.policy, 0.9) == approx(best, abs=1e-9)
        assert fleetmend.optimize(model, fleetmend.Run()).proved
        assert pyo.value(model.cost) == approx(found.objective, abs=1e-7) == approx(best[0], abs=1e-7)


@settings(max_examples=10, derandomize=True, deadline=None)
@given(SEEDS, st.sampled_from([None, 0.8]))
def test_a_side_constraint_gives_the_best_mix_of_two_policies(seed, factor):
    costs, moves = random_process(seed, most=4)
    moves = {pair: {t: 0.9 * move.get(t, 0) + 0.025 for t in range(4)} for pair, move in moves.items()}
    in_a = {pair: (pair[1] == "a") * (1 - (factor or 0)) for pair in costs}
    points = [
        (worth(in_a, moves, policy, factor).mean(), worth(costs, moves, policy, factor).mean())
        for policy in itertools.product("ab", repeat=4)
    ]
    mixes = [c + (d - c) * (0.2 - x) / (y - x) for x, c in points for y, d in points if x <= 0.2 < y]
    process = MarkovDecisionProcess(costs, probabilities=moves, discount_factor=factor)
    model = process.formulate()
    model.seldom = pyo.Constraint(expr=sum(model.share[:, "a"]) <= 0.2)
    found = process.solve(model)
    assert (found.status, found.cost) == ("optimal", approx(min(mixes + [c for x, c in points if x <= 0.2])))
    assert process.evaluate(found.policy).cost == approx(found.cost)


def shop(size):
    costs, rates = {}, {}
    for down, (mode, rate, price) in itertools.product(range(size + 1), [("slow", 1, 0), ("fast", 4, 12)]):
        costs[down, mode] = down + price
        rates[down, mode] = {down + 1: 0.6 * (down < size), down - 1: rate * (down > 0)}
    return MarkovDecisionProcess(costs, rates=rates)


def test_rare_states_follow_the_threshold_under_a_constraint():
    process = shop(200)
    model = process.formulate()
    model.overtime = pyo.Constraint(expr=sum(model.share[:, "fast"]) <= 0.004)
    found = process.solve(model)
    [mixed] = [down for down, action in found.policy.items() if isinstance(action, dict)]
    assert found.status == "optimal" and pyo.value(model.overtime.body) == approx(0.004)
    assert {found.policy[down] for down in range(mixed)} == {"slow"}
    assert {found.policy[down] for down in range(mixed + 1, 190)} == {"fast"}


@pytest.mark.parametrize(("fee", "hired"), [(0.01, True), (5, False)])
def test_a_mode_that_is_not_hired_is_used_in_no_state(fee, hired):
    process = shop(80)
    model = process.formulate()
    model.hire = pyo.Var(domain=pyo.Binary)
    model.needs_hire = pyo.Constraint(expr=sum(model.share[:, "fast"]) <= model.hire)
    model.objective.expr = model.cost + fee * model.hire
    found = process.solve(model)
    assert (found.status, "fast" in found.policy.values()) == ("optimal", hired)
    assert found.objective == approx(process.solve().cost + fee if hired else 0.6 / (1 - 0.6))


def test_a_share_times_another_variable_bans_its_action_in_rare_states():
    process = shop(30)
    model = process.formulate()
    model.weight = pyo.Var(bounds=(1, 2))
    model.rule = pyo.Constraint(expr=model.weight * model.share[25, "fast"] <= 0)
    policy = process.solve(model).policy
    assert [policy[down] for down in (24, 25, 26)] == ["fast", "slow", "fast"]


@pytest.mark.parametrize(("size", "status"), [(7, "optimal"), (80, "feasible")])
def test_branch_and_bound_is_trusted_only_without_rare_states(size, status):
    process = shop(size)
    model = process.formulate()
    model.shifts = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.needs_shifts = pyo.Constraint(expr=sum(model.share[:, "fast"]) <= model.shifts)
    model.objective.expr = model.cost + 5 * model.shifts
    found = process.solve(model)
    assert found.status == status
    assert status == "feasible" or found.objective == approx(
        process.evaluate(dict.fromkeys(range(8), "slow")).cost
    )


def test_shares_that_no_policy_reaches_are_not_an_answer():
    costs = {("x", "stay"): 0, ("x", "go"): 9, ("y", "stay"): 1, ("y", "go"): 9}
    moves = {(s, a): {s if a == "stay" else "xy".replace(s, ""): 1} for s, a in costs}
    process = MarkovDecisionProcess(costs, probabilities=moves)
    model = process.formulate()
    model.half = pyo.Constraint(expr=model.share["x", "stay"] <= 0.5)
    found = process.solve(model)
    assert (found.status, found.bound) == ("no-solution", approx(0.5))
    model.more = pyo.Constraint(expr=model.share["x", "stay"] >= 0.6)
    assert process.solve(model).status == "infeasible"
    model.balance.deactivate()
    with pytest.raises(InputError, match="balance and total must stay"):
        process.solve(model)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either rates or probabilities"),
        ({"probabilities": {(0, "a"): {0: 0.9}}}, "should add up to 1, not 0.9"),
        ({"rates": {(0, "a"): {1: 2}}}, "the state 1, which has no action"),
        ({"rates": {(0, "a"): {0: -2}}}, "0 or more"),
        ({"rates": {(0, "b"): {}}}, "rates: has no entry for"),
        ({"rates": {(0, "a"): {}}, "discount_factor": 0.9}, "discount_rate goes with rates"),
        ({"probabilities": {(0, "a"): {0: 1}}, "discount_factor": 1}, "below 1"),
    ],
)
def test_bad_processes_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        MarkovDecisionProcess({(0, "a"): 1}, **keys)


def test_policy_iteration_does_not_pass_over_a_disjunction():
    process = MarkovDecisionProcess({(0, "a"): 1, (0, "b"): 2}, rates={(0, "a"): {}, (0, "b"): {}})
    model = process.formulate()
    model.share.setub(1)
    model.either = Disjunction(expr=[[model.share[0, "a"] <= 0.2], [model.share[0, "b"] >= 0.9]])
    with pytest.raises(InputError, match="either is not algebraic"):
        process.solve(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    assert process.solve(model).cost == approx(1.8)
