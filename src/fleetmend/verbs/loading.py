"""Instances from files: a user's, and the bundled ones."""

from os import PathLike
from pathlib import Path

from fleetmend.core.instance import Instance, Origin, check_stored_format, reading
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.files.documents import read_document
from fleetmend.files.output import atomic


def load(path: str | PathLike[str]) -> Instance:
    """Read and validate an instance.

    Args:
        path: A TOML or JSON file.
    """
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


# The bundled instances


_PACKAGE = Path(__file__).parent.parent


def examples(to: str | PathLike[str] | None = None) -> dict[str, Path]:
    """The path of each bundled instance, by name.

    Args:
        to: A folder to copy them into first, with their tables and logs.
    """
    folder = examples_folder() if to is None else Path(to)
    if to is not None:
        _copy(folder)
    return {path.stem: folder / path.name for path in sorted(examples_folder().glob("*.toml"))}


def examples_folder() -> Path:
    """Inside the installed package, or at the top of a checkout."""
    installed = _PACKAGE / "instances"
    return installed if installed.is_dir() else _PACKAGE.parent.parent / "instances"


def _copy(folder: Path) -> None:
    """Copy every bundled file into ``folder``. A file there that differs stops the copy."""
    sources = sorted(path for path in examples_folder().iterdir() if path.is_file())
    for source in sources:
        target = folder / source.name
        if target.exists() and (not target.is_file() or target.read_bytes() != source.read_bytes()):
            raise InputError(f"{target}: exists and differs from the bundled file; choose another folder")
    for source in sources:
        if not (folder / source.name).exists():
            with atomic(folder / source.name) as temporary:
                temporary.write_bytes(source.read_bytes())
