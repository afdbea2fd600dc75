"""An instance as arrays, and its blocks as a tree of modules. Each is derived once."""

from dataclasses import fields, replace
from itertools import count
from operator import attrgetter

import numpy as np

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


@derived
def requirements_of(instance: RepairPlan) -> Requirements:
    """The limits and the target, with the one rule for meeting them."""
    return Requirements.of([instance.limits.get(name) for name in instance.resources], instance.target)


@derived
def structure_of(instance: RepairPlan) -> Structure:
    """The blocks, compiled into a tree of independent modules."""
    try:
        with collector_paused():
            return compile_blocks(instance.names, instance.blocks)
    except InputError as error:
        raise InputError(f"{prefix(instance)}{error}") from None


@derived
def owners_of(instance: RepairPlan) -> Indices:
    """The position of each row's component."""
    position = dict(zip(instance.names, range(len(instance.names)), strict=True))
    return np.fromiter(map(position.__getitem__, row_components(instance)), int)


@derived
def units_of(instance: RepairPlan) -> Units:
    """The unit in which each resource is counted."""
    return Units.of(table_of(instance).use)


@derived
def labels_of(instance: RepairPlan) -> np.ndarray:
    """The name of each row's action or candidate."""
    return np.fromiter(map(attrgetter("action" if instance.actions else "candidate"), instance.rows), object)


@derived
def table_of(instance: RepairPlan) -> Options:
    """An option for each action, or one copy of each candidate. Its ``source`` is the row's position."""
    rows, component = instance.rows, owners_of(instance)
    works = np.fromiter(map(attrgetter("reliability"), rows), float)
    fails = complement(works)
    if len(aged := np.flatnonzero(np.isnan(works))):
        assert instance.actions and instance.components and instance.mission
        lives = {life.component: life for life in instance.components}
        pairs = [(instance.actions[row], lives[instance.actions[row].component]) for row in aged.tolist()]
        works[aged], fails[aged] = chances_after(pairs, instance.mission)
    others = ([(row.model_extra or {})[name] for row in rows] for name in instance.resources[1:])
    use = np.column_stack([np.fromiter(map(attrgetter("cost"), rows), float), *others])
    return Options(component, works, fails, use, np.arange(len(rows))).take(component.argsort(kind="stable"))


# JOINED: Each component's options, with or without the dominated ones. For candidates, they are mixes of copies.


MOST_MIXES = 3_000_000
MOST_COPIES = 2_000
MOST_UNMIXED = 20_000
MOST_IN_ALL = 60_000_000
"""Mixes times the copies in the largest, as the list is gone through once for each copy."""
AT_ONCE = 2**18
"""Mixes that are tried between two checkpoints. After this many in all, the list's growth is projected."""
TOO_LONG = f"over {MOST_COPIES:,} copies in one component"
TOO_MANY = f"more mixes of copies than the limit of {MOST_MIXES:,}, or of {MOST_IN_ALL:,} mixes times copies"
UNLISTED = "or try method 'minlp', which lists no mixes"
NEGLIGIBLE_FAILURE = 1e-30
"""Below this chance of failing, a further copy is lost in the rounding of any reliability or target."""


class TooManyMixesError(InputError):
    """The mixes of copies are too many to list."""

    def __init__(self, what: str) -> None:
        super().__init__(f"candidates: the limits allow {what}; set a lower max_copies, {UNLISTED}")
        self.reason = f"its limits allow {what}; set a lower max_copies"


@derived
def all_options(instance: RepairPlan) -> Options:
    """All that each component can be given: every action, or every mix of copies that fits the limits."""
    return _mixes(instance, prune=False) if instance.candidates else table_of(instance)


@derived
def undominated_options(instance: RepairPlan) -> Options:
    """The options that no other matches in reliability and in every resource, cheapest first."""
    return (
        _mixes(instance, prune=True)
        if instance.candidates
        else table_of(instance).take(_undominated(table_of(instance)))
    )


def _undominated(options: Options) -> Indices:
    keys = np.column_stack([options.use, log_odds(options.works, options.fails)])
    return undominated(keys, options.component)


