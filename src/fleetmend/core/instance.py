"""The base of every instance: validated, immutable, and aware of the files that it came from."""

import os
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Generic, Self, TypedDict, get_args

from pydantic import BaseModel, PrivateAttr, ValidationError, field_validator
from typing_extensions import TypeVar

from fleetmend.core.changes import whole_keys
from fleetmend.core.collector import collector_paused
from fleetmend.core.tables import read_table
from fleetmend.core.validation import explain, records_in, validate
from fleetmend.errors import InputError, Location, dotted, format_list, unknown
from fleetmend.fields import IsTable, NonNegative, Number, Record, RecordLike
from fleetmend.files.contents import STANDARD_INPUT
from fleetmend.files.conversion import Basis, TableReading, convert
from fleetmend.files.frames import frame_of
from fleetmend.files.options import Column, TableFile, TableOptions
from fleetmend.files.reader import columns_of
from fleetmend.files.rows import Rows
from fleetmend.findings import without_flags

if TYPE_CHECKING:
    from pandas import DataFrame

FORMAT = 1
D = TypeVar("D", default=Any)
"""The type of a problem's decisions."""
T = TypeVar("T")
AnyInstance = TypeVar("AnyInstance", bound="Instance")


@dataclass
class Origin:
    """Where an instance came from, and what was noticed while reading it."""

    file: Path | None = None
    folder: Path = field(default_factory=Path)
    sources: list[Path] = field(default_factory=list)
    """Every file that was read. No output may overwrite one."""
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, TableReading] = field(default_factory=dict)
    """What was understood of each table that came from a file or a data frame."""

    def locate(self, name: str | Path) -> Path:
        """The path of a file that the instance names, which is noted as a source."""
        if Path(name) == STANDARD_INPUT:
            return STANDARD_INPUT
        # Windows writes backslashes, and macOS stores an accent apart from its letter.
        slashed = str(name).replace("\\", "/")
        spellings = (name, slashed, unicodedata.normalize("NFD", slashed))
        paths = [self.folder / spelling for spelling in spellings]
        path = next(filter(os.path.exists, paths), self.folder / slashed)
        self.sources.append(path.absolute())
        return path


_reading: ContextVar[Origin | None] = ContextVar("reading", default=None)


@contextmanager
def reading(origin: Origin) -> Iterator[None]:
    """Instances built within this block come from ``origin``."""
    token = _reading.set(origin)
    try:
        yield
    finally:
        _reading.reset(token)


def current_origin() -> Origin:
    """The origin of the instance being built, for a validator that reads a file or warns."""
    return _reading.get() or Origin()


class Reference(Record):
    """A known answer, which `fleetmend bench` checks."""

    objective: Number
    tolerance: NonNegative = 1e-6
    """Relative."""
    source: str | None = None


class BestKnown(Record):
    """What is known of an optimum that is not proved. `fleetmend bench` measures gaps against it."""

    objective: Number
    """Of the best decision found so far, which a run may beat."""
    bound: Number | None = None
    """No decision has a better objective than this."""
    source: str | None = None


BENCHMARK_KEYS = ("reference", "best_known")
"""They hold for one instance only, so a changed copy loses them."""


class CommonKeys(TypedDict, total=False):
    """The keys that every instance has, as arguments."""

    format: int
    problem: str
    name: str | None
    time_unit: str | None
    currency: str | None
    reference: RecordLike[Reference] | None
    best_known: RecordLike[BestKnown] | None


if TYPE_CHECKING:

    class _Decides(Generic[D]): ...

else:

    class _Decides:
        """The type of a decision is for type checkers alone, so pydantic makes no class for each."""

        def __class_getitem__(cls, decision: Any) -> type:
            return cls


