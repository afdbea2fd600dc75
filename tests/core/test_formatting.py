import pytest
from hypothesis import given, strategies as st

from fleetmend.core import formatting


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (formatting.number(74.515941), "74.516"),
        (formatting.number(1_330_000.0), "1,330,000"),
        (formatting.number(2.4376e-4), "0.00024376"),
        (formatting.probability(0.95019712), "0.950197"),
        (formatting.probability(0.99999991234), "0.9999999123"),
        (formatting.percent(0.99999), "99.999%"),
        (formatting.percent(1), "100%"),
        (formatting.money(1234.5, "EUR"), "1,234.50 EUR"),
        (formatting.money(74.515941, None, "hour"), "74.516 per hour"),
        (formatting.duration(6893.2, "flight hour"), "6,893 flight hours"),
        (formatting.duration(12, "km"), "12 km"),
        (formatting.duration(None, "hour"), "never"),
        (formatting.duration(0.01878, "year"), "6.9 days"),
        (formatting.duration(0.25, "Days"), "6 hours"),
        (formatting.duration(1 / 24, "day"), "1 hour"),
        (formatting.duration(0.25, "flight hour"), "0.25 flight hours"),
        (formatting.duration(0.25, "working day"), "0.25 working days"),
        (formatting.duration(0.25, None), "0.25 time units"),
        (formatting.duration(8760, "hour"), "8,760 hours"),
        (formatting.money(0.00020613, "EUR", "hour"), "0.20613 EUR per 1,000 hours"),
        (formatting.money(3e-6, None, "km"), "3 per million km"),
        (formatting.money(0.05, None, "year"), "0.05 per year"),
        (formatting.money(0, None, "hour"), "0 per hour"),
        (formatting.percent(0.920014), "92%"),
        (formatting.percent(0.920014, beside=0.92), "92.001%"),
        (formatting.percent(0.91999, beside=0.92), "91.999%"),
        (formatting.percent(0.05 + 0.05 * 1e-4, beside=0.05), "5.0005%"),
        (formatting.percent(0.9901 - 1e-13, beside=0.9901), "99.01%"),
        (formatting.probability(0.92000004, beside=0.92), "0.92000004"),
        (formatting.stated_percent(0.9225), "92.25%"),
        (formatting.estimate(0.920014, 0.03), "0.920"),
        (formatting.estimate(123_456, 2_345), "123,500"),
        (formatting.percents([0.5, 0.9991, 0.9994]), ["50.00%", "99.91%", "99.94%"]),
        (formatting.percents([0.5, 0.9999]), ["50.00%", "99.99%"]),
    ],
)
def test_numbers_read_well(text, expected):
    assert text == expected


@given(st.integers(1, 9_999), st.integers(2, 10), st.sampled_from([-1, 1]))
def test_a_share_is_shown_on_its_own_side_of_the_target(ten_thousandths, places, side):
    target = ten_thousandths / 10_000
    share = target + side * min(target, 1 - target) * 10.0**-places
    shown = float(formatting.percent(share, beside=target).removesuffix("%"))
    if abs(share - target) <= 1e-12 * target:  # Only rounding lies between them.
        assert shown == ten_thousandths / 100
    else:
        assert (shown - ten_thousandths / 100) * side > 0
