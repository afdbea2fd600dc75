"""Each component's options, with or without the dominated ones. For candidates, they are mixes of copies."""

from dataclasses import fields, replace
from itertools import count

import numpy as np

from fleetmend.core.errors import InputError
from fleetmend.core.run import Run
from fleetmend.repair_plan.chances import Floats, Indices, log_odds, reconciled
from fleetmend.repair_plan.choices.dominance import undominated
from fleetmend.repair_plan.choices.options import Options, spread
from fleetmend.repair_plan.choices.units import Units
from fleetmend.repair_plan.instance import RepairPlan

MOST_MIXES = 3_000_000
MOST_COPIES = 2_000
SURE_ENOUGH = 1e-30
"""Below this chance of failing, a further copy is lost in the rounding of any reliability or target."""


class TooManyMixesError(InputError):
    """The mixes of copies are too many to list."""

    def __init__(self, what: str) -> None:
        super().__init__(f"candidates: the limits allow {what}; set a lower max_copies")


def all_options(instance: RepairPlan) -> Options:
    return _mixes(instance, prune=False) if instance.candidates else instance.table


def undominated_options(instance: RepairPlan, run: Run | None = None) -> Options:
    """Fills the instance's cached property. ``run`` has its clock stopped while compiled code is loaded."""
    cache, table = vars(instance), instance.table
    if "undominated_options" not in cache:
        cache["undominated_options"] = (
            _mixes(instance, True, run) if instance.candidates else table.take(_undominated(table, run))
        )
    return instance.undominated_options


def _undominated(options: Options, run: Run | None) -> Indices:
    keys = np.column_stack([options.use, log_odds(options.works, options.fails)])
    return undominated(keys, options.component, run)


def _mixes(instance: RepairPlan, prune: bool, run: Run | None = None) -> Options:
    """Add one copy at a time. Single copies stay even if they break a limit, so no component has nothing."""
    units = Units.of(instance.table.use)
    table = replace(instance.table, use=units.count(instance.table.use))
    least = np.minimum.reduceat(table.use, table.start[:-1])
    room = units.most(instance.requirements.most_use) * (1 + 1e-15) - (least.sum(axis=0) - least)
    copies = np.zeros((len(table), table.counts.max()), dtype=np.int16)
    copies[np.arange(len(table)), np.arange(len(table)) - table.start[table.component]] = 1
    singles = replace(table, source=copies)
    mixes = newest = singles = singles.take(_undominated(singles, run)) if prune else singles
    for size in count(2):
        if not len(newest) or size > (instance.max_copies or size):
            break
        if size > MOST_COPIES:
            raise TooManyMixesError(f"over {MOST_COPIES:,} copies in one component")
        newest, known = _grown(newest, singles, room, prune), len(mixes)
        mixes = Options(
            *(np.concatenate([getattr(o, f.name) for o in (mixes, newest)]) for f in fields(Options))
        )
        if prune:
            kept = _undominated(mixes, run)
            mixes, newest = mixes.take(kept), mixes.take(kept[kept >= known])
            newest = newest.take(newest.fails >= SURE_ENOUGH)
        if len(mixes) > MOST_MIXES or len(mixes) * size > 20 * MOST_MIXES:
            raise TooManyMixesError("too many mixes of copies to list")
    if not prune:
        mixes = mixes.take(mixes.component.argsort(kind="stable"))
    return replace(mixes, use=units.amount(mixes.use))


def _grown(mixes: Options, singles: Options, room: Floats, prune: bool) -> Options:
    """The mixes with one more copy that leave room for the other components."""
    first, end = singles.start[mixes.component], singles.start[mixes.component + 1]
    if not prune:  # Adding candidates in their order makes each mix once.
        first = first + mixes.source.shape[1] - 1 - (mixes.source[:, ::-1] > 0).argmax(axis=1)
    if (end - first).sum() > 3 * MOST_MIXES:
        raise TooManyMixesError("too many mixes of copies to list")
    old, added = spread(first, end - first)
    use = mixes.use[old] + singles.use[added]
    fits = (use <= room[mixes.component[old]]).all(axis=1)
    old, added = old[fits], added[fits]
    works = mixes.works[old] + mixes.fails[old] * singles.works[added]
    works, fails = reconciled(works, mixes.fails[old] * singles.fails[added])
    return Options(mixes.component[old], works, fails, use[fits], mixes.source[old] + singles.source[added])
