"""Parts lists as planners keep them. Each spelling must give the rates that are worked out here by hand."""

import pickle
from datetime import timedelta

import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend import InputError, Spares

FLEET = {"systems": 10, "repairers": 2, "exchange_rate": 0.25, "time_unit": "hour"}
PLAIN = "part,failure_rate,resupply_rate,price"
MTBF = """Part Number,MTBF (h),Lead Time (days),QPA,Unit Price
starter,4000,30,2,9000\npump,2500,20,4,3000\nradio,8000,45,1,12000"""
UNITS = """Part,Failure rate (per hour),Resupply rate (per day),Price
starter,0.0005,0.0333333,9000\npump,0.0016,0.05,3000\nradio,0.000125,0.0222222,12000"""
FPMH = """Part,Failure rate (FPMH),Resupply rate,Price
starter,500,0.00138889,9000\npump,1600,0.00208333,3000\nradio,125,0.000925926,12000"""
PUMP, VALVE, MOTOR = "pump,0.004,0.01,5000", "valve,0.002,0.02,1000", "motor,0.001,0.01,3000"


@pytest.fixture
def listed(tmp_path):
    def build(*lines, columns=None, **keys):
        (path := tmp_path / "parts.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return Spares(**FLEET | keys, parts={"file": path, "columns": columns})

    return build


def warned(instance, *words):
    return any(all(word in warning for word in words) for warning in instance.origin.warnings)


@pytest.mark.parametrize("text", [MTBF, UNITS], ids=["mtbf", "units"])
def test_days_beside_hours(listed, text):
    result = fleetmend.solve(listed(text, target=0.95))
    assert (sum(result.decision["stock"].values()), result.objective) == (20, 108_000)
    assert "hours_per_day" in result.warnings[0]


def test_failures_per_million_hours(listed):
    result = fleetmend.solve(listed(FPMH, budget=100_000))
    assert (result.objective, result.warnings) == (pytest.approx(0.935692, abs=1e-6), [])


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Failure rate (FIT)", 500_000),
        ("FIT", 500_000),
        ("Failure rate (1.0E-06/h)", 500),
        ("MTBF \uff08h\uff09", 2000),
        ("FPMH", 500),
        ("Failure rate (1e-6/h)", 500),
        ("Failure rate [10⁻⁶ h⁻¹]", 500),
        ("Failure rate (x10^-6/hr)", 500),
        ("λ (per 10^6 hours)", 500),
        ("Failures per million hours", 500),
        ("Removals/1000 FH", 0.5),
        ('"Failure rate per 1,000 flight hours"', 0.5),
        ("Failure rate (%/1000h)", 50),
        ("Failure rate (per year)", 4.38),
        ("failure_rate_per_year", 4.38),
        ("Failure rate p.a.", 4.38),
        ("MTBF", 2000),
        ("MTBF hrs", 2000),
        ("MTBUR (FH)", 2000),
        ("MTBF (kh)", 2),
        ("MTBF ('000 hours)", 2),
        ("Mean time between failures in days", 2000 / 24),
    ],
)
def test_spellings_of_a_failure_rate(listed, heading, cell):
    fleet = listed(f"part,{heading},resupply_rate,price", f"a,{cell},0.01,5", hours_per_day=None)
    assert fleet.parts[0].failure_rate == pytest.approx(0.0005, rel=1e-12)
    assert all("hours_per_day" in warning for warning in fleet.origin.warnings)


@pytest.mark.parametrize(
    ("heading", "cell", "days"),
    [
        ("TAT in weeks", 2, 14),
        ("lead_time_months", 12, 365),
        ("LeadTimeDays", 30, 30),
        ("Lead time [Tage]", 30, 30),
        ("Lead time (working days)", 10, 14),
        ("Lead time", "30 days", 30),
        ("Resupply rate (1/yr)", 5, 73),
    ],
)
def test_a_calendar_day_holds_the_operating_hours_of_a_day(listed, heading, cell, days):
    fleet = listed(f"part,mtbf,{heading},price", f"a,2000,{cell},5", hours_per_day=8)
    assert (1 / fleet.parts[0].resupply_rate, fleet.origin.warnings) == (pytest.approx(8 * days), [])


def test_an_instance_in_days_and_a_row_of_units(listed):
    fleet = listed("part,MTBF,Lead time,price", ",h,h,k$", "a,2000,48,5", time_unit="day", hours_per_day=8)
    assert (fleet.parts[0].mtbf, fleet.parts[0].lead_time, fleet.parts[0].price) == (250, 2, 5000)


def test_timedeltas_are_converted():
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"part": ["a"], "mtbf": [90], "Lead time (days)": [timedelta(30)], "price": [5]})
    fleet = Spares(**FLEET | {"time_unit": "day"}, parts=frame)
    assert (fleet.parts[0].lead_time, fleet.origin.warnings) == (30, [])
    assert fleet.replace(time_unit="hour", hours_per_day=8).parts[0].lead_time == 240


