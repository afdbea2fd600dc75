"""Compares the rows of one instance with each other and with its reference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from fleetmend.harness.cases import Case
from fleetmend.harness.table import BenchRow
from fleetmend.verbs.judge import PROOF_TOLERANCE

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Comparison:
    """Every row that is about one instance as it is now."""

    case: Case
    rows: Sequence[BenchRow]
    target_gap: float = 0.0
    """A run is at its target once it comes within this share of the best objective known."""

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
        """What gaps are measured against: an optimum, else the reference, the best known or a bound."""
        if optima := [objective for objective, row in self._priced if row.status == "optimal"]:
            return optima[0], "optimum"
        if reference := self.case.instance.reference:
            return reference.objective, "reference"
        if known := self.case.instance.best_known:
            found = [known.objective, *(objective for objective, _ in self._priced[:1])]
            return min(found, key=lambda objective: self._sign * objective), "best known"
        bounds = [row.bound for row in self.rows if row.bound is not None]
        return (max(bounds, key=lambda bound: self._sign * bound), "bound") if bounds else None

    @cached_property
    def best(self) -> float | None:
        """The best objective known, or the best approximation where nothing else is known."""
        known = [objective for objective, _ in self._priced[:1]]
        known += [self.target[0]] if self.target and self.target[1] != "bound" else []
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
        return self.comparable(row) and self._within(row.objective, 0.0)

    def _within(self, objective: float, gap: float) -> bool:
        assert self.best is not None
        reference = self.case.instance.reference
        slack = reference.tolerance if reference and reference.objective == self.best else 0.0
        return self.shortfall(objective, self.best) <= max(gap, slack, PROOF_TOLERANCE)

    def seconds_to_target(self, row: BenchRow) -> float | None:
        """When the run first reported the target. A report counts only if the final decision bears it out."""
        if row.status == "infeasible":
            return None if any(self._against(row)) else row.seconds
        if row.objective is None or not (
            self.comparable(row) and self._within(row.objective, self.target_gap)
        ):
            return None
        reports = (seconds for seconds, objective in row.history if self._within(objective, self.target_gap))
        return next(reports, row.seconds)

    def assessed(self, row: BenchRow) -> BenchRow:
        """The row with the columns that depend on the other rows."""
        gap = gap_to = None
        if self.target and self.comparable(row):
            gap, gap_to = self.distance(row), self.target[1]
        return row.having(
            gap=gap,
            gap_to=gap_to,
            contradicted=any(self._against(row)),
            target_gap=self.target_gap,
            seconds_to_target=self.seconds_to_target(row),
        )

    def contradictions(self) -> list[str]:
        """A sentence for each proof that cannot be right."""
        found = [f"{self.case.name}: {sentence}" for row in self.rows for sentence in self._against(row)]
        return list(dict.fromkeys(found))

    def _against(self, row: BenchRow) -> Iterator[str]:
        yield from self._against_best_known(row)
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

    def _against_best_known(self, row: BenchRow) -> Iterator[str]:
        if not (known := self.case.instance.best_known) or row.approximate:
            return
        but = f"but a decision of {known.objective:.10g} is known"
        proved = row.objective if row.status == "optimal" else row.bound
        if row.status == "infeasible":
            yield f"{row.label} proved it infeasible, {but}"
        elif proved is not None and self.shortfall(proved, known.objective) > PROOF_TOLERANCE:
            yield f"{row.label} proved that nothing beats {proved:.10g}, {but}"
        if known.bound is None or row.objective is None:
            return
        if self.shortfall(row.objective, known.bound) < -PROOF_TOLERANCE:
            yield f"{row.label} found {row.objective:.10g}, which beats the known bound {known.bound:.10g}"

    def _misses_reference(self, objective: float) -> bool:
        reference = self.case.instance.reference
        assert reference
        return abs(self.shortfall(objective, reference.objective)) > reference.tolerance

    def doubts(self) -> Iterator[str]:
        """What looks wrong or is news, though no proved result is at stake."""
        if not self._priced:
            return
        best, finder = self._priced[0]
        found = f"{self.case.name}: {finder.label} found {best:.10g}, which"
        reference = self.case.instance.reference
        if (
            reference
            and not finder.proved
            and self.shortfall(best, reference.objective) < -reference.tolerance
        ):
            yield f"{found} beats the reference {reference.objective:.10g}"
        known = self.case.instance.best_known
        if known and self.shortfall(best, known.objective) < -PROOF_TOLERANCE:
            yield f"{found} improves on the best known {known.objective:.10g}"
        for row in self.rows:
            if (
                not row.proved
                and row.bound is not None
                and self.shortfall(best, row.bound) < -PROOF_TOLERANCE
            ):
                yield f"{found} beats the bound {row.bound:.10g} of {row.label}"
