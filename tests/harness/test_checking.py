import math
from types import SimpleNamespace

import pytest

from fleetmend.core.instance import Reference
from fleetmend.harness.checking import Comparison
from fleetmend.harness.ranking import Ranking, Scored, performance_ratios, shifted_geometric_mean, summarise
from fleetmend.harness.sections import tables_of
from fleetmend.harness.table import BenchRow


def row(method, status, objective=None, **more):
    return BenchRow(
        instance="a", problem="p", method=method, status=status, objective=objective, fingerprint="h", **more
    )


def compare(*rows, reference=None, sense="min", tolerance=1e-6):
    known = None if reference is None else Reference(objective=reference, tolerance=tolerance)
    return Comparison(
        SimpleNamespace(name="a", sense=sense, instance=SimpleNamespace(best_known=None, reference=known)),
        rows,
    )


@pytest.mark.parametrize(
    ("rows", "settings", "blamed"),
    [
        ([("optimal", 100), ("optimal", 100.00001), ("feasible", 120)], {"reference": 100}, []),
        ([("optimal", 100)], {"reference": 100.001}, [0]),
        ([("optimal", 100)], {"reference": 99.999}, [0]),
        ([("optimal", 100)], {"reference": 101, "tolerance": 0.02}, []),
        ([("optimal", 1e-30)], {"reference": 2e-30}, [0]),
        ([("optimal", 0), ("optimal", 1e-13)], {"reference": 0}, []),
        ([("optimal", 100), ("optimal", 101)], {}, [1]),
        ([("optimal", 100), ("optimal", 101)], {"sense": "max"}, [0]),
        ([("optimal", -100), ("feasible", -101)], {}, [0]),
        ([("optimal", 100), ("feasible", 99)], {"sense": "max"}, []),
        ([("infeasible", None), ("feasible", 5)], {}, [0]),
        ([("infeasible", None)], {"reference": 5}, [0]),
        ([("infeasible", None), ("no-solution", None), ("crashed", None)], {}, []),
        ([("feasible", 200), ("overrun", None)], {"reference": 100}, []),
    ],
)
def test_which_proofs_are_contradicted(rows, settings, blamed):
    comparison = compare(*(row(f"m{n}", *claim) for n, claim in enumerate(rows)), **settings)
    assert [n for n, each in enumerate(comparison.rows) if comparison.assessed(each).contradicted] == blamed
    assert [sentence.split()[1] for sentence in comparison.contradictions()] == [f"m{n}" for n in blamed]


def test_an_approximate_objective_refutes_nothing_and_has_no_gap():
    rough = row("rough", "feasible", 90, approximate=True)
    comparison = compare(row("exact", "optimal", 100), rough)
    assert not comparison.contradictions() and not comparison.reaches_best(rough)
    assert comparison.assessed(rough).gap is None
    rougher = row("rougher", "feasible", 99, approximate=True)
    alone = compare(rough, rougher)
    assert alone.reaches_best(rough) and alone.assessed(rougher).gap is None
    assert alone.distance(rougher) == pytest.approx(0.1)


@pytest.mark.parametrize(("bound", "cell", "word"), [(100, "^20%", "best bound"), (None, "~0%", "best run")])
def test_a_gap_says_when_it_is_not_to_a_known_answer(bound, cell, word):
    guess = row("ga", "feasible", 120, bound=bound)
    gaps = tables_of(Ranking("p", [Scored(guess, compare(guess))]))["gaps"]
    assert gaps.rows[0][2] == cell
    assert word in gaps.note


def test_a_gap_is_measured_against_the_optimum_then_the_reference_then_the_best_bound():
    guess, stopped = row("ga", "feasible", 120, bound=50), row("milp", "no-solution", bound=80)

    def gap(comparison):
        return comparison.assessed(guess).gap, comparison.assessed(guess).gap_to

    assert gap(compare(guess, stopped, row("exact", "optimal", 100), reference=96)) == (0.2, "optimum")
    assert gap(compare(guess, stopped, reference=96)) == (0.25, "reference")
    assert gap(compare(guess, stopped)) == (0.5, "bound")
    assert gap(compare(guess, row("exact", "optimal", 150), sense="max")) == (0.2, "optimum")


def test_beating_a_reference_or_a_bound_is_a_doubt():
    comparison = compare(row("ga", "feasible", 90), row("milp", "feasible", 99, bound=95), reference=100)
    assert not comparison.contradictions()
    assert [doubt.split("beats ")[1] for doubt in comparison.doubts()] == [
        "the reference 100",
        "the bound 95 of milp",
    ]


def test_summary_and_profile():
    comparison = compare(
        row("exact", "optimal", 100, seconds=2),
        row("ga", "feasible", 100, seconds=0.5, seed=0),
        row("ga", "feasible", 100, seconds=1, seed=1),
        row("ga", "feasible", 130, seconds=0.1, seed=2),
        row("broken", "crashed", seconds=0.01, time_limit=9),
    )
    runs = [Scored(comparison.assessed(each), comparison) for each in comparison.rows]
    exact, ga, broken = summarise(runs)
    assert (exact["proved"], ga["proved"], ga["at_best"], broken["no_answer"]) == (1, 0, 2, 1)
    assert (ga["mean_gap"], ga["worst_gap"], broken["seconds"]) == pytest.approx((0.1, 0.3, 9))
    assert performance_ratios(runs) == {"exact": [2], "ga": [1, 1, math.inf], "broken": [math.inf]}
    other = Scored(runs[0].row.having(instance="b"), comparison)
    assert performance_ratios([*runs, other])["ga"] == [1, 1, *[math.inf] * 4]
    assert shifted_geometric_mean([0.9, 3.9]) == pytest.approx(1.9)
