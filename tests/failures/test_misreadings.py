"""Kinds of log that invite a wrong fit. Each gets the right values, or a doubt that names its cure.

The first case of each kind is a file in logs/, and the others spell the same kind in other ways.
"""

import csv
import io
import shlex
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import fleetmend

LOGS = Path(__file__).parent / "logs"


def rows_of(name):
    return list(csv.reader(io.StringIO((LOGS / name).read_text())))[1:]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def day(number):
    return date(2000, 1, 1) + timedelta(int(number))


@pytest.fixture
def run(cli, tmp_path):
    """Runs `fit` on a file of logs/, or on a table's text."""

    def fit(log, flags="", *more):
        if "\n" in log:
            (tmp_path / "log.csv").write_text(log, encoding="utf-8")
        return cli("fit", tmp_path / "log.csv" if "\n" in log else LOGS / log, *shlex.split(flags), *more)

    return fit


@pytest.fixture
def fit(run):
    return lambda log, flags="": run(log, flags, "--json").json


def cases(*items):
    return [pytest.param(*item, id=item[0].partition("\n")[0]) for item in items]


def beta(fitted):
    return fitted["parameters"]["beta"]


WINDOW = rows_of("window.csv")
WINDOWS = cases(
    ("window.csv", ""),
    (
        table("Bus,km,Job", [(u, km, {"end": "E"}.get(e, "pads")) for u, km, e in reversed(WINDOW)]),
        "--columns event=Job,total=km --events pads=overhaul",
    ),
    (table("unit,date,event", [(u, day(km), e) for u, km, e in WINDOW]), "--start-date 2000-01-01"),
)


@pytest.mark.parametrize(("log", "flags"), WINDOWS)
def test_a_window_of_replacements(fit, log, flags):
    assert "first-renewal" in fit(log, flags)["doubts"][0]
    cured = fit(log, f"{flags} --observed-from first-renewal")
    assert (beta(cured), cured["events"], cured["doubts"]) == (approx(2.9440, abs=5e-5), 40, [])


def test_the_policy_for_a_window_opens_with_the_doubt_and_its_cure(cli):
    lines = cli("solve", LOGS / "window.toml").out.splitlines()
    assert lines[1].startswith("Doubt: ") and "observed_from to first-renewal" in lines[1]
    assert lines[2].startswith("Doubt: the log rejects the power-law model (chi-squared, p = 4.7e-08)")
    assert lines[4].startswith("Do not rely on this")
    change = "intensity.log.observed_from=first-renewal"
    cured = cli("solve", LOGS / "window.toml", "--set", change, "--json").json
    assert (round(cured["decision"]["hard_time"]), cured["objective"]) == (
        32_671,
        approx(0.0212854, abs=5e-8),
    )
    assert (cured["status"], cured["doubts"]) == ("optimal", [])


MODES = rows_of("survivors-in-mode.csv")


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("survivors-in-mode.csv", "--layout lifetimes"),
        (table("life,cause", [(age, mode.replace("Suspended", "still running")) for age, mode in MODES]), ""),
        (
            table(
                "serial,hours,mode",
                [(n, a, m.replace("Suspended", "No failure")) for n, (a, m) in enumerate(MODES)],
            ),
            "",
        ),
        (
            table("age,failure cause", [(age, mode.replace("Suspended", "läuft")) for age, mode in MODES]),
            "--events läuft=end",
        ),
    ),
)
def test_survivors_among_the_failure_modes(fit, log, flags):
    fitted = fit(log, flags)
    assert (fitted["events"], fitted["units"], beta(fitted)) == (8, 16, approx(0.6966, abs=5e-5))
    assert ([mode["mode"] for mode in fitted["modes"]], fitted["doubts"]) == (["seal", "bearing"], [])


