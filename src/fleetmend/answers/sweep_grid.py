"""A sweep's points as a grid, and how the decision differs between neighbours on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import isclose
from typing import Any

from fleetmend.core.changes import spelt
from fleetmend.core.formatting import capital, figure, label

Point = Mapping[str, Any]
Place = tuple[str | int, ...]
"""The keys and positions that lead to a value in a decision."""
AS_TYPED = 1e-14
"""A value that ten digits give to this share was typed so."""
SAME = 1e-6
"""Continuous parts of two decisions that agree to this share are the same."""


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def format_value(value: Any) -> str:
    """A value as it was typed. One that an evenly spaced range made endless is rounded."""
    if not isinstance(value, float):
        return spelt(value)
    return f"{value:.10g}" if isclose(float(f"{value:.10g}"), value, rel_tol=AS_TYPED) else figure(value)


def format_point(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {format_value(value)}" for key, value in values.items())


def leaves(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Each single value in a decision, with its place."""
    if isinstance(value, Mapping):
        for key, item in value.items():
            yield from leaves(item, (*place, str(key)))
    elif isinstance(value, list):
        for position, item in enumerate(value):
            yield from leaves(item, (*place, position))
    elif place:
        yield place, value


def format_place(place: Place) -> str:
    """Such as "stock of pump". A list counts from 1, so "policy at 2" is the mode with two units failed."""
    head, *rest = (str(step + 1) if isinstance(step, int) else step for step in place)
    if not rest:
        return label(head)
    words = f"{label(head)} {'at' if rest[0].isdecimal() else 'of'} {rest[0]}"
    return f"{words} ({', '.join(rest[1:])})" if rest[1:] else words


def place_heading(place: Place) -> str:
    return capital(format_place(place))


@dataclass(frozen=True)
class Grid:
    """Points are named by their positions in ``points``."""

    keys: Sequence[str]
    points: Sequence[Point]

    @cached_property
    def parts(self) -> list[dict[Place, Any]]:
        return [dict(leaves(point["decision"])) for point in self.points]

    @cached_property
    def continuous(self) -> list[Place]:
        """The real-valued parts of the decision that move over the sweep."""
        values: dict[Place, list[float]] = {}
        for parts in self.parts:
            for name, value in parts.items():
                if isinstance(value, float):
                    values.setdefault(name, []).append(value)
        return [name for name, seen in values.items() if not isclose(min(seen), max(seen), rel_tol=SAME)]

    @cached_property
    def _discrete(self) -> list[dict[Place, Any]]:
        """Of a real-valued part, this keeps only that it is there."""
        return [
            {name: "a number" if isinstance(value, float) else value for name, value in parts.items()}
            for parts in self.parts
        ]

    @cached_property
    def numbers(self) -> list[int | None]:
        """From 1, the same for points whose decisions have the same discrete parts. None for no decision."""
        known: dict[frozenset[Any], int] = {}
        numbers: list[int | None] = [None] * len(self.points)
        for line in self.lines:
            for n in line:
                if self.points[n]["decision"] is not None:
                    numbers[n] = known.setdefault(frozenset(self._discrete[n].items()), len(known) + 1)
        return numbers

    def value(self, n: int, axis: int = 0) -> Any:
        return self.points[n]["values"][self.keys[axis]]

    def values(self, axis: int) -> list[Any]:
        """Those of one key: numbers in ascending order, and anything else as it was given."""
        seen = list(
            {repr(value): value for value in (self.value(n, axis) for n in range(len(self.points)))}.values()
        )
        return sorted(seen) if all(map(is_number, seen)) else seen

    def places(self, axis: int) -> list[int]:
        """Each point's position among the values of a key."""
        order = {repr(value): place for place, value in enumerate(self.values(axis))}
        return [order[repr(self.value(n, axis))] for n in range(len(self.points))]

    @cached_property
    def lines(self) -> list[list[int]]:
        """For each value of the second key, the points in the order of the first."""
        across = self.places(0)
        lines: dict[int, list[int]] = {}
        up = self.places(1) if self.keys[1:] else [0] * len(across)
        for n in sorted(range(len(across)), key=lambda n: (up[n], across[n])):
            lines.setdefault(up[n], []).append(n)
        return list(lines.values())

    @cached_property
    def changes(self) -> list[tuple[int, int]]:
        """The neighbours along the first key whose decisions differ in a discrete part."""
        decided = ([n for n in line if self.numbers[n]] for line in self.lines)
        return [(a, b) for line in decided for a, b in pairwise(line) if self.numbers[a] != self.numbers[b]]

    def differences(self, a: int, b: int) -> list[str]:
        before = self._discrete[a]
        after = self._discrete[b]

        def part(n: int, name: Place) -> str:
            return figure(value) if isinstance(value := self.parts[n].get(name), float) else spelt(value)

        return [
            f"{format_place(name)}: {part(a, name)} to {part(b, name)}"
            for name in before | after
            if before.get(name) != after.get(name)
        ]
