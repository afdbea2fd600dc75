"""Gives each instance a name of its own in the table, and a fingerprint that changes when it does."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fleetmend.core.instance import Instance
from fleetmend.core.problem import Sense
from fleetmend.core.registry import problem_of
from fleetmend.harness.table.rows import BenchRow, storable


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
