import json

import pytest

import fleetmend
from fleetmend import InputError
from fleetmend.files.documents import read_document

KEYS = {
    "format": 1,
    "problem": "contract",
    "name": "Café",
    "mtbf": 100,
    "availability": 0.9,
    "confidence": 0.9,
}
JSON = json.dumps(KEYS, indent=1, ensure_ascii=False)
TOML = "".join(f"{key} = {json.dumps(value, ensure_ascii=False)}\n" for key, value in KEYS.items())


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize(("newline", "name"), [("\n", "a.toml"), ("\r\n", "a.JSON"), ("\r", "a.toml.txt")])
def test_any_encoding_line_end_and_extension(saved, text, encoding, newline, name):
    instance = fleetmend.load(saved(text.replace("\n", newline).encode(encoding), name))
    assert instance.to_dict() == KEYS
    assert len(instance.origin.warnings) == (encoding == "cp1252")


def test_another_code_page_is_refused_in_a_name_but_not_in_a_comment(saved):
    assert read_document(saved("# Фильтр\na = 1 # Фильтр\n".encode("cp1251"))) == {"a": 1}
    with pytest.raises(InputError, match="line 2: is neither UTF-8 nor Windows-1252"):
        read_document(saved('a = 1\nname = "Фильтр"\n'.encode("cp1251")))


FAULTS = {
    "empty": (" \n", "is empty"),
    "repeated key": ('{"a": {"b": 1, "b": 2}}', "the key 'b' is given twice"),
    "repeated toml key": ("a = 1\na = 2\n", "not valid TOML.*line 2"),
    "json nan": ('{"a": [1, NaN]}', r"a\[1\]: should be a finite number"),
    "toml nan": ("a.b = nan", "a.b: should be a finite number"),
    "large integer": ('{"a": 1' + "0" * 400 + "}", "a: is too large a number"),
    "huge json integer": ('{"a": 1' + "0" * 5000 + "}", "too large"),
    "huge toml integer": ("a = 1" + "0" * 5000, "too large"),
    "huge hexadecimal": ("a = 0x" + "f" * 5000, "too large"),
    "deep json": ('{"a":' + "[" * 100_000, "nested more than 100"),
    "fairly deep json": ('{"a":' * 101 + "{}" + "}" * 101, "nested more than 100"),
    "deep toml": ("a = " + "[" * 100_000, "nested more than 100"),
    "long key": ("a." * 100_000 + "a = 1", "nested more than 100"),
    "surrogate": ('{"a": "\\ud800"}', "a: holds half of a Unicode character"),
    "surrogate key": ('{"\\ud800": 1}', "holds half of a Unicode character"),
    "nul": ('a = "\0"\nb = 1\nc = 2\nd = 3', "line 1: holds a NUL byte"),
    "list": ("[1, 2]", "should be a JSON object"),
    "trailing comma": ('{"a": 1,\n}', "comma after the last item"),
    "comment": ('{\n// why\n"a": 1}', "JSON has none"),
    "curly quotes": ("a = \u201cb\u201d", "use straight quotes"),
    "backslash": ('a = "data\\parts.csv"', "write / between folders"),
    "decimal comma": ("a = 0,95\n", "write a number plainly"),
    "workbook": (b"PK\x03\x04", "is a workbook"),
}


@pytest.mark.parametrize(("content", "message"), FAULTS.values(), ids=FAULTS)
def test_a_faulty_document_is_refused_with_its_cause(saved, content, message):
    with pytest.raises(InputError, match=f"a.toml: .*{message}"):
        fleetmend.load(saved(content, "a.toml"))


def test_numbers_as_text_and_non_breaking_spaces(saved):
    text = json.dumps({key: str(value) for key, value in KEYS.items()}, separators=(",", ":\xa0"))
    assert fleetmend.load(saved(text, "a.json")).to_dict() == KEYS


@pytest.mark.parametrize("name", ["pie\u0300ce", "fuel\xa0pump"])
def test_a_name_matches_between_an_instance_and_its_table(saved, name):
    saved(f"component,action,reliability,cost\n{name},renew,1,5", "pie\u0300ces.csv")
    text = f'format = 1\nproblem = "repair-plan"\nblocks.system.series = ["{name}"]\n'
    assert len(fleetmend.load(saved(text + 'actions = ".\\\\pie\u0300ces.csv"', "a.toml")).actions) == 1


def test_a_table_is_not_an_instance(instances):
    with pytest.raises(InputError, match="is a table; give the TOML or JSON instance"):
        fleetmend.load(instances / "three-engines-actions.csv")


def test_a_tables_options_are_given_in_the_instance(saved):
    saved("Item;action;reliability;cost\npump;renew;1;1.250", "actions.csv")
    text = 'format = 1\nproblem = "repair-plan"\nblocks.system.series = ["pump"]\n'
    text += 'actions = {file = "actions.csv", %s}'
    mapping = 'columns = {component = "Item"}'
    assert fleetmend.load(saved(text % f'decimal = ",", {mapping}', "a.toml")).actions[0].cost == 1250
    for options, message in {
        mapping: "actions.csv: row 2, column cost: '1.250' may be 1.25 or 1250",
        'decimals = ","': "a.toml: actions: unknown key 'decimals'; did you mean 'decimal'",
        'encoding = "hex"': "actions.encoding: unknown encoding",
        'delimiter = ";;"': "actions.delimiter: should be one character",
    }.items():
        with pytest.raises(InputError, match=message):
            fleetmend.load(saved(text % options, "a.toml"))
