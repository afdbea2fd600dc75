"""A table's numbers in the units of its instance, with a record of how each column was understood."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from fleetmend.errors import format_list
from fleetmend.files.options import Column, Measure
from fleetmend.files.rows import Rows
from fleetmend.files.units import DAY, Base, Unit, parse_unit
from fleetmend.findings import Doubt


@dataclass(frozen=True)
class Basis:
    """The keys of an instance that say what its own units are."""

    time_unit: str | None = None
    currency: str | None = None
    hours_per_day: float | None = None

    @property
    def time(self) -> Unit | None:
        unit = parse_unit(self.time_unit or "")
        return unit if unit and unit.power == 1 else None


@dataclass(frozen=True)
class ColumnReading:
    name: str
    heading: str
    unit: str = ""
    """The instance's unit, in which the values now are."""
    factor: float = 1.0
    """What the numbers in the file were multiplied by."""


@dataclass(frozen=True)
class TableReading:
    """What was understood of a table."""

    where: str
    rows: int
    columns: Sequence[ColumnReading]
    unused: Sequence[str]
    warnings: Sequence[str]
    written: Rows | None = field(default=None, repr=False)
    """The rows before conversion, if they state units, for a copy of the instance with another basis."""


def convert(table: Rows, columns: Sequence[Column], basis: Basis) -> tuple[Rows, TableReading]:
    """Convert each column that has a `Measure`, and warn of every unit that cannot be converted."""
    converter = _Converter(table, basis)
    readings, factors = [], {}
    for column in (column for column in columns if column.name in table.headings):
        name, measure = column.name, column.measure
        factor, unit = converter.column(name, measure) if measure and measure.has_unit else (Fraction(1), "")
        if factor != 1:
            factors[name] = factor
        if name in table.percentages:
            factor, unit = factor / 100, unit or "fraction"
        readings.append(ColumnReading(name, table.headings[name], unit, float(factor)))
    converter.compare_times()
    rows = table.rows
    if factors:
        rows = [
            row | {name: _times(row[name], by) for name, by in factors.items() if name in row} for row in rows
        ]
    warnings = [*converter.warnings, *table.warnings]
    written = table if table.units or table.cell_units else None
    reading = TableReading(table.where, len(rows), readings, table.unused, warnings, written)
    return replace(table, rows=rows, warnings=warnings), reading


def _times(value: float, factor: Fraction) -> float:
    # Fifteen digits give the 1100 that was meant, where 1.1 * 1000 gives 1100.0000000000002.
    return float(f"{value * float(factor):.15g}")


