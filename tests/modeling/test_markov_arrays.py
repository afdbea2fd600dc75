"""Markov decision processes from arrays: large ones, horizons and simulation, against SciPy."""

import copy
import dataclasses
import itertools
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from pytest import approx
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

from fleetmend import InputError, Run
from fleetmend.modeling import MarkovDecisionProcess
from fleetmend.modeling.markov import linear_systems, policy_iteration

from_arrays = MarkovDecisionProcess.from_arrays
SEEDS = st.integers(0, 10**6)
SHAPES = ["random", "grid", "wear", "cycle"]


def arrays(shape, size, seed=0, actions=3):
    """Pairs in no order, with rows that are unsorted and may name a state twice."""
    rng = np.random.default_rng(seed)
    states = rng.permutation(np.arange(size).repeat(actions))
    own = states[:, None]
    side = round(size**0.5)
    targets = {
        "random": lambda: rng.integers(size, size=(len(own), 4)),
        "grid": lambda: (own + np.array([1, -1, side, -side])) % size,
        "wear": lambda: np.minimum(own + np.array([1, 0, 2, 0]), size - 1) * np.array([1, 1, 1, 0]),
        "cycle": lambda: rng.permutation(size)[own].repeat(4, axis=1),
    }[shape]()
    chances = rng.dirichlet(np.full(4, 3.0), len(own))
    matrix = sparse.csr_array(
        (chances.ravel(), targets.ravel(), 4 * np.arange(len(own) + 1)), (len(own), size)
    )
    return {"costs": rng.random(len(own)), "probabilities": matrix, "states": states}


def as_array(by_state):
    return np.array(list(by_state.values()))


def least_scores(given, ahead):
    least = np.full(given["probabilities"].shape[1], np.inf)
    np.minimum.at(least, given["states"], given["costs"] + given["probabilities"] @ ahead)
    return least


def own_rows(given, policy):
    return np.argsort(given["states"], kind="stable").reshape(len(policy), -1)[list(policy), as_array(policy)]


@pytest.mark.parametrize("factor", [0, 0.95, 0.999])
@pytest.mark.parametrize("shape", SHAPES)
def test_iteration_gives_the_values_that_factoring_gives(shape, factor):
    given = arrays(shape, 1600)
    found = from_arrays(**given, discount_factor=factor, start=np.eye(1600)[7]).solve()
    rows = own_rows(given, found.policy)
    system = (sparse.eye_array(1600) - factor * given["probabilities"][rows]).tocsc()
    values = spsolve(system, given["costs"][rows])
    assert (found.status, found.cost, found.bound) == ("optimal", approx(values[7]), found.cost)
    assert as_array(found.values) == approx(values, rel=1e-8)
    assert least_scores(given, factor * values) == approx(values, rel=1e-8)
    assert as_array(found.shares) == approx(spsolve(system.T, (1 - factor) * np.eye(1600)[7]), abs=1e-8)


@pytest.mark.parametrize("shape", SHAPES[:3])
def test_a_large_average_cost_meets_the_optimality_equation(shape):
    given = arrays(shape, 2500)
    found = from_arrays(**given).solve()
    values, rows = as_array(found.values), own_rows(given, found.policy)
    assert found.status == "optimal" and least_scores(given, values) == approx(found.cost + values, abs=1e-8)
    shares = as_array(found.shares)
    assert shares @ given["probabilities"][rows] == approx(shares, abs=1e-10) and shares.sum() == approx(1)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(SEEDS, st.sampled_from(SHAPES))
def test_iteration_gives_each_state_its_own_average_cost(seed, shape):
    """Against the multichain program of Denardo and Fox, in a gain and a relative value for each state."""
    given = arrays(shape, 25, seed, actions=2)
    own = np.eye(25)[given["states"]]
    moves = np.where(given["states"][:, None] % 8 == 3, own, given["probabilities"].toarray())
    rows = np.block([[own - moves, 0 * own], [own, own - moves]])
    best = linprog(-np.repeat([1, 0], 25), rows, np.r_[np.zeros(50), given["costs"]], bounds=(None, None))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear_systems, "FACTORED_STATES", 0)
        patch.setattr(linear_systems, "FACTORED_ENTRIES", 0)
        found = from_arrays(**given | {"probabilities": moves}).solve()
    assert (found.status, as_array(found.gains)) == ("optimal", approx(best.x[:25], abs=1e-6))


