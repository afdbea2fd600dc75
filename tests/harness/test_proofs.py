"""The comparison by proof, on made-up runs whose figures can be worked out by hand."""

import math
import re
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import fleetmend
from fleetmend.harness.ranking import performance_ratios


def proved(seconds, **more):
    return {"status": "optimal", "objective": 100.0, "bound": 100.0, "seconds": seconds} | more


def stopped(bound, objective=100.0, seconds=10.0, **more):
    return {"status": "feasible", "objective": objective, "bound": bound, "seconds": seconds} | more


CRASHED = {"status": "crashed", "seconds": 0.01}
REFUSED = {"status": "refused", "seconds": 0.01}


def ranks(benchmark):
    return [line["mean_rank"] for line in benchmark.summary]


def headline(benchmark):
    return str(benchmark).splitlines()[1]


def table(benchmark, kind):
    lines = [line for line in benchmark.to_markdown(kind).splitlines() if line.startswith("|")]
    head, _, *rows = [[cell.strip() for cell in line.replace("\\", "").split("|")[1:-1]] for line in lines]
    return [head, *rows]


def test_times_are_ranked_and_tested_as_scipy_does_it(made_up):
    times = np.random.default_rng(0).lognormal([[-1.5], [-1.2], [0]], 0.5, (3, 16))
    benchmark = made_up({name: list(map(proved, own)) for name, own in zip("abc", times, strict=True)})
    assert ranks(benchmark) == pytest.approx(stats.rankdata(times, axis=0).mean(axis=1))
    means = [line["seconds_to_proof"] for line in benchmark.summary]
    assert means == pytest.approx(stats.gmean(times + 0.1, axis=1) - 0.1)
    *pairs, friedman = benchmark.tests
    logs = dict(zip("abc", np.log(times + 0.1), strict=True))
    for pair in pairs:
        assert pair["p"] == pytest.approx(stats.wilcoxon(*map(logs.get, pair["methods"])).pvalue)
    assert friedman["p"] == pytest.approx(stats.friedmanchisquare(*times).pvalue)
    assert {each["compare"] for each in (*benchmark.summary, *benchmark.tests)} == {"proof"}


def test_four_times_the_speed_wins_by_proof_and_ties_by_objective(made_up):
    times = np.linspace(1, 2, 7)
    runs = {"slow": list(map(proved, 4 * times)), "quick": list(map(proved, times))}
    benchmark = made_up(runs)
    assert [benchmark.tests[0][key] for key in ("p", "better")] == [2 / 2**7, "quick"]
    assert headline(benchmark).startswith("quick won on time to a proof, with a mean rank of 1 among 2")
    assert made_up(runs, compare="objective").tests[0]["p"] == 1


def test_unproved_runs_follow_in_the_order_of_their_own_gaps(made_up):
    runs = {
        "crashed": CRASHED,
        "unbounded": stopped(None, seconds=0.01),
        "wide": stopped(50),
        "narrow": stopped(96, objective=120.0),
        "late": proved(10.5),
    }
    benchmark = made_up({name: [outcome] for name, outcome in runs.items()})
    assert ranks(benchmark) == [5, 4, 3, 2, 1]
    assert [row["final_gap"] for row in benchmark.rows] == pytest.approx([None, None, 0.5, 0.2, 0])
    assert [line["seconds_to_proof"] for line in benchmark.summary] == pytest.approx([10, 10, 10, 10, 10.5])
    assert table(benchmark, "times")[1][2:] == ["crashed", "feasible", "[50%]", "[20%]", "10.500"]
    assert performance_ratios(benchmark._runs, "proof") == {name: [math.inf] for name in runs} | {"late": [1]}


def test_an_unproved_run_never_shows_a_gap_of_zero(made_up):
    benchmark = made_up({"a": [proved(1)], "b": [stopped(90)], "c": [stopped(100)]})
    assert not re.search(
        r"(?<![\d.])0%", str(benchmark) + benchmark.to_markdown() + benchmark.to_markdown("gaps")
    )
    (axes,) = benchmark.plot(None, "profile").axes
    assert [line.get_ydata()[-1] for line in axes.lines] == [100, 0, 0]


def test_a_false_proof_is_no_proof(made_up):
    benchmark = made_up({"liar": [proved(0.1, objective=120.0, bound=120.0)], "true": [stopped(50)]})
    assert (ranks(benchmark), [line["proved"] for line in benchmark.summary]) == ([2, 1], [0, 0])


def test_a_proof_of_infeasibility_counts(made_up):
    runs = {
        "a": [{"status": "no-solution", "seconds": 10.0}],
        "b": [{"status": "infeasible", "seconds": 2.0}],
    }
    benchmark = made_up(runs)
    assert ranks(benchmark) == [2, 1]
    assert [row["primal_integral"] for row in benchmark.rows] == [None, None]


