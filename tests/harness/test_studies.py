import json
from dataclasses import replace

import pytest
from scipy import stats

import fleetmend
from fleetmend.core import registry
from fleetmend.core.options import Option
from fleetmend.core.problem import SuiteCase
from fleetmend.harness import running
from fleetmend.harness.ranking import holm


def contract(rate=1.0, **more):
    return fleetmend.Contract(failure_rate=rate, availability=0.9, confidence=0.9, name=f"c{rate}", **more)


def padded(instance, run):
    """Worse than the optimum by a share that grows with the failure rate."""
    best = fleetmend.solve(instance, "exact").objective
    run.spend(1000)
    rate = best * (1 + run.options.get("pad", 0.01) * instance.failure_rate)
    return fleetmend.Solution({"repair_rate": rate}, started_by="exact")


@pytest.fixture
def study(monkeypatch, add_method):
    """Benchmarks made-up results: for each method, its gap on each instance, or None for a crash."""

    def run(gaps, history=(), **settings):
        def outcomes(tasks, *_):
            for task in tasks:
                gap = gaps[task.method.name][int(task.case.instance.failure_rate) - 1]
                found = {"status": "feasible", "objective": 100 * (1 + (gap or 0)), "history": history}
                yield task, {"seconds": 2.0} | ({"status": "crashed"} if gap is None else found)

        monkeypatch.setattr(running, "_outcomes", outcomes)
        for name in gaps:
            add_method(name, padded, seeded=True)
        count = len(next(iter(gaps.values())))
        return fleetmend.bench([contract(n + 1) for n in range(count)], list(gaps), **settings)

    return run


def test_holm_by_hand():
    assert holm([0.01, 0.04, 0.03, 0.005]) == pytest.approx([0.03, 0.06, 0.06, 0.02])


def test_ranks_and_tests_match_their_closed_forms(study):
    steps = [0.01 * n for n in range(1, 9)]
    gaps = {"b": steps, "a": [0] * 8, "c": [3 * step for step in steps]}
    benchmark = study(gaps)
    assert {line["method"]: line["mean_rank"] for line in benchmark.summary} == {"a": 1, "b": 2, "c": 3}
    *pairs, friedman = benchmark.tests
    assert [(pair["p"], pair["p_holm"]) for pair in pairs] == [(2 / 2**8, 6 / 2**8)] * 3
    assert [pair["better"] for pair in pairs] == ["a", "a", "b"]
    assert friedman["p"] == pytest.approx(stats.chi2.sf(16, 2))
    assert str(benchmark).splitlines()[1].startswith("a won, with a mean rank of 1 among 3 methods")
    assert "of a are significantly better than those of b, c." in str(benchmark)


def test_ties_share_ranks_and_a_crash_comes_last(study):
    benchmark = study({"a": [0, 0, None], "b": [0, 5, 0]})
    assert [line["mean_rank"] for line in benchmark.summary] == [1.5, 1.5]
    assert [benchmark.tests[0][key] for key in ("wins", "ties", "losses", "better")] == [1, 1, 1, None]


def test_seeds_do_not_make_up_for_instances(study):
    benchmark = study({"a": [0] * 5, "b": [0.1, 0.2, 0.3, 0.4, 0.5]}, seeds=10)
    assert [benchmark.tests[0][key] for key in ("p", "too_few", "better")] == [2 / 2**5, True, None]
    assert "too few to tell from chance: the tests need at least 6 instances" in str(benchmark)


def test_time_to_target_needs_the_final_decision_to_bear_it_out(study):
    history = ((0.25, 150.0), (0.5, 101.0))
    benchmark = study({"a": [0, 0], "b": [0.01, 0.5]}, history, target_gap=0.02)
    assert [row["seconds_to_target"] for row in benchmark.rows] == [0.5, 0.5, 0.5, None]
    assert [line["seconds_to_target"] for line in benchmark.summary] == [0.5, 2.5]


def test_names_stay_text_in_tables_and_legends(study, tmp_path):
    benchmark = study({"_mine": [0], "a&b|<i>$%\\x": [0.1]})
    benchmark.save(tmp_path / "t.tex")
    latex = (tmp_path / "t.tex").read_text()
    assert "\n\\_mine & 1.00 &" in latex
    assert r"a\&b\textbar{}\textless{}i\textgreater{}\$\%\textbackslash{}x & 2.00 & 10\% &" in latex
    assert r"| a&amp;b\|&lt;i&gt;\$%\\x | 2.00 | 10% |" in benchmark.to_markdown("ranks")
    (legend,) = benchmark.plot(None, "profile").subfigs[0].legends
    assert legend.get_texts()[0].get_text() == "_mine"


