"""The sheets of an XLSX workbook, as grids of cells."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from fleetmend.errors import InputError, unknown
from fleetmend.files.cells.text import STORED, STORED_SHARE, Grid, as_cell
from fleetmend.files.formats.xlsx_archive import Archive
from fleetmend.files.formats.xlsx_metadata import SheetMetadata


def sheet_grids(data: bytes, path: Path, wanted: str | None) -> list[Grid]:
    """The sheet called ``wanted``, or else every visible one."""
    with _undamaged(path):
        archive = Archive(data, path)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        if wanted is not None:
            names = [_choose(wanted, [sheet.name for sheet in sheets], names, path)]
        if not names:
            raise InputError(f"{path}: has no visible sheet; name a hidden one with the option sheet")
        grids, taken = [], 0
        for name in names:
            read_metadata = SheetMetadata(
                archive, name, taken
            )  # First, since it refuses what would exhaust the memory.
            taken += read_metadata.width * read_metadata.height
            rows = partial(_rows, book.get_sheet_by_name(name), read_metadata, path)
            grids.append(Grid(rows, name if len(sheets) > 1 else None))
        return grids


def _choose(wanted: str, names: list[str], visible: list[str], path: Path) -> str:
    positions = {str(position): name for position, name in enumerate(visible, 1)}
    known = positions | {name.strip().casefold(): name for name in names}
    if wanted.strip().casefold() not in known:
        raise InputError(f"{path}: option sheet: {unknown('sheet', wanted, names)}")
    return known[wanted.strip().casefold()]


@contextmanager
def _undamaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # Damage shows as many kinds of error, and a Rust panic is no Exception.
        raise InputError(f"{path}: is damaged, or is not an XLSX workbook ({error})") from None


def _rows(sheet: Any, read_metadata: SheetMetadata, path: Path) -> Iterator[list[str]]:
    """The rows as they are displayed: a merged cell counts in each row that it spans."""
    if sheet.start is None:
        return
    with _undamaged(path):
        merges: dict[int, list[tuple[int, int]]] = {}
        for (top, left), (bottom, _) in sheet.merged_cell_ranges or ():
            merges.setdefault(top, []).append((left, bottom))
        spanning: dict[int, tuple[int, str]] = {}
        margin = [""] * sheet.start[1]
        # To calamine, last rows that hold only errors and formulas without values are not there.
        beyond = repeat((), max(read_metadata.faults, default=0) - sheet.end[0])
        for number, values in enumerate(chain(sheet.iter_rows(), beyond)):
            row = margin + [value if type(value) is str else as_cell(value) for value in values]
            row += [""] * (max(read_metadata.width, sheet.end[1] + 1) - len(row))
            for column, fault in read_metadata.faults.get(number, {}).items():
                row[column] = fault
            for column, style in read_metadata.styles.get(number, {}).items():
                row[column] = _styled(row[column], style)
            for column, bottom in merges.get(number, ()):
                if column < len(row):
                    spanning[column] = bottom, row[column]
            for column, (bottom, cell) in spanning.items():
                if number <= bottom:
                    row[column] = cell
            yield row


def _styled(cell: str, style: str) -> str:
    """A number that is displayed as a percentage, or with leading zeros."""
    if not cell.startswith(STORED):
        return cell
    if style == "%":
        return STORED_SHARE + cell[1:]
    return STORED + cell[1:].zfill(len(style)) if cell[1:].isdecimal() else cell
