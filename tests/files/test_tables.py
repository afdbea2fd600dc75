import os
import subprocess
import sys

import pytest

from fleetmend import InputError
from fleetmend.files.options import Column, TableOptions
from fleetmend.files.reader import read_columns

CLEAN = "part,failure_rate,price\n007,0.002,1200\nNA,0.0015,25000\npompe à huile,1.234,310.5\n"
ROWS = [
    {"part": "007", "failure_rate": 0.002, "price": 1200},
    {"part": "NA", "failure_rate": 0.0015, "price": 25000},
    {"part": "pompe à huile", "failure_rate": 1.234, "price": 310.5},
]
HEADER, *BODY = CLEAN.splitlines()
LOG = [Column("unit", "text", synonyms=("system", "serial")), Column("age", "number", synonyms=("hours",))]


def each_row(change):
    return "\n".join(change(line.split(",")) for line in CLEAN.splitlines())


SAME = {
    "clean": CLEAN,
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "two marks": ("\ufeff" + CLEAN).encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16-le unmarked": CLEAN.encode("utf-16-le"),
    "utf-16-be unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "decomposed accent": CLEAN.replace("à", "a\u0300"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "dos end": CLEAN + "\x1a",
    "nul padding": CLEAN + "\0" * 500,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "pipes": CLEAN.replace(",", "|"),
    "sep line": "sep=:\r\n" + CLEAN.replace(",", ":"),
    "quoted": each_row(lambda cells: ",".join(f'"{cell}"' for cell in cells)),
    "quoted and spaced": each_row(lambda cells: ",".join(f' "{cell}" ' for cell in cells)),
    "quoted decimal commas": each_row(lambda cells: ",".join(f'"{c.replace(".", ",")}"' for c in cells)),
    "spaces": each_row(lambda cells: " , ".join(cells)),
    "non-breaking spaces": CLEAN.replace(" ", "\xa0").replace(",", "\xa0,\u200b"),
    "reordered": each_row(lambda cells: ",".join(reversed(cells))),
    "margins": each_row(lambda cells: ",".join(["", *cells, "", ""])),
    "trailing commas": "\n".join([HEADER, *(line + "," for line in BODY)]),
    "headings": CLEAN.replace(HEADER, "PART, Failure Rate (1/h),Price [$]"),
    "camel case": CLEAN.replace(HEADER, "Part,FailureRate,Price in EUR"),
    "title": 'Parts, "final" list\n"Fleet" A\n\n' + CLEAN,
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n,,\n \n\n"),
    "repeated header": "\n".join([HEADER, BODY[0], HEADER, *BODY[1:]]),
    "repeated in capitals": "\n".join([HEADER, BODY[0], HEADER.upper(), *BODY[1:]]),
    "naming word": CLEAN.replace("part", "Part No."),
    "tab after a quote": CLEAN.replace("NA", '"NA"\t'),
    "no units row": "\n".join([HEADER, ",-,-", *BODY]),
    "units row": "\n".join([HEADER, ",1/h,$", *BODY]),
    "text formula": CLEAN.replace("007", '"=""007"""'),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_saved_variant_reads_as_the_clean_file_without_a_warning(read, content):
    table = read(content)
    assert (table.rows, table.warnings) == (ROWS, [])


@pytest.mark.parametrize(
    "ending",
    [
        "Total,,26510.5",
        "TOTAL,1.2375,26510.5",
        ",,26510.5",
        "Average,0.4125,8836.83",
        "\nConfidential",
        "Source: stores, hangar 2, May",
        "Source: stores, hangar 2, May, by the night shift",
        "* list prices",
        "Prices are those of last year.",
        "(3 rows)",
        "```",
        "Total,,26510.5\n\nNote: without tax\nDraft",
    ],
)
def test_totals_and_notes_are_passed_over_with_a_warning(read, ending):
    table = read(CLEAN + ending)
    assert table.rows == ROWS
    assert len(table.warnings) == 1 and "passed over totals and notes: row" in table.warnings[0]


@pytest.mark.parametrize("row", ["Engine total,,1200", "#spares", "# from stores, in May"])
def test_a_subtotal_or_a_comment_between_rows_is_passed_over(read, row):
    assert read("\n".join([HEADER, BODY[0], row, *BODY[1:]])).rows == ROWS


@pytest.mark.parametrize("name", ["Total", "Source valve", "Note", "# 4 bearing", "part"])
def test_a_complete_row_is_data_whatever_its_name(read, name):
    assert read(f"{CLEAN}{name},0.5,7").rows == [*ROWS, {"part": name, "failure_rate": 0.5, "price": 7}]


@pytest.mark.parametrize("row", ["valve", "Source valve,0.5", "main fuel pump seal,0.5,"])
def test_a_row_that_was_cut_short_is_kept_for_the_validator_to_refuse(read, row):
    assert read(CLEAN + row).rows[3]["part"] == row.split(",")[0]


def test_rows_are_numbered_as_in_the_file(read):
    table = read("Title\n\n" + CLEAN.replace("\nNA", "\n\nNA"))
    assert table.lines == [4, 6, 7]
    assert table.place(1, "price").endswith("table.csv: row 6, column price")


def test_a_long_file_loses_no_row_between_batches(read):
    lines = [HEADER if n % 333 == 0 else "" if n % 401 == 0 else f"p{n},0.5,{n}" for n in range(2000)]
    table = read("\n".join(lines))
    assert [row["price"] for row in table.rows] == [n for n in range(2000) if n % 333 and n % 401]
    assert [row["price"] + 1 for row in table.rows] == table.lines


def test_a_misspelt_optional_column_is_pointed_out(read):
    [warning] = read(
        "mode,Max shar\na,1", [Column("mode", "text"), Column("max_share", "number", False)]
    ).warnings
    assert "'Max shar' (did you mean max_share?)" in warning


def test_extra_columns_give_one_warning(read):
    table = read("\n".join([f",{HEADER},Notes,Notes", *(f"{n},{line},x" for n, line in enumerate(BODY))]))
    assert table.rows == ROWS
    [warning] = table.warnings
    assert "'Notes'" in warning and "column 1 (no heading)" in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "has no rows below its header in row 1"),
        ("\n".join(BODY), "has no column part, failure_rate, price"),
        (CLEAN.replace("price", "prise"), 'has no column price.*option columns: price = "prise"'),
        (CLEAN.replace(",", ":"), "option delimiter"),
        (each_row(lambda cells: '"' + ",".join(cells) + '"'), "each row stands whole in one cell"),
        (CLEAN.replace("price", "price,Price"), r"row 1: 'price' \(column 3\) and 'Price' \(column 4\)"),
        (CLEAN.replace("25000", "25,000"), "row 3: has 4 cells, and the header has 3"),
        (f"{HEADER},notes\na,0.5,900,\nb,0.5,1,200,", "row 3: .* 1,200 may be one number"),
        (f"{HEADER},notes\na,0.5,900\nb,0.5,1,200", "row 3: .* 1,200 may be one number"),
        (f"{HEADER},notes\na,0.5,2,000,\nb,0.5,1,000,", "row 2: .* 2,000 may be one number"),
        (CLEAN.replace("NA", '"NA'), "row 3: a quote"),
        (CLEAN.replace("NA", "N\0A"), "line 3: holds a NUL byte"),
        (CLEAN.replace("NA", "#REF!"), "row 3, column part: holds the spreadsheet error #REF!"),
        (CLEAN.replace("1200", "#N/A"), "row 2, column price: holds the spreadsheet error #N/A"),
        (CLEAN.encode("utf-16")[:-1], "is not valid utf-16"),
        ("<html><table><tr><td>part", "is a web page"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "old or password-protected workbook"),
        pytest.param("," * 300_000, "line 1: is longer than the limit", id="long line"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(content)


def test_windows_1252_is_read_and_said_to_be_a_guess(read):
    table = read(CLEAN.encode("cp1252"))
    assert table.rows == ROWS
    assert "row 4, column part" in table.warnings[0] and "option encoding" in table.warnings[0]
    assert read(CLEAN.encode("cp1252"), encoding="cp1252").warnings == []


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Фильтр", "cp1251"), ("Łożysko", "cp1250"), ("ポンプ", "cp932"), ("燃油泵", "gbk")],
)
def test_another_code_page_needs_its_option(read, name, encoding):
    content = f"{HEADER}\n{name},0.5,7".encode(encoding)
    with pytest.raises(InputError, match=r"row 2, column part: .*option encoding"):
        read(content)
    assert read(content, encoding=encoding).rows[0]["part"] == name


