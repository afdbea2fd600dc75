"""A formulation: a Pyomo model, and the way between its variables and a decision."""

import logging
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.component import Component

from fleetmend.core.edits import Edits, Model, provenance_of
from fleetmend.core.problem import Decision, Solution
from fleetmend.core.registry import problem_of
from fleetmend.core.result import plain
from fleetmend.core.run import Expired, Run
from fleetmend.errors import format_list
from fleetmend.solvers.mathprog.cutting_planes import MOST_ROUNDS, no_good_cut, scratch_block, solve_and_cut
from fleetmend.solvers.mathprog.edits import edits_of
from fleetmend.solvers.mathprog.optimize import usual_request
from fleetmend.solvers.mathprog.outcome import Outcome


@dataclass(frozen=True)
class Formulation:
    """How to build a problem's Pyomo model, and how its variables stand for a decision.

    ``Method("milp", formulation=...)`` makes a method of it. That method solves the model, has the
    problem's evaluator check the decision, cuts off one that is rejected, and solves again. `formulate`,
    `export`, edited models and named solvers then work too.
    """

    build: Callable[[Any], Model]
    """``build(instance)`` gives a new model with one objective, which is the evaluator's."""
    read: Callable[[Any, Model], Decision]
    """``read(instance, model)`` gives the decision that the model's variables hold."""
    load: Callable[[Any, Model, Decision], None] | None = None
    """``load(instance, model, decision)`` sets the variables to a decision, for the solver to start from."""
    cut: Callable[[Any, Model, Decision, Edits], Iterable[Any]] | None = None
    """``cut(instance, model, decision, edits)`` is called after each solve, and gives lazy constraints:
    rows that this solution breaks and no true one does. If it gives none, the solution stands.

    Without it, a decision that the evaluator rejects gets a no-good cut on the model's binary variables.
    """
    _: KW_ONLY
    exact: bool = True
    """False if the model only approximates the evaluator, so that its bounds and proofs do not count."""
    highs: Mapping[str, Any] = field(default_factory=dict)
    """Options of HiGHS, which solves a linear model."""
    scip: Mapping[str, Any] = field(default_factory=dict)
    """Options of SCIP, which solves any other."""
    rounds: int = MOST_ROUNDS
    """The most times that the model is solved for one answer."""

    def solve(self, instance: Any, run: Run) -> Solution:
        """Solve ``run.model`` from ``run.start``, until a decision passes its check or time is up.

        A method that has work of its own to do before or after calls this. The model is left as it came,
        with the solution in its variables.

        Args:
            instance: The instance that the model was built from.
            run: The run that the method was given.
        """
        model = run.model
        warm_start = self.load is not None and run.start is not None
        if self.load and run.start is not None:
            self.load(instance, model, dict(run.start))
        request = usual_request(self.highs, self.scip, warm_start=warm_start)
        with scratch_block(model) as block:
            block.cuts = pyo.ConstraintList()
            check = _Check(self, instance, run, block.cuts)
            outcome = solve_and_cut(model, run, request, check.separate, self.rounds)
        return check.solution(outcome)

    def edits(self, instance: Any, model: Model, fresh: Model) -> Edits:
        """How a user's model differs from a fresh one.

        Args:
            instance: The instance that both were built from.
            model: The user's model.
            fresh: A model that was just built.
        """
        return edits_of(model, fresh)


class _Check:
    """Reads the decision after each solve, and cuts off one that is not what the model claims."""

    def __init__(self, formulation: Formulation, instance: Any, run: Run, cuts: Any) -> None:
        self.formulation = formulation
        self.instance = instance
        self.run = run
        self.cuts = cuts
        self.decision: Decision | None = None
        """The last one read."""
        self.stands = False
        """Whether that decision passed its check."""
        self.cuts_are_valid = True
        """False once a cut may have removed a feasible decision too."""
        self.bound: float | None = None
        """The solver's last bound before that."""

    def separate(self, outcome: Outcome) -> bool:
        """Add the cuts for the solution in the model, and say whether there were any."""
        model = self.run.model
        self._note_bound(outcome)
        self.decision = self.formulation.read(self.instance, model)
        if self.formulation.cut:
            rows = list(self.formulation.cut(self.instance, model, self.decision, self.run.edits) or ())
        else:
            rows = self._no_good_cuts()
        for row in rows:
            self.cuts.add(row)
        self.stands = not rows
        return bool(rows)

    def solution(self, outcome: Outcome) -> Solution:
        self._note_bound(outcome)
        decision = self.decision if self.stands else None
        proved = outcome.proved and self.cuts_are_valid
        warnings = list(outcome.warnings)
        if self.decision is not None and not (self.stands or proved):
            # A cut may only have corrected the objective. But nothing can check a user's rows after one.
            violations = self._violations()
            if violations:
                warnings.append(f"the evaluator rejected the solver's decision: {format_list(violations)}")
            elif not self.run.edits:
                decision = self.decision
        if not self.cuts_are_valid and decision is not None:
            warnings.append("a rejected decision was cut off by a row that may have removed others too")
        if not self.formulation.exact:
            if outcome.proved and decision is None:
                warnings.insert(0, "the model, an approximation, has no solution")
            return Solution(decision, warnings=warnings)
        return Solution(decision, proved, self.bound, warnings=warnings)

    def _note_bound(self, outcome: Outcome) -> None:
        if self.cuts_are_valid and (outcome.bound is not None or outcome.proved):
            self.bound = outcome.bound

    def _violations(self) -> list[str]:
        return list(problem_of(self.instance).evaluation(self.instance, plain(self.decision)).violations)

    def _no_good_cuts(self) -> list[Any]:
        # A user who has rewritten the model's rows is no longer held to the instance's.
        if self.run.edits.altered or not self._violations():
            return []
        free = [
            variable
            for variable in self.run.model.component_data_objects(pyo.Var)
            if not variable.fixed and variable.value is not None
        ]
        binaries = [variable for variable in free if variable.is_binary()]
        if not binaries:
            return []
        # With other variables, the same binaries may be part of another decision, and a feasible one.
        self.cuts_are_valid &= len(binaries) == len(free)
        return [no_good_cut(binaries)]


class EditableModel(pyo.ConcreteModel):
    """A model whose sets and constant parameters give way to a user's component of the same name.

    They only describe the model once it is built, so a release can add one without breaking a program.
    """

    def __setattr__(self, name: str, value: Any) -> None:
        self._give_way(name, value)
        super().__setattr__(name, value)

    def add_component(self, name: str, val: Any) -> None:
        self._give_way(name, val)
        super().add_component(name, val)

    def _give_way(self, name: str, value: Any) -> None:
        own = vars(self).get(name)
        if not isinstance(own, Component) or own is value or provenance_of(self) is None:
            return
        if not is_constant(own):
            return
        if not isinstance(value, Component):
            note = (
                f"setting model.{name} changes no row of the model; to change its data, change the instance"
            )
            warnings.warn(note, stacklevel=3)
        self.del_component(own)
        super().add_component(unique_component_name(self, f"{name}_"), own)


def _is_no_expiry(record: logging.LogRecord) -> bool:
    """Pyomo logs an error for whatever a rule raises, but a checkpoint that stops a rule is no error."""
    return not isinstance(sys.exception(), Expired)


logging.getLogger("pyomo.core").addFilter(_is_no_expiry)


def is_constant(component: Any) -> bool:
    """Whether a component is a set, or a parameter whose values have gone into the rows as numbers."""
    if component.ctype is pyo.Param:
        return not component.mutable
    return component.ctype in (pyo.Set, pyo.RangeSet)
