"""What `fit` returns: a `Fit` of a whole log, or the `Fits` of its groups, and the same for wear."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from fleetmend.answers.answer import Answer
from fleetmend.answers.wording import qualified
from fleetmend.core.result import plain, unsaved
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError, unknown
from fleetmend.failures import describe, ranking
from fleetmend.failures.result import FitData
from fleetmend.failures.wear import present
from fleetmend.failures.wear.result import WearFitData
from fleetmend.files.contents import STANDARD_INPUT


def _title_of(path: Path | None) -> str:
    return f"{path.stem} (fit)" if path and path != STANDARD_INPUT else "fit"


@dataclass(frozen=True, kw_only=True)
class Fit(FitData, Answer):
    """An intensity fitted to a failure log. Its tests and summaries are computed when first asked for."""

    _MAIN_TABLE = "mean_cumulative"

    def _further_keys(self) -> dict[str, Any]:
        keys = plain({key: getattr(self, key) for key in ("trend", "tests", "measures", "modes")})
        return keys | {"mean_cumulative": [*map(dict, self.mean_cumulative)]}

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.mean_cumulative

    def _title(self) -> str:
        return _title_of(self.log.path)

    def _view(self) -> View:
        return describe.view(self)

    def _verdict(self) -> str:
        return qualified(describe.trust(self), self)

    def _assumptions(self) -> Sequence[str]:
        return describe.assumptions(self)

    def _inputs(self) -> Sequence[Section]:
        return describe.inputs(self)

    def _sources(self) -> Sequence[Path]:
        return [self.log.path] if self.log.path else []

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.failures.charts import charts  # It loads Matplotlib.

        return charts(self)


@dataclass(frozen=True, kw_only=True)
class WearFit(WearFitData, Answer):
    """A gamma process fitted to readings of wear."""

    _MAIN_TABLE = "readings"

    def _further_keys(self) -> dict[str, Any]:
        return {"readings": [*map(dict, self.readings)]}

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.readings

    def _title(self) -> str:
        return _title_of(self._readings.path)

    def _view(self) -> View:
        return present.view(self)

    def _verdict(self) -> str:
        return qualified(present.trust(self), self)

    def _assumptions(self) -> Sequence[str]:
        return present.assumptions(self)

    def _inputs(self) -> Sequence[Section]:
        return present.inputs(self)

    def _sources(self) -> Sequence[Path]:
        return [self._readings.path] if self._readings.path else []

    def _charts(self) -> Sequence[Chart]:
        return [present.paths_chart(self)]


F = TypeVar("F", Fit, WearFit)


@dataclass(frozen=True, kw_only=True)
class _GroupFits(Answer, Generic[F]):
    by: str
    """The column that names the groups, or several with commas between them."""
    groups: list[dict[str, Any]]
    """A row for each group, in the order of the ranking."""
    fits: dict[str, F] = unsaved()
    """The fits by group, in the same order, without the groups that have no fit."""

    _MAIN_TABLE = "groups"

    def __getitem__(self, group: str) -> F:
        """One group's fit.

        Args:
            group: Its name. With several columns the names are joined, as in "North / pump".

        Raises:
            InputError: No such group was fitted.
        """
        if group not in self.fits:
            raise InputError(unknown("fitted group", str(group), list(self.fits)))
        return self.fits[group]

    def __iter__(self) -> Iterator[str]:
        """The names of the fitted groups, by falling rate."""
        return iter(self.fits)

    def _further_keys(self) -> dict[str, Any]:
        return {"fits": {name: fit.to_dict() for name, fit in self.fits.items()}}

    @property
    def _first(self) -> F:
        return next(iter(self.fits.values()))

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return ranking.flatten(self.groups)

    def _title(self) -> str:
        return self._first._title()

    def _assumptions(self) -> Sequence[str]:
        return list(dict.fromkeys(text for fit in self.fits.values() for text in fit._assumptions()))

    def _sources(self) -> Sequence[Path]:
        return self._first._sources()


@dataclass(frozen=True, kw_only=True)
class Fits(_GroupFits[Fit]):
    """A fit for each group of a log, ranked. ``fits["pump"]`` is one group's `Fit`."""

    groups: list[dict[str, Any]]
    """A row for each group, by falling failures per unit of operating time.

    It has ``group``, ``events``, ``units``, ``operating_time``, ``rate``, ``share`` and ``doubts``, and from
    the group's fit, or else as None, ``model``, ``trend``, ``parameters``, ``intervals``, ``log_likelihood``
    and ``aic``.
    """

    def _view(self) -> View:
        return ranking.view(self.by, self.groups, self.fits)

    def _verdict(self) -> str:
        return qualified(ranking.trust(self.groups, self.fits), self)

    def _assumptions(self) -> Sequence[str]:
        independent = "Groups fail independently: one group's repair does nothing for another."
        return [*super()._assumptions(), independent]

    def _charts(self) -> Sequence[Chart]:
        return ranking.charts(self.groups, self.fits)


@dataclass(frozen=True, kw_only=True)
class WearFits(_GroupFits[WearFit]):
    """A fit for each group of readings, ranked. ``fits["front"]`` is one group's `WearFit`."""

    groups: list[dict[str, Any]]
    """A row for each group, by falling rate of wear.

    It has ``group`` and ``doubts``, and from the group's fit, or else as None, ``model``, ``wear_rate``,
    ``parameters``, ``intervals``, ``units`` and ``gains``.
    """

    def _view(self) -> View:
        return present.view_of_groups(self.by, self.groups, self.fits)

    def _verdict(self) -> str:
        return qualified(present.trust_in_groups(self.groups, self.fits), self)

    def _charts(self) -> Sequence[Chart]:
        return present.charts_of_groups(self.fits)
