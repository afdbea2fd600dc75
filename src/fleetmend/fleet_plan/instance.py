"""A fleet of like systems, the crews that work on it, and what the break must achieve.

The rows of the three tables come first, then the instance, and last the checks that span rows or keys.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack, cast

from pydantic import AfterValidator, BaseModel, Field, model_validator

from fleetmend.core.formatting import counted, number
from fleetmend.core.instance import CommonKeys, Instance, current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.diagrams import actions as one_system
from fleetmend.diagrams.blocks import Block, check_blocks
from fleetmend.errors import format_list, nearest, unknown
from fleetmend.fields import (
    FrozenDict,
    Label,
    Map,
    Name,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    Record,
    RecordLike,
    Table,
    TableLike,
)
from fleetmend.files.options import SYSTEM_NAME, Column
from fleetmend.files.reader import columns_of
from fleetmend.findings import Doubt

ROUNDING = 1e-12
"""The relative allowance on a limit and on a crew's hours, so that met exactly counts as met."""


def _any_as_none(trade: str | None) -> str | None:
    """``any``, as an answer prints it, is the same as no trade."""
    return None if trade and trade.casefold() == "any" else trade


Trade = Annotated[Name | None, AfterValidator(_any_as_none)]
Amount = Annotated[NonNegative, Field(le=1e15)]
_SYSTEM_OF_AN_ACTION = replace(
    SYSTEM_NAME,
    headings=tuple(name for name in SYSTEM_NAME.headings if name not in ("unit", "machine", "equipment")),
)
"""In a list of actions, these three more often name a unit of measure or a tool."""


class Action(one_system.Action):
    """One thing that can be done to a component. It has a number for each other key of ``limits``."""

    system: Annotated[Name | None, _SYSTEM_OF_AN_ACTION] = None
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


class Component(one_system.Arriving):
    """A component with a Weibull life, as it arrives. A system's row overrides the shared one, key by key."""

    system: Annotated[Name | None, SYSTEM_NAME] = None
    """The one system that the row is for. Without it, the row is for every system."""
    component: Name
    """The component's name."""
    shape: Annotated[Positive | None, Label("Weibull shape")] = None
    """The Weibull shape: above 1, the component wears out. A system's row may leave it to the shared row."""
    scale: Annotated[Positive | None, Label("Weibull scale", "time")] = None
    """The Weibull scale: the age that 37% of new components reach. The shared row may give it too."""
    age: Annotated[NonNegative, Label("Age", "time")] = 0.0
    """Its effective age now."""
    working: Annotated[bool, Label("Arrived working")] = True
    """Whether it works now."""


class Crew(Record):
    """A mechanic or a team, which does each of its jobs whole."""

    crew: Name
    """The crew's name."""
    hours: Annotated[Amount, Label("Hours available")]
    """The hours that it has in the break."""
    speed: Annotated[Positive, Field(ge=1e-6, le=1e6)] = 1.0
    """An action takes this crew ``hours / speed``."""
    wage: Annotated[Amount, Label("Wage for an hour", "money")] = 0.0
    """What each hour worked costs."""
    trade: Trade = None
    """The one trade that it has. Without it, the crew does any work."""


class Goal(StrEnum):
    """The four objectives. A system is *ready* if its own reliability reaches ``system_target``."""

    MOST_CHANCE = "most chance"
    """The greatest chance that the required systems last."""
    CHEAPEST_CHANCE = "cheapest chance"
    """The least cost at which that chance reaches ``target``."""
    MOST_READY = "most ready"
    """The most ready systems."""
    CHEAPEST_READY = "cheapest ready"
    """The least cost at which the required systems are ready."""

    @property
    def counts_ready(self) -> bool:
        """Whether the goal is about ready systems, and not about the fleet's chance."""
        return self in (Goal.MOST_READY, Goal.CHEAPEST_READY)

    @property
    def minimises_cost(self) -> bool:
        """Whether cost is the objective, so that the chance or the count is a constraint."""
        return self in (Goal.CHEAPEST_CHANCE, Goal.CHEAPEST_READY)


class FleetPlanDecision(TypedDict):
    """What is done, and by whom."""

    actions: dict[str, dict[str, str]]
    """The action of each component, by system."""
    crews: dict[str, dict[str, str]]
    """The crew of each component whose action takes hours, by system."""