@pytest.mark.parametrize(
    "heading", ["quantity", "Qty per aircraft", "Qty/System", "No. installed", "QPA (ea)", "Qty"]
)
def test_spellings_of_a_quantity(listed, heading):
    fleet = listed(f"{PLAIN},{heading}", f"{PUMP},3", f"{VALVE},")
    assert [row.failure_rate for row in fleet.parts] == [0.012, 0.002]
    assert warned(fleet, "fitted to each system") == (heading == "Qty")
    without = listed(f"{PLAIN},{heading}", f"{PUMP},3", columns={"quantity": "none"})
    assert without.parts[0].failure_rate == 0.004


@pytest.mark.parametrize(
    ("heading", "currency", "price"),
    [
        ("Price (TEUR)", "EUR", 1100),
        ("Price TEUR", "EUR", 1100),
        ("Price in Mio. €", "EUR", 1_100_000),
        ("Unit cost ($000)", "USD", 1100),
        ("Price (£m)", "GBP", 1_100_000),
        ("Price (per 100)", "EUR", 0.011),
        ("Price (k$)", "k$", 1.1),
        ("Price (EUR)", "TEUR", 0.0011),
    ],
)
def test_scales_of_a_price(listed, heading, currency, price):
    fleet = listed(f"part,mtbf,lead_time,{heading}", "a,2000,100,1.1", currency=currency)
    assert (fleet.parts[0].price, fleet.origin.warnings) == (price, [])


@pytest.mark.parametrize(
    ("heading", "keys", "words"),
    [
        ("MTBF (cycles)", {}, "no known length"),
        ("MTBF (Tsnd h)", {}, "not known"),
        ("MTBF (m)", {}, "minutes, months or millions"),
        ("MTBF (1/h)", {}, "no unit of one"),
        ("MTBF (1000 h)", {"time_unit": None}, "set time_unit"),
        ("MTBF (days)", {"time_unit": "shift"}, "different units"),
    ],
)
def test_what_cannot_be_converted_stays_as_written_with_a_warning(listed, heading, keys, words):
    fleet = listed(f"part,{heading},Lead time (h),price", "a,2000,100,5", **keys)
    assert fleet.parts[0].mtbf == 2000
    assert warned(fleet, heading, words)


@pytest.mark.parametrize(
    "lines",
    [
        [PUMP, VALVE, "Subtotal,0.006,0.03,6000", MOTOR],
        ["Total,0.007,0.04,9000", PUMP, VALVE, MOTOR],
        [PUMP, VALVE, "Zwischensumme,0.006,0.015,6000", MOTOR, "Gesamtsumme,0.007,0.04,9000"],
        [
            PUMP,
            VALVE,
            "Sous-total,0.006,0.03,6000",
            MOTOR,
            "Sous-total,0.001,0.01,3000",
            "Total,0.007,1,9000",
        ],
        ["Итого,0.007,0.04,9000", "Hydraulics total,0.006,0.03,6000", PUMP, VALVE, MOTOR],
        [PUMP, VALVE, "小计,0.006,0.03,6000", MOTOR],
        [PUMP, VALVE, "Summe Hydraulik,,,6000", MOTOR],
    ],
)
def test_totals_are_no_parts(listed, lines):
    fleet = listed(PLAIN, *lines, systems=6, repairers=1, exchange_rate=0.2, budget=12_000)
    assert [row.part for row in fleet.parts] == ["pump", "valve", "motor"]
    assert fleet.origin.warnings
    assert all("passed over totals" in warning for warning in fleet.origin.warnings)
    if "Subtotal" in lines[2]:
        assert fleetmend.solve(fleet).objective == pytest.approx(0.807038, abs=1e-6)


def test_a_part_may_be_called_total(listed):
    fleet = listed(PLAIN, PUMP, VALVE, "Total air temperature probe,0.003,0.01,6500", MOTOR)
    assert (len(fleet.parts), fleet.origin.warnings) == (4, [])
    fleet = listed(PLAIN, PUMP, "Total,0.003,0.05,700", MOTOR)
    assert len(fleet.parts) == 3
    assert warned(fleet, "row 3", "looks like a total")


@pytest.mark.parametrize(
    ("line", "column"),
    [
        ("x,3,0.01,2000", "failure_rate"),
        ("x,0.000003,0.01,2000", "failure_rate"),
        ("x,0.003,15,2000", "resupply_rate"),
        ("x,0.003,0.01,2.5", "price"),
        ("x,0.003,0.01,2000000", "price"),
    ],
)
def test_a_value_a_thousand_times_out_of_line(listed, line, column):
    assert warned(listed(PLAIN, PUMP, line, VALVE, MOTOR), f"row 3, column {column}", "out of line")


