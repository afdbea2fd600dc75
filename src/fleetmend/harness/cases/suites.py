"""Generated instances, alone and as the named suites."""

import json
import re
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path

from fleetmend.core.instance import Instance
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.errors import InputError

BUNDLED = "papers"
GENERATED = ("small", "large")
MOST_SIZE = 1_000_000


def generate(problem: str, size: int | None = None, seed: int = 0) -> Instance:
    """A random instance, the same for the same arguments. By default it is a small one."""
    known = get_problem(problem)
    if known.generate is None:
        raise InputError(f"{problem} has no generator")
    if size is None:
        size = next(iter(known.suites.get("small", ())), 10)
    if not (isinstance(size, Integral) and 1 <= size <= MOST_SIZE):
        raise InputError(f"size: should be a whole number from 1 to {MOST_SIZE:,}, not {size!r}")
    if not (isinstance(seed, Integral) and 0 <= seed < 2**31):
        raise InputError(f"seed: should be a whole number from 0 to {2**31 - 1}, not {seed!r}")
    instance = known.generate(int(size), int(seed))
    return instance.replace(name=f"{problem}-size{size}-seed{seed}", reference=instance.reference)


def generated_size(instance: Instance) -> int | None:
    """The size that `generate` was given. It travels in the name, and so survives a trip through a file."""
    match = re.fullmatch(rf"{re.escape(instance.problem)}-size(\d+)-seed\d+", instance.name or "")
    return int(match[1]) if match else None


def suite_names() -> list[str]:
    declared = [name for problem in problem_names() for name in get_problem(problem).suites]
    return list(dict.fromkeys([BUNDLED, *GENERATED, *declared]))


def suite(name: str) -> Iterator[Instance]:
    """An instance of every size that a problem lists under this name."""
    for problem in map(get_problem, problem_names()):
        for size in problem.suites.get(name, ()):
            yield generate(problem.name, size)


def instance_text(instance: Instance, path: Path | None = None) -> str:
    """An instance file with its tables inline: JSON, unless ``path`` asks for TOML."""
    match path.suffix.lower() if path else ".json":
        case ".json":
            return json.dumps(instance.to_dict(), indent=1) + "\n"
        case ".toml":
            import tomli_w

            return tomli_w.dumps(instance.to_dict())
    raise InputError(f"{path}: an instance is written as .toml or .json")
