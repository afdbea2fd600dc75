"""An instance as the evaluator and the methods see it: a tree of modules, and arrays of options.

An *option* is something that one component can be given: an action, or a *mix* of parallel copies of its
candidates. What is marked ``@derived`` is computed once for each instance.
"""

from dataclasses import fields, replace
from itertools import count
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from fleetmend.core.arrays import Floats, Indices, spread
from fleetmend.core.collector import collector_paused
from fleetmend.core.instance import derived, prefix
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.actions import chances_after
from fleetmend.diagrams.decomposition import compile_blocks
from fleetmend.diagrams.options import Options, Requirements
from fleetmend.diagrams.probability import complement, hazard, log_odds, reconciled
from fleetmend.diagrams.structure import Structure
from fleetmend.errors import InputError
from fleetmend.repair_plan.instance import RepairPlan, row_components
from fleetmend.solvers.pareto import undominated
from fleetmend.solvers.whole_units import Units

MOST_MIXES = 3_000_000
"""The longest list of mixes, over all components."""
MOST_COPIES = 2_000
"""The most copies in one mix."""
MOST_WORK = 60_000_000
"""The most mixes times the copies in the largest, since the list is gone through once for each copy."""
MOST_UNMIXED = 20_000
"""About the length of the short list that `unmixed_options` makes."""
MIXES_AT_ONCE = 2**18
"""Mixes that are tried between two checkpoints. After this many in all, the list's growth is projected."""
NEGLIGIBLE_FAILURE = 1e-30
"""Below this chance of failing, a further copy is lost in the rounding of any reliability or target."""
ROOM_ROUNDING = 1e-15
"""The relative allowance on a limit, so that rounding drops no mix that just fits."""

TOO_LONG = f"over {MOST_COPIES:,} copies in one component"
TOO_MANY = f"more mixes of copies than the limit of {MOST_MIXES:,}, or of {MOST_WORK:,} mixes times copies"
TRY_MINLP = "or try method 'minlp', which lists no mixes"


@derived
def structure_of(instance: RepairPlan) -> Structure:
    """The blocks, compiled into a tree of independent modules."""
    try:
        with collector_paused():
            return compile_blocks(instance.names, instance.blocks)
    except InputError as error:
        raise InputError(f"{prefix(instance)}{error}") from None


@derived
def requirements_of(instance: RepairPlan) -> Requirements:
    """The limits and the target, with the one rule for meeting them."""
    return Requirements.of([instance.limits.get(name) for name in instance.resources], instance.target)


@derived
def table_of(instance: RepairPlan) -> Options:
    """An option for each action, or one copy of each candidate. Its ``source`` is the row's position."""
    rows = instance.rows
    works = np.fromiter(map(attrgetter("reliability"), rows), float)
    fails = complement(works)
    unstated = np.flatnonzero(np.isnan(works))
    if len(unstated):
        assert instance.actions and instance.components and instance.mission
        lives = {life.component: life for life in instance.components}
        actions = [instance.all_actions[row] for row in unstated.tolist()]
        pairs = [(action, lives[action.component]) for action in actions]
        works[unstated], fails[unstated] = chances_after(pairs, instance.mission)
    cost = np.fromiter(map(attrgetter("cost"), rows), float)
    other_resources = [[(row.model_extra or {})[name] for row in rows] for name in instance.resources[1:]]
    use = np.column_stack([cost, *other_resources])
    component = owners_of(instance)
    in_row_order = Options(component, works, fails, use, np.arange(len(rows)))
    return in_row_order.take(component.argsort(kind="stable"))


@derived
def owners_of(instance: RepairPlan) -> Indices:
    """The position of each row's component."""
    position = dict(zip(instance.names, range(len(instance.names)), strict=True))
    return np.fromiter(map(position.__getitem__, row_components(instance)), int)


@derived
def labels_of(instance: RepairPlan) -> NDArray[np.object_]:
    """The name of each row's action or candidate."""
    key = "action" if instance.actions else "candidate"
    return np.fromiter(map(attrgetter(key), instance.rows), object)


@derived
def units_of(instance: RepairPlan) -> Units:
    """The unit in which each resource is counted."""
    return Units.of(table_of(instance).use)


# Lists of options


class TooManyMixesError(InputError):
    """The mixes of copies are too many to list."""

    def __init__(self, what: str) -> None:
        super().__init__(f"candidates: the limits allow {what}; set a lower max_copies, {TRY_MINLP}")
        self.reason = f"its limits allow {what}; set a lower max_copies"


@derived
def all_options(instance: RepairPlan) -> Options:
    """All that each component can be given: every action, or every mix of copies that fits the limits."""
    return _mixes(instance, prune=False) if instance.candidates else table_of(instance)


@derived
def undominated_options(instance: RepairPlan) -> Options:
    """The options that no other matches in reliability and in every resource, cheapest first."""
    if instance.candidates:
        return _mixes(instance, prune=True)
    table = table_of(instance)
    return table.take(_undominated(table))


