"""The evaluators against published figures, the model's definition, closed forms and simulation."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.stats import nbinom, poisson

import fleetmend
from fleetmend import DepotSpares, InputError
from fleetmend.findings import ColumnsPassedOver

LEAST = {
    "exact": (3.508768, 1.507167, 0.607830, 0.361544, 0.226067),
    "vari-metric": (3.508768, 1.507167, 0.605843, 0.361048, 0.226598),
    "metric": (3.508768, 1.507167, 0.574329, 0.326939, 0.205952),
}


@pytest.mark.parametrize("evaluator", LEAST)
def test_sherbrookes_example(sherbrooke, evaluator):
    def even(depot, rest):
        return {"stock": {"unit": {"depot": depot} | {f"B{n}": (rest + n) // 5 for n in range(5)}}}

    for total, expected in zip((0, 3, 6, 7, 8), LEAST[evaluator], strict=True):
        found = [fleetmend.evaluate(sherbrooke, even(d, total - d), evaluator) for d in range(total + 1)]
        assert min(result.objective for result in found) == pytest.approx(expected, abs=6e-7)
        assert bool(found[0].warnings) == (evaluator != "exact")


@given(st.integers(0, 1000), st.integers(0, 30), st.integers(0, 5), st.integers(0, 5))
def test_exact_and_vari_metric_follow_their_definitions(small, enumeration, seed, depot, x, y):
    instance = small(seed)
    oracle, decision = enumeration(instance), {"stock": {"a": {"depot": depot, "X": x, "Y": y}}}
    found = fleetmend.evaluate(instance, decision).measures["parts"]["a"]["backorders"]
    assert found == pytest.approx(oracle.backorders("a", depot, (x, y)), rel=1e-9, abs=1e-15)
    n, expected = oracle.counts, 0.0
    for row, held in zip(oracle.rows["a"], (x, y), strict=True):
        mean = oracle.pipeline(row, depot) @ n
        variance = oracle.pipeline(row, depot) @ (n - mean) ** 2
        wide = variance > mean * (1 + 1e-7) + 1e-14
        masses = nbinom.pmf(n, mean**2 / (variance - mean), mean / variance) if wide else poisson.pmf(n, mean)
        expected += masses @ np.maximum(n - held, 0)
    found = fleetmend.evaluate(instance, decision, "vari-metric").measures["parts"]["a"]["backorders"]
    assert found == pytest.approx(expected, abs=1e-6)


def test_fill_rate_and_availability_in_closed_form():
    instance = DepotSpares(
        parts=[{"part": name, "price": 1, "depot_time": 1} for name in "ab"],
        demands=[
            {"base": "X", "part": "a", "rate": 1, "ship_time": 0},
            {"base": "Y", "part": "a", "rate": 2, "ship_time": 0},
            {"base": "Y", "part": "b", "rate": 1, "ship_time": 1},
        ],
        systems={"X": 4, "Y": 6},
    )
    result = fleetmend.evaluate(instance, {"stock": {"a": {"X": 1}, "b": {"X": 1}}})
    short = 1 / np.e
    assert result.measures["bases"]["X"] == pytest.approx(
        {"backorders": short, "fill_rate": short, "availability": 1 - short / 4}
    )
    assert result.measures["bases"]["Y"]["availability"] == pytest.approx((1 - 2 / 6) ** 2)
    assert result.measures["availability"] == pytest.approx((1 - (2 + short) / 10) * 0.8)
    assert result.warnings == ["stock is held where there is no demand for it: 'b' at 'X'"]


def test_simulation_covers_the_exact_figures_and_not_metrics(sherbrooke, bundled):
    six = fleetmend.solve(sherbrooke.replace(budget=6))
    for best in (fleetmend.solve(bundled("helicopter-depot")), six):
        estimates = fleetmend.simulate(best.instance, best, samples=200_000, seed=1).estimates
        assert all(each["low"] <= each["computed"] <= each["high"] for each in estimates.values())
    assert estimates["backorders"]["low"] > LEAST["metric"][2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"part": "unti"}, "unknown part 'unti'"),
        ({"base": "Depot"}, "the depot's name"),
        ({"base": "B1"}, "listed twice"),
        ({"local_time": None}, "local_time: is required"),
        ({"ship_time": None}, "ship_time: is required"),
        ({"rate": 1e9}, "same unit"),
    ],
)
def test_a_faulty_demand_is_named(sherbrooke, change, message):
    first, *others = sherbrooke.to_dict()["demands"]
    with pytest.raises(InputError, match=message):
        sherbrooke.replace(demands=[first | change, *others])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": 0.9}, "systems: is required"),
        ({"systems": 0}, "systems: should be a whole number"),
        ({"systems": {"B0": 3}}, "no number for 'B1'"),
        ({"systems": 9, "target": 0.9, "max_backorders": 1}, "either"),
        ({}, "give a budget"),
    ],
)
def test_a_faulty_goal_is_named(sherbrooke, keys, message):
    with pytest.raises(InputError, match=message):
        fleetmend.solve(sherbrooke.replace(**keys))


def test_one_sheet_with_a_planners_headings_serves_as_both_tables(tmp_path):
    sheet = tmp_path / "sheet.csv"
    heading = (
        "Site,P/N,Removals per year,Base repair share,Base repair time (days),OST (h),TAT (weeks),Unit cost\n"
    )
    sheet.write_text(f"{heading}X,pump,73,25%,4,48,3,900\nY,pump,36.5,0%,,24,3,900\n")
    instance = DepotSpares(parts=sheet, demands=sheet, time_unit="day")
    unstocked = 0.2 * (0.25 * 4 + 0.75 * 23) + 0.1 * 22
    assert fleetmend.evaluate(instance, {"stock": {}}).objective == pytest.approx(unstocked)
    assert instance.origin.warnings == instance.replace(time_unit="week").origin.warnings == []
    sheet.write_text(f"{heading}X,pump,73,25%,4,48,3,900\nY,pump,36.5,0%,,24,3,950\n")
    with pytest.raises(InputError, match=r"sheet.csv.*another price"):
        DepotSpares(parts=sheet, demands=sheet, time_unit="day")


@pytest.mark.parametrize(
    ("headings", "doubt"),
    [
        ("Removals per 1000 FH,Note", "rate of the whole base"),
        ("Removals per aircraft per year,Note", "rate of the whole base"),
        ("Removals per year,Base TAT", "counts for nothing without local_share"),
        ("Removals per year,QPA", "all the units fitted"),
        ("Removals per year,Note", "not used: 'Note'"),
    ],
)
def test_a_sheet_that_may_mean_something_else_is_doubted(tmp_path, headings, doubt):
    (sheet := tmp_path / "sheet.csv").write_text(f"Site,Part,Price,TAT,OST,{headings}\nX,pump,9,30,2,12,5\n")
    warnings = DepotSpares(parts=sheet, demands=sheet, time_unit="day").origin.warnings
    assert any(doubt in warning for warning in warnings)


def test_a_sheet_that_serves_as_both_tables_has_one_note_on_what_neither_reads(tmp_path):
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("Site,Part,Price,TAT,OST,rate,local_tme,Note\nX,pump,9,30,2,12,,spare\n")
    warnings = DepotSpares(parts=sheet, demands=sheet).origin.warnings
    (note,) = (warning for warning in warnings if isinstance(warning, ColumnsPassedOver))
    assert note.columns == ("local_tme", "Note")


def test_a_table_of_a_decision_lists_each_site_once(sherbrooke, tmp_path):
    table = tmp_path / "stock.csv"
    table.write_text("part,site,stock\nunit,B0,1\nunit,B0,2\n")
    with pytest.raises(InputError, match="listed twice"):
        fleetmend.evaluate(sherbrooke, table)
