"""The checks of a fleet that span several rows or keys."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence

from fleetmend.core.instance import current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.core.view import counted, number
from fleetmend.diagrams.actions import check_rows
from fleetmend.errors import format_list, nearest, unknown
from fleetmend.findings import Doubt
from fleetmend.fleet_plan.rows import Action, Component, Crew

ROUNDING = 1e-12
"""The relative allowance on a limit and on a crew's hours, so that met exactly counts as met."""


def check_goal(required: int | None, target: float | None, system_target: float | None) -> None:
    if target is not None and system_target is not None:
        raise PlacedError(
            "conflicts with system_target; give target for the chance that the required systems last, "
            "or system_target for the reliability of each",
            "target",
        )
    if required is None and target is not None:
        raise PlacedError("needs required, the number of systems that must last the mission", "target")
    if required is None and system_target is None:
        raise PlacedError(
            "no goal: give required, for the chance that so many systems last, "
            "or system_target, for the most systems that reach that reliability"
        )


def check_actions(actions: Sequence[Action], limits: Collection[str]) -> None:
    """Each row is listed once for its system, and has a number for each limit."""
    try:
        rows = [
            row.model_copy(update={"component": (row.system, row.component)}) if row.system else row
            for row in actions
        ]
        check_rows("actions", rows, [name for name in limits if name != "hours"])
    except PlacedError as error:
        if "listed twice" not in str(error):
            raise
        row = actions[int(error.location[1])]
        cause = f"{row.action!r} is listed twice for {_part(row.system, row.component)}"
        raise PlacedError(cause, *error.location) from None


def check_lives(actions: Sequence[Action], components: Sequence[Component], mission: float | None) -> None:
    """Each life is listed once, is whole with its shared row, and belongs to a component with actions."""
    if bool(components) != (mission is not None):
        cause = "is required with components, and missing" if components else "needs the table components"
        raise PlacedError(cause, "mission")
    names, seen = dict.fromkeys(row.component for row in actions), set()
    shared = {life.component: life for life in components if not life.system}
    for index, life in enumerate(components):
        if life.component not in names:
            cause = f"has no action: {unknown('component', life.component, names)}"
            raise PlacedError(cause, "components", index)
        if (life.system, life.component) in seen:
            raise PlacedError(f"{_part(life.system, life.component)} is listed twice", "components", index)
        seen.add((life.system, life.component))
        for key in ("shape", "scale"):
            if getattr(life, key) is None and getattr(shared.get(life.component), key, None) is None:
                hint = ", here or in a row without a system" if life.system else ""
                raise PlacedError(f"is required{hint}, and missing", "components", index, key)
    aged = {life.component for life in components}
    for index, row in enumerate(actions):
        if row.age_removed is not None and row.reliability is not None:
            raise PlacedError("give either reliability or age_removed", "actions", index, "age_removed")
        if row.reliability is None and row.component not in aged:
            if row.age_removed is None:
                raise PlacedError("is required, and missing", "actions", index, "reliability")
            cause = f"needs the life of {row.component!r} in the table components"
            raise PlacedError(cause, "actions", index, "age_removed")


