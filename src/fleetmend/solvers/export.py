"""Pyomo models as files that other solvers read, each with a key to its names.

A file carries no options, so a *portable* copy of the model is written, which suits the readers' defaults.
They drop coefficients of 1e-9 or less, and hold rows to an absolute 1e-7 or 1e-6. Rows and the objective are
multiplied by powers of ten where they need it. The decision's variables keep their units, so that a reader's
solution is the decision.
"""

import math
import re
import statistics
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fleetmend.core.edits import Model
from fleetmend.files.output import atomic, check_target, write_csv
from fleetmend.solvers.mathprog.expressions import SHARED_VISITOR, standard_form, summands, variables_in
from fleetmend.solvers.mathprog.scaling import DROPPED


class Written(NamedTuple):
    key: Path
    remarks: list[str]
    """What one must know to read the optimum. The file and the key say it too."""


def is_linear(model: Model) -> bool:
    if next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        return False
    goals = (goal.expr for goal in model.component_data_objects(pyo.Objective, active=True))
    rows = (row.body for row in model.component_data_objects(pyo.Constraint, active=True))
    # Pyomo finds the degree of a LinearExpression term by term, which takes seconds in a large model.
    others = (expr for group in (goals, rows) for expr in group if type(expr) is not LinearExpression)
    return all(expr.polynomial_degree() in (0, 1) for expr in others)


def write_model(model: Model, path: Path, inputs: Iterable[Path]) -> Written:
    """Write the model and its key. Neither replaces a file until both are whole."""
    kind = path.suffix.lower()[1:]
    key = key_path(path)
    inputs = list(inputs)
    for target in (path, key):
        check_target(target, inputs)
    copy = portable(model, minimize=kind == "mps")
    # CBC guesses at each line whether .mps is in fixed columns, unless the name is followed by FREE.
    copy.model.name = "fleetmend FREE" if kind == "mps" else "fleetmend"
    options: dict[str, Any] = {} if kind == "nl" else {"labeler": Labeler(copy.model)}
    if kind == "mps":
        options["skip_objective_sense"] = True  # GLPK refuses the section, and CBC ignores it.
    with atomic(path, inputs) as temporary, SHARED_VISITOR:
        _, symbols = copy.model.write(str(temporary), io_options=options, int_marker=kind == "mps")
        temporary.write_bytes(_finished(temporary.read_bytes(), kind, copy.remarks))
        names = written_names(copy.model.solutions.symbol_map[symbols], labelled=kind != "nl")
        write_csv(key, key_rows(copy, names), inputs)
    return Written(key, copy.remarks)


def _finished(text: bytes, kind: str, remarks: list[str]) -> bytes:
    """Add what Pyomo's writers have no option for."""
    if kind == "nl":  # It has no comment lines, but its first line ends in a comment.
        return text.replace(b"# problem fleetmend", " ".join(["# problem fleetmend", *remarks]).encode(), 1)
    if kind == "mps":
        # Pyomo bounds an unbounded integer by 1e21, and GLPK then proves a wrong optimum.
        text = re.sub(rb"(?m)^ UI (BOUND \S+) 10E20", rb" PL \1", text)
        text = re.sub(rb"(?m)^ LI (BOUND \S+) -10E20", rb" MI \1", text)
    mark = "*" if kind == "mps" else "\\"
    return "".join(f"{mark} {remark}\n" for remark in remarks).encode() + text


# The portable copy


SMALLEST = 1e-8
LARGEST = 1e7
"""The range into which a row's numbers are brought. Where both cannot hold, the largest decides."""
BALANCE = 1e3
"""The size of a row that only balances continuous variables, which may be far below 1, as rare states are."""
SMALL_OBJECTIVE = 1e-4
LARGE_OBJECTIVE = 1e12
"""An objective whose coefficients lie between these is written as it is."""
NEGATED_OBJECTIVE = 1e4
"""The size for an objective near a constant, so that its differences clear CBC's 1e-5."""
LARGEST_FACTOR = 1e300
"""The next power of ten is still finite."""
NONLINEAR_SIZE = 1e2
"""Near a smooth minimum the decision has half the digits of the objective, so that needs more of them."""
CLOSE_DECISIONS = "Good decisions differ only in the objective's later digits: set the solver's gaps to 0."


