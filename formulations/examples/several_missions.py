"""Selective maintenance over several missions: what to do to each component at each break.

An action removes a share of a component's age, and each mission then adds its length. Every mission must
reach a target of reliability, and every break has only so many hours. The least cost is sought.

    python several_missions.py [MISSIONS]
    fleetmend solve several-missions.toml --plugin several_missions.py --report plan.html
    fleetmend frontier several-missions.toml --plugin several_missions.py --plot costs.png
"""

import math
import sys
from collections import defaultdict
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pyomo.environ as pyo
from pydantic import model_validator

import fleetmend
from fleetmend import (
    Encoding,
    Evaluation,
    Formulation,
    Instance,
    Method,
    Problem,
    Record,
    Run,
    Solution,
    Table,
)
from fleetmend.modeling import linear_reliability_block
from fleetmend.toolkit import (
    GA,
    Decision,
    DecisionTable,
    Label,
    Limit,
    Name,
    NonNegative,
    OpenProbability,
    PlacedError,
    Positive,
    PositiveCount,
    require_unique,
    validate,
)

# The data


class Action(NamedTuple):
    """The shares of a component's age that an action leaves, and of its price and hours that it takes."""

    age: float
    price: float
    hours: float


ACTIONS = {"leave": Action(1, 0, 0), "repair": Action(0.5, 0.4, 0.5), "replace": Action(0, 1, 1)}
ROUNDING = 1e-9
"""A sum of hours may exceed its limit by this share."""
ActionName = Literal["leave", "repair", "replace"]


class Component(Record):
    component: Name
    block: Name
    """The blocks are in series."""
    shape: Annotated[Positive, Label("Weibull shape")]
    scale: Annotated[Positive, Label("Weibull scale", "time")]
    age: Annotated[NonNegative, Label("Age", "time")]
    price: NonNegative
    hours: Annotated[NonNegative, Label("Hours to replace")]

    def reliability(self, age: float, length: float) -> float:
        """The chance of lasting a mission that starts at this age."""
        return math.exp((age / self.scale) ** self.shape - ((age + length) / self.scale) ** self.shape)


class SeveralMissions(Instance):
    problem: Literal["several-missions"] = "several-missions"
    components: Table[Component]
    needed: Annotated[PositiveCount, Label("Components needed in each block")]
    missions: PositiveCount
    length: Annotated[Positive, Label("Length of a mission", "time")]
    target: Annotated[OpenProbability, Label("Least reliability of each mission", "share")]
    hours: Annotated[NonNegative, Label("Hours of work in a break")]

    @property
    def blocks(self) -> dict[str, list[str]]:
        members = defaultdict(list)
        for row in self.components:
            members[row.block].append(row.component)
        return members

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_unique([row.component for row in self.components], "components", "component")
        if self.needed > min(map(len, self.blocks.values())):
            raise PlacedError("is more than the components of the smallest block", "needed")
        return self


class Plan(Record):
    """A decision: by mission, counted from 1, the action on each component in the break before it."""

    actions: dict[Name, dict[Name, ActionName]]


class Job(Record):
    """A row of the decision's table."""

    mission: Annotated[PositiveCount, Label("Before mission")]
    component: Name
    action: ActionName


# The evaluator, which judges every method


def evaluate(instance: SeveralMissions, decision: Decision) -> Evaluation:
    plan = validate(Plan, decision, "decision").actions
    missions = [str(mission) for mission in range(1, instance.missions + 1)]
    ages = {row.component: row.age for row in instance.components}
    if plan.keys() != set(missions) or any(actions.keys() != ages.keys() for actions in plan.values()):
        raise fleetmend.InputError("decision.actions: should have each mission, and in it each component")

    cost = 0.0
    excess = 0.0
    violations = []
    measures: dict[str, Any] = {"hours": {}, "reliability": {}}
    for mission in missions:
        hours = 0.0
        lasts = {}
        for row in instance.components:
            action = ACTIONS[plan[mission][row.component]]
            cost += action.price * row.price
            hours += action.hours * row.hours
            age = action.age * ages[row.component]
            lasts[row.component] = row.reliability(age, instance.length)
            ages[row.component] = age + instance.length
        blocks = ([lasts[name] for name in members] for members in instance.blocks.values())
        reliability = math.prod(at_least(instance.needed, chances) for chances in blocks)

        if hours > instance.hours * (1 + ROUNDING):
            violations.append(f"the break before mission {mission} takes {hours:g} hours")
            excess += 1 - instance.hours / hours
        if reliability < instance.target:
            violations.append(f"mission {mission} has a reliability of {reliability:.6f}")
            excess += (instance.target - reliability) / (1 - instance.target)
        measures["hours"][f"mission {mission}"] = hours
        measures["reliability"][f"mission {mission}"] = reliability
    measures["least_reliability"] = min(measures["reliability"].values())
    return Evaluation(cost, measures, violations, excess=excess)


