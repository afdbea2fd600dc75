"""A run may expire at any moment. The clock here counts how often it is read, so no test measures time."""

import itertools
import random
import threading
from dataclasses import replace

import numpy as np
import pytest

import fleetmend
from fleetmend import InputError, Method, RepairPlan, RepairRate, Run
from fleetmend.core import registry
from fleetmend.core.problem import Solution
from fleetmend.core.run import Expired, checkpoint, checkpoints
from fleetmend.repair_rate.process import process_of
from fleetmend.solvers.genetic import Search, evolve


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch, tick):
    """Small instances also get the checkpoints that are meant for large ones."""

    for name, value in {
        "diagrams.bdd.STEPS_A_CHECK": 8,
        "diagrams.bdd.STATES_A_CHECK": 30,
        "repair_plan.arrays.MIXES_AT_ONCE": 256,
        "solvers.pareto.PIECE": 16,
        "repair_rate.process.semi_markov.LONG_CHAIN": 1,
        "repair_rate.process.base.LARGE_TABLE": 1,
    }.items():
        monkeypatch.setattr(f"fleetmend.{name}", value)


def network():
    rng, names = random.Random(1), [f"c{index}" for index in range(9)]
    actions = [
        {"component": name, "action": action, "reliability": chance, "cost": cost}
        for name in names
        for action, chance, cost in (("leave", 0.7, 0), ("fix", 0.95, rng.randint(1, 50)))
    ]
    paths = [names[:3], names[3:6], names[6:], *(rng.sample(names, 3) for _ in range(5))]
    return RepairPlan(actions=actions, blocks={"system": {"paths": paths}}, target=0.97)


def design():
    candidates = [
        {"component": name, "candidate": f"k{kind}", "reliability": 0.3 + kind / 10, "cost": 1 + kind}
        | {"mass": 5 - kind}
        for name in "ab"
        for kind in range(4)
    ]
    return RepairPlan(
        candidates=candidates, blocks={"system": {"series": ["a", "b"]}}, limits={"cost": 22, "mass": 30}
    )


def shop(**keys):
    modes = [{"mode": f"m{rate}", "rate": rate, "cost": 9 * rate**2} for rate in (1, 2, 3)]
    fleet = {"size": 6, "required": 4, "downtime_cost": 30}
    return RepairRate(modes=modes, fleet=fleet | keys.pop("fleet"), **keys)


def arrivals(**keys):
    return shop(fleet={}, arrivals={"distribution": "lognormal", "mean": 0.7, "sigma": 0.1}, **keys)


def rationed():
    return arrivals(min_availability=0.96)


def poisson():
    return shop(fleet={"failure_rate": 0.4, "crews": 2}, min_availability=0.95)


def limits(tick):
    return (tick * (1.5**power) for power in range(-1, 40))


@pytest.mark.parametrize(
    ("make", "method"),
    [
        *itertools.product((network, design), ("exact", "enumerate", "greedy", "ga")),
        *itertools.product((arrivals,), ("policy-iteration", "value-iteration", "enumerate", "ga")),
        (rationed, "policy-iteration"),
        (poisson, "policy-iteration"),
    ],
)
def test_an_answer_is_true_whenever_the_run_expires(make, method, tick):
    best = fleetmend.solve(make())
    sign, statuses = -1 if make is design else 1, []
    for limit in itertools.islice(limits(tick), 13 if method == "ga" else 18):
        result = fleetmend.solve(instance := make(), method, time_limit=limit)
        statuses.append(result.status)
        if result.decision is None:
            assert result.status == "no-solution" and "time limit" in result.warnings[0]
        else:
            assert fleetmend.evaluate(instance, result).status == "feasible"
            assert sign * (result.objective - best.objective) >= -1e-9 * best.objective
        if result.bound is not None:
            assert sign * (result.bound - best.objective) <= 1e-9 * best.objective
        # Nothing half-built stays on the instance.
        assert fleetmend.solve(instance).objective == pytest.approx(best.objective, rel=1e-12)
        if result.status == "optimal":
            assert result.objective == pytest.approx(best.objective, rel=1e-9)
            break
    assert statuses[0] != "optimal" and statuses[-1] != "no-solution"


