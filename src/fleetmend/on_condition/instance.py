"""The keys of an instance: components that wear, the work that can be done to them, and today's readings."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

import fleetmend
from fleetmend import InputError, Instance, Record, Table
from fleetmend.toolkit import (
    Block,
    CommonKeys,
    Count,
    Doubt,
    Label,
    Map,
    Measure,
    Name,
    NonNegative,
    Note,
    Number,
    OpenProbability,
    PlacedError,
    Positive,
    PositiveCount,
    Probability,
    RecordLike,
    TableLike,
    check_blocks,
    current_origin,
    require_unique,
    some,
    time_units,
    unit_ratio,
    unknown,
)

REPLACE = "replace"
"""The action that every component has."""
MOST_LEVELS = 1000
MOST_SYSTEMS = 10_000
LONGEST_INTERVAL = 1000
MOST_INTERVALS = 100
LARGEST = 1e30
"""No cost, time or reading is greater, so that sums and squares of them stay within a float's range."""
SUM_TOLERANCE = 1e-6
"""Chances may miss a sum of 1 by this much, as rounded figures do. They are then scaled to it."""
READING_OPTIONS = (
    *("file", "by", "group", "columns", "events", "layout", "hours_per_day"),
    *("sheet", "encoding", "delimiter", "decimal", "date_order"),
)
LEVEL_ROUNDING = 1e-9
"""A reading within this share of a level's width from its start counts as in that level."""

Signed = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Cost = Annotated[NonNegative, Field(le=LARGEST)]
Size = Annotated[Positive, Field(ge=1 / LARGEST, le=LARGEST)]
Interval = Annotated[PositiveCount, Field(le=LONGEST_INTERVAL)]
Intervals = Annotated[tuple[Interval, ...], Field(min_length=1, max_length=MOST_INTERVALS)]
_MONEY = Measure("money")
_COMPONENT = Measure("name", ("part",))


@dataclass(frozen=True)
class _Fitted:
    """A component keeps its fit, and needs the file no more."""

    fit: "fleetmend.WearFit | None" = field(default=None, compare=False)


class WearingComponent(Record):
    """A component. It wears by a gamma process, by a Weibull life, or by its rows in ``transitions``."""

    component: Annotated[Name, _COMPONENT]
    """The component's name."""
    levels: Annotated[Count, Field(ge=2, le=MOST_LEVELS)]
    """How many levels it has. Level 0 is new, and the last is failed."""
    cost: Annotated[Cost, _MONEY]
    """The cost of replacing it."""
    failure_cost: Annotated[Cost | None, _MONEY, Label("Cost once failed", "money")] = None
    """The cost of replacing it once it has failed. By default, ``cost``."""
    wear_shape: Annotated[Size | None, Measure("rate"), Label("Shape of wear", "rate")] = None
    """The gain of wear in a time t is gamma, with the shape ``wear_shape`` times t."""
    wear_scale: Annotated[Size | None, Label("Scale of wear")] = None
    """The scale of that gamma distribution, in the unit of the readings."""
    readings: Name | Map[Any] | None = None
    """A file of readings to fit them to, or a table of ``file`` and the options of `fleetmend.fit`."""
    limit: Annotated[Signed | None, Label("Failed at")] = None
    """The reading at which it has failed."""
    new: Annotated[Signed | None, Label("New at")] = None
    """The reading of a new one, by default 0. It lies above ``limit`` where readings fall."""
    unit: Name | None = None
    """The unit of the readings, such as "mm", as a label for the output."""
    shape: Annotated[Size | None, Label("Weibull shape")] = None
    """For a component without a sensor: the shape of its Weibull life. Its level is its age in periods."""
    scale: Annotated[Size | None, Measure("time"), Label("Weibull scale", "time")] = None
    """The scale of that life."""

    _fitted: _Fitted = PrivateAttr(default_factory=_Fitted)

    @property
    def fit(self) -> "fleetmend.WearFit | None":
        """The fit to its ``readings``, if it has any."""
        return self._fitted.fit

    @property
    def failed(self) -> int:
        """The last level."""
        return self.levels - 1

    @property
    def span(self) -> float:
        """The wear from new to failed, for a component with a ``limit``."""
        return abs((self.limit or 0) - (self.new or 0))

    def reading_at(self, level: float) -> float:
        """The reading at which a level begins.

        Args:
            level: The level.
        """
        new = self.new or 0
        return new + ((self.limit or 0) - new) * level / self.failed

    def worn_share(self, reading: float) -> float:
        """Where a reading lies, from 0 for new to 1 for failed.

        Args:
            reading: The reading.
        """
        new = self.new or 0
        return (reading - new) / ((self.limit or 0) - new)

    @model_validator(mode="after")
    def _check_wear(self) -> Self:
        for key, other in (("wear_shape", "wear_scale"), ("shape", "scale")):
            if (getattr(self, key) is None) != (getattr(self, other) is None):
                given, missing = (other, key) if getattr(self, key) is None else (key, other)
                raise PlacedError(f"is required with {given}, and missing", missing)
        kinds = [key for key in ("wear_shape", "readings", "shape") if getattr(self, key) is not None]
        if kinds[1:]:
            raise PlacedError(f"and {kinds[0]} both say how it wears; give one", kinds[1])
        if self.wear_shape or self.readings:
            if self.limit is None:
                raise PlacedError(f"is required with {kinds[0]}, and missing", "limit")
            if self.span < 1 / LARGEST:
                cause = f"is the reading of a new one, {self.new or 0:g}; give that as new if it is another"
                raise PlacedError(cause, "limit")
        else:
            for key in ("limit", "new"):
                if getattr(self, key) is not None:
                    raise PlacedError("needs wear_shape and wear_scale, or readings", key)
        if self.readings and self.fit is None:
            self._fitted = _Fitted(self._fit_readings(self.readings))
        return self

    def _fit_readings(self, readings: str | Mapping[str, Any]) -> "fleetmend.WearFit":
        options = {"file": readings} if isinstance(readings, str) else dict(readings)
        if not isinstance(options.get("file"), str):
            raise PlacedError("is required, as the name of a file", "readings", "file")
        if wrong := [key for key in options if key not in READING_OPTIONS]:
            raise PlacedError(unknown("key", wrong[0], READING_OPTIONS), "readings")
        path = current_origin().locate(options.pop("file"))
        group = options.pop("group", self.component)
        try:
            fitted: Any = fleetmend.fit(path, "gamma-wear", new=self.new, **options)
            fit = fitted[group] if options.get("by") else fitted
        except InputError as error:
            raise PlacedError(str(error), "readings") from None
        if all(self.worn_share(row["wear"]) <= 0 for row in fit.readings if row["wear"] is not None):
            raise PlacedError(f"lies on the other side of new than all the readings in {path}", "limit")
        return fit


