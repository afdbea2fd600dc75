"""A reading of the edits as a multiple-choice program, with a column for each pattern of each module.

A module is a factor of the series at the top of the system, or else the whole system. What lies within one
is a number under each of its patterns, so it enters a row linearly (Dantzig and Wolfe's reformulation).
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.options import HAZARD_ROUNDING, SUM_ROUNDING, Options
from fleetmend.diagrams.patterns import (
    Patterns,
    TooManyPatternsError,
    chances_within,
    pattern_counts,
    patterns_of,
)
from fleetmend.diagrams.probability import hazard
from fleetmend.diagrams.structure import below, factors_of
from fleetmend.repair_plan.arrays import (
    TooManyMixesError,
    all_options,
    requirements_of,
    structure_of,
    table_of,
)
from fleetmend.repair_plan.methods.edited.reading import (
    Chance,
    LinearRow,
    NoRouteError,
    Reading,
    Terms,
    range_of,
)
from fleetmend.repair_plan.methods.edited.search.program import ChoiceProgram, Others, ranges
from fleetmend.repair_plan.system.variables import CAPPED_HAZARD

LISTED_IN_FULL = 1_024
"""A module with more patterns than this drops the dominated ones while they are listed."""
MOST_PATTERNS = 4_000_000
ROUNDING = 1e-12
"""The allowance on a user's row, as a share of its largest number."""