@pytest.mark.parametrize(
    ("log", "words"),
    cases(
        (table("hours,mode", [(age, mode.replace("Suspended", "")) for age, mode in MODES]), "'empty'"),
        (table("life,mode", [(age, mode.replace("Suspended", "S")) for age, mode in MODES]), "'S'"),
        (table("age,event,mode", [(age, "F", mode) for age, mode in MODES]), "'Suspended'"),
        (
            table("age,event,Remark", [(age, 1, mode.replace("Suspended", "PM")) for age, mode in MODES]),
            "'PM'",
        ),
    ),
)
def test_known_codes_in_another_column(fit, log, words):
    assert f"marks 8 failures as {words}" in fit(log, "--layout lifetimes")["doubts"][0]


def test_a_suspension_is_a_part_of_a_truck(fit):
    fitted = fit("truck,km,mode\nA,10,suspension\nA,30,brakes\nA,70,suspension\nB,40,suspension\n")
    assert (fitted["events"], fitted["doubts"]) == (4, [])


CELLS = [(0, 500, 22), (500, 1000, 9), (1000, 1500, 6), (1500, 2000, 4)]
EACH = [cell[:2] for cell in CELLS for _ in range(cell[2])]
INSPECTED = cases(
    ("inspected-from-to.csv", "--layout lifetimes"),
    (table("Start,End,Frequency", [("*", 500, 22), *CELLS[1:], (2000, "*", 19)]), "--layout lifetimes"),
    (table("from,to,event", [*((*c, 1) for c in EACH), *[(0, 2000, 0)] * 19]), ""),
    ("inspected.csv", "--events S=end --layout lifetimes"),
    (table("zuvor,hours,event,n", [*((a, b, "F", n) for a, b, n in CELLS), ("", 2000, "E", 19)]), ""),
    (table("last good,age,failed", [*((*c, "yes") for c in EACH), *[(2000, 2000, "no")] * 19]), ""),
    (table("lower,upper,count", [*CELLS, (2000, "inf", 19)]), ""),
    (table("left,right", [*((a or "NA", b) for a, b in EACH), *[(2000, "")] * 19]), ""),
    (table("a,b,count", [*CELLS, (2000, "", 19)]), "--columns lower=a,upper=b"),
    (
        table(
            "unit,hours,event",
            [
                (unit, age, "found-failed" if age == last else "OK")
                for unit, last in enumerate([upper for _, upper in EACH] + [2500] * 19)
                for age in range(500, min(last, 2000) + 1, 500)
            ],
        ),
        "--events OK=end",
    ),
)


@pytest.mark.parametrize(("log", "flags"), INSPECTED)
def test_lives_that_ended_between_inspections(fit, log, flags):
    fitted = fit(log, flags)
    assert (fitted["units"], fitted["events"], fitted["doubts"]) == (60, 41, [])
    assert (beta(fitted), round(fitted["parameters"]["theta"])) == (approx(0.6656, abs=5e-5), 1618)
    assert not any("not used" in warning for warning in fitted["warnings"])


def test_survivors_that_lose_all_their_time(fit):
    (doubt, *_) = fit("inspected-from-to.csv", "--layout lifetimes --columns start=start")["doubts"]
    assert "the operating time of 19 units of 60" in doubt and "lower=start" in doubt


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        (table("hours,event,count", [*((b, "F", n) for _, b, n in CELLS), (2000, "E", 19)]), ""),
        (table("time", [(round(b * (1 + b / 9000)),) for _, b in EACH]), "--layout lifetimes"),
        (table("unit,age", [(n // 2, b + 2000 * (n % 2)) for n, (_, b) in enumerate(EACH)]), ""),
    ),
)
def test_failures_heaped_on_a_few_ages(fit, log, flags):
    assert "of 41 failures are at just" in fit(log, flags)["doubts"][0]
    assert "are at just" not in str(fit(log, f"{flags} --columns lower=none")["doubts"])


CRACKED = rows_of("found-cracked.csv")


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("found-cracked.csv", ""),
        (
            table(
                "age,status,qty", [(a, {"Left": "cracked", "Right": "sound"}[e], n) for a, e, n in CRACKED]
            ),
            "--events cracked=found-failed,sound=end",
        ),
        (
            table(
                "wheel id,cycles,state",
                [(f"{e}{a}-{k}", a, f"{e}-censored") for a, e, n in CRACKED for k in range(int(n))],
            ),
            "",
        ),
    ),
)
def test_units_that_were_found_failed(fit, log, flags):
    fitted = fit(log, flags)
    assert (beta(fitted), round(fitted["parameters"]["theta"])) == (approx(0.9183, abs=5e-5), 11_801)
    assert fitted["doubts"] == []


