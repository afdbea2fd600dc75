"""The bundled instances."""

from os import PathLike
from pathlib import Path

from fleetmend.errors import InputError
from fleetmend.files.output import atomic

_PACKAGE = Path(__file__).parent.parent


def examples(to: str | PathLike[str] | None = None) -> dict[str, Path]:
    """The path of each bundled instance, by name. With ``to``, they are first copied into that folder."""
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
