"""What a problem and its methods declare, and what they hand back."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol

from fleetmend.core.decision_table import Decision, DecisionTable
from fleetmend.core.edits import Edits, Model
from fleetmend.core.encoding import Encoding
from fleetmend.core.instance import Instance
from fleetmend.core.lazy import loaded
from fleetmend.core.options import GAP, PLAIN, SOLVER, Option
from fleetmend.core.run import Run
from fleetmend.core.view import Axis, Chart, View
from fleetmend.fields import Label

_DERIVED: Any = None
"""The default of a field that follows from the others."""
Sense = Literal["min", "max"]


@dataclass(frozen=True)
class Evaluation:
    """What a decision is worth, computed from the instance and the decision alone."""

    objective: float
    """The value to minimise or maximise."""
    measures: Mapping[str, Any] = field(default_factory=dict)
    """Further figures of the decision, which the result keeps."""
    violations: Sequence[str] = ()
    """A sentence for each constraint that the decision breaks."""
    warnings: Sequence[str] = ()
    """Reasons for caution, as sentences."""
    evaluator: str | None = None
    """The evaluator that ran, for a problem that has several."""
    exact: bool = True
    """False for an approximation, on which nothing can be proved."""
    decision: Decision | None = None
    """The decision in its usual shape, where users may write it in others."""
    excess: float | None = None
    """How far it is from feasible, to guide a heuristic. By default, the count of its violations."""


@dataclass(frozen=True)
class Solution:
    """What a method found. The problem's evaluator prices and checks it."""

    decision: Mapping[str, Any] | None
    """The best decision found, or None."""
    proved: bool = False
    """With a decision: it is optimal. Without one: no decision is feasible."""
    bound: float | None = None
    """No decision has a better objective than this."""
    measures: Mapping[str, Any] = field(default_factory=dict)
    """What only the method knows, such as shadow prices."""
    warnings: Sequence[str] = ()
    """Without a decision, the first one says why."""
    evaluator: str | None = None
    """The evaluator to use, for a problem that has several."""
    started_by: str | None = None
    """Another algorithm that gave the method its start. The result keeps this in its measures."""
    improved_by: str | None = None
    """Likewise, one that repaired or improved decisions along the way."""
    finished_by: str | None = None
    """Likewise, one that completed, proved or replaced the method's answer."""


class FormulationLike(Protocol):
    """What a method needs of a `Formulation`, which lives above this layer, with Pyomo."""

    @property
    def build(self) -> Callable[[Any], Any]: ...

    @property
    def exact(self) -> bool: ...

    def solve(self, instance: Any, run: Run) -> Solution: ...

    def edits(self, instance: Any, model: Model, fresh: Model) -> Edits: ...


@dataclass(frozen=True)
class Method:
    """One way to solve a problem: a function ``solve``, a ``formulation`` for a solver, or both."""

    name: str
    """What ``--method`` takes."""
    solve: Callable[[Any, Run], Solution | None] = _DERIVED
    """``solve(instance, run)``. If it returns None, its answer is the best vector that it passed to
    `Encoding.evaluate`. By default, it is the formulation's `Formulation.solve`."""
    exact: bool = _DERIVED
    """Whether it proves its answer, given time. By default, only an exact formulation does."""
    seeded: bool = False
    """Whether the answer depends on the seed."""
    unfit: Callable[[Any], str | None] | None = None
    """Why the method cannot solve an instance, or None if it can. It should answer quickly."""
    formulate: Callable[[Any], Any] | None = None
    """Builds the Pyomo model that ``solve`` then finds in ``run.model``. A formulation brings its own."""
    slow: Callable[[Any], bool | str] | None = None
    """Whether it would take so long on an instance that ``auto`` should pass it over, or another reason."""
    scale: Callable[[Any, Any], AbstractContextManager[None]] | None = None
    """``scale(instance, model)`` suits the model to a solver's tolerances while `export` writes it."""
    options: Sequence[Option] = ()
    """Its settings, whose values ``solve`` finds in ``run.options``. A formulation alone has a solver's."""
    nonlinear: bool = False
    """Whether its model is nonlinear, so that ``auto`` tries it last for a solver of linear models."""
    formulation: FormulationLike | None = None
    """The `Formulation` that it solves."""
    start: str | None = None
    """Another method of the problem, whose decision becomes ``run.start``. The answer is never worse."""
    auto_limit: float | None = None
    """For a method whose proof may take very long: its time limit under ``auto``, unless one is given."""

    def __post_init__(self) -> None:
        defaults: dict[str, Any] = {"exact": False}
        if self.formulation is not None:
            # Of a lazy formulation, these are lazy too, and it counts as exact.
            defaults = {
                "solve": self.formulation.solve,
                "formulate": self.formulation.build,
                "exact": bool(self.formulation.exact),
            }
            if self.solve is _DERIVED and not self.options:
                object.__setattr__(self, "options", (PLAIN, GAP, SOLVER))
        for name, value in defaults.items():
            if getattr(self, name) is _DERIVED:
                object.__setattr__(self, name, value)

    def why_not(self, instance: Instance) -> str | None:
        """Why the method cannot solve an instance, or None if it can.

        Args:
            instance: An instance of the method's problem.
        """
        return self.unfit(instance) if self.unfit else None


