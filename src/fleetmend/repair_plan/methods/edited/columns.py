"""Writes an edited model as a multiple-choice program, with a column for each pattern of each module.

A module is a factor of the series at the top of the system, or else the whole system. What lies within one
is a number under each of its patterns, so it enters a row linearly (Dantzig and Wolfe's reformulation).
"""

import math
from collections import defaultdict
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats, Indices, Mask, spread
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
from fleetmend.modeling.linear_edits import LinearRow
from fleetmend.modeling.linear_reliability import CAPPED_HAZARD
from fleetmend.repair_plan.arrays import (
    TooManyMixesError,
    all_options,
    requirements_of,
    structure_of,
    table_of,
)
from fleetmend.repair_plan.methods.edited.program import ChoiceProgram, Others, Selection
from fleetmend.repair_plan.methods.edited.reading import Chance, NoRouteError, Reading, Row, Term
from fleetmend.solvers.mathprog.expressions import range_of

LISTED_IN_FULL = 1_024
"""A module with more patterns than this drops the dominated ones while they are listed."""
MOST_PATTERNS = 4_000_000
"""The most in all modules together."""
MOST_COMPARED = 10 * MOST_PATTERNS
"""The most options times rows in which a module's patterns are compared."""
TOO_MANY = "its blocks have too many patterns to list"

ROUNDING = 1e-12
"""The allowance on a user's row, as a share of its largest side or constant."""
TERMS_OF_A_SUM = 100
"""Where those are all 0, the allowance is that share of so many times the row's smallest coefficient."""
LIMIT_ROUNDING = 0.75 * SUM_ROUNDING
"""The allowance on a limit. Part of the evaluator's is kept back, as it sums in another order."""
TARGET_MARGIN = HAZARD_ROUNDING / 5
"""Likewise, the share of the target's hazard that is kept back."""
LOGARITHM_SIZE = 1e-3
"""The least size of a row that was put into hazards: a side near 1 is only known to `ROUNDING` times this."""
INTEGER_ROUNDING = 1e-9
"""A bound on an integer variable counts as the whole number that is this close."""
NO_LIMIT = 1e100
"""The largest limit that an instance takes, which stands for one that the user removed."""


class _Domains(NamedTuple):
    """What the user's variables may be."""

    lower: Floats
    upper: Floats
    integer: Mask
    binaries: Indices
    """Those with just two values. Each becomes a group of two items."""
    others: Indices
    """Those with more."""
    base: Floats
    """The value of a constant, the lower value of a binary, and 0 for any other."""


