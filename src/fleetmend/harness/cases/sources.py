"""Finds the instances in what the user named: files, folders, suites and objects."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from fleetmend.core.instance import Instance
from fleetmend.errors import InputError, format_list
from fleetmend.files.documents import read_document
from fleetmend.harness.cases.suites import BUNDLED, suite, suite_names
from fleetmend.verbs.examples import examples_folder
from fleetmend.verbs.loading import load

Source = str | os.PathLike[str] | Instance


@dataclass
class Inputs:
    instances: list[Instance] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)
    """What is wrong with each instance file that could not be loaded."""
    files: list[Path] = field(default_factory=list)
    """Every file that is an input, readable or not."""


def find(sources: Source | Iterable[Source]) -> Inputs:
    """Load every instance. A bad file is noted, and stops nothing unless there is no good one."""
    if isinstance(sources, str | os.PathLike | Instance) or not isinstance(sources, Iterable):
        sources = [sources]
    found = Inputs()
    for source in sources:
        if isinstance(source, Instance):
            found.instances.append(source)
        elif not isinstance(source, str | os.PathLike):
            raise InputError(f"expected a file, folder, suite or instance, not {type(source).__name__}")
        elif os.path.isdir(source):
            _load(_instance_files(Path(source)), found)
        elif os.path.exists(source):
            _load([Path(source)], found)
        elif str(source) == BUNDLED:
            _load(_instance_files(examples_folder()), found)
        elif str(source) in suite_names():
            found.instances += suite(str(source))
        else:
            raise InputError(
                f"{source}: no such file or folder, and not a suite ({format_list(suite_names())})"
            )
    if not found.instances:
        raise InputError("\n".join(found.unreadable) or "no instance was given")
    found.files += [path for instance in found.instances for path in instance.origin.sources]
    return found


def _load(paths: Iterable[Path], found: Inputs) -> None:
    for path in paths:
        found.files.append(path.absolute())
        try:
            found.instances.append(load(path))
        except InputError as error:
            found.unreadable.append(str(error))


def _instance_files(folder: Path) -> list[Path]:
    paths = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    if not (paths := list(filter(_may_be_instance, paths))):
        raise InputError(f"{folder}: holds no instance file (.toml or .json)")
    return paths


def _may_be_instance(path: Path) -> bool:
    """False for a table, a licence, a saved answer or decision, and another program's settings."""
    if path.suffix.lower() not in (".toml", ".json"):
        return False
    try:
        # An empty file may be where the shell is about to put this benchmark's own JSON.
        data = read_document(path) if path.stat().st_size else {}
    except (InputError, OSError):
        return True
    return ("problem" in data or "format" in data) and "warnings" not in data and "decision" not in data
