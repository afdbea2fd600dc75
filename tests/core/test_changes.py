import json
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend.core.changes import read_value, spelt, split_list

INSTANCES = Path(__file__).parents[2] / "instances"


def load(name):
    return fleetmend.load(INSTANCES / f"{name}.toml")


@pytest.mark.parametrize(
    ("name", "key", "value", "places"),
    [
        ("generator-hard-time", "costs.repair", 2, [("costs", "repair")]),
        ("generator-hard-time", "intensity.lambda", 1e-9, [("intensity", "lambda")]),
        ("generator-from-log", "intensity.from_age", 4000, [("intensity", "from_age")]),
        ("generator-fleet", "downtimes.stock.shape", 2, [("downtimes", "stock", "shape")]),
        ("generator-fleet", "bands[2].overhaul_share", 0.2, [("bands", 2, "overhaul_share")]),
        ("generator-fleet", "bands.2.overhaul_share", 0.2, [("bands", 2, "overhaul_share")]),
        ("egyptair", "failure_rates.0", 0.02, [("failure_rates", 0)]),
        ("egyptair", "state_costs[-1]", 9000, [("state_costs", 6)]),
        ("egyptair", "modes.fast.cost", 70, [("modes", 1, "cost")]),
        ("egyptair", "modes.fast.mode", "quick", [("modes", 1, "mode")]),
        ("egyptair", "modes.*.cost", 70, [("modes", 0, "cost"), ("modes", 1, "cost")]),
        ("three-engines", "blocks.system.k", 3, [("blocks", "system", "k")]),
        ("three-engines", "actions.combustor-1.option-2.cost", 7, [("actions", 5, "cost")]),
        ("three-engines", "actions.combustor-1.*.cost", 7, [("actions", n, "cost") for n in (3, 4, 5)]),
        ("three-engines", "actions.*.leave.cost", 7, [("actions", n, "cost") for n in range(0, 27, 3)]),
        ("fuel-crossfeed", "limits.mass", 20, [("limits", "mass")]),
        ("fuel-crossfeed", "candidates.left pump.gear.mass", 9, [("candidates", 1, "mass")]),
    ],
)
def test_a_dotted_key_changes_its_cells_and_no_other(name, key, value, places):
    instance = load(name)
    expected = instance.to_dict()
    expected.pop("reference", None)
    for *path, last in places:
        part = expected
        for step in path:
            part = part[step]
        part[last] = value
    assert instance.replace(**{key: value}).to_dict() == expected
    assert instance == load(name)


def test_names_may_hold_dots_or_be_numbers():
    spares = load("three-part-spares").replace(**{"parts[0].part": "2", "parts[1].part": "no. 1.5"})
    changed = spares.replace(**{"parts.2.price": 11, "parts.no. 1.5.price": 12})
    assert [part.price for part in changed.parts] == [11, 12, 7]
    with pytest.raises(fleetmend.InputError, match="unknown part '1'"):
        spares.replace(**{"parts.1.price": 11})


def test_none_removes_a_key_or_a_row():
    assert dict(load("fuel-crossfeed").replace(**{"limits.mass": None}).limits) == {"cost": 9000}
    parts = load("three-part-spares").replace(**{"parts.pump": None}).parts
    assert [part.part for part in parts] == ["generator", "computer"]


@pytest.mark.parametrize(
    ("name", "key", "message"),
    [
        ("egyptair", "mode.fast.cost", "did you mean 'modes'"),
        ("egyptair", "modes.fst.cost", "did you mean 'fast'"),
        ("egyptair", "modes.fast.cots", "did you mean 'cost'"),
        ("egyptair", "failure_rates.6", "from 0 to 5"),
        ("egyptair", "name.first", "single value"),
        ("three-engines", "actions.turbine-1.cost", r"3 rows have this name; add the action \(leave"),
        ("three-engines", "actions.turbine-1.option-9.cost", "unknown action 'option-9'"),
        ("three-engines", "blocks.sytem.k", "did you mean 'system'"),
    ],
)
def test_a_key_that_leads_nowhere_is_refused(name, key, message):
    with pytest.raises(fleetmend.InputError, match=message):
        load(name).replace(**{key: 1})


@settings(max_examples=40, derandomize=True)
@given(st.lists(st.recursive(st.integers() | st.booleans() | st.none(), st.lists, max_leaves=4), min_size=1))
def test_values_read_back_from_a_list(values):
    assert list(map(read_value, split_list(",".join(map(spelt, values))))) == values


def test_set_gives_the_answer_of_an_edited_file(cli, tmp_path):
    file, edited = INSTANCES / "egyptair.toml", tmp_path / "edited.toml"
    edited.write_text(file.read_text().replace("cost = 50", "cost = 400"))
    expected = fleetmend.solve(fleetmend.load(edited))
    change = ("--set", "modes.fast.cost=400", "--json")
    assert json.loads(cli("solve", file, *change).out)["objective"] == expected.objective
    priced = cli("evaluate", file, "--decision", json.dumps(expected.decision), *change)
    assert json.loads(priced.out)["objective"] == pytest.approx(expected.objective)
    refused = cli("solve", file, "--set", "modes.fast.rate=-1")
    assert refused.code == 2 and "egyptair.toml with --set modes.fast.rate=-1" in refused.err
