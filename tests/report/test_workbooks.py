"""Workbooks are read here with openpyxl, which fleetmend neither writes nor reads them with."""

import datetime
import zipfile

import openpyxl
import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend.report import workbook

AWKWARD = [
    *(
        "=1+1",
        "+1",
        "-1",
        "@A1",
        "'=A1",
        "'",
        '="007"',
        "007",
        "1,200",
        "50%",
        "TRUE",
        "#N/A",
        " pump ",
        "a\x01b",
    ),
    *("{=A1}", "https://example.org", "<r><t>x</t></r>", "<r>&</r>", "_x0041_", "2027-01-04", "泵", "a\nb"),
]


def sheets(path):
    return {sheet.title: list(sheet.values) for sheet in openpyxl.load_workbook(path)}


def plan_of(names):
    actions = [
        {"component": name, "action": action, "reliability": reliability, "cost": cost}
        for name in names
        for action, reliability, cost in (("idle", 0.5, 0), (name, 0.999, 1200))
    ]
    return fleetmend.RepairPlan(
        actions=actions, blocks={"system": {"series": names}}, target=0.9, name="=name", currency="=[$/?]"
    )


@pytest.mark.parametrize("name", fleetmend.examples())
def test_a_workbook_and_a_frame_read_back(name, bundled, tmp_path):
    instance = bundled(name)
    result = fleetmend.solve(instance)
    result.save(tmp_path / "answer.xlsx")
    book = sheets(tmp_path / "answer.xlsx")
    assert list(book)[:2] == ["decision", "summary"] and len(book) > 2
    assert dict(book["summary"])["Objective"] == pytest.approx(result.objective, rel=1e-15)

    direct = fleetmend.evaluate(instance, result)
    for decision in (tmp_path / "answer.xlsx", result.to_frame()):
        again = fleetmend.evaluate(instance, decision)
        assert (again.status, again.warnings) == ("feasible", direct.warnings)
        assert again.objective == pytest.approx(direct.objective, rel=1e-12)


def test_users_text_stays_text(tmp_path):
    instance = plan_of(AWKWARD)
    result = fleetmend.solve(instance)
    result.save(path := tmp_path / "plan.xlsx")
    with zipfile.ZipFile(path) as archive:
        xml = b"".join(archive.read(part) for part in archive.namelist() if "worksheets/" in part)
    assert b"<f" not in xml and b"hyperlink" not in xml
    book = sheets(path)
    assert [row[0] for row in book["decision"][1:5]] == AWKWARD[:4]
    assert {"007", "1,200", "50%", "<r><t>x</t></r>"} <= {row[1] for row in book["Plan"]}
    assert fleetmend.evaluate(instance, path).decision == result.decision
    assert fleetmend.evaluate(instance, result.to_frame()).decision == result.decision


@given(st.lists(st.text(min_size=1, max_size=5), min_size=1, max_size=3, unique=True))
def test_any_name_reads_back(tmp_path, names):
    instance = plan_of(names)
    result = fleetmend.evaluate(instance, {"actions": {name: name for name in names}})
    result.save(tmp_path / "plan.xlsx")
    assert fleetmend.evaluate(instance, tmp_path / "plan.xlsx").decision == result.decision


def test_names_that_look_like_figures_stay_text_beside_figures(tmp_path):
    fleetmend.solve(plan_of(["1", "2.50"])).save(tmp_path / "plan.xlsx")
    assert sorted(row[1:4] for row in sheets(tmp_path / "plan.xlsx")["Plan"][1:]) == [
        ("1", 1200, 0.999),
        ("2.50", 1200, 0.999),
    ]


def test_an_edited_workbook_is_priced_and_never_overwritten(cli, instances, tmp_path):
    file, path = instances / "three-engines.toml", tmp_path / "plan.xlsx"
    assert cli("solve", file, "--out", path).code == 0
    book = openpyxl.load_workbook(path)
    assert [cell.value for cell in book["decision"][2]] == ["compressor-1", "option-2", 300_000, 0.97]
    book["decision"]["B2"] = "leave"
    book.save(path)
    edited = cli("evaluate", file, "--decision", path, "--json")
    assert (edited.code, edited.json["objective"], edited.json["doubts"]) == (1, 1_030_000, [])
    assert "is an input" in cli("evaluate", file, "--decision", path, "--out", path).err


def test_dates_are_dates(bundled, tmp_path):
    fleetmend.solve(bundled("engine-life-limits")).save(tmp_path / "plan.xlsx")
    book = sheets(tmp_path / "plan.xlsx")
    assert book["decision"][1][1] == book["Visits"][1][1] == datetime.datetime(2030, 1, 1)


@pytest.mark.parametrize(
    ("command", "first"),
    [
        ("frontier three-engines.toml", "points"),
        ("sweep three-engines.toml --set target=0.9,2,0.99999", "points"),
        ("simulate generator-fleet.toml --samples 100", "estimates"),
        ("fit crow-log.csv", "mean_cumulative"),
        ("fit generator-log.csv --by unit", "groups"),
        ("fit brake-pad-readings.csv --model gamma-wear --new 14", "readings"),
        ("bench egyptair.toml --methods enumerate,auto --jobs 1", "runs"),
        ("solve three-engines.toml --set target=0.99999", "summary"),
    ],
)
def test_every_kind_of_answer_has_a_workbook(command, first, cli, instances, tmp_path, monkeypatch):
    monkeypatch.chdir(instances)
    done = cli(*command.split(), "--out", tmp_path / "answer.XLSX")
    assert done.code == (first == "summary"), done.err
    title, rows = next(iter(sheets(tmp_path / "answer.XLSX").items()))
    assert title == first and len(rows) > 2


def test_what_a_sheet_cannot_hold_is_said(bundled, tmp_path, monkeypatch):
    curve = fleetmend.frontier(bundled("three-engines"))
    monkeypatch.setattr(workbook, "LONGEST_TEXT", 100)
    curve.save(tmp_path / "curve.xlsx")
    assert sheets(tmp_path / "curve.xlsx")["points"][1][-1] == workbook.TOO_LONG
    monkeypatch.setattr(workbook, "MOST_ROWS", 5)
    with pytest.raises(fleetmend.InputError, match=r"large\.xlsx: the table 'points' is larger than a sheet"):
        curve.save(tmp_path / "large.xlsx")
    assert [path.name for path in tmp_path.iterdir()] == ["curve.xlsx"]
