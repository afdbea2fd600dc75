"""Tables of any problem whose numbers may not be what they seem."""

import pytest

import fleetmend


@pytest.fixture
def plan(saved):
    def build(text):
        blocks = {"system": {"series": ["pump"]}}
        return fleetmend.RepairPlan(target=0.9, actions=saved(text), blocks=blocks)

    return build


def actions(delimiter, reliabilities, costs, headings=("reliability", "cost")):
    rows = zip(("leave", "repair", "replace"), reliabilities.split(), costs.split("|"), strict=True)
    lines = [("component", "action", *headings), *(("pump", *row) for row in rows)]
    return "\n".join(map(delimiter.join, lines))


@pytest.mark.parametrize(
    "table",
    [
        (";", "0.85 0.95 0.99", "0 €|640 €|1.250 €"),
        (";", "0,85 0,95 0,99", "$0|$640|$1,250"),
        (",", "85% 95% 99%", "0|640|1.250"),
        ("\t", "0.85 0.95 0.99", "0|640|1.250"),
        (";", "0,85 0,95 0,99", "0|640|1,250"),
        (",", "0.85 0.95 0.99", "EUR 0|EUR 640|EUR 1.255"),
    ],
)
def test_thousands_that_look_like_decimals(plan, table):
    result = fleetmend.solve(plan(actions(*table)))
    assert result.objective == 640
    assert "row 4, column cost" in result.warnings[0]


@pytest.mark.parametrize("costs", ["0|74|1.650", "0|640|1.255", "0|2400|1.250", "0 €|2.500 €|1.250 €"])
def test_decimals_that_may_be_thousands(plan, costs):
    instance = plan(actions(";", "0.85 0.95 0.99", costs))
    assert instance.actions[2].cost < 2
    assert "set the option decimal" in instance.origin.warnings[0]


@pytest.mark.parametrize("costs", ["0|6.75|1.909", "0|2|1.125", "0.000|640.000|1.250"])
def test_decimals_beyond_doubt(plan, costs):
    assert plan(actions(",", "0.85 0.95 0.99", costs)).origin.warnings == []


@pytest.mark.parametrize(
    ("heading", "cells"),
    [("Reliability (%)", "0.92 95 99"), ("reliability_pct", "0.4 95 99%"), ("Reliability in %", "1 95 99")],
)
def test_a_fraction_among_percentages(plan, heading, cells):
    [warning] = plan(actions(",", cells, "0|640|900", (heading, "cost"))).origin.warnings
    assert f"row 2, column {heading}: {cells.split()[0]} is read as" in warning


@pytest.mark.parametrize("heading", ["Cost (TEUR)", "Cost (Mio. €)", "Cost [Tsd. EUR]", "Cost (T€)"])
def test_a_scale_that_is_not_applied(plan, heading):
    instance = plan(actions(",", "0.85 0.95 0.99", "0|6|9", ("reliability", heading)))
    assert instance.actions[1].cost == 6
    assert f"{heading!r} are read as written" in instance.origin.warnings[0]


def test_no_advice_takes_unreliability_for_reliability(plan):
    with pytest.raises(fleetmend.InputError, match='reliability = "its heading"'):
        plan(actions(",", "0.15 0.05 0.01", "0|6|9", ("Unreliability", "cost")))


def test_every_answer_says_what_was_read(plan):
    instance = plan(actions(",", "85 95 99", "0|6|9", ("Reliability (%)", "cost")))
    for answer in (fleetmend.frontier(instance), fleetmend.simulate(instance, samples=100, seed=0)):
        assert "'Reliability (%)', divided by 100" in str(answer)


def test_calendar_days_and_a_price_basis_as_a_stores_export_heads_them(tmp_path):
    (tmp_path / "parts.csv").write_text("Part,MTBF,TAT (cal. days),Price,Per\nA,2000,30,1000,100\n")
    fleet = {"systems": 6, "repairers": 1, "exchange_rate": 0.2, "budget": 9000, "hours_per_day": 10}
    stores = fleetmend.Spares(parts=tmp_path / "parts.csv", time_unit="hour", **fleet)
    assert stores.to_dict()["parts"][0]["lead_time"] == 300
    assert "'Per' is not used, and may change the answer" in stores.origin.warnings[0]