class Instance(_Decides[D], Record):
    """The data of one decision. A problem's subclass fixes ``problem`` and adds its own keys.

    A subclass of ``Instance[SomeTypedDict]`` has results whose ``decision`` is of that type.
    """

    format: int = FORMAT
    """The version of the file format."""
    problem: str
    name: str | None = None
    """A title for the output."""
    time_unit: str | None = None
    """The unit of every time and rate, such as "hour". A parts list's own units are converted to it."""
    currency: str | None = None
    """The unit of every cost, as a label for the output."""
    reference: Reference | None = None
    """A known answer, which only benchmarks read."""
    best_known: BestKnown | None = None
    """The best objective and bound so far, where no optimum is proved. Only benchmarks read it."""

    _origin: Origin = PrivateAttr(default_factory=Origin)

    def __init__(self, /, **data: Any) -> None:
        with collector_paused():
            self._build(data)

    def _build(self, data: dict[str, Any]) -> None:
        origin = current_origin()
        tables: dict[str, Rows] = {}

        def place(location: Location) -> str:
            if len(location) > 1 and location[0] in tables and isinstance(location[1], int):
                return tables[str(location[0])].place(location[1], *map(str, location[2:3]))
            return ": ".join(filter(None, [str(origin.file or ""), dotted(location)]))

        for key, row in self.table_fields().items():
            given = data.get(key)
            if isinstance(given, str | Path):
                given = {"file": given}
            if isinstance(given, Mapping) and "file" in given:
                source = validate(TableFile, given, place([key]))
                path = origin.locate(source.file)
                tables[key] = read_table(path, source, key, row, self.columns(key, row, data))
            elif hasattr(given, "columns"):
                tables[key] = read_table(given, TableOptions(), key, row, self.columns(key, row, data))
            elif isinstance(given, Rows):
                tables[key] = given
            elif isinstance(given, list):
                data[key] = list(map(_without_nulls, given))
        for key, table in tables.items():
            columns = self.columns(key, self.table_fields()[key], data)
            converted, understood = convert(table, columns, _basis(data))
            origin.tables[key] = understood
            origin.warnings += converted.warnings
            data[key] = converted.rows
        try:
            with reading(origin):
                super().__init__(**data)
        except ValidationError as error:
            refusal = explain(error, type(self), place)
            refusal.args = (without_flags(str(refusal)),)
            raise refusal from None
        origin.warnings[:] = map(without_flags, origin.warnings)
        self._origin = origin

    @field_validator("format", mode="before")
    @classmethod
    def _known_format(cls, value: Any) -> Any:
        return check_format(value)

    @classmethod
    @cache
    def table_fields(cls) -> dict[str, type[BaseModel]]:
        """The row type of each key that is declared as a `Table`."""
        return {
            key: next(records_in(info.annotation))
            for key, info in cls.model_fields.items()
            if _is_table(Annotated[info.annotation, None, *info.metadata])
        }

    @classmethod
    def columns(cls, key: str, row: type[BaseModel], data: Mapping[str, Any]) -> list[Column]:
        """The columns to read from a table's file. Override it if they depend on other keys.

        Args:
            key: The table's key.
            row: The type of its rows.
            data: All the instance's keys, not yet checked.
        """
        return columns_of(row)

    @property
    def origin(self) -> Origin:
        """The files that the instance came from, and what was noticed while reading them."""
        return self._origin

    def to_dict(self) -> dict[str, Any]:
        """The keys of an instance file, with every table inline."""
        keys = self.model_dump(mode="json", exclude_unset=True, exclude_none=True)
        return {"format": self.format, "problem": self.problem, **keys}

    def to_frame(self, table: str | None = None) -> "DataFrame":
        """One of the instance's tables as a pandas data frame, in its own units. `replace` takes it back.

        Args:
            table: The table's key. It may be left out if the instance has only one.
        """
        keys = self.to_dict()
        tables = [key for key in self.table_fields() if isinstance(keys.get(key), list)]
        if not tables:
            raise InputError(f"{prefix(self)}this instance has no table; to_dict() gives its keys")
        if table is None and len(tables) > 1:
            raise InputError(f"{prefix(self)}name one of the tables {format_list(map(repr, tables), 12)}")
        if table is not None and table not in tables:
            raise InputError(prefix(self) + unknown("table", table, tables))
        return frame_of(keys[table or tables[0]])

    def replace(self, /, **changes: Any) -> Self:
        """A validated copy with some keys changed.

        Args:
            changes: The new value of each key. None removes an optional key. A dotted key reaches into a
                record, a list or a table: ``replace(**{"parts.pump.price": 4})``.
        """
        given = changes
        changes = whole_keys(self, changes)
        kept = {key: getattr(self, key) for key in self.model_fields_set if key not in BENCHMARK_KEYS}
        origin = self._origin
        tables = {key: table for key, table in origin.tables.items() if key not in changes}
        if _basis(kept | changes) != _basis(kept):
            kept |= {key: tables.pop(key).written for key, table in list(tables.items()) if table.written}
        # A table that a dotted key changes still has its other cells from the file.
        edited = [table for key, table in origin.tables.items() if key in changes and key not in given]
        warnings = [warning for table in (*tables.values(), *edited) for warning in table.warnings]
        with reading(Origin(None, origin.folder, list(origin.sources), warnings, tables)):
            return type(self)(**{key: value for key, value in (kept | changes).items() if value is not None})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        # pydantic's own copy skips validation, and would carry cached values over to other data.
        return self.replace(**{key: getattr(self, key) for key in BENCHMARK_KEYS} | dict(update or {}))

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and all(
            getattr(self, key) == getattr(other, key) for key in type(self).model_fields
        )


def derived(compute: Callable[[AnyInstance], T]) -> Callable[[AnyInstance], T]:
    """Remember what a function derives from an instance, for as long as that instance lives.

    Args:
        compute: A function of an instance alone.
    """
    key = f"_{compute.__module__}.{compute.__qualname__}"

    @wraps(compute)
    def remembered(instance: AnyInstance) -> T:
        known = vars(instance)
        if key not in known:
            known[key] = compute(instance)
        return known[key]

    return remembered


def prefix(instance: Instance) -> str:
    """The start of a message about an instance: its file, if it has one.

    Args:
        instance: The instance that the message is about.
    """
    return f"{instance.origin.file}: " if instance.origin.file else ""


def check_format(value: Any) -> int:
    """Refuse a format that this version cannot read."""
    if value == str(FORMAT):
        return FORMAT
    if isinstance(value, bool) or not isinstance(value, int | float) or not value >= 1:
        raise InputError(f"should be the number {FORMAT}, not {value!r}")
    if value > FORMAT:
        raise InputError(
            f"{value} is newer than format {FORMAT}, which this version reads; upgrade fleetmend"
        )
    return int(value)


def check_stored_format(value: Any, where: object) -> None:
    """The same, for a file or a result that ``where`` names."""
    try:
        check_format(value)
    except InputError as error:
        raise InputError(f"{where}: format: {error}") from None


def _basis(data: Mapping[str, Any]) -> Basis:
    """The instance's units, from keys that are not yet validated. One that is faulty is refused later."""
    time_unit, currency = (str(data.get(key) or "") or None for key in ("time_unit", "currency"))
    with suppress(TypeError, ValueError, OverflowError):
        if 0 < (hours := float(data.get("hours_per_day", 0))) <= 24:
            return Basis(time_unit, currency, hours)
    return Basis(time_unit, currency)


def _without_nulls(row: Any) -> Any:
    """A null in a row is an empty cell."""
    if isinstance(row, dict) and any(value is None for value in row.values()):
        return {key: value for key, value in row.items() if value is not None}
    return row


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, IsTable) or any(map(_is_table, get_args(annotation)))
