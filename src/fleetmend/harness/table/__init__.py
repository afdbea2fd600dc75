"""The CSV table of a benchmark: its rows, its file and its lock."""

from fleetmend.harness.table.storage import read_table

__all__ = ["read_table"]