def check_systems(
    actions: Sequence[Action], components: Sequence[Component], systems: Sequence[str], required: int | None
) -> None:
    """Each system has an action for each component, and a life for each that needs one."""
    if not systems:
        raise PlacedError("no row of actions or components names a system; add the column system", "actions")
    listed = dict.fromkeys(life.system for life in components if life.system)
    acted_on = dict.fromkeys(row.system for row in actions if row.system)
    offered = {(row.system, row.component) for row in actions}
    lives = {(life.system, life.component) for life in components}
    aged = {(row.system, row.component) for row in actions if row.reliability is None}
    names = dict.fromkeys(row.component for row in actions)
    for index, row in enumerate(actions):
        # Where components lists the fleet, another name is a slip, unless its rows describe a whole system.
        stray = row.system and listed and row.system not in listed
        borrows = row.reliability is None and (None, row.component) in offered
        if stray and (borrows or any((row.system, name) not in offered for name in names)):
            raise PlacedError(unknown("system", row.system, listed), "actions", index, "system")
    for system in systems:
        for name in names:
            keys = {(system, name), (None, name)}
            if not keys & offered:
                if system not in acted_on:
                    index = [life.system for life in components].index(system)
                    raise PlacedError(unknown("system", system, acted_on), "components", index, "system")
                index = [row.system for row in actions].index(system)
                cause = f"the system {system!r} has no action for {name!r}{_slip(system, systems)}"
                raise PlacedError(cause, "actions", index, "system")
            if keys & aged and not keys & lives:
                cause = f"has no row for {_part(system, name)}{_slip(system, systems)}"
                raise PlacedError(cause, "components")
    if required and required > len(systems):
        raise PlacedError(f"is {required:,}, but the fleet has {counted(len(systems), 'system')}", "required")
    spellings = defaultdict(list)
    for system in systems:
        spellings["".join(filter(str.isalnum, system.casefold()))].append(repr(system))
    for key, alike in spellings.items():
        if key and len(alike) > 1:
            current_origin().warnings.append(f"{format_list(alike)} are taken as different systems")


def check_ages(components: Sequence[Component], systems: Sequence[str]) -> None:
    """Point out a part that counts as new only because it lacks the row that most systems have for it."""
    listed = {(life.system, life.component) for life in components}
    rows = Counter(life.component for life in components if life.system)
    ageless = [
        life.component
        for life in components
        if not life.system and "age" not in life.model_fields_set and 2 * rows[life.component] > len(systems)
    ]
    missing = [(system, name) for system in systems for name in ageless if (system, name) not in listed]
    if missing:
        doubt = Doubt(
            f"components has no row for {format_list([_part(*pair) for pair in missing], 4)}, so each is taken as "
            "new; check the names of the systems, or give an age in the row without a system"
        )
        current_origin().warnings.append(doubt)


def check_crews(actions: Sequence[Action], crews: Sequence[Crew]) -> None:
    """Each trade has a crew. A job that is too long for every crew is legal, and is pointed out."""
    warnings = current_origin().warnings
    needed = dict.fromkeys(row.trade for row in actions if row.trade)
    if not crews:
        if needed:
            warnings.append("there is no table crews, so the column trade limits nothing")
        return
    require_unique([crew.crew for crew in crews], "crews", "crew")
    if not any(row.hours for row in actions):
        warnings.append("no row of actions has hours, so the crews limit nothing")
    trades = dict.fromkeys(crew.trade for crew in crews if crew.trade)
    longest = {
        trade: max((c.hours * c.speed for c in crews if not trade or c.trade in (None, trade)), default=None)
        for trade in (None, *needed)
    }
    too_long = {}
    for index, row in enumerate(actions):
        job, most = f"{row.action!r} on {_part(row.system, row.component)}", longest[row.trade]
        if most is None:
            cause = f"no crew can do {job}: {unknown('trade', row.trade, trades)}"
            raise PlacedError(cause, "actions", index, "trade")
        if row.hours > most * (1 + ROUNDING):
            takes = f"{number(row.hours)} {'hour' if row.hours == 1 else 'hours'}"
            too_long[f"{job} ({takes}, where {number(most)} is the most that fits)"] = True
    if too_long:
        warnings.append(f"no crew has the time for {format_list(too_long, 3)}, so no plan can include it")
    for trade in needed:
        if trade not in trades and (match := nearest(trade, trades)) and match in needed:
            warnings.append(f"no crew has the trade {trade!r}; did you mean {match!r}?")
    for trade in trades if needed else ():
        if trade not in needed:
            match = nearest(trade, [other for other in needed if other not in trades])
            hint = f"did you mean {match!r}?" if match else "a crew without a trade does any work"
            warnings.append(
                f"no action needs the trade {trade!r}, so its crews do only jobs without a trade; {hint}"
            )


def _part(system: str | None, component: str) -> str:
    return f"{component!r} of {system!r}" if system else repr(component)


def _slip(system: str, systems: Sequence[str]) -> str:
    match = nearest(system, [other for other in systems if other != system])
    return f"; or is {system!r} an unknown system, in place of {match!r}?" if match else ""
