"""Finds the instances in what the user named: files, folders, suites and objects."""

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

from fleetmend.core.instance import Instance
from fleetmend.core.problem import Sense, SuiteCase
from fleetmend.core.registry import get_problem, problem_names, problem_of
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.files.documents import read_document
from fleetmend.harness.table import BenchRow, storable
from fleetmend.verbs.loading import examples_folder, load

# JOINED: Generated instances, alone and as the named suites.


BUNDLED = "papers"
GENERATED = ("small", "large")
MOST_SIZE = 1_000_000


def generate(problem: str, size: int | None = None, seed: int = 0, family: str | None = None) -> Instance:
    """A random instance, the same for the same arguments. By default it is a small one.

    ``family`` names one of the problem's further generators.
    """
    known = get_problem(problem)
    if family is not None and family not in known.families:
        why = unknown("family", family, known.families) if known.families else f"{problem} has no families"
        raise InputError(f"family: {why}")
    make = known.generate if family is None else known.families[family]
    if make is None:
        hint = f" but those of its families: {format_list(known.families, 12)}" if known.families else ""
        raise InputError(f"{problem} has no generator{hint}")
    if size is None:
        first = next(iter(known.suites.get("small", ())), 10)
        size = first.size if isinstance(first, SuiteCase) else first
    if not (isinstance(size, Integral) and 1 <= size <= MOST_SIZE):
        raise InputError(f"size: should be a whole number from 1 to {MOST_SIZE:,}, not {size!r}")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**31):
        raise InputError(f"seed: should be a whole number from 0 to {2**31 - 1}, not {seed!r}")
    name = "-".join(filter(None, [problem, family, f"size{size}", f"seed{seed}"]))
    return make(int(size), int(seed)).model_copy(update={"name": name})


def _generated_name(instance: Instance) -> re.Match[str] | None:
    """What `generate` was given travels in the name, and so survives a trip through a file."""
    pattern = rf"{re.escape(instance.problem)}(?:-(?P<family>.+))?-size(?P<size>\d+)-seed\d+( \[.*\])?"
    return re.fullmatch(pattern, instance.name or "")


def generated_size(instance: Instance) -> int | None:
    return int(match["size"]) if (match := _generated_name(instance)) else None


def generated_family(instance: Instance) -> str | None:
    return match["family"] if (match := _generated_name(instance)) else None


def suite_names() -> list[str]:
    declared = [name for problem in problem_names() for name in get_problem(problem).suites]
    return list(dict.fromkeys([BUNDLED, *GENERATED, *declared]))


def suite(name: str) -> Iterator[Instance]:
    """The instances that the problems list under this name."""
    for problem in map(get_problem, problem_names()):
        for case in problem.suites.get(name, ()):
            if not isinstance(case, SuiteCase):
                yield generate(problem.name, case)
                continue
            instance = generate(problem.name, case.size, case.seed, case.family)
            known = {"objective": case.best, "bound": case.bound}
            yield instance if case.best is None else instance.model_copy(update={"best_known": known})


def instance_text(instance: Instance, path: Path | None = None) -> str:
    """An instance file with its tables inline: JSON, unless ``path`` asks for TOML."""
    match path.suffix.lower() if path else ".json":
        case ".json":
            return json.dumps(instance.to_dict(), indent=1) + "\n"
        case ".toml":
            import tomli_w

            return tomli_w.dumps(instance.to_dict())
    raise InputError(f"{path}: an instance is written as .toml or .json")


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


# JOINED: Gives each instance a name of its own in the table, and a fingerprint that changes when it does.


@dataclass(frozen=True)
class Case:
    """An instance as the table knows it."""

    name: str
    instance: Instance
    file: str | None
    fingerprint: str

    @property
    def sense(self) -> Sense:
        return problem_of(self.instance).sense_of(self.instance)

    def owns(self, row: BenchRow) -> bool:
        """Whether the row is about this instance as it is now."""
        return (row.instance, row.fingerprint) == (self.name, self.fingerprint)


def digest(parts: Iterable[bytes]) -> str:
    hashed = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts))
    return f"h{hashed.hexdigest()[:15]}"  # The letter keeps a spreadsheet from reading it as a number.


def fingerprint(instance: Instance) -> str:
    """Of the instance's keys, its reference among them, and of the tables and logs that it names."""
    origin = instance.origin
    parts = [json.dumps(instance.to_dict()).encode()]
    for source in dict.fromkeys(origin.sources):
        if not (origin.file and source == origin.sources[0]):
            with suppress(OSError):
                parts.append(source.read_bytes())
    return digest(parts)


def name_cases(instances: Sequence[Instance], saved: Sequence[BenchRow]) -> list[Case]:
    """Each instance once, under the shortest name that means no other, here or in the saved rows."""
    distinct = {(_file(instance), fingerprint(instance)): instance for instance in instances}
    options = {identity: _names(instance, *identity) for identity, instance in distinct.items()}
    wanted = Counter(name for names in options.values() for name in set(names))
    known = {row.instance: row for row in saved}
    earlier = {row.file: row.instance for row in saved if row.file}
    cases: dict[str, Case] = {}
    for (file, mark), names in options.items():
        free = [earlier[file]] if file in earlier else []
        for name in names:
            row = known.get(name)
            # The same name and data under another path is the same instance, in a folder that moved.
            if wanted[name] == 1 and (row is None or row.file == file or row.fingerprint == mark):
                free.append(name)
        name = next(
            (name for name in free if name not in cases), f"{names[0]}-{digest([names[-1].encode()])}"
        )
        cases[name] = Case(name, distinct[file, mark], file, mark)
    return list(cases.values())


def _file(instance: Instance) -> str | None:
    origin = instance.origin
    return storable(str(origin.sources[0].resolve())) if origin.file else None


def _names(instance: Instance, file: str | None, mark: str) -> list[str]:
    """From the shortest to the most telling."""
    if file is None:
        name = storable(instance.name or instance.problem)
        return [name, f"{name}-{mark}"] if instance.name else [f"{name}-{mark}"]
    path = Path(file)
    tails = [Path(*path.parts[-count:]).as_posix() for count in range(1, len(path.parts) + 1)]
    return [path.stem, *tails, f"{tails[-1]}-{mark}"]
