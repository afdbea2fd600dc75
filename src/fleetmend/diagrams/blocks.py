"""A block diagram as users write it, and its checks."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from fleetmend.core.arrays import Mask
from fleetmend.core.validation import PlacedError
from fleetmend.errors import nearest, unknown
from fleetmend.fields import Name, PositiveCount, Record

SYSTEM = "system"
"""The name of the outermost block."""
LONGEST_SHOWN_CYCLE = 8
"""An error names only the ends of a longer cycle of blocks."""

Names = Annotated[tuple[Name, ...], Field(min_length=1)]


class Block(Record):
    """How components and other blocks work together. Give series, parallel, k with of, or paths."""

    series: Names | None = None
    """All of these must work."""
    parallel: Names | None = None
    """One of these must work."""
    k: PositiveCount | None = None
    """How many of the members in ``of`` must work."""
    of: Names | None = None
    """The members, of which ``k`` must work."""
    paths: Annotated[tuple[Names, ...], Field(min_length=1)] | None = None
    """A network: every member of at least one path must work."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            series: Sequence[str] | None = None,
            parallel: Sequence[str] | None = None,
            k: int | None = None,
            of: Sequence[str] | None = None,
            paths: Sequence[Sequence[str]] | None = None,
        ) -> None: ...

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        if (self.k is None) != (self.of is None):
            raise PlacedError("k and of go together, as in {k = 2, of = [...]}")
        if sum(kind is not None for kind in (self.series, self.parallel, self.of, self.paths)) != 1:
            raise PlacedError("give exactly one of series, parallel, k with of, and paths")
        if self.k and self.of and self.k > len(self.of):
            raise PlacedError(f"should be from 1 to {len(self.of)}, the number of members, not {self.k}", "k")
        for names in self.lists:
            if len(set(names)) < len(names):
                [(twice, _)] = Counter(names).most_common(1)
                raise PlacedError(f"{twice!r} is listed twice", self.kind)
        return self

    @property
    def kind(self) -> str:
        """The key that lists the members."""
        return next(key for key in ("series", "parallel", "of", "paths") if getattr(self, key))

    @property
    def lists(self) -> tuple[tuple[str, ...], ...]:
        """The paths, or else the one list of members."""
        return self.paths or (self.members,)

    @property
    def members(self) -> tuple[str, ...]:
        """Each component and block that this one names, once."""
        if self.paths:
            return tuple(dict.fromkeys(name for path in self.paths for name in path))
        return self.of or self.series or self.parallel or ()

    def works(self, working: Mapping[str, Mask]) -> Mask:
        """The structure function: in which cases the block works, given those in which each member does.

        Args:
            working: For each member, an array that says whether it works in each case.
        """
        if self.paths or self.series:
            paths = [np.logical_and.reduce([working[name] for name in path]) for path in self.lists]
            return np.logical_or.reduce(paths)
        return np.count_nonzero([working[name] for name in self.members], axis=0) >= (self.k or 1)


def check_blocks(blocks: Mapping[str, Block], table: str, named: Sequence[str]) -> None:
    """In an instance's validator: refuse ``blocks`` unless they form one system of all the components.

    Args:
        blocks: The instance's key of that name.
        table: The key of the table that lists the components.
        named: The component in each of its rows.
    """
    if SYSTEM not in blocks:
        match = nearest(SYSTEM, blocks)
        hint = f", not {match!r}" if match else ""
        raise PlacedError(f"needs a block named {SYSTEM!r}{hint}", "blocks")
    components = set(named)
    used = set()
    for name, block in blocks.items():
        if name in components:
            raise PlacedError(f"is the name of both a block and a component in {table}", "blocks", name)
        for member in block.members:
            if member not in components and member not in blocks:
                other_blocks = [other for other in blocks if other not in (name, SYSTEM)]
                known = [*sorted(components), *other_blocks]
                raise PlacedError(unknown("block or component", member, known), "blocks", name, block.kind)
            used.add(member)
    members_first(blocks)  # This refuses a cycle.
    for name in blocks:
        if name not in used and name != SYSTEM:
            raise PlacedError(f"is no part of {SYSTEM!r}; add it to a block, or remove it", "blocks", name)
    if unused := components - used:
        index = next(index for index, name in enumerate(named) if name in unused)
        cause = f"{named[index]!r} is in no block; add it to one, or remove its rows"
        raise PlacedError(cause, table, index, "component")


def members_first(blocks: Mapping[str, Block]) -> list[str]:
    """The blocks' names, each after those of its members: a topological order, by depth-first search."""
    done: dict[str, None] = {}
    names = blocks.keys()
    for top in blocks:
        if top in done:
            continue
        stack = [top]
        members_left = {top: iter(blocks[top].members)}
        while stack:
            member = next(members_left[stack[-1]], None)
            if member is None:
                done[stack.pop()] = None
                continue
            if member in done or member not in blocks:
                continue
            if member in members_left:
                raise _cycle_error(stack[stack.index(member) :])
            inner = blocks[member].members
            if names.isdisjoint(inner):  # The usual block, of components alone, needs no search.
                done[member] = None
            else:
                members_left[member] = iter(inner)
                stack.append(member)
    return list(done)


def _cycle_error(cycle: list[str]) -> PlacedError:
    shown = cycle if len(cycle) <= LONGEST_SHOWN_CYCLE else [*cycle[:4], "...", *cycle[-3:]]
    return PlacedError(f"a cycle of blocks: {' -> '.join([*shown, cycle[0]])}", "blocks", cycle[0])
