import pytest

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
    ],
)
def test_numbers_read_well(text, expected):
    assert text == expected
