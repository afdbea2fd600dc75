"""The rows of a fleet's three tables."""

from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, Field

from fleetmend.diagrams import actions
from fleetmend.fields import Name, NonNegative, Positive, Record

Amount = Annotated[NonNegative, Field(le=1e15)]


def _one_trade(trade: str | None) -> str | None:
    """``any``, as an answer prints it, is the same as no trade."""
    return None if trade and trade.casefold() == "any" else trade


Trade = Annotated[Name | None, AfterValidator(_one_trade)]


class Action(actions.Action):
    """One thing that can be done to a component. It has a number for each other key of ``limits``."""

    system: Name | None = None
    """The one system that the row is for. Without it, the row is for every system that has no row of its own
    for this component and action."""
    hours: Amount = 0.0
    """How long the action takes a crew of speed 1."""
    trade: Trade = None
    """The trade that the action needs. Without it, any crew can do it."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            component: str,
            action: str,
            system: str | None = None,
            reliability: float | None = None,
            age_removed: float | None = None,
            cost: float,
            hours: float = 0.0,
            trade: str | None = None,
            **resources: float,
        ) -> None: ...


class Component(Record):
    """A component with a Weibull life, as it arrives. A system's row overrides the shared one, key by key."""

    system: Name | None = None
    """The one system that the row is for. Without it, the row is for every system."""
    component: Name
    """The component's name."""
    shape: Positive | None = None
    """The Weibull shape: above 1, the component wears out. A system's row may leave it to the shared row."""
    scale: Positive | None = None
    """The Weibull scale: the age that 37% of new components reach. The shared row may give it too."""
    age: NonNegative = 0.0
    """Its effective age now."""
    working: bool = True
    """Whether it works now."""


class Crew(Record):
    """A mechanic or a team, which does each of its jobs whole."""

    crew: Name
    """The crew's name."""
    hours: Amount
    """The hours that it has in the break."""
    speed: Annotated[Positive, Field(ge=1e-6, le=1e6)] = 1.0
    """An action takes this crew ``hours / speed``."""
    wage: Amount = 0.0
    """What each hour worked costs."""
    trade: Trade = None
    """The one trade that it has. Without it, the crew does any work."""
