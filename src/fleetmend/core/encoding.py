"""Decisions as vectors, for heuristics."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

from fleetmend.core.run import Expired, Run, current_run
from fleetmend.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray


@dataclass(frozen=True, eq=False)
class Encoding:
    """An instance's decisions as the vectors from ``lower`` to ``upper``, ends included."""

    lower: "NDArray[Any]"
    """The least value of each entry."""
    upper: "NDArray[Any]"
    """The greatest value of each entry."""
    score: "Callable[[NDArray[Any]], tuple[ArrayLike, ArrayLike]]"
    """Gives the objectives and violations of a matrix's rows. `evaluate` checks and counts them first."""
    decode: "Callable[[NDArray[Any]], dict[str, Any]]"
    """Gives the decision of a vector. `decision` checks the vector first."""
    integer: bool = True
    """Whether the entries are whole numbers. If so, others are rounded."""
    sense: Literal["min", "max"] = "min"
    """Whether the objective is minimised or maximised."""
    evaluator: str | None = None
    """The evaluator that `score` agrees with, for a problem that has several."""

    @classmethod
    def of(
        cls,
        evaluate: Callable[[dict[str, Any]], Any],
        lower: "ArrayLike",
        upper: "ArrayLike",
        decode: "Callable[[NDArray[Any]], dict[str, Any]]",
        *,
        integer: bool = True,
        sense: Literal["min", "max"] = "min",
    ) -> Self:
        """An encoding that the problem's evaluator scores, one decision at a time.

        Args:
            evaluate: Gives the `Evaluation` of a decision.
            lower: The least value of each entry.
            upper: The greatest value of each entry.
            decode: Gives the decision that a vector stands for.
            integer: Whether the entries are whole numbers.
            sense: Whether the objective is minimised or maximised.
        """
        import numpy as np

        def score(vectors: "NDArray[Any]") -> tuple[list[float], list[float]]:
            objectives = []
            violations = []
            for vector in vectors:
                evaluation = evaluate(decode(vector))
                objectives.append(evaluation.objective)
                broken = len(evaluation.violations)
                violations.append(evaluation.excess if broken and (evaluation.excess or 0) > 0 else broken)
            return objectives, violations

        return cls(np.asarray(lower), np.asarray(upper), score, decode, integer, sense)

    def decision(self, x: "ArrayLike") -> dict[str, Any]:
        """The decision that a vector stands for.

        Args:
            x: The vector.
        """
        rows = self._valid(x)
        if len(rows) != 1:
            raise InputError(f"a decision comes from one vector, not {len(rows)}")
        return self.decode(rows[0])

    def evaluate(self, X: "ArrayLike") -> "tuple[NDArray[Any], NDArray[Any]]":
        """For each row, the instance's own objective and a violation, which is 0 if it is feasible.

        Inside a method, the run counts the rows and keeps the best. Rows beyond ``max_evaluations`` get
        the worst objective and an infinite violation. A call after the run has expired ends the method,
        whose answer is then the best row so far.

        Args:
            X: A matrix with a vector in each row.
        """
        import numpy as np

        rows = self._valid(X)
        run = current_run()
        if run and run.evaluations and run.expired():
            raise Expired
        count = run.spend(len(rows)) if run else len(rows)
        objectives = np.full(len(rows), self.sign * np.inf)
        violations = np.full(len(rows), np.inf)
        if count:
            objectives[:count], violations[:count] = self.score(rows[:count])
        if run and count:
            self._keep_best(run, rows, np.where(violations <= 0, self.sign * objectives, np.inf))
        return objectives, violations

    @property
    def sign(self) -> int:
        """The factor that makes the objective one to minimise."""
        return 1 if self.sense == "min" else -1

    def _keep_best(self, run: Run, rows: "NDArray[Any]", losses: "NDArray[Any]") -> None:
        losses[losses != losses] = math.inf  # NaN
        best = int(losses.argmin())
        if losses[best] < (run.best[0] if run.best else math.inf):
            run.best = (float(losses[best]), self, rows[best].copy())
            run.report(self.sign * losses[best])

    def _valid(self, vectors: "ArrayLike") -> "NDArray[Any]":
        import numpy as np

        try:
            rows = np.atleast_2d(vectors)
            rows = rows if rows.dtype.kind in "iuf" else rows.astype(float)
        except (TypeError, ValueError):
            raise InputError("vectors should be rows of numbers, all of one length") from None
        if rows.ndim != 2 or rows.shape[1] != len(self.lower):
            raise InputError(
                f"each vector should have {len(self.lower)} entries, but the shape is {rows.shape}"
            )
        if self.integer and rows.dtype.kind == "f":
            rows = np.rint(rows)
        if len(rows) and not ((rows.min(axis=0) >= self.lower) & (rows.max(axis=0) <= self.upper)).all():
            row, at = np.argwhere(~((rows >= self.lower) & (rows <= self.upper)))[0]
            raise InputError(
                f"vector {row}, entry {at}: should be from {self.lower[at]:g} to {self.upper[at]:g}, "
                f"not {rows[row, at]:g}"
            )
        return rows.astype(np.int64 if self.integer else float, copy=False)