class FleetPlan(Instance[FleetPlanDecision]):
    """Which action to take on each component of each system in one break, and which crew does it."""

    problem: Literal["fleet-plan"] = "fleet-plan"
    actions: Table[Action]
    """What can be done to each component, of which exactly one is chosen in each system."""
    components: Table[Component] | None = None
    """The life, age and state of the components whose actions give no ``reliability``."""
    mission: Annotated[Positive | None, Label("Length of the mission", "time")] = None
    """The length of the mission, in the unit of the ages in ``components``."""
    blocks: Map[Block]
    """The diagram of one system: the block ``system`` and its sub-blocks."""
    crews: Table[Crew] | None = None
    """Who does the work. Without it, only ``limits`` bound the hours."""
    setup_cost: Annotated[Amount, Label("Set-up cost of each system", "money")] = 0.0
    """Paid once for each system on which money or hours are spent."""
    required: Annotated[PositiveCount | None, Label("Systems required")] = None
    """How many systems must last the mission or, with ``system_target``, be ready."""
    target: Annotated[Probability | None, Label("Least chance that enough systems last", "share")] = None
    """The least chance that ``required`` systems last, at least cost. Without it, the chance is maximised."""
    system_target: Annotated[Probability | None, Label("Reliability at which a system is ready", "share")] = (
        None
    )
    """The reliability at which a system is ready. Without ``required``, the most are made ready."""
    limits: Annotated[Map[NonNegative], Label("Limit", keys={"cost": Label("Budget", "money")})] = (
        FrozenDict()
    )
    """The whole fleet's most of ``cost``, with wages and set-ups, of ``hours``, and of any other column."""
    leave: Annotated[bool | None, Label("Components may be left alone")] = None
    """True adds the action "leave", at no cost, to each component that has a life."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            actions: TableLike[Action],
            components: TableLike[Component] | None = None,
            mission: float | None = None,
            blocks: Mapping[str, RecordLike[Block]],
            crews: TableLike[Crew] | None = None,
            setup_cost: float = 0.0,
            required: int | None = None,
            target: float | None = None,
            system_target: float | None = None,
            limits: Mapping[str, float] = ...,
            leave: bool | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        lives = self.components or ()
        _check_goal(self)
        _check_actions(self.actions, self.limits)
        one_system.check_leave(self.leave, bool(lives))
        check_blocks(self.blocks, "actions", [row.component for row in self.all_actions])
        _check_lives(self, lives)
        _check_system_names(self, lives)
        _check_systems_are_whole(self, lives)
        _check_required(self)
        _warn_of_like_names(self.systems)
        _warn_of_missing_ages(lives, self.systems)
        if self.leave is None:
            _doubt_forced_work(self, lives)
        _check_crews(self.actions, self.crews or ())
        return self

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        """The columns of a table. Actions need one for each limit and, without lives, ``reliability``.

        Args:
            key: The table's key.
            row: The type of its rows.
            data: The instance's keys, not yet checked.
        """
        columns = {column.name: column for column in columns_of(row)}
        if key == "actions":
            if data.get("components") is None:
                columns["reliability"] = Column("reliability", "number")
            limits = data.get("limits")
            if isinstance(limits, Mapping):
                for name in map(str, limits):
                    columns.setdefault(name, Column(name, "number"))
        return [*columns.values(), *[one_system.STATUS] * (key == "components")]

    @property
    def goal(self) -> Goal:
        """Which of the four objectives the goal keys ask for."""
        if self.system_target is None:
            return Goal.MOST_CHANCE if self.target is None else Goal.CHEAPEST_CHANCE
        return Goal.MOST_READY if self.required is None else Goal.CHEAPEST_READY

    @cached_property
    def systems(self) -> tuple[str, ...]:
        """The systems that ``components`` and then ``actions`` name, in the order of their first rows."""
        rows: list[Component | Action] = [*(self.components or ()), *self.actions]
        return tuple(dict.fromkeys(row.system for row in rows if row.system))

    @cached_property
    def all_actions(self) -> Sequence[Action]:
        """The rows of ``actions``, and then those that ``leave`` adds."""
        if not self.leave:
            return self.actions
        members = {name for block in self.blocks.values() for name in block.members}
        owners: dict[str, dict[str | None, None]] = defaultdict(dict)
        for life in self.components or ():
            if life.component in members:
                owners[life.component][life.system] = None
        given = {(row.system, row.component) for row in self.actions if row.action == one_system.LEAVE}
        added = [
            Action(system=system, **one_system.leave_keys(name, self.limits))
            for name, own in owners.items()
            for system in ([None] if None in own or len(own) == len(self.systems) else own)
            if not {(system, name), (None, name)} & given
        ]
        return (*self.actions, *added)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The components of one system, in the order of their first rows in ``actions``."""
        return tuple(dict.fromkeys(row.component for row in self.all_actions))

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """``cost``, and then the other keys of ``limits``. Every array over resources has this order."""
        return tuple(dict.fromkeys(["cost", *self.limits]))


def format_part(system: str | None, component: str) -> str:
    """A component as a message names it: ``'pump' of 'north'``."""
    return f"{component!r} of {system!r}" if system else repr(component)


# The checks of the goal, the actions and the lives