@dataclass(frozen=True)
class Curve:
    """A trade-off curve, as a problem's ``frontier`` returns it."""

    points: Sequence[Mapping[str, Any]]
    """Each holds its two coordinates and a ``decision``."""
    x: Axis
    """The coordinate across."""
    y: Axis
    """The coordinate upwards."""
    method: str
    """The name of the method that traced it."""
    proved: bool
    """Whether every point is exact and, on a discrete curve, none is missing."""
    steps: bool = False
    """Whether only the points themselves can be reached."""
    seeded: bool = False
    """Whether the curve depends on the seed."""
    warnings: Sequence[str] = ()
    """Reasons for caution, as sentences."""
    measures: Mapping[str, Any] = field(default_factory=dict)
    """Figures of the curve as a whole."""
    charts: Callable[[], Sequence[Chart]] | None = None
    """Pictures in place of the plain line through the points."""
    headline: str | None = None
    """In place of the sentence that gives the two ends."""


@dataclass(frozen=True)
class Estimate:
    """A simulated mean with its 95% interval, beside the computed value that it checks."""

    mean: float
    """The simulated mean."""
    low: float
    """The lower end of its interval."""
    high: float
    """The upper end."""
    computed: float | None = None
    """The evaluator's value, if it has one."""


@dataclass(frozen=True)
class Sample:
    """What a problem's ``simulate`` returns."""

    estimates: Mapping[str, Estimate]
    """By the name of the measure."""
    samples: int
    """How many samples were drawn."""
    unit: str
    """What was counted as one sample, in the plural: "cycles", "events"."""
    measures: Mapping[str, Any] = field(default_factory=dict)
    """Further figures of the run."""
    warnings: Sequence[str] = ()
    """Reasons for caution, as sentences."""
    view: View | None = None
    """Further sections to show after the estimates."""
    charts: Callable[[], Sequence[Chart]] | None = None
    """Further pictures to show before that of the estimates."""
    is_forecast: bool = False
    """Whether ``view`` is the answer, and so comes before the estimates that check it."""


@dataclass(frozen=True)
class Limit:
    """A ``frontier`` as the best objective at each value of one limit. Any method can trace it."""

    key: str
    """The instance's key that sets the limit, as `Instance.replace` takes it."""
    measure: str
    """The evaluator's measure that gives the tightest value of the key which a decision still meets."""
    loosest: float
    """The value at which the curve starts."""
    tightest: float
    """The value beyond which no decision is sought."""
    step: float | None = None
    """For a quicker curve that is only a sample: the least difference between two values to try."""


