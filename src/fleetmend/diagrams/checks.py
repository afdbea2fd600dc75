"""The checks of actions, candidates and lives that span several rows or keys."""

from collections.abc import Collection, Sequence
from numbers import Real
from operator import attrgetter

from fleetmend.core.instance import current_origin
from fleetmend.core.validation import PlacedError, require_unique
from fleetmend.diagrams.actions import Action, Candidate, Component
from fleetmend.errors import nearest, some, unknown

NUMBERS = ("reliability", "age_removed", "cost")
LARGEST = 1e100
"""The most of a resource that a row may use, so that no sum or product of them overflows."""


def check_rows(table: str, rows: Sequence[Action | Candidate], limits: Collection[str]) -> None:
    """Each row is listed once, and has a number for each limit and no key that looks like a slip."""
    label = table.removesuffix("s")
    keys = list(type(rows[0]).model_fields)
    resources = [name for name in limits if name != "cost"]
    for name in resources:
        if name in keys:
            hint = "; the least reliability is the key target" if name == "reliability" else ""
            raise PlacedError(f"is a column of {table}, and cannot name a resource{hint}", "limits", name)
        if not any(name in (row.model_extra or ()) for row in rows):
            others = ["cost", *(key for key in rows[0].model_extra or () if key not in limits)]
            hint = f"; did you mean {match!r}?" if (match := nearest(name, others)) else ""
            raise PlacedError(f"no row of {table} has a number for {name!r}{hint}", "limits", name)
    if not resources and _plainly_sound(rows, label):
        return
    seen, unlimited = set(), {}
    for index, row in enumerate(rows):
        if (pair := (row.component, getattr(row, label))) in seen:
            raise PlacedError(f"{pair[1]!r} is listed twice for {pair[0]!r}", table, index, label)
        seen.add(pair)
        extra = row.__pydantic_extra__ or {}
        for key, value in extra.items():
            if key not in limits and not (key in unlimited and _is_number(value)):
                if not _is_number(value) or nearest(key, [*NUMBERS, *resources]):
                    raise PlacedError(unknown("key", key, [*keys, *resources]), table, index)
                unlimited[key] = True
        if row.cost > LARGEST:
            raise PlacedError(f"should be at most {LARGEST:g}", table, index, "cost")
        for name in resources:
            extra[name] = _amount(extra.get(name), table, index, name)
    if unlimited:
        current_origin().warnings.append(
            f"{table}: passed over {some(unlimited)}, for which limits has no key"
        )


def _plainly_sound(rows: Sequence[Action | Candidate], label: str) -> bool:
    """The usual case, told a column at a time: no further key, no cost too large, and no row twice."""
    return (
        not any(map(attrgetter("__pydantic_extra__"), rows))
        and max(map(attrgetter("cost"), rows)) <= LARGEST
        and len(set(map(hash, map(attrgetter("component", label), rows)))) == len(rows)
    )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _amount(value: object, *place: str | int) -> float:
    if value is None:
        raise PlacedError("is required by limits, and missing; write 0 for none", *place)
    try:
        if isinstance(value, bool):
            raise TypeError
        amount = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        raise PlacedError(f"should be a number, not {value!r}", *place) from None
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


def check_bounded(candidates: Sequence[Candidate], limits: Collection[str]) -> None:
    """Without ``max_copies``, each candidate must use up something that is limited."""
    for index, row in enumerate(candidates):
        if not any(row.cost if name == "cost" else (row.model_extra or {})[name] for name in limits):
            raise PlacedError(
                f"nothing bounds the copies of {row.candidate!r} in {row.component!r}; "
                "give max_copies, or a limit on something that it uses",
                "candidates",
                index,
            )