def test_a_chain_on_which_iteration_stalls_is_factored(monkeypatch):
    given = arrays("cycle", 5000)
    monkeypatch.setattr(linear_systems, "bicgstab", lambda _, right, **keys: (0 * right, 1))
    found = from_arrays(**given, discount_factor=0.999).solve()
    assert found.status == "optimal"
    assert least_scores(given, 0.999 * as_array(found.values)) == approx(as_array(found.values), rel=1e-12)


def test_a_shuffled_queue_is_renumbered_and_then_takes_one_step(monkeypatch):
    size = 5000
    moves = sparse.diags_array([np.full(size - 1, 0.9), np.ones(size - 1)], offsets=[1, -1], format="csr")
    order = np.random.default_rng(0).permutation(size)
    keys = {"states": np.arange(size), "discount_rate": 0.001}
    in_order = from_arrays(np.arange(size), rates=moves, **keys).solve()
    monkeypatch.setattr(linear_systems, "STEPS", 1)
    monkeypatch.setattr(linear_systems, "splu", pytest.fail)
    shuffled = from_arrays(order, rates=moves[order][:, order], **keys).solve()
    assert as_array(shuffled.values) == approx(as_array(in_order.values)[order], rel=1e-8)


def test_a_long_queue_is_proved_though_its_values_are_too_large_to_subtract():
    size = 100_000
    generator = sparse.diags_array([np.full(size - 1, 0.6), np.ones(size - 1)], offsets=[1, -1])
    generator = generator - sparse.diags_array(generator.sum(axis=1))
    found = from_arrays(np.arange(size), rates=generator, states=np.arange(size)).solve()
    assert (found.status, found.cost) == ("optimal", approx(0.6 / (1 - 0.6)))


@pytest.mark.parametrize("factor", [None, 0.999])
@pytest.mark.parametrize("grace", [0, 60])
def test_a_time_limit_leaves_a_policy_with_true_bounds(monkeypatch, factor, grace):
    monkeypatch.setattr(policy_iteration, "GRACE", grace)
    process = from_arrays(**arrays("grid", 2500), discount_factor=factor)
    found = process.solve(run=Run(time_limit=0))
    cost = process.evaluate(found.policy).cost
    assert found.status == "feasible" and found.bound < process.solve().cost < cost
    if grace:
        assert (found.cost, len(found.warnings)) == (approx(cost), 1)
    else:
        assert found.objective == found.cost > cost and "only upper limits" in found.warnings[1]


