"""A system of components, what can be done to each, and what the plan must meet."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypedDict, Unpack

from pydantic import BaseModel, model_validator

from fleetmend.core.instance import CommonKeys, Instance, derived
from fleetmend.core.validation import PlacedError
from fleetmend.diagrams.actions import (
    LEAVE,
    STATUS,
    Action,
    Candidate,
    Component,
    check_bounded,
    check_leave,
    check_lives,
    check_rows,
    doubt_forced_work,
    is_no_work,
    leave_keys,
)
from fleetmend.diagrams.blocks import Block, check_blocks
from fleetmend.fields import (
    FrozenDict,
    Label,
    Map,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    RecordLike,
    Table,
    TableLike,
)
from fleetmend.files.options import Column
from fleetmend.files.reader import columns_of

LIMITS_LABEL = Label("Limit", keys={"cost": Label("Budget", "money")})


class RepairPlanDecision(TypedDict, total=False):
    """What each component is given."""

    actions: dict[str, str]
    """The action of each component."""
    copies: dict[str, dict[str, int]]
    """With ``candidates``: the copies of each, by component."""


class RepairPlan(Instance[RepairPlanDecision]):
    """Which action to take on each component, or which copies to fit, for a reliable system at least cost."""

    problem: Literal["repair-plan"] = "repair-plan"
    actions: Table[Action] | None = None
    """What can be done to each component, of which exactly one is chosen. Give this or ``candidates``."""
    candidates: Table[Candidate] | None = None
    """Redundancy design: each component takes one or more parallel copies of its candidates, in any mix."""
    max_copies: Annotated[PositiveCount | None, Label("Most copies in a component")] = None
    """The most copies in one component. Without it, the limits alone bound them."""
    components: Table[Component] | None = None
    """The life, age and state of the components whose actions give no ``reliability``."""
    mission: Annotated[Positive | None, Label("Length of the mission", "time")] = None
    """The length of the mission, in the unit of the ages in ``components``."""
    blocks: Map[Block]
    """The block ``system`` and its sub-blocks. A name that occurs in several blocks is one shared part."""
    target: Annotated[Probability | None, Label("Least reliability", "share")] = None
    """The least system reliability, to be reached at least cost. Without it, reliability is maximised."""
    limits: Annotated[Map[NonNegative], LIMITS_LABEL] = FrozenDict()
    """The most of ``cost``, and of any other resource that has a column. Met exactly counts as met."""
    leave: Annotated[bool | None, Label("Components may be left alone")] = None
    """True adds the action "leave", at no cost, to each component that has a life."""

    if TYPE_CHECKING:

        def __init__(
            self,
            *,
            actions: TableLike[Action] | None = None,
            candidates: TableLike[Candidate] | None = None,
            max_copies: int | None = None,
            components: TableLike[Component] | None = None,
            mission: float | None = None,
            blocks: Mapping[str, RecordLike[Block]],
            target: float | None = None,
            limits: Mapping[str, float] = ...,
            leave: bool | None = None,
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        if (self.actions is None) == (self.candidates is None):
            raise PlacedError("give either actions or candidates", "actions")
        table = "actions" if self.actions else "candidates"
        foreign_keys = ("max_copies",) if self.actions else ("components", "mission")
        for key in foreign_keys:
            if getattr(self, key) is not None:
                raise PlacedError(f"does not go with {table}", key)
        lives = self.components or ()
        check_leave(self.leave, bool(lives))
        check_rows(table, self.actions or self.candidates or (), self.limits)
        if self.actions:
            check_lives(self.all_actions, lives, self.mission)
        check_blocks(self.blocks, table, row_components(self))
        if lives and self.leave is None:
            may_stay = {row.component for row in self.all_actions if is_no_work(row)}
            doubt_forced_work(
                [repr(row.component) for row in lives if row.working and row.component not in may_stay]
            )
        if self.candidates and self.max_copies is None:
            check_bounded(self.candidates, self.limits)
        return self

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        """The columns that a table's file must or may have, given the instance's other keys.

        Args:
            key: The table's key.
            row: The type of its rows.
            data: The instance's keys, as yet unchecked.
        """
        columns = {column.name: column for column in columns_of(row)}
        if key == "components":
            columns["working"] = Column("working", "text", required=False)
            return [*columns.values(), STATUS]
        if data.get("components") is None:
            columns["reliability"] = Column("reliability", "number")
        limits = data.get("limits")
        if isinstance(limits, Mapping):
            for name in limits:
                columns.setdefault(str(name), Column(str(name), "number"))
        return list(columns.values())

    @cached_property
    def all_actions(self) -> Sequence[Action]:
        """The rows of ``actions``, and then those that ``leave`` adds."""
        given = self.actions or ()
        if not self.leave:
            return given
        lacking = {name for block in self.blocks.values() for name in block.members}
        lacking -= {row.component for row in given if row.action == LEAVE}
        names = dict.fromkeys(row.component for row in self.components or () if row.component in lacking)
        return (*given, *(Action(**leave_keys(name, self.limits)) for name in names))

    @property
    def rows(self) -> Sequence[Action] | Sequence[Candidate]:
        """The actions or the candidates, whichever the instance has."""
        return self.all_actions or self.candidates or ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The components, in the order of their first rows. Every array over components has this order."""
        return tuple(dict.fromkeys(row_components(self)))

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """``cost``, and then the other keys of ``limits``. Every array over resources has this order."""
        return tuple(dict.fromkeys(["cost", *self.limits]))


@derived
def row_components(instance: RepairPlan) -> list[str]:
    """The component of each row."""
    return list(map(attrgetter("component"), instance.rows))