class Transition(Record):
    """A component's chance of going from one level to another in a period."""

    component: Annotated[Name, _COMPONENT]
    """A name from ``components``."""
    from_: Annotated[Count, Field(alias="from")]
    """The level at the start of the period, after any work."""
    to: Count
    """The level at its end."""
    probability: Annotated[Probability, Measure("count", ("chance",))]
    """Those from one level add up to 1."""


class Work(Record):
    """Other work than replacing, such as a partial repair."""

    component: Annotated[Name, _COMPONENT]
    """A name from ``components``."""
    action: Name
    """The work's name."""
    from_: Annotated[Count | None, Field(alias="from")] = None
    """The level that the row is for. A row without one is for every other level."""
    to: Count
    """The level after the work."""
    cost: Annotated[Signed, _MONEY]
    """Its cost, which is negative for a gain such as a trade-in."""


class LevelCost(Record):
    """The cost of running a component for a period at a level."""

    component: Annotated[Name, _COMPONENT]
    """A name from ``components``."""
    level: Count
    """The level after any work."""
    cost: Annotated[Signed, _MONEY]
    """Paid in each period."""


class Reading(Record):
    """The condition of one component today."""

    system: Annotated[Name, Measure("name", ("vehicle", "asset", "unit"))] = "system"
    """The system's name, which a single system can do without."""
    component: Annotated[Name, _COMPONENT]
    """A name from ``components``."""
    level: Count | None = None
    """Its level. Give this or ``wear``."""
    wear: Annotated[Signed | None, Measure("count", ("reading",)), Label("Reading")] = None
    """Its reading, in the unit of the component's ``limit``."""


class ControlLimits(TypedDict, total=False):
    """When a rule works on one component."""

    level: int | None
    """From this level on. None is never."""
    opportunity: int | None
    """From this level on, if the system gets work anyway. By default, ``level``."""
    action: str
    """The work, by default "replace"."""


class OnConditionDecision(TypedDict, total=False):
    """When to inspect, and one of a rule, a whole policy, and a fleet's index policy."""

    inspect_every: int
    """The periods from one inspection to the next."""
    rule: dict[str, ControlLimits]
    """The control limits of each component."""
    policy: str
    """The work in every state, packed. `levels_after_work` unpacks it."""
    slot_price: float
    """For a fleet that shares slots: the price of a slot, at which the systems are ranked."""