def test_nobody_wins_without_a_proof_or_a_bound(made_up):
    benchmark = made_up({"a": [CRASHED], "b": [stopped(None)]})
    assert headline(benchmark) == "no method won, since none gave a proof, or a decision with a bound."


def test_without_a_time_limit_giving_up_is_charged_the_longest_run(made_up):
    benchmark = made_up({"a": [proved(7)], "b": [stopped(50, seconds=1)]}, time_limit=None)
    assert [line["seconds_to_proof"] for line in benchmark.summary] == pytest.approx([7, 7])


def test_the_default_is_proof_only_where_every_entrant_is_exact(made_up):
    runs = {"a": [proved(1)], "b": [stopped(None)]}
    assert made_up(runs).summary[0]["compare"] == "proof"
    assert made_up(runs, heuristics=["b"]).summary[0]["compare"] == "objective"
    assert made_up(runs, heuristics=["b"], compare="proof").summary[0]["compare"] == "proof"


@pytest.mark.parametrize("order", list(permutations(["exact", "enumerate", "slow"])))
def test_a_tie_is_broken_among_all_who_share_it(order, made_up):
    runs = {"exact": [proved(0.01)], "enumerate": [proved(0.02)], "slow": [stopped(None, seconds=3)]}
    benchmark = made_up({f"{name}!": runs[name] for name in order}, compare="objective")
    assert headline(benchmark) == "enumerate!, exact! tied for first place over 1 instance."


@pytest.mark.parametrize(
    ("runs", "opening"),
    [
        ([proved(1), proved(1.5), proved(2.5)], "a, b tied for first place"),
        ([proved(3), proved(1), stopped(None, seconds=0.1)], "b won on time, level with a, c"),
        ([stopped(None, seconds=0.1), stopped(None, seconds=0.1), proved(9)], "c won on proofs"),
        ([proved(0.01), proved(0.05), proved(0.07)], "a, b tied for first place"),
    ],
)
def test_ties_go_to_proofs_and_then_to_a_clearly_shorter_time(runs, opening, made_up):
    benchmark = made_up({name: [run] for name, run in zip("abc", runs, strict=True)}, compare="objective")
    assert headline(benchmark).startswith(opening)


def test_ranks_order_any_runs_as_the_manual_does(made_up):
    outcomes = st.one_of(
        st.integers(1, 1200).map(lambda hundredths: proved(hundredths / 100)),
        st.integers(-300, 99).map(stopped),
        st.sampled_from([stopped(None), CRASHED]),
    )

    def place(run):
        if run["status"] == "optimal":
            return 0, run["seconds"]
        if run.get("bound") is not None:
            return 1, (100 - run["bound"]) / max(100, abs(run["bound"]))
        return (2, 0) if "objective" in run else (3, 0)

    @given(st.lists(outcomes, min_size=2, max_size=8))
    def check(runs):
        places = list(map(place, runs))
        expected = stats.rankdata([sorted(places).index(each) for each in places])
        assert ranks(made_up({f"m{n}": [run] for n, run in enumerate(runs)})) == expected.tolist()

    check()


def test_the_primal_integral_by_hand(made_up):
    runs = {
        "steps": [proved(5, history=((1.0, 200.0), (3.0, 125.0), (4.0, 100.0)))],
        "gives up": [stopped(None, objective=125.0, seconds=2.0)],
        "boasts": [stopped(None, seconds=2.0, history=((0.5, 60.0),))],
        "crashes": [CRASHED],
    }
    integrals = [row["primal_integral"] for row in made_up(runs).rows]
    assert integrals == pytest.approx([1 + 2 * 0.5 + 0.2, 2 + 8 * 0.2, 2, 10])


@pytest.mark.parametrize(("first", "best", "integral"), [(5, 0, 3), (5, -5, 3), (-4, -5, 1.4), (0, 0, 1)])
def test_the_primal_integral_at_zero_and_below(first, best, integral, made_up):
    run = proved(4, objective=best, bound=best, history=((1.0, first), (3.0, best)))
    assert made_up({"a": [run]}).rows[0]["primal_integral"] == pytest.approx(integral)


def grid(row):
    """Made-up runs of the formulations "tight" and "loose", which HiGHS refuses."""
    if (row.method, row.solver) == ("loose", "highs"):
        return REFUSED
    size = {"variables": 10, "constraints": 4, "nonzeros": 30, "build_seconds": 0.5, "nodes": 7}
    relaxation = {"relaxation": 99.0 if row.method == "tight" else 80.0, "solver_version": f"{row.solver} 1"}
    seconds = (0.9, 3.9)[row.seed or 0] if row.solver == "highs" else 1.0
    return (stopped(95) if (row.method, row.seed) == ("loose", 1) else proved(seconds)) | size | relaxation


