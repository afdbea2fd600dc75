"""A program, linear or not, on SCIP through PySCIPOpt."""

import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyscipopt

from fleetmend.core.arrays import Floats
from fleetmend.core.run import Run, checkpoint, finite
from fleetmend.solvers.mathprog.outcome import Reply, Request, seconds_for_solver
from fleetmend.solvers.mathprog.program import Program, Terms
from fleetmend.solvers.mathprog.settings import options_for, refusal
from fleetmend.solvers.mathprog.solver_table import SCIP
from fleetmend.solvers.mathprog.translation import Translator

DEFAULTS = {
    "misc/catchctrlc": False,  # It would replace the whole process's handler.
    "constraints/nonlinear/tightenlpfeastol": False,  # See FINEST.
    # Unlimited, this separator can spend hundreds of rounds at the root on cuts that gain nothing.
    "separating/aggregation/maxroundsroot": 5,
    # On products of probabilities, dual reductions and aggregation now and then cut off the optimum.
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "presolving/donotaggr": True,
    "presolving/donotmultaggr": True,
    # Bounds that are propagated with less room than the rows' tolerance can make a model look infeasible.
    "constraints/nonlinear/conssiderelaxamount": 1e-7,
}
FINEST = 1e-7
"""Cuts of a nonlinear row can make a basis singular. SCIP then tries a tolerance 1,000 times finer, and below
1e-10 SoPlex complains on standard error, which nothing silences. So rows are magnified instead."""
MAGNIFIED = {
    "numerics/epsilon": 1e-10,
    "constraints/nonlinear/varboundrelax": "a",
    "constraints/nonlinear/varboundrelaxamount": 1e-8,
}
"""Propagation fixes a variable whose range is below epsilon. A magnified row would then count as broken, and
the optimum be cut off."""
STALL_NODES = 1000
STALL_GAP = 9e-7
"""SCIP can branch without end on a gap that only the tolerance of a nonlinear row keeps open. So after this
many nodes without a better solution, it may stop at this gap, which is just within a result's "optimal"."""
LIFT = 2.0**12
"""The factor on a nonlinear objective. In a reliability near 1, reduced costs are otherwise below the dual
tolerance, and the relaxation's "optimum" cuts off the true one. The row that defines it keeps its scale."""
_STATUSES: dict[str, Any] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "infeasible-or-unbounded",
}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(pyscipopt, name) for name in ("exp", "log", "sqrt", "sin", "cos")},
    "abs": abs,
}