def test_a_code_page_does_not_matter_in_a_column_that_is_not_used(read):
    assert read(f"{HEADER},note\na,0.5,7,Фильтр".encode("cp1251")).rows[0]["part"] == "a"


def test_a_stray_byte_does_not_garble_the_rest_of_a_utf8_file(read):
    table = read(f"{CLEAN}Kühler,0.5,7\n".encode() + b"Zo\xeb,0.5,7")
    assert [row["part"] for row in table.rows[2:]] == ["pompe à huile", "Kühler", "Zoë"]


def test_a_heading_is_chosen_by_the_option_then_the_name_then_a_synonym(read):
    content = "Serial,unit,Tail,Hours\ns,u,t,5"
    assert read(content, LOG).rows == [{"unit": "u", "age": 5}]
    assert read(content, LOG, columns={"unit": "tail"}).rows == [{"unit": "t", "age": 5}]
    assert read(content.replace("unit", "x"), LOG).rows == [{"unit": "s", "age": 5}]
    with pytest.raises(InputError, match="could each be unit; choose one with the option columns"):
        read(content.replace("unit", "System"), LOG)
    with pytest.raises(InputError, match="has no column 'Reg', which is to give unit"):
        read(content, LOG, columns={"unit": "Reg"})
    with pytest.raises(InputError, match="unknown column 'units'; did you mean 'unit'"):
        read(content, LOG, columns={"units": "Tail"})


