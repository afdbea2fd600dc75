"""The rows that say what can be done to a component, and what state it is in."""

from functools import cache
from typing import TYPE_CHECKING, Any

from pydantic import ConfigDict, model_validator

from fleetmend.core.validation import PlacedError
from fleetmend.errors import nearest, unknown
from fleetmend.fields import Name, NonNegative, Positive, Probability, Record


class ResourceRow(Record):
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
def _required(row: type[ResourceRow]) -> frozenset[str]:
    return frozenset(name for name, field in row.model_fields.items() if field.is_required())


class Action(ResourceRow):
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

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            component: str,
            action: str,
            reliability: float | None = None,
            age_removed: float | None = None,
            cost: float,
            **resources: float,
        ) -> None: ...


class Candidate(ResourceRow):
    """A kind of unit that can serve as a component. It has a number for each other key of ``limits``."""

    component: Name
    """The component that copies of the candidate make up, in parallel."""
    candidate: Name
    """The candidate's name."""
    reliability: Probability
    """The chance that one copy lasts the mission."""
    cost: NonNegative
    """What one copy costs."""

    if TYPE_CHECKING:

        def __init__(
            self, *, component: str, candidate: str, reliability: float, cost: float, **resources: float
        ) -> None: ...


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
