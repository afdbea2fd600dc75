"""What a report says of savings, the present policy, budgets and a sweep's points."""

import html
import re

import numpy as np
import pytest

import fleetmend

PUMP = {"intensity": {"beta": 2, "theta": 1000}, "costs": {"repair": 4, "scheduled_overhaul": 1}}
"""Its cost is 1/T + 4T/1,000,000: at best 0.004 at 500, and 0.005 at 1,000."""


def page_of(answer, tmp_path):
    answer.report(tmp_path / "page.html")
    return html.unescape(re.sub(r"<[^>]+>", " ", (tmp_path / "page.html").read_text()))


def legend_of(answer):
    return [label for axes in answer.plot().axes for label in axes.get_legend_handles_labels()[1]]


@pytest.mark.parametrize(
    ("keys", "saving"),
    [({"yearly_usage": 3000}, 3), ({"time_unit": "day"}, 0.365), ({"time_unit": "hour"}, None)],
)
def test_a_saving_a_year_needs_the_usage(keys, saving):
    result = fleetmend.solve(fleetmend.Overhaul(**PUMP, **keys, current={"hard_time": 1000}))
    assert result.measures.get("yearly_saving") == pytest.approx(saving)
    assert (f"saves about {saving} a year" in str(result)) == (saving is not None)


def test_a_log_gives_the_usage_by_date_or_by_its_meter():
    days = np.array([0, 100, 170, 220, 250, 300])
    dates = [str(np.datetime64("2024-01-01") + day) for day in days]
    log = {"unit": ["a"] * 6 + ["b"] * 6, "date": dates * 2, "event": ["start", *["repair"] * 4, "end"] * 2}
    meters = {"odometer": [*(20 * days), *(40 * days)]}
    for fit, daily in ((fleetmend.fit(log, hours_per_day=8), 8), (fleetmend.fit(log | meters), 30)):
        pump = fleetmend.Overhaul(intensity=fit, costs=PUMP["costs"], current={"hard_time": 9000})
        result = fleetmend.evaluate(pump, {"hard_time": 1000})
        saved = result.measures["baseline_cost"] - result.objective
        assert result.measures["yearly_saving"] == pytest.approx(saved * daily * 365)


def test_a_saving_against_an_age_that_the_log_never_saw_says_so(bundled):
    for age, count in ((14_000, 0), (30_000, 1)):
        generator = bundled("generator-from-log").replace(current={"hard_time": age}, resamples=0)
        assert str(fleetmend.solve(generator)).count("the saving is extrapolated") == count


def test_calendar_time_gives_other_problems_a_saving_a_year(bundled):
    assert "That saves about 1,450 a year" in str(fleetmend.solve(bundled("overloaded-shop")))  # 3.9633 a day
    assert "a saving of about 5,450 EUR a year" in str(
        fleetmend.solve(bundled("bus-brakes"))
    )  # 417.8 in 4 weeks
    assert "a year" not in str(
        fleetmend.solve(bundled("twelve-aircraft"))
    )  # Its hours may not be the clock's.


@pytest.mark.parametrize(("age", "cost"), [(1000, 5), (100, 10.4), (20_000, 80.05)])
def test_the_present_policy_is_in_the_table_and_on_the_chart(age, cost):
    pump = fleetmend.Overhaul(**PUMP, current={"hard_time": age})
    for result in (fleetmend.solve(pump), fleetmend.evaluate(pump, {"hard_time": 600})):
        assert result.measures["current"]["cost"] == pytest.approx(cost / 1000)
        assert re.search(rf"Current policy +{age:,} +never +{cost} ", str(result))
        assert any(label.startswith(f"current policy: {age:,}") for label in legend_of(result))


def test_what_a_fleet_has_today_is_on_its_chart(bundled):
    assert "present policy" in legend_of(fleetmend.solve(bundled("twelve-aircraft").replace(current="fast")))
    for name, part in (("three-part-spares", "pump"), ("helicopter-depot", "engine")):
        result = fleetmend.solve(bundled(name).replace(**{f"parts.{part}.on_hand": 1}))
        assert f"today, {100 * result.measures['today']['availability']:.3g}%" in legend_of(result)


def test_a_forecast_opens_with_its_budget(bundled):
    forecast = fleetmend.simulate(bundled("generator-fleet"), samples=100)
    projection = forecast.measures["projection"]
    total = projection["total"]["cost"]
    assert total["mean"] == pytest.approx(sum(period["cost"]["mean"] for period in projection["periods"]))
    assert total["mean"] < total["high"] < sum(period["cost"]["high"] for period in projection["periods"])
    assert str(forecast).splitlines()[1].startswith(f"Expect to spend {total['mean']:.3g} ")


def test_a_programmes_budget_is_the_money_that_is_spent():
    task = {"task": "clutch", "cost": 50, "shape": 1, "scale": 4, "failure_cost": 100, "interval": 8}
    shop = fleetmend.Schedule(periods=12, tasks=[task], discount_factor=0.8)
    forecast = fleetmend.simulate(shop, {"work": {"system": {"clutch": [7]}}})
    spending = forecast.measures["spending"]
    # The failures are Poisson with the mean 3, whose median is 3 and whose 95th percentile is 6.
    assert (spending["mean"], spending["50"], spending["95"]) == (pytest.approx(350), 350, 650)
    assert "A budget of 650 holds" in str(forecast).splitlines()[1]


def test_no_warning_comes_twice(bundled, tmp_path):
    hopeless = fleetmend.solve(bundled("three-engines").replace(target=0.99999))
    for text in (str(hopeless), page_of(hopeless, tmp_path), hopeless._repr_html_()):
        assert html.unescape(text).count(hopeless.warnings[0]) == 1
    swept = fleetmend.sweep(bundled("generator-from-log").replace(resamples=0), {"costs.repair": [1, 2, 3]})
    assert [len(point["warnings"]) for point in swept.points] == [len(swept.warnings)] * 3
    assert swept.warnings[0].startswith("at costs.repair = 1 (and with other figures at 2 other points): ")


def test_a_sweeps_assumptions_and_inputs_hold_at_every_point(tmp_path):
    swept = fleetmend.sweep(fleetmend.Overhaul(**PUMP, discount_rate=0), discount_rate=[0, 1e-5, 2e-5])
    page = " ".join(page_of(swept, tmp_path).split())
    assert "the equivalent cost per" in page
    assert "At discount_rate = 0: A unit ages only while it runs" in page
    assert "At discount_rate = 1e-05 (and with other figures at 1 other point): Costs are discounted" in page
    assert re.search(r"Discount rate \(per time unit\) varies", page) and "Cost of a repair 4" in page


def test_a_sweeps_labels_hold_at_every_point(bundled):
    fixed = fleetmend.sweep(
        bundled("egyptair"), {"modes.fast.cost": [50, 60], "time_unit": "day", "currency": "EGP"}
    )
    assert "Cost per day (EGP)" in str(fixed) and "hour" not in str(fixed)
    assert [axes.get_xlabel() for axes in fixed.plot().axes] == [
        "Cost of a unit in repair: fast (EGP per day)"
    ]

    mixed = str(fleetmend.sweep(bundled("three-part-spares"), target=[None, 0.7]))
    assert "not the same quantity" in mixed and "Availability" in mixed and "Cost" in mixed
    assert "the availability lies between" in str(
        fleetmend.sweep(bundled("three-part-spares"), budget=[5, 9])
    )
