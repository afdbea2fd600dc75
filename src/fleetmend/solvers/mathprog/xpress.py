"""A program, linear or not, on FICO Xpress through its Python library."""

import sys
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xpress
from xpress import ObjSense, SolStatus, SolveStatus

from fleetmend.solvers.mathprog.library import CTRL_C, LibrarySession, bound_of, one_sided_rows
from fleetmend.solvers.mathprog.outcome import Reply
from fleetmend.solvers.mathprog.program import Terms
from fleetmend.solvers.mathprog.solver_table import XPRESS
from fleetmend.solvers.mathprog.translation import Translator

if not hasattr(xpress.problem, "addMipSol"):
    raise ImportError("this version of xpress has older names for its calls")
warnings.filterwarnings("ignore", category=xpress.LicenseWarning)  # It only says which edition runs.

TOO_LARGE = 120
"""The code of the error for a model beyond the licence's size."""
_SENSES = {"E": xpress.eq, "G": xpress.geq, "L": xpress.leq}
_STATUSES: dict[Any, Any] = {
    SolStatus.OPTIMAL: "optimal",
    SolStatus.INFEASIBLE: "infeasible",
    SolStatus.UNBOUNDED: "infeasible-or-unbounded",  # It says so of an unbounded relaxation too.
}
_FUNCTIONS = {
    name: getattr(xpress, name)
    for name in ("exp", "log", "sqrt", "sin", "cos", "asin", "acos", "atan", "abs")
}


class Xpress(LibrarySession):
    title = "Xpress"
    solver = XPRESS
    errors = (xpress.InterfaceError, xpress.ModelError, xpress.SolverError)

    @staticmethod
    def version() -> str:
        return f"{xpress.__version__} (Optimizer {xpress.getVersion()})"

    def _open(self) -> None:
        self._model = xpress.problem()
        self._model.setOutputEnabled(False)

    def _set(self, name: str, value: Any) -> None:
        self._model.setControl(name, value)

    def _option_names(self) -> list[str]:
        return list(map(str, self._model.getControl()))

    def _load(self) -> None:
        program = self._program
        model = self._model
        domains = list(
            zip(program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), strict=True)
        )
        self._columns = [
            model.addVariable(lb=low, ub=high, vartype=xpress.integer if whole else xpress.continuous)
            for low, high, whole in domains
        ]
        # Its nonlinear presolve crashes the process on a formula whose variables are all fixed.
        operands = [
            low if low == high else column
            for (low, high, _), column in zip(domains, self._columns, strict=True)
        ]
        self._translator = _Translator(self.title, program, operands, _FUNCTIONS)
        self._rows = []
        constraints = []
        for row, sense, side in one_sided_rows(program):
            body = self._expression(program.entries(row), program.nonlinear.get(row, []))
            constraints.append(xpress.constraint(body=body, type=_SENSES[sense], rhs=side))
            self._rows.append(row)
        model.addConstraint(constraints)
        for members in program.ordered_sets:
            model.addSOS([self._columns[j] for j in members.columns], members.weights, members.level)
        costs = [(cost, j) for j, cost in enumerate(program.costs.tolist())]
        goal = self._expression(costs, program.nonlinear_costs) + program.offset
        model.setObjective(goal, ObjSense.MAXIMIZE if program.maximize else ObjSense.MINIMIZE)

    def _expression(self, entries: list[tuple[float, int]], terms: Terms) -> Any:
        linear = xpress.Sum([weight * self._columns[j] for weight, j in entries])
        if not terms:
            return linear
        return linear + self._translator.sum_of(terms)

    def _start_from(self, start: dict[int, float]) -> None:
        self._model.addMipSol(list(start.values()), list(start))

    def _optimize(self) -> Reply:
        program = self._program
        model = self._model
        model.addIntsolCallback(self._note_solution)
        if program.is_linear:
            model.addMiplogCallback(self._note_bound)
        self._set("outputlog", 1)  # Or no message comes.
        model.addMessageCallback(self._note_message)
        ended, found = model.optimize("" if program.is_linear else "x")  # x asks for a global optimum.
        status: Any = "stopped" if ended == SolveStatus.FAILED else _STATUSES.get(found, "stopped")
        solved = found in (SolStatus.OPTIMAL, SolStatus.FEASIBLE)
        values = np.array(model.getSolution(self._columns)) if solved else None
        if program.integer.any() or not program.is_linear:
            return Reply(status, values, bound_of(model.attributes.bestbound))
        if status != "optimal":
            return Reply(status, values)
        duals = np.zeros(len(program.constraints))
        np.add.at(duals, self._rows, model.getDuals())
        return Reply(status, values, model.attributes.objval, duals)

    def _nodes(self) -> int:
        return int(self._model.attributes.nodes)

    def _note_message(self, _model: Any, _data: Any, message: str | None, _kind: int) -> None:
        CTRL_C.restore()  # Until its first message, Ctrl-C would end the process.
        if self._run.verbose and message is not None:
            print(message, file=sys.stderr)

    def _note_solution(self, model: Any, _: Any) -> None:
        program = self._program
        values = np.array(model.getCallbackSolution(self._columns))
        objective = None if program.nonlinear_costs else float(program.costs @ values) + program.offset
        self.latest = replace(self.latest, values=values, objective=objective)

    def _note_bound(self, model: Any, _: Any) -> None:
        self.latest = replace(self.latest, bound=bound_of(model.attributes.bestbound))

    def _interrupt(self) -> None:
        self._model.interrupt()

    def _is_size_limit(self, error: Any) -> bool:
        return hasattr(self, "_model") and self._model.attributes.errorcode == TOO_LARGE

    def _close(self) -> None:
        self._model.reset()


class _Translator(Translator):
    def _raised(self, base: Any, exponent: float) -> Any:
        return base**exponent if exponent >= 0 else 1 / base**-exponent  # Xpress takes 0 ** -2 for 1.
