"""A multiple-choice program as the matrix that HiGHS takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run
from fleetmend.repair_plan.methods.edited.search.program import ChoiceProgram, Others
from fleetmend.solvers.mathprog.background import supervise
from fleetmend.solvers.mathprog.highs import Highs
from fleetmend.solvers.mathprog.outcome import Reply, Request
from fleetmend.solvers.mathprog.program import Program


def row_units(program: ChoiceProgram) -> Floats:
    """The largest coefficient of each row, or of its other variables if it has any."""
    largest = np.zeros(len(program.lower))
    parts = program.segments
    np.maximum.at(largest, parts.row, np.maximum(parts.most, -parts.least))
    entries, theirs = program.others.matrix.tocoo(), np.zeros(len(largest))
    np.maximum.at(theirs, entries.row, np.abs(entries.data))
    largest = np.where(program.mixed, np.maximum(theirs, 1e-6 * largest), largest)
    return np.asarray(2.0 ** np.round(np.log2(np.where(largest > 0, largest, 1))), dtype=float)


def on_highs(
    program: ChoiceProgram,
    others: Others,
    units: tuple[float, Floats],
    run: Run,
    options: Mapping[str, Any],
    whole: bool,
) -> Reply:
    """Solve in these units of goal and rows. The reply is in the program's own, without ``offset``."""
    items, groups, (unit, rows) = len(program.group), len(program.first), units
    width = items + len(others.goal)
    choices = sparse.csr_array(
        (np.ones(items), np.arange(items), np.r_[program.first, items]), (groups, width)
    )
    body = sparse.diags_array(1 / rows) @ sparse.hstack([program.matrix, others.matrix], format="csr")
    matrix = sparse.vstack([body, choices], format="csr")
    compiled = Program(
        variables=[None] * width,
        column_of={},
        lower=np.r_[np.zeros(items), others.lower],
        upper=np.r_[np.full(items, 1 if whole else np.inf), others.upper],
        integer=np.r_[np.ones(items, dtype=bool), others.integer] & whole,
        constraints=[None] * matrix.shape[0],
        row_lower=np.r_[program.lower / rows, np.ones(groups)],
        row_upper=np.r_[program.upper / rows, np.ones(groups)],
        constants=np.zeros(matrix.shape[0]),
        starts=matrix.indptr,
        columns=matrix.indices,
        coefficients=matrix.data,
        nonlinear={},
        ordered_sets=[],
        costs=np.r_[program.above_least(program.goal), others.goal] / unit,
        offset=0.0,
        nonlinear_costs=[],
        maximize=False,
    )
    reply = supervise(Highs(compiled, Request({"highs": options}), run), run, None)
    bound = None if reply.bound is None else reply.bound * unit + float(program.least(program.goal).sum())
    duals = None if reply.duals is None else reply.duals[: len(rows)] * unit / rows
    return Reply(reply.status, reply.values, bound, duals)


def goal_unit(program: ChoiceProgram) -> float:
    """The largest coefficient of the goal."""
    return float(np.abs(np.r_[program.above_least(program.goal), program.others.goal]).max(initial=0)) or 1.0
