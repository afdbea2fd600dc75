"""An instance as arrays, which the evaluator and every method work on.

An *option* is one action on one component of one system, so a shared row gives an option in each system.
A *job* is an option that needs a crew. A *use* is a vector with an entry for each resource, cost first, and
then one for the work of each trade. A *pattern* gives an option to each component of a block.
"""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from fleetmend.core.arrays import Floats, Indices, Mask, spread
from fleetmend.core.instance import derived, prefix
from fleetmend.diagrams import actions
from fleetmend.diagrams.decomposition import compile_blocks
from fleetmend.diagrams.options import Options, Requirements
from fleetmend.diagrams.probability import Chances, complement
from fleetmend.diagrams.structure import Structure, below, factors_of
from fleetmend.errors import InputError
from fleetmend.fleet_plan.crews import ANY, Crews, pack_jobs
from fleetmend.fleet_plan.instance import ROUNDING, Action, FleetPlan, Goal
from fleetmend.solvers.whole_units import Units

MOST_CELLS = 2**22
"""A sum of uses over more numbers than this is taken a component at a time, to save memory."""
MOST_LOG_PATTERNS = 100
"""The logarithm of a block's count of patterns is capped here, so that the count cannot overflow."""


class Plan(NamedTuple):
    """A decision as arrays. Both are by system and component, after any axes for several plans."""

    options: Indices
    crews: Indices


class SeriesBlock(NamedTuple):
    """One of the independent blocks that a system has in series."""

    node: int
    """Its node in the system's structure."""
    components: list[int]


