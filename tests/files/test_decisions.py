import pytest
from hypothesis import example, given, settings, strategies as st

import fleetmend
from fleetmend import InputError
from fleetmend.files.options import Column
from fleetmend.files.output import write_csv
from fleetmend.files.reader import read_rows

AWKWARD = [
    *("007", "NA", "1.0", "Total", "Note: x", "component", "action", "#N/A", "-", "(h)", "sep=;", "```"),
    *(
        "=1+1",
        '="007"',
        "'",
        "'=",
        '\'"a"',
        "@a",
        " a",
        "a ",
        " ",
        "a\xa0b",
        "e\u0301",
        "\ufeff",
        "\0",
        "\x1a",
    ),
    *("a,b", 'a" ,b', "a\nb", "a\r\r\nb", "\n", "a\n;component;action;\n", "Фильтр", "1,000"),
]
NAMES = st.sampled_from(AWKWARD) | st.text(min_size=1) | st.text("'\"=, \n\\a", min_size=1)


@settings(max_examples=150)
@given(st.lists(st.tuples(NAMES, NAMES), min_size=1, max_size=6))
@example([("component", "action"), *zip(AWKWARD, reversed(AWKWARD), strict=True)])
def test_any_names_read_back_exactly(tmp_path, pairs):
    rows = [{"component": component, "action": action} for component, action in pairs]
    write_csv(tmp_path / "plan.csv", rows)
    table = read_rows(tmp_path / "plan.csv", [Column(name, "text") for name in rows[0]], guarded=True)
    assert (table.rows, table.warnings) == (rows, [])


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234), min_size=1, max_size=3))
@example([1.234, 1e300])
def test_any_numbers_read_back_exactly(tmp_path, numbers):
    rows = [{"rate": number} for number in numbers]
    write_csv(tmp_path / "rate.csv", rows)
    table = read_rows(tmp_path / "rate.csv", [Column("rate", "number")], guarded=True)
    assert (table.rows, table.warnings) == (rows, [])


def test_no_name_becomes_a_formula(tmp_path):
    write_csv(tmp_path / "a.csv", [{"name": name} for name in ("=1", "+1", "-1", "@a", "\t=1", " =1")])
    assert all(line.lstrip('"').startswith("'") for line in (tmp_path / "a.csv").read_text().splitlines()[1:])


@pytest.mark.parametrize("suffix", [".csv", ".json"])
def test_a_plan_with_awkward_names_is_saved_and_evaluated(tmp_path, suffix):
    actions = [{"component": name, "action": name, "reliability": 0.9, "cost": 1} for name in AWKWARD]
    result = fleetmend.solve(
        fleetmend.RepairPlan(actions=actions, blocks={"system": {"series": AWKWARD}}), "greedy"
    )
    result.save(path := tmp_path / f"plan{suffix}")
    assert fleetmend.evaluate(result.instance, path).decision == result.decision


@pytest.mark.parametrize(
    "name", ["egyptair", "generator-hard-time", "three-part-spares", "drone-engine-contract"]
)
def test_a_saved_decision_survives_a_spreadsheet_with_decimal_commas(bundled, tmp_path, saved, name):
    result = fleetmend.solve(bundled(name))
    result.save(tmp_path / "saved.csv")
    text = (tmp_path / "saved.csv").read_text().replace(",", ";").replace(".", ",")
    for path in (tmp_path / "saved.csv", saved(text.encode("utf-16"))):
        assert fleetmend.evaluate(result.instance, path).decision == result.decision


@pytest.mark.parametrize(
    "decision", ['{"hard_time": NaN}', {"hard_time": float("nan")}, {"hard_time": 10**400}]
)
def test_a_number_that_is_none_does_not_become_never(bundled, decision):
    with pytest.raises(InputError, match="decision: hard_time: "):
        fleetmend.evaluate(bundled("generator-hard-time"), decision)
