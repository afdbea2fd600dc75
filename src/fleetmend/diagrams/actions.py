"""The rows that say what can be done to a component and what state it is in, with their checks.

An action's reliability is either stated, or follows from its component's Weibull life and the age that the
action removes, as in selective maintenance.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from numbers import Real
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import ConfigDict, TypeAdapter, model_validator

from fleetmend.core.arrays import Mask
from fleetmend.core.instance import current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.diagrams.probability import Chances, complement
from fleetmend.errors import format_list, nearest, unknown
from fleetmend.fields import Label, Name, NonNegative, Positive, Probability, Record
from fleetmend.files.options import Column, Measure
from fleetmend.findings import Doubt

NUMBERS = ("reliability", "age_removed", "cost")
"""The columns of numbers, for which a further key may be a misspelling."""
LARGEST = 1e100
"""The most of a resource that a row may use, so that no sum or product of them overflows."""


LEAVE = "leave"
STATUS = Column(
    "status", "text", required=False, measure=Measure("name", ("condition", "state"), dispensable=True)
)
"""A column with other words than those below is passed over, with a doubt."""
STATUSES = {
    **dict.fromkeys(("ok", "okay", "good", "working", "running", "up", "serviceable", "operational"), True),
    **dict.fromkeys(
        ("failed", "fail", "broken", "faulty", "defective", "down", "unserviceable", "u/s"), False
    ),
}
_FLAG = TypeAdapter(bool)


class ResourceRow(Record):
    """A row with further keys for resources, which the instance checks against its limits."""

    model_config = ConfigDict(extra="allow")

    @model_validator(mode="before")
    @classmethod
    def _suggest_missing(cls, data: Any) -> Any:
        """Without this, a misspelt key that is required would be reported only as missing."""
        required = _required_keys(cls)
        if isinstance(data, dict) and not data.keys() >= required:
            missing = required - data.keys()
            for key in data:
                if key not in cls.model_fields and nearest(str(key), missing):
                    raise PlacedError(unknown("key", key, missing))
        return data


@cache
def _required_keys(row: type[ResourceRow]) -> frozenset[str]:
    return frozenset(name for name, field in row.model_fields.items() if field.is_required())


class Action(ResourceRow):
    """One thing that can be done to a component. It has a number for each other key of ``limits``."""

    component: Name
    """The component that the action is for."""
    action: Name
    """The action's name. Leaving the component alone is an action like any other."""
    reliability: Annotated[Probability | None, Label("Reliability", "share")] = None
    """The chance that the component then lasts the mission. Not needed for one listed in ``components``."""
    age_removed: Annotated[Probability | None, Label("Age removed", "share")] = None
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
    reliability: Annotated[Probability, Label("Reliability", "share")]
    """The chance that one copy lasts the mission."""
    cost: NonNegative
    """What one copy costs."""

    if TYPE_CHECKING:

        def __init__(
            self, *, component: str, candidate: str, reliability: float, cost: float, **resources: float
        ) -> None: ...


class Arriving(Record):
    """A row that may say whether its component works by a ``status`` in words."""

    @model_validator(mode="before")
    @classmethod
    def _read_status(cls, data: Any) -> Any:
        if not isinstance(data, dict) or STATUS.name not in data:
            return data
        keys = dict(data)
        status = keys.pop(STATUS.name)
        works = STATUSES.get(str(status).strip().casefold())
        if works is None:
            raise PlacedError(f"should be OK or Failed, not {status!r}", STATUS.name)
        if _FLAG.validate_python(keys.setdefault("working", works)) != works:
            raise PlacedError(f"is {status!r}, but working says the opposite", STATUS.name)
        return keys


class Component(Arriving):
    """A component with a Weibull life, as it stands before any action."""

    component: Name
    """The component's name."""
    shape: Annotated[Positive, Label("Weibull shape")]
    """The Weibull shape: above 1, the component wears out."""
    scale: Annotated[Positive, Label("Weibull scale", "time")]
    """The Weibull scale: the age that 37% of new components reach."""
    age: Annotated[NonNegative, Label("Age", "time")] = 0.0
    """Its effective age now."""
    working: Annotated[bool, Label("Arrived working")] = True
    """Whether it works now."""