class Columns:
    """``program`` has a group for each module, and then one for each of the user's binary variables."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.instance = reading.instance
        self.structure = structure_of(self.instance)
        self.modules = self._choose_modules()
        self.module_of = {node: top for top in self.modules for node in below(self.structure, top)}
        self.options, option_choices = _options_of(reading)

        goal = {term: reading.sign * weight for term, weight in reading.objective.items()}
        self.sole_chance = _sole_chance(goal)
        """If the objective is one chance with a weight: those. The goal is then that node's hazard."""
        if self.sole_chance:
            chance, weight = self.sole_chance
            goal = {Chance("hazard", chance.node): _sign_of_hazard(chance, weight)}
        own_rows, own_allowances = self._own_rows()
        self.rows = [*own_rows, *map(self._in_hazards, reading.rows), LinearRow(goal, -math.inf, 0)]
        """The goal comes last, as a row of which less is better."""
        self.lower = np.array([row.lower for row in self.rows], dtype=float)
        self.upper = np.array([row.upper for row in self.rows], dtype=float)

        self.by_term, self.chance_columns = self._coefficients()
        self.by_option = (self.by_term[:, : len(reading.choices)] @ option_choices).tocsc()
        self.patterns = self._list_patterns()
        by_pattern = self._by_pattern()
        checkpoint()
        self.domains = _domains_of(reading.variables)
        self.program = self._program(by_pattern, own_allowances)

    def objective(self, goal: float) -> float:
        """The model's objective at a value of the program's goal, or at a bound on it."""
        if self.sole_chance:
            chance, weight = self.sole_chance
            level = max(0.0, goal * _sign_of_hazard(chance, weight))
            goal = weight * (math.exp(-level) if chance.kind == "works" else -math.expm1(-level))
        return self.reading.sign * goal + self.reading.constant

    def solution(self, selection: Selection) -> tuple[Indices, Floats]:
        """The option of each component, and the values of the user's variables."""
        picks = selection.items - self.program.first
        module_picks, binary_picks = np.split(picks, [len(self.modules)])
        plan = np.zeros(self.structure.size, dtype=int)
        for patterns, pick in zip(self.patterns, module_picks.tolist(), strict=True):
            options = patterns.options[pick]
            plan[self.options.component[options]] = options
        values = self.domains.base.copy()
        values[self.domains.binaries] += binary_picks
        values[self.domains.others] = selection.others
        return plan, values

    # The rows, over choices, variables and chances

    def _choose_modules(self) -> list[int]:
        """The factors of the series at the top, if every row can be written in their hazards.

        The reliability of several factors has no logarithm where it stands beside other terms.
        """
        factors = factors_of(self.structure)
        within = {node for top in factors for node in below(self.structure, top)}
        sums = [self.reading.objective, *(row.terms for row in self.reading.rows)]
        for terms in sums:
            chances = (term for term in terms if isinstance(term, Chance) and term.kind != "hazard")
            if len(terms) > 1 and any(chance.node not in within for chance in chances):
                return [self.structure.root]
        return factors

    def _own_rows(self) -> tuple[list[Row], list[float]]:
        """The limits and the target that are still ours, with the allowance of each."""
        instance = self.instance
        rows: list[Row] = []
        allowances = []
        for resource in self.reading.limits:
            use = table_of(instance).use[:, instance.resources.index(resource)]
            rows.append(LinearRow(dict(enumerate(use.tolist())), -math.inf, instance.limits[resource]))
            allowances.append(LIMIT_ROUNDING * instance.limits[resource])
        if self.reading.has_target:
            most = requirements_of(instance).most_hazard * (1 - TARGET_MARGIN)
            rows.append(LinearRow({Chance("hazard", self.structure.root): 1.0}, -math.inf, most))
            allowances.append(0.0)
        return rows, allowances

    def _in_hazards(self, row: Row) -> Row:
        """A bound on the reliability of a series of modules is one on the sum of their hazards."""
        sole = _sole_chance(row.terms)
        if sole is None:
            return row
        chance, weight = sole
        if chance.node in self.module_of:
            return row
        low, high = sorted([row.lower / weight, row.upper / weight])
        is_impossible = high < 0 if chance.kind == "works" else low > 1
        if is_impossible:
            return LinearRow({}, 1, 1)
        lower, upper = sorted([_hazard_at(chance, low), _hazard_at(chance, high)])
        lower = min(lower, CAPPED_HAZARD) if lower > 0 else -math.inf
        return LinearRow({Chance("hazard", chance.node): 1.0}, lower, upper, constant=LOGARITHM_SIZE)

    def _coefficients(self) -> tuple[sparse.csc_array, dict[int, dict[Chance, int]]]:
        """The rows as a matrix over choices, variables and chances, and by module each chance's column."""
        width = len(self.reading.choices) + len(self.reading.variables)
        chance_columns: dict[int, dict[Chance, int]] = defaultdict(dict)
        entry_rows = []
        entry_columns = []
        weights = []
        for number, row in enumerate(self.rows):
            checkpoint()
            for term, weight in row.terms.items():
                for part in [term] if isinstance(term, int) else self._split_by_module(term):
                    if isinstance(part, int):
                        entry_columns.append(part)
                    else:
                        known = chance_columns[self.module_of[part.node]]
                        if part not in known:
                            known[part] = width
                            width += 1
                        entry_columns.append(known[part])
                    entry_rows.append(number)
                    weights.append(weight)
        matrix = sparse.csc_array(
            (weights, (entry_rows, entry_columns)), (len(self.rows), width), dtype=float
        )
        return matrix, chance_columns

    def _split_by_module(self, chance: Chance) -> list[Chance]:
        """A chance within a module is itself. Any other is by now a hazard, the sum of its factors'."""
        if chance.node in self.module_of:
            return [chance]
        return [Chance("hazard", node) for node in factors_of(self.structure, chance.node)]

    # The patterns

    def _list_patterns(self) -> list[Patterns]:
        """All of each module's patterns or, of very many, those that no other matches in every row."""
        counts = pattern_counts(self.structure, self.options)
        listed = []
        total = 0
        for module in self.modules:
            checkpoint()
            prune = counts[module] > LISTED_IN_FULL and self._favours_reliability(module)
            options = self._with_rows_as_resources(module) if prune else self.options
            try:
                patterns = patterns_of(self.structure, options, module, prune)
            except TooManyPatternsError:
                raise NoRouteError("a block has too many patterns to list") from None
            listed.append(patterns)
            total += len(patterns.works)
            if total > MOST_PATTERNS:
                raise NoRouteError(TOO_MANY)
        return listed

    def _favours_reliability(self, module: int) -> bool:
        """Whether no row, nor the goal, can be the worse for a more reliable pattern of a module."""
        for chance, column in self.chance_columns[module].items():
            if chance.node != module:
                return False
            entries = self.by_term[:, [column]].tocoo()
            falls = (entries.data > 0) != (chance.kind == "works")
            side_approached = np.where(falls, self.lower[entries.row], self.upper[entries.row])
            if not np.isinf(side_approached).all():
                return False
        return True

    def _with_rows_as_resources(self, module: int) -> Options:
        """The options, with what those of a module add to each finite side of a row as their ``use``."""
        options = self.options
        components = [node for node in below(self.structure, module) if node < self.structure.size]
        _, own = spread(options.start[components], options.counts[components])
        matrix = self.by_option[:, own].tocsr()
        rows = np.flatnonzero(np.diff(matrix.indptr))
        weights = matrix[rows].toarray()
        sides = np.vstack([weights[np.isfinite(self.upper[rows])], -weights[np.isfinite(self.lower[rows])]])
        if len(sides) * len(options) > MOST_COMPARED:
            raise NoRouteError(TOO_MANY)
        use = np.zeros((len(options), max(1, len(sides))))
        use[own, : len(sides)] = sides[::-1].T
        return replace(options, use=use)

    def _by_pattern(self) -> sparse.csc_array:
        """The rows over the patterns: what the options of each add, and what its chances add."""
        sizes = [len(patterns.works) for patterns in self.patterns]
        total = sum(sizes)
        widths = np.repeat([patterns.options.shape[1] for patterns in self.patterns], sizes)
        taken = np.concatenate([patterns.options.ravel() for patterns in self.patterns])
        pattern_options = sparse.csc_array(
            (np.ones(len(taken)), taken, np.r_[0, np.cumsum(widths)]), (len(self.options), total)
        )
        matrix = self.by_option @ pattern_options

        columns: list[int] = []
        starts = []
        values = []
        start = 0
        for module, patterns in zip(self.modules, self.patterns, strict=True):
            checkpoint()
            columns += self.chance_columns[module].values()
            starts += [start] * len(self.chance_columns[module])
            values += self._chances_under(module, patterns)
            start += len(patterns.works)
        if not values:
            return matrix
        owner, places = spread(np.array(starts), np.array([len(each) for each in values]))
        pattern_chances = sparse.csc_array(
            (np.concatenate(values), (np.array(columns)[owner], places)), (self.by_term.shape[1], total)
        )
        return matrix + self.by_term @ pattern_chances

    def _chances_under(self, module: int, patterns: Patterns) -> list[Floats]:
        """For each of a module's chances that the rows name: its value under each pattern."""
        chances = self.chance_columns[module]
        by_node = {module: (patterns.works, patterns.fails)}
        if any(chance.node != module for chance in chances):
            by_node = chances_within(self.structure, self.options, patterns, module)
        values = []
        for chance in chances:
            works, fails = by_node[chance.node]
            if chance.kind == "hazard":
                values.append(np.minimum(hazard(works, fails), CAPPED_HAZARD))
            else:
                values.append(works if chance.kind == "works" else fails)
        return values

    # The program

    def _program(self, by_pattern: sparse.csc_array, own_allowances: list[float]) -> ChoiceProgram:
        domains = self.domains
        choices = len(self.reading.choices)
        variables = len(self.reading.variables)
        binaries = len(domains.binaries)
        by_variable = self.by_term[:, choices : choices + variables]
        base_levels = by_variable @ domains.base
        # Of a binary's two items, the first leaves it at its base, and the second adds 1.
        second_items = sparse.csc_array(
            (np.ones(binaries), (domains.binaries, 2 * np.arange(binaries) + 1)), (variables, 2 * binaries)
        )
        by_item = sparse.hstack([by_pattern, by_variable @ second_items], format="csr")
        by_item.eliminate_zeros()
        by_item.sort_indices()
        by_other = by_variable[:, domains.others].tocsr()
        allowance = self._allowances(base_levels)
        allowance[: len(own_allowances)] = own_allowances
        sizes = [len(patterns.works) for patterns in self.patterns] + [2] * binaries
        group = np.repeat(np.arange(len(sizes)), sizes)
        return ChoiceProgram(
            group=group,
            goal=by_item[[-1]].toarray()[0],
            matrix=by_item[:-1],
            lower=(self.lower - base_levels)[:-1],
            upper=(self.upper - base_levels)[:-1],
            allowance=allowance[:-1],
            others=Others(
                goal=by_other[[-1]].toarray()[0],
                matrix=by_other[:-1],
                lower=domains.lower[domains.others],
                upper=domains.upper[domains.others],
                integer=domains.integer[domains.others],
            ),
            item=np.arange(len(group)),
            settled=np.zeros(0, dtype=int),
            offset=float(base_levels[-1]),
        )

    def _allowances(self, base_levels: Floats) -> Floats:
        """By how much rounding may break each row."""
        constants = np.array([row.constant for row in self.rows])
        numbers = np.abs([self.lower, self.upper, constants, base_levels])
        largest = np.where(np.isfinite(numbers), numbers, 0).max(axis=0)
        entries = self.by_term.tocoo()
        nonzero = entries.data != 0
        smallest = np.full(len(largest), np.inf)
        np.minimum.at(smallest, entries.row[nonzero], np.abs(entries.data[nonzero]))
        usual_sum = np.where(np.isfinite(smallest), TERMS_OF_A_SUM * smallest, 0)
        return ROUNDING * np.where(largest > 0, largest, usual_sum)


