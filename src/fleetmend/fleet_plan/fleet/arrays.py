"""An instance as arrays, with each shared row repeated for each system."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask
from fleetmend.core.instance import derived, prefix
from fleetmend.diagrams import actions
from fleetmend.diagrams.actions import chances_after
from fleetmend.diagrams.decomposition import compile_blocks
from fleetmend.diagrams.options import Options, Requirements
from fleetmend.diagrams.probability import Chances, complement
from fleetmend.diagrams.structure import Structure
from fleetmend.errors import InputError
from fleetmend.fleet_plan.checks import ROUNDING
from fleetmend.fleet_plan.fleet.crews import ANY, Crews
from fleetmend.fleet_plan.instance import FleetPlan, Goal
from fleetmend.solvers.whole_units import Units

NO_CREW = -1
MOST_CELLS = 2**22
"""A larger sum of uses is taken a component at a time, to save memory."""


class Plan(NamedTuple):
    """Both arrays are by system and component, after any axes for several plans."""

    options: Indices
    crews: Indices


@dataclass(frozen=True)
class Fleet:
    goal: Goal
    size: int
    required: int
    structure: Structure
    """Of one system."""
    options: Options
    """Its components are those of the first system, then those of the second, and so on."""
    hours: Floats
    trade: Indices
    """The hours and the trade of each option."""
    crews: Crews
    setup_cost: float
    room: Floats
    """The most of each resource: infinite without a limit."""
    target: Requirements
    """The target of the fleet's chance, or of each system."""

    @property
    def counts_ready(self) -> bool:
        return self.goal in ("most ready", "cheapest ready")

    @property
    def minimises_cost(self) -> bool:
        return self.goal in ("cheapest chance", "cheapest ready")

    @cached_property
    def spends(self) -> Mask:
        """Whether each option takes money or hours, and so a set-up."""
        return (self.options.use[:, 0] > 0) | (self.hours > 0)

    @cached_property
    def is_job(self) -> Mask:
        """Whether each option needs a crew."""
        return (self.hours > 0) & bool(len(self.crews))

    @cached_property
    def possible(self) -> Mask:
        """Whether each option, on its own, fits a crew and the limits."""
        longest = (self.crews.can * self.crews.capacity[:, None]).max(axis=0, initial=0)
        fits = ~self.is_job | (self.hours <= longest[self.trade])
        return np.asarray(fits & (self.options.use <= self.room).all(axis=1))

    @cached_property
    def use(self) -> Floats:
        """By option: each resource, and then the work of each trade. This is the layout of any *use*."""
        work = self.hours[:, None] * (self.trade[:, None] == np.arange(self.crews.trades))
        return np.column_stack([self.options.use, work])

    @cached_property
    def in_use(self) -> Mask:
        """Whether any option uses each column."""
        return np.asarray(self.use.any(axis=0))

    def crews_for(self, option: int) -> list[int]:
        """The crews that could do an option, or `NO_CREW` if it needs none."""
        if not self.is_job[option]:
            return [NO_CREW]
        able = self.crews.can[:, self.trade[option]] & (self.hours[option] <= self.crews.capacity)
        return np.flatnonzero(able).tolist()

    def chances(self, options: Indices) -> Chances:
        """Of each system lasting and failing. The last axis of ``options`` runs over components."""
        if not options.size:
            return np.zeros(0), np.zeros(0)
        chosen = options.reshape(-1, self.structure.size).T
        works, fails = self.structure.chances(self.options.works[chosen], self.options.fails[chosen])
        return works[-1].reshape(options.shape[:-1]), fails[-1].reshape(options.shape[:-1])

    def total_use(self, options: Indices) -> Floats:
        """Summed over the last axis of ``options``, without set-ups and wages."""
        if options.size * self.use.shape[1] <= MOST_CELLS:
            return np.asarray(self.use[options].sum(axis=-2))
        total = np.zeros((*options.shape[:-1], self.use.shape[1]))
        for column in np.moveaxis(options, -1, 0):
            total += self.use[column]
        return total

    def system_use(self, options: Indices) -> Floats:
        """Each system's use, with its set-up and without wages."""
        use = self.total_use(options)
        use[..., 0] += self.setup_cost * self.spends[options].any(axis=-1)
        return use

    def pooled(self, use: Floats) -> tuple[Floats, Mask]:
        """The least cost of each row of the fleet's use if jobs may be split, and whether it then fits."""
        spent, work = use[:, : len(self.room)].copy(), use[:, len(self.room) :]
        fits = np.ones(len(use), dtype=bool)
        if len(self.crews):
            loads = self.crews.pooled(work)
            spent[:, 0] += loads @ self.crews.rate
            fits = loads.sum(axis=1) >= work.sum(axis=1) * (1 - ROUNDING)
        return spent[:, 0], fits & (spent <= self.room).all(axis=1)


