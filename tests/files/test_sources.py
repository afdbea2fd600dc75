"""Tables that are gzipped, piped, in Parquet or Arrow, or spread over sheets."""

import gzip
import io
import sys
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

from fleetmend import InputError
from fleetmend.files.contents import read_bytes
from fleetmend.files.options import Column
from fleetmend.files.reader import columns_in, read_rows
from fleetmend.files.rows import rows_of

PARTS = [Column("part", "text"), Column("failure_rate", "number"), Column("price", "number")]
TEXT = b"part,failure_rate,price\n007,0.004,5000\nvalve,0.002,1000\n"
ROWS = [
    {"part": "007", "failure_rate": 0.004, "price": 5000},
    {"part": "valve", "failure_rate": 0.002, "price": 1000},
]
SHEET = [list(ROWS[0]), *(list(row.values()) for row in ROWS)]


def parquet(rows):
    arrow, files = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    files.write_table(arrow.Table.from_pylist(rows), file := io.BytesIO())
    return file.getvalue()


def test_gzipped_tables(read, saved, workbook):
    assert read(gzip.compress(TEXT), name="parts.csv.gz").rows == ROWS
    assert read(gzip.compress(workbook(parts=SHEET))).rows == ROWS
    with pytest.raises(InputError, match="damaged gzip"):
        read(gzip.compress(TEXT)[:-9])
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_bytes(saved(gzip.compress(b"0" * 1_000_001)), 1_000_000)


@pytest.mark.parametrize("data", [TEXT, gzip.compress(TEXT, mtime=0)], ids=["plain", "gzipped"])
def test_standard_input_can_be_read_twice(monkeypatch, data):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert read_rows(Path("-"), PARTS).rows == read_rows(Path("-"), PARTS).rows == ROWS


def test_parquet(read, monkeypatch):
    data = parquet(ROWS)
    assert read(data).rows == ROWS
    with pytest.raises(InputError, match="damaged Parquet"):
        read(data[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"fleetmend\[parquet\]"):
        read(data)


def test_arrow_tables_keep_long_numbers_decimals_and_empty_cells():
    arrow = pytest.importorskip("pyarrow")
    rates = arrow.array([0.004, None], arrow.float32())
    table = arrow.table({"part": [2**60 + 1, None], "failure_rate": rates, "price": [Decimal("1.250")] * 2})
    for frame in (table, table.to_batches()[0]):
        assert rows_of(columns_in(frame, PARTS), PARTS).rows == [
            {"part": str(2**60 + 1), "failure_rate": 0.004, "price": 1.25},
            {"price": 1.25},
        ]


@pytest.mark.parametrize("ages", [[timedelta(days=2)], np.array([2], "m8[D]"), [np.timedelta64(2, "D")]])
def test_durations_are_said_to_be_hours(ages):
    table = columns_in({"age": ages}, [Column("age", "number")])
    assert table.numbers("age").tolist() == [48]
    assert table.warnings == ["table: the durations under 'age' are read as hours"]


@pytest.mark.parametrize("other", [SHEET, SHEET[1:], [["Depot"], [], *SHEET]])
def test_another_sheet_with_like_rows_is_named(read, workbook, other):
    data = workbook(parts=SHEET, more=other, notes=[["Prices of May"]], blank=SHEET[:1])
    assert "are also on 'more';" in read(data).warnings[0]
    assert read(data, sheet="parts").warnings == []


@pytest.mark.parametrize("code", ["0.0_%", "#,##0_%_);(#,##0)_%", "0.0*%", '0.0"%"'])
def test_padding_is_no_percentage(read, workbook, code):
    def pad(sheet):
        sheet["C2"].number_format = code

    wanted = [*PARTS[:2], Column("share", "number")]
    data = workbook(pad, parts=[["part", "failure_rate", "Share (%)"], ["pump", 0.004, 95]])
    assert read(data, wanted).rows[0]["share"] == 0.95
