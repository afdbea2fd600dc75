import io
import re
import zipfile
from datetime import date, datetime, timedelta

import pytest

from fleetmend import InputError
from fleetmend.files.options import Column

HEADER = ("part", "failure_rate", "price")
SHEET = [HEADER, ("007", 1.234, 1200), ("NA", 0.5, 310.5)]
ROWS = [dict(zip(HEADER, row, strict=True)) for row in SHEET[1:]]


def formatted(**formats):
    def edit(sheet):
        for address, code in formats.items():
            sheet[address].number_format = code

    return edit


@pytest.mark.parametrize("name", ["parts.xlsx", "PARTS.XLSX", "parts.csv", "parts"])
def test_a_workbook_is_known_by_its_content(read, workbook, name):
    table = read(workbook(a=SHEET), name=name)
    assert (table.rows, table.warnings) == (ROWS, [])


def test_text_is_known_by_its_content(read):
    assert read("part,failure_rate,price\n007,1.234,1200", name="parts.xlsx").rows == ROWS[:1]


def test_a_table_may_stand_anywhere_under_a_merged_title(read, workbook):
    rows = [(), (), (None, None, "Parts"), (), *((None, None, *row) for row in SHEET)]
    table = read(workbook(lambda sheet: sheet.merge_cells("C3:E4"), a=rows))
    assert (table.rows, table.lines) == (ROWS, [6, 7])


def test_a_merged_cell_counts_in_each_of_its_rows(read, workbook):
    rows = [(None, *row) for row in [*SHEET, (None, 1, 1)]]
    table = read(workbook(lambda sheet: sheet.merge_cells("B2:B3"), a=rows))
    assert [row.get("part") for row in table.rows] == ["007", "007", None]


def test_a_header_may_be_merged_down_over_its_units(read, workbook):
    rows = [HEADER, (None, "1/h", "$"), *SHEET[1:]]
    assert read(workbook(lambda sheet: sheet.merge_cells("A1:A2"), a=rows)).rows == ROWS


def test_names_stored_as_numbers_read_as_displayed(read, workbook):
    rows = [HEADER, (7, 1, 1), (12.0, 1, 1), (1.5, 1, 1), (123456789012345, 1, 1)]
    names = [row["part"] for row in read(workbook(formatted(A2="000"), a=rows)).rows]
    assert names == ["007", "12", "1.5", "123456789012345"]


def test_a_stored_number_is_beyond_doubt_beside_numbers_as_text(read, workbook):
    rows = [HEADER, ("007", 1.234, "1.200"), ("NA", " 0,5", "310,50 €")]
    assert read(workbook(a=rows)).rows == read(workbook(a=rows), decimal=",").rows == ROWS


def test_thousands_as_text_beside_smaller_stored_numbers(read, workbook):
    assert read(workbook(a=[HEADER, ("007", 1.234, "1,200"), SHEET[2]])).rows == ROWS


def test_a_percentage_is_divided_once(read, workbook):
    rows = [
        ("part", "Failure rate (%)", "price"),
        ("a", 0.95, 1),
        ("b", 95, 1),
        ("c", "95%", 1),
        ("d", 95, 1),
    ]
    table = read(workbook(formatted(B2="0.0%", B5='0"%"'), a=rows))
    assert [row["failure_rate"] for row in table.rows] == [0.95] * 4


def test_dates_and_durations(read, workbook):
    columns = [Column("date", "date"), Column("age", "number")]
    rows = [
        ("date", "age"),
        (date(2024, 2, 1), timedelta(hours=1234.5)),
        (datetime(2024, 2, 1, 6), 1),
        (45323, 1),
    ]
    table = read(workbook(a=rows), columns)
    assert [row["date"] for row in table.rows] == [datetime(2024, 2, 1, hour) for hour in (0, 6, 0)]
    assert table.rows[0]["age"] == pytest.approx(1234.5)


def test_a_number_that_the_spreadsheet_made_a_date_is_refused(read, workbook):
    with pytest.raises(InputError, match="row 2, column price: should be a number, not '2024-05-01'"):
        read(workbook(a=[HEADER, ("a", 1, date(2024, 5, 1))]))


def test_a_formula_gives_its_saved_value_and_is_refused_without_one(read, workbook, repacked):
    book = workbook(a=[HEADER, ("007", 1.234, "=600*2"), SHEET[2]])
    assert read(repacked(book, lambda xml: re.sub(rb"<v ?/>|<v></v>", b"<v>1200</v>", xml))).rows == ROWS
    with pytest.raises(InputError, match="row 2, column price: is a formula with no saved value"):
        read(book)


