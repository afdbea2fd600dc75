"""A fleet of like systems, the crews that work on it, and what the break must achieve."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, Self, TypedDict, Unpack

from pydantic import BaseModel, model_validator

from fleetmend.core.instance import CommonKeys, Instance
from fleetmend.diagrams.blocks import Block, check_blocks
from fleetmend.fields import (
    FrozenDict,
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
from fleetmend.fleet_plan import checks
from fleetmend.fleet_plan.rows import Action, Amount, Component, Crew

Goal = Literal["most chance", "cheapest chance", "most ready", "cheapest ready"]


class FleetPlanDecision(TypedDict):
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
    mission: Positive | None = None
    """The length of the mission, in the unit of the ages in ``components``."""
    blocks: Map[Block]
    """The diagram of one system: the block ``system`` and its sub-blocks."""
    crews: Table[Crew] | None = None
    """Who does the work. Without it, only ``limits`` bound the hours."""
    setup_cost: Amount = 0.0
    """Paid once for each system on which money or hours are spent."""
    required: PositiveCount | None = None
    """How many systems must last the mission or, with ``system_target``, be ready."""
    target: Probability | None = None
    """The least chance that ``required`` systems last, at least cost. Without it, the chance is maximised."""
    system_target: Probability | None = None
    """The reliability at which a system is ready. Without ``required``, the most are made ready."""
    limits: Map[NonNegative] = FrozenDict()
    """The whole fleet's most of ``cost``, with wages and set-ups, of ``hours``, and of any other column."""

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
            **common: Unpack[CommonKeys],
        ) -> None: ...

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        checks.check_goal(self.required, self.target, self.system_target)
        checks.check_actions(self.actions, self.limits)
        check_blocks(self.blocks, "actions", [row.component for row in self.actions])
        checks.check_lives(self.actions, self.components or (), self.mission)
        checks.check_systems(self.actions, self.components or (), self.systems, self.required)
        checks.check_ages(self.components or (), self.systems)
        checks.check_crews(self.actions, self.crews or ())
        return self

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        columns = {column.name: column for column in columns_of(row)}
        if key == "actions":
            if data.get("components") is None:
                columns["reliability"] = Column("reliability", "number")
            limits = data.get("limits")
            for name in limits if isinstance(limits, Mapping) else ():
                columns.setdefault(str(name), Column(str(name), "number"))
        return list(columns.values())

    @property
    def goal(self) -> Goal:
        """Which of the four objectives the goal keys ask for."""
        if self.system_target is None:
            return "most chance" if self.target is None else "cheapest chance"
        return "most ready" if self.required is None else "cheapest ready"

    @cached_property
    def systems(self) -> tuple[str, ...]:
        """The systems that ``components`` and then ``actions`` name, in the order of their first rows."""
        rows: list[Component | Action] = [*(self.components or ()), *self.actions]
        return tuple(dict.fromkeys(row.system for row in rows if row.system))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The components of one system, in the order of their first rows in ``actions``."""
        return tuple(dict.fromkeys(row.component for row in self.actions))

    @cached_property
    def resources(self) -> tuple[str, ...]:
        """``cost``, and then the other keys of ``limits``. Every array over resources has this order."""
        return tuple(dict.fromkeys(["cost", *self.limits]))
