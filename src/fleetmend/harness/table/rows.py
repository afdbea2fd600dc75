"""One run of one method on one instance, as the table holds it."""

import json
import re
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict

from fleetmend.core.instance import FORMAT

Status = Literal["optimal", "feasible", "infeasible", "no-solution", "overrun", "crashed", "refused"]
Key = tuple[str, str, str | None, int | None]
History = Annotated[
    tuple[tuple[float, float], ...],
    BeforeValidator(lambda cell: json.loads(cell) if isinstance(cell, str) else cell),
]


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
    gap_to: Literal["optimum", "reference", "bound"] | None = None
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
    history: History = ()
    format: int = FORMAT

    @property
    def key(self) -> Key:
        """What a table holds one row for."""
        return self.instance, self.method, self.solver, self.seed

    @property
    def label(self) -> str:
        return method_label(self.method, self.solver)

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
        cells["history"] = json.dumps(self.history, separators=(",", ":")) if self.history else None
        cells["format"] = cells.pop("format")
        return cells


def method_label(method: str, solver: str | None) -> str:
    """The method, with the solver if the user named one."""
    return f"{method} ({solver})" if solver else method


def storable(text: str) -> str:
    """The text on one line, and as it will read back from a UTF-8 file."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff]", lambda match: ascii(match[0])[1:-1], text)
