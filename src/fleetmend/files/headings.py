"""The usual headings of a parts list, for every problem that reads one."""

from fleetmend.files.options import Measure

PART_NAME = Measure(
    "name",
    ("P/N", "part nr", "part code", "LRU", "NSN", "SKU", "item", "item number", "item no", "component"),
)
UNIT_PRICE = Measure(
    "money", ("unit price", "unit cost", "price each", "cost each", "cost", "purchase price", "list price")
)
LEAD_TIME = Measure(
    "time",
    (
        *("resupply time", "replenishment time", "replenishment lead time", "procurement lead time"),
        *("supplier lead time", "order lead time", "delivery time", "PLT", "LT"),
        *("turnaround time", "turnaround", "TAT", "RTAT", "repair TAT"),
    ),
    calendar=True,
)
