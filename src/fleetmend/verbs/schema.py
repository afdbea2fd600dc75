"""The JSON Schema of instance files, with which an editor completes keys and marks mistakes."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from fleetmend.core.instance import FORMAT
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.fields import FrozenDict
from fleetmend.files.options import TableFile


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False  # A title would only repeat the key.

    def encode_default(self, dft: Any) -> Any:
        return super().encode_default(dict(dft) if isinstance(dft, FrozenDict) else dft)

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        # Editors describe a plain type better than a choice between it and null, which TOML lacks anyway.
        inner = self.generate_inner(schema["schema"])
        if isinstance(inner.get("type"), str) and not {"enum", "const"} & inner.keys():
            return inner | {"type": [inner["type"], "null"]}
        return super().nullable_schema(schema)


def schema(problem: str | None = None) -> dict[str, Any]:
    """The schema of one problem's instances, or of those of every registered problem."""
    kinds = {name: get_problem(name).instance for name in (problem_names() if problem is None else [problem])}
    records: list[type[BaseModel]] = [*kinds.values(), TableFile]
    links, shared = models_json_schema(
        [(kind, "validation") for kind in records], schema_generator=_Generator
    )
    cases = []
    for name, kind in kinds.items():
        link = links[kind, "validation"]
        own = shared["$defs"][link["$ref"].rpartition("/")[2]]
        keys = own["properties"]
        keys["$schema"] = {"type": "string", "description": "Where an editor finds this schema."}
        keys["format"] |= {"const": FORMAT}
        for key in kind.table_fields():
            keys[key] = _rows_or_file(keys[key], links[TableFile, "validation"])
        # With a condition for each problem, a validator reports only the faults under the right one.
        cases.append(
            {"if": {"properties": {"problem": {"const": name}}, "required": ["problem"]}, "then": link}
        )
    return {
        "$schema": _Generator.schema_dialect,
        "title": f"A fleetmend instance of {problem}" if problem else "A fleetmend instance",
        "type": "object",
        "required": ["format", "problem"],
        "properties": {"problem": {"enum": list(kinds), "description": "The kind of decision."}},
        "allOf": cases,
        **shared,
    }


def _rows_or_file(rows: JsonSchemaValue, file: JsonSchemaValue) -> JsonSchemaValue:
    notes: JsonSchemaValue = {key: rows.pop(key) for key in ("description", "default") if key in rows}
    name = {"type": "string", "minLength": 1, "description": TableFile.model_fields["file"].description}
    return {**notes, "anyOf": [rows, name, file]}
