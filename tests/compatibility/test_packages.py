"""The public names of the packages below the top level are in packages.txt, and none may go.

Run this file to add new names to the list. Never delete a line.
"""

import inspect
from pathlib import Path

import fleetmend

RECORD = Path(__file__).parent / "packages.txt"


def names():
    for package in fleetmend.__all__:
        if inspect.ismodule(module := getattr(fleetmend, package)):
            for name in module.__all__:
                yield f"{package}.{name}"
                if inspect.isfunction(value := getattr(module, name)):
                    for place, parameter in enumerate(inspect.signature(value).parameters.values()):
                        positional = parameter.kind is parameter.POSITIONAL_OR_KEYWORD
                        yield f"{package}.{name}({parameter.name})" + f" at {place}" * positional


def test_no_public_name_has_gone_and_none_came_unnoticed():
    recorded, present = set(RECORD.read_text().splitlines()), set(names())
    assert sorted(recorded - present) == [], "users' programs rely on these"
    assert sorted(present - recorded) == [], f"if these are meant to be public, run {__file__}"


if __name__ == "__main__":
    RECORD.write_text("".join(f"{name}\n" for name in sorted({*names(), *RECORD.read_text().splitlines()})))
