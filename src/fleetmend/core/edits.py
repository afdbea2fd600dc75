"""What is known of a Pyomo model that a user hands back: what it was built as, and what was changed."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

Model: TypeAlias = Any
"""A Pyomo model. Its components are attributes that no type checker can know."""


@dataclass(frozen=True)
class Provenance:
    """What a model was when `formulate` gave it out. It travels with the model, through a clone too."""

    method: str
    components: frozenset[str]
    """The names of its variables, expressions, constraints and objectives."""


def provenance_of(model: Model) -> Provenance | None:
    """None for a model that `formulate` did not build."""
    return getattr(model, "_provenance", None)


def set_provenance(model: Model, provenance: Provenance) -> None:
    model._provenance = provenance


@dataclass(frozen=True)
class Edits:
    """How a user's model differs from the one that `formulate` gave. It is false if they are the same."""

    added: tuple[str, ...] = ()
    """Constraints that are new, and variables that were fixed or bounded more tightly."""
    altered: tuple[str, ...] = ()
    """Constraints that were removed or rewritten, and variables that were given more room."""
    objective: bool = False
    """Whether the objective is another."""
    component_of: Mapping[str, str] = field(default_factory=dict, compare=False)
    """For each name in ``added`` and ``altered``, its component: "limit" for the row "limit[cost]"."""

    def __bool__(self) -> bool:
        return bool(self.added or self.altered or self.objective)

    @cached_property
    def added_components(self) -> frozenset[str]:
        """The components that ``added`` belongs to."""
        return frozenset(self.component_of[name] for name in self.added)

    @cached_property
    def altered_components(self) -> frozenset[str]:
        """The components that ``altered`` belongs to."""
        return frozenset(self.component_of[name] for name in self.altered)

    @cached_property
    def components(self) -> frozenset[str]:
        """The components in which anything was added or altered."""
        return self.added_components | self.altered_components