def at_least(needed: int, chances: list[float]) -> float:
    """The chance that at least so many of these independent components last."""
    exactly = np.ones(1)
    for chance in chances:
        exactly = np.convolve(exactly, [1 - chance, chance])
    return float(exactly[needed:].sum())


# The model: each component is a path through the ages that it can have


def possible_ages(instance: SeveralMissions) -> dict[tuple[str, int], list[float]]:
    """For each component and mission, the ages at which the component can arrive at the break."""
    ages = {}
    for row in instance.components:
        reached = {row.age}
        for mission in range(1, instance.missions + 1):
            ages[row.component, mission] = sorted(reached)
            reached = {action.age * age + instance.length for age in reached for action in ACTIONS.values()}
    return ages


def build(instance: SeveralMissions) -> Any:
    rows = {row.component: row for row in instance.components}
    ages = possible_ages(instance)
    diagram: dict[str, Any] = {"system": {"series": list(instance.blocks)}}
    diagram |= {block: {"k": instance.needed, "of": members} for block, members in instance.blocks.items()}

    model: Any = pyo.ConcreteModel("several-missions")
    model.components = pyo.Set(initialize=list(rows), doc="The components")
    model.missions = pyo.RangeSet(instance.missions, doc="The missions, each with a break before it")
    model.actions = pyo.Set(initialize=list(ACTIONS), doc="What can be done in a break")
    model.states = pyo.Set(
        initialize=[(name, mission, age) for name, mission in ages for age in ages[name, mission]],
        doc="A component, a mission, and an age on arrival at the break",
    )

    @model.Param(model.components, model.actions, doc="The cost of an action")
    def price(model: Any, name: str, action: str) -> float:
        return ACTIONS[action].price * rows[name].price

    @model.Param(model.components, model.actions, doc="The hours that an action takes")
    def hours(model: Any, name: str, action: str) -> float:
        return ACTIONS[action].hours * rows[name].hours

    model.take = pyo.Var(model.states, model.actions, domain=pyo.Binary, doc="Arrives so old, and gets this")

    @model.Expression(model.components, model.missions, model.actions, doc="Whether it gets the action")
    def choose(model: Any, name: str, mission: int, action: str) -> Any:
        return sum(model.take[name, mission, age, action] for age in ages[name, mission])

    def departures(name: str, mission: int) -> dict[float, Any]:
        """For each age at which the component can leave the break: the sum that is 1 if it does."""
        leaves: dict[float, Any] = defaultdict(int)
        for age, action in product(ages[name, mission], ACTIONS):
            leaves[ACTIONS[action].age * age] += model.take[name, mission, age, action]
        return leaves

    @model.Constraint(model.states, doc="A component that arrives at an age gets one action there")
    def path(model: Any, name: str, mission: int, age: float) -> Any:
        arrives = 1
        if mission > 1:
            earlier = departures(name, mission - 1).items()
            arrives = sum(left for left_at, left in earlier if left_at + instance.length == age)
        return sum(model.take[name, mission, age, action] for action in model.actions) == arrives

    @model.Constraint(model.missions, doc="The work of a break fits its hours")
    def break_hours(model: Any, mission: int) -> Any:
        jobs = product(model.components, model.actions)
        work = sum(model.hours[name, action] * model.choose[name, mission, action] for name, action in jobs)
        return work <= instance.hours

    @model.Block(model.missions, doc="Each mission reaches the target")
    def outcome(block: Any, mission: int) -> None:
        values = defaultdict(list)
        for name in model.components:
            for age, left in departures(name, mission).items():
                values[name].append((rows[name].reliability(age, instance.length), left))
        block.system = linear_reliability_block(diagram, values, hazard=True, target=instance.target)

    @model.Objective(doc="The cost of all actions")
    def cost(model: Any) -> Any:
        return sum(model.price[name, action] * chosen for (name, _, action), chosen in model.choose.items())

    return model


