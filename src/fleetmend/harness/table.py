"""One run of one method on one instance, as the table holds it."""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, BeforeValidator, ConfigDict

from fleetmend.core.changes import spelt
from fleetmend.core.instance import FORMAT, check_format
from fleetmend.core.validation import validate
from fleetmend.errors import InputError
from fleetmend.files.output import guard, transient, unguard, write_text

Status = Literal["optimal", "feasible", "infeasible", "no-solution", "overrun", "crashed", "refused"]
Key = tuple[str, str, str, str | None, int | None]
_JSON = BeforeValidator(lambda cell: json.loads(cell) if isinstance(cell, str) else cell)


class BenchRow(BaseModel):
    """The columns, in order. Any that a user adds to the table are carried along."""

    model_config = ConfigDict(frozen=True, extra="allow", allow_inf_nan=False)

    instance: str
    problem: str
    method: str
    seed: int | None = None
    status: Status
    objective: float | None = None
    bound: float | None = None
    reference: float | None = None
    gap: float | None = None
    seconds: float | None = None
    peak_memory_mb: float | None = None
    gap_to: Literal["optimum", "reference", "best known", "bound"] | None = None
    contradicted: bool = False
    approximate: bool = False
    message: str | None = None
    time_limit: float | None = None
    solver: str | None = None
    file: str | None = None
    size: int | None = None
    fingerprint: str
    method_fingerprint: str | None = None
    versions: str | None = None
    cpu: str | None = None
    history: Annotated[tuple[tuple[float, float], ...], _JSON] = ()
    options: Annotated[dict[str, Any], _JSON] = {}
    defaults: Annotated[dict[str, Any], _JSON] = {}
    max_evaluations: int | None = None
    evaluations: int | None = None
    helped_by: str | None = None
    target_gap: float | None = None
    seconds_to_target: float | None = None
    format: int = FORMAT

    @property
    def key(self) -> Key:
        """What a table holds one row for."""
        return self.instance, self.method, _written(self.options), self.solver, self.seed

    @property
    def label(self) -> str:
        return method_label(self.method, self.options, self.solver)

    @property
    def proved(self) -> bool:
        return self.status in ("optimal", "infeasible")

    @property
    def answered(self) -> bool:
        return self.proved or self.status == "feasible"

    def having(self, **changes: Any) -> "BenchRow":
        return self.model_copy(update=changes)

    def cells(self) -> dict[str, Any]:
        """The row for a CSV file. ``format`` comes last, so a line that holds it was written whole."""
        cells = self.model_dump()
        cells |= {name: str(cells[name]).lower() for name in ("contradicted", "approximate")}
        for name in ("history", "options", "defaults"):
            cells[name] = json.dumps(cells[name], separators=(",", ":")) if cells[name] else None
        cells["format"] = cells.pop("format")
        return cells


def method_label(method: str, options: Mapping[str, Any], solver: str | None) -> str:
    """The method, with any options and solver that the user named."""
    return method + _written(options) + (f" ({solver})" if solver else "")


def _written(options: Mapping[str, Any]) -> str:
    return f"[{','.join(f'{key}={spelt(options[key])}' for key in sorted(options))}]" if options else ""


def storable(text: str) -> str:
    """The text on one line, and as it will read back from a UTF-8 file."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)


# JOINED: The CSV file of a benchmark: a line is added as each run ends, and a kill tears at most the last.


_SIGNATURE = {"instance", "problem", "method", "status", "fingerprint", "format"}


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
        raise _foreign(path)
    if records and (len(records[-1]) < len(header) or not records[-1][header.index("format")]):
        records.pop()  # Torn by a kill. Its run is repeated.
    rows = [_row(header, cells, f"{path}: row {line}") for line, cells in enumerate(records, 2)]
    return list({row.key: row for row in rows}.values())


def _foreign(path: Path) -> InputError:
    return InputError(f"{path}: is not a benchmark table, and is not overwritten; choose another name")


def _records(content: bytes, path: Path) -> list[list[str]]:
    whole, newline, tail = content.rpartition(b"\n")
    try:
        # Only the last line can end in the middle of a character.
        text = (whole + newline).decode() + tail.decode(errors="replace")
        lines = io.StringIO(text.removeprefix("\ufeff"), newline="")
        return [cells for cells in csv.reader(lines) if any(cells)] or [[]]
    except (UnicodeError, csv.Error):
        raise _foreign(path) from None


def _row(header: Sequence[str], cells: Sequence[str], place: str) -> BenchRow:
    if len(cells) != len(header):
        raise InputError(f"{place}: has {len(cells)} cells under {len(header)} columns; mend or delete it")
    data = {unguard(name): unguard(cell) for name, cell in zip(header, cells, strict=True) if cell}
    version = data.get("format", "")
    try:
        check_format(int(version) if version.isdecimal() else version)
        return validate(BenchRow, data, "")
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class TableWriter:
    """Writes the whole table in one step, and adds rows to its end in between."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._columns: list[str] = []

    def rewrite(self, rows: Sequence[BenchRow]) -> None:
        own = [name for name in BenchRow.model_fields if name != "format"]
        added = dict.fromkeys(name for row in rows for name in row.model_extra or ())
        self._columns = [*own, *added, "format"]
        text = _lines([self._columns, *map(self._cells, rows)])
        write_text(self._path, text, encoding="utf-8" if text.isascii() else "utf-8-sig")

    def append(self, row: BenchRow) -> None:
        try:
            with self._path.open("a", encoding="utf-8", errors="replace", newline="") as file:
                file.write(_lines([self._cells(row)]))
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}") from None

    def _cells(self, row: BenchRow) -> list[Any]:
        return list(map(row.cells().get, self._columns))


def _lines(records: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(guard, cells) for cells in records)
    return text.getvalue()


# JOINED: Keeps two benchmarks from writing one table at once.


@contextmanager
def locked(table: Path) -> Iterator[None]:
    """Hold a lock beside the table. The system frees it when the process ends, however it ends."""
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
