"""A doubt reaches every answer that rests on it, and opens that answer in every medium."""

import html
import subprocess
import sys
from pathlib import Path

import pytest

import fleetmend
from fleetmend.findings import doubts_among

LOGS = Path(__file__).parent.parent / "failures" / "logs"
VERBS = {
    "solve": fleetmend.solve,
    "evaluate": lambda instance: fleetmend.evaluate(instance, {"hard_time": 40_000}),
    "frontier": fleetmend.frontier,
    "simulate": lambda instance: fleetmend.simulate(instance, samples=100),
    "sweep": lambda instance: fleetmend.sweep(instance, {"costs.scheduled_overhaul": [400, 500]}),
    "from a fit": lambda instance: fleetmend.solve(
        instance.replace(intensity=fleetmend.fit(LOGS / "window.csv"))
    ),
    "fit": lambda instance: fleetmend.fit(LOGS / "window.csv"),
}


@pytest.fixture(scope="module")
def window():
    return fleetmend.load(LOGS / "window.toml").replace(resamples=0)


@pytest.mark.parametrize("verb", VERBS)
def test_every_answer_opens_with_its_doubts(window, verb, tmp_path):
    answer = VERBS[verb](window)
    doubts, saved = answer.doubts, answer.to_dict()
    assert "first-renewal" in doubts[0] and "rejects" in doubts[1]
    assert saved["doubts"] == doubts and set(doubts) <= set(saved["warnings"])
    assert {type(text) for text in saved["warnings"]} == {str}
    assert str(answer).splitlines()[1:3] == [f"Doubt: {doubt}" for doubt in doubts]
    assert str(answer).count(doubts[0]) == 1
    answer.report(tmp_path / "page.html")
    for page in ((tmp_path / "page.html").read_text(encoding="utf-8"), answer._repr_html_()):
        text = html.unescape(page)
        assert text.index(doubts[1]) < text.index(answer._view().headline[:20]) < text.index("Do not rely")


def test_a_saved_result_keeps_its_doubts(window, tmp_path):
    result = fleetmend.solve(window)
    result.save(tmp_path / "result.json")
    assert fleetmend.Result.load(tmp_path / "result.json").doubts == result.doubts != []


def test_a_doubt_of_a_table_opens_the_answer_and_notes_share_the_last_line(cli, tmp_path):
    (tmp_path / "parts.csv").write_text(
        "part,failure_rate,resupply_rate,price,Shelf\na,0.001,0.01,50,7\nb,0.002,0.01,60,8\n"
        "c,0.001,0.01,40,9\nd,0.001,0.01,5000000,3\nPrices as of May,,,,\n"
    )
    path = tmp_path / "spares.toml"
    path.write_text(
        'format=1\nproblem="spares"\nsystems=2\nrepairers=1\nexchange_rate=1\nbudget=99\nparts="parts.csv"'
    )
    done = cli("solve", path)
    assert "far out of line" in done.out.splitlines()[1]
    doubt, notes = done.err.splitlines()
    assert doubt.startswith("warning: ") and notes.startswith("note: ")
    assert "'Shelf'" in notes and "Prices as of May" in notes
    assert [len(cli("solve", path, "--json").json[key]) for key in ("doubts", "warnings")] == [1, 3]


def test_where_both_streams_meet_a_doubt_is_said_once():
    command = [sys.executable, "-m", "fleetmend", "fit", LOGS / "window.csv"]
    assert (
        subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT).stdout.count(b"unlike") == 1
    )


def test_no_bundled_instance_has_a_doubt(instances):
    assert [
        path.name for path in instances.glob("*.toml") if doubts_among(fleetmend.load(path).origin.warnings)
    ] == []