@dataclass(frozen=True)
class Fleet:
    """The data and the goal. To ask another question, replace ``goal``, ``required`` or ``target``."""

    goal: Goal
    size: int
    """The number of systems."""
    required: int
    structure: Structure
    """The diagram of one system."""
    options: Options
    """Its components are those of the first system, then those of the second, and so on."""
    hours: Floats
    """The hours of each option, at speed 1."""
    trade: Indices
    """The trade of each option."""
    crews: Crews
    setup_cost: float
    room: Floats
    """The most of each resource: infinite without a limit."""
    target: Requirements
    """The target of the fleet's chance, or of each system."""

    # The options

    @cached_property
    def spends(self) -> Mask:
        """Whether each option takes money or hours, and so a set-up."""
        return (self.options.use[:, 0] > 0) | (self.hours > 0)

    @cached_property
    def is_job(self) -> Mask:
        """Whether each option needs a crew."""
        return (self.hours > 0) & (len(self.crews) > 0)

    @cached_property
    def possible(self) -> Mask:
        """Whether each option, on its own, fits a crew and the limits."""
        longest = (self.crews.can * self.crews.capacity[:, None]).max(axis=0, initial=0)
        fits_a_crew = ~self.is_job | (self.hours <= longest[self.trade])
        return np.asarray(fits_a_crew & (self.options.use <= self.room).all(axis=1))

    @property
    def crew_choices(self) -> Indices:
        """By option: how many crews have the trade for it, or 1 if it needs none."""
        return np.where(self.is_job, self.crews.can.sum(axis=0)[self.trade], 1)

    def able_crews(self, jobs: Indices) -> Mask:
        """By job and crew: whether the crew has the trade and the hours for it."""
        return self.crews.can.T[self.trade[jobs]] & (self.hours[jobs, None] <= self.crews.capacity)

    def least_options(self, *keys: Floats | Mask) -> Indices:
        """By system and component, the option with the least first key. Later keys break ties."""
        order = np.lexsort([*reversed(keys), self.options.component])
        return order[self.options.start[:-1]].reshape(self.size, -1)

    # What chosen options use and achieve. The last axis of ``options`` runs over a system's components.

    @cached_property
    def use(self) -> Floats:
        """The use of each option."""
        work = self.hours[:, None] * (self.trade[:, None] == np.arange(self.crews.trades))
        return np.column_stack([self.options.use, work])

    @property
    def work_columns(self) -> slice:
        """Where a use has the work of each trade."""
        return slice(len(self.room), None)

    @property
    def most_use(self) -> Floats:
        """What there is of each column of use: infinite without a limit."""
        return np.r_[self.room, self.crews.most_work]

    @cached_property
    def in_use(self) -> Mask:
        """By column of use, whether any option uses it."""
        return np.asarray(self.use.any(axis=0))

    def total_use(self, options: Indices) -> Floats:
        """The sum of the options' uses, without set-ups and wages."""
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

    def chances(self, options: Indices) -> Chances:
        """Each system's chances of lasting the mission and of failing in it."""
        if not options.size:
            return np.zeros(0), np.zeros(0)
        chosen = options.reshape(-1, self.structure.size).T
        works, fails = self.structure.chances(self.options.works[chosen], self.options.fails[chosen])
        return works[-1].reshape(options.shape[:-1]), fails[-1].reshape(options.shape[:-1])

    def is_ready(self, options: Indices) -> Mask:
        """Whether each system reaches the target."""
        return self.target.reaches_target(*self.chances(options))

    # The crews

    def pooled_cost(self, use: Floats) -> tuple[Floats, Mask]:
        """For each row of the whole fleet's use: its least cost if jobs may be split, and whether it fits."""
        spent = use[:, : len(self.room)].copy()
        work = use[:, self.work_columns]
        fits = np.ones(len(use), dtype=bool)
        if len(self.crews):
            loads = self.crews.pooled_loads(work)
            spent[:, 0] += loads @ self.crews.rate
            fits = loads.sum(axis=1) >= work.sum(axis=1) * (1 - ROUNDING)
        return spent[:, 0], fits & (spent <= self.room).all(axis=1)

    def pack(self, options: Indices, rng: np.random.Generator | None = None) -> Plan | None:
        """These options with a crew for each job, if `pack_jobs` finds room for them all."""
        chosen = options.ravel()
        crews = pack_jobs(self.crews, self.hours[chosen], self.trade[chosen], rng)
        return None if crews is None else Plan(options, crews.reshape(options.shape))

    # The blocks in series, and their patterns

    @cached_property
    def blocks(self) -> list[SeriesBlock]:
        structure = self.structure
        return [
            SeriesBlock(top, [node for node in below(structure, top) if node < structure.size])
            for top in factors_of(structure)
        ]

    def patterns(self, block: SeriesBlock, systems: Indices) -> tuple[Indices, Indices]:
        """Each pattern of possible options in these systems: its position in ``systems``, and its options."""
        owner = np.arange(len(systems))
        options = np.zeros((len(systems), 0), dtype=int)
        for component in block.components:
            parts = systems[owner] * self.structure.size + component
            old, new = spread(self.options.start[parts], self.options.counts[parts])
            possible = self.possible[new]
            owner = owner[old[possible]]
            options = np.column_stack([options[old[possible]], new[possible]])
        return owner, options

    def block_chances(self, block: SeriesBlock, patterns: Indices) -> Chances:
        """A block's chances of lasting and of failing, under each of its patterns."""
        if not len(patterns):
            return np.zeros(0), np.zeros(0)
        chances = {
            component: (self.options.works[options], self.options.fails[options])
            for component, options in zip(block.components, patterns.T, strict=True)
        }
        for node in below(self.structure, block.node)[len(block.components) :]:
            gate = self.structure.gate(node)
            inputs = [chances.pop(member) for member in gate.inputs]
            works, fails = zip(*inputs, strict=True)
            chances[node] = gate.chances(np.array(works), np.array(fails))
        return chances[block.node]

    # The size of a model of the whole fleet

    def count_patterns(self) -> float:
        """The patterns of all blocks in all systems, with the impossible options too."""
        log_counts = np.log(self.options.counts).reshape(self.size, -1)
        count = 0.0
        for block in self.blocks:
            log_patterns = log_counts[:, block.components].sum(axis=1)
            count += np.exp(np.minimum(log_patterns, MOST_LOG_PATTERNS)).sum()
        return count

    def count_choices(self) -> int:
        """The options, and the pairs of a job and a crew of its trade."""
        return len(self.options) + int(self.crew_choices[self.is_job].sum())


