"""Compares the rows of one instance with each other and with its reference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from fleetmend.harness.cases.naming import Case
from fleetmend.harness.table.rows import BenchRow
from fleetmend.verbs.judge import PROOF_TOLERANCE

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Comparison:
    """Every row that is about one instance as it is now."""

    case: Case
    rows: Sequence[BenchRow]

    @cached_property
    def _sign(self) -> int:
        return 1 if self.case.sense == "min" else -1

    def shortfall(self, objective: float, target: float) -> float:
        """How much worse an objective is than a target, as a share of the target."""
        if target == 0 and abs(objective) < 1e-9:
            return 0.0
        share = self._sign * (objective - target) / (abs(target) or abs(objective))
        return 0.0 if abs(share) < _ROUNDING else max(-1e300, min(share, 1e300))

    @cached_property
    def _priced(self) -> list[tuple[float, BenchRow]]:
        """The decisions that an exact evaluator priced, the best first."""
        priced = [(r.objective, r) for r in self.rows if r.objective is not None and not r.approximate]
        return sorted(priced, key=lambda pair: self._sign * pair[0])

    @cached_property
    def target(self) -> tuple[float, str] | None:
        """What gaps are measured against: a proved optimum, else the reference, else the best bound."""
        if optima := [objective for objective, row in self._priced if row.status == "optimal"]:
            return optima[0], "optimum"
        if reference := self.case.instance.reference:
            return reference.objective, "reference"
        bounds = [row.bound for row in self.rows if row.bound is not None]
        return (max(bounds, key=lambda bound: self._sign * bound), "bound") if bounds else None

    @cached_property
    def best(self) -> float | None:
        """The best objective known, or the best approximation where nothing else is known."""
        known = [objective for objective, _ in self._priced[:1]]
        known += [self.target[0]] if self.target and self.target[1] == "reference" else []
        known = known or [row.objective for row in self.rows if row.objective is not None]
        return min(known, key=lambda objective: self._sign * objective, default=None)

    def comparable(self, row: BenchRow) -> bool:
        """Whether a row has an objective to set beside `best`. Approximations only meet their like."""
        return row.objective is not None and not (row.approximate and (self._priced or self.target))

    def distance(self, row: BenchRow) -> float | None:
        """The row's gap or, where there is no target, its shortfall against the best run."""
        goal = self.target[0] if self.target else self.best
        if row.objective is None or goal is None or not self.comparable(row):
            return None
        return self.shortfall(row.objective, goal)

    def reaches_best(self, row: BenchRow) -> bool:
        if row.proved or row.objective is None or self.best is None:
            return row.proved and not row.contradicted
        reference = self.case.instance.reference
        slack = reference.tolerance if reference and reference.objective == self.best else 0.0
        return self.comparable(row) and self.shortfall(row.objective, self.best) <= max(
            slack, PROOF_TOLERANCE
        )

    def assessed(self, row: BenchRow) -> BenchRow:
        """The row with the columns that depend on the other rows."""
        gap = gap_to = None
        if self.target and self.comparable(row):
            gap, gap_to = self.distance(row), self.target[1]
        return row.having(gap=gap, gap_to=gap_to, contradicted=any(self._against(row)))

    def contradictions(self) -> list[str]:
        """A sentence for each proof that cannot be right."""
        found = [f"{self.case.name}: {sentence}" for row in self.rows for sentence in self._against(row)]
        return list(dict.fromkeys(found))

    def _against(self, row: BenchRow) -> Iterator[str]:
        reference = self.case.instance.reference
        if row.status == "infeasible":
            claim = f"{row.label} proved it infeasible"
            if reference:
                yield f"{claim}, but the reference is {reference.objective:.10g}"
            if self._priced:
                yield f"{claim}, but {self._priced[0][1].label} found {self._priced[0][0]:.10g}"
        elif row.status == "optimal" and row.objective is not None:
            claim = f"{row.label} proved {row.objective:.10g} optimal"
            if reference and self._misses_reference(row.objective):
                yield f"{claim}, but the reference is {reference.objective:.10g}"
            if self._priced and self.shortfall(row.objective, self._priced[0][0]) > PROOF_TOLERANCE:
                best, rival = self._priced[0]
                yield f"{claim}, but {rival.label} {'proved' if rival.proved else 'found'} {best:.10g}"

    def _misses_reference(self, objective: float) -> bool:
        reference = self.case.instance.reference
        assert reference
        return abs(self.shortfall(objective, reference.objective)) > reference.tolerance

    def doubts(self) -> Iterator[str]:
        """What looks wrong, though no proved result is at stake."""
        if not self._priced:
            return
        best, finder = self._priced[0]
        found = f"{self.case.name}: {finder.label} found {best:.10g}, which beats"
        reference = self.case.instance.reference
        if (
            reference
            and not finder.proved
            and self.shortfall(best, reference.objective) < -reference.tolerance
        ):
            yield f"{found} the reference {reference.objective:.10g}"
        for row in self.rows:
            if (
                not row.proved
                and row.bound is not None
                and self.shortfall(best, row.bound) < -PROOF_TOLERANCE
            ):
                yield f"{found} the bound {row.bound:.10g} of {row.label}"
