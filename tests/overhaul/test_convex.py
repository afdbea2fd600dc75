import math

import pyomo.environ as pyo
import pyscipopt
import pytest
from pytest import approx

from fleetmend import InputError, export, formulate, solve


def rising(unit):
    return [
        {"theta": 1000 * unit, "beta": 12},
        {"theta": 1000 * unit, "beta": 1},
        {"model": "log-linear", "alpha": -8 - math.log(unit), "beta": 0.002 / unit},
        {"model": "log-linear", "alpha": -1 - math.log(unit), "beta": 1e-5 / unit},
        {
            "model": "piecewise",
            "from_ages": [0, 300 * unit, 700 * unit],
            "rates": [0, 1e-4 / unit, 0.01 / unit],
        },
        {"model": "bathtub", "terms": [{"theta": 900 * unit, "beta": 1.2}, {"theta": 700 * unit, "beta": 3}]},
    ]


def test_the_thesis_interval(bundled):
    result = solve(bundled("generator-hard-time"), "convex")
    assert (result.status, round(result.decision["hard_time"])) == ("optimal", 6893)
    assert result.bound == approx(0.0002437644368, rel=1e-7)


@pytest.mark.parametrize("intensity", [*rising(1e-3), *rising(1e9)])
def test_agrees_with_exact_in_any_unit(wearing, intensity):
    instance = wearing(intensity=intensity)
    convex, exact = solve(instance, "convex"), solve(instance)
    assert convex.status == "optimal"
    assert (convex.decision["hard_time"] or math.inf) == approx(
        exact.decision["hard_time"] or math.inf, rel=1e-7
    )


def test_a_constant_step_is_proved_to_need_no_overhaul(wearing):
    result = solve(wearing(intensity={"model": "piecewise", "from_ages": [0], "rates": [3]}), "convex")
    assert (result.status, result.decision["hard_time"], result.bound) == ("optimal", None, approx(12))


def test_rising_host_removals_and_a_least_mtbur(wearing):
    bands = [{"from_age": 0}, {"from_age": 400, "host_removal_rate": 0.01}]
    instance = wearing(bands=bands, costs={"repair": 4, "scheduled_overhaul": 1, "host_removal": 1})
    assert solve(instance, "convex").decision["hard_time"] == 400
    assert solve(instance.replace(min_mtbur=4000), "convex").decision["hard_time"] == approx(250)
    assert solve(wearing(intensity={"theta": 9, "beta": 1}, min_mtbur=10), "convex").status == "infeasible"


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_an_added_constraint_changes_the_answer(wearing, unit):
    instance = wearing(intensity={"theta": 1000 * unit, "beta": 2})
    model = formulate(instance)
    model.shop_load = pyo.Constraint(expr=model.frequency <= 1 / (800 * unit))
    result = solve(instance, model=model)
    assert (result.status, result.decision["hard_time"]) == ("optimal", approx(800 * unit, rel=1e-7))
    assert pyo.value(model.cost) == approx(result.objective, rel=1e-9, abs=0)
    model.reliable = pyo.Constraint(expr=model.removal_rate <= 1 / (2000 * unit))
    assert solve(instance, model=model).status == "infeasible"


def test_an_edited_objective_is_the_one_solved(wearing):
    instance = wearing()
    model = formulate(instance)
    model.cost.expr += 3 * model.frequency
    result = solve(instance, model=model)
    assert result.decision["hard_time"] == approx(1000, rel=1e-3)
    assert result.measures["model_objective"] == approx(0.008)


def test_scip_alone_reads_the_exported_model(bundled, tmp_path):
    export(bundled("generator-hard-time"), tmp_path / "model.nl")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.nl"))
    scip.setParams({"numerics/feastol": 1e-9, "limits/gap": 1e-5})
    scip.optimize()
    assert scip.getObjVal() == approx(0.0002437644368, rel=1e-4)


COSTS = {"repair": 4, "scheduled_overhaul": 1, "failure_overhaul": 2, "no_fault_found": 1, "host_removal": 1}


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"policy": "soft-time"}, "soft time is not convex"),
        ({"intensity": {"theta": 1, "beta": 0.8}}, "beta is 0.8"),
        (
            {"intensity": {"model": "piecewise", "from_ages": [0, 5], "rates": [2, 1]}},
            "falls with age .at age 5",
        ),
        ({"intervals": [100]}, "allowed intervals"),
        ({"bands": [{"from_age": 0, "overhaul_share": 0.1}]}, "end in overhaul"),
        ({"bands": [{"from_age": 0}, {"from_age": 9, "no_fault_share": 0.1}]}, "changes between bands"),
        ({"bands": [{"from_age": 0, "host_removal_rate": 1}, {"from_age": 9}]}, "host removals falls"),
    ],
)
def test_what_is_not_convex_is_refused_with_the_reason(wearing, keys, reason):
    with pytest.raises(InputError, match=f"{reason}.*Method 'exact' does"):
        solve(wearing(**{"policy": "hard-time", "costs": COSTS, **keys}), "convex")


def test_plain_leaves_the_solvers_answer_as_it_is(wearing):
    polished, plain = (solve(wearing(), "convex", options={"plain": plain}) for plain in (False, True))
    assert "bisection" in polished.measures["finished_by"]
    assert "finished_by" not in plain.measures
    assert plain.decision["hard_time"] == pytest.approx(500, rel=1e-3)


@pytest.mark.parametrize(
    "remove",
    [lambda model: model.removal_piece.deactivate(), lambda model: model.del_component("removal_piece")],
)
def test_tangents_that_a_user_took_out_stay_out(wearing, remove):
    instance = wearing(costs={"failure_overhaul": 5, "scheduled_overhaul": 1})
    model = formulate(instance)
    remove(model)
    model.busy = pyo.Constraint(expr=model.frequency >= 1 / 400)
    result = solve(instance, model=model)
    assert result.measures["model_objective"] == approx(1 / 400)


def test_a_user_may_take_the_name_of_a_parameter(wearing):
    instance = wearing()
    model = formulate(instance)
    model.price = pyo.Constraint(expr=model.frequency <= 1 / 800)
    assert solve(instance, model=model).decision["hard_time"] == approx(800, rel=1e-7)