def test_options_budgets_and_help_are_recorded_and_resume(add_method, tmp_path, read_csv):
    add_method("pad", padded, options=[Option("pad", 0.01), Option("spare", 3)])
    table = tmp_path / "t.csv"
    first = fleetmend.bench(contract(), "exact,pad,pad[pad=0.5,spare=4]", max_evaluations=70, out=table)
    assert [row["gap"] for row in first.rows] == pytest.approx([0, 0.01, 0.5])
    assert [row["evaluations"] for row in first.rows] == [None, 70, 70]
    _, default, tuned = read_csv(table)
    assert json.loads(tuned["options"]) == {"pad": 0.5, "spare": 4}
    assert (json.loads(default["defaults"]), tuned["helped_by"]) == (
        {"pad": 0.01, "spare": 3},
        "exact (start)",
    )
    same = ["exact", ("pad", {"spare": 4, "pad": 0.5})]
    assert fleetmend.bench(contract(), same, max_evaluations=70, out=table).resumed == 2
    assert fleetmend.bench(contract(), same, max_evaluations=80, out=table).resumed == 1


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ("pad[pda=1]", "unknown option 'pda'"),
        ("pad[pad=x]", "a number"),
        ("pad[pad=1", "brackets"),
        ("pad[pad]", "KEY=VALUE"),
    ],
)
def test_bad_options_are_refused_before_any_run(add_method, in_process, methods, message):
    add_method("pad", padded, options=[Option("pad", 0.01)])
    with pytest.raises(fleetmend.InputError, match=message):
        fleetmend.bench(contract(), methods)
    assert not in_process


def test_set_reaches_every_instance_of_a_benchmark(cli, contract_file, in_process):
    done = cli(
        "bench", contract_file("a.toml", reference=1), "--methods=exact", "--set=failure_rate=2", "--json"
    )
    (row,) = json.loads(done.out)["rows"]
    assert (done.code, row["instance"]) == (0, "a [failure_rate=2]")
    assert row["objective"] == fleetmend.solve(contract(2)).objective


@pytest.mark.parametrize(
    ("best", "bound", "contradiction"),
    [(1.1, 0.9, None), (0.95, 0.9, "proved that nothing beats"), (1.2, 1.1, "beats the known bound")],
)
def test_a_suite_carries_its_families_and_best_known_values(in_process, best, bound, contradiction):
    optimum = fleetmend.solve(contract(3)).objective
    registry._problems["contract"] = replace(
        registry.get_problem("contract"),
        families={"own": lambda size, seed: contract(size + seed)},
        suites={"open": [SuiteCase("own", 2, 1, best * optimum, bound * optimum)]},
    )
    benchmark = fleetmend.bench("open", "exact")
    assert (benchmark.rows[0]["instance"], benchmark.rows[0]["size"]) == ("contract-own-size2-seed1", 2)
    assert [contradiction in sentence for sentence in benchmark.contradictions] == [True] * bool(
        contradiction
    )
    assert any("improves on the best known" in warning for warning in benchmark.warnings) == (best > 1)
    with pytest.raises(fleetmend.InputError, match="did you mean 'own'"):
        fleetmend.generate("contract", family="owm")


def test_an_unproved_run_is_measured_against_the_best_known(add_method, in_process):
    add_method("pad", padded)
    optimum = fleetmend.solve(contract()).objective
    (row,) = fleetmend.bench(contract(best_known={"objective": optimum}), "pad").rows
    assert (row["gap"], row["gap_to"]) == (pytest.approx(0.01), "best known")


def test_the_gaps_are_drawn_beside_the_method_that_proves(in_process):
    plan = fleetmend.generate("repair-plan", 4)
    benchmark = fleetmend.bench(plan, ["exact", "greedy"], solver="scip")
    (axes,) = benchmark.plot(None, "gaps").axes
    assert {label.get_text() for label in axes.get_yticklabels()} == {"exact", "greedy"}
    assert "no chosen method has a Pyomo model, so none ran on scip" in benchmark.warnings
