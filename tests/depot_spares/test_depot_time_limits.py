"""A run may expire at any moment. The clock here counts how often it is read, so no test measures time."""

import pytest

import fleetmend
from fleetmend.depot_spares import pipelines, splits
from fleetmend.depot_spares.generate import generate


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch, tick):
    monkeypatch.setattr(pipelines, "ROWS_AT_ONCE", 3)


@pytest.mark.parametrize("most_finished", [0, splits.MOST_FINISHED])
def test_an_answer_is_true_whenever_the_run_expires(most_finished, monkeypatch, tick):
    monkeypatch.setattr(splits, "MOST_FINISHED", most_finished)
    best, statuses = fleetmend.solve(generate(3, 0)).objective, []
    for readings in (1, 3, 8, 20, 45, 1000):
        result = fleetmend.solve(instance := generate(3, 0), time_limit=readings * tick)
        statuses.append(result.status)
        assert result.status == "optimal" or "time limit" in result.warnings[0]
        assert (result.bound or 0) <= best * (1 + 1e-9)
        assert fleetmend.solve(instance).objective == best  # Nothing half-built stays on the instance.
    assert statuses[0] != "optimal" and statuses[-1] == "optimal"


def test_a_stopped_frontier_prices_its_stocks_truly(tick):
    curve = fleetmend.frontier(instance := generate(3, 0), time_limit=30 * tick)
    assert curve.status == "feasible" and "stopped" in curve.warnings[0]
    last = curve.points[-1]
    priced = fleetmend.evaluate(instance, last["decision"])
    assert priced.measures["backorders"] == pytest.approx(last["backorders"])


@pytest.mark.parametrize("count", [-1, 0.5, 10**10])
def test_a_decision_laid_out_as_a_result_is_still_checked(count):
    decision = fleetmend.solve(instance := generate(1, 0)).decision
    next(iter(decision["stock"].values()))["depot"] = count
    with pytest.raises(fleetmend.InputError, match="depot"):
        fleetmend.evaluate(instance, decision)
