"""The instances of a benchmark: how they are found, generated, and named in its table."""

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
from fleetmend.core.problem import Problem, Sense, SuiteCase
from fleetmend.core.registry import get_problem, problem_names, problem_of
from fleetmend.core.run import MOST_SEED
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.files.documents import read_document
from fleetmend.harness.table import BenchRow, storable
from fleetmend.verbs.loading import examples_folder, load

BUNDLED_SUITE = "papers"
GENERATED_SUITES = ("small", "large")
MOST_SIZE = 1_000_000
"""The largest size that a generator is asked for."""
DEFAULT_SIZE = 10
"""The size of a generated instance, for a problem that has no suite ``small``."""

Source = str | os.PathLike[str] | Instance
"""An instance, or the name of a file, a folder or a suite."""


# Finding instances


@dataclass
class Inputs:
    """What `find` found."""

    instances: list[Instance] = field(default_factory=list)
    unreadable: list[str] = field(default_factory=list)
    """What is wrong with each instance file that could not be loaded."""
    files: list[Path] = field(default_factory=list)
    """Every file that is an input, readable or not."""

    def add_files(self, paths: Iterable[Path]) -> None:
        """Load each file, or note what is wrong with it."""
        for path in paths:
            self.files.append(path.absolute())
            try:
                self.instances.append(load(path))
            except InputError as error:
                self.unreadable.append(str(error))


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
            found.add_files(_instance_files(Path(source)))
        elif os.path.exists(source):
            found.add_files([Path(source)])
        elif str(source) == BUNDLED_SUITE:
            found.add_files(_instance_files(examples_folder()))
        elif str(source) in suite_names():
            found.instances += suite(str(source))
        else:
            suites = format_list(suite_names())
            raise InputError(f"{source}: no such file or folder, and not a suite ({suites})")
    if not found.instances:
        raise InputError("\n".join(found.unreadable) or "no instance was given")
    found.files += [path for instance in found.instances for path in instance.origin.sources]
    return found


def _instance_files(folder: Path) -> list[Path]:
    """The instance files in a folder and below it, in order, without hidden ones."""
    paths = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        paths += [Path(parent, name) for name in sorted(names) if not name.startswith(".")]
    paths = [path for path in paths if _may_be_instance(path)]
    if not paths:
        raise InputError(f"{folder}: holds no instance file (.toml or .json)")
    return paths


def _may_be_instance(path: Path) -> bool:
    """False for a table, a licence, a saved answer or decision, and another program's settings."""
    if path.suffix.lower() not in (".toml", ".json"):
        return False
    try:
        # An empty file may be where the shell is about to put this benchmark's own JSON.
        keys = read_document(path) if path.stat().st_size else {}
    except (InputError, OSError):
        return True  # Loading it then tells the user what is wrong.
    is_ours = "problem" in keys or "format" in keys
    is_answer = "warnings" in keys or "decision" in keys
    return is_ours and not is_answer


# Generating instances


def generate(problem: str, size: int | None = None, seed: int = 0, family: str | None = None) -> Instance:
    """A random instance, the same for the same arguments.

    Args:
        problem: The problem's name, such as "repair-plan".
        size: How large the instance is, in the problem's own measure. By default it is a small one.
        seed: The seed of the random numbers.
        family: One of the problem's further generators, such as "network".
    """
    known = get_problem(problem)
    if family is not None and family not in known.families:
        why = unknown("family", family, known.families) if known.families else f"{problem} has no families"
        raise InputError(f"family: {why}")
    generator = known.generate if family is None else known.families[family]
    if generator is None:
        hint = f" but those of its families: {format_list(known.families, 12)}" if known.families else ""
        raise InputError(f"{problem} has no generator{hint}")
    if size is None:
        size = _small_size(known)
    if not (isinstance(size, Integral) and 1 <= size <= MOST_SIZE):
        raise InputError(f"size: should be a whole number from 1 to {MOST_SIZE:,}, not {size!r}")
    if not (isinstance(seed, Integral) and 0 <= seed <= MOST_SEED):
        raise InputError(f"seed: should be a whole number from 0 to {MOST_SEED}, not {seed!r}")
    kind = f"{problem}-{family}" if family else problem
    return generator(int(size), int(seed)).model_copy(update={"name": f"{kind}-size{size}-seed{seed}"})


def _small_size(problem: Problem) -> int:
    first = next(iter(problem.suites.get("small", ())), DEFAULT_SIZE)
    return first.size if isinstance(first, SuiteCase) else first


def generated_size(instance: Instance) -> int | None:
    """The size that `generate` was given, or None for an instance that it did not make."""
    arguments = _generated_with(instance)
    return int(arguments["size"]) if arguments else None


def generated_family(instance: Instance) -> str | None:
    """The family that `generate` was given, if any."""
    arguments = _generated_with(instance)
    return arguments["family"] if arguments else None


