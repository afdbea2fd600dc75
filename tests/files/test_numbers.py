import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from fleetmend import InputError
from fleetmend.files.numbers import NumberColumn
from fleetmend.files.options import Column

COLUMNS = [Column("part", "text"), Column("cost", "number"), Column("rate", "number", required=False)]


@pytest.fixture
def costs(read):
    """The values and the warnings of a column of costs."""

    def costs(*cells, delimiter=",", heading="cost", rate="", **options):
        rows = [("part", heading, "rate"), *(("p", f'"{cell}"', f'"{rate}"') for cell in cells)]
        table = read("\n".join(map(delimiter.join, rows)), COLUMNS, **options)
        return [row.get("cost") for row in table.rows], table.warnings

    return costs


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    ("cell", "value"),
    {
        "0.950": 0.95,
        "0,950": 0.95,
        ".5": 0.5,
        "+5.": 5,
        "1.5E-03": 0.0015,
        "1,5e3": 1500,
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1,234,567": 1234567,
        "1.234.567": 1234567,
        "12,34,567": 1234567,
        "1 234,567": 1234.567,
        "1\u202f234": 1234,
        "1'234.50": 1234.5,
        "$1,234": 1234,
        "$ 12.50 ": 12.5,
        "12,50 €": 12.5,
        "USD 12": 12,
        "-$12": -12,
        "$-12": -12,
        "(12.5)": -12.5,
        "($1,200.00)": -1200,
        "$ (12)": -12,
        "12-": -12,
        "1.250,- €": 1250,
        "CHF 250.\u2013": 250,
        "\u221212": -12,
        "$ -": 0,
        "97.3%": 0.973,
        "97,3 %": 0.973,
        "99.125%": 0.99125,
        "120 h": 120,
        "1234:30": 1234.5,
        "'12": 12,
        "\uff10\uff0e\uff19": 0.9,
        "n/a": None,
        "NaN": None,
    }.items(),
)
def test_spellings(costs, delimiter, cell, value):
    assert costs(cell, delimiter=delimiter) == ([value], [])


@pytest.mark.parametrize(
    "cell",
    [
        "5k",
        "1.2M",
        "1_000",
        "0x10",
        "inf",
        "1e999",
        "9" * 400,
        "1/2",
        "10²",
        "1 2",
        "1,2,3",
        "1.2.3",
        "<5",
        "5-7",
        "--5",
        "(5",
        "(-5)",
        "about 5",
        "TRUE",
        "2024-01-05",
        "12:30",
        "e",
        "1\n2",
    ],
)
def test_what_is_not_one_number_is_refused(costs, cell):
    with pytest.raises(InputError, match=r"row 3, column cost: .*number"):
        costs("7", cell)


@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        (["1.234"], {}, [1.234]),
        (["7", "1.655"], {}, [7, 1.655]),
        (["74", "1,656"], {}, [74, 1656]),
        (["1,234", "0,5"], {}, [1.234, 0.5]),
        (["1,234", "0.5"], {"delimiter": ";"}, [1234, 0.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["250.000"], {"delimiter": ";", "rate": "0,95"}, [250000]),
        (["250,000"], {"delimiter": ";", "rate": "0.95"}, [250000]),
        (["1.234"], {"delimiter": ";", "rate": "0.95"}, [1.234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"delimiter": ";", "decimal": "."}, [1234]),
    ],
)
def test_the_file_or_the_option_settles_the_decimal_mark(costs, cells, options, values):
    assert costs(*cells, **options) == (values, [])