def _check_goal(instance: FleetPlan) -> None:
    if instance.target is not None and instance.system_target is not None:
        raise PlacedError(
            "conflicts with system_target; give target for the chance that the required systems last, "
            "or system_target for the reliability of each",
            "target",
        )
    if instance.required is None and instance.target is not None:
        raise PlacedError("needs required, the number of systems that must last the mission", "target")
    if instance.required is None and instance.system_target is None:
        raise PlacedError(
            "no goal: give required, for the chance that so many systems last, "
            "or system_target, for the most systems that reach that reliability"
        )


def _check_actions(actions: Sequence[Action], limits: Collection[str]) -> None:
    """Each row is listed once for its system, and has a number for each limit."""
    # The shared check knows nothing of systems, so each system's components pass as different ones.
    rows = [
        row.model_copy(update={"component": (row.system, row.component)}) if row.system else row
        for row in actions
    ]
    try:
        one_system.check_rows("actions", rows, [name for name in limits if name != "hours"])
    except PlacedError as error:
        match error.location:
            case ("actions", int(index), "action"):  # The only fault of that column is a repeated row.
                row = actions[index]
                cause = f"{row.action!r} is listed twice for {format_part(row.system, row.component)}"
                raise PlacedError(cause, *error.location) from None
        raise


def _check_lives(instance: FleetPlan, lives: Sequence[Component]) -> None:
    """Each life belongs to a component with actions, is listed once, and has a shape and a scale."""
    shared = {life.component: life for life in lives if not life.system}
    names = dict.fromkeys(instance.names)
    seen = set()
    for index, life in enumerate(lives):
        part = (life.system, life.component)
        if life.component not in names:
            cause = f"has no action: {unknown('component', life.component, names)}"
            raise PlacedError(cause, "components", index)
        if part in seen:
            raise PlacedError(f"{format_part(*part)} is listed twice", "components", index)
        seen.add(part)
        for key in ("shape", "scale"):
            if getattr(life, key) is None and getattr(shared.get(life.component), key, None) is None:
                hint = ", here or in a row without a system" if life.system else ""
                raise PlacedError(f"is required{hint}, and missing", "components", index, key)
    # The rest is as for one system, whose check reads only the names of the components that have a life.
    one_each = list({life.component: life for life in lives}.values())
    one_system.check_lives(instance.all_actions, cast(list[one_system.Component], one_each), instance.mission)


def _doubt_forced_work(instance: FleetPlan, lives: Sequence[Component]) -> None:
    may_stay = {(row.system, row.component) for row in instance.actions if one_system.is_no_work(row)}
    rows = {(life.system, life.component): life for life in lives}
    forced = []
    for name in dict.fromkeys(life.component for life in lives if (None, life.component) not in may_stay):
        for system in instance.systems:
            own = [rows[key] for key in ((None, name), (system, name)) if key in rows]
            stated = [life.working for life in own if "working" in life.model_fields_set]
            if own and all(stated[-1:]) and (system, name) not in may_stay:
                forced.append(format_part(system, name))
    one_system.doubt_forced_work(forced)


# The checks of the systems


def _check_system_names(instance: FleetPlan, lives: Sequence[Component]) -> None:
    """Where ``components`` lists the fleet, another name is misspelt, unless its rows make a whole system."""
    if not instance.systems:
        raise PlacedError("no row of actions or components names a system; add the column system", "actions")
    listed = dict.fromkeys(life.system for life in lives if life.system)
    if not listed:
        return
    offered = {(row.system, row.component) for row in instance.actions}
    for index, row in enumerate(instance.actions):
        if not row.system or row.system in listed:
            continue
        leans_on_shared_rows = row.reliability is None and (None, row.component) in offered
        if leans_on_shared_rows or any((row.system, name) not in offered for name in instance.names):
            raise PlacedError(unknown("system", row.system, listed), "actions", index, "system")


def _check_systems_are_whole(instance: FleetPlan, lives: Sequence[Component]) -> None:
    """Each system has an action for each component, and a life for each that needs one."""
    has_action = {(row.system, row.component) for row in instance.all_actions}
    needs_life = {(row.system, row.component) for row in instance.actions if row.reliability is None}
    has_life = {(life.system, life.component) for life in lives}
    for system in instance.systems:
        for name in instance.names:
            own_or_shared = {(system, name), (None, name)}
            if not own_or_shared & has_action:
                raise _no_action_error(instance, lives, system, name)
            if own_or_shared & needs_life and not own_or_shared & has_life:
                cause = (
                    f"has no row for {format_part(system, name)}{_spelling_hint(system, instance.systems)}"
                )
                raise PlacedError(cause, "components")


