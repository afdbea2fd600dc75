import json
import tomllib
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

import fleetmend
from fleetmend.core.registry import problem_names
from fleetmend.verbs.schema import schema

FILES = sorted((Path(__file__).parents[2] / "instances").glob("*.toml"))
pytestmark = pytest.mark.filterwarnings("error::pydantic.json_schema.PydanticJsonSchemaWarning")


@cache
def validator(problem=None):
    return Draft202012Validator(schema(problem))


def misspellings(value):
    """Copies of a document, each with one more letter in one of its top-level keys."""
    return [{name + "x" * (name == key): item for name, item in value.items()} for key in value]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_bundled_instance_is_accepted_and_each_misspelt_key_rejected(path):
    data = tomllib.loads(path.read_text("utf-8"))
    for check in (validator(), validator(data["problem"])):
        check.validate(json.loads(json.dumps(data, default=str)))
    validator().validate(fleetmend.load(path).to_dict())
    assert not any(map(validator().is_valid, misspellings(data)))


def test_a_table_is_rows_a_name_or_a_file_with_options():
    row = {"part": "pump", "failure_rate": 1, "resupply_rate": 1, "price": 1}
    base = {"format": 1, "problem": "spares", "systems": 2, "repairers": 1, "exchange_rate": 1, "budget": 1}
    for parts in ([row], "parts.xlsx", {"file": "parts.csv", "decimal": ",", "columns": {"part": "P/N"}}):
        validator().validate(base | {"parts": parts})
    faulty = [[], "", 5, {"file": "a", "decimals": ","}, [row | {"prise": 1}], [row | {"price": -1}]]
    assert not any(validator().is_valid(base | {"parts": parts}) for parts in faulty)
    assert not validator().is_valid(base | {"parts": [row], "format": 2})
    assert not validator("contract").is_valid(base | {"parts": [row]})


def test_an_instance_may_name_its_schema(bundled, saved):
    instance = bundled("drone-engine-contract")
    data = {"$schema": "fleetmend.schema.json", **instance.to_dict()}
    validator().validate(data)
    assert fleetmend.load(saved(json.dumps(data), "a.json")) == instance


def test_the_command(cli):
    printed = cli("schema").json
    Draft202012Validator.check_schema(printed)
    assert printed["properties"]["problem"]["enum"] == problem_names()
    assert cli("schema", "spares").json["properties"]["problem"]["enum"] == ["spares"]
    failed = cli("schema", "spare")
    assert failed.code == 2 and "did you mean 'spares'" in failed.err
