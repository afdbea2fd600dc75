"""What every answer can do: print, plot, and save itself."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from fleetmend.answers import wording
from fleetmend.core.formatting import capital, label
from fleetmend.core.registry import problem_of
from fleetmend.core.result import AnswerData, plain
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError
from fleetmend.files.frames import frame_of
from fleetmend.files.output import atomic, write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SUMMARY = ("status", "objective", "bound", "gap", "method", "seed")
"""The fields that a workbook's summary gives, of an answer that has them."""


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in (".json", ".csv", ".xlsx"):
        raise InputError(f"{path}: an answer is saved as .json, .csv or .xlsx")


@dataclass(frozen=True, kw_only=True)
class Answer(AnswerData, ABC):
    """Anything a verb returns. It prints, plots, and saves as JSON, a workbook or a page."""

    _MAIN_TABLE: ClassVar[str] = "table"
    """The name of a workbook's first sheet."""

    @abstractmethod
    def _view(self) -> View: ...

    @abstractmethod
    def _charts(self) -> Sequence[Chart]: ...

    def _verdict(self) -> str:
        """How far the answer can be trusted, in a sentence."""
        return ""

    def _further_warnings(self) -> Sequence[str]:
        """The warnings that the headline does not give."""
        return self.warnings

    def _title(self) -> str:
        return wording.title(self.instance) if self.instance else "fleetmend"

    def _assumptions(self) -> Sequence[str]:
        assumptions = self.instance and problem_of(self.instance).assumptions
        return assumptions(self.instance) if assumptions else ()

    def _inputs(self) -> Sequence[Section]:
        from fleetmend.report.inputs import inputs

        return inputs(self.instance) if self.instance else ()

    def _sources(self) -> Sequence[Path]:
        """The files that the answer was computed from, which no output may overwrite."""
        return self.instance.origin.sources if self.instance else ()

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        saved = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("saved", True)}
        warnings = saved.pop("warnings")
        return plain(saved) | self._further_keys() | plain({"doubts": self.doubts, "warnings": warnings})

    def _further_keys(self) -> dict[str, Any]:
        """What the JSON holds besides the fields, in plain types."""
        return {}

    def to_json(self) -> str:
        """The text that ``--json`` prints."""
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the answer to a file.

        Args:
            path: A ``.json`` file for the whole answer, a ``.csv`` file for its main table, or an ``.xlsx``
                workbook with a sheet for each of its tables.
        """
        path = Path(path)
        check_suffix(path)
        match path.suffix.lower():
            case ".json":
                write_text(path, self.to_json() + "\n", self._sources())
            case ".csv":
                from fleetmend.files.output import write_csv

                write_csv(path, self._cells(), self._sources())
            case ".xlsx":
                self._save_workbook(path)

    def _save_workbook(self, path: Path) -> None:
        from fleetmend.report.workbook import workbook

        facts = {
            capital(label(key)): value for key in _SUMMARY if (value := getattr(self, key, None)) is not None
        }
        rows = self._sheet_rows() if self._has_rows() else ()
        try:
            data = workbook(self, self._MAIN_TABLE, rows, facts)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        with atomic(path, self._sources()) as temporary:
            temporary.write_bytes(data)

    def _has_rows(self) -> bool:
        return True

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        raise InputError("this answer has no table to save as CSV; save it as .json")

    def _cells(self) -> Sequence[Mapping[str, Any]]:
        """The rows as a CSV file holds them."""
        return self._rows()

    def _sheet_rows(self) -> Sequence[Mapping[str, Any]]:
        """The rows as a workbook holds them."""
        return self._cells()

    def to_frame(self) -> "DataFrame":
        """The main table as a pandas data frame. `evaluate` takes that of a result."""
        return frame_of(self._rows())

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The pictures that explain the answer.

        Args:
            path: A PNG, SVG or PDF file to write them to as well.
        """
        from fleetmend.report.plots import plot

        return plot(self._charts(), None if path is None else Path(path), self._sources())

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML page: recommendation, evidence, assumptions and inputs.

        Args:
            path: The HTML file.
        """
        from fleetmend.report.page import page

        write_text(Path(path), page(self), self._sources())

    def __str__(self) -> str:
        from fleetmend.report.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from fleetmend.report.page import fragment

        return fragment(self)
