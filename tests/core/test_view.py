import pytest
from hypothesis import given, strategies as st

from fleetmend.core import view


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (view.number(74.515941), "74.516"),
        (view.number(1_330_000.0), "1,330,000"),
        (view.number(2.4376e-4), "0.00024376"),
        (view.probability(0.95019712), "0.950197"),
        (view.probability(0.99999991234), "0.9999999123"),
        (view.percent(0.99999), "99.999%"),
        (view.percent(1), "100%"),
        (view.money(1234.5, "EUR"), "1,234.50 EUR"),
        (view.money(74.515941, None, "hour"), "74.516 per hour"),
        (view.duration(6893.2, "flight hour"), "6,893 flight hours"),
        (view.duration(12, "km"), "12 km"),
        (view.duration(None, "hour"), "never"),
        (view.duration(0.01878, "year"), "6.9 days"),
        (view.duration(0.25, "Days"), "6 hours"),
        (view.duration(1 / 24, "day"), "1 hour"),
        (view.duration(0.25, "flight hour"), "0.25 flight hours"),
        (view.duration(0.25, "working day"), "0.25 working days"),
        (view.duration(0.25, None), "0.25 time units"),
        (view.duration(8760, "hour"), "8,760 hours"),
        (view.money(0.00020613, "EUR", "hour"), "0.20613 EUR per 1,000 hours"),
        (view.money(3e-6, None, "km"), "3 per million km"),
        (view.money(0.05, None, "year"), "0.05 per year"),
        (view.money(0, None, "hour"), "0 per hour"),
        (view.percent(0.920014), "92%"),
        (view.percent(0.920014, beside=0.92), "92.001%"),
        (view.percent(0.91999, beside=0.92), "91.999%"),
        (view.probability(0.92000004, beside=0.92), "0.92000004"),
        (view.stated_percent(0.9225), "92.25%"),
        (view.estimate(0.920014, 0.03), "0.920"),
        (view.estimate(123_456, 2_345), "123,500"),
        (view.percents([0.5, 0.9991, 0.9994]), ["50.00%", "99.91%", "99.94%"]),
        (view.percents([0.5, 0.9999]), ["50.00%", "99.99%"]),
    ],
)
def test_numbers_read_well(text, expected):
    assert text == expected


@given(st.integers(1, 9_999), st.integers(2, 10), st.sampled_from([-1, 1]))
def test_a_share_is_shown_on_its_own_side_of_the_target(ten_thousandths, places, side):
    target = ten_thousandths / 10_000
    share = target + side * min(target, 1 - target) * 10.0**-places
    shown = float(view.percent(share, beside=target).removesuffix("%"))
    assert (shown - ten_thousandths / 100) * side > 0