class Scip:
    def __init__(self, program: Program, request: Request, run: Run) -> None:
        self.latest = Reply()
        self._program = program
        self._run = run
        self._solving = False
        self._scip = scip = pyscipopt.Model()
        scip.hideOutput()
        self._log: Any = None
        options = DEFAULTS | options_for(SCIP, request, run)
        self._lift = LIFT if program.nonlinear_costs else 1.0
        self._may_stall = not program.is_linear and "limits/stallnodes" not in options
        self._magnifier = 1.0
        wanted = options.get("numerics/feastol")
        if isinstance(wanted, float) and 0 < wanted < FINEST and not (program.is_linear or request.strict):
            self._magnifier = FINEST / wanted
            options["numerics/feastol"] = FINEST
            options = MAGNIFIED | options
        for name, value in options.items():
            try:
                scip.setParam(name, value)
            except (KeyError, TypeError, ValueError):
                raise refusal("SCIP", name, value, scip.getParams()) from None
        self._columns: list[Any] = []
        self._translator = _Translator("SCIP", program, self._columns, _FUNCTIONS)
        self._add_columns()
        self._add_rows()
        self._add_objective()
        if request.warm_start:
            self._add_start()

    @staticmethod
    def version() -> str:
        scip = pyscipopt.Model()
        return f"{scip.getMajorVersion()}.{scip.getMinorVersion()}.{scip.getTechVersion()}"

    def solve(self) -> Reply:
        scip = self._scip
        kinds = pyscipopt.SCIP_EVENTTYPE
        scip.attachEventHandlerCallback(self._note, [kinds.BESTSOLFOUND, kinds.DUALBOUNDIMPROVED])
        if (seconds := seconds_for_solver(self._run)) is not None:
            scip.setParam("limits/time", min(seconds, scip.getParam("limits/time")))
        if self._run.verbose:  # SCIP writes only to standard output or to a file.
            self._log = tempfile.NamedTemporaryFile("r", suffix=".log")  # noqa: SIM115
            scip.setLogfile(self._log.name)
        try:
            self._solving = True
            self._optimize()
            status = _STATUSES.get(scip.getStatus(), "stopped")
            return Reply(status, self._best(), self._bound(), nodes=scip.getNTotalNodes())
        except Exception as error:  # PySCIPOpt has no class of its own for numerical trouble.
            if not str(error).startswith("SCIP:"):
                raise
            return Reply(values=self.latest.values, nodes=self.latest.nodes)
        finally:
            self._solving = False
            scip.freeProb()
            if self._log:
                scip.setLogfile(None)
                self._relay_log()
                self._log.close()

    def _optimize(self) -> None:
        scip = self._scip
        if self._may_stall:
            scip.setParam("limits/stallnodes", STALL_NODES)
        scip.optimizeNogil()
        if self._may_stall and scip.getStatus() == "stallnodelimit":
            scip.setParam("limits/stallnodes", -1)
            scip.setParam("limits/gap", max(STALL_GAP, scip.getParam("limits/gap")))
            scip.optimizeNogil()

    def _relay_log(self) -> None:
        if self._log:
            sys.stderr.write(self._log.read())

    def stop(self) -> None:
        if self._solving:
            with suppress(Exception):  # It is refused between two stages, and asked again.
                self._scip.interruptSolve()

    def _note(self, _: Any, event: Any) -> None:
        self._relay_log()
        if event.getType() == pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND:
            objective = self._scip.getSolObjVal(self._scip.getBestSol()) / self._lift
            self.latest = replace(self.latest, values=self._best(), objective=objective)
        else:
            self.latest = replace(self.latest, bound=self._bound(), nodes=self._scip.getNTotalNodes())

    def _best(self) -> Floats | None:
        if not self._scip.getNSols():
            return None
        best = self._scip.getBestSol()
        return np.array([self._scip.getSolVal(best, column) for column in self._columns])

    def _bound(self) -> float | None:
        bound = self._scip.getDualbound()
        return None if self._scip.isInfinity(abs(bound)) else bound / self._lift

    def _add_columns(self) -> None:
        program = self._program
        for low, high, whole, cost in np.c_[program.lower, program.upper, program.integer, program.costs]:
            checkpoint()
            kind = "I" if whole else "C"
            if whole and low >= 0 and high <= 1:
                kind = "B"
            self._columns.append(
                self._scip.addVar(vtype=kind, lb=finite(low), ub=finite(high), obj=self._lift * cost)
            )

    def _add_rows(self) -> None:
        program = self._program
        columns = self._columns
        for row, sides in enumerate(zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)):
            checkpoint()
            low, high = (finite(side * self._magnifier) for side in sides)
            if low is None and high is None:
                continue
            body = pyscipopt.quicksum(self._magnifier * w * columns[j] for w, j in program.entries(row))
            if row in program.nonlinear:
                body = body + self._sum(program.nonlinear[row])
            self._scip.addCons(pyscipopt.ExprCons(body, low, high))
        for members in program.ordered_sets:
            add = self._scip.addConsSOS1 if members.level == 1 else self._scip.addConsSOS2
            add([columns[column] for column in members.columns], weights=members.weights)

    def _add_objective(self) -> None:
        program = self._program
        scip = self._scip
        if program.maximize:
            scip.setMaximize()
        scip.addObjoffset(self._lift * program.offset)
        if program.nonlinear_costs:  # SCIP's objective is linear, so a variable stands for the rest.
            excess = self._sum(program.nonlinear_costs) - self._magnifier * scip.addVar(
                lb=None, obj=self._lift
            )
            scip.addCons(excess >= 0 if program.maximize else excess <= 0)

    def _add_start(self) -> None:
        start = self._program.start()
        if start and len(start) == self._program.integer.sum():
            solution = self._scip.createPartialSol()
            for column, value in start.items():
                self._scip.setSolVal(solution, self._columns[column], value)
            self._scip.addSol(solution)

    def _sum(self, terms: Terms) -> Any:
        return self._translator.sum_of([(self._magnifier * weight, term) for weight, term in terms])


class _Translator(Translator):
    def _added(self, terms: list[Any]) -> Any:
        polynomial = pyscipopt.quicksum(term for term in terms if isinstance(term, float | pyscipopt.Expr))
        return sum((term for term in terms if not isinstance(term, float | pyscipopt.Expr)), polynomial)

    def _multiplied(self, left: Any, right: Any) -> Any:
        return (_closed(left) if _is_sum(left) and _is_sum(right) else left) * right

    def _raised(self, base: Any, exponent: float) -> Any:
        return (_closed(base) if _is_sum(base) else base) ** exponent


def _is_sum(expression: Any) -> bool:
    return isinstance(expression, pyscipopt.Expr) and len(expression.terms) > 1


def _closed(expression: Any) -> Any:
    """A sum as a general expression. PySCIPOpt would multiply a product of n sums out, into 2^n terms."""
    return pyscipopt.scip.buildGenExprObj(expression)
