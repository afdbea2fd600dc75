"""Compares the rows of one instance with each other, and with what its file says of the optimum.

This gives each row its gap and its time to target, and finds the proofs that cannot be right.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from fleetmend.harness.cases import Case
from fleetmend.harness.table import BenchRow, TargetKind
from fleetmend.verbs.effort import plans_until, primal_integral
from fleetmend.verbs.judge import PROOF_TOLERANCE

ROUNDING = 1e-12
"""A smaller relative difference between two objectives is rounding, and counts as none."""
NEAR_ZERO = 1e-9
"""A smaller objective meets a target of 0, against which no relative difference can be taken."""
LARGEST_SHORTFALL = 1e300
"""A shortfall is capped at this, since a row holds only finite numbers."""
INTEGRAL_DECIMALS = 6
"""The primal integral is in seconds, which are saved to the microsecond."""


class Target(NamedTuple):
    """What the gaps on an instance are measured against."""

    objective: float
    kind: TargetKind


class _Priced(NamedTuple):
    """A row whose decision an exact evaluator priced."""

    objective: float
    row: BenchRow


@dataclass(frozen=True)
class Comparison:
    """Every row that is about one instance as it is now."""

    case: Case
    rows: Sequence[BenchRow]
    target_gap: float = 0.0
    """A run is at its target once it comes within this share of the best objective known."""

    # What is known of the optimum

    @cached_property
    def target(self) -> Target | None:
        """A proved optimum, else the reference, else the best known objective, else the tightest bound."""
        for objective, row in self._priced:
            if row.status == "optimal":
                return Target(objective, "optimum")
        if reference := self.case.instance.reference:
            return Target(reference.objective, "reference")
        if known := self.case.instance.best_known:
            found = [objective for objective, _ in self._priced]
            return Target(self._best_of([known.objective, *found]), "best known")
        bounds = [row.bound for row in self.rows if row.bound is not None]
        if bounds:
            return Target(max(bounds, key=self._as_cost), "bound")
        return None

    @cached_property
    def best(self) -> float | None:
        """The best objective known, or the best approximation where nothing else is known."""
        objectives = [objective for objective, _ in self._priced]
        if self.target and self.target.kind != "bound":
            objectives.append(self.target.objective)
        if not objectives:
            objectives = [row.objective for row in self.rows if row.objective is not None]
        return self._best_of(objectives) if objectives else None

    @cached_property
    def _priced(self) -> list[_Priced]:
        """The rows with an exact objective, the best first."""
        priced = [
            _Priced(row.objective, row)
            for row in self.rows
            if row.objective is not None and not row.approximate
        ]
        return sorted(priced, key=lambda each: self._as_cost(each.objective))

    @cached_property
    def _sign(self) -> int:
        return 1 if self.case.sense == "min" else -1

    def _as_cost(self, objective: float) -> float:
        """The objective with the sign that makes less better."""
        return self._sign * objective

    def _best_of(self, objectives: Iterable[float]) -> float:
        return min(objectives, key=self._as_cost)

    # How a row stands against that

    def assessed(self, row: BenchRow) -> BenchRow:
        """The row with the columns that depend on the other rows. One without a primal integral gets none."""
        gap = None
        gap_to = None
        if self.target and self.is_comparable(row):
            gap = self.distance(row)
            gap_to = self.target.kind
        return row.having(
            gap=gap,
            gap_to=gap_to,
            contradicted=any(self._contradictions_of(row)),
            target_gap=self.target_gap,
            seconds_to_target=self.seconds_to_target(row),
            primal_integral=None if row.primal_integral is None else self.primal_integral(row),
        )

    def plans(self, row: BenchRow) -> list[tuple[float, float]]:
        """The seconds and the objective at each better decision of a run, up to its last."""
        if row.objective is None:
            return []
        return plans_until(row.history, row.seconds or 0.0, row.objective, self._sign)

    def primal_integral(self, row: BenchRow) -> float | None:
        """Against the best objective known, and up to the time limit, so that giving up gains nothing."""
        if any(other.status == "infeasible" for other in self.rows) and self.best is None:
            return None
        if row.objective is not None and not self.is_comparable(row):
            return None
        seconds = row.seconds or 0.0
        best = self.best or 0.0
        plans = self.plans(row)
        if row.objective is not None and self._ends_within(row, 0.0):
            best = row.objective  # What is left is within the tolerance of a proof.
        elif row.time_limit is not None:
            seconds = max(seconds, row.time_limit)
        elif not plans:
            return None
        return round(primal_integral(plans, best, seconds), INTEGRAL_DECIMALS)

    def relaxation_gap(self, row: BenchRow) -> float | None:
        """How far the relaxation lies from the best objective known, as a share of that.

        It is None if the relaxation is no bound on that objective.
        """
        if row.relaxation is None or self.best is None or self._is_worse(row.relaxation, self.best):
            return None
        return max(0.0, -self.shortfall(row.relaxation, self.best))

    def shortfall(self, objective: float, target: float) -> float:
        """How much worse an objective is than a target, as a share of the target. Negative if better."""
        if target == 0 and abs(objective) < NEAR_ZERO:
            return 0.0
        share = self._as_cost(objective - target) / (abs(target) or abs(objective))
        if abs(share) < ROUNDING:
            return 0.0
        return max(-LARGEST_SHORTFALL, min(share, LARGEST_SHORTFALL))

    def is_comparable(self, row: BenchRow) -> bool:
        """Whether a row has an objective to set beside `best`. An approximation is only set beside others."""
        is_anything_exact = bool(self._priced or self.target)
        return row.objective is not None and not (row.approximate and is_anything_exact)

    def distance(self, row: BenchRow) -> float | None:
        """The row's gap or, where there is no target, its shortfall against the best run."""
        goal = self.target.objective if self.target else self.best
        if row.objective is None or goal is None or not self.is_comparable(row):
            return None
        return self.shortfall(row.objective, goal)

    def reaches_best(self, row: BenchRow) -> bool:
        """Whether the row has a proof that stands, or the best objective known."""
        if row.proved:
            return not row.contradicted
        return self._ends_within(row, 0.0)

    def seconds_to_target(self, row: BenchRow) -> float | None:
        """When the run first reported the target. A report counts only if the final decision bears it out."""
        if row.status == "infeasible":
            return None if any(self._contradictions_of(row)) else row.seconds
        if not self._ends_within(row, self.target_gap):
            return None
        for seconds, objective in row.history:
            if self._is_within(objective, self.target_gap):
                return seconds
        return row.seconds

    def _ends_within(self, row: BenchRow, gap: float) -> bool:
        return row.objective is not None and self.is_comparable(row) and self._is_within(row.objective, gap)

    def _is_within(self, objective: float, gap: float) -> bool:
        """Whether an objective is within ``gap`` of the best, or as near as the best itself is known."""
        if self.best is None:
            return False
        reference = self.case.instance.reference
        slack = reference.tolerance if reference and reference.objective == self.best else 0.0
        return self.shortfall(objective, self.best) <= max(gap, slack, PROOF_TOLERANCE)

    # What cannot be right

    def contradictions(self) -> list[str]:
        """A sentence for each proof that cannot be right."""
        sentences = [sentence for row in self.rows for sentence in self._contradictions_of(row)]
        return [f"{self.case.name}: {sentence}" for sentence in dict.fromkeys(sentences)]

    def _contradictions_of(self, row: BenchRow) -> Iterator[str]:
        yield from self._against_best_known(row)
        if row.status == "infeasible":
            yield from self._against_infeasibility(row)
        elif row.status == "optimal" and row.objective is not None:
            yield from self._against_optimum(row, row.objective)

    def _against_best_known(self, row: BenchRow) -> Iterator[str]:
        known = self.case.instance.best_known
        if not known or row.approximate:
            return
        but = f"but a decision of {known.objective:.10g} is known"
        proved = row.objective if row.status == "optimal" else row.bound
        if row.status == "infeasible":
            yield f"{row.label} proved it infeasible, {but}"
        elif proved is not None and self._is_worse(proved, known.objective):
            yield f"{row.label} proved that nothing beats {proved:.10g}, {but}"
        if known.bound is not None and row.objective is not None and self._beats(row.objective, known.bound):
            yield f"{row.label} found {row.objective:.10g}, which beats the known bound {known.bound:.10g}"

    def _against_infeasibility(self, row: BenchRow) -> Iterator[str]:
        claim = f"{row.label} proved it infeasible"
        if reference := self.case.instance.reference:
            yield f"{claim}, but the reference is {reference.objective:.10g}"
        if self._priced:
            best, rival = self._priced[0]
            yield f"{claim}, but {rival.label} found {best:.10g}"

    def _against_optimum(self, row: BenchRow, optimum: float) -> Iterator[str]:
        claim = f"{row.label} proved {optimum:.10g} optimal"
        reference = self.case.instance.reference
        if reference and abs(self.shortfall(optimum, reference.objective)) > reference.tolerance:
            yield f"{claim}, but the reference is {reference.objective:.10g}"
        if self._priced:
            best, rival = self._priced[0]
            if self._is_worse(optimum, best):
                verb = "proved" if rival.proved else "found"
                yield f"{claim}, but {rival.label} {verb} {best:.10g}"

    def doubts(self) -> Iterator[str]:
        """What looks wrong or is news, though no proved result is at stake."""
        if not self._priced:
            return
        best, finder = self._priced[0]
        found = f"{self.case.name}: {finder.label} found {best:.10g}, which"
        reference = self.case.instance.reference
        if reference and not finder.proved and self._beats(best, reference.objective, reference.tolerance):
            yield f"{found} beats the reference {reference.objective:.10g}"
        known = self.case.instance.best_known
        if known and self._beats(best, known.objective):
            yield f"{found} improves on the best known {known.objective:.10g}"
        for row in self.rows:
            if not row.proved and row.bound is not None and self._beats(best, row.bound):
                yield f"{found} beats the bound {row.bound:.10g} of {row.label}"

    def _is_worse(self, objective: float, target: float) -> bool:
        return self.shortfall(objective, target) > PROOF_TOLERANCE

    def _beats(self, objective: float, target: float, tolerance: float = PROOF_TOLERANCE) -> bool:
        return self.shortfall(objective, target) < -tolerance