class _Converter:
    def __init__(self, table: Rows, basis: Basis) -> None:
        self.table, self.basis = table, basis
        self.warnings: list[str] = []
        self._converted: set[str] = set()

    def column(self, name: str, measure: Measure) -> tuple[Fraction, str]:
        """The factor into the instance's unit, and that unit in words."""
        heading, text = self.table.headings[name], self.table.units.get(name, "")
        unit = parse_unit(text)
        if measure.kind == "money":
            return self._money(heading, text, unit)
        if name in self.table.durations:
            # A calendar's timedelta counts days, which need not hold 24 operating hours.
            unit = Unit(Fraction(1, 24), DAY, 1) if measure.calendar else parse_unit("h")
        elif (in_cells := parse_unit(self.table.cell_units.get(name, ""))) and in_cells.base:
            if unit and unit.base not in (None, in_cells.base):
                self._warn(f"the cells under {heading!r} are in {in_cells.base.name}s, and are read so")
            unit = in_cells
        power, own = 1 if measure.kind == "time" else -1, self.basis.time
        label = self.basis.time_unit or "time unit"
        label = label if power == 1 else f"per {label}"
        if unit is None:
            wanted = f"in {label.removesuffix('s')}s" if power == 1 else label
            return self._as_written(heading, f"its unit is not known; they should be {wanted}", bool(text))
        if unit.currency or unit.power == -power:
            return self._as_written(heading, f"{name} is a {measure.kind}, and this is no unit of one")
        if unit.base is None and text.strip("()[] ").lower() == "m":
            return self._as_written(heading, "m may mean minutes, months or millions; write it out")
        if power == -1 and unit.scale > 1:
            return self._as_written(heading, "the scale may multiply or divide; write it as in (per 1000 h)")
        if own is None or own.base is None:
            if name in self.table.durations:
                self._warn(f"the durations under {heading!r} are read as hours; set time_unit")
                return Fraction(1), ""
            return self._as_written(heading, 'to convert them, set time_unit, as to "hour"', unit.scale != 1)
        self._converted.add(name)
        if unit.base is None:
            return unit.scale, label
        ratio = self._ratio(unit.base, own.base, measure, heading)
        if ratio is None:
            return self._as_written(heading, f"a {unit.base.name} has no known length in {own.base.name}s")
        return unit.scale * (ratio / own.scale) ** power, label

    def _ratio(self, base: Base, own: Base, measure: Measure, heading: str) -> Fraction | None:
        """How many of the instance's units make one of the column's."""
        ratio = base.size / own.size
        if base.family == own.family:
            if measure.calendar and base.family == "hours" and (self.basis.hours_per_day or 24) < 24:
                self._warn(f"{heading!r} is read in operating hours; give calendar time in days")
            return ratio
        if {base.family, own.family} != {"hours", "days"}:
            return None
        hours = self.basis.hours_per_day
        if measure.calendar and base.family == "hours":
            hours = 24
        elif hours is None:
            self._doubt(
                f"{heading!r} is converted at 24 hours to the day; if a system runs for fewer, "
                "the answer is wrong until you set hours_per_day"
            )
        day = Fraction(hours or 24)
        return ratio * day if base.family == "days" else ratio / day

    def _money(self, heading: str, text: str, unit: Unit | None) -> tuple[Fraction, str]:
        label = self.basis.currency or ""
        own = parse_unit(label) or Unit()
        if text == label or not text:
            return Fraction(1), label
        if unit is None or unit.base:
            return self._as_written(heading, "its unit is not known as one of money")
        codes = {unit.currency, own.currency}
        if len(codes) > 1 and all(code.isalpha() for code in codes):
            self._doubt(
                f"{heading!r} is not in the currency {label}, and no exchange rate is applied; convert the "
                "column, or set currency"
            )
        if unit.scale != 1 and not label:
            if self.basis.time is None:
                return self._as_written(heading, "to apply the scale, set currency")
            self._warn(
                f"the numbers under {heading!r} are multiplied by {float(unit.scale):,g}, and other costs "
                f"are not; if those have the same scale, set currency to {text.strip('()[] ')!r}"
            )
        return unit.scale / own.scale, label

    def compare_times(self) -> None:
        """Warn where the columns that were not converted are in other units than the instance, or differ."""
        own = self.basis.time
        bases = {
            self.table.headings[name]: unit.base
            for name, text in (self.table.units | self.table.cell_units).items()
            if name not in self._converted and (unit := parse_unit(text)) and unit.base
        }
        if own and (odd := [repr(heading) for heading, base in bases.items() if base != own.base]):
            self._doubt(
                f"{format_list(odd)}: not converted, although time_unit is {self.basis.time_unit!r}; give every "
                "time in that unit"
            )
        elif len(set(bases.values())) > 1:
            self._doubt(
                f"{format_list(map(repr, bases))} are in different units and are not converted, so the answer is "
                'likely to be wrong; set time_unit to a unit of time, such as "hour"'
            )

    def _as_written(self, heading: str, cause: str, warn: bool = True) -> tuple[Fraction, str]:
        if warn:
            self._warn(f"the numbers under {heading!r} are read as written, not scaled: {cause}")
        return Fraction(1), ""

    def _doubt(self, text: str) -> None:
        self.warnings.append(Doubt(f"{self.table.where}: {text}"))

    def _warn(self, text: str) -> None:
        self.warnings.append(f"{self.table.where}: {text}")
