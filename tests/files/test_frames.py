from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from fleetmend import InputError
from fleetmend.files.options import Column
from fleetmend.files.reader import columns_in
from fleetmend.files.rows import rows_of

COLUMNS = [
    Column("unit", "text"),
    Column("age", "number", required=False),
    Column("date", "date", required=False),
]


def rows(frame):
    return rows_of(columns_in(frame, COLUMNS), COLUMNS).rows


@pytest.mark.parametrize("dtype", ["float64", "float32", "Float64", "object"])
def test_missing_values_are_empty_cells_and_whole_numbers_are_names(dtype):
    frame = pd.DataFrame({"Unit": [1, 2, None], "Age (h)": [1.234, None, None]}, dtype=dtype)
    assert rows(frame) == [{"unit": "1", "age": 1.234}, {"unit": "2"}]


def test_dates_with_and_without_a_zone():
    naive = pd.to_datetime(["2024-02-01 12:00", None])
    for dates in (naive, naive.tz_localize("UTC").tz_convert("+02:00"), naive.to_numpy(), list(naive)):
        expected = [{"unit": "a", "date": datetime(2024, 2, 1, 12)}, {"unit": "b"}]
        assert rows({"unit": ["a", "b"], "date": dates}) == expected


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        ({"unit": ["a"], "age": [1, 2]}, "unit has 1, age has 2"),
        ({"unit": "a"}, "unit: should be a sequence"),
        ({"unit": []}, "has no rows"),
        ({"age": [1]}, "has no column unit"),
        ({"unit": ["a", "b"], "age": np.array([1, np.inf])}, "row 1, column age: should be a number"),
        ({"unit": ["a"], "age": [True]}, "row 0, column age: should be a number"),
    ],
)
def test_refusals(frame, message):
    with pytest.raises(InputError, match=message):
        rows(frame)


def test_an_instance_takes_a_frame_as_it_takes_the_file(bundled, instances):
    instance = bundled("three-engines")
    frame = pd.read_csv(instances / "three-engines-actions.csv").rename(columns=str.title).assign(Notes="x")
    other = instance.replace(actions=frame)
    assert other.actions == instance.actions
    assert other.origin.warnings == ["actions: passed over columns that are not used: 'Notes'"]