class OnCondition(Instance[OnConditionDecision]):
    """Which components to work on, given how worn each is found."""

    problem: Literal["on-condition"] = "on-condition"
    components: Table[WearingComponent]
    """Each component's levels, costs and wear."""
    transitions: Table[Transition] | None = None
    """The wear of the components that state no other."""
    actions: Annotated[Table[Work] | None, Label("Other work")] = None
    """Other work than replacing."""
    level_costs: Table[LevelCost] | None = None
    """The cost of running at a level, where it is not 0."""
    blocks: Map[Block] | None = None
    """The block ``system`` and its sub-blocks. Without it, every component must work."""
    setup_cost: Annotated[Cost, Label("Set-up cost", "money")] = 0.0
    """Paid once in a period with any work."""
    downtime_cost: Annotated[Cost, Label("Cost of a period that starts failed", "money")] = 0.0
    """Paid in each period at whose start the system is failed."""
    period: Annotated[Size, Label("Length of a period", "time")] = 1.0
    """The length of a period."""
    inspection_cost: Annotated[Cost, Label("Cost of an inspection", "money")] = 0.0
    """Paid at each inspection of a system."""
    inspect_every: Annotated[Interval | Intervals, Label("Periods between inspections")] = 1
    """The periods from one inspection to the next, or a list to choose from."""
    discount_factor: OpenProbability | None = None
    """For each period. With it, the objective is the expected total from all new, and not the mean cost."""
    systems: Annotated[PositiveCount, Field(le=MOST_SYSTEMS), Label("Systems in the fleet")] = 1
    """How many like systems there are. The objective is the whole fleet's."""
    slots: Annotated[PositiveCount | None, Label("Most systems with work in a period")] = None
    """The most systems that get work in one period."""
    today: Annotated[Table[Reading] | None, Label("Today's condition")] = None
    """The condition of the systems that were inspected today, for a work list."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            components: TableLike[WearingComponent],
            transitions: TableLike[Transition] | None = None,
            actions: TableLike[Work] | None = None,
            level_costs: TableLike[LevelCost] | None = None,
            blocks: Mapping[str, RecordLike[Block]] | None = None,
            setup_cost: float = 0.0,
            downtime_cost: float = 0.0,
            period: float = 1.0,
            inspection_cost: float = 0.0,
            inspect_every: int | Sequence[int] = 1,
            discount_factor: float | None = None,
            systems: int = 1,
            slots: int | None = None,
            today: TableLike[Reading] | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The components. The array of states has an axis for each, in this order."""
        return tuple(row.component for row in self.components)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of states."""
        return tuple(row.levels for row in self.components)

    @property
    def states(self) -> int:
        """How many combinations of levels a system has."""
        return math.prod(self.shape)

    @property
    def intervals(self) -> tuple[int, ...]:
        """The values of ``inspect_every`` to choose from."""
        given = self.inspect_every
        return (given,) if isinstance(given, int) else tuple(sorted(set(given)))

    @property
    def shares_slots(self) -> bool:
        """Whether a system may have to wait for a slot."""
        return self.slots is not None and self.slots < self.systems

    @cached_property
    def levels_today(self) -> dict[str, list[int]]:
        """Each system's levels. A component that has no row counts as new."""
        position = {name: axis for axis, name in enumerate(self.names)}
        levels: dict[str, list[int]] = defaultdict(lambda: [0] * len(position))
        for row in self.today or ():
            component = self.components[position[row.component]]
            level = row.level
            if level is None:
                worn = min(max(component.worn_share(row.wear or 0), 0), 1)
                level = math.floor(worn * component.failed + LEVEL_ROUNDING)
            levels[row.system][position[row.component]] = level
        return dict(levels)

    @field_validator("inspect_every", mode="wrap")
    @classmethod
    def _check_intervals(cls, given: Any, check: ValidatorFunctionWrapHandler) -> Any:
        """Give one message in place of one for each form that the key can take."""
        try:
            return check(given)
        except ValidationError:
            raise ValueError(
                f"should be a whole number of periods from 1 to {LONGEST_INTERVAL:,}, or a list of up to "
                f"{MOST_INTERVALS} such numbers, not {given!r:.80}"
            ) from None

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        require_unique(self.names, "components", "component")
        if self.blocks is not None:
            check_blocks(self.blocks, "components", self.names)
        if self.slots is not None and "systems" not in self.model_fields_set:
            raise PlacedError("is required with slots, and missing", "systems")
        if self.shares_slots and self.discount_factor:
            cause = "does not go with fewer slots than systems, whose objective is the mean cost of a period"
            raise PlacedError(cause, "discount_factor")
        self._check_rows("transitions", ("from_", "to"), unique=("from_", "to"))
        self._check_rows("actions", ("from_", "to"), unique=("action", "from_"))
        self._check_rows("level_costs", ("level",), unique=("level",))
        self._check_rows("today", ("level",), unique=("system",))
        self._check_transitions()
        for place, row in enumerate(self.actions or ()):
            if row.cost < 0 and row.from_ in (None, row.to):
                cause = f"is a gain for leaving level {row.to} as it is; give a row for each level in from"
                raise PlacedError(cause, "actions", place, "cost")
        self._check_today()
        self._note_fits()
        return self

    def _note_fits(self) -> None:
        warnings = current_origin().warnings
        for component in self.components:
            if fit := component.fit:
                opening = f"the readings of {component.component!r}"
                for text in fit.warnings:
                    kind = next((kind for kind in (Doubt, Note) if isinstance(text, kind)), str)
                    warnings.append(kind(f"{opening}: {text}"))
                if fit.time_unit and not (self.time_unit and unit_ratio(self.time_unit, fit.time_unit)):
                    cause = (
                        f"{opening} are timed in {time_units(fit.time_unit)}, so period is taken to be too"
                    )
                    warnings.append(Doubt(f"{cause}; give a time_unit that converts to that"))

    def _check_rows(self, table: str, levels: Sequence[str], unique: Sequence[str]) -> None:
        """Each row names a component, with levels that it has, and no row repeats another's keys."""
        failed = {row.component: row.failed for row in self.components}
        seen = set()
        for place, row in enumerate(getattr(self, table) or ()):
            name = row.component
            if name not in failed:
                raise PlacedError(unknown("component", name, failed), table, place, "component")
            for column in levels:
                if (level := getattr(row, column) or 0) > failed[name]:
                    cause = (
                        f"{name!r} has the levels 0 (new) to {failed[name]} (failed), and no level {level}"
                    )
                    raise PlacedError(cause, table, place, column.rstrip("_"))
            key = (name, *(getattr(row, column) for column in unique))
            if key in seen:
                same = " and ".join(column.rstrip("_") for column in unique)
                raise PlacedError(f"{name!r} is listed twice with the same {same}", table, place, "component")
            seen.add(key)

    def _check_transitions(self) -> None:
        places: dict[str, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        rows = self.transitions or ()
        for place, row in enumerate(rows):
            places[row.component][row.from_].append(place)
        for position, component in enumerate(self.components):
            name = component.component
            has_law = component.limit is not None or component.shape is not None
            if has_law == (name in places):
                cause = (
                    f"{name!r} has rows in transitions too; give its wear in one way"
                    if has_law
                    else f"{name!r} needs its wear: wear_shape, wear_scale and limit, or readings and limit, "
                    "or a Weibull shape and scale, or rows in transitions"
                )
                raise PlacedError(cause, "components", position, "component")
            for level, own in places.get(name, {}).items():
                total = math.fsum(rows[place].probability for place in own)
                if abs(total - 1) > SUM_TOLERANCE:
                    cause = f"the chances of {name!r} from level {level} add up to {total:.9g}, and not to 1"
                    raise PlacedError(cause, "transitions", own[0], "probability")
            if not has_law and (missing := sorted({*range(component.failed)} - places[name].keys())):
                cause = f"has no row from level {some(missing)} of {name!r}; only the failed level needs none"
                raise PlacedError(cause, "transitions")

    def _check_today(self) -> None:
        components = dict(zip(self.names, self.components, strict=True))
        unread: dict[str, set[str]] = defaultdict(lambda: set(components))
        strange = []
        for place, row in enumerate(self.today or ()):
            component = components[row.component]
            if (row.level is None) == (row.wear is None):
                raise PlacedError("give either level or wear", "today", place, "level")
            if row.wear is not None:
                if component.limit is None:
                    cause = f"{row.component!r} has no limit to compare a reading with; give its level"
                    raise PlacedError(cause, "today", place, "wear")
                if not -1 / component.failed <= component.worn_share(row.wear) <= 2:
                    strange.append(f"{row.wear:g} for {row.component!r} of {row.system!r}")
            unread[row.system].discard(row.component)
        if self.shares_slots and len(unread) > self.systems:
            raise PlacedError(f"lists {len(unread):,} systems, but systems is {self.systems:,}", "today")
        warnings = current_origin().warnings
        if strange:
            cause = f"today: far outside the range from new to limit: {some(strange)}"
            warnings.append(Doubt(f"{cause}. Each counts as new or as failed; check their unit"))
        if gaps := [f"{name!r} of {system!r}" for system, names in unread.items() for name in sorted(names)]:
            warnings.append(
                Doubt(f"today: no row for {some(gaps)}. Each is taken to be new; add its reading")
            )
