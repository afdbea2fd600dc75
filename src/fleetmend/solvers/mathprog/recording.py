"""What a run keeps of each solve, at no cost: the model's size, the solver, its nodes and its progress."""

from collections.abc import Callable

from fleetmend.core.edits import Model, provenance_of
from fleetmend.core.run import Progress, Run, Size, finite
from fleetmend.solvers.mathprog.outcome import Reply
from fleetmend.solvers.mathprog.program import Program


def size_of(program: Program) -> Size:
    return Size(len(program.variables), len(program.constraints), int((program.coefficients != 0).sum()))


class Recorder:
    """Adds one solve of a model to the run's `Effort`."""

    def __init__(
        self, model: Model, program: Program, run: Run, objective_at: Callable[[float], float] | None
    ) -> None:
        self._run = run
        self._objective_at = objective_at or float
        self._is_runs_model = model is run.model
        effort = run._effort
        size = size_of(program)
        is_first = provenance_of(model) is not None and effort.size is None
        if is_first:  # Later solves have cuts. A scaled clone has the provenance too.
            effort.size = size
        effort.largest = max(size, effort.largest or size)
        self._is_relaxation = is_first and program.is_linear and not program.integer.any()

    def record(self, reply: Reply, scale: float, objective: float | None = None) -> None:
        """Note a solver's reply, whose objective is ``scale`` times the model's.

        ``objective`` is the model's, at a solution that passed the check.
        """
        effort = self._run._effort
        if reply.nodes is not None:
            effort.nodes = (effort.nodes or 0) + reply.nodes
        if not self._is_runs_model:  # The objective of any other model says nothing of the instance's.
            return
        trace = [
            Progress(seconds, self._unscaled(value, scale), self._unscaled(bound, scale))
            for seconds, value, bound in reply.history
        ]
        end = Progress(self._run.elapsed(), self._unscaled(objective), self._unscaled(reply.bound, scale))
        effort.traces.append([*trace, end])
        if self._is_relaxation and reply.status == "optimal":
            effort.relaxation = end.objective

    def _unscaled(self, value: float | None, scale: float = 1.0) -> float | None:
        return None if value is None else finite(self._objective_at(value / scale))
