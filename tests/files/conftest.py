import io
import zipfile

import openpyxl
import pytest

from fleetmend.files.options import Column, TableOptions
from fleetmend.files.reader import read_rows

PARTS = [Column("part", "text"), Column("failure_rate", "number"), Column("price", "number")]


@pytest.fixture
def saved(tmp_path):
    """Writes text as UTF-8, or bytes as they are, and gives the path."""

    def save(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def read(saved):
    """Reads a table of parts, or of other columns, from its content."""

    def read(content, wanted=PARTS, name="table.csv", **options):
        return read_rows(saved(content, name), wanted, TableOptions(**options), title="parts")

    return read


@pytest.fixture(scope="session")
def workbook():
    """The bytes of a workbook with these sheets of rows, after ``edit`` has had the first sheet."""

    def build(edit=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book.worksheets[0])
        book.save(file := io.BytesIO())
        return file.getvalue()

    return build


@pytest.fixture(scope="session")
def repacked():
    """A workbook with one of its parts changed by a function of the part's bytes."""

    def repack(data, change, part="xl/worksheets/sheet1.xml"):
        file = io.BytesIO()
        with (
            zipfile.ZipFile(io.BytesIO(data)) as old,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as new,
        ):
            for name in old.namelist():
                new.writestr(name, change(old.read(name)) if name == part else old.read(name))
        return file.getvalue()

    return repack