WELLS = rows_of("well-lives.csv")


@pytest.mark.parametrize(
    "log",
    [
        "well-lives.csv",
        table("asset,Einbau,hours,event", WELLS),
        table(
            "pump,life,event", [(*WELLS[n][:1], *WELLS[n][2:]) for n in (1, 0, 2, 5, 3, 4, 7, 6, 8, 9)]
        ).replace("P4,5000,failed\nP4,", "P4,5000,failed\nP5,"),
    ],
    ids=["installed", "other-dates", "no-dates"],
)
def test_successive_lives_of_one_position(fit, log):
    assert "layout to lifetimes" in fit(log)["doubts"][0]
    cured = fit(log, "--layout lifetimes")
    assert (cured["measures"]["mtbf"], beta(cured), cured["doubts"]) == (6300, approx(6.198, abs=5e-4), [])


PARTS = rows_of("component-lives.csv")


@pytest.mark.parametrize(
    ("log", "by"),
    cases(
        ("component-lives.csv", "component"),
        (table("truck,part,life,status", [(*row[:3], int(row[3] == "False")) for row in PARTS]), "part"),
        (table("Unit,Assembly,km,Suspended", PARTS[::-1]), "Assembly"),
    ),
)
def test_a_life_for_each_component_of_each_unit(run, fit, log, by):
    assert "set the option layout to lifetimes" in run(log, f"--by {by}").err
    assert beta(fit(log, f"--by {by} --layout lifetimes")["fits"]["battery"]) == approx(8.132, abs=5e-4)


def test_one_components_life_does_not_censor_anothers(fit):
    log = table("truck,part,life", [row[:3] for row in PARTS])
    assert [group["units"] for group in fit(log, "--by part --layout lifetimes")["groups"]] == [4, 4]


CLOCK = rows_of("running-clock.csv")


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("running-clock.csv", "--events PM=end"),
        (table("hours,failed", [(age, int(event != "PM")) for age, event in CLOCK[::-1]]), ""),
        ("km,type\n3,CM\n90,preventive\n94,CM\n97,CM\n400,preventive\n405,CM\n", "--events preventive=end"),
    ),
)
def test_the_clock_of_one_machine(fit, log, flags):
    assert "layout to one-unit" in fit(log, flags)["doubts"][0]
    assert "one-unit" not in str(fit(log, f"{flags} --layout lifetimes")["doubts"])


def test_the_cure_for_one_machines_clock_works(fit):
    cured = fit("running-clock.csv", "--layout one-unit --columns total=Time --events PM=scheduled-overhaul")
    assert (cured["units"], cured["events"], cured["measures"]["operating_time"]) == (1, 11, 664)


JOINED = [(unit, date.fromisoformat(text)) for unit, text in rows_of("joined-later.csv")]
SIX_YEARS = "--start-date 2019-01-01 --end-date 2024-12-31"


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("joined-later.csv", SIX_YEARS),
        (table("Loader,Failure date,Type", [(u, f"{d:%d.%m.%Y}", "CM") for u, d in JOINED[::-1]]), SIX_YEARS),
        (
            table(
                "asset,date,event",
                [*((u, d, "F") for u, d in JOINED), *((f"L{n}", "2024-12-31", "E") for n in "123")],
            ),
            "--start-date 2019-01-01",
        ),
    ),
)
def test_units_that_joined_later(fit, log, flags):
    doubt = fit(log, flags)["doubts"][0]
    assert "2 units of 3" in doubt and "first-row" in doubt
    cured = fit(log, f"{flags} --observed-from first-row")
    assert (beta(cured), cured["measures"]["mtbf"]) == (approx(1.146, abs=5e-4), approx(97.3, abs=0.05))
    assert "first-row" not in str(cured["doubts"])


