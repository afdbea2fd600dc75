"""The bundled instances."""

from pathlib import Path

from fleetmend.core.errors import InputError
from fleetmend.files.output import atomic

_PACKAGE = Path(__file__).parent.parent


def examples_folder() -> Path:
    """Inside the installed package, or at the top of a checkout."""
    installed = _PACKAGE / "instances"
    return installed if installed.is_dir() else _PACKAGE.parent.parent / "instances"


def copy_examples(folder: Path) -> list[Path]:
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
    return [folder / source.name for source in sources]
