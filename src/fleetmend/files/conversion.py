"""A table's numbers in the units of its instance, with a record of how each column was understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import NamedTuple

from fleetmend.errors import format_list
from fleetmend.files.options import Column, Measure
from fleetmend.files.rows import Rows
from fleetmend.files.units import DAY, Base, Unit, parse_unit
from fleetmend.findings import Doubt

_HOURS_IN_DAY = 24
_DIGITS = 15
"""A product is rounded to so many digits. That gives 1100 where 1.1 * 1000 is 1100.0000000000002."""


@dataclass(frozen=True)
class Basis:
    """The keys of an instance that say what its own units are."""

    time_unit: str | None = None
    currency: str | None = None
    hours_per_day: float | None = None
    """The hours that a system runs in a calendar day."""

    @property
    def time(self) -> Unit | None:
        """The instance's unit of time or of use, if it is understood."""
        unit = parse_unit(self.time_unit or "")
        return unit if unit and unit.power == 1 else None


@dataclass(frozen=True)
class ColumnReading:
    """What was understood of a column."""

    name: str
    heading: str
    """Its heading in the file."""
    unit: str = ""
    """The instance's unit, in which the values now are."""
    factor: float = 1.0
    """What the numbers in the file were multiplied by."""


@dataclass(frozen=True)
class TableReading:
    """What was understood of a table."""

    where: str
    """The file, and its sheet if it has several."""
    rows: int
    columns: Sequence[ColumnReading]
    unused: Sequence[str]
    """The headings that were passed over."""
    warnings: Sequence[str]
    written: Rows | None = field(default=None, repr=False)
    """The rows before conversion, if they state units, for a copy of the instance with another basis."""


def convert(table: Rows, columns: Sequence[Column], basis: Basis) -> tuple[Rows, TableReading]:
    """Convert each column that has a `Measure`, and warn of every unit that cannot be converted."""
    converter = _Converter(table, basis)
    readings = []
    factors = {}
    for column in columns:
        name = column.name
        if name not in table.headings:
            continue
        factor, unit = converter.conversion_of(column)
        if factor != 1:
            factors[name] = float(factor)
        if name in table.percentages:  # These were divided as they were read, which is only recorded here.
            factor /= 100
            unit = unit or "fraction"
        readings.append(ColumnReading(name, table.headings[name], unit, float(factor)))
    converter.check_unconverted_times()

    rows = [_multiplied(row, factors) for row in table.rows] if factors else table.rows
    warnings = [*converter.warnings, *table.warnings]
    written = table if table.units or table.cell_units else None
    reading = TableReading(table.where, len(rows), readings, table.unused, warnings, written)
    return replace(table, rows=rows, warnings=warnings), reading


def _multiplied(row: dict[str, float], factors: dict[str, float]) -> dict[str, float]:
    products = {name: float(f"{row[name] * by:.{_DIGITS}g}") for name, by in factors.items() if name in row}
    return row | products


class _Conversion(NamedTuple):
    """The factor into the instance's unit, and that unit in words."""

    factor: Fraction
    unit: str


_AS_WRITTEN = _Conversion(Fraction(1), "")


