"""A program, linear or not, on Gurobi through gurobipy."""

import sys
from dataclasses import replace
from typing import Any

import gurobipy
import numpy as np
from gurobipy import GRB, nlfunc

from fleetmend.solvers.mathprog.library import CTRL_C, LibrarySession, bound_of, one_sided_rows
from fleetmend.solvers.mathprog.outcome import Reply
from fleetmend.solvers.mathprog.program import Terms
from fleetmend.solvers.mathprog.solver_table import GUROBI
from fleetmend.solvers.mathprog.translation import Translator

LEAST_DIVISOR = 1e-10
"""Gurobi keeps a divisor above this too, but only after a heuristic that takes x / 0 for a number."""
_SENSES = {"E": GRB.EQUAL, "G": GRB.GREATER_EQUAL, "L": GRB.LESS_EQUAL}
_STATUSES: dict[int, Any] = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.INF_OR_UNBD: "infeasible-or-unbounded",
    GRB.UNBOUNDED: "infeasible-or-unbounded",  # It has found a ray, and perhaps no feasible point.
}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(nlfunc, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "abs": lambda x: nlfunc.sqrt(nlfunc.square(x)),
}


class Gurobi(LibrarySession):
    title = "Gurobi"
    solver = GUROBI
    errors = (gurobipy.GurobiError,)

    @staticmethod
    def version() -> str:
        return ".".join(map(str, gurobipy.gurobi.version()))

    def _open(self) -> None:
        # An environment serves one thread at a time, and prints its licence unless it starts in silence.
        self._environment = gurobipy.Env(params={"OutputFlag": 0})
        self._model: Any = gurobipy.Model(env=self._environment)
        self._set("LogToConsole", 0)
        self._set("OutputFlag", 1)  # For the callback, and for a user's LogFile.

    def _set(self, name: str, value: Any) -> None:
        self._model.setParam(name, value)

    def _option_names(self) -> list[str]:
        return dir(GRB.Param)

    def _load(self) -> None:
        program = self._program
        model = self._model
        kinds = np.where(program.integer, GRB.INTEGER, GRB.CONTINUOUS)
        self._columns = model.addMVar(len(kinds), lb=program.lower, ub=program.upper, vtype=kinds).tolist()
        model.update()
        self._translator = _Translator(self.title, program, self._columns, _FUNCTIONS)
        self._rows = []
        for row, sense, side in one_sided_rows(program):
            body = self._expression(program.entries(row), program.nonlinear.get(row, []))
            add = model.addQConstr if isinstance(body, gurobipy.QuadExpr) else model.addLConstr
            self._rows.append((row, add(body, _SENSES[sense], side)))
        for members in program.ordered_sets:
            model.addSOS(members.level, [self._columns[j] for j in members.columns], members.weights)
        costs = [(cost, j) for j, cost in enumerate(program.costs.tolist())]
        goal = self._expression(costs, program.nonlinear_costs) + program.offset
        model.setObjective(goal, GRB.MAXIMIZE if program.maximize else GRB.MINIMIZE)

    def _expression(self, entries: list[tuple[float, int]], terms: Terms) -> Any:
        linear = gurobipy.LinExpr([(weight, self._columns[j]) for weight, j in entries])
        if not terms:
            return linear
        rest = self._translator.sum_of(terms)
        if not isinstance(rest, gurobipy.NLExpr):
            return linear + rest
        value = self._model.addVar(lb=-GRB.INFINITY)  # Beyond quadratics, Gurobi takes only y = f(x).
        self._model.addConstr(value == rest)
        return linear + value

    def _start_from(self, start: dict[int, float]) -> None:
        for column, value in start.items():
            self._columns[column].Start = value

    def _optimize(self) -> Reply:
        model = self._model
        model.optimize(self._note)
        status = _STATUSES.get(model.Status, "stopped")
        values = np.array(model.getAttr("X", self._columns)) if model.SolCount else None
        if model.IsMIP:
            return Reply(status, values, bound_of(getattr(model, "ObjBound", GRB.INFINITY)))
        if status != "optimal":
            return Reply(status, values)
        if not self._program.is_linear:
            return Reply(status, values, model.ObjVal)
        duals = np.zeros(len(self._program.constraints))
        for row, constraint in self._rows:
            duals[row] += constraint.Pi
        return Reply(status, values, model.ObjVal, duals)

    def _nodes(self) -> int:
        return int(getattr(self._model, "NodeCount", 0))

    def _note(self, model: Any, where: int) -> None:
        CTRL_C.restore()
        if where == GRB.Callback.MIP:
            self.latest = replace(self.latest, bound=bound_of(model.cbGet(GRB.Callback.MIP_OBJBND)))
        elif where == GRB.Callback.MIPSOL:
            objective = model.cbGet(GRB.Callback.MIPSOL_OBJ)
            gain = model.cbGet(GRB.Callback.MIPSOL_OBJBST) - objective
            if gain <= 0 if self._program.maximize else gain >= 0:  # It also reports worse solutions.
                values = np.array(model.cbGetSolution(self._columns))
                self.latest = replace(self.latest, values=values, objective=objective)
        elif where == GRB.Callback.MESSAGE and self._run.verbose:
            sys.stderr.write(model.cbGet(GRB.Callback.MSG_STRING))

    def _interrupt(self) -> None:
        self._model.terminate()

    def _is_size_limit(self, error: Any) -> bool:
        return bool(error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED)

    def _close(self) -> None:
        self._model.dispose()
        self._environment.dispose()


class _Translator(Translator):
    def _divided(self, numerator: Any, denominator: Any) -> Any:
        if isinstance(denominator, gurobipy.Var) and denominator.LB == 0:
            denominator.LB = LEAST_DIVISOR
        return numerator / denominator