class Columns:
    """``program`` has a group for each module, and then one for each of the user's binary variables."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.instance = reading, reading.instance
        self.structure = structure = structure_of(self.instance)
        self.modules = factors_of(structure)
        if self._adds_to_a_series():
            self.modules = [structure.root]
        self.module_of = {node: top for top in self.modules for node in below(structure, top)}
        self.options, self.copies = _options(reading)
        goal = {term: reading.sign * weight for term, weight in reading.goal.items()}
        self.sole_chance = self._sole_chance(goal)
        """The objective's one term, with its weight, if the goal is the hazard in its place."""
        if self.sole_chance:
            chance, weight = self.sole_chance
            goal = {Chance("hazard", chance.node): 1.0 if (weight > 0) == (chance.kind == "fails") else -1.0}
        own, allowances = self._own_rows()
        self.rows = [*own, *map(self._in_hazards, reading.rows), LinearRow(goal, -math.inf, 0)]
        self.program = self._program(allowances)

    def objective(self, value: float) -> float:
        """The model's objective at a value of the program's goal, or at a bound on it."""
        if self.sole_chance:
            chance, weight = self.sole_chance
            level = max(0.0, value * next(iter(self.rows[-1].terms.values())))
            value = weight * (math.exp(-level) if chance.kind == "works" else -math.expm1(-level))
        return self.reading.sign * value + self.reading.constant

    def solution(self, items: Indices, others: Floats) -> tuple[Indices, Floats]:
        """The option of each component, and the values of the user's variables."""
        plan, picks = np.zeros(self.structure.size, dtype=int), items - self.program.first
        for patterns, pick in zip(self.patterns, picks.tolist(), strict=False):
            plan[self.options.component[patterns.options[pick]]] = patterns.options[pick]
        values = self.least_values.copy()
        values[self.binaries] += picks[len(self.patterns) :]
        values[self.others] = others
        return plan, values

    def _adds_to_a_series(self) -> bool:
        """Whether the reliability of several modules stands beside other terms, and so has no logarithm."""
        within = {node for top in self.modules for node in below(self.structure, top)}
        return any(
            isinstance(term, Chance) and term.kind != "hazard" and term.node not in within
            for terms in (self.reading.goal, *(row.terms for row in self.reading.rows))
            if len(terms) > 1
            for term in terms
        )

    def _sole_chance(self, terms: Terms) -> tuple[Chance, float] | None:
        if len(terms) == 1:
            ((term, weight),) = terms.items()
            if isinstance(term, Chance) and term.kind != "hazard":
                return term, weight
        return None

    def _own_rows(self) -> tuple[list[LinearRow], list[float]]:
        """The limits and the target. Part of each allowance is kept back, as the evaluator sums otherwise."""
        instance, rows, allowances = self.instance, [], []
        for name in self.reading.limits:
            use = table_of(instance).use[:, instance.resources.index(name)]
            rows.append(LinearRow(dict(enumerate(use.tolist())), -math.inf, instance.limits[name]))
            allowances.append(0.75 * SUM_ROUNDING * instance.limits[name])
        if self.reading.has_target:
            most = requirements_of(instance).most_hazard * (1 - HAZARD_ROUNDING / 5)
            rows.append(LinearRow({Chance("hazard", self.structure.root): 1.0}, -math.inf, most))
            allowances.append(0.0)
        return rows, allowances

    def _in_hazards(self, row: LinearRow) -> LinearRow:
        """A bound on the reliability of a series of modules is one on the sum of their hazards."""
        sole = self._sole_chance(row.terms)
        if not sole or sole[0].node in self.module_of:
            return row
        chance, weight = sole

        def level(side: float) -> float:
            if chance.kind == "works":
                return -math.log(side) if side > 0 else math.inf
            return -math.log1p(-side) if side < 1 else math.inf

        low, high = sorted([row.lower / weight, row.upper / weight])
        if (high < 0) if chance.kind == "works" else (low > 1):
            return LinearRow({}, 1, 1)
        lower, upper = sorted([level(low), level(high)])
        lower = min(lower, CAPPED_HAZARD) if lower > 0 else -math.inf
        return LinearRow({Chance("hazard", chance.node): 1.0}, lower, upper, 1e-3)

    def _coefficients(self) -> tuple[Any, dict[int, dict[Chance, int]]]:
        """The rows by choices, user's variables and chances, with each module's chances and their columns."""
        width = len(self.reading.choices) + len(self.reading.variables)
        chances: dict[int, dict[Chance, int]] = defaultdict(dict)
        rows, columns, weights = [], [], []
        for number, row in enumerate(self.rows):
            checkpoint()
            for term, weight in row.terms.items():
                for part in [term] if isinstance(term, int) else self._by_module(term):
                    if isinstance(part, int):
                        columns.append(part)
                    else:
                        columns.append(chances[self.module_of[part.node]].setdefault(part, width))
                        width += columns[-1] == width
                    rows.append(number)
                    weights.append(weight)
        return sparse.csc_array((weights, (rows, columns)), (len(self.rows), width), dtype=float), chances

    def _by_module(self, chance: Chance) -> list[Chance]:
        if chance.node in self.module_of:
            return [chance]
        return [Chance("hazard", node) for node in factors_of(self.structure, chance.node)]

    def _program(self, own_allowances: list[float]) -> ChoiceProgram:
        matrix, chances = self._coefficients()
        choices, variables = len(self.reading.choices), self.reading.variables
        self.lower, self.upper = np.array([row[1:3] for row in self.rows], dtype=float).T
        by_option = (matrix[:, :choices] @ self.copies).tocsc()
        counts, self.patterns, total = pattern_counts(self.structure, self.options), [], 0
        places, values = [], []
        for module in self.modules:
            checkpoint()
            self.patterns.append(
                patterns := self._listed(module, counts[module], by_option, matrix, chances[module])
            )
            inner = any(chance.node != module for chance in chances[module])
            within = chances_within(self.structure, self.options, patterns, module) if inner else {}
            for chance, column in chances[module].items():
                works, fails = within.get(chance.node, patterns[:2])
                level = np.minimum(hazard(works, fails), CAPPED_HAZARD)
                values.append({"works": works, "fails": fails, "hazard": level}[chance.kind])
                places.append((column, total, len(works)))
            if (total := total + len(patterns.works)) > MOST_PATTERNS:
                raise NoRouteError("its blocks have too many patterns to list")
        sizes = np.array([len(patterns.works) for patterns in self.patterns])
        widths = np.repeat([patterns.options.shape[1] for patterns in self.patterns], sizes)
        taken = np.concatenate([patterns.options.ravel() for patterns in self.patterns])
        takes = sparse.csc_array(
            (np.ones(len(taken)), taken, np.r_[0, np.cumsum(widths)]), (len(self.options), total)
        )
        body = by_option @ takes
        if places:
            columns, starts, lengths = np.array(places).T
            entries = np.concatenate(values), (np.repeat(columns, lengths), ranges(starts, lengths))
            body = body + matrix @ sparse.csc_array(entries, (matrix.shape[1], total))
        checkpoint()
        theirs = matrix[:, choices : choices + len(variables)]
        lower, upper, integer = _domains(variables)
        binary, constant = integer & np.isfinite(lower) & (upper == lower + 1), upper == lower
        self.binaries, self.others = np.flatnonzero(binary), np.flatnonzero(~binary & ~constant)
        self.least_values = np.where(binary | constant, lower, 0)
        shift, count = theirs @ self.least_values, len(self.binaries)
        ones = sparse.csc_array(
            (np.ones(count), (self.binaries, 2 * np.arange(count) + 1)), (len(variables), 2 * count)
        )
        body = sparse.hstack([body, theirs @ ones], format="csr")
        body.eliminate_zeros()
        body.sort_indices()
        rest = theirs[:, self.others].tocsr()
        numbers = np.abs([self.lower, self.upper, [row.constant for row in self.rows], shift])
        largest = np.where(np.isfinite(numbers), numbers, 0).max(axis=0)
        entries = matrix.tocoo()
        smallest = np.full(len(largest), np.inf)
        np.minimum.at(smallest, entries.row[entries.data != 0], np.abs(entries.data[entries.data != 0]))
        allowance = ROUNDING * np.where(
            largest > 0, largest, np.where(np.isfinite(smallest), 100 * smallest, 0)
        )
        allowance[: len(own_allowances)] = own_allowances
        group = np.repeat(np.arange(len(sizes) + count), np.r_[sizes, np.full(count, 2)])
        return ChoiceProgram(
            group=group,
            goal=body[[-1]].toarray()[0],
            matrix=body[:-1],
            lower=(self.lower - shift)[:-1],
            upper=(self.upper - shift)[:-1],
            allowance=allowance[:-1],
            others=Others(
                rest[[-1]].toarray()[0],
                rest[:-1],
                lower[self.others],
                upper[self.others],
                integer[self.others],
            ),
            item=np.arange(len(group)),
            settled=np.zeros(0, dtype=int),
            offset=float(shift[-1]),
        )

    def _listed(
        self, module: int, count: float, by_option: Any, matrix: Any, chances: dict[Chance, int]
    ) -> Patterns:
        """All of a module's patterns or, of very many, those that no other matches in every row."""
        options = self.options
        prune = count > LISTED_IN_FULL and all(
            chance.node == module and self._favours_reliability(chance, matrix[:, [column]].tocoo())
            for chance, column in chances.items()
        )
        if prune:
            parts = [node for node in below(self.structure, module) if node < self.structure.size]
            own = ranges(options.start[parts], options.counts[parts])
            seen = by_option[:, own].tocsr()
            rows = np.flatnonzero(np.diff(seen.indptr))
            weights = seen[rows].toarray()
            sides = np.vstack(
                [weights[np.isfinite(self.upper[rows])], -weights[np.isfinite(self.lower[rows])]]
            )
            if len(sides) * len(options) > 10 * MOST_PATTERNS:
                raise NoRouteError("its blocks have too many patterns to list")
            use = np.zeros((len(options), max(1, len(sides))))
            use[own, : len(sides)] = sides[::-1].T
            options = replace(options, use=use)
        try:
            return patterns_of(self.structure, options, module, prune)
        except TooManyPatternsError:
            raise NoRouteError("a block has too many patterns to list") from None

    def _favours_reliability(self, chance: Chance, column: Any) -> bool:
        """Whether no row, nor the goal, can be the worse for a more reliable module."""
        falls = (column.data > 0) != (chance.kind == "works")
        return bool(np.isinf(np.where(falls, self.lower[column.row], self.upper[column.row])).all())