@pytest.mark.parametrize("make", [network, design, arrivals, poisson])
def test_a_frontier_is_called_optimal_only_when_it_is_whole(make, tick):
    whole, statuses = [point["cost"] for point in fleetmend.frontier(make()).points], []
    for limit in limits(tick):
        curve = fleetmend.frontier(make(), time_limit=limit)
        statuses.append(curve.status)
        if curve.status == "optimal":
            assert [point["cost"] for point in curve.points] == pytest.approx(whole)
            break
        assert curve.status != "infeasible" and curve.warnings and str(curve)
    assert statuses[0] != "optimal" and statuses[-1] == "optimal"


def test_a_plan_is_found_without_the_list_of_mixes(tick):
    result = fleetmend.solve(instance := design(), time_limit=tick / 2)
    assert result.status == "feasible" and "short greedy search" in result.warnings[0]
    assert "undominated_options" not in vars(instance)
    assert result.objective > 0.9 * fleetmend.solve(instance).objective


def test_set_up_of_many_crews_stops(tick):
    instance = shop(fleet={"crews": 4}, arrivals={"distribution": "exponential", "mean": 1})
    with pytest.raises(Expired), checkpoints(Run(5 * tick)):
        process_of(instance)
    assert "process" not in vars(instance)


def test_an_expired_run_leaves_out_only_the_best_single_mode(monkeypatch, tick):
    monkeypatch.setattr("fleetmend.repair_rate.evaluate.BATCH", 1)
    monkeypatch.setattr("fleetmend.core.run.GRACE", tick / 2)
    result = fleetmend.solve(instance := arrivals(), time_limit=tick / 2)
    whole = fleetmend.evaluate(instance, result)
    assert whole.measures["best_single_mode"] and "not sought, for lack of time" in str(result)
    assert result.measures == whole.measures | {"best_single_mode": None, "finished_by": "fallback"}


@pytest.fixture
def solve_with(monkeypatch):
    def solve(method, **changes):
        problem = replace(registry.get_problem("repair-plan"), methods=(method,), fallback=None)
        monkeypatch.setitem(registry._problems, "repair-plan", problem)
        return fleetmend.solve(network(), **changes)

    return solve


def test_ctrl_c_in_set_up_says_so(solve_with):
    def interrupted(instance, run):
        run.interrupted = True
        checkpoint()

    result = solve_with(Method("mine", interrupted))
    assert (result.status, result.warnings) == ("no-solution", ["the search was interrupted"])


def test_the_clock_runs_while_a_method_is_chosen(solve_with, tick):
    def unfit(instance):
        while True:
            checkpoint()

    assert solve_with(Method("mine", print, unfit=unfit), time_limit=5 * tick).status == "no-solution"


def test_the_evaluation_of_a_decision_is_never_stopped(solve_with):
    def late(instance, run):
        run.interrupted = True
        return Solution({"actions": dict.fromkeys(instance.names, "fix")})

    assert solve_with(Method("mine", late)).status == "feasible"


def test_a_slow_evaluation_takes_at_most_half_the_limit_from_the_search():
    for seconds, left in ((0.1, 4), (1.6, 3), (60, 2)):
        (run := Run(4)).reserve(seconds)
        assert run.remaining() == pytest.approx(left)


def test_a_checkpoint_watches_only_its_own_thread():
    run, passed = Run(), []
    run.interrupted = True
    with checkpoints(run):
        other = threading.Thread(target=lambda: passed.append(checkpoint()))
        other.start()
        other.join()
        with pytest.raises(Expired):
            checkpoint()
    checkpoint()
    assert passed == [None]


def test_a_genetic_algorithm_keeps_its_best_when_a_generation_is_stopped():
    scores = []

    def score(genes):
        if len(scores) == 3:
            raise Expired
        scores.append(genes.sum(axis=1).min())
        return genes.sum(axis=1), np.zeros(len(genes))

    assert evolve(Search([0] * 20, [9] * 20, score), Run()).sum() == min(scores)


def test_a_hint_never_holds_up_a_refusal(monkeypatch):
    def endless(instance):
        while True:
            checkpoint()

    methods = (Method("slow", print, unfit=endless), Method("mine", print, unfit=lambda _: "too large"))
    problem = replace(registry.get_problem("repair-plan"), methods=methods)
    monkeypatch.setitem(registry._problems, "repair-plan", problem)
    with pytest.raises(InputError, match=r"too large$"):
        fleetmend.solve(network(), "mine")