def test_a_last_row_of_formulas_is_not_lost(read, workbook):
    with pytest.raises(InputError, match="row 4, column part: is a formula with no saved value"):
        read(workbook(a=[*SHEET, ("=A3", "=B3", "=C3")]))


def test_an_error_cell_is_not_an_empty_cell(read, workbook):
    columns = [Column("part", "text"), Column("price", "number", required=False)]
    book = workbook(a=[HEADER, ("a", "#REF!", 5), ("b", 1, "#DIV/0!")])
    with pytest.raises(InputError, match="row 3, column price: holds the spreadsheet error #DIV/0!"):
        read(book, columns)


def test_the_sheet_is_found_by_its_columns_its_name_or_the_option(read, workbook):
    other = [HEADER, ("other", 1, 1)]
    assert read(workbook(cover=[("Read me",)], empty=[], data=SHEET)).rows == ROWS
    assert read(workbook(old=other, Parts=SHEET)).rows == ROWS
    assert (
        read(workbook(lambda sheet: setattr(sheet, "sheet_state", "hidden"), a=other, b=SHEET)).rows == ROWS
    )
    book = workbook(old=other, new=SHEET)
    assert read(book, sheet="NEW").rows == read(book, sheet=2).rows == ROWS
    assert "sheet 'new': row 2" in read(book, sheet="new").place(0)
    with pytest.raises(
        InputError, match="the sheets 'old', 'new' each hold such a table; set the option sheet"
    ):
        read(book)
    with pytest.raises(InputError, match="unknown sheet 'nwe'"):
        read(book, sheet="nwe")


def test_a_huge_sparse_sheet_is_refused_before_it_is_laid_out(read, workbook):
    with pytest.raises(InputError, match="reaches row 1,048,576 and column 16,384"):
        read(workbook(lambda sheet: sheet.cell(1_048_576, 16_384, "x"), a=SHEET))


def test_formatting_in_a_far_cell_does_no_harm(read, workbook):
    assert read(workbook(formatted(XFD1048576="0%"), a=SHEET)).rows == ROWS


def test_a_workbook_that_unpacks_past_the_limit_is_refused(read, workbook, repacked, monkeypatch):
    monkeypatch.setattr("fleetmend.files.workbook.MOST_UNPACKED", 1_000_000)
    with pytest.raises(InputError, match="unpacks to more than 1 MB"):
        read(repacked(workbook(a=SHEET), lambda xml: xml + b" " * 1_000_000))


def test_a_shared_text_counts_for_each_cell_that_holds_it(read, workbook, repacked):
    cells = b"".join(b'<row r="%d"><c r="D%d" t="s"><v>0</v></c></row>' % (row, row) for row in range(9, 999))
    book = io.BytesIO(
        repacked(workbook(a=SHEET), lambda xml: xml.replace(b"</sheetData>", cells + b"</sheetData>"))
    )
    packed = io.BytesIO()
    with zipfile.ZipFile(book) as old, zipfile.ZipFile(packed, "w") as new:
        for name in set(old.namelist()) - {"xl/sharedStrings.xml"}:
            new.writestr(name, old.read(name))
        new.writestr(
            "xl/sharedStrings.xml",
            "<sst>" + f"<si><t>{'x' * 600_000}</t></si>" + "<si><t>a</t></si>" * 9 + "</sst>",
        )
    with pytest.raises(InputError, match="unpacks to more than 500 MB"):
        read(packed.getvalue())


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(rb' r="\w+"', b"", xml),
        lambda xml: re.sub(rb"<(/?)(?=\w)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x="),
    ],
    ids=["no addresses", "prefixes"],
)
def test_sheets_as_other_programs_write_them(read, workbook, repacked, change):
    assert read(repacked(workbook(a=SHEET), change)).rows == ROWS
    with pytest.raises(InputError, match="row 4, column price: holds the spreadsheet error #NUM!"):
        read(repacked(workbook(a=[*SHEET, ("b", 1, "#NUM!")]), change))


def test_a_part_that_understates_its_size_is_refused(read, workbook, repacked):
    book = bytearray(repacked(workbook(a=SHEET), lambda xml: xml + b" " * 100_000, "xl/styles.xml"))
    size = book.rindex(b"xl/styles.xml") - 22
    book[size : size + 4] = (100).to_bytes(4, "little")
    with pytest.raises(InputError, match="is damaged"):
        read(bytes(book))


def test_other_archives_and_cut_workbooks_are_refused(read, workbook):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as other:
        other.writestr("content.xml", "")
    with pytest.raises(InputError, match="not an XLSX workbook; save the table as XLSX or CSV"):
        read(file.getvalue())
    with pytest.raises(InputError, match="is damaged"):
        read(workbook(a=SHEET)[:-100])
