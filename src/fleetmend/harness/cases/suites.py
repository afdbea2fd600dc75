"""Generated instances, alone and as the named suites."""

import json
import re
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path

from fleetmend.core.instance import Instance
from fleetmend.core.problem import SuiteCase
from fleetmend.core.registry import get_problem, problem_names
from fleetmend.errors import InputError, format_list, unknown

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


def _generated(instance: Instance) -> re.Match[str] | None:
    """What `generate` was given travels in the name, and so survives a trip through a file."""
    pattern = rf"{re.escape(instance.problem)}(?:-(?P<family>.+))?-size(?P<size>\d+)-seed\d+( \[.*\])?"
    return re.fullmatch(pattern, instance.name or "")


def generated_size(instance: Instance) -> int | None:
    return int(match["size"]) if (match := _generated(instance)) else None


def generated_family(instance: Instance) -> str | None:
    return match["family"] if (match := _generated(instance)) else None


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
