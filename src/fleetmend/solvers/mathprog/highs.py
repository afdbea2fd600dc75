"""A linear program, with or without integers, on HiGHS through highspy."""

import sys
from dataclasses import replace
from typing import Any

import highspy
import numpy as np

from fleetmend.core.run import Run, finite
from fleetmend.solvers.mathprog.outcome import Reply, Request, seconds_for_solver
from fleetmend.solvers.mathprog.program import Program
from fleetmend.solvers.mathprog.settings import options_for, refusal
from fleetmend.solvers.mathprog.solver_table import HIGHS

_STATUSES: dict[Any, Any] = {
    highspy.HighsModelStatus.kOptimal: "optimal",
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
    highspy.HighsModelStatus.kUnboundedOrInfeasible: "infeasible-or-unbounded",
}


class Highs:
    def __init__(self, program: Program, request: Request, run: Run) -> None:
        self.latest = Reply()
        self._program = program
        self._run = run
        self._stopping = False
        self._highs = highs = highspy.Highs()
        options = {"log_to_console": False, "output_flag": run.verbose, **options_for(HIGHS, request, run)}
        # Before the rows, since HiGHS drops small coefficients as it takes them.
        for name, value in options.items():
            if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
                raise refusal("HiGHS", name, value, dir(highspy.HighsOptions))
        if options["output_flag"] and "log_file" not in options:
            highs.cbLogging.subscribe(lambda event: print(event.message, end="", file=sys.stderr))
        self._accepted = highs.passModel(_lp(program)) != highspy.HighsStatus.kError
        if self._accepted and request.warm_start and (start := program.start()):
            highs.setSolution(
                len(start), np.array(list(start), dtype=np.int32), np.array(list(start.values()))
            )

    @staticmethod
    def version() -> str:
        return str(highspy.Highs().version())

    def solve(self) -> Reply:
        highs = self._highs
        if not self._accepted:
            return Reply()
        highs.cbSimplexInterrupt.subscribe(self._interrupt)
        highs.cbIpmInterrupt.subscribe(self._interrupt)
        highs.cbMipInterrupt.subscribe(self._note_bound)
        highs.cbMipImprovingSolution.subscribe(self._note_solution)
        if (seconds := seconds_for_solver(self._run)) is not None:
            highs.setOptionValue("time_limit", min(seconds, highs.getOptions().time_limit))
        try:
            highs.run()
            return replace(self._reply(), nodes=max(0, highs.getInfo().mip_node_count))
        finally:
            highs.clearCallbacks()
            highs.clearModel()
            # Its pool of threads would not survive a fork.
            highspy.Highs.resetThreadScheduler(False)

    def stop(self) -> None:
        self._stopping = True
        self._highs.setOptionValue("time_limit", 0.0)  # Presolve makes no callbacks, but reads this.

    def _reply(self) -> Reply:
        highs = self._highs
        info = self._highs.getInfo()
        solution = self._highs.getSolution()
        status = _STATUSES.get(highs.getModelStatus(), "stopped")
        feasible = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        found = solution.value_valid and (feasible or status == "optimal")
        values = np.array(solution.col_value) if found else None
        if self._program.integer.any():
            return Reply(status, values, finite(info.mip_dual_bound) if info.valid else None)
        if status != "optimal":
            return Reply(status, values)
        duals = np.array(solution.row_dual) if solution.dual_valid else None
        return Reply(status, values, info.objective_function_value, duals)

    def _interrupt(self, event: Any) -> None:
        if self._stopping:
            event.interrupt()

    def _note_bound(self, event: Any) -> None:
        state = event.data_out
        self.latest = replace(self.latest, bound=finite(state.mip_dual_bound), nodes=state.mip_node_count)
        self._interrupt(event)

    def _note_solution(self, event: Any) -> None:
        state = event.data_out
        values = np.array(state.mip_solution)
        self.latest = replace(self.latest, values=values, objective=finite(state.objective_function_value))


def _lp(program: Program) -> Any:
    lp = highspy.HighsLp()
    lp.num_col_ = len(program.variables)
    lp.num_row_ = len(program.constraints)
    lp.col_cost_ = program.costs
    lp.offset_ = program.offset
    lp.sense_ = highspy.ObjSense.kMaximize if program.maximize else highspy.ObjSense.kMinimize
    lp.col_lower_ = program.lower.tolist()
    lp.col_upper_ = program.upper.tolist()
    lp.row_lower_ = program.row_lower.tolist()
    lp.row_upper_ = program.row_upper.tolist()
    matrix = lp.a_matrix_
    matrix.format_ = highspy.MatrixFormat.kRowwise
    matrix.start_ = program.starts.tolist()
    matrix.index_ = program.columns.tolist()
    matrix.value_ = program.coefficients.tolist()
    if program.integer.any():
        kinds = (highspy.HighsVarType.kContinuous, highspy.HighsVarType.kInteger)
        lp.integrality_ = [kinds[whole] for whole in program.integer.tolist()]
    return lp
