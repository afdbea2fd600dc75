import itertools

import pytest
from pytest import approx

from fleetmend import frontier, generate, solve
from fleetmend.core.run import Run


@pytest.mark.parametrize("keys", [{}, {"intervals": range(100, 20_001, 400)}, {"min_mtbur": 1.02}])
def test_a_search_stopped_at_any_step_claims_nothing_false(monkeypatch, keys):
    instance = generate("overhaul", 210)
    if "min_mtbur" in keys:
        keys = {"min_mtbur": keys["min_mtbur"] * solve(instance).measures["mtbur"]}
    instance = instance.replace(**keys)
    best, statuses = solve(instance), set()
    for steps in (0, 2, 6, 15):
        for verb in (solve, frontier):
            polls = itertools.count()
            monkeypatch.setattr(Run, "expired", lambda _, polls=polls, steps=steps: next(polls) >= steps)
            answer = verb(instance, time_limit=1000)
            statuses.add(answer.status)
            if answer.status == "optimal":
                cost = answer.objective if verb is solve else answer.measures["best"]["cost"]
                assert cost == approx(best.objective, rel=1e-6)
            assert (getattr(answer, "bound", None) or 0) <= best.objective * (1 + 1e-9)
    assert "feasible" in statuses and "infeasible" not in statuses
