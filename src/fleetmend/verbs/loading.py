"""Instances from files."""

from os import PathLike
from pathlib import Path

from fleetmend.core.instance import Instance, Origin, check_stored_format, reading
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.files.documents import read_document


def load(path: str | PathLike[str]) -> Instance:
    """Read and validate an instance from a TOML or JSON file."""
    path = Path(path)
    origin = Origin(path, path.parent, [path.absolute()])
    data = read_document(path, origin.warnings)
    data.pop("$schema", None)
    if "format" not in data:
        raise InputError(f"{path}: format: is required, and missing; add format = 1")
    check_stored_format(data["format"], path)
    if "problem" not in data:
        raise InputError(
            f"{path}: problem: is required, and missing; choose from {format_list(problem_names(), 12)}"
        )
    if data["problem"] not in problem_names():
        raise InputError(f"{path}: problem: {unknown('problem', data['problem'], problem_names())}")
    with reading(origin):
        return get_problem(data["problem"]).instance(**data)
