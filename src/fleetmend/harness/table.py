"""The CSV table of a benchmark: its rows, and how its file is read, written and locked.

A line is added as each run ends, so a benchmark that is killed loses at most its last line.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from fleetmend.core.changes import spelt
from fleetmend.core.instance import FORMAT, check_format
from fleetmend.core.validation import validate
from fleetmend.errors import InputError
from fleetmend.files.output import csv_text, encoding_for_excel, transient, unguard, write_text
from fleetmend.verbs.effort import relative_gap

Status = Literal["optimal", "feasible", "infeasible", "no-solution", "overrun", "crashed", "refused"]
TargetKind = Literal["optimum", "reference", "best known", "bound"]
Key = tuple[str, str, str, str | None, int]
"""What a table holds one row for: an instance, a method, its options, a solver and a seed."""

_FROM_JSON = BeforeValidator(lambda cell: json.loads(cell) if isinstance(cell, str) else cell)
_SIGNATURE = {"instance", "problem", "method", "status", "fingerprint", "format"}
"""A file that lacks one of these columns is not a benchmark's table."""
_LATER_COLUMNS = {
    *("variables", "constraints", "nonzeros", "build_seconds", "relaxation", "nodes", "final_gap"),
    *("primal_integral", "solver_version", "bound_history"),
}
"""Tables of versions 0.1 and 0.2 lack these, and a user may have added a column of the same name."""
_ROLES = {"started_by": "start", "improved_by": "improvement", "finished_by": "finish"}
"""The measures of a result that name another algorithm, and what the column ``helped_by`` calls each."""
_AFTER_HELPER = re.compile(r" \(\w+\)(?:, |$)")


# A row


