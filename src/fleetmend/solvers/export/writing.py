"""Pyomo models as files that other solvers read, each with a key to its names."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression

from fleetmend.files.csv_output import write_csv
from fleetmend.files.output import atomic, check_target
from fleetmend.solvers.export.names import Labeler, key_path, key_rows, written_names
from fleetmend.solvers.export.portable import portable
from fleetmend.solvers.mathprog.expressions import SHARED_VISITOR


class Written(NamedTuple):
    key: Path
    remarks: list[str]
    """What one must know to read the optimum. The file and the key say it too."""


def is_linear(model: Any) -> bool:
    if next(model.component_data_objects(pyo.SOSConstraint, active=True), None) is not None:
        return False
    goals = (goal.expr for goal in model.component_data_objects(pyo.Objective, active=True))
    rows = (row.body for row in model.component_data_objects(pyo.Constraint, active=True))
    # Pyomo finds the degree of a LinearExpression term by term, which takes seconds in a large model.
    others = (expr for group in (goals, rows) for expr in group if type(expr) is not LinearExpression)
    return all(expr.polynomial_degree() in (0, 1) for expr in others)


def write_model(model: Any, path: Path, inputs: Iterable[Path]) -> Written:
    """Write the model and its key. Neither replaces a file until both are whole."""
    kind, key, inputs = path.suffix.lower()[1:], key_path(path), list(inputs)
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