@dataclass
class Portable:
    """The copy, and how it differs from the original."""

    model: Model
    factors: pyo.ComponentMap = field(default_factory=pyo.ComponentMap)
    """What a row, a variable or the objective was multiplied by."""
    notes: pyo.ComponentMap = field(default_factory=pyo.ComponentMap)
    used: ComponentSet = field(default_factory=ComponentSet)
    """The variables that a row or the objective holds."""
    remarks: list[str] = field(default_factory=list)
    """What one must know to read the optimum."""


def portable(model: Model, minimize: bool = False) -> Portable:
    """``minimize`` is for a format in which readers do not agree on how to say "maximise"."""
    copy = Portable(model.clone())
    for suffix in copy.model.component_objects(pyo.Suffix):
        suffix.direction = pyo.Suffix.LOCAL  # They speak of the rows as they were.
    # The formulation's own scaling of its auxiliary variables, which the key must tell.
    copy.factors.update(copy.model.component("scaling_factor") or {})
    rewriter = _Rewriter(copy)
    for row in list(copy.model.component_data_objects(pyo.Constraint, active=True)):
        rewriter.row(row)
    for goal in list(copy.model.component_data_objects(pyo.Objective, active=True)):
        rewriter.objective(goal, minimize)
    for members in copy.model.component_data_objects(pyo.SOSConstraint, active=True):
        copy.used.update(members.get_variables())
    return copy


class _Rewriter:
    def __init__(self, copy: Portable) -> None:
        self.copy = copy
        self._constants: dict[str, Any] = {}

    def row(self, row: Any) -> None:
        terms = standard_form(row.body)
        lower, upper = (None if side is None else side - terms.constant for side in (row.lb, row.ub))
        if lower is None and upper is None:
            return row.deactivate()
        sizes = [abs(coefficient) for coefficient in terms.linear_coefs if coefficient]
        nonlinear = _nonlinear_size(terms.nonlinear_expr)
        sides = [abs(side) for side in (lower, upper) if side]
        balance = terms.is_linear() and not sides and not any(v.is_integer() for v in terms.linear_vars)
        factor = _row_factor([*sizes, nonlinear] if nonlinear else sizes, sides, BALANCE if balance else 0.1)
        body = self._body(terms, factor)
        lower, upper = (None if side is None else side * factor for side in (lower, upper))
        row.set_value(body == lower if lower == upper else (lower, body, upper))
        self.copy.factors[row] = factor
        if lost := sum(size * factor <= DROPPED for size in sizes):
            self.copy.notes[row] = f"readers may drop {lost:,} of its coefficients, as too small"

    def objective(self, goal: Any, minimize: bool) -> None:
        terms = standard_form(goal.expr)
        factor = _objective_factor(terms)
        negated = minimize and goal.sense == pyo.maximize
        if _mostly_constant(terms) and any(variable.is_integer() for variable in self.copy.used):
            self.copy.remarks.append(CLOSE_DECISIONS)
            if negated:  # Its value changes in any case, so it may as well be scaled.
                factor = max(factor, _power_of_ten(NEGATED_OBJECTIVE / abs(terms.constant)))
        if negated:
            factor = -factor
            goal.sense = pyo.minimize
        if terms.nonlinear_expr is None:
            goal.expr = self._body(terms, factor, terms.constant)
        else:
            goal.expr = self._epigraph(terms, factor, goal.sense)
        self.copy.factors[goal] = factor
        if factor != 1:
            change = "negated" if factor == -1 else f"multiplied by {factor:g}"
            cure = "change its sign" if factor == -1 else f"divide by {factor:g}"
            change += ", and minimised" if negated else ""
            remark = f"The objective is {change}: {cure} to get the model's."
            self.copy.notes[goal] = remark
            self.copy.remarks.insert(0, remark)

    def _epigraph(self, terms: Any, factor: float, sense: Any) -> Any:
        """A variable for the nonlinear part, held by a scaled row, leaves the objective in its own units."""
        size = _nonlinear_size(terms.nonlinear_expr)
        scale = _power_of_ten(NONLINEAR_SIZE / size) if size else 1.0
        value = self._add("scaled_objective", pyo.Var(), f"the objective, times {scale:g}")
        self.copy.used.add(value)
        if size:
            value.set_value(scale * (pyo.value(terms.to_expression(), exception=False) or 0))
        excess = self._body(terms, scale) - value
        side = -scale * terms.constant
        rule = pyo.Constraint(expr=excess <= side if sense == pyo.minimize else excess >= side)
        self._add("scaled_objective_rule", rule, f"defines {value.name}")
        return factor / scale * value

    def _body(self, terms: Any, factor: float, constant: float = 0.0) -> Any:
        pairs = [(factor * c, v) for c, v in zip(terms.linear_coefs, terms.linear_vars, strict=True) if c]
        # Readers disagree on the sign of a constant in .mps, and some refuse one, or an empty row, in .lp.
        if constant:
            pairs.append((factor * constant, self._constant("constant", 1)))
        if not pairs and terms.nonlinear_expr is None:
            pairs.append((1.0, self._constant("zero", 0)))
        self.copy.used.update(variable for _, variable in pairs)
        linear = LinearExpression([MonomialTermExpression(pair) for pair in pairs])
        if terms.nonlinear_expr is None:
            return linear
        self.copy.used.update(v for v in variables_in(terms.nonlinear_expr) if not v.fixed)
        # SCIP takes a small constant for 0 before it multiplies, so each term gets a single one.
        return linear + sum(weight * term for weight, term in summands(terms.nonlinear_expr, factor))

    def _constant(self, name: str, value: int) -> Any:
        if name not in self._constants:
            variable = pyo.Var(bounds=(value, value), initialize=value)
            self._constants[name] = self._add(name, variable, f"always {value}")
        return self._constants[name]

    def _add(self, name: str, component: Any, note: str) -> Any:
        self.copy.model.add_component(unique_component_name(self.copy.model, name), component)
        self.copy.notes[component] = f"only in the file: {note}"
        return component