class BenchRow(BaseModel):
    """One run of one method on one instance. Columns that a user adds to the table are carried along."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    instance: str
    problem: str
    method: str
    seed: int | None = None
    """None for a method that takes no seed."""
    status: Status
    objective: float | None = None
    bound: float | None = None
    reference: float | None = None
    """The objective that the instance's file states."""
    gap: float | None = None
    """The shortfall against what ``gap_to`` names, as a share of it."""
    seconds: float | None = None
    peak_memory_mb: float | None = None
    gap_to: TargetKind | None = None
    contradicted: bool = False
    """Whether another row, or what is known of the instance, refutes this one."""
    approximate: bool = False
    """Whether the objective comes from an evaluator that is not exact."""
    message: str | None = None
    time_limit: float | None = None
    solver: str | None = None
    """The solver that the user named, if any."""
    file: str | None = None
    size: int | None = None
    """What `generate` was given, for a generated instance."""
    fingerprint: str
    """A hash of the instance."""
    method_fingerprint: str | None = None
    """A hash of the source of a user's method."""
    versions: str | None = None
    cpu: str | None = None
    history: Annotated[tuple[tuple[float, float], ...], _FROM_JSON] = ()
    """The seconds and the objective at each improvement."""
    options: Annotated[dict[str, Any], _FROM_JSON] = {}
    """The options that the user gave."""
    defaults: Annotated[dict[str, Any], _FROM_JSON] = {}
    """The values of the other options."""
    max_evaluations: int | None = None
    evaluations: int | None = None
    helped_by: str | None = None
    """Other algorithms with their roles, as `format_helpers` writes them."""
    target_gap: float | None = None
    seconds_to_target: float | None = None
    variables: int | None = None
    constraints: int | None = None
    nonzeros: int | None = None
    build_seconds: float | None = None
    relaxation: float | None = None
    """The optimum of the method's linear model without integrality."""
    nodes: int | None = None
    final_gap: float | None = None
    """See `own_gap`."""
    primal_integral: float | None = None
    solver_version: str | None = None
    """The name and version of each solver that the run called."""
    bound_history: Annotated[tuple[tuple[float, float], ...], _FROM_JSON] = ()
    """The seconds and the bound at each improvement."""
    format: int = FORMAT

    @property
    def key(self) -> Key:
        """A run without a seed had the seed 0, so it is the first of several."""
        return self.instance, self.method, _format_options(self.options), self.solver, self.seed or 0

    @property
    def label(self) -> str:
        return method_label(self.method, self.options, self.solver)

    @property
    def formulation(self) -> str:
        """The label without the solver."""
        return method_label(self.method, self.options, None)

    @property
    def own_gap(self) -> float | None:
        """The run's objective against its own bound, as a share of the larger. Older rows have it too."""
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(self.objective, self.bound)

    @property
    def proved(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def answered(self) -> bool:
        return self.proved or self.status == "feasible"

    @property
    def helpers(self) -> list[str]:
        """The names in ``helped_by``, without their roles."""
        return [name for name in _AFTER_HELPER.split(self.helped_by or "") if name]

    def having(self, **changes: Any) -> "BenchRow":
        """A copy with other values in some columns."""
        return self.model_copy(update=changes)

    def cells(self) -> dict[str, Any]:
        """The row for a CSV file. ``format`` comes last, so a line that holds it was written whole."""
        cells = self.model_dump()
        for name in ("contradicted", "approximate"):
            cells[name] = str(cells[name]).lower()
        for name in ("history", "bound_history", "options", "defaults"):
            cells[name] = json.dumps(cells[name], separators=(",", ":")) if cells[name] else None
        del cells["format"]
        return cells | {"format": self.format}


def method_label(method: str, options: Mapping[str, Any], solver: str | None) -> str:
    """The method, with any options and solver that the user named: ``milp[plain=true] (scip)``."""
    label = method + _format_options(options)
    return f"{label} ({solver})" if solver else label


def _format_options(options: Mapping[str, Any]) -> str:
    assignments = ",".join(f"{name}={spelt(options[name])}" for name in sorted(options))
    return f"[{assignments}]" if options else ""


def format_helpers(measures: Mapping[str, Any]) -> str | None:
    """The cell ``helped_by`` for a result's measures: ``greedy (start), exact (finish)``."""
    helpers = [f"{measures[key]} ({role})" for key, role in _ROLES.items() if measures.get(key)]
    return storable(", ".join(helpers)) or None


def storable(text: str) -> str:
    """The text on one line, and as it will read back from a UTF-8 file."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


# Reading


def read_table(path: Path) -> list[BenchRow]:
    """The finished rows of a table, or none if it is new. Any other file is refused."""
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        return []
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if not content.strip():
        return []
    header, *records = _records(content, path)
    if not set(header) >= _SIGNATURE:
        raise _not_a_table(path)
    if 2 * len(_LATER_COLUMNS.intersection(header)) < len(_LATER_COLUMNS):
        header = [f"{name} (yours)" if name in _LATER_COLUMNS else name for name in header]
    if records and _is_torn(records[-1], header):
        records.pop()  # Its run is repeated.
    rows = [_read_row(header, cells, f"{path}: row {line}") for line, cells in enumerate(records, 2)]
    latest = {row.key: row for row in rows}
    return list(latest.values())


def _records(content: bytes, path: Path) -> list[list[str]]:
    """The cells of each line that has any. There is always a first line, though it may be empty."""
    whole, newline, tail = content.rpartition(b"\n")
    try:
        # Only the last line can end in the middle of a character.
        text = (whole + newline).decode() + tail.decode(errors="replace")
        lines = io.StringIO(text.removeprefix("\ufeff"), newline="")
        return [cells for cells in csv.reader(lines) if any(cells)] or [[]]
    except (UnicodeError, csv.Error):
        raise _not_a_table(path) from None


def _is_torn(cells: Sequence[str], header: Sequence[str]) -> bool:
    """Whether the benchmark was killed while it wrote this line."""
    return len(cells) < len(header) or not cells[header.index("format")]


def _read_row(header: Sequence[str], cells: Sequence[str], place: str) -> BenchRow:
    if len(cells) != len(header):
        raise InputError(f"{place}: has {len(cells)} cells under {len(header)} columns; mend or delete it")
    data = {unguard(name): unguard(cell) for name, cell in zip(header, cells, strict=True) if cell}
    version = data.get("format", "")
    try:
        check_format(int(version) if version.isdecimal() else version)
        return validate(BenchRow, data, "")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _not_a_table(path: Path) -> InputError:
    return InputError(f"{path}: is not a benchmark table, and is not overwritten; choose another name")


# Writing


class TableWriter:
    """Writes the whole table in one step, and adds rows to its end in between."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: list[str] = []

    def rewrite(self, rows: Sequence[BenchRow]) -> None:
        """Replace the file. This also settles the columns for `append`."""
        own = [name for name in BenchRow.model_fields if name != "format"]
        added = dict.fromkeys(name for row in rows for name in row.model_extra or ())
        self._columns = [*own, *added, "format"]
        text = csv_text([self._columns, *map(self._cells, rows)])
        write_text(self._path, text, encoding=encoding_for_excel(text))

    def append(self, row: BenchRow) -> None:
        """Add a line, and wait until it is on the disk."""
        try:
            with self._path.open("a", encoding="utf-8", errors="replace", newline="") as file:
                file.write(csv_text([self._cells(row)]))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None

    def _cells(self, row: BenchRow) -> list[Any]:
        cells = row.cells()
        return [cells.get(name) for name in self._columns]


@contextmanager
def locked(table: Path) -> Iterator[None]:
    """Keep two benchmarks from writing one table at once.

    The lock lies beside the table. The system frees it when the process ends, however it ends.
    """
    from filelock import FileLock, Timeout  # Not above, since every worker imports this file.

    target = table.resolve()
    lock = FileLock(target.with_name(f".{target.name}.lock"), blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{table}: another benchmark is writing this table") from None
    except NotImplementedError:
        pass  # Some network file systems have no locks.
    except OSError as error:
        raise InputError(f"{table}: cannot be written: {error.strerror}") from None
    with transient(Path(lock.lock_file)):
        try:
            yield
        finally:
            lock.release()
