"""A linear or quadratic program on CPLEX, through its Python library."""

import signal
import sys
from functools import reduce
from typing import Any

import cplex
import numpy as np
from cplex.callbacks import Context
from cplex.exceptions import CplexError, error_codes

from fleetmend.errors import InputError
from fleetmend.solvers.mathprog.expressions import standard_form
from fleetmend.solvers.mathprog.library import LibrarySession, bound_of, one_sided_rows
from fleetmend.solvers.mathprog.outcome import NONLINEAR, Reply
from fleetmend.solvers.mathprog.program import Terms
from fleetmend.solvers.mathprog.solver_table import CPLEX

_CODES = cplex.SolutionInterface.status
_STATUSES: dict[int, Any] = {
    **dict.fromkeys((_CODES.optimal, _CODES.MIP_optimal, _CODES.optimal_tolerance), "optimal"),
    **dict.fromkeys((_CODES.infeasible, _CODES.MIP_infeasible), "infeasible"),
    **dict.fromkeys(
        (
            _CODES.unbounded,
            _CODES.MIP_unbounded,
            _CODES.infeasible_or_unbounded,
            _CODES.MIP_infeasible_or_unbounded,
        ),
        "infeasible-or-unbounded",
    ),
}
_ABORTED = (_CODES.abort_user, _CODES.MIP_abort_feasible, _CODES.MIP_abort_infeasible)
_NOT_CONVEX = (error_codes.CPXERR_Q_NOT_POS_DEF, error_codes.CPXERR_QCP_SENSE)