# The checks that span several rows or keys


def check_rows(table: str, rows: Sequence[Action | Candidate], limits: Collection[str]) -> None:
    """Each row is listed once, and has a number for each limit and no key that looks like a slip."""
    label = table.removesuffix("s")
    keys = list(type(rows[0]).model_fields)
    resources = [name for name in limits if name != "cost"]
    for name in resources:
        _check_resource(name, table, rows, limits)
    if not resources and _are_plainly_sound(rows, label):
        return
    seen = set()
    unlimited: dict[str, None] = {}  # Further columns of numbers, which no limit names.
    for index, row in enumerate(rows):
        choice = getattr(row, label)
        if (row.component, choice) in seen:
            raise PlacedError(f"{choice!r} is listed twice for {row.component!r}", table, index, label)
        seen.add((row.component, choice))
        extra = row.__pydantic_extra__ or {}
        for key, value in extra.items():
            if key in limits:
                continue
            if not _is_number(value) or (key not in unlimited and nearest(key, [*NUMBERS, *resources])):
                raise PlacedError(unknown("key", key, [*keys, *resources]), table, index)
            unlimited[key] = None
        if row.cost > LARGEST:
            raise PlacedError(f"should be at most {LARGEST:g}", table, index, "cost")
        for name in resources:
            extra[name] = _checked_amount(extra.get(name), table, index, name)
    if unlimited:
        current_origin().warnings.append(
            f"{table}: passed over {format_list(unlimited)}, for which limits has no key"
        )


def _check_resource(
    name: str, table: str, rows: Sequence[Action | Candidate], limits: Collection[str]
) -> None:
    """A key of ``limits`` names a further column of the table."""
    if name in type(rows[0]).model_fields:
        hint = "; the least reliability is the key target" if name == "reliability" else ""
        raise PlacedError(f"is a column of {table}, and cannot name a resource{hint}", "limits", name)
    if not any(name in (row.model_extra or ()) for row in rows):
        unlimited = [key for key in rows[0].model_extra or () if key not in limits]
        match = nearest(name, ["cost", *unlimited])
        hint = f"; did you mean {match!r}?" if match else ""
        raise PlacedError(f"no row of {table} has a number for {name!r}{hint}", "limits", name)