@dataclass(frozen=True)
class SuiteCase:
    """A generated instance of a suite, and what is known of its optimum where none is proved."""

    family: str
    """The generator's name among the problem's ``families``."""
    size: int
    """The size to generate."""
    seed: int = 0
    """The generator's seed."""
    best: float | None = None
    """The objective of the best known decision."""
    bound: float | None = None
    """No decision has a better objective than this."""


@dataclass(frozen=True)
class Problem:
    """A kind of decision: its data, its evaluator, its methods and how its answers read."""

    name: str
    """What the key ``problem`` of its instances holds."""
    instance: type[Instance]
    """The class of its instances."""
    evaluate: Callable[..., Evaluation]
    """``evaluate(instance, decision)``, with a third argument if there are several ``evaluators``."""
    methods: Sequence[Method]
    """In order of preference: ``auto`` takes the first that fits."""
    sense: Sense | Callable[[Any], Sense] = "min"
    """Whether the objective is minimised or maximised, or a function of the instance that says so."""
    evaluators: Sequence[str] = ()
    """The names of its evaluators, if it has several."""
    describe: Callable[[Any, Any], View] | None = None
    """``describe(instance, result)`` gives the words and tables for a result that has a decision."""
    charts: Callable[[Any, Any], Sequence[Chart]] | None = None
    """``charts(instance, result)`` gives its pictures."""
    assumptions: Callable[[Any], Sequence[str]] | None = None
    """``assumptions(instance)`` gives a sentence for each thing that the model takes for granted."""
    frontier: Callable[[Any, str | None, Run], Curve] | Limit | None = None
    """A `Limit` to tighten, or ``frontier(instance, method, run)``, where a method of None means ``auto``."""
    simulate: Callable[[Any, Decision, int | None, Run], Sample] | None = None
    """``simulate(instance, decision, samples, run)``, where None means the problem's default."""
    generate: Callable[[int, int], Instance] | None = None
    """``generate(size, seed)`` makes a random instance."""
    suites: Mapping[str, Sequence[int | SuiteCase]] = field(default_factory=dict)
    """The instances of each benchmark suite. A number is a size for ``generate``."""
    decision_table: DecisionTable | None = None
    """A decision as the rows of a CSV file. By default, its keys become the columns."""
    fallback: Callable[[Any, Run], Solution] | None = None
    """A quick decision, for when a method is stopped in its set-up, or a solver ends without any."""
    families: Mapping[str, Callable[[int, int], Instance]] = field(default_factory=dict)
    """Further generators by name, each called as ``generate`` is."""
    encode: Callable[[Any], Encoding] | None = None
    """An instance's decisions as vectors, for heuristics."""
    frontier_options: Mapping[str, Sequence[Option]] = field(default_factory=dict)
    """The settings of ``frontier``, for each method that has any. ``auto`` is a name here too."""
    cost_rate: bool = False
    """Whether the objective and ``cost`` are per unit of time, and so may be shown for 1,000 units."""
    frontier_methods: Sequence[str] = ()
    """The names that a ``frontier`` function takes. Without them, it checks the name itself."""
    objective: Label | Callable[[Any], Label] | None = None
    """What sweeps and default answers call the objective, or a function of the instance that says so."""

    def evaluation(self, instance: Instance, decision: Decision, evaluator: str | None = None) -> Evaluation:
        """What ``evaluate`` makes of a decision.

        Args:
            instance: An instance of this problem.
            decision: The decision, in the types of JSON.
            evaluator: One of ``evaluators``, or None for the problem's choice.
        """
        evaluate = loaded(self.evaluate)
        return evaluate(instance, decision, evaluator) if self.evaluators else evaluate(instance, decision)

    def objective_of(self, instance: Instance) -> Label:
        """What the objective is called.

        Args:
            instance: An instance of this problem.
        """
        label = self.objective(instance) if callable(self.objective) else self.objective or Label()
        return label if label.words else replace(label, words="Objective")

    def sense_of(self, instance: Instance) -> Sense:
        """Whether the objective is minimised or maximised.

        Args:
            instance: An instance of this problem.
        """
        return self.sense(instance) if callable(self.sense) else self.sense
