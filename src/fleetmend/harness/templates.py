"""A first instance of a problem, to edit: a commented TOML file and its CSV tables."""

import os
import textwrap
from pathlib import Path

import tomli_w

from fleetmend.core.instance import Instance
from fleetmend.core.registry import get_problem, is_built_in
from fleetmend.errors import InputError
from fleetmend.files.output import csv_table, write_text
from fleetmend.harness.cases import generate

FOLDER = Path(__file__).parent.parent / "templates"
"""It has a folder for each built-in problem."""
COMMENT_WIDTH = 100


def write_template(problem: str, folder: Path) -> list[Path]:
    """The files that were written, the instance first. If one of them exists, none is written."""
    known = get_problem(problem)
    if is_built_in(problem):
        paths = sorted((FOLDER / problem).iterdir(), key=lambda path: (path.suffix != ".toml", path))
        texts = {path.name: path.read_text(encoding="utf-8") for path in paths}
    elif known.generate:
        texts = _files_of(generate(problem))
    else:
        raise InputError(f"{problem} has no generator, from which a first instance could be made")
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; choose another name")
    for name in texts:
        if os.path.lexists(folder / name):
            raise InputError(f"{folder / name}: exists, and is not overwritten; choose another folder")
    for name, text in texts.items():
        write_text(folder / name, text)
    return [folder / name for name in texts]


def _files_of(instance: Instance) -> dict[str, str]:
    """An instance with each key's description as a comment, and each table of plain cells in a file."""
    stem = "".join(character if character.isalnum() else "-" for character in instance.problem)
    keys = instance.to_dict()
    keys["name"] = f"A first {instance.problem} instance"
    tables = {}
    for key in instance.table_fields():
        rows = keys.get(key)
        if rows and not any(isinstance(cell, dict | list) for row in rows for cell in row.values()):
            keys[key] = f"{stem}-{key}.csv"
            tables[keys[key]] = csv_table(rows)

    fields = type(instance).model_fields
    entries = {key: tomli_w.dumps({key: value}) for key, value in keys.items()}
    lines = ["# The data are random. Put your own in their place.\n"]
    for key in sorted(entries, key=lambda key: entries[key].startswith("[")):  # In TOML, tables come last.
        about = key in fields and key not in Instance.model_fields and fields[key].description
        comment = (
            textwrap.fill(about, COMMENT_WIDTH, initial_indent="# ", subsequent_indent="# ") if about else ""
        )
        lines.append(f"\n{comment}\n{entries[key]}" if comment else entries[key])
    return {f"{stem}.toml": "".join(lines), **tables}