SNAPSHOTS = rows_of("daily-snapshot.csv")
HOURS = "--columns age=power_on_hours"


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("daily-snapshot.csv", HOURS),
        (table("day,serial,failed,hours", sorted(SNAPSHOTS)), ""),
        (
            table(
                "unit,odometer,state",
                [(u, h, "down" if f == "1" else "up") for _, u, f, h in SNAPSHOTS[::-1]],
            ),
            "--events up=ignore,down=failure --observed-from first-row",
        ),
        ("daily-snapshot.csv", f"{HOURS} --events 0=ignore --observed-from first-row"),
    ),
)
def test_snapshots_count_from_the_first(fit, log, flags):
    fitted = fit(log, flags)
    assert (fitted["measures"]["operating_time"], beta(fitted)) == (5064, approx(2.913, abs=5e-4))
    assert fitted["doubts"] == []


def test_snapshots_that_are_taken_from_new_or_by_date(run, fit):
    assert "first-row" in fit("daily-snapshot.csv", f"{HOURS} --events 0=ignore")["doubts"][0]
    assert "observed_from to first-renewal or first-row" in run("daily-snapshot.csv").err


QUANTITIES = rows_of("qty.csv")


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("qty.csv", ""),
        (table("Quantity,Hours,F/S", [(n, t, "F" if e == "1" else "S") for t, e, n in QUANTITIES]), ""),
        (table("life,failed,Number of units", QUANTITIES[::-1]), ""),
        (table("time,event,Anzahl", QUANTITIES), "--columns count=Anzahl"),
    ),
)
def test_a_quantity_counts_lives(fit, log, flags):
    fitted = fit(log, flags)
    assert (fitted["events"], fitted["units"], beta(fitted)) == (10, 265, approx(2.420, abs=5e-4))
    assert fitted["doubts"] == []


def test_counts_under_an_unknown_heading_are_seen_by_their_values(fit):
    assert "count=Anzahl" in fit(table("time,event,Anzahl", QUANTITIES), "--layout lifetimes")["doubts"][0]


TWO = rows_of("two-columns.csv")


@pytest.mark.parametrize(
    ("log", "flags"),
    cases(
        ("two-columns.csv", ""),
        (table("Suspension times,Failure times", [row[::-1] for row in TWO]), ""),
        (table("Failure time (h),Censored", TWO), "--layout lifetimes"),
        (table("failures,suspensions,Remarks", [(*row, "seen") for row in TWO]), ""),
        ("two-columns.csv", "--columns age=failures --layout lifetimes"),
    ),
)
def test_failures_beside_survivors(fit, log, flags):
    fitted = fit(log, flags)
    assert (fitted["events"], fitted["units"], beta(fitted)) == (4, 9, approx(1.606, abs=5e-4))


def test_a_flag_beside_the_ages_is_no_list_of_survivors_and_an_error_names_the_row(run, fit):
    assert fit("failure time,censored\n4,0\n6,0\n9,1\n9,1\n")["units"] == 4
    assert "row 2, column failures: should be a number" in run("failures,suspensions\nsoon,90\n50,95\n").err
    assert "row 3: 'failures' should not be negative" in run("failures,suspensions\n40,90\n50,-95\n60,\n").err


QUOTED = (LOGS / "backslash-quote.csv").read_text()


@pytest.mark.parametrize(
    "log",
    [
        "backslash-quote.csv",
        QUOTED.replace(",", ";").replace("fan belt", r"in C:\\logs\\"),
        QUOTED.replace(",", "\t").replace("ring split", r"ring, 2\""),
        QUOTED.replace(r"\"", '""').replace("fan belt", "in C:\\"),
    ],
    ids=["comma", "escaped-backslash", "tab", "well-formed-path"],
)
def test_quotes_behind_a_backslash(fit, log):
    fitted = fit(log)
    assert (fitted["events"], beta(fitted)) == (3, approx(1.330, abs=5e-4))


