"""What the verbs return: a result, a frontier or a simulation."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from fleetmend.answers import wording
from fleetmend.core.instance import FORMAT, Instance, check_stored_format
from fleetmend.core.problem import Curve, Decision, Sample
from fleetmend.core.registry import problem_of
from fleetmend.core.run import Progress, finite
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError
from fleetmend.files.documents import read_document
from fleetmend.files.output import write_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Status = Literal["optimal", "feasible", "infeasible", "no-solution"]


def unsaved(default: Any = None) -> Any:
    """A field of an answer that is no part of its JSON."""
    return field(default=default, repr=False, compare=False, metadata={"saved": False})


@dataclass(frozen=True, kw_only=True)
class Answer(ABC):
    """Anything a verb returns. It prints, plots, and saves as JSON or as a page."""

    format: int = FORMAT
    warnings: list[str] = field(default_factory=list)
    instance: Instance | None = unsaved()

    @abstractmethod
    def _view(self) -> View: ...

    @abstractmethod
    def _charts(self) -> Sequence[Chart]: ...

    def _verdict(self) -> str:
        """How far the answer can be trusted, in a sentence."""
        return ""

    def _title(self) -> str:
        return wording.title(self.instance) if self.instance else "fleetmend"

    def _assumptions(self) -> Sequence[str]:
        assumptions = self.instance and problem_of(self.instance).assumptions
        return assumptions(self.instance) if assumptions else ()

    def _inputs(self) -> Sequence[Section]:
        return wording.inputs(self.instance) if self.instance else ()

    def _sources(self) -> Sequence[Path]:
        """The files that the answer was computed from, which no output may overwrite."""
        return self.instance.origin.sources if self.instance else ()

    def to_dict(self) -> dict[str, Any]:
        """The object that ``--json`` prints."""
        saved = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("saved", True)}
        saved["warnings"] = saved.pop("warnings")
        return plain(saved)

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the answer as ``.json``, or its main table as ``.csv``."""
        path = Path(path)
        match path.suffix.lower():
            case ".json":
                write_text(path, self.to_json() + "\n", self._sources())
            case ".csv":
                from fleetmend.files.csv_output import write_csv

                write_csv(path, self._rows(), self._sources())
            case _:
                raise InputError(f"{path}: an answer is saved as .json or .csv")

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        raise InputError("this answer has no table to save as CSV; save it as .json")

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The pictures that explain the answer, also written to ``path`` (PNG, SVG or PDF) if given."""
        from fleetmend.report.plots import plot

        return plot(self._charts(), None if path is None else Path(path), self._sources())

    def report(self, path: str | PathLike[str]) -> None:
        """Write a self-contained HTML page: recommendation, evidence, assumptions and inputs."""
        from fleetmend.report.page import page

        write_text(Path(path), page(self), self._sources())

    def __str__(self) -> str:
        from fleetmend.report.terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from fleetmend.report.page import fragment

        return fragment(self)


@dataclass(frozen=True, kw_only=True)
class Result(Answer):
    """A decision, what it is worth, and whether that is proved."""

    problem: str
    method: str
    status: Status
    objective: float | None = None
    bound: float | None = None
    gap: float | None = None
    seconds: float = 0.0
    seed: int | None = None
    decision: Decision | None = None
    measures: dict[str, Any] = field(default_factory=dict)
    history: Sequence[Progress] = unsaved(())
    """The best objective and bound over time, where the method reports them."""
    _given: bool = unsaved(False)
    """Whether the decision is the user's own, which was only evaluated."""

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a result that `save` or ``--json`` wrote."""
        data = read_document(Path(path))
        check_stored_format(data.get("format"), path)
        keys = [f.name for f in fields(cls) if f.metadata.get("saved", True)]
        if missing := [key for key in keys if key not in data]:
            raise InputError(f"{path}: not a saved result, since it has no {missing[0]!r}")
        return cls(**{key: data[key] for key in keys})

    def _view(self) -> View:
        describe = self.instance and problem_of(self.instance).describe
        if self.decision is None:
            view = wording.without_decision(self)
        else:
            view = describe(self.instance, self) if describe else wording.with_decision(self)
        return wording.with_tables(view, self.instance)

    def _verdict(self) -> str:
        return wording.verdict(self)

    def _charts(self) -> Sequence[Chart]:
        charts = self.instance and problem_of(self.instance).charts
        return charts(self.instance, self) if charts and self.decision is not None else ()

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        table = self.instance and problem_of(self.instance).decision_table
        return table.write(self.instance, self.decision) if table and self.decision else super()._rows()


@dataclass(frozen=True, kw_only=True)
class Frontier(Answer):
    """A trade-off curve. Each point holds its coordinates and the decision that reaches it."""

    problem: str
    method: str
    status: Status
    seconds: float
    seed: int | None
    points: list[dict[str, Any]] = field(repr=False)
    measures: dict[str, Any]
    _curve: Curve = unsaved()

    def _view(self) -> View:
        return wording.with_tables(wording.frontier(self._curve), self.instance)

    def _verdict(self) -> str:
        claim = "Every point is exact" if self.status == "optimal" else "Not proved to be the best curve"
        return f"{claim if self.points else 'No point was found'} {wording.how(self)}."

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.report.plots import curve_chart

        if not self.points:
            return ()
        return self._curve.charts() if self._curve.charts else [curve_chart(self._curve)]

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [
            {key: json.dumps(value) if isinstance(value, dict | list) else value for key, value in p.items()}
            for p in self.points
        ] or super()._rows()


@dataclass(frozen=True, kw_only=True)
class Simulation(Answer):
    """A decision, tried at random. Each estimate has ``mean``, ``low``, ``high`` and ``computed``."""

    problem: str
    seconds: float
    seed: int
    samples: int
    confidence: float = 0.95
    decision: Decision
    estimates: dict[str, dict[str, float | None]]
    measures: dict[str, Any]
    _sample: Sample = unsaved()

    def _view(self) -> View:
        return wording.with_tables(wording.simulation(self._sample), self.instance)

    def _verdict(self) -> str:
        return f"Estimated by simulation (seed {self.seed}, {wording.seconds(self.seconds)})."

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.report.plots import estimates_chart

        return [*(self._sample.charts() if self._sample.charts else ()), estimates_chart(self._sample)]

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return [{"measure": name, **estimate} for name, estimate in self.estimates.items()]


def plain(value: Any) -> Any:
    """The value in the types of strict JSON, with None for what is not finite."""
    if value is None or isinstance(value, str | bool | int):
        return value
    if isinstance(value, float):
        return finite(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        whole = getattr(value, "ndim", 0) and value.dtype.kind in "iuf" and (abs(value) < math.inf).all()
        return value.tolist() if whole else plain(value.tolist())
    if isinstance(value, list | tuple):
        return list(value) if set(map(type, value)) <= {str, int} else [plain(item) for item in value]
    raise TypeError(
        f"a {type(value).__name__} cannot be part of an answer; use numbers, text, lists and dicts"
    )