@derived
def fleet_of(instance: FleetPlan) -> Fleet:
    try:
        structure = compile_blocks(instance.names, instance.blocks)
    except InputError as error:
        raise InputError(f"{prefix(instance)}{error}") from None
    options = _options_of(instance)
    trades = _number_trades(instance)
    hours = np.array([row.hours for row in instance.all_actions])
    trade = np.array([trades.get(row.trade, ANY) for row in instance.all_actions])
    limits = np.array([instance.limits.get(name, np.inf) for name in instance.resources])
    target = instance.system_target if instance.goal.counts_ready else instance.target
    return Fleet(
        goal=instance.goal,
        size=len(instance.systems),
        required=instance.required or 0,
        structure=structure,
        options=options,
        hours=hours[options.source],
        trade=trade[options.source],
        crews=_crews_of(instance, trades, hours),
        setup_cost=instance.setup_cost,
        room=limits * (1 + ROUNDING),
        target=Requirements.of([], target),
    )


@derived
def lives_of(instance: FleetPlan) -> dict[tuple[str, str], actions.Component]:
    """The life of each system's component that has one: the shared row, overridden by the system's own."""
    given = {}
    for row in instance.components or ():
        values = {key: getattr(row, key) for key in row.model_fields_set - {"system"}}
        given[row.system, row.component] = {key: value for key, value in values.items() if value is not None}
    lives = {}
    for system, name in product(instance.systems, instance.names):
        keys = given.get((None, name), {}) | given.get((system, name), {})
        if keys:
            lives[system, name] = actions.Component(**keys)
    return lives


def _options_of(instance: FleetPlan) -> Options:
    rows = instance.all_actions
    row_numbers: dict[tuple[str | None, str], dict[str, int]] = defaultdict(dict)
    for index, row in enumerate(rows):
        row_numbers[row.system, row.component][row.action] = index
    parts = list(product(instance.systems, instance.names))
    # A system's own action replaces the shared one of the same name.
    menus = [row_numbers[None, name] | row_numbers.get((system, name), {}) for system, name in parts]
    source = np.array([index for menu in menus for index in menu.values()])
    part = np.arange(len(parts)).repeat([len(menu) for menu in menus])

    works = np.array([row.reliability for row in rows], dtype=float)[source]
    fails = complement(works)
    from_life = np.flatnonzero(np.isnan(works))
    if len(from_life):
        assert instance.mission
        lives = lives_of(instance)
        own_rows = [rows[index] for index in source[from_life].tolist()]
        own_lives = [lives[parts[index]] for index in part[from_life].tolist()]
        pairs = list(zip(own_rows, own_lives, strict=True))
        works[from_life], fails[from_life] = actions.chances_after(pairs, instance.mission)

    use = [[_amount(row, resource) for row in rows] for resource in instance.resources]
    return Options(part, works, fails, np.array(use, dtype=float).T[source], source)


def _amount(row: Action, resource: str) -> float:
    return getattr(row, resource) if resource in ("cost", "hours") else (row.model_extra or {})[resource]


def _number_trades(instance: FleetPlan) -> dict[str | None, int]:
    """A number for each trade that the actions need. Without crews, trades mean nothing."""
    numbers: dict[str | None, int] = {None: ANY}
    if instance.crews:
        for row in instance.actions:
            numbers.setdefault(row.trade, len(numbers))
    return numbers


def _crews_of(instance: FleetPlan, trades: dict[str | None, int], hours: Floats) -> Crews:
    rows = instance.crews or ()
    capacity = np.array([crew.hours * crew.speed for crew in rows]) * (1 + ROUNDING)
    units = Units.of(np.unique(hours)[:, None])
    if units.whole[0]:
        capacity = units.amount(units.most(capacity)) * (1 + ROUNDING)
    # The trades that no action needs count as one more, in which there is never any work.
    trade = np.array([trades.get(crew.trade, len(trades)) for crew in rows], dtype=int)
    rate = np.array([crew.wage / crew.speed for crew in rows])
    return Crews(capacity, rate, trade, max(len(trades), trade.max(initial=0) + 1))