def test_no_pyomo_is_loaded_unless_a_model_is_asked_for():
    script = (
        "import sys; from fleetmend.modeling import MarkovDecisionProcess as M;"
        "print(M({(0, 0): 2}, rates={(0, 0): {}}).solve().cost, 'pyomo' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["2.0", "False"]


@pytest.mark.parametrize(
    "form",
    [
        np.asarray,
        np.ndarray.tolist,
        np.asfortranarray,
        np.float32,
        pd.DataFrame,
        sparse.csc_matrix,
        sparse.coo_array,
    ],
)
def test_any_matrix_gives_what_dictionaries_give(form):
    given = arrays("random", 6, actions=2)
    matrix = given["probabilities"].toarray()
    names = [("fix", k) if k % 2 else f"way {k}" for k in range(12)]
    pairs = list(zip(given["states"].tolist(), names, strict=True))
    moves = {pair: dict(enumerate(row)) for pair, row in zip(pairs, matrix, strict=True)}
    costs = dict(zip(pairs, given["costs"], strict=True))
    expected = MarkovDecisionProcess(costs, probabilities=moves, discount_factor=0.9).solve()
    process = from_arrays(**given | {"probabilities": form(matrix)}, actions=names, discount_factor=0.9)
    for found in (process.solve(), process.solve(process.formulate())):
        assert (found.policy, found.values) == (expected.policy, approx(expected.values))
        assert found.shares == approx(expected.shares)
        assert process.evaluate(found.policy).cost == approx(expected.cost)


def test_a_policy_may_be_a_series_of_numbers_and_tuples():
    costs = {("up", np.int64(1)): 1, ("up", ("buy", 3)): 2}
    process = MarkovDecisionProcess(costs, rates={pair: {} for pair in costs})
    assert [process.evaluate(pd.Series({"up": action})).cost for _, action in costs] == [1, 2]


def test_a_solution_is_plain_data_and_its_input_is_untouched():
    given = arrays("random", 1600)
    before = copy.deepcopy(given)
    found = from_arrays(**given).solve()
    assert pickle.loads(pickle.dumps(found)) == found
    assert {type(dataclasses.asdict(found)[key]) for key in ("policy", "values", "shares", "gains")} == {dict}
    assert np.array_equal(given["probabilities"].indices, before["probabilities"].indices)
    assert np.array_equal(given["probabilities"].data, before["probabilities"].data)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(SEEDS, st.sampled_from([None, 1, 0.7]))
def test_a_horizon_gives_the_best_of_all_policies(seed, factor):
    given = arrays("random", 2, seed, actions=2)
    final = np.random.default_rng(seed).normal(size=2)
    order = np.argsort(given["states"], kind="stable").reshape(2, 2)

    def total(actions):
        values = final
        for step in reversed(range(3)):
            rows = order[[0, 1], np.array(actions)[:, step]]
            values = given["costs"][rows] + (factor or 1) * (given["probabilities"][rows] @ values)
        return values

    plans = list(itertools.product(itertools.product((0, 1), repeat=3), repeat=2))
    process = from_arrays(**given, discount_factor=factor, horizon=3, final_costs=final, start={1: 1})
    found = process.solve()
    best = np.min([total(plan) for plan in plans], axis=0)
    assert (found.status, found.cost, as_array(found.values)) == ("optimal", approx(best[1]), approx(best))
    assert total(as_array(found.policy)) == approx(best)
    assert as_array(process.evaluate(np.array(plans[seed % 64])).values) == approx(total(plans[seed % 64]))
    assert process.evaluate({0: 1, 1: 0}).cost == approx(total([[1] * 3, [0] * 3])[1])
    free = from_arrays(**given, discount_factor=factor, horizon=3).solve()
    paid = sum(given["costs"][order[pair]] * share for pair, share in free.shares.items())
    assert paid * sum((factor or 1) ** step for step in range(3)) == approx(free.cost)


def test_a_horizon_has_no_model_and_stops_at_its_limit():
    process = MarkovDecisionProcess({("up", "run"): 1}, probabilities={("up", "run"): {"up": 1}}, horizon=4)
    assert (process.solve().policy, process.solve().cost) == ({"up": ["run"] * 4}, 4)
    assert process.solve(run=Run(time_limit=0)).status == "no-solution"
    with pytest.raises(InputError, match="make the step a part of the state"):
        process.formulate()
    with pytest.raises(InputError, match="should list 4 actions"):
        process.evaluate({"up": ["run"]})


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"discount_factor": 0.9},
        {"discount_factor": 0.999999},
        {"horizon": 7, "final_costs": np.arange(9), "discount_factor": 0.9},
        {"rates": True},
        {"rates": True, "discount_rate": 0.3},
        {"absorbing": True},
    ],
    ids=str,
)
def test_simulated_intervals_hold_the_cost_as_often_as_they_say(keys):
    keys, given = dict(keys), arrays("grid", 9)
    if keys.pop("rates", False):
        given["rates"] = given.pop("probabilities") * np.geomspace(0.1, 10, 27)[:, None]
    if keys.pop("absorbing", False):
        own = np.eye(9)[given["states"]]
        given["probabilities"] = np.where(given["states"][:, None] > 6, own, given["probabilities"].toarray())
    process = from_arrays(**given, **keys)
    policy = process.solve().policy | {0: {0: 0.3, 1: 0.7}}
    tries = [process.simulate(policy, paths=100, jumps=600, seed=seed) for seed in range(60)]
    assert 52 <= sum(each.low <= each.computed <= each.high for each in tries) < 60
    assert process.simulate(policy, paths=100, jumps=600) == tries[0]


