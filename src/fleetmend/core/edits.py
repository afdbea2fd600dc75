"""What is known of a Pyomo model that a user hands back: what it was built as, and what was changed."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Provenance:
    """What a model was when `formulate` gave it out. It travels with the model, through a clone too."""

    method: str
    components: frozenset[str]
    """The names of its variables, expressions, constraints and objectives."""


def provenance_of(model: Any) -> Provenance | None:
    """None for a model that `formulate` did not build."""
    return getattr(model, "_provenance", None)


def set_provenance(model: Any, provenance: Provenance) -> None:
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
    added_components: frozenset[str] = frozenset()
    """The components that ``added`` belongs to: "limit" for the row "limit[cost]"."""
    altered_components: frozenset[str] = frozenset()
    """Likewise for ``altered``."""

    def __bool__(self) -> bool:
        return bool(self.added or self.altered or self.objective)

    @property
    def components(self) -> frozenset[str]:
        """The components in which anything was added or altered."""
        return self.added_components | self.altered_components