def test_formulation_by_solver_shows_the_spread_over_seeds(made_up):
    benchmark = made_up(dict.fromkeys(["tight", "loose"], [grid] * 2), solver="highs,scip", seeds=2)
    head, *rows = table(benchmark, "solvers")
    assert head == ["Formulation", "Measure", "highs", "scip"]
    assert rows[:4] == [
        ["tight", "Proved", "4 of 4", "4 of 4"],
        ["", "Seconds", "1.900", "1.000"],
        ["", "Quickest seed", "0.900", "1.000"],
        ["", "Slowest seed", "3.900", "1.000"],
    ]
    assert ["loose", "Proved", "refused", "2 of 4"] in rows and ["", "Final gap", "-", "5%"] in rows
    assert table(benchmark, "models")[1:] == [
        ["tight", "10", "4", "30", "0.500", "1%", "1%"],
        ["loose", "10", "4", "30", "0.500", "20%", "20%"],
    ]
    assert ranks(benchmark) == [2, 1, 4, 3]
    assert not any("loose (highs)" in test["methods"] for test in benchmark.tests)
    assert "every run was refused: loose (highs)." in str(benchmark)


def test_a_single_run_becomes_the_first_of_several_seeds(made_up, tmp_path):
    settings = {"solver": "highs", "out": tmp_path / "t.csv"}
    assert [row["seed"] for row in made_up({"tight": [grid]}, **settings).rows] == [None]
    more = made_up({"tight": [grid]}, seeds=2, **settings)
    assert (more.resumed, [row["seed"] for row in more.rows]) == (1, [0, 1])


def test_empty_columns_go(made_up):
    runs = {"a": [proved(1)], "b": [proved(2)]}
    assert table(made_up(runs), "ranks")[0] == ["Method", "Mean rank", "Proved", "Seconds", "Primal integral"]
    assert table(made_up(runs, compare="objective"), "ranks")[0][-1] == "To target (s)"
    with pytest.raises(fleetmend.InputError, match="'solvers' needs a method with a Pyomo model"):
        made_up(runs).to_latex("solvers")


def test_colour_marks_the_solver_and_the_dash_the_formulation(made_up):
    benchmark = made_up({"tight": [proved(1)], "loose": [proved(1)]}, solver="highs,scip")
    tight_highs, tight_scip, loose_highs, loose_scip = benchmark.plot(None, "proved").axes[0].lines
    assert tight_highs.get_color() == loose_highs.get_color() != tight_scip.get_color()
    assert tight_highs.get_linestyle() == tight_scip.get_linestyle() != loose_scip.get_linestyle()


def test_no_two_curves_or_labels_are_alike_among_dozens(made_up):
    runs = {f"{'long ' * 9}{n}{' name' * 9}": [proved(1 + n / 10)] for n in range(40)}
    figure = made_up(runs).plot(None, "profile")
    assert len({line.get_color() for line in figure.axes[0].lines}) == 40
    assert len({text.get_text() for text in figure.subfigs[0].legends[0].get_texts()}) == 40


def test_proofs_plans_and_bounds_are_drawn_against_time(made_up):
    course = {"history": ((0.5, 130.0), (1.0, 100.0)), "bound_history": ((0.2, 80.0),)}
    benchmark = made_up({"a": [proved(2, **course), stopped(90), proved(1)]})
    curve = benchmark.plot(None, "proved").axes[0].lines[0]
    assert list(zip(*curve.get_data(), strict=True))[1:3] == [(1, 1), (2, 2)] and curve.get_ydata()[-1] == 2
    slowest, second, _ = benchmark.plot(None, "progress").axes
    assert slowest.get_title("left").endswith("c2")
    plan, _, bound, _ = second.lines
    assert list(zip(*plan.get_data(), strict=True)) == [(0.5, 130), (1, 100), (2, 100)]
    assert list(zip(*bound.get_data(), strict=True))[:2] == [(0.2, 80), (2, 100)]


def test_a_picture_that_is_left_out_says_why(made_up, cli, contract_file, tmp_path):
    benchmark = made_up({"a": [proved(1)]})
    for name, reason in (("ranks", "only one method ran"), ("gaps", "every answer was proved")):
        with pytest.raises(fleetmend.InputError, match=f"no picture '{name}', since {reason}"):
            benchmark.plot(None, name)
    finished = cli("bench", contract_file("a.toml"), "--methods=a", "--plot", tmp_path / "p.pdf")
    assert (
        "leaves out 'scaling' for contract: no instance is twice the size of another of its family"
        in finished.err
    )
    picture = (tmp_path / "p.pdf").read_bytes()
    assert len(re.findall(rb"/Type /Page\b", picture)) == 3 and b"/Type3" not in picture