def test_a_delimiter_can_be_given(read):
    assert read(CLEAN.replace(",", ":"), delimiter=":").rows == ROWS


def test_text_that_differs_only_in_stray_spaces_has_one_code(saved):
    texts, codes = read_columns(saved("unit,age\nb,1\na,2\nb ,3\n"), LOG).coded("unit")
    assert (texts, codes.tolist()) == (["b", "a"], [0, 1, 0])


def test_a_column_that_is_not_asked_for_is_not_refused(saved):
    assert read_columns(saved("unit,age\na,soon\n"), LOG, TableOptions()).text("unit").tolist() == ["a"]


def test_limits_on_rows_and_bytes(saved):
    assert len(read_columns(saved("unit,age\n" + "a,1\n" * 10), LOG, most_rows=10)) == 10
    with pytest.raises(InputError, match="more rows than the limit of 9"):
        read_columns(path := saved("unit,age\n" + "a,1\n" * 10), LOG, most_rows=9)
    os.truncate(path, 251_000_000)
    with pytest.raises(InputError, match="has 251 MB; the limit is 250 MB"):
        read_columns(path, LOG)


def test_what_is_not_a_file_is_refused(saved, tmp_path):
    saved(CLEAN, "parts.csv")
    cases = {".": "is a folder", "prats.csv": "did you mean 'parts.csv'", "a\0": "cannot be read"}
    cases |= {"data\new.csv": "write / between folders", "x" * 5000: "cannot be read|no such file"}
    if hasattr(os, "mkfifo"):
        os.mkfifo(tmp_path / "pipe")
        cases["pipe"] = "is a device or a pipe"
    for name, message in cases.items():
        with pytest.raises(InputError, match=message):
            read_columns(tmp_path / name, LOG)


def test_a_csv_table_imports_nothing_slow(instances):
    script = "import sys, fleetmend; fleetmend.load(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, instances / "three-engines.toml"]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "fleetmend.files.reader" in modules
    assert not {"pandas", "python_calamine", "openpyxl"} & set(modules)
