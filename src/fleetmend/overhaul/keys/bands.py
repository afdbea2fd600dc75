"""The bands in use where the instance does not spell them out: from its log, or for age replacement."""

from collections.abc import Sequence
from itertools import groupby

from fleetmend.core.validation import PlacedError
from fleetmend.core.view import number, percent
from fleetmend.errors import InputError
from fleetmend.overhaul.keys.intensity import IntensityKeys
from fleetmend.overhaul.keys.records import Band, Costs

PRICED_BY = {
    "overhaul_share": "failure_overhaul",
    "no_fault_share": "no_fault_found",
    "host_removal_rate": "host_removal",
}
"""The cost that each column of the bands needs."""


def priced_bands(intensity: IntensityKeys, costs: Costs) -> tuple[Band, ...]:
    """The log's bands, in those columns that have a cost. Empty if the log has no such event."""
    source = intensity.source
    if source.log is None:
        return ()
    try:
        rows = source.log.bands(intensity.from_ages)
    except InputError:  # Some band was never observed.
        rows = source.log.bands([0.0])
    columns = [column for column, cost in PRICED_BY.items() if getattr(costs, cost) is not None]
    if costs.repair is None:
        columns.remove("overhaul_share")
    if source.confirmed_only:
        for row in rows:
            confirmed = 1 - row["no_fault_share"]
            row["overhaul_share"] = min(1.0, row["overhaul_share"] / confirmed) if confirmed else 0.0
            row["no_fault_share"] = 0.0
    if not any(row[column] for row in rows for column in columns):
        return ()
    alike = groupby(rows, key=lambda row: {column: row[column] for column in columns})
    return tuple(Band(from_age=next(group)["from_age"], **values) for values, group in alike)


def without_repairs(bands: Sequence[Band]) -> tuple[Band, ...]:
    """Age replacement: every removal at which a fault is found ends in overhaul."""
    for band in bands:
        repaired = 1 - band.overhaul_share - band.no_fault_share
        if "overhaul_share" in band.model_fields_set and repaired > 1e-9:
            cause = (
                f"is required, and missing: from age {number(band.from_age)} the bands leave "
                f"{percent(repaired)} of removals to be repaired"
            )
            raise PlacedError(cause, "costs", "repair")
    return tuple(
        band.model_copy(update={"overhaul_share": 1 - band.no_fault_share})
        for band in bands or [Band(from_age=0)]
    )
