"""What an answer holds, apart from how it is shown. A problem's words and charts are written from this."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, Literal

from fleetmend.core.instance import FORMAT, D, Instance
from fleetmend.core.run import Progress, finite
from fleetmend.findings import doubts_among

MaybeNone = Any
"""In a union: the value is None where there is no answer, but a type checker does not insist on a test."""
Status = Literal["optimal", "feasible", "infeasible", "no-solution"]


def unsaved(default: Any = None) -> Any:
    """A field of an answer that is no part of its JSON."""
    return field(default=default, repr=False, compare=False, metadata={"saved": False})


@dataclass(frozen=True, kw_only=True)
class AnswerData:
    format: int = FORMAT
    """The version of the saved file's format."""
    warnings: list[str] = field(default_factory=list)
    """Reasons for caution, as sentences."""
    instance: Instance | None = unsaved()
    """The instance that was answered, or None if there is none, as in a result read from a file."""

    @property
    def doubts(self) -> list[str]:
        """The ``warnings`` that could change the answer: a reading in doubt, or a rejected fit."""
        return doubts_among(self.warnings)


@dataclass(frozen=True, kw_only=True)
class ResultData(AnswerData, Generic[D]):
    """The fields of a `Result`, as a problem's ``describe`` and ``charts`` receive them."""

    problem: str
    """The problem's name, such as "repair-plan"."""
    method: str
    """The name of the method that ran."""
    status: Status
    """One of "optimal" (proved), "feasible" (not proved), "infeasible" or "no-solution" (none found)."""
    objective: float | MaybeNone = None
    """The decision's value, recomputed by the problem's evaluator. None if it has no finite one."""
    bound: float | None = None
    """No decision is better than this. None if the method gives no bound."""
    gap: float | None = None
    """The distance from ``objective`` to ``bound``, as a share of the larger."""
    seconds: float = 0.0
    """The time spent on the search, without start-up, importing, compiling or reading."""
    seed: int | None = None
    """The seed, or None if the method draws no random numbers and gave its solver no seed."""
    decision: D | MaybeNone = None
    """What to do, in the keys on the problem's page. None if no decision was found."""
    measures: dict[str, Any] = field(default_factory=dict)
    """Further figures of the decision and the search, as on the problem's page."""
    options: dict[str, Any] = field(default_factory=dict)
    """The method's settings in force."""
    statistics: dict[str, Any] = field(default_factory=dict)
    """Of a method that built or solved a model: its size, the solver's version and nodes, and the like."""
    history: Sequence[Progress] = unsaved(())
    """The best objective and bound over time, where the method or its solver reports them."""
    _given: bool = unsaved(False)
    """Whether the decision is the user's own, which was only evaluated."""


def plain(value: Any) -> Any:
    """The value in the types of strict JSON, with None for what is not finite."""
    if value is None or isinstance(value, str | bool | int):
        return str(value) if isinstance(value, str) else value  # A warning loses its kind.
    if isinstance(value, float):
        return finite(value)
    if type(value) is dict and set(map(type, value)) <= {str}:
        kinds = set(map(type, value.values()))  # Large results are flat tables of names or numbers.
        if kinds <= {str, int} or (kinds == {float} and math.isfinite(sum(value.values()))):
            return dict(value)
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