def _no_action_error(instance: FleetPlan, lives: Sequence[Component], system: str, name: str) -> PlacedError:
    """The fault is placed in the system's first row of ``actions`` or, if it has none, of ``components``."""
    acted_on = dict.fromkeys(row.system for row in instance.actions if row.system)
    if system not in acted_on:
        index = [life.system for life in lives].index(system)
        return PlacedError(unknown("system", system, acted_on), "components", index, "system")
    index = [row.system for row in instance.actions].index(system)
    cause = f"the system {system!r} has no action for {name!r}{_spelling_hint(system, instance.systems)}"
    return PlacedError(cause, "actions", index, "system")


def _spelling_hint(system: str, systems: Sequence[str]) -> str:
    match = nearest(system, [other for other in systems if other != system])
    return f"; or is {system!r} an unknown system, in place of {match!r}?" if match else ""


def _check_required(instance: FleetPlan) -> None:
    size = len(instance.systems)
    if instance.required and instance.required > size:
        raise PlacedError(
            f"is {instance.required:,}, but the fleet has {counted(size, 'system')}", "required"
        )


def _warn_of_like_names(systems: Sequence[str]) -> None:
    """Point out names that differ only in case, spaces or punctuation."""
    spellings = defaultdict(list)
    for system in systems:
        letters = "".join(filter(str.isalnum, system.casefold()))
        spellings[letters].append(repr(system))
    for letters, alike in spellings.items():
        if letters and len(alike) > 1:
            _warn(f"{format_list(alike)} are taken as different systems")


def _warn_of_missing_ages(lives: Sequence[Component], systems: Sequence[str]) -> None:
    """Point out a part that counts as new only because it lacks the row that most systems have for it."""
    listed = {(life.system, life.component) for life in lives}
    own_rows = Counter(life.component for life in lives if life.system)
    ageless = [life.component for life in lives if not life.system and "age" not in life.model_fields_set]
    usually_listed = [name for name in ageless if 2 * own_rows[name] > len(systems)]
    missing = [
        format_part(system, name)
        for system in systems
        for name in usually_listed
        if (system, name) not in listed
    ]
    if missing:
        doubt = Doubt(
            f"components has no row for {format_list(missing, 4)}, so each is taken as "
            "new; check the names of the systems, or give an age in the row without a system"
        )
        _warn(doubt)


# The checks of the crews


def _check_crews(actions: Sequence[Action], crews: Sequence[Crew]) -> None:
    needed = list(dict.fromkeys(row.trade for row in actions if row.trade))
    if not crews:
        if needed:
            _warn("there is no table crews, so the column trade limits nothing")
        return
    require_unique([crew.crew for crew in crews], "crews", "crew")
    if not any(row.hours for row in actions):
        _warn("no row of actions has hours, so the crews limit nothing")
    held = list(dict.fromkeys(crew.trade for crew in crews if crew.trade))
    longest = {trade: _longest_job(crews, trade) for trade in (None, *needed)}
    _check_jobs(actions, longest, held)
    if needed:
        _warn_of_unmatched_trades(needed, held)


def _longest_job(crews: Sequence[Crew], trade: str | None) -> float | None:
    """The most hours, at speed 1, that one crew has for a job of this trade. None if no crew can do it."""
    able = [crew for crew in crews if not trade or crew.trade in (None, trade)]
    return max((crew.hours * crew.speed for crew in able), default=None)


def _check_jobs(
    actions: Sequence[Action], longest: Mapping[str | None, float | None], held: Sequence[str]
) -> None:
    """Each trade has a crew. A job that is too long for every crew is legal, and is pointed out."""
    too_long = []
    for index, row in enumerate(actions):
        most = longest[row.trade]
        if most is None:
            cause = f"no crew can do {_format_job(row)}: {unknown('trade', row.trade, held)}"
            raise PlacedError(cause, "actions", index, "trade")
        if row.hours > most * (1 + ROUNDING):
            takes = f"{number(row.hours)} {'hour' if row.hours == 1 else 'hours'}"
            too_long.append(f"{_format_job(row)} ({takes}, where {number(most)} is the most that fits)")
    if too_long:
        _warn(f"no crew has the time for {format_list(too_long, 3)}, so no plan can include it")


def _format_job(row: Action) -> str:
    return f"{row.action!r} on {format_part(row.system, row.component)}"


def _warn_of_unmatched_trades(needed: Sequence[str], held: Sequence[str]) -> None:
    """Point out a trade that only the actions or only the crews name, which may be misspelt."""
    not_held = [trade for trade in needed if trade not in held]
    not_needed = [trade for trade in held if trade not in needed]
    for trade in not_held:
        match = nearest(trade, held)
        if match in needed:
            _warn(f"no crew has the trade {trade!r}; did you mean {match!r}?")
    for trade in not_needed:
        match = nearest(trade, not_held)
        hint = f"did you mean {match!r}?" if match else "a crew without a trade does any work"
        _warn(f"no action needs the trade {trade!r}, so its crews do only jobs without a trade; {hint}")


def _warn(warning: str) -> None:
    current_origin().warnings.append(warning)