SAP = (LOGS / "sap-notifications.csv").read_text()
YEAR = "--start-date 2024-01-01 --end-date 2024-12-31"


@pytest.mark.parametrize(
    "log",
    [
        "sap-notifications.csv",
        SAP.replace("Malfunct. start", "Malfunction Start").replace("Breakdown,", "Breakdown indicator,"),
        SAP.replace("Malfunct. start", "Date of failure")
        .replace("Breakdown,", "Failed,")
        .replace(",X,", ",x,"),
    ],
    ids=["sap", "long-headings", "other-words"],
)
def test_notifications_with_a_box_for_breakdowns(fit, log):
    fitted = fit(log, YEAR)
    assert (fitted["events"], fitted["measures"]["mtbf"], fitted["doubts"]) == (4, 182.5, [])


def test_notifications_in_another_language_get_hints_from_their_values(run, fit):
    log = SAP.replace("Malfunct. start", "Störungsbeginn").replace("Breakdown,", "Ausfall,")
    assert "Dates are in 'Created on', 'Störungsbeginn'" in run(log, YEAR).err
    assert "'Ausfall'" in fit(log, f"{YEAR} --columns date=Störungsbeginn")["doubts"][0]


SITES = rows_of("sites.csv")


@pytest.mark.parametrize(
    ("log", "by"),
    cases(
        ("sites.csv", "site"),
        (table("hours,failed,Depot,modem,county", SITES[::-1]), "Depot"),
        (table("age,status,Region,state of,account", SITES), "Region"),
    ),
)
def test_the_highest_rate_is_not_the_largest_share(run, log, by):
    done = run(log, f"--by {by} --layout lifetimes")
    assert "North has the highest failure rate, and South has the most failures, 75% of all" in done.out
    assert "did you mean" not in done.err
    assert done.err.splitlines()[-1].startswith("note: ")


def test_a_slip_in_a_heading_is_still_pointed_out(run):
    assert "warning: " in (err := run("unit,age,event,modde\nA,3,F,2\nA,9,E,1\n").err)
    assert "'modde' (did you mean mode?)" in err


LEGEND = (LOGS / "legend.csv").read_text()


@pytest.mark.parametrize(
    ("log", "words"),
    [
        ("legend.csv", "Failure is failure, Censored is end"),
        (LEGEND.replace("Failure", "F").replace("Censored", "end"), "F is failure, end is end"),
        (LEGEND.replace("Failure", "overhaul").replace("Censored", "0"), "overhaul is overhaul, 0 is end"),
    ],
    ids=["legend", "letter", "number"],
)
def test_each_code_has_its_own_meaning_and_lives_have_a_b10(run, fit, log, words):
    assert words in (out := run(log).out)
    assert "B10: 10% have failed 4,514" in " ".join(out.split())
    assert round(fit(log)["measures"]["lives"]["b10"]) == 4514


def fleet(seed=0, trucks=15):
    """Pads are replaced at each failure, and pumps are repaired."""
    rng, rows = np.random.default_rng(seed), []
    for truck in range(trucks):
        pads, pumps = np.cumsum(1000 * rng.weibull(3, 12)), 6000 * rng.random(rng.poisson(5)) ** 0.6
        rows += [(truck, round(age), "failure", "pad") for age in pads[pads < 6000]]
        rows += [(truck, round(age), "failure", "pump") for age in pumps] + [(truck, 6000, "end", "")]
    return [(*row, "NS"[row[0] % 2]) for row in sorted(rows)]


FLEET = "truck,odometer,event,component,site"


@pytest.mark.parametrize("seed", range(3))
def test_a_group_of_parts_that_are_replaced_has_its_own_doubt(run, fit, seed):
    log = table(FLEET, fleet(seed))
    fits = fit(log, "--by component")
    assert "like the lives of new parts" in fits["fits"]["pad"]["doubts"][0]
    assert fits["fits"]["pump"]["doubts"] == []
    assert run(log, "--by component").out.splitlines()[1].startswith("Doubt: pad: the times between")
    assert fit(log, "--by component --events failure=overhaul")["fits"]["pad"]["doubts"] == []