def unmixed_options(instance: RepairPlan) -> Options:
    """A short list that takes no time: copies of one candidate, in numbers that grow geometrically."""
    units, singles, room = _singles(instance)
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.fmin.reduce(room[singles.component] / singles.use, axis=1, initial=MOST_COPIES)
    most = np.clip(np.floor(most), 1, instance.max_copies or MOST_COPIES)
    sizes = np.round(most[:, None] ** np.linspace(0, 1, np.clip(MOST_UNMIXED // len(singles), 2, 40)))
    distinct = np.diff(sizes, prepend=0) > 0
    one, copies = singles.take(np.nonzero(distinct)[0]), sizes[distinct].astype(int)
    chances = reconciled(-np.expm1(-copies * hazard(one.fails, one.works)), one.fails**copies)
    return Options(
        one.component, *chances, units.amount(one.use * copies[:, None]), one.source * copies[:, None]
    )


def _singles(instance: RepairPlan) -> tuple[Units, Options, Floats]:
    """One copy of each candidate, in whole units, and what the other components leave to each."""
    units = units_of(instance)
    table = replace(table_of(instance), use=units.count(table_of(instance).use))
    least = np.minimum.reduceat(table.use, table.start[:-1])
    room = units.most(requirements_of(instance).most_use) * (1 + 1e-15) - (least.sum(axis=0) - least)
    copies = np.zeros((len(table), table.counts.max()), dtype=np.int16)
    copies[np.arange(len(table)), np.arange(len(table)) - table.start[table.component]] = 1
    return units, replace(table, source=copies), room


def _mixes(instance: RepairPlan, prune: bool) -> Options:
    """Add one copy at a time. Single copies stay even if they break a limit, so no component has nothing."""
    units, singles, room = _singles(instance)
    mixes = newest = singles = singles.take(_undominated(singles)) if prune else singles
    free = _free_copies(instance, singles, room, prune)
    counts, growth, handled = singles.counts, singles.counts, 0
    for size in count(2):
        if not len(newest) or size > (instance.max_copies or size):
            break
        if size > MOST_COPIES:
            raise TooManyMixesError(TOO_LONG)
        if handled > AT_ONCE // 8:
            checkpoint()
        newest, known = _grown(newest, singles, room, prune), len(mixes)
        mixes = _joined([mixes, newest])
        handled += len(mixes)
        if prune:
            kept = _undominated(mixes)
            mixes, newest = mixes.take(kept), mixes.take(kept[kept >= known])
            newest = newest.take(newest.fails >= NEGLIGIBLE_FAILURE)
        _check_size(len(mixes), size)
        added = np.bincount(mixes.component) - counts
        if handled > AT_ONCE:
            # A list that has not slowed its growth keeps it up until something stops further copies.
            ahead = np.maximum(free - size, 0) * (added >= growth) * (added > 0)
            _check_size(len(mixes) + int(added @ ahead), size + int(ahead.max()))
        counts, growth = counts + added, added
    if not prune:
        mixes = mixes.take(mixes.component.argsort(kind="stable"))
    return replace(mixes, use=units.amount(mixes.use))


def _check_size(mixes: int, copies: int) -> None:
    if copies > MOST_COPIES:
        raise TooManyMixesError(TOO_LONG)
    if mixes > MOST_MIXES or mixes * copies > MOST_IN_ALL:
        raise TooManyMixesError(TOO_MANY)


def _free_copies(instance: RepairPlan, singles: Options, room: Floats, prune: bool) -> Indices:
    """For each component, the copies that any mix can have before a limit, or its reliability, stops it."""
    first = singles.start[:-1]
    with np.errstate(divide="ignore", invalid="ignore"):
        most = np.fmin.reduce(room / np.maximum.reduceat(singles.use, first), axis=1, initial=MOST_COPIES)
        if prune:
            surest = np.maximum.reduceat(hazard(singles.fails, singles.works), first)
            most = np.fmin(most, -np.log(NEGLIGIBLE_FAILURE) / surest)
    return np.clip(most, 0, instance.max_copies or MOST_COPIES).astype(int)


def _joined(lists: list[Options]) -> Options:
    return Options(*(np.concatenate([getattr(one, f.name) for one in lists]) for f in fields(Options)))


def _grown(mixes: Options, singles: Options, room: Floats, prune: bool) -> Options:
    """The mixes with one more copy that leave room for the other components."""
    first, end = singles.start[mixes.component], singles.start[mixes.component + 1]
    if not prune:  # Adding candidates in their order makes each mix once.
        first = first + mixes.source.shape[1] - 1 - (mixes.source[:, ::-1] > 0).argmax(axis=1)
    if (end - first).sum() > 3 * MOST_MIXES:
        raise TooManyMixesError(TOO_MANY)
    pairs, pieces = spread(first, end - first), []
    for start in range(0, len(pairs[0]), AT_ONCE):
        if start:
            checkpoint()
        old, added = (side[start : start + AT_ONCE] for side in pairs)
        use = mixes.use[old] + singles.use[added]
        fits = (use <= room[mixes.component[old]]).all(axis=1)
        old, added = old[fits], added[fits]
        works = mixes.works[old] + mixes.fails[old] * singles.works[added]
        works, fails = reconciled(works, mixes.fails[old] * singles.fails[added])
        copies = mixes.source[old] + singles.source[added]
        pieces.append(Options(mixes.component[old], works, fails, use[fits], copies))
    return _joined(pieces)