@derived
def lives_of(instance: FleetPlan) -> dict[tuple[str, str], actions.Component]:
    """The life of each system's component that has one."""
    given = {
        (life.system, life.component): {
            key: value
            for key in life.model_fields_set - {"system"}
            if (value := getattr(life, key)) is not None
        }
        for life in instance.components or ()
    }
    return {
        (system, name): actions.Component(**keys)
        for system in instance.systems
        for name in instance.names
        if (keys := given.get((None, name), {}) | given.get((system, name), {}))
    }


@derived
def fleet_of(instance: FleetPlan) -> Fleet:
    try:
        structure = compile_blocks(instance.names, instance.blocks)
    except InputError as error:
        raise InputError(f"{prefix(instance)}{error}") from None
    options = _options(instance)
    trades = list(dict.fromkeys([None, *(row.trade for row in instance.actions if instance.crews)]))
    number = {trade: index for index, trade in enumerate(trades)}
    hours = np.array([row.hours for row in instance.actions])
    limits = [instance.limits.get(name, np.inf) for name in instance.resources]
    target = instance.target if instance.system_target is None else instance.system_target
    return Fleet(
        goal=instance.goal,
        size=len(instance.systems),
        required=instance.required or 0,
        structure=structure,
        options=options,
        hours=hours[options.source],
        trade=np.array([number.get(row.trade, ANY) for row in instance.actions])[options.source],
        crews=_crews(instance, number, hours),
        setup_cost=instance.setup_cost,
        room=np.array(limits) * (1 + ROUNDING),
        target=Requirements.of([], target),
    )


def _options(instance: FleetPlan) -> Options:
    rows = instance.actions
    offered: dict[tuple[str | None, str], dict[str, int]] = defaultdict(dict)
    for index, row in enumerate(rows):
        offered[row.system, row.component][row.action] = index
    parts = [(system, name) for system in instance.systems for name in instance.names]
    menus = [offered[None, name] | offered.get((system, name), {}) for system, name in parts]
    source = np.array([index for menu in menus for index in menu.values()])
    part = np.arange(len(parts)).repeat([len(menu) for menu in menus])
    works = np.array([row.reliability for row in rows], dtype=float)[source]
    fails = complement(works)
    if len(aged := np.flatnonzero(np.isnan(works))):
        assert instance.mission
        lives = lives_of(instance)
        pairs = zip(source[aged].tolist(), part[aged].tolist(), strict=True)
        works[aged], fails[aged] = chances_after(
            [(rows[row], lives[parts[at]]) for row, at in pairs], instance.mission
        )
    use = [
        [getattr(row, name) if name in ("cost", "hours") else (row.model_extra or {})[name] for row in rows]
        for name in instance.resources
    ]
    return Options(part, works, fails, np.array(use, dtype=float).T[source], source)


def _crews(instance: FleetPlan, number: dict[str | None, int], hours: Floats) -> Crews:
    rows = instance.crews or ()
    capacity = np.array([crew.hours * crew.speed for crew in rows]) * (1 + ROUNDING)
    units = Units.of(np.unique(hours)[:, None])
    if units.whole[0]:
        capacity = units.amount(units.most(capacity)) * (1 + ROUNDING)
    # A trade that no action needs is one more, in which there is never any work.
    trade = np.array([number.get(crew.trade, len(number)) for crew in rows], dtype=int)
    rate = np.array([crew.wage / crew.speed for crew in rows])
    return Crews(capacity, rate, trade, max(len(number), trade.max(initial=0) + 1))