def test_with_no_column_of_events_a_failure_can_still_renew(fit):
    log = table("truck,odometer", [row[:2] for row in fleet() if row[3] == "pad"])
    assert "failure=overhaul" in fit(log)["doubts"][0]
    assert beta(fit(log, "--events failure=overhaul")) == approx(3, rel=0.2)


@pytest.mark.parametrize("model", ["power-law", "log-linear", "best"])
def test_a_group_whose_fit_is_rejected(fit, model):
    rng = np.random.default_rng(0)
    mixed = np.r_[rng.normal(300, 30, 100), rng.normal(1000, 40, 100), rng.normal(1700, 30, 100)].round()
    rows = [*((age, "mixed") for age in mixed), *((age, "plain") for age in 900 * rng.weibull(2, 200))]
    flags = f"--by site --layout lifetimes --columns event=none --model {model}"
    fits = fit(table("life,site", rows), flags + " --from-ages 0" * (model == "best"))
    assert fits["doubts"][0].startswith("mixed: the log rejects the")
    assert {group["group"]: bool(group["doubts"]) for group in fits["groups"]} == {
        "mixed": True,
        "plain": False,
    }


@pytest.mark.parametrize("flags", ["--by site --by component", "--by site,component"])
def test_two_columns_make_a_group_of_each_pair(fit, flags):
    rows = fleet()
    fits = fit(table(FLEET, rows), flags)["fits"]
    assert set(fits) == {"N / pad", "N / pump", "S / pad", "S / pump"}
    alone = fit(table(FLEET, [row for row in rows if row[4] == "S"]), "--by component")["fits"]["pump"]
    assert (fits["S / pump"]["units"], fits["S / pump"]["parameters"]) == (7, approx(alone["parameters"]))


def readings(regular, sign, digits):
    rng = np.random.default_rng(0)
    ages = np.cumsum(np.full((6, 8), 250) if regular else rng.integers(10, 900, (6, 8)), axis=1)
    wear = (120 + sign * np.cumsum(rng.gamma(2, 4, (6, 8)), axis=1)).round(digits)
    return zip(np.repeat(np.arange(6), 8), ages.ravel(), wear.ravel(), strict=True)


@pytest.mark.parametrize(("regular", "sign", "digits"), [(True, 1, 0), (False, 1, 2), (False, -1, 0)])
def test_readings_of_wear_are_no_failures(fit, regular, sign, digits):
    assert "like readings of wear" in fit(table("unit,hours,x", readings(regular, sign, digits)))["doubts"][0]


def test_a_second_meter_is_no_wear_and_a_refusal_names_the_doubt(run, fit):
    assert "wear" not in str(fit(table("unit,hours,landings", readings(False, 1, 0)))["doubts"])
    log = table("unit,hours,x", [(0, 0, 100), *readings(True, 1, 2)])
    assert "a failure at age 0" in (err := run(log).err)
    assert "like readings of wear" in err


@pytest.mark.parametrize("keys", [{"model": "best"}, {"model": "log-linear"}, {"model": "power-law"}])
def test_a_rate_that_dies_away_promises_no_saving(tmp_path, keys):
    ages = [5, 9, 14, 22, 30, 41, 55, 80, 95, 130, 170, 260]
    rows = [*((n % 3, age, "failure") for n, age in enumerate(ages)), *((n, 3000, "end") for n in range(3))]
    (tmp_path / "log.csv").write_text(table("unit,km,event", rows))
    instance = fleetmend.Overhaul(
        intensity={"log": tmp_path / "log.csv", **keys},
        costs={"repair": 5, "scheduled_overhaul": 1},
        current={"hard_time": 1000},
        resamples=0,
    )
    result = fleetmend.solve(instance)
    assert any("falls to 0 with age" in doubt for doubt in result.doubts)
    assert "100%" not in str(result) and " 0 per" not in str(result)
