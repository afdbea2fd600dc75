import csv

import pytest
from hypothesis import given, strategies as st

import fleetmend
from fleetmend import InputError
from fleetmend.harness.table import BenchRow, TableWriter, read_table, storable

FORMAT_1 = (
    "instance,problem,method,seed,status,objective,bound,reference,gap,seconds,peak_memory_mb,gap_to,"
    "contradicted,approximate,message,time_limit,solver,file,size,fingerprint,method_fingerprint,versions,"
    "cpu,history,format\r\n"
    "'=a,contract,ga,3,feasible,2.5,1.0,2.0,0.25,0.5,4.3,optimum,false,false,slow,60.0,glpk,/a.toml,7,h1,h2,"
    '"fleetmend 0.1.0, Python 3.11.7",Z80,"[[0.1,3.0],[0.2,2.5]]",1\r\n'
)


def row(name, **more):
    return BenchRow(
        instance=name, problem="contract", method="exact", status="optimal", fingerprint="h1", **more
    )


def test_a_table_of_format_1_opens_whole(tmp_path, read_csv):
    old, new = tmp_path / "old.csv", tmp_path / "new.csv"
    old.write_bytes(FORMAT_1.encode())
    (saved,) = read_table(old)
    assert (saved.instance, saved.seed, saved.history) == ("=a", 3, ((0.1, 3.0), (0.2, 2.5)))
    TableWriter(new).rewrite([saved])
    assert read_csv(old)[0].items() <= read_csv(new)[0].items()


def test_a_table_cut_at_any_byte_keeps_exactly_its_whole_rows(tmp_path):
    path, rows = (
        tmp_path / "rows.csv",
        [row("a"), row('é, "b"', message="—", history=((0.1, 2.0),)), row("c")],
    )
    writer, ends = TableWriter(path), []
    writer.rewrite([])
    header = path.stat().st_size
    for each in rows:
        writer.append(each)
        ends.append(path.stat().st_size - len("\r\n"))
    content = path.read_bytes()
    for size in range(header, len(content) + 1):
        path.write_bytes(content[:size])
        assert read_table(path) == rows[: sum(end <= size for end in ends)]


@given(st.text(st.characters(), min_size=1).map(storable), st.floats(allow_nan=False, allow_infinity=False))
def test_text_and_numbers_come_back_and_no_text_is_a_formula(tmp_path, read_csv, text, number):
    path, rows = (
        tmp_path / "rows.csv",
        [row(start + text, objective=number) for start in ("", "=", "-", "'@")],
    )
    TableWriter(path).rewrite(rows)
    assert read_table(path) == rows
    assert not any(cells["instance"].startswith(("=", "+", "-", "@")) for cells in read_csv(path))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"unit,event,age\n1,failure,3\n", "not a benchmark table"),
        (b"\xff\xfe\x00binary\n\x00", "not a benchmark table"),
        (b"one line", "not a benchmark table"),
        (FORMAT_1.replace(",1\r\n", ",2\r\n").encode(), "row 2: 2 is newer than format 1"),
        (FORMAT_1.replace("2.5,1.0", "much,1.0").encode(), "row 2: objective: should be a number"),
        (FORMAT_1.replace("format\r\n", "format\r\nb,contract\r\n").encode(), "row 2: has 2 cells"),
    ],
)
def test_any_other_file_is_refused_and_left_as_it_was(content, complaint, tmp_path, contract_file):
    (path := tmp_path / "rows.csv").write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        fleetmend.bench(contract_file("a.toml"), out=path)
    assert path.read_bytes() == content
    assert {entry.name for entry in tmp_path.iterdir()} == {"cases", "rows.csv"}


def test_a_column_that_the_user_added_is_kept(tmp_path, contract_file, in_process, read_csv):
    path = tmp_path / "rows.csv"
    fleetmend.bench(contract_file("a.toml"), "exact", out=path)
    (cells,) = read_csv(path)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([[*cells, "my note"], [*cells.values(), "keep me"]])
    fleetmend.bench([contract_file("a.toml"), contract_file("b.toml")], "exact", out=path)
    assert [cells["my note"] for cells in read_csv(path)] == ["keep me", ""]