def _row_factor(coefficients: list[float], sides: list[float], least_size: float) -> float:
    """The power of ten nearest to 1 at which tolerances are small beside the row, and nothing is dropped."""
    if not coefficients:
        return _power_of_ten(1 / min(sides)) if sides else 1.0
    wanted = max(1.0, least_size / min([max(coefficients), *sides]), SMALLEST / min(coefficients))
    return min(
        10.0 ** math.ceil(math.log10(min(wanted, LARGEST_FACTOR))), _power_of_ten(LARGEST / max(coefficients))
    )


def _objective_factor(terms: Any) -> float:
    """1, unless the readers' absolute gaps and tolerances would hide the differences between decisions."""
    sizes = [abs(coefficient) for coefficient in terms.linear_coefs if coefficient]
    if nonlinear := _nonlinear_size(terms.nonlinear_expr):
        sizes = [max([nonlinear, *sizes])]
    if not sizes:
        return 1.0
    # Among choices, a few poor ones have large coefficients, and say nothing of how the good ones differ.
    choices = all(variable.is_integer() for variable in terms.linear_vars)
    size = statistics.median_low(sizes) if choices else max(sizes)
    if size < SMALL_OBJECTIVE:
        return max(1.0, min(_power_of_ten(100 / size), _power_of_ten(LARGE_OBJECTIVE / max(sizes))))
    return min(1.0, _power_of_ten(LARGE_OBJECTIVE / max(sizes)))


def _mostly_constant(terms: Any) -> bool:
    """As a reliability is, when written as 1 less the chance of failure."""
    return terms.is_linear() and 0 < max(map(abs, terms.linear_coefs), default=0) <= abs(terms.constant)


def _power_of_ten(number: float) -> float:
    """The greatest power of ten that is no greater."""
    return 10.0 ** math.floor(math.log10(min(number, LARGEST_FACTOR)))


def _nonlinear_size(expression: Any) -> float:
    """A nonlinear part's magnitude at the model's initial values, or 0 if it has none."""
    if expression is None or any(variable.value is None for variable in variables_in(expression)):
        return 0.0
    try:
        size = abs(pyo.value(expression, exception=False) or 0.0)
    except (ArithmeticError, ValueError):
        return 0.0
    return size if math.isfinite(size) else 0.0


# The names, and the key


LONGEST_LABEL = 80
"""CBC discards all the names of an .lp file if one, with its prefix and suffix, is longer than 100."""