def read(instance: SeveralMissions, model: Any) -> Decision:
    plan: dict[str, dict[str, str]] = {str(mission): {} for mission in model.missions}
    for (name, mission, action), chosen in model.choose.items():
        if pyo.value(chosen) > 0.5:
            plan[str(mission)][name] = action
    return {"actions": plan}


def load(instance: SeveralMissions, model: Any, decision: Decision) -> None:
    for variable in model.take.values():
        variable.value = 0
    for row in instance.components:
        age = row.age
        for mission in model.missions:
            action = decision["actions"][str(mission)][row.component]
            model.take[row.component, mission, age, action].value = 1
            age = ACTIONS[action].age * age + instance.length


NO_PROBING = {"presolve_rule_off": 2**15}
"""On thousands of patterns, this step of HiGHS takes a third of the time and gains nothing."""
MILP = Formulation(build, read, load, highs=NO_PROBING)

# Two heuristics


def encode(instance: SeveralMissions) -> Encoding:
    """A gene for each mission and component, for the genetic algorithm."""
    names = [row.component for row in instance.components]

    def decode(genes: Any) -> Decision:
        actions = np.array(list(ACTIONS))[genes].reshape(instance.missions, -1).tolist()
        return {"actions": {str(n): dict(zip(names, row, strict=True)) for n, row in enumerate(actions, 1)}}

    lowest = np.zeros(instance.missions * len(names), dtype=int)
    return Encoding.of(partial(evaluate, instance), lowest, lowest + len(ACTIONS) - 1, decode)


def one_break_at_a_time(instance: SeveralMissions, run: Run) -> Solution:
    """Plan each break at the least cost for its own mission, with no thought for the next."""
    plan = {}
    rows = instance.components
    for mission in range(1, instance.missions + 1):
        if not (seconds := run.remaining()):
            return Solution(None)
        one_break = instance.replace(missions=1, components=rows)
        step = fleetmend.solve(one_break, "milp", time_limit=seconds, options={"plain": True})
        if step.decision is None:
            return Solution(None, warnings=[f"it found no plan for the break before mission {mission}"])
        actions = step.decision["actions"]["1"]
        plan[str(mission)] = actions
        rows = [
            row.model_copy(update={"age": ACTIONS[actions[row.component]].age * row.age + instance.length})
            for row in rows
        ]
    return Solution({"actions": plan})


SEVERAL_MISSIONS = Problem(
    "several-missions",
    SeveralMissions,
    evaluate,
    methods=[
        Method("milp", formulation=MILP, start="one-break"),
        Method("one-break", one_break_at_a_time),
        GA,
    ],
    encode=encode,
    objective=Label("Cost", "money"),
    decision_table=DecisionTable.of(Job, actions="action"),
    frontier=Limit("target", measure="least_reliability", loosest=0.9, tightest=0.999, step=0.002),
)

if __name__ == "__main__":
    fleetmend.register_problem(SEVERAL_MISSIONS)
    instance = fleetmend.load(Path(__file__).with_name("several-missions.toml"))
    if sys.argv[1:]:
        instance = instance.replace(missions=int(sys.argv[1]))
    for method in SEVERAL_MISSIONS.methods:
        result = fleetmend.solve(instance, method.name, time_limit=60)
        cost = "-" if result.objective is None else f"{result.objective:.1f}"
        print(f"{method.name:<10} {result.status:<11} {cost:>6}  in {result.seconds:.1f} s")
