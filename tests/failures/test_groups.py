"""A fit for each group must equal the fit of that group's log, written out on its own."""

import csv
import json

import pytest

import fleetmend

FAILURES = [
    ("A", 30, "pump"),
    ("A", 55, "seal"),
    ("A", 70, "Pump"),
    ("A", 90, "pump"),
    ("B", 20, "seal"),
    ("B", 80, "pump"),
]
ENDS = [("A", 100), ("B", 120), ("C", 60)]


def table(failures=FAILURES, ends=ENDS, clock="age", by="component", more=()):
    rows = [(unit, age, "failure", name) for unit, age, name in failures]
    rows += [*more, *((unit, age, "end", name[0] if name else "") for unit, age, *name in ends)]
    return [dict(zip(("unit", clock, "event", by), row, strict=True)) for row in rows]


def alone(name, ends=ENDS, **keys):
    return fleetmend.fit(table([row for row in FAILURES if row[2].lower() == name], ends, **keys))


def same(one, other):
    assert (one.units, one.events) == (other.units, other.events)
    assert one.log_likelihood == pytest.approx(other.log_likelihood)
    assert one.measures["operating_time"] == other.measures["operating_time"]


@pytest.mark.parametrize("by", ["component", "mode"])
def test_every_unit_keeps_its_time_in_each_group(by):
    fits = fleetmend.fit(table(by=by), by=by)
    assert [(row["group"], row["events"], row["operating_time"]) for row in fits.groups] == [
        ("pump", 4, 280),
        ("seal", 2, 280),
    ]
    for name in fits:
        same(fits[name], alone(name))


def test_without_end_rows_a_unit_runs_to_its_last_row_of_any_group():
    same(fleetmend.fit(table(ends=[]), by="Component")["seal"], alone("seal", [("A", 90), ("B", 80)]))


def test_by_date():
    rows = [
        {"unit": unit, "date": f"2024-{1 + day // 28:02}-{1 + day % 28:02}", "part": name}
        for unit, day, name in FAILURES
    ]
    window = {"start_date": "2024-01-01", "end_date": "2024-06-01"}
    fits = fleetmend.fit([*rows, {"unit": "C", "date": "2024-03-03", "part": "seal"}], by="part", **window)
    assert [(row["units"], row["operating_time"]) for row in fits.groups] == [(3, 3 * 152)] * 2


def test_a_site_has_only_its_own_units():
    sites = {"A": "north", "B": "south", "C": "south"}
    rows = [row | {"site": sites[row["unit"]]} for row in table(by="site")]
    fits = fleetmend.fit(rows, by="site")
    for site in fits:
        same(fits[site], fleetmend.fit([row for row in rows if row["site"] == site]))


def test_an_overhaul_renews_its_own_component_but_every_mode():
    more = [("B", 50, "overhaul", "seal")]
    same(fleetmend.fit(table(clock="total", more=more), by="component")["pump"], alone("pump"))
    renewed = alone("pump", clock="total", more=[("B", 50, "scheduled-overhaul", "")])
    same(fleetmend.fit(table(clock="total", by="mode", more=more), by="mode")["pump"], renewed)


def test_a_planned_overhaul_of_one_part_does_not_make_the_column_a_site():
    rows = table(
        FAILURES[2:5], [(*end, "-") for end in ENDS], "total", more=[("B", 50, "scheduled-overhaul", "seal")]
    )
    assert [(row["group"], row["units"]) for row in fleetmend.fit(rows, by="component").groups] == [
        ("Pump", 3),
        ("seal", 3),
    ]


def test_each_component_may_have_its_own_end_row():
    ends = [(unit, age, name) for unit, age in ENDS for name in ("pump", "seal")]
    same(fleetmend.fit(table(ends=ends), by="component")["seal"], alone("seal"))


def test_lifetimes_by_mode_are_competing_risks():
    lives = {"age": [5, 8, 9, 12, 15, 20], "event": [1, 1, 1, 1, 0, 0]}
    fits = fleetmend.fit(lives | {"mode": ["a", "b", "a", "b", "", ""]}, by="mode", layout="lifetimes")
    same(fits["a"], fleetmend.fit(lives | {"event": [1, 0, 1, 0, 0, 0]}, layout="lifetimes"))


def test_a_group_with_no_fit_keeps_its_row():
    fits = fleetmend.fit(table([*FAILURES, ("B", 120, "hose"), ("A", 5, "")]), by="component")
    rows = {row["group"]: row for row in fits.groups}
    assert (rows["hose"]["events"], rows["hose"]["model"], rows["(not given)"]["events"]) == (1, None, 1)
    assert any(warning.startswith("hose: no fit") for warning in fits.warnings)
    with pytest.raises(fleetmend.InputError, match="component"):
        fleetmend.fit(table(), by="componnet")


def test_outputs_and_an_instance_that_names_a_group(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("\n".join(",".join(map(str, row)) for row in [table()[0], *map(dict.values, table())]))
    fits = fleetmend.fit(path, by="component")
    fits.save(tmp_path / "out.csv")
    saved = list(csv.DictReader((tmp_path / "out.csv").read_text("utf-8-sig").splitlines()))
    assert float(saved[1]["beta"]) == pytest.approx(fits["seal"].parameters["beta"])
    assert json.loads(fits.to_json())["fits"]["pump"]["events"] == 4
    assert "pump fails most often" in str(fits)

    def instance(**keys):
        return fleetmend.Overhaul(intensity={"log": path, "by": "component", **keys}, costs={"repair": 1})

    assert instance(group="pump").intensity.source.intensity == fits["pump"].intensity
    with pytest.raises(fleetmend.InputError, match="did you mean 'pump'"):
        instance(group="pumps")
    with pytest.raises(fleetmend.InputError, match="group: is required with by"):
        instance()


def test_a_group_with_no_fit_gives_its_cause_without_the_name_of_the_file(saved):
    rows = "A,0,failure,x A,50,end,x B,10,failure,y B,30,failure,y B,60,end,y C,70,end,z D,80,failure,w"
    fits = fleetmend.fit(saved(rows + " D,80,end,w", "unit,age,event,site"), by="site")
    assert list(fits) == ["y"]
    causes = [warning.partition(": no fit: ")[2] for warning in fits.warnings if ": no fit: " in warning]
    starts = (
        "the power-law likelihood has no maximum",
        "row 2 (unit A): a failure at age 0",
        "has no failures",
    )
    assert len(causes) == len(starts)
    assert all(map(str.startswith, causes, starts))
