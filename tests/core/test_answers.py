"""Answers to edited models, and the table, file and report that a user's problem gets for nothing."""

import subprocess
import sys
from typing import Literal

import pyomo.environ as pyo
import pytest
from hypothesis import given, strategies as st
from pytest import approx

import fleetmend
from fleetmend import Evaluation, InputError, Method, Problem, Solution, toolkit
from fleetmend.answers import default as tabular
from fleetmend.core import registry
from fleetmend.files.output import write_csv


@pytest.mark.parametrize("sign", [1, -1])
def test_an_edited_lp_gives_values_slack_and_prices(bundled, tmp_path, sign):
    contract = bundled("drone-engine-contract")
    model = fleetmend.formulate(contract)
    model.hired = pyo.Var(["<b>$x$"], bounds=(0, None))
    hired = model.hired["<b>$x$"]
    model.own_shop = pyo.Constraint(expr=model.repair_rate - hired <= 40)
    model.floor = pyo.Constraint(expr=model.repair_rate >= 60)
    model.market = pyo.Constraint(expr=hired <= 100)
    model.rate.deactivate()
    model.bill = pyo.Objective(expr=sign * (2 * model.repair_rate + 5 * hired), sense=sign)
    result = fleetmend.solve(contract, model=model)
    edited = result.to_dict()["measures"]["edited_model"]
    assert (result.status, result.objective, result.bound) == ("optimal", 60, None)
    assert (edited["objective"], edited["bound"], edited["gap"]) == approx((sign * 220, sign * 220, 0))
    assert edited["variables"] == {hired.name: approx(20)}
    assert {
        name: (row["slack"], row["binding"], row["price"]) for name, row in edited["constraints"].items()
    } == {
        "own_shop": (approx(0), True, approx(-5 * sign)),
        "floor": (approx(0), True, approx(7 * sign)),
        "market": (approx(80), False, 0),
    }
    assert f"objective, bill, is {sign * 220}" in str(result) and "own_shop" in str(result)
    assert all("unedited instance" in chart.title for chart in result._charts())
    assert "&lt;b&gt;$x$" in result._repr_html_() and "<b>$x$" not in result._repr_html_()
    result.save(tmp_path / "result.json")
    loaded = fleetmend.Result.load(tmp_path / "result.json")
    assert "own_shop" in str(loaded)
    with pytest.raises(fleetmend.InputError, match=r"evaluate\(instance, result\)"):
        loaded.save(tmp_path / "result.csv")


def test_a_price_in_repair_rate_is_the_slope_of_the_cost(bundled):
    fleet = bundled("twelve-aircraft")
    most = 0.9 * fleetmend.solve(fleet).measures["mean_down"]

    def solved(limit):
        model = fleetmend.formulate(fleet)
        model.backlog = pyo.Constraint(expr=model.mean_down <= limit)
        return fleetmend.solve(fleet, model=model)

    result, eased = solved(most), solved(most + 1e-5)
    price = result.measures["edited_model"]["constraints"]["backlog"]["price"]
    assert price == approx((eased.objective - result.objective) / 1e-5, rel=1e-3) and price < 0


class Free(fleetmend.Instance):
    problem: Literal["free"] = "free"


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setattr(registry, "_problems", dict(registry._problems))

    def solved_by(method):
        fleetmend.register_problem(Problem("free", Free, lambda instance, decision: Evaluation(1), [method]))
        return Free()

    return solved_by


@pytest.mark.parametrize("proved", [False, True])
def test_the_gap_is_that_of_the_edited_objective(register, proved):
    def formulate(instance):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(initialize=1)
        model.cost = pyo.Objective(expr=model.x)
        return model

    free = register(
        Method("claim", lambda instance, run: Solution({"x": 1}, proved, 40), formulate=formulate)
    )
    model = fleetmend.formulate(free)
    model.cost.expr = 50 * model.x
    result = fleetmend.solve(free, model=model)
    assert (result.status, result.gap, result.measures["edited_model"]["gap"]) == ("feasible", None, 0.2)
    assert "within 20% of the best possible, which is no better than 40" in str(result)
    model.ignored = pyo.Constraint(expr=model.x >= 2)
    result = fleetmend.solve(free, model=model)
    assert result.status == "no-solution" and "breaks ignored" in result.warnings[0]


def test_a_users_problem_has_a_table_a_file_and_a_report(register, tmp_path):
    decision = {
        "week": {"007": 3, "=A1": -2},
        "job": {"007": {"crew": "12"}},
        "order": ["b", "a"],
        "rush": True,
    }
    free = register(Method("only", lambda instance, run: Solution(decision)))
    result = fleetmend.solve(free)
    result.save(tmp_path / "plan.csv")
    assert (tmp_path / "plan.csv").read_text().splitlines()[:3] == [
        "name,week,job.crew,position,order,rush",
        '007,3,"""12""",,,',
        "'=A1,-2,,,,",
    ]
    assert fleetmend.evaluate(free, tmp_path / "plan.csv").decision == decision
    result.save(tmp_path / "plan.xlsx")
    for saved in (tmp_path / "plan.xlsx", result.to_frame(), result.to_frame().set_index("name")):
        assert repr(fleetmend.evaluate(free, saved).decision) == repr(decision)
    assert result.to_frame().set_index("name").loc["007", ["week", "job.crew"]].tolist() == [3, "12"]
    result.report(tmp_path / "plan.html")
    assert "Decision, by name" in (page := (tmp_path / "plan.html").read_text()) and "<svg" in page


TEXT = st.text(max_size=4) | st.sampled_from(
    ["name", "position", "a.b", "1", "TRUE", "null", '"', " x", "NaN"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-99, 99) | st.floats(-1e9, 1e9) | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(TEXT, VALUES, min_size=1, max_size=3))
def test_any_decision_reads_back(tmp_path, decision):
    write_csv(tmp_path / "plan.csv", tabular.as_cells(tabular.rows_of(decision)))
    assert tabular.read_table(tmp_path / "plan.csv") == decision


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,week\na,1\na,2\n", "line 3: 'a' is listed twice"),
        ("name,week\na,1\n,2\n", "line 3: week: needs a name"),
        ("position,week\nfirst,1\n", "line 2: position: should be a whole number"),
        ("name,week\na,1,2\n", "more cells"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    (tmp_path / "plan.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        tabular.read_table(tmp_path / "plan.csv")


def test_the_toolkit_is_whole_and_imports_no_heavy_library():
    assert all(getattr(toolkit, name) is not None for name in toolkit.__all__)
    code = (
        "import sys, fleetmend.toolkit; print({'scipy', 'pyomo', 'pymoo', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