def test_a_simulation_warns_when_its_paths_still_drift():
    size = 5000
    down = sparse.eye_array(size, format="csr")[np.maximum(np.arange(size) - 1, 0)]
    process = from_arrays(np.arange(size), probabilities=down, states=np.arange(size))
    with pytest.warns(UserWarning, match="had not settled after 100 jumps"):
        process.simulate([0] * size, jumps=100)
    assert process.simulate([0] * size).mean == 0


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"probabilities": [[1, 0], [0.5, 0.4], [0, 1]]},
            r"probabilities\[1\], of state 0: .* to 1, not 0.9",
        ),
        ({"probabilities": [[1, 0], [1.5, -0.5], [0, 1]]}, r"probabilities\[1, 1\]: .* 0 or more, not -0.5"),
        ({"probabilities": [[1, 0], [np.nan, 1], [0, 1]]}, r"probabilities\[1, 0\]: .* not nan"),
        ({"probabilities": None, "rates": [[-1, 1], [0, np.inf], [0, 1]]}, r"rates\[1, 1\]: .* not inf"),
        ({"probabilities": np.ones((3, 1, 2))}, r"a row for each pair .* shape \(3, 1, 2\)"),
        ({"probabilities": [[1], [0, 1], [0, 1]]}, "rows have the same length"),
        ({"costs": [1, 2]}, "costs: should have one entry for each row of probabilities, 3 in all"),
        ({"costs": [1, np.inf, 2]}, r"costs\[1\]: .* leave out a pair"),
        ({"costs": [1, None, 2]}, r"costs\[1\]: .* not None"),
        ({"states": [1, 1, 2]}, r"states\[2\]: .* from 0 to 1, not 2"),
        ({"states": [0, 0.5, 1]}, r"states\[1\]: .* not 0.5"),
        ({"states": ["a", "a", "b"]}, "states: each should be the number of a column"),
        ({"states": [0, 0, 0]}, "does not list the state 1"),
        ({"actions": ["a", "a", "a"]}, "the state 0 has the action 'a' twice"),
        ({"start": [0.5, 0.6]}, "start: should add up to 1, not 1.1"),
        ({"start": {2: 1}}, "start: names the state 2"),
        ({"final_costs": [0, 1]}, "goes with a horizon"),
        ({"horizon": 2.5}, "horizon: should be a whole number"),
        ({"horizon": 10**10}, "the limit of their product"),
        ({"probabilities": None, "rates": np.ones((3, 2)), "horizon": 2}, "not with rates"),
    ],
)
def test_bad_arrays_are_refused(keys, message):
    good = {"costs": [1, 2, 3], "probabilities": [[1, 0], [0, 1], [0, 1]], "states": [0, 0, 1]}
    with pytest.raises(InputError, match=message):
        from_arrays(**good | keys).solve()


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ({0: 0}, "no action for the state 1"),
        ([0], "each of the 2 states"),
        ([0, 1], r"policy\[1\]: 1 is not an action"),
        ([[0, 1], 0], r"policy\[0\]: \[0, 1\] is not an action"),
        ([{0: 0.5}, 0], "add up to 1"),
    ],
)
def test_bad_policies_are_refused(policy, message):
    with pytest.raises(InputError, match=message):
        from_arrays([1, 2, 3], probabilities=[[1, 0], [0, 1], [0, 1]], states=[0, 0, 1]).evaluate(policy)
