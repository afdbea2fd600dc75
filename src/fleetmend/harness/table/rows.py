"""One run of one method on one instance, as the table holds it."""

import json
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from fleetmend.core.changes import spelt
from fleetmend.core.instance import FORMAT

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
