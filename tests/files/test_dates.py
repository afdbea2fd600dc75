from datetime import datetime

import pytest
from hypothesis import given, strategies as st

from fleetmend import InputError
from fleetmend.files.options import Column, TableOptions
from fleetmend.files.reader import columns_in

COLUMNS = [Column("date", "date")]


def table(*cells, **options):
    return columns_in({"date": cells}, COLUMNS, TableOptions(**options))


def dates(*cells, **options):
    return table(*cells, **options).dates("date").tolist()


@pytest.mark.parametrize(
    "cell",
    [
        "2024-02-01",
        "2024/2/1",
        "2024.02.01",
        "20240201",
        "01.02.2024",
        "1 Feb 2024",
        "01-FEB-24",
        "01Feb2024",
        "February 1st, 2024",
        "Thu, 1 Feb 2024",
        "1. Februar 2024",
        "1 févr. 2024",
        "2024年2月1日",
        "45323",
        "1706745600",
        "1706745600000",
        " 2024-02-01\xa0",
        "2024-02-01 12:00 AM",
    ],
)
def test_spellings_of_a_day(cell):
    assert dates(cell) == [datetime(2024, 2, 1)]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-02-13T14:30",
        "2024-02-13 14:30:00.000",
        "13/02/2024 14:30",
        "2/13/2024 2:30 PM",
        "20240213T143000Z",
        "2024-02-13T14:30:00Z",
        "2024-02-13T15:30:00+01:00",
        "2024-02-13 09:30 -0500",
        "Feb 13, 2024, 2:30pm",
        "13 Feb 2024 14:30 UTC",
        "45335.6041667",
    ],
)
def test_spellings_of_a_moment(cell):
    assert dates(cell) == [datetime(2024, 2, 13, 14, 30)]


def test_one_date_settles_the_order_of_all():
    assert dates("01/02/2024", "13/02/2024")[0] == datetime(2024, 2, 1)
    assert dates("01/02/2024", "02/13/2024")[0] == datetime(2024, 1, 2)
    assert dates("01/02/24", "13/02/24")[0] == datetime(2024, 2, 1)
    assert dates("01/01/2024", "02/02/2024")[1] == datetime(2024, 2, 2)


def test_an_iso_date_says_nothing_of_the_others():
    with pytest.raises(InputError, match="row 1, column date: '01/02/2024' may be 2024-01-02 or 2024-02-01"):
        dates("2024-02-13", "01/02/2024")


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", (2003, 2, 1)), ("mdy", (2003, 1, 2)), ("YMD", (2001, 2, 3))]
)
def test_the_option_settles_the_order(order, day):
    assert dates("01/02/03", date_order=order) == [datetime(*day)]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "03/04/2024"], 'set the option date_order to "dmy" or "mdy"'),
        (["24-01-15", "24-02-20", "24-03-05"], 'set the option date_order to "dmy" or "ymd"'),
        (["13/02/2024", "02/13/2024"], "row 1.* in the order of '13/02/2024'"),
        (["2023-02-29"], "should be a date"),
        (["2024-02"], "should be a date"),
        (["2024"], "should be a date"),
        (["today"], "should be a date"),
        (["14:30"], "should be a date"),
        (["2024-02-01 25:00"], "no such time"),
        (["2024-02-01 14:30 EST"], "should end in a time"),
        (["########"], "spreadsheet error"),
    ],
)
def test_refusals(cells, message):
    with pytest.raises(InputError, match=message):
        dates(*cells)


def test_a_missing_date_is_not_a_time():
    assert dates("13/02/2024", "n/a", "-") == [datetime(2024, 2, 13), None, None]


def test_dates_are_told_from_numbers():
    assert all(table(cell).holds_dates("date") for cell in ("2024-02-01", "1.2.2024", "1 Feb 2024 14:30"))
    assert not any(
        table(cell).holds_dates("date") for cell in ("45323", "45323,5", "12.5", "1,234.5", "1.234.567")
    )


@given(
    st.lists(st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)), max_size=5),
    st.sampled_from(["%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%Y %H:%M:%S", "%Y-%m-%dT%H:%M:%S"]),
)
def test_what_strftime_writes_reads_back(moments, form):
    moments = [moment.replace(microsecond=0) for moment in [*moments, datetime(2024, 2, 13)]]
    assert dates(*(moment.strftime(form) for moment in moments)) == moments
