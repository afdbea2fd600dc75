"""What holds for every problem, tried on every bundled instance."""

import functools
import html
import json
import pickle
from pathlib import Path

import pytest

import fleetmend
from fleetmend.core.edits import provenance_of
from fleetmend.core.registry import get_problem

FILES = {path.stem: path for path in sorted((Path(__file__).parent.parent / "instances").glob("*.toml"))}
ONE_OF_EACH = [
    "egyptair",
    "three-engines",
    "generator-hard-time",
    "three-part-spares",
    "drone-engine-contract",
    "night-shift",
    "helicopter-depot",
    "graded-gearbox",
    "van-replacement",
]
KEYS = [
    *("format", "problem", "method", "status", "objective", "bound", "gap"),
    *("seconds", "seed", "decision", "measures", "options", "statistics", "doubts", "warnings"),
]


@functools.cache
def solved(name):
    return fleetmend.solve(fleetmend.load(FILES[name]))


@pytest.mark.parametrize("name", FILES)
def test_the_default_method_gives_the_reference(name):
    result = solved(name)
    assert list(json.loads(result.to_json())) == KEYS
    assert result.decision is not None
    if reference := result.instance.reference:
        assert result.status == "optimal"
        assert result.objective == pytest.approx(reference.objective, rel=reference.tolerance)


@pytest.mark.parametrize("suffix", [".json", ".csv"])
@pytest.mark.parametrize("name", FILES)
def test_a_saved_decision_is_worth_the_same(name, suffix, tmp_path):
    result = solved(name)
    result.save(tmp_path / f"saved{suffix}")
    again = fleetmend.evaluate(result.instance, tmp_path / f"saved{suffix}")
    assert (again.status, again.decision) == ("feasible", result.decision)
    assert again.objective == pytest.approx(result.objective, rel=1e-9)


@pytest.mark.parametrize("name", FILES)
def test_a_saved_result_opens_whole(name, tmp_path):
    solved(name).save(tmp_path / "result.json")
    assert fleetmend.Result.load(tmp_path / "result.json") == solved(name)


@pytest.mark.parametrize("name", FILES)
def test_an_instance_survives_pickling_and_its_own_dictionary(name, instances, monkeypatch):
    monkeypatch.chdir(instances)
    instance = solved(name).instance
    for copy in (
        pickle.loads(pickle.dumps(instance)),
        type(instance)(**instance.to_dict()),
        instance.model_copy(),
    ):
        assert copy == instance
        assert fleetmend.evaluate(copy, solved(name)).objective == pytest.approx(solved(name).objective)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_every_problem_has_the_whole_kit(name):
    problem = get_problem(solved(name).problem)
    optional = (
        "evaluators",
        "fallback",
        "families",
        "frontier_options",
        "cost_rate",
        "objective",
        "frontier_methods",
    )
    assert [part for part, value in vars(problem).items() if not value and part not in optional] == []
    assert all(field.description for key, field in problem.instance.model_fields.items() if key != "problem")
    assert problem.generate(3, 1) == problem.generate(3, 1) != problem.generate(3, 2)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_an_unedited_model_is_seen_as_such(name):
    instance = solved(name).instance
    model = fleetmend.formulate(instance)
    by_method = fleetmend.solve(instance, provenance_of(model).method)
    by_model = fleetmend.solve(instance, model=model.clone())
    assert (by_model.status, by_model.warnings) == (by_method.status, by_method.warnings)
    assert by_model.objective == pytest.approx(by_method.objective)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_report_keeps_text_as_text_and_its_parts_in_order(name, tmp_path):
    text = "<script>[red]$x_$"
    instance = solved(name).instance.replace(name=text, currency=text, time_unit=text)
    result = fleetmend.evaluate(instance, solved(name))
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script>" not in page + result._repr_html_()
    assert html.escape(text) in page
    assert text in str(result)
    marks = ['class="headline"', "<h2>Evidence", "<svg", "<h2>Assumptions", "<h2>Inputs"]
    assert [page.index(mark) for mark in marks] == sorted(page.index(mark) for mark in marks)


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_frontier_and_simulation_print_plot_and_save(name, cli, tmp_path):
    for verb, key, options in (("frontier", "points", ()), ("simulate", "estimates", ("--samples", 5000))):
        picture, table = tmp_path / f"{verb}.png", tmp_path / f"{verb}.csv"
        answer = cli(verb, FILES[name], "--json", "--plot", picture, "--out", table, *options)
        assert answer.code == 0
        assert picture.read_bytes().startswith(b"\x89PNG")
        assert len(table.read_text(encoding="utf-8").splitlines()) == len(answer.json[key]) + 1 > 1


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_misshapen_decision_names_its_file(name, cli, tmp_path):
    (tmp_path / "mine.json").write_text('{"nonsense": 1}')
    finished = cli("evaluate", FILES[name], "--decision", tmp_path / "mine.json")
    assert (finished.code, finished.out) == (2, "")
    assert "mine.json: decision" in finished.err
