import json
import signal
from pathlib import Path

import numpy as np
import pytest

import fleetmend

INSTANCES = Path(__file__).parents[2] / "instances"


def load(name):
    return fleetmend.load(INSTANCES / f"{name}.toml")


def test_a_continuous_decision_follows_the_closed_form_and_is_drawn():
    swept = fleetmend.sweep(load("generator-hard-time"), {"costs.repair": "0.1:0.5:5"})
    costs = [point["values"]["costs.repair"] for point in swept.points]
    assert costs == [0.1, 0.2, 0.3, 0.4, 0.5]
    ages = [(1 / (cost * 2.32e-10 * 1.47)) ** (1 / 2.47) for cost in costs]
    assert list(swept.to_frame()["decision.hard_time"]) == pytest.approx(ages, rel=1e-6)
    objective, decision = swept.plot().axes
    assert list(decision.lines[0].get_ydata()) == pytest.approx(ages, rel=1e-6)
    assert "the decision changes" not in objective.get_legend_handles_labels()[1]


def test_the_picture_marks_each_change_between_its_points():
    instance, costs = load("egyptair"), [450, 50, 60, 250]
    swept = fleetmend.sweep(instance, {"modes.fast.cost": np.array(costs)})
    best = {cost: fleetmend.solve(instance.replace(**{"modes.fast.cost": cost})).decision for cost in costs}
    assert [point["decision"] for point in swept.points] == list(best.values())
    expected = [(a + b) / 2 for a, b in ((50, 60), (60, 250), (250, 450)) if best[a] != best[b]]
    marks = [line for line in swept.plot().axes[0].lines if line.get_label() == "the decision changes"]
    assert 0 < len(expected) < 3 and [line.get_xdata()[0] for line in marks] == expected


def test_bad_points_lose_no_others(cli, tmp_path):
    files = ("--out", tmp_path / "s.csv", "--report", tmp_path / "s.html")
    done = cli("sweep", INSTANCES / "three-engines.toml", "--set", "target=2,0.99999,0.95", "--json", *files)
    points = json.loads(done.out)["points"]
    assert [point["status"] for point in points] == ["invalid", "infeasible", "optimal"]
    assert (done.code, points[2]["objective"]) == (0, 1330000)
    assert "at target = 2: target" in done.err
    assert len((tmp_path / "s.csv").read_text().splitlines()) == 4
    assert cli("sweep", INSTANCES / "three-engines.toml", "--set", "target=0.99999,0.999999").code == 1


def test_two_keys_give_every_pair():
    swept = fleetmend.sweep(
        load("egyptair"), {"modes.fast.cost": [50, 400], "modes.fast.rate": "0.06,0.1"}, name="x"
    )
    pairs = [tuple(point["values"][key] for key in swept.keys) for point in swept.points]
    assert pairs == [(50, 0.06), (50, 0.1), (400, 0.06), (400, 0.1)]
    assert swept.plot().axes[-1].images[0].get_array().shape[:2] == (2, 2)


def test_ctrl_c_keeps_the_points_so_far():
    def interrupt(done, total):
        if done == 2:
            signal.raise_signal(signal.SIGINT)

    swept = fleetmend.sweep(load("drone-engine-contract"), failure_rate=[1, 2, 3], progress=interrupt)
    assert (len(swept.points), swept.status) == (2, "feasible")
    assert "after 2 of 3 points" in swept.warnings[0]


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        (["targt=0.9,0.95"], "did you mean 'target'"),
        (["target=0.9:0.95"], "FROM:TO:COUNT"),
        (["target=0.9:0.95:0"], "FROM:TO:COUNT"),
        (["target"], "KEY=VALUE"),
        (["target=0.9", "target=0.8"], "twice"),
        (["a=1,2", "b=1,2", "c=1,2"], "one key or two"),
        (["a=1:2:1000", "b=1:2:1000"], "at most 10,000"),
    ],
)
def test_bad_values_are_refused(cli, sets, message):
    done = cli("sweep", INSTANCES / "three-engines.toml", *(f"--set={text}" for text in sets))
    assert done.code == 2 and message in done.err


def test_a_change_is_told_in_words_and_counts_from_one():
    swept = fleetmend.sweep(load("egyptair"), {"modes.fast.cost": [350, 450]})
    assert "policy at 1: fast to normal" in str(swept)


def test_endless_values_of_a_range_are_rounded_and_typed_ones_are_not(cli, instances):
    path = instances / "twelve-aircraft.toml"
    assert " 29.4286 " in cli("sweep", path, "--set", "modes.fast.cost=1:200:8").out
    assert " 29.42857143 " in cli("sweep", path, "--set", "modes.fast.cost=1,29.42857143").out


def test_a_sweep_that_is_rebuilt_from_its_json_prints_and_reports(tmp_path):
    keys = fleetmend.sweep(load("egyptair"), {"modes.fast.cost": [50, 450]}).to_dict()
    del keys["doubts"]
    rebuilt = fleetmend.Sweep(**keys)
    assert "the objective lies between 74.5" in str(rebuilt)
    rebuilt.report(tmp_path / "sweep.html")
    assert "<svg" in (tmp_path / "sweep.html").read_text()
