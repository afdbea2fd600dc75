"""What each component can be given, as arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from fleetmend.diagrams.probability import Chances, Floats, Indices, complement

if TYPE_CHECKING:
    from fleetmend.repair_plan.instance import RepairPlan


@dataclass(frozen=True)
class Options:
    """The options of all components in one list, grouped by component.

    A *plan* is an array that holds, for each component, the position of its option in this list.
    """

    component: Indices
    works: Floats
    fails: Floats
    use: Floats
    """By option and resource. Cost comes first."""
    source: Indices
    """For an action: its row in the instance. For a mix: the copies of each of its component's candidates."""

    def __len__(self) -> int:
        return len(self.component)

    @cached_property
    def start(self) -> Indices:
        """Component ``i`` has the options from ``start[i]`` up to ``start[i + 1]``."""
        return np.searchsorted(self.component, np.arange(self.component[-1] + 2))

    @cached_property
    def counts(self) -> Indices:
        return np.diff(self.start)

    def take(self, kept: Indices) -> Self:
        return type(self)(
            self.component[kept], self.works[kept], self.fails[kept], self.use[kept], self.source[kept]
        )

    def total_use(self, plans: Indices) -> Floats:
        """Each plan's use of each resource. The last axis of ``plans`` runs over components."""
        plans = np.ascontiguousarray(plans)
        return np.stack([column[plans].sum(axis=-1) for column in self.use.T], axis=-1)


def tabulate(instance: "RepairPlan") -> Options:
    """An option for each row, whose ``source`` is the row's position."""
    rows, position = instance.rows, {name: index for index, name in enumerate(instance.names)}
    works = np.array([row.reliability for row in rows], dtype=float)
    fails = complement(works)
    if len(aged := np.flatnonzero(np.isnan(works))):
        works[aged], fails[aged] = _survival(instance, aged)
    others = ([(row.model_extra or {})[name] for row in rows] for name in instance.resources[1:])
    use = np.column_stack([[row.cost for row in rows], *others])
    component = np.array([position[row.component] for row in rows])
    return Options(component, works, fails, use, np.arange(len(rows))).take(component.argsort(kind="stable"))


def _survival(instance: "RepairPlan", rows: Indices) -> Chances:
    """The chances of lasting the mission, for actions on components with a Weibull life."""
    assert instance.actions and instance.components and instance.mission
    lives = {life.component: life for life in instance.components}
    pairs = [(instance.actions[row], lives[instance.actions[row].component]) for row in rows]
    shape, scale, age = np.array([(life.shape, life.scale, life.age) for _, life in pairs]).T
    age = age * complement([action.age_removed or 0.0 for action, _ in pairs])
    working = np.array([life.working or action.age_removed is not None for action, life in pairs])
    # H(age + mission) - H(age) as a share of the first term, in logarithms, so that nothing cancels.
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        log_age, log_mission = np.log(age), np.log(instance.mission)
        log_share = np.log(-np.expm1(-shape * np.logaddexp(0, log_mission - log_age)))
        added = np.exp(shape * (np.logaddexp(log_age, log_mission) - np.log(scale)) + log_share)
    added = np.where(working & ~np.isnan(added), added, np.inf)
    return np.exp(-added), -np.expm1(-added)


def spread(first: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Every pair of an ``i`` and one of the ``counts[i]`` positions from ``first[i]`` on."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