def _are_plainly_sound(rows: Sequence[Action | Candidate], label: str) -> bool:
    """A quick test for the usual case, a column at a time: no further key, huge cost or repeated row."""
    return (
        not any(map(attrgetter("__pydantic_extra__"), rows))
        and max(map(attrgetter("cost"), rows)) <= LARGEST
        and len(set(map(hash, map(attrgetter("component", label), rows)))) == len(rows)
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _checked_amount(value: object, *place: str | int) -> float:
    """A row's use of a resource, as a number."""
    if value is None:
        raise PlacedError("is required by limits, and missing; write 0 for none", *place)
    try:
        amount = None if isinstance(value, bool) else float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        amount = None
    if amount is None:
        raise PlacedError(f"should be a number, not {value!r}", *place)
    if not 0 <= amount <= LARGEST:
        raise PlacedError(f"should be a number from 0 to {LARGEST:g}, not {value!r}", *place)
    return amount


def check_lives(actions: Sequence[Action], components: Sequence[Component], mission: float | None) -> None:
    """Each action's reliability is given, or follows from its component's life."""
    if bool(components) != (mission is not None):
        cause = "is required with components, and missing" if components else "needs the table components"
        raise PlacedError(cause, "mission")
    names = [row.component for row in components]
    require_unique(names, "components", "component")
    acted_on = dict.fromkeys(row.component for row in actions) if names else {}
    for index, name in enumerate(names):
        if name not in acted_on:
            raise PlacedError(f"has no action: {unknown('component', name, acted_on)}", "components", index)
    aged = set(names)
    for index, row in enumerate(actions):
        if row.reliability is not None:
            if row.age_removed is not None:
                raise PlacedError("give either reliability or age_removed", "actions", index, "age_removed")
        elif row.component not in aged:
            if row.age_removed is None:
                raise PlacedError("is required, and missing", "actions", index, "reliability")
            cause = f"needs the life of {row.component!r} in the table components"
            raise PlacedError(cause, "actions", index, "age_removed")


def leave_keys(component: str, limits: Iterable[str]) -> dict[str, Any]:
    """The keys of the action that leaves a component as it is, and uses nothing."""
    return {**dict.fromkeys(limits, 0.0), "component": component, "action": LEAVE, "cost": 0.0}


def check_leave(leave: bool | None, has_lives: bool) -> None:
    if leave and not has_lives:
        cause = "needs the table components; without lives, give each component a row with its reliability"
        raise PlacedError(cause, "leave")


def is_no_work(action: Action) -> bool:
    """Whether an action changes nothing, or else takes neither money nor hours."""
    changes = action.reliability is not None or action.age_removed is not None
    return not changes or not (action.cost or getattr(action, "hours", 0))


def doubt_forced_work(parts: Sequence[str]) -> None:
    """Of the working components that have a life, these have only actions that are work."""
    if parts:
        cause = f"no action leaves {format_list(parts, 4)} alone, so it must get work, however new it is"
        current_origin().warnings.append(
            Doubt(f"{cause}; set leave = true, or leave = false if that is meant")
        )


def check_bounded(candidates: Sequence[Candidate], limits: Collection[str]) -> None:
    """Without ``max_copies``, each candidate must use up something that is limited."""
    for index, row in enumerate(candidates):
        use = {"cost": row.cost, **(row.model_extra or {})}
        if not any(use[name] for name in limits):
            raise PlacedError(
                f"nothing bounds the copies of {row.candidate!r} in {row.component!r}; "
                "give max_copies, or a limit on something that it uses",
                "candidates",
                index,
            )


# The chance of lasting the mission


def chances_after(pairs: Sequence[tuple[Action, Component]], mission: float) -> Chances:
    """The chances of lasting the mission and of failing in it, for each action on its component."""
    shape, scale, age = np.array([(life.shape, life.scale, life.age) for _, life in pairs]).T
    age = age * complement([action.age_removed or 0.0 for action, _ in pairs])
    working = np.array([life.working or action.age_removed is not None for action, life in pairs])
    # The mission adds H(age + mission) - H(age) to the cumulative hazard. That is worked out as a share of
    # the first term, in logarithms, so that nothing cancels.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_age = np.log(age)
        log_mission = np.log(mission)
        log_share = np.log(-np.expm1(-shape * np.logaddexp(0, log_mission - log_age)))
        log_hazard_at_end = shape * (np.logaddexp(log_age, log_mission) - np.log(scale))
        added = np.exp(log_hazard_at_end + log_share)
    added = np.where(working & ~np.isnan(added), added, np.inf)
    return np.exp(-added), -np.expm1(-added)


def draw_survival(
    row: Action | Candidate,
    copies: int,
    life: Component | None,
    mission: float | None,
    missions: int,
    rng: np.random.Generator,
) -> Mask:
    """Draw whether at least one of the copies lasts, in each of several missions."""
    if row.reliability is not None:
        if copies == 1:
            return rng.random(missions) < row.reliability
        return rng.binomial(copies, row.reliability, missions) > 0
    assert isinstance(row, Action) and life and mission
    if row.age_removed is None and not life.working:
        return np.zeros(missions, dtype=bool)
    age = life.age * (1 - (row.age_removed or 0))
    # Draw the age at failure, given survival so far. Logarithms keep extreme shapes from overflowing.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_scale = math.log(life.scale)
        log_hazard_so_far = life.shape * (np.log(age) - log_scale)
        log_hazard_at_failure = np.logaddexp(log_hazard_so_far, np.log(rng.standard_exponential(missions)))
        log_age_at_failure = log_scale + log_hazard_at_failure / life.shape
        log_age_at_end = np.logaddexp(np.log(age), math.log(mission))
        return np.asarray((log_age_at_failure > log_age_at_end) & (log_hazard_so_far < np.inf))