class _Converter:
    """Finds the conversion of each column of one table, and gathers the warnings."""

    def __init__(self, table: Rows, basis: Basis) -> None:
        self.table = table
        self.basis = basis
        self.warnings: list[str] = []
        self._converted: set[str] = set()
        """The times and rates that were set against the instance's unit, and so need no further check."""

    def conversion_of(self, column: Column) -> _Conversion:
        if not column.measure or not column.measure.has_unit:
            return _AS_WRITTEN
        if column.measure.kind == "money":
            return self._of_money(column.name)
        return self._of_time_or_rate(column.name, column.measure)

    def _of_time_or_rate(self, name: str, measure: Measure) -> _Conversion:
        heading = self.table.headings[name]
        text = self.table.units.get(name, "")
        unit = self._stated_unit(name, measure)
        is_time = measure.kind == "time"
        power = 1 if is_time else -1
        time_unit = self.basis.time_unit or "time unit"
        label = time_unit if is_time else f"per {time_unit}"

        if unit is None:
            if not text:
                return _AS_WRITTEN
            wanted = f"in {time_unit.removesuffix('s')}s" if is_time else label
            return self._unconverted(heading, f"its unit is not known; they should be {wanted}")
        if unit.currency or unit.power == -power:
            return self._unconverted(heading, f"{name} is a {measure.kind}, and this is no unit of one")
        if unit.base is None and text.strip("()[] ").lower() == "m":
            return self._unconverted(heading, "m may mean minutes, months or millions; write it out")
        if not is_time and unit.scale > 1:
            return self._unconverted(heading, "the scale may multiply or divide; write it as in (per 1000 h)")

        own = self.basis.time
        if own is None or own.base is None:
            if name in self.table.durations:
                self._warn(f"the durations under {heading!r} are read as hours; set time_unit")
            elif unit.scale != 1:
                return self._unconverted(heading, 'to convert them, set time_unit, as to "hour"')
            return _AS_WRITTEN
        self._converted.add(name)
        if unit.base is None:
            return _Conversion(unit.scale, label)
        ratio = self._ratio(unit.base, own.base, measure, heading)
        if ratio is None:
            return self._unconverted(heading, f"a {unit.base.name} has no known length in {own.base.name}s")
        return _Conversion(unit.scale * (ratio / own.scale) ** power, label)

    def _stated_unit(self, name: str, measure: Measure) -> Unit | None:
        """The unit of a time or a rate: that of its cells if they have one, and else that of its heading."""
        if name in self.table.durations:
            # A calendar's timedelta counts days, which need not hold 24 operating hours.
            return Unit(Fraction(1, _HOURS_IN_DAY), DAY, 1) if measure.calendar else parse_unit("h")
        in_heading = parse_unit(self.table.units.get(name, ""))
        in_cells = parse_unit(self.table.cell_units.get(name, ""))
        if not in_cells or not in_cells.base:
            return in_heading
        if in_heading and in_heading.base not in (None, in_cells.base):
            heading = self.table.headings[name]
            self._warn(f"the cells under {heading!r} are in {in_cells.base.name}s, and are read so")
        return in_cells

    def _ratio(self, base: Base, own: Base, measure: Measure, heading: str) -> Fraction | None:
        """How many of the instance's units make one of the column's, or None if that is unknown."""
        ratio = base.size / own.size
        hours = self.basis.hours_per_day
        in_calendar_hours = measure.calendar and base.family == "hours"
        if base.family == own.family:
            if in_calendar_hours and hours and hours < _HOURS_IN_DAY:
                self._warn(f"{heading!r} is read in operating hours; give calendar time in days")
            return ratio
        if {base.family, own.family} != {"hours", "days"}:
            return None
        if in_calendar_hours:
            hours = _HOURS_IN_DAY
        elif hours is None:
            self._doubt(
                f"{heading!r} is converted at 24 hours to the day; if a system runs for fewer, "
                "the answer is wrong until you set hours_per_day"
            )
        day = Fraction(hours or _HOURS_IN_DAY)
        return ratio * day if base.family == "days" else ratio / day

    def _of_money(self, name: str) -> _Conversion:
        """Money is only ever scaled, as from thousands. No exchange rate is applied."""
        heading = self.table.headings[name]
        text = self.table.units.get(name, "")
        currency = self.basis.currency or ""
        if not text or text == currency:
            return _Conversion(Fraction(1), currency)
        unit = parse_unit(text)
        if unit is None or unit.base:
            return self._unconverted(heading, "its unit is not known as one of money")
        own = parse_unit(currency) or Unit()
        # A sign such as $ stands for several currencies, so only codes are compared.
        if unit.currency.isalpha() and own.currency.isalpha() and unit.currency != own.currency:
            self._doubt(
                f"{heading!r} is not in the currency {currency}, and no exchange rate is applied; "
                "convert the column, or set currency"
            )
        if unit.scale != 1 and not currency:
            if self.basis.time is None:
                return self._unconverted(heading, "to apply the scale, set currency")
            self._warn(
                f"the numbers under {heading!r} are multiplied by {float(unit.scale):,g}, and other costs "
                f"are not; if those have the same scale, set currency to {text.strip('()[] ')!r}"
            )
        return _Conversion(unit.scale / own.scale, currency)

    def check_unconverted_times(self) -> None:
        """Warn where the columns that were not converted are in other units than the instance, or differ."""
        bases = {}
        for name, text in (self.table.units | self.table.cell_units).items():
            unit = parse_unit(text)
            if unit and unit.base and name not in self._converted:
                bases[self.table.headings[name]] = unit.base
        own = self.basis.time
        in_other_units = [heading for heading, base in bases.items() if own and base != own.base]
        if in_other_units:
            self._doubt(
                f"{format_list(map(repr, in_other_units))}: not converted, although time_unit is "
                f"{self.basis.time_unit!r}; give every time in that unit"
            )
        elif len(set(bases.values())) > 1:
            self._doubt(
                f"{format_list(map(repr, bases))} are in different units and are not converted, so the "
                'answer is likely to be wrong; set time_unit to a unit of time, such as "hour"'
            )

    def _unconverted(self, heading: str, cause: str) -> _Conversion:
        """Leave a column as it is written, and say why."""
        self._warn(f"the numbers under {heading!r} are read as written, not scaled: {cause}")
        return _AS_WRITTEN

    def _doubt(self, text: str) -> None:
        self.warnings.append(Doubt(f"{self.table.where}: {text}"))

    def _warn(self, text: str) -> None:
        self.warnings.append(f"{self.table.where}: {text}")
