"""The rows of an instance's tables, and its blocks."""

from collections import Counter
from functools import cache
from typing import Annotated, Any, Self

from pydantic import ConfigDict, Field, model_validator

from fleetmend.core.validation import PlacedError
from fleetmend.errors import nearest, unknown
from fleetmend.fields import Name, NonNegative, Positive, PositiveCount, Probability, Record

Names = Annotated[tuple[Name, ...], Field(min_length=1)]


class Row(Record):
    """A row with further keys for resources, which the instance checks against its limits."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _suggest_missing(cls, data: Any) -> Any:
        """Without this, a misspelt key that is required would be reported only as missing."""
        required = _required(cls)
        if isinstance(data, dict) and not data.keys() >= required:
            for key in data:
                if key not in cls.model_fields and nearest(str(key), required - data.keys()):
                    raise PlacedError(unknown("key", key, required - data.keys()))
        return data


@cache
def _required(row: type[Row]) -> frozenset[str]:
    return frozenset(name for name, field in row.model_fields.items() if field.is_required())


class Action(Row):
    """One thing that can be done to a component. It has a number for each other key of ``limits``."""

    component: Name
    """The component that the action is for."""
    action: Name
    """The action's name. Leaving the component alone is an action like any other."""
    reliability: Probability | None = None
    """The chance that the component then lasts the mission. Not needed for one listed in ``components``."""
    age_removed: Probability | None = None
    """For a component listed in ``components``: the action leaves it working, and takes this share off its
    age, from 0 (minimal repair) to 1 (as good as new). Without it, the component stays as it is."""
    cost: NonNegative
    """What the action costs."""


class Candidate(Row):
    """A kind of unit that can serve as a component. It has a number for each other key of ``limits``."""

    component: Name
    """The component that copies of the candidate make up, in parallel."""
    candidate: Name
    """The candidate's name."""
    reliability: Probability
    """The chance that one copy lasts the mission."""
    cost: NonNegative
    """What one copy costs."""


class Component(Record):
    """A component with a Weibull life, as it stands before any action."""

    component: Name
    """The component's name."""
    shape: Positive
    """The Weibull shape: above 1, the component wears out."""
    scale: Positive
    """The Weibull scale: the age that 37% of new components reach."""
    age: NonNegative = 0.0
    """Its effective age now."""
    working: bool = True
    """Whether it works now."""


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

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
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
        return "series" if self.series else "parallel" if self.parallel else "of" if self.of else "paths"

    @property
    def lists(self) -> tuple[tuple[str, ...], ...]:
        """The paths, or else the one list of members."""
        return self.paths or (self.series or self.parallel or self.of or (),)

    @property
    def members(self) -> tuple[str, ...]:
        """Each component and block that this one names, once."""
        if self.paths:
            return tuple(dict.fromkeys(name for path in self.paths for name in path))
        return self.lists[0]