def _generated_with(instance: Instance) -> re.Match[str] | None:
    """The arguments of `generate` are kept in the instance's name, and so survive a trip through a file."""
    pattern = rf"{re.escape(instance.problem)}(?:-(?P<family>.+))?-size(?P<size>\d+)-seed\d+( \[.*\])?"
    return re.fullmatch(pattern, instance.name or "")


def suite_names() -> list[str]:
    """The standard suites, and then those that the problems declare."""
    declared = [name for problem in problem_names() for name in get_problem(problem).suites]
    return list(dict.fromkeys([BUNDLED_SUITE, *GENERATED_SUITES, *declared]))


def suite(name: str) -> Iterator[Instance]:
    """The instances that the problems list under this name."""
    for problem in problem_names():
        for case in get_problem(problem).suites.get(name, ()):
            if not isinstance(case, SuiteCase):
                yield generate(problem, size=case)
                continue
            instance = generate(problem, case.size, case.seed, case.family)
            if case.best is not None:
                best_known = {"objective": case.best, "bound": case.bound}
                instance = instance.model_copy(update={"best_known": best_known})
            yield instance


def instance_text(instance: Instance, path: Path | None = None) -> str:
    """An instance file with its tables inline: JSON, unless ``path`` asks for TOML."""
    suffix = path.suffix.lower() if path else ".json"
    if suffix == ".json":
        return json.dumps(instance.to_dict(), indent=1) + "\n"
    if suffix == ".toml":
        import tomli_w

        return tomli_w.dumps(instance.to_dict())
    raise InputError(f"{path}: an instance is written as .toml or .json")


# Naming instances


@dataclass(frozen=True)
class Case:
    """An instance as the table knows it."""

    name: str
    """It stands for no other instance in the table."""
    instance: Instance
    file: str | None
    fingerprint: str
    """It changes when the instance does."""

    @property
    def sense(self) -> Sense:
        return problem_of(self.instance).sense_of(self.instance)

    def owns(self, row: BenchRow) -> bool:
        """Whether the row is about this instance as it is now."""
        return row.instance == self.name and row.fingerprint == self.fingerprint


def name_cases(instances: Sequence[Instance], saved: Sequence[BenchRow]) -> list[Case]:
    """Each instance once, under the shortest name that means no other, here or in the saved rows."""
    distinct = {(_file_of(instance), _fingerprint_of(instance)): instance for instance in instances}
    candidates = {identity: _possible_names(instance, *identity) for identity, instance in distinct.items()}
    claims = Counter(name for names in candidates.values() for name in set(names))
    saved_rows = {row.instance: row for row in saved}
    saved_names = {row.file: row.instance for row in saved if row.file}

    cases: dict[str, Case] = {}
    for (file, fingerprint), names in candidates.items():
        usable = [saved_names[file]] if file in saved_names else []
        for name in names:
            row = saved_rows.get(name)
            # The same name and data under another path is the same instance, in a folder that moved.
            means_no_other = row is None or row.file == file or row.fingerprint == fingerprint
            if claims[name] == 1 and means_no_other:
                usable.append(name)
        free = [name for name in usable if name not in cases]
        name = free[0] if free else f"{names[0]}-{digest([names[-1].encode()])}"
        cases[name] = Case(name, distinct[file, fingerprint], file, fingerprint)
    return list(cases.values())


def _possible_names(instance: Instance, file: str | None, fingerprint: str) -> list[str]:
    """The names that an instance could go by, from the shortest to the most precise."""
    if file is None:
        name = storable(instance.name or instance.problem)
        precise = f"{name}-{fingerprint}"
        return [name, precise] if instance.name else [precise]
    path = Path(file)
    tails = [Path(*path.parts[-count:]).as_posix() for count in range(1, len(path.parts) + 1)]
    return [path.stem, *tails, f"{tails[-1]}-{fingerprint}"]


def _file_of(instance: Instance) -> str | None:
    origin = instance.origin
    return storable(str(origin.sources[0].resolve())) if origin.file else None


def _fingerprint_of(instance: Instance) -> str:
    """A hash of the instance's keys, its reference among them, and of the tables and logs that it names."""
    origin = instance.origin
    named_files = list(dict.fromkeys(origin.sources))
    if origin.file:  # The first is the instance's own file, in which a comment changes nothing.
        named_files = named_files[1:]
    parts = [json.dumps(instance.to_dict()).encode()]
    for path in named_files:
        with suppress(OSError):
            parts.append(path.read_bytes())
    return digest(parts)


def digest(parts: Iterable[bytes]) -> str:
    """A short hash. It begins with a letter, which keeps a spreadsheet from reading it as a number."""
    hashed = hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts))
    return f"h{hashed.hexdigest()[:15]}"