def _options(reading: Reading) -> tuple[Options, Any]:
    """All that each component can be given, and how many times each option takes each row of the table."""
    instance = reading.instance
    if instance.actions:
        return table_of(instance), sparse.eye_array(len(reading.choices), format="csc")
    if len(reading.limits) < len(instance.limits):
        if instance.max_copies is None:
            raise NoRouteError("a limit on the copies was removed or rewritten, and there is no max_copies")
        loose = {name: limit if name in reading.limits else 1e100 for name, limit in instance.limits.items()}
        instance = instance.replace(limits=loose)
    try:
        options = all_options(instance)
    except TooManyMixesError as error:
        raise NoRouteError(error.reason) from None
    option, offset = np.nonzero(options.source)
    places = table_of(instance).start[options.component[option]] + offset, option
    return options, sparse.csc_array(
        (options.source[option, offset], places), (len(reading.choices), len(options)), dtype=float
    )


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Any]:
    lower, upper = np.array([range_of(variable) for variable in variables], dtype=float).reshape(-1, 2).T
    whole = np.array([variable.is_integer() and not variable.fixed for variable in variables], dtype=bool)
    lower, upper = (
        np.where(whole, np.ceil(lower - 1e-9), lower),
        np.where(whole, np.floor(upper + 1e-9), upper),
    )
    if not (lower <= upper).all():
        raise NoRouteError("a variable has no value within its bounds")
    return lower, upper, whole