@pytest.mark.parametrize(
    ("cells", "delimiter", "values"),
    [
        (["1,234"], ",", [1234]),
        (["1,234"], ";", [1.234]),
        (["1.234"], "\t", [1.234]),
        (["1.650", "74"], ";", [1650, 74]),
        (["1,650", "74"], "\t", [1650, 74]),
    ],
)
def test_a_mark_that_rests_on_custom_is_announced(costs, cells, delimiter, values):
    found, [warning] = costs(*cells, delimiter=delimiter)
    assert found == values
    assert f"row 2, column cost: '{cells[0]}' is read as" in warning and "option decimal" in warning


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1.234"], ";"),
        (["1,234"], "\t"),
        (["1,234", "74"], ";"),
        (["1.234", "74"], "\t"),
        (["1.234 €"], ","),
    ],
)
def test_true_doubt_names_both_values_and_the_option(costs, cells, delimiter):
    with pytest.raises(
        InputError, match=r"row 2, column cost: .* may be 1.234 or 1234; set the option decimal"
    ):
        costs(*cells, delimiter=delimiter)


def test_a_column_keeps_to_one_mark_and_one_unit(costs):
    with pytest.raises(
        InputError, match=r"row 3, column cost: '1,5' does not fit the decimal point of '0.5'"
    ):
        costs("0.5", "1,5")
    with pytest.raises(InputError, match=r"'0.5' does not fit the decimal comma of the option decimal"):
        costs("0.5", decimal=",")
    for cells in (["$5", "€5"], ["5 h", "5 days"]):
        with pytest.raises(InputError, match=r"row 3, column cost: .* is in another unit than"):
            costs(*cells)
    assert costs("5 h", "6 hours", "7")[0] == [5, 6, 7]


@pytest.mark.parametrize("heading", ["Cost (%)", "cost %", "Cost [percent]", "cost_pct"])
def test_a_heading_can_make_percentages(costs, heading):
    assert costs("97.3", "0.5", "80%", heading=heading) == ([0.973, 0.005, 0.8], [])
    with pytest.raises(InputError, match="may be a fraction or a percentage"):
        costs("0.973", "1", heading=heading)


def test_a_row_of_units_can_make_percentages(read):
    assert read("part,cost\n,%\np,95", COLUMNS).rows == [{"part": "p", "cost": 0.95}]


@pytest.mark.parametrize("unit", ["$000", "k$", "kEUR", "$m", "millions", "per 1000 h", "per 10^6 h"])
def test_a_scale_in_a_heading_is_not_applied_in_silence(costs, unit):
    values, [warning] = costs("5", heading=f"Cost ({unit})")
    assert values == [5] and "not scaled" in warning


def test_a_dash_is_nought_only_among_amounts(costs, read):
    values, [warning] = costs("250", "\u2013")
    assert values == [250, 0] and "row 3, column cost: a dash is read as 0" in warning
    assert costs("0.95", "-")[0] == [0.95, None]
    assert "rate" not in read("part,cost,rate\np,1,-\nq,1,5", COLUMNS).rows[0]


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(
            ["", " ", "0", "-7", "1.234", "1,234", "0,950", "1 234", "1.234,5", "1,234.5", "1e3"]
        ),
        min_size=1,
        max_size=4,
    ),
    st.sampled_from(["{}", "${}", "{} €", "{}%", "{} h"]),
)
def test_the_quick_way_agrees_with_cell_by_cell(numbers, form):
    cells = [form.format(number) if number.strip() else number for number in numbers]
    quick, slow = NumberColumn(cells), NumberColumn(cells)
    slow._uniform = None
    assert quick.evidence.proofs == slow.evidence.proofs
    if not slow.evidence.proofs:
        assert bool(quick.evidence.doubtful) == bool(slow.evidence.doubtful)
    for mark in ".,":
        if set(slow.evidence.proofs) <= {mark}:
            np.testing.assert_array_equal(quick.values(mark), slow.values(mark))


def test_any_column_reads_back_in_either_convention(costs):
    @given(
        st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=5), st.sampled_from(["", ".2f", ",.2f", "e"])
    )
    def check(numbers, form):
        texts = [format(number, form) for number in [*numbers, 0.5]]
        expected = [float(text.replace(",", "")) for text in texts]
        assert costs(*texts)[0] == expected
        assert (
            costs(*(text.translate(str.maketrans(".,", ",.")) for text in texts), delimiter=";")[0]
            == expected
        )

    check()
