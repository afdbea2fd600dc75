"""What `fit` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fleetmend.answers.answer import Answer
from fleetmend.core.result import plain
from fleetmend.core.view import Chart, Section, View
from fleetmend.failures import describe
from fleetmend.failures.result import FitData
from fleetmend.files.contents import STANDARD_INPUT


@dataclass(frozen=True, kw_only=True)
class Fit(FitData, Answer):
    """An intensity fitted to a failure log. Its tests and summaries are computed when first asked for."""

    def to_dict(self) -> dict[str, Any]:
        saved = super().to_dict()
        saved |= plain({key: getattr(self, key) for key in ("trend", "tests", "measures", "modes")})
        return {
            **saved,
            "mean_cumulative": [*map(dict, self.mean_cumulative)],
            "warnings": saved.pop("warnings"),
        }

    def _rows(self) -> Sequence[Mapping[str, Any]]:
        return self.mean_cumulative

    def _title(self) -> str:
        path = self.log.path
        return f"{path.stem} (fit)" if path and path != STANDARD_INPUT else "fit"

    def _view(self) -> View:
        return describe.view(self)

    def _verdict(self) -> str:
        return describe.trust(self)

    def _assumptions(self) -> Sequence[str]:
        return describe.assumptions(self)

    def _inputs(self) -> Sequence[Section]:
        return describe.inputs(self)

    def _sources(self) -> Sequence[Path]:
        return [self.log.path] if self.log.path else []

    def _charts(self) -> Sequence[Chart]:
        from fleetmend.failures.charts import charts

        return charts(self)