def test_a_whole_column_out_of_line(listed):
    assert warned(listed(FPMH.replace(" (FPMH)", "")), "a system fails after")
    assert warned(listed(PLAIN, "a,0.001,30,5"), "every order arrives")


@pytest.mark.parametrize(
    "heading",
    [
        "Quantiy",
        "Qty per year",
        "Quantity (ordered)",
        "Duty cycle",
        "Unit cost",
        "Price unit",
        "Fleet qty",
    ],
)
def test_a_column_that_may_change_the_answer_has_a_warning_of_its_own(listed, heading):
    first, routine = listed(f"{PLAIN},Shelf,{heading}", f"{PUMP},A1,2").origin.warnings
    assert f"{heading!r} is not used, and may change the answer" in first
    assert "'Shelf'" in routine


def test_no_advice_makes_a_time_a_rate(listed):
    lines = "part,Failure gap,resupply_rate,price", "a,2000,0.01,5"
    with pytest.raises(InputError, match='failure_rate = "its heading" or, for one over that, mtbf'):
        listed(*lines)
    assert listed(*lines, columns={"mtbf": "Failure gap"}).parts[0].failure_rate == 0.0005
    demand = listed("part,Demand,lead_time,price", "a,0.01,90,5", columns={"failure_rate": "Demand"})
    assert warned(demand, "whole fleet")
    assert warned(listed(MTBF, columns={"failure_rate": "MTBF (h)"}), 'write mtbf = "MTBF (h)"')


@pytest.mark.parametrize(
    ("heading", "cell"), [("MTBF", "TBD"), ("QPA", "AR"), ("QPA", 0), ("MTBF,MTBF", "1,2")]
)
def test_a_list_of_rates_loads_despite_a_faulty_column(listed, heading, cell):
    fleet = listed(f"{PLAIN},{heading}", f"{PUMP},{cell}")
    assert fleet.parts[0].failure_rate == 0.004
    assert warned(fleet, "is not read, which may change the answer")


def test_a_list_of_times_is_refused_for_a_faulty_cell(listed):
    with pytest.raises(InputError, match="row 3, column quantity: should be a whole number"):
        listed(MTBF.replace(",4,", ",2.5,"))


def test_a_rate_that_contradicts_its_time(listed):
    fleet = listed(f"{PLAIN},MTBF", f"{PUMP},250", f"{VALVE},1000", "motor,,0.01,3000,800")
    assert [row.failure_rate for row in fleet.parts] == [0.004, 0.002, 1 / 800]
    assert warned(fleet, "not one over mtbf for 'valve';")


def test_copies_keep_the_rates_and_follow_the_hours_of_a_day(listed):
    fleet = listed(MTBF)
    for copy in (Spares(**fleet.to_dict()), fleet.replace(), pickle.loads(pickle.dumps(fleet))):
        assert copy == fleet
        assert copy.parts[0].failure_rate == 2 / 4000
    assert warned(fleet.replace(budget=1), "hours_per_day")
    short = fleet.replace(budget=1).replace(hours_per_day=8)
    assert (short.parts[0].lead_time, short.origin.warnings) == (240, [])
    assert short == listed(MTBF, budget=1, hours_per_day=8)
    assert fleet.parts[0].model_copy(update={"failure_rate": 0.1}).failure_rate == 0.2


def test_the_answer_says_what_was_understood(listed, tmp_path):
    result = fleetmend.evaluate(listed(MTBF), {"stock": {}})
    assert "Read as parts: 3 rows of" in str(result)
    assert "lead_time (hour) 'Lead Time (days)', times 24" in " ".join(str(result).split())
    assert "times 24" in result._repr_html_()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(1, 1e6), st.integers(1, 50), st.floats(1, 24))
def test_the_unit_of_time_changes_no_load(mtbf, quantity, hours):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame({"part": ["a"], "MTBF (h)": mtbf, "TAT (weeks)": 3, "QPA": quantity, "price": 1})
    for unit in ("minute", "flight hour", "day", "year"):
        [part] = Spares(**FLEET | {"time_unit": unit}, hours_per_day=hours, parts=frame).parts
        assert part.failure_rate / part.resupply_rate == pytest.approx(quantity * 21 * hours / mtbf)


@pytest.mark.parametrize("heading", ["Qty per ship", "Units per truck", "Count", "No. off", "Anzahl"])
def test_a_passed_over_count_of_units_is_more_than_routine(tmp_path, heading):
    (sheet := tmp_path / "parts.csv").write_text(f"Part,MTBF,Lead time,Price,{heading}\npump,4000,30,9,2\n")
    fleet = fleetmend.Spares(systems=3, repairers=1, exchange_rate=1, parts=sheet)
    assert f"{heading!r} is not used, and may change the answer" in fleet.origin.warnings[0]
