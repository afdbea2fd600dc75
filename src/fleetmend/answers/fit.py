"""What `fit` returns: a `Fit` of a whole log, or the `Fits` of its groups."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fleetmend.answers.answer import Answer
from fleetmend.answers.wording import qualified
from fleetmend.core.result import plain, unsaved
from fleetmend.core.view import Chart, Section, View
from fleetmend.errors import InputError, unknown
from fleetmend.failures import describe, ranking
from fleetmend.failures.result import FitData
from fleetmend.files.contents import STANDARD_INPUT


@dataclass(frozen=True, kw_only=True)
class Fit(FitData, Answer):
    """An intensity fitted to a failure log. Its tests and summaries are computed when first asked for."""

    def _further_keys(self) -> dict[str, Any]:
        keys = plain({key: getattr(self, key) for key in ("trend", "tests", "measures", "modes")})
        return keys | {"mean_cumulative": [*map(dict, self.mean_cumulative)]}

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.mean_cumulative

    def _title(self) -> str:
        path = self.log.path
        return f"{path.stem} (fit)" if path and path != STANDARD_INPUT else "fit"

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
class Fits(Answer):
    """A fit for each group of a log, ranked. ``fits["pump"]`` is one group's `Fit`."""

    by: str
    """The column that names the groups, or several with commas between them."""
    groups: list[dict[str, Any]]
    """A row for each group, by falling failures per unit of operating time.

    It has ``group``, ``events``, ``units``, ``operating_time``, ``rate``, ``share`` and ``doubts``, and from
    the group's fit, or else as None, ``model``, ``trend``, ``parameters``, ``intervals``, ``log_likelihood``
    and ``aic``.
    """
    fits: dict[str, Fit] = unsaved()
    """The fits by group, in the same order, without the groups that have no fit."""

    def __getitem__(self, group: str) -> Fit:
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
        """The names of the fitted groups, by falling failure rate."""
        return iter(self.fits)

    def _further_keys(self) -> dict[str, Any]:
        return {"fits": {name: fit.to_dict() for name, fit in self.fits.items()}}

    @property
    def _first(self) -> Fit:
        return next(iter(self.fits.values()))

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return ranking.flatten(self.groups)

    def _title(self) -> str:
        return self._first._title()

    def _view(self) -> View:
        return ranking.view(self.by, self.groups, self.fits)

    def _verdict(self) -> str:
        return qualified(ranking.trust(self.groups, self.fits), self)

    def _assumptions(self) -> Sequence[str]:
        distinct = dict.fromkeys(text for fit in self.fits.values() for text in fit._assumptions())
        return [*distinct, "Groups fail independently: one group's repair does nothing for another."]

    def _sources(self) -> Sequence[Path]:
        return self._first._sources()

    def _charts(self) -> Sequence[Chart]:
        return ranking.charts(self.groups, self.fits)