def _sole_chance(terms: dict[Term, float]) -> tuple[Chance, float] | None:
    """The only term of a sum and its weight, if that is a chance of working or of failing."""
    if len(terms) == 1:
        ((term, weight),) = terms.items()
        if isinstance(term, Chance) and term.kind != "hazard":
            return term, weight
    return None


def _sign_of_hazard(chance: Chance, weight: float) -> float:
    """1 if the weighted chance rises with its node's hazard, and else -1."""
    return 1.0 if (weight > 0) == (chance.kind == "fails") else -1.0


def _hazard_at(chance: Chance, value: float) -> float:
    if chance.kind == "works":
        return -math.log(value) if value > 0 else math.inf
    return -math.log1p(-value) if value < 1 else math.inf


def _options_of(reading: Reading) -> tuple[Options, sparse.csc_array]:
    """All that each component can be given, and how many times each option takes each choice."""
    instance = reading.instance
    if instance.actions:
        return table_of(instance), sparse.eye_array(len(reading.choices), format="csc")
    if len(reading.limits) < len(instance.limits):
        if instance.max_copies is None:
            raise NoRouteError("a limit on the copies was removed or rewritten, and there is no max_copies")
        limits = {
            name: most if name in reading.limits else NO_LIMIT for name, most in instance.limits.items()
        }
        instance = instance.replace(limits=limits)
    try:
        options = all_options(instance)
    except TooManyMixesError as error:
        raise NoRouteError(error.reason) from None
    option, candidate = np.nonzero(options.source)
    choice = table_of(instance).start[options.component[option]] + candidate
    copies = options.source[option, candidate]
    shape = len(reading.choices), len(options)
    return options, sparse.csc_array((copies, (choice, option)), shape, dtype=float)


def _domains_of(variables: list[Any]) -> _Domains:
    lower, upper = np.array([range_of(variable) for variable in variables], dtype=float).reshape(-1, 2).T
    integer = np.array([variable.is_integer() and not variable.fixed for variable in variables], dtype=bool)
    lower = np.where(integer, np.ceil(lower - INTEGER_ROUNDING), lower)
    upper = np.where(integer, np.floor(upper + INTEGER_ROUNDING), upper)
    if not (lower <= upper).all():
        raise NoRouteError("a variable has no value within its bounds")
    is_binary = integer & np.isfinite(lower) & (upper == lower + 1)
    has_base = is_binary | (upper == lower)
    return _Domains(
        lower,
        upper,
        integer,
        binaries=np.flatnonzero(is_binary),
        others=np.flatnonzero(~has_base),
        base=np.where(has_base, lower, 0),
    )