def unmixed_options(instance: RepairPlan) -> Options:
    """A short list that is quick to make: copies of one candidate, in numbers that grow geometrically."""
    singles, room = _single_copies(instance)
    with np.errstate(divide="ignore", invalid="ignore"):
        most_copies = np.fmin.reduce(room[singles.component] / singles.use, axis=1, initial=MOST_COPIES)
    most_copies = np.clip(np.floor(most_copies), 1, instance.max_copies or MOST_COPIES)
    exponents = np.linspace(0, 1, np.clip(MOST_UNMIXED // len(singles), 2, 40))
    sizes = np.round(most_copies[:, None] ** exponents)
    is_distinct = np.diff(sizes, prepend=0) > 0
    copies = sizes[is_distinct].astype(int)
    single = singles.take(np.nonzero(is_distinct)[0])
    works, fails = reconciled(-np.expm1(-copies * hazard(single.fails, single.works)), single.fails**copies)
    use = units_of(instance).amount(single.use * copies[:, None])
    return Options(single.component, works, fails, use, single.source * copies[:, None])


def _undominated(options: Options) -> Indices:
    keys = np.column_stack([options.use, log_odds(options.works, options.fails)])
    return undominated(keys, options.component)


# Listing the mixes of copies


def _mixes(instance: RepairPlan, prune: bool) -> Options:
    """The mixes that fit the limits, made by adding one copy at a time. ``prune`` drops dominated ones.

    Single copies stay even if they break a limit, so that every component has an option.
    """
    singles, room = _single_copies(instance)
    if prune:
        singles = singles.take(_undominated(singles))
    unhindered = _unhindered_copies(instance, singles, room, prune)
    mixes = newest = singles
    counts = last_growth = singles.counts
    handled = 0
    for copies in count(2):
        if not len(newest) or (instance.max_copies and copies > instance.max_copies):
            break
        if copies > MOST_COPIES:
            raise TooManyMixesError(TOO_LONG)
        if handled > MIXES_AT_ONCE // 8:
            checkpoint()
        first_new = len(mixes)
        newest = _with_another_copy(newest, singles, room, prune)
        mixes = _joined([mixes, newest])
        handled += len(mixes)
        if prune:
            kept = _undominated(mixes)
            newest = mixes.take(kept[kept >= first_new])
            newest = newest.take(newest.fails >= NEGLIGIBLE_FAILURE)
            mixes = mixes.take(kept)
        _check_size(len(mixes), copies)
        growth = np.bincount(mixes.component) - counts
        if handled > MIXES_AT_ONCE:
            # A list that has not slowed its growth keeps it up until something stops further copies.
            keeps_growing = (growth >= last_growth) & (growth > 0)
            copies_ahead = np.where(keeps_growing, np.maximum(unhindered - copies, 0), 0)
            _check_size(len(mixes) + int(growth @ copies_ahead), copies + int(copies_ahead.max()))
        counts = counts + growth
        last_growth = growth
    if not prune:
        mixes = mixes.take(mixes.component.argsort(kind="stable"))
    return replace(mixes, use=units_of(instance).amount(mixes.use))


def _single_copies(instance: RepairPlan) -> tuple[Options, Floats]:
    """One copy of each candidate, and the room that the other components leave each one, in whole units."""
    table = table_of(instance)
    units = units_of(instance)
    use = units.count(table.use)
    least = np.minimum.reduceat(use, table.start[:-1])
    limits = units.most(requirements_of(instance).most_use) * (1 + ROOM_ROUNDING)
    room = limits - (least.sum(axis=0) - least)
    rows = np.arange(len(table))
    copies = np.zeros((len(table), table.counts.max()), dtype=np.int16)
    copies[rows, rows - table.start[table.component]] = 1
    return replace(table, use=use, source=copies), room


def _unhindered_copies(instance: RepairPlan, singles: Options, room: Floats, prune: bool) -> Indices:
    """For each component, the copies that any mix can have before a limit, or its reliability, stops it."""
    first = singles.start[:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        heaviest = np.maximum.reduceat(singles.use, first)
        most = np.fmin.reduce(room / heaviest, axis=1, initial=MOST_COPIES)
        if prune:
            most_reliable = np.maximum.reduceat(hazard(singles.fails, singles.works), first)
            most = np.fmin(most, -np.log(NEGLIGIBLE_FAILURE) / most_reliable)
    return np.clip(most, 0, instance.max_copies or MOST_COPIES).astype(int)


def _with_another_copy(mixes: Options, singles: Options, room: Floats, prune: bool) -> Options:
    """Each mix with one more copy of each candidate, where that leaves room for the other components."""
    first = singles.start[mixes.component]
    end = singles.start[mixes.component + 1]
    if not prune:
        # Adding candidates in their order makes each mix once.
        last_candidate = mixes.source.shape[1] - 1 - (mixes.source[:, ::-1] > 0).argmax(axis=1)
        first = first + last_candidate
    if (end - first).sum() > 3 * MOST_MIXES:
        raise TooManyMixesError(TOO_MANY)
    every_old, every_added = spread(first, end - first)
    pieces = []
    for start in range(0, len(every_old), MIXES_AT_ONCE):
        if start:
            checkpoint()
        old = every_old[start : start + MIXES_AT_ONCE]
        added = every_added[start : start + MIXES_AT_ONCE]
        use = mixes.use[old] + singles.use[added]
        fits = (use <= room[mixes.component[old]]).all(axis=1)
        old = old[fits]
        added = added[fits]
        works, fails = reconciled(
            mixes.works[old] + mixes.fails[old] * singles.works[added],
            mixes.fails[old] * singles.fails[added],
        )
        copies = mixes.source[old] + singles.source[added]
        pieces.append(Options(mixes.component[old], works, fails, use[fits], copies))
    return _joined(pieces)


def _joined(lists: list[Options]) -> Options:
    columns = [[getattr(options, field.name) for options in lists] for field in fields(Options)]
    return Options(*map(np.concatenate, columns))


def _check_size(mixes: int, copies: int) -> None:
    if copies > MOST_COPIES:
        raise TooManyMixesError(TOO_LONG)
    if mixes > MOST_MIXES or mixes * copies > MOST_WORK:
        raise TooManyMixesError(TOO_MANY)