class Cplex(LibrarySession):
    title = "CPLEX"
    solver = CPLEX
    errors = (CplexError,)

    @staticmethod
    def version() -> str:
        with cplex.Cplex() as model:
            return str(model.get_version())

    def _open(self) -> None:
        self._model = model = cplex.Cplex()
        for direct in (
            model.set_log_stream,
            model.set_results_stream,
            model.set_warning_stream,
            model.set_error_stream,
        ):
            direct(sys.stderr if self._run.verbose else None)
        self._aborter = model.use_aborter(cplex.Aborter())

    def _set(self, name: str, value: Any) -> None:
        reduce(getattr, name.split("_"), self._model.parameters).set(value)

    def _option_names(self) -> list[str]:
        names = (repr(parameter) for parameter, _ in self._model.parameters.get_all())
        return [name.removeprefix("parameters.").replace(".", "_") for name in names]

    def _load(self) -> None:
        program = self._program
        model = self._model
        kinds = "".join(np.where(program.integer, "I", "C")) if program.integer.any() else ""
        model.variables.add(program.costs.tolist(), program.lower.tolist(), program.upper.tolist(), kinds)
        rows = list(one_sided_rows(program))
        linear = [each for each in rows if each[0] not in program.nonlinear]
        self._rows = [row for row, _, _ in linear]
        model.linear_constraints.add(
            [_sparse(program.entries(row)) for row in self._rows],
            [sense for _, sense, _ in linear],
            [side for _, _, side in linear],
        )
        for row, sense, side in rows:
            if row in program.nonlinear:
                self._add_quadratic_row(program.entries(row), program.nonlinear[row], sense, side)
        for members in program.ordered_sets:
            model.SOS.add(str(members.level), cplex.SparsePair(members.columns, members.weights))
        model.objective.set_sense(
            model.objective.sense.maximize if program.maximize else model.objective.sense.minimize
        )
        model.objective.set_offset(program.offset)
        if program.nonlinear_costs:
            self._add_quadratic_costs()

    def _add_quadratic_row(
        self, entries: list[tuple[float, int]], terms: Terms, sense: str, side: float
    ) -> None:
        constant, linear, products = self._expanded(entries, terms)
        triples = cplex.SparseTriple(*map(list, zip(*products, strict=True)))
        self._model.quadratic_constraints.add(_sparse(linear), triples, sense, side - constant)

    def _add_quadratic_costs(self) -> None:
        program = self._program
        objective = self._model.objective
        costs = [(cost, j) for j, cost in enumerate(program.costs.tolist())]
        constant, linear, products = self._expanded(costs, program.nonlinear_costs)
        objective.set_offset(program.offset + constant)
        objective.set_linear([(j, cost) for cost, j in linear])
        for i, j, weight in products:  # CPLEX's objective is x'Qx / 2, with Q symmetric.
            objective.set_quadratic_coefficients(i, j, 2 * weight if i == j else weight)

    def _expanded(
        self, entries: list[tuple[float, int]], terms: Terms
    ) -> tuple[float, list[tuple[float, int]], list[tuple[int, int, float]]]:
        """A quadratic's constant, its linear entries, and its products as two columns and a weight."""
        variables = self._program.variables
        column_of = self._program.column_of
        summands = [*((weight, variables[j]) for weight, j in entries), *terms]
        form = standard_form(sum(weight * term for weight, term in summands), quadratic=True)
        if form.nonlinear_expr is not None:
            raise InputError(NONLINEAR.format(CPLEX.name))
        linear = zip(form.linear_coefs, form.linear_vars, strict=True)
        products = zip(form.quadratic_coefs, form.quadratic_vars, strict=True)
        return (
            float(form.constant),
            [(float(weight), column_of[id(x)]) for weight, x in linear],
            [(column_of[id(x)], column_of[id(y)], float(weight)) for weight, (x, y) in products],
        )

    def _start_from(self, start: dict[int, float]) -> None:
        self._model.MIP_starts.add(
            cplex.SparsePair(list(start), list(start.values())), self._model.MIP_starts.effort_level.auto
        )

    def _optimize(self) -> Reply:
        model = self._model
        solution = self._model.solution
        branches = self._program.integer.any() or self._program.ordered_sets
        if branches:
            model.set_callback(self, Context.id.global_progress)
        try:
            model.solve()
        except CplexError as error:
            if _code(error) in _NOT_CONVEX:
                raise InputError(NONLINEAR.format(CPLEX.name)) from None
            raise
        if solution.get_status() in _ABORTED and not self._aborter.is_aborted():
            signal.raise_signal(signal.SIGINT)  # CPLEX took a Ctrl-C that the program has yet to hear.
        status = _STATUSES.get(solution.get_status(), "stopped")
        found = solution.get_solution_type() != solution.type.none
        values = (
            np.array(solution.get_values()) if found and (branches or solution.is_primal_feasible()) else None
        )
        if branches:
            return Reply(status, values, bound_of(solution.MIP.get_best_objective()))
        if status != "optimal":
            return Reply(status, values)
        if not self._program.is_linear:
            return Reply(status, values, solution.get_objective_value())
        duals = np.zeros(len(self._program.constraints))
        np.add.at(duals, self._rows, solution.get_dual_values())
        return Reply(status, values, solution.get_objective_value(), duals)

    def _nodes(self) -> int:
        if not (self._program.integer.any() or self._program.ordered_sets):
            return 0
        return int(self._model.solution.progress.get_num_nodes_processed())

    def invoke(self, context: Any) -> None:
        """CPLEX calls a method of this name as its search goes on."""
        found = context.get_int_info(Context.info.feasible)
        self.latest = Reply(
            values=np.array(context.get_incumbent()) if found else None,
            bound=bound_of(context.get_double_info(Context.info.best_bound)),
            objective=context.get_incumbent_objective() if found else None,
        )

    def _interrupt(self) -> None:
        self._aborter.abort()

    def _is_size_limit(self, error: Any) -> bool:
        return _code(error) == error_codes.CPXERR_RESTRICTED_VERSION

    def _close(self) -> None:
        self._model.end()
        self._aborter.end()


def _sparse(entries: list[tuple[float, int]]) -> Any:
    return cplex.SparsePair([j for _, j in entries], [weight for weight, _ in entries])


def _code(error: Exception) -> int | None:
    return error.args[2] if isinstance(error, cplex.exceptions.CplexSolverError) else None
