"""What the reader says of missing and unused columns has a type, so that no caller parses its words."""

import pickle
from copy import copy, deepcopy

import pytest

from fleetmend.errors import MissingColumnError
from fleetmend.files.options import Column
from fleetmend.files.reader import columns_in
from fleetmend.findings import ColumnsPassedOver, UnusedColumns, located, note_line, ordinary

COLUMNS = [Column("part", "text"), Column("price", "number"), Column("weight", "number", required=False)]
COPIES = [copy, deepcopy, lambda value: pickle.loads(pickle.dumps(value))]


@pytest.mark.parametrize("carry", [*COPIES, lambda warning: located("pumps", warning)])
def test_the_note_on_unused_columns_keeps_its_columns(carry):
    [note] = columns_in({"part": ["a"], "price": [1], "colour": ["red"]}, COLUMNS).warnings
    assert note == UnusedColumns.of("table", ["colour"], "'colour'")
    carried = carry(note)
    assert type(carried) is UnusedColumns
    assert (carried.where, carried.columns) == ("table", ("colour",))
    assert note_line([carried]).endswith("table: passed over columns that are not used: 'colour'")


def test_a_misspelt_heading_is_an_ordinary_warning():
    [warning] = columns_in({"part": ["a"], "price": [1], "weigth": [2]}, COLUMNS).warnings
    assert isinstance(warning, ColumnsPassedOver)
    assert warning.columns == ("weigth",)
    assert ordinary([warning]) == [warning]


@pytest.mark.parametrize("carry", COPIES)
def test_a_missing_column_is_named_by_its_error(carry):
    with pytest.raises(MissingColumnError) as caught:
        columns_in({"part": ["a"], "colour": ["red"]}, COLUMNS)
    error = carry(caught.value)
    assert error.columns == ("price",)
    assert error.cause == "table: has no column price; the header has 'part', 'colour'"
    assert str(error) == f'{error.cause}. Name the right one with the option columns: price = "its heading"'