_ROW_PREFIX = re.compile(r"c_[elu]_|r_[lu]_")
_LP_SYNTAX = re.compile(
    r"[0-9]|inf|nan|(e[0-9]*|st|end|free|bounds?|bin|binary|binaries|gen|generals?|integers?|semis?|sos"
    r"|subject|such|(min|max)(imi[sz]e|imum)?)$",
    re.IGNORECASE,
)


class Labeler:
    """Readable labels, in which no user's name can act as syntax or collide with another."""

    def __init__(self, model: Model) -> None:
        self._labels: dict[int, str] = {}
        self._taken: set[str] = set()
        # In the model's order and not a writer's, so that .lp and .mps agree.
        for part in model.component_data_objects((pyo.Var, pyo.Objective, pyo.Constraint)):
            self(part)

    def __call__(self, part: Any) -> str:
        if id(part) not in self._labels:
            index = _index_of(part)
            stem = _safe(part.parent_component().local_name)
            stem += f"({','.join(map(_safe, index))})" if index else ""
            if _LP_SYNTAX.match(stem) or _ROW_PREFIX.match(stem):
                stem = f"_{stem}"
            label = stem[:LONGEST_LABEL]
            while label in self._taken:
                label = f"{label}_{len(self._taken)}"
            self._taken.add(label)
            self._labels[id(part)] = label
        return self._labels[id(part)]


def written_names(symbols: Any, labelled: bool) -> pyo.ComponentMap:
    """Each part's names in the file, from the writer's symbol map. A row with two sides may have two."""
    names = pyo.ComponentMap()
    for name, part in (*symbols.bySymbol.items(), *symbols.aliases.items()):
        # The map also holds names that the writer kept to itself.
        unwritten = labelled and part.ctype is pyo.Constraint and not _ROW_PREFIX.match(name)
        if not unwritten and name != "__default_objective__":
            names.setdefault(part, []).append(name)
    return names


def key_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.key.csv")


def key_rows(portable: Portable, names: pyo.ComponentMap) -> list[dict[str, Any]]:
    """A row for each name in the file, for each variable that it leaves out, and for each scalar Param."""
    entries = list(_entries(portable, names))
    width = max(len(_index_of(part)) for _, _, part, _ in entries)
    rows = []
    for name, kind, part, facts in entries:
        index = dict(enumerate(_index_of(part)))
        rows.append(
            {"name": name, "kind": kind, "component": part.parent_component().name}
            | {f"index_{place + 1}": _cell(index.get(place)) for place in range(width)}
            | {"factor": None, "value": None, "note": portable.notes.get(part)}
            | facts
        )
    return rows


def _entries(portable: Portable, names: pyo.ComponentMap) -> Iterator[tuple[str, str, Any, dict[str, Any]]]:
    def named(kind: str, parts: Iterable[Any]) -> Iterator[tuple[str, str, Any, dict[str, Any]]]:
        for part in parts:
            for name in names.get(part, ()):
                yield name, kind, part, {"factor": portable.factors.get(part, 1.0)}

    model = portable.model
    yield from named("objective", model.component_data_objects(pyo.Objective, active=True))
    for variable in model.component_data_objects(pyo.Var):
        if variable in portable.used:
            yield from named("variable", [variable])
        elif variable.fixed:
            yield "", "variable", variable, {"value": variable.value, "note": "fixed, so not in the file"}
        else:
            yield "", "variable", variable, {"note": "unused, so not in the file"}
    yield from named("constraint", model.component_data_objects(pyo.Constraint, active=True))
    for parameter in model.component_objects(pyo.Param):
        if not parameter.is_indexed():
            yield "", "parameter", parameter, {"value": _cell(pyo.value(parameter, exception=False))}


def _index_of(part: Any) -> tuple[Any, ...]:
    index = part.index() if part.parent_component().is_indexed() else ()
    return index if isinstance(index, tuple) else (index,)


def _cell(value: object) -> object:
    return value if value is None or isinstance(value, int | float) else str(value)


def _safe(name: object) -> str:
    unaccented = "".join(c for c in unicodedata.normalize("NFKD", str(name)) if not unicodedata.combining(c))
    return re.sub(r"[^A-Za-z0-9_]", "_", unaccented)
