"""Damaged input gives an answer or an InputError, and never anything else."""

import json
import shutil
import tomllib
from contextlib import suppress
from copy import deepcopy
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend import InputError
from fleetmend.core.registry import problem_names
from fleetmend.files.options import Column

INSTANCES = Path(__file__).parents[2] / "instances"
COLUMNS = [Column("part", "text"), Column("price", "number"), Column("date", "date", required=False)]
TABLE = 'Parts\npart,Price ($),date\n007,"1,200.50",13/02/2024 14:30\nà,(5),1 Feb 24\nb,7%,\nTotal,1195.57,\n'
SCRAPS = [
    *(bytes([byte]) for byte in b"\0\"',;\t\r\n.-%#=[]{}()<>\\/:e09\xff\xe9"),
    *(b"\xff\xfe", b"\xef\xbb\xbf", b"nan", b"1e999", b"9" * 30, b"\\ud800", b"Total", "٣²\u2212".encode()),
]
VALUES = [
    *(0, -1, 1, 2, 0.5, 1e-9, 1e9, 1e-300, 5e-324, 1e300, 1.7e308, 2**63, 10**30, float("inf"), float("nan")),
    *(True, None, "", "x", "1", "system", "\0", ".", [], [[]], [0], [1, 2], ["x"], {}, {"x": 1}, {"file": 1}),
]


@st.composite
def damaged(draw, data):
    """Bytes with a few stretches cut, repeated or overwritten."""
    chance = draw(st.randoms(use_true_random=True))
    for _ in range(chance.randint(1, 3)):
        start = chance.randint(0, len(data))
        end = start + chance.choice([0, 0, 1, 1, 2, 10, 60])
        scrap = chance.choice([b"", data[start:end] * 2, chance.randbytes(2), *chance.sample(SCRAPS, 5)])
        data = data[:start] + scrap + data[end:]
    return data


@st.composite
def altered(draw, document):
    """A document with a value or two removed, repeated or replaced."""
    chance = draw(st.randoms(use_true_random=True))
    document = deepcopy(document)
    for _ in range(chance.choice([1, 1, 2])):
        parent, key = chance.choice(list(places(document)))
        if chance.random() < 0.1:
            del parent[key]
        elif isinstance(parent, list) and chance.random() < 0.2:
            parent.append(deepcopy(parent[key]))
        else:
            numeric = isinstance(parent[key], int | float) and chance.random() < 0.7
            parent[key] = deepcopy(chance.choice(VALUES[:13] if numeric else VALUES))
    return document


def places(value):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value[:3]):
        yield value, key
        if isinstance(item, dict | list):
            yield from places(item)


def check_rows(read, content):
    with suppress(InputError):
        rows = read(content, COLUMNS).rows
        assert rows and json.dumps(rows, allow_nan=False, default=str, ensure_ascii=False).encode()


@settings(max_examples=300)
@given(
    st.sampled_from(["utf-8", "utf-8", "cp1252", "utf-16"]).flatmap(lambda name: damaged(TABLE.encode(name)))
)
def test_a_damaged_text_table(read, content):
    check_rows(read, content)


@settings(max_examples=200)
@given(st.lists(st.text("0123456789.,-+/: %$(e)TZap'٣", max_size=12), min_size=2, max_size=2))
def test_any_cells(read, cells):
    check_rows(read, f"part;price\na;{cells[0]}\nb;{cells[1]}")
    check_rows(read, f"part;price;date\na;1;{cells[0]}\nb;1;2024-02-01 {cells[1]}")


@pytest.mark.parametrize("part", [None, "xl/worksheets/sheet1.xml", "xl/workbook.xml", "xl/styles.xml"])
def test_a_damaged_workbook(read, workbook, repacked, part):
    rows = [("part", "price", "date"), ("a", 1.5, "2024-02-01"), (None, "=1+1", "#N/A")]
    book = workbook(lambda sheet: sheet.merge_cells("A2:A3"), parts=rows)

    @settings(max_examples=60)
    @given(st.data())
    def check(data):
        def harm(content):
            return data.draw(damaged(content))

        check_rows(read, repacked(book, harm, part) if part else harm(book))

    check()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return shutil.copytree(INSTANCES, tmp_path_factory.mktemp("damage") / "instances")


def files_of(problem):
    paths = sorted(INSTANCES.glob("*.toml"))
    return [path for path in paths if tomllib.loads(path.read_text("utf-8"))["problem"] == problem]


def check_solving(path):
    with suppress(InputError):
        result = fleetmend.solve(fleetmend.load(path), time_limit=0.1)
        assert (result.objective is None) == (result.decision is None), result.to_json()
        assert " nan" not in str(result)


@pytest.mark.parametrize("problem", problem_names())
def test_a_damaged_instance_file(folder, problem):
    @given(st.sampled_from(files_of(problem)).flatmap(lambda path: damaged(path.read_bytes())))
    def check(content):
        (folder / "damaged.toml").write_bytes(content)
        check_solving(folder / "damaged.toml")

    check()


@pytest.mark.parametrize("problem", problem_names())
def test_an_instance_with_wrong_and_extreme_values(folder, problem):
    documents = [fleetmend.load(path).replace().to_dict() for path in files_of(problem)]

    @settings(max_examples=50)
    @given(st.sampled_from(documents).flatmap(altered))
    def check(document):
        (folder / "altered.json").write_text(json.dumps(document))
        check_solving(folder / "altered.json")

    check()


@given(damaged((INSTANCES / "generator-log.csv").read_bytes()))
def test_a_damaged_log(saved, content):
    instance = (INSTANCES / "generator-from-log.toml").read_bytes()
    saved(content, "generator-log.csv")
    check_solving(saved(instance, "instance.toml"))
