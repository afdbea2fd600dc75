"""The two Pyomo models of formulations/repair-plan.md, and the way between their variables and a plan.

Both have the same choices, limits, target and objective, and differ in how they compute the risk. `MINLP`
decomposes each block's chance of failure on its members, one at a time (Barlow and Proschan's pivotal
decomposition). `MILP` has a binary for each pattern of a module, under which that chance is a number.
"""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.edits import Edits, Model
from fleetmend.core.instance import derived
from fleetmend.core.problem import Decision
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.patterns import chances_within, patterns_of
from fleetmend.diagrams.probability import Chances, hazard
from fleetmend.diagrams.structure import below, factors_of
from fleetmend.errors import unknown
from fleetmend.modeling.formulation import EditableModel, Formulation
from fleetmend.modeling.linear_reliability import CAPPED_HAZARD, Listed, add_flows, add_patterns, total_hazard
from fleetmend.modeling.reliability import Decomposition, pivotal_failure, reliability_block
from fleetmend.repair_plan.arrays import requirements_of, structure_of, table_of
from fleetmend.repair_plan.evaluate import counts_of, outcome_of
from fleetmend.repair_plan.instance import RepairPlan
from fleetmend.repair_plan.listing import (
    LaterPattern,
    Layout,
    ListedModule,
    Listing,
    is_lone_component,
    layout_of,
    listed_options,
    options_taken,
    rows_of_module,
    rows_of_options,
)
from fleetmend.solvers.mathprog.edits import edits_of
from fleetmend.solvers.mathprog.expressions import weighted

VARIABLES = ("choose", "copies", "failure", "perfect", "hazard", "pattern", "flow")
"""The variables that either model may have."""
REQUIREMENTS = ("limit", "target")
"""The rows that say what is asked of a plan. All others say what a plan is."""
DEFINITIONS = ("risk", "reliability", "component_reliability")
"""The expressions that count as equations: to redefine one is an edit, even where no row uses it."""

Choice = tuple[str, str]
"""A component, and one of its actions or candidates."""


class Risk(NamedTuple):
    """How ``model.risk`` measures failure: as the hazard -ln R, which adds up in series, or as 1 - R."""

    is_hazard: bool

    def at_hazard(self, hazard: float) -> float:
        return min(hazard, CAPPED_HAZARD) if self.is_hazard else -math.expm1(-hazard)

    def reliability(self, risk: float) -> float:
        return math.exp(-risk) if self.is_hazard else max(0.0, 1 - risk)


class Form(NamedTuple):
    """What the methods know of a model beside its components. It travels with a clone too."""

    risk: Risk
    listing: Listing | None = None
    """The patterns of the linear model."""
    maximises_logarithm: bool = False
    """Whether the objective is ln R, where a result speaks of R."""

    @property
    def is_linear(self) -> bool:
        return self.listing is not None


def form_of(model: Model) -> Form:
    return model._form


# What both models have


def _new_model(instance: RepairPlan) -> Model:
    """The choices, what they use, and the limits."""
    model = EditableModel("repair-plan")
    model.components = pyo.Set(initialize=instance.names, doc="The components")
    model.blocks = pyo.Set(initialize=list(instance.blocks), doc="The system and its sub-blocks")
    model.resources = pyo.Set(initialize=instance.resources, doc="Cost, and whatever else has a limit")
    model.choices = pyo.Set(
        initialize=_choices(instance), dimen=2, doc="Pairs of a component and an action or a candidate"
    )
    model.capacity = pyo.Param(
        model.resources,
        initialize=dict(instance.limits),
        within=pyo.Any,
        doc="The most of a resource that a plan may use",
    )
    checkpoint()
    if instance.actions:
        _add_actions(instance, model)
    else:
        _add_copies(instance, model)
    checkpoint()
    taken = choice_variables(instance, model)
    # These are plain lists, since with several resources a Param would double the time of building.
    amounts = dict(zip(instance.resources, table_of(instance).use.T.tolist(), strict=True))

    @model.Expression(model.resources, doc="What the plan uses of a resource")
    def use(model: Model, resource: str) -> Any:
        return _linear_sum(amount * x for amount, x in zip(amounts[resource], taken, strict=True) if amount)

    model.cost = pyo.Expression(expr=model.use["cost"], doc="The cost of the plan")

    @model.Constraint(list(instance.limits), doc="The plan keeps to each limit")
    def limit(model: Model, resource: str) -> Any:
        return model.use[resource] <= model.capacity[resource]

    return model


def _add_actions(instance: RepairPlan, model: Model) -> None:
    choices = _choices_by_component(instance)
    model.choice_reliability = _choice_parameter(
        model,
        table_of(instance).works,
        doc="The chance that the component lasts the mission after this action",
    )
    model.choose = pyo.Var(model.choices, domain=pyo.Binary, doc="Whether the component gets this action")
    checkpoint()

    @model.Constraint(model.components, doc="Each component gets exactly one action")
    def one_action(model: Model, component: str) -> Any:
        return _linear_sum(model.choose[choice] for choice in choices[component]) == 1

    @model.Expression(model.components, doc="The chance that a component lasts the mission")
    def component_reliability(model: Model, component: str) -> Any:
        return _linear_sum(
            model.choice_reliability[choice] * model.choose[choice] for choice in choices[component]
        )


def _add_copies(instance: RepairPlan, model: Model) -> None:
    choices = _choices_by_component(instance)
    model.copies = pyo.Var(
        model.choices, domain=pyo.NonNegativeIntegers, doc="The copies of this candidate in the component"
    )
    checkpoint()

    @model.Constraint(model.components, doc="Each component has from one copy to max_copies")
    def copy_count(model: Model, component: str) -> Any:
        return 1, _linear_sum(model.copies[choice] for choice in choices[component]), instance.max_copies


def _add_block_reliability(
    instance: RepairPlan, model: Model, module_reliability: Callable[[Model, int], Any]
) -> None:
    """Each block's reliability is built when it is first used, since most models need none.

    ``module_reliability(model, node)`` gives it in the model's own variables, or None. A block that they do
    not cover, such as one that shares parts with another, gets a diagram of its own.
    """
    modules = structure_of(instance).blocks

    @model.Expression(pyo.Any, doc="The chance that a named block works")
    def block_reliability(model: Model, name: str) -> Any:
        if name not in instance.blocks:
            raise KeyError(unknown("block", name, instance.blocks))
        reliability = module_reliability(model, modules[name]) if name in modules else None
        if reliability is not None:
            return reliability
        diagram = reliability_block(instance.blocks, model.component_reliability, top=name)
        model.add_component(f"diagram_{list(instance.blocks).index(name)}", diagram)
        return diagram.reliability


def _add_objective(instance: RepairPlan, model: Model) -> None:
    """The least cost at which the risk meets the target or, without a target, the most reliability."""
    checkpoint()
    form = form_of(model)
    if form.maximises_logarithm:
        model.objective = pyo.Objective(expr=-model.risk, sense=pyo.maximize, doc="The most ln(reliability)")
        return
    if instance.target is None:
        model.objective = pyo.Objective(
            expr=model.reliability, sense=pyo.maximize, doc="The most reliability"
        )
        return
    model.most_risk = pyo.Param(
        initialize=form.risk.at_hazard(requirements_of(instance).most_hazard), doc="The risk of the target"
    )

    @model.Constraint(doc="The system reaches the target")
    def target(model: Model) -> Any:
        return model.risk <= model.most_risk.value if instance.target else pyo.Constraint.Skip

    model.objective = pyo.Objective(expr=model.cost, doc="The least cost")


# The nonlinear model


def build_minlp(instance: RepairPlan) -> Model:
    model = _new_model(instance)
    model._form = Form(Risk(is_hazard=len(factors_of(structure_of(instance))) > 1))
    states = decomposition_of(instance)
    model.states = pyo.Set(initialize=list(states.pivots), doc="The states of the blocks' decision diagrams")
    model.failure = pyo.Var(
        [*states.components, *model.states],
        bounds=(0, 1),
        doc="The chance of failure of a component, or from a state",
    )
    if instance.actions:
        _add_failure_after_actions(instance, model, states.components)
    else:
        _add_failure_of_copies(instance, model, states.components)
    checkpoint()

    @model.Constraint(model.states, doc="Pivotal decomposition of each state on its member")
    def failure_rule(model: Model, state: str) -> Any:
        # q[state] = q[if works] + q[member] * (q[if fails] - q[if works])
        return model.failure[state] == pivotal_failure(states.pivots[state], model.failure)

    checkpoint()
    _add_pivotal_reliability(instance, model)
    _add_pivotal_risk(instance, model)
    _add_objective(instance, model)
    return model


@derived
def decomposition_of(instance: RepairPlan) -> Decomposition:
    """The states of each factor of the series at the top. A lone component needs none: its risk is linear."""
    structure = structure_of(instance)
    tops = [node for node in factors_of(structure) if not is_lone_component(instance, node)]
    return Decomposition(structure, instance.names, tops)


def _add_failure_after_actions(instance: RepairPlan, model: Model, components: list[str]) -> None:
    choices = _choices_by_component(instance)
    model.choice_failure = _choice_parameter(
        model,
        table_of(instance).fails,
        doc="The chance that the component fails after this action, accurate however small",
    )
    model.perfect = pyo.Var([], domain=pyo.Binary, doc="Empty, since only copies need it")

    @model.Constraint(components, doc="A component fails with the chance that its action leaves")
    def component_rule(model: Model, component: str) -> Any:
        return model.failure[component] == _linear_sum(
            model.choice_failure[choice] * model.choose[choice] for choice in choices[component]
        )


def _add_failure_of_copies(instance: RepairPlan, model: Model, components: list[str]) -> None:
    """Copies fail together with the product of their chances. One that cannot fail has no logarithm."""
    table = table_of(instance)
    choices = _choices_by_component(instance)
    cannot_fail = table.fails == 0
    perfect_choices = {_choices(instance)[row] for row in np.flatnonzero(cannot_fail)}
    model.choice_log_failure = _choice_parameter(
        model,
        np.where(cannot_fail, 0, -hazard(table.fails, table.works)),
        doc="The logarithm of one copy's chance of failure, or 0 if it cannot fail",
    )
    model.perfect = pyo.Var(
        [instance.names[component] for component in np.unique(table.component[cannot_fail])],
        domain=pyo.Binary,
        doc="Whether the component has a copy that cannot fail",
    )

    @model.Expression(model.components, doc="The logarithm of the chance that the imperfect copies all fail")
    def log_failure(model: Model, component: str) -> Any:
        return _linear_sum(
            model.choice_log_failure[choice] * model.copies[choice] for choice in choices[component]
        )

    @model.Constraint(list(model.perfect), doc="A component is perfect only with a copy that cannot fail")
    def perfect_rule(model: Model, component: str) -> Any:
        return model.perfect[component] <= _linear_sum(
            model.copies[choice] for choice in choices[component] if choice in perfect_choices
        )

    @model.Constraint(components, doc="A component fails if all its copies do")
    def component_rule(model: Model, component: str) -> Any:
        all_fail = pyo.exp(model.log_failure[component])
        if component in model.perfect:
            return model.failure[component] == (1 - model.perfect[component]) * all_fail
        return model.failure[component] == all_fail

    @model.Expression(model.components, doc="The chance that a component lasts the mission")
    def component_reliability(model: Model, component: str) -> Any:
        return 1 - model.failure[component]


def _add_pivotal_reliability(instance: RepairPlan, model: Model) -> None:
    structure = structure_of(instance)
    events = decomposition_of(instance).events

    def factor_reliability(model: Model, node: int) -> Any:
        if node in events:
            return 1 - model.failure[events[node]]
        return model.component_reliability[instance.names[node]]

    def module_reliability(model: Model, node: int) -> Any:
        factors = [node] if node in events else factors_of(structure, node)
        return pyo.prod(factor_reliability(model, factor) for factor in factors)

    _add_block_reliability(instance, model, module_reliability)
    model.reliability = pyo.Expression(
        expr=module_reliability(model, structure.root), doc="The chance that the system lasts the mission"
    )


def _add_pivotal_risk(instance: RepairPlan, model: Model) -> None:
    """The sum of the hazards of the factors in series or, if there is only one, its chance of failure."""
    table = table_of(instance)
    choices = _choices_by_component(instance)
    events = decomposition_of(instance).events
    factors = factors_of(structure_of(instance))
    is_hazard = form_of(model).risk.is_hazard
    modules = [events[node] for node in factors if node in events]
    if is_hazard and len(modules) < len(factors):
        model.choice_hazard = _choice_parameter(
            model,
            _capped_hazard(table.works, table.fails),
            doc="Minus the logarithm of the component's reliability after this action",
        )
    model.hazard = pyo.Var(
        modules if is_hazard else [],
        domain=pyo.NonNegativeReals,
        doc="Minus the logarithm of the reliability of a block in series at the top",
    )

    @model.Constraint(list(model.hazard), doc="A block's hazard follows from its chance of failure")
    def hazard_rule(model: Model, module: str) -> Any:
        return model.hazard[module] >= -pyo.log(1 - model.failure[module])

    def factor_risk(node: int) -> Any:
        if node in events:
            return model.hazard[events[node]] if is_hazard else model.failure[events[node]]
        risk = model.choice_hazard if is_hazard else model.choice_failure
        return _linear_sum(risk[choice] * model.choose[choice] for choice in choices[instance.names[node]])

    model.risk = pyo.Expression(
        expr=pyo.quicksum(factor_risk(node) for node in factors),
        doc="The system's hazard" if is_hazard else "The system's chance of failure",
    )


# The linear model. Its rows over patterns and flows are those of `modeling.linear_reliability`.


def build_milp(instance: RepairPlan) -> Model:
    layout = layout_of(instance)
    assert layout, "the method does not fit this instance"
    model = _new_model(instance)
    listing = _add_patterns(instance, model, layout)
    risk = Risk(is_hazard=layout.in_series and len(layout.modules) > 1)
    model._form = Form(risk, listing, maximises_logarithm=risk.is_hazard and instance.target is None)
    _add_pattern_reliability(instance, model, listing)
    modules = {
        node: Listed(module.patterns.works, module.patterns.fails, module.variables)
        for node, module in listing.modules.items()
    }
    if risk.is_hazard:
        model.risk = pyo.Expression(expr=total_hazard(modules.values()), doc="The system's hazard")
        reliability = pyo.exp(-model.risk)
    else:
        failure = add_flows(model, structure_of(instance), modules, _node_names(instance))
        model.risk = pyo.Expression(expr=failure, doc="The system's chance of failure")
        reliability = 1 - model.risk
    model.reliability = pyo.Expression(expr=reliability, doc="The chance that the system lasts the mission")
    _add_objective(instance, model)
    return model


def _add_patterns(instance: RepairPlan, model: Model, layout: Layout) -> Listing:
    """Add ``pattern``, ``one_pattern`` and ``link``: each module takes the pattern of its choices."""
    structure = structure_of(instance)
    choices = _choices(instance)
    taken = choice_variables(instance, model)
    names = _node_names(instance)
    options = listed_options(instance, layout.pruned)
    patterns = {node: patterns_of(structure, options, node, layout.pruned) for node in layout.modules}
    named = {node: names.get(node, node) for node in patterns if not is_lone_component(instance, node)}
    linked_rows = [row for node in named for row in rows_of_module(instance, options, patterns[node])]
    variables = add_patterns(
        model,
        modules={name: patterns[node].options for node, name in named.items()},
        takes=[[(choices[row], count) for row, count in rows] for rows in rows_of_options(instance, options)],
        choices={choices[row]: taken[row] for row in linked_rows},
    )
    listing = Listing(options, layout.pruned)
    for node, own in patterns.items():
        if node not in named:
            listing.modules[node] = ListedModule(
                None, own, taken[options.start[node] : options.start[node + 1]]
            )
            continue
        module = ListedModule(named[node], own, variables[named[node]])
        listing.modules[node] = module
        if not layout.pruned:
            dominated = np.setdiff1d(range(len(own.works)), own.undominated())
            listing.dominated += [module.variables[number] for number in dominated.tolist()]
    model.beaten = pyo.Set(
        initialize=[variable.index() for variable in listing.dominated],
        dimen=2,
        doc="The patterns that another dominates, which only an edit can make worth taking",
    )
    return listing


def _add_pattern_reliability(instance: RepairPlan, model: Model, listing: Listing) -> None:
    """Whatever lies within a listed module has a reliability that is linear in that module's patterns."""
    structure = structure_of(instance)
    options = listing.options
    module_of = {node: top for top in listing.modules for node in below(structure, top)}

    def module_reliability(model: Model, node: int) -> Any:
        if node not in module_of:
            return model.reliability if node == structure.root else None
        module = _listing_of(model).modules[module_of[node]]  # This model may be a clone.
        works, _ = chances_within(structure, options, module.patterns, node)[node]
        later = module.later.values()
        return weighted(
            [*works, *(pattern.works[node] for pattern in later)],
            [*module.variables, *(pattern.variable for pattern in later)],
        )

    _add_block_reliability(instance, model, module_reliability)
    if instance.candidates:
        nodes = {name: node for node, name in enumerate(instance.names)}

        @model.Expression(model.components, doc="The chance that a component lasts the mission")
        def component_reliability(model: Model, component: str) -> Any:
            return module_reliability(model, nodes[component])


def _listing_of(model: Model) -> Listing:
    listing = form_of(model).listing
    assert listing is not None
    return listing


def _node_names(instance: RepairPlan) -> dict[int, str]:
    """The name of each component, and of each module that is a block."""
    blocks = structure_of(instance).blocks
    return dict(enumerate(instance.names)) | {node: name for name, node in blocks.items()}


# From the variables to a plan, and back


class UnlistedPatternError(Exception):
    """A plan needs a pattern that the model left out, and cannot take in because it has flows."""


def read(instance: RepairPlan, model: Model) -> Decision:
    """The decision that the model's variables hold, rounded if they are fractional."""
    values: dict[str, dict[str, float]] = {name: {} for name in instance.names}
    for (name, label), variable in zip(_choices(instance), choice_variables(instance, model), strict=True):
        values[name][label] = variable.value or 0.0
    if instance.actions:
        return {"actions": {name: max(held, key=held.__getitem__) for name, held in values.items()}}
    copies = {
        name: {label: round(count) for label, count in held.items() if count > 0.5}
        for name, held in values.items()
    }
    return {"copies": copies}


def load(instance: RepairPlan, model: Model, decision: Decision) -> None:
    """Set all our variables that are not fixed to a decision, or raise `UnlistedPatternError`."""
    outcome = outcome_of(instance, decision)
    counts = choice_counts(instance, decision)
    chances = structure_of(instance).chances(outcome.works, outcome.fails)
    for variable, count in zip(choice_variables(instance, model), counts.tolist(), strict=True):
        set_unless_fixed(variable, count)
    if form_of(model).is_linear:
        _load_patterns(instance, model, counts, chances)
    else:
        _load_failures(instance, model, counts, chances)


def set_unless_fixed(variable: Any, value: float) -> None:
    if not variable.fixed:
        variable.set_value(value, skip_validation=True)


def _load_failures(instance: RepairPlan, model: Model, counts: Indices, chances: Chances) -> None:
    table = table_of(instance)
    states = decomposition_of(instance)
    works, fails = chances
    failure = dict(zip(instance.names, fails[: len(instance.names)].tolist(), strict=True))
    for state, pivot in states.pivots.items():
        failure[state] = pivotal_failure(pivot, failure)
    for name, variable in model.failure.items():
        set_unless_fixed(variable, min(1.0, max(0.0, failure[name])))

    hazards = _capped_hazard(works, fails)
    nodes = {event: node for node, event in states.events.items()}
    for name, variable in model.hazard.items():
        set_unless_fixed(variable, float(hazards[nodes[name]]))

    perfect = {instance.names[node] for node in table.component[(counts > 0) & (table.fails == 0)].tolist()}
    for name, variable in model.perfect.items():
        set_unless_fixed(variable, int(name in perfect))


def _load_patterns(instance: RepairPlan, model: Model, counts: Indices, chances: Chances) -> None:
    listing = _listing_of(model)
    has_flows = not form_of(model).risk.is_hazard
    taken = options_taken(instance, listing.options, counts)
    chosen = {}
    unlisted = []
    for node, module in listing.modules.items():
        if module.name is None:
            continue
        matches = np.flatnonzero(taken[module.patterns.options].all(axis=1))
        if len(matches):
            chosen[module.name] = module.variables[matches[0]]
            continue
        rows = rows_of_module(instance, listing.options, module.patterns)
        if later := module.later.get(tuple(counts[rows].tolist())):
            chosen[module.name] = later.variable
        else:
            unlisted.append(node)
    if unlisted:
        # Nothing flows into a module that is the whole system, so that one can take a pattern in.
        if has_flows and unlisted != [structure_of(instance).root]:
            raise UnlistedPatternError
        chosen |= _take_in_patterns(instance, model, unlisted, counts, chances)
    for (name, _), variable in model.pattern.items():
        set_unless_fixed(variable, int(variable is chosen[name]))
    if has_flows:
        _load_flows(model)


def _take_in_patterns(
    instance: RepairPlan, model: Model, nodes: list[int], counts: Indices, chances: Chances
) -> dict[Any, Any]:
    """Add a plan's pattern to each of these modules, as a new column. Returns the variables by module."""
    structure = structure_of(instance)
    choices = _choices(instance)
    listing = _listing_of(model)
    listing.later_plans.append((counts, chances))
    works, fails = chances
    risks = _capped_hazard(works, fails) if form_of(model).risk.is_hazard else fails
    variables = {}
    risk_terms = []
    reliability_terms: dict[int | None, Any] = {}
    for node in nodes:
        module = listing.modules[node]
        index = module.name, len(module.variables) + len(module.later)
        model.pattern.index_set().add(index)
        variable = model.pattern[index]
        variables[module.name] = variable
        rows = rows_of_module(instance, listing.options, module.patterns)
        reliabilities = {inner: float(works[inner]) for inner in below(structure, node)}
        module.later[tuple(counts[rows].tolist())] = LaterPattern(variable, reliabilities)

        patterns, one = model.one_pattern[module.name].expr.args
        model.one_pattern[module.name].set_value(patterns + variable == one)
        for row in rows:
            if counts[row]:
                choice, patterns = model.link[choices[row]].expr.args
                model.link[choices[row]].set_value(choice == patterns + int(counts[row]) * variable)
        risk_terms.append(float(risks[node]) * variable)
        reliability_terms |= {inner: chance * variable for inner, chance in reliabilities.items()}

    model.risk.set_value(model.risk.expr + pyo.quicksum(risk_terms))
    expressions = [(structure.blocks.get(name), each) for name, each in model.block_reliability.items()]
    if instance.candidates:
        expressions += enumerate(model.component_reliability.values())
    for inner, expression in expressions:
        if inner in reliability_terms:
            expression.set_value(expression.expr + reliability_terms[inner])
    return variables


def _load_flows(model: Model) -> None:
    """All that reaches a module goes through its chosen pattern. The rows are in the order of the flow."""
    for variable in model.flow.values():
        variable.set_value(0.0)
    carrying = {}
    for (module, visit, _), row in model.flow_bound.items():
        flow, pattern = row.expr.args
        if pattern.value:
            carrying[module, visit] = flow
    for visit, row in model.flow_rule.items():
        _, arriving = row.expr.args
        carrying[visit].set_value(pyo.value(arriving), skip_validation=True)


# A model's parts, in the order of ``table_of(instance)``


@derived
def _choices(instance: RepairPlan) -> list[Choice]:
    label = "action" if instance.actions else "candidate"
    rows = [instance.rows[row] for row in table_of(instance).source.tolist()]
    return [(row.component, getattr(row, label)) for row in rows]


@derived
def _choices_by_component(instance: RepairPlan) -> dict[str, list[Choice]]:
    choices = _choices(instance)
    start = table_of(instance).start.tolist()
    return {name: choices[start[node] : start[node + 1]] for node, name in enumerate(instance.names)}


def choice_variables(instance: RepairPlan, model: Model) -> list[Any]:
    """The variable of each choice: ``choose`` or ``copies``."""
    variable = model.choose if instance.actions else model.copies
    return [variable[choice] for choice in _choices(instance)]


def choice_counts(instance: RepairPlan, decision: Decision) -> Indices:
    """How many times a decision takes each choice."""
    return np.array(counts_of(instance, decision), dtype=int)[table_of(instance).source]


def unedited_rows(model: Model, name: str, edits: Edits) -> dict[Any, Any]:
    """By index, the rows of one of our constraints that the user has not removed, rewritten or added."""
    constraint = model.component(name)
    if constraint is None or constraint.ctype is not pyo.Constraint:
        return {}
    rows = {index: row for index, row in constraint.items() if row.active}
    if name not in edits.components:
        return rows
    edited = {*edits.added, *edits.altered}
    return {index: row for index, row in rows.items() if row.name not in edited}


def _choice_parameter(model: Model, values: Floats, doc: str) -> pyo.Param:
    """A parameter with these values. It takes them in order and unchecked, which is several times quicker."""
    remaining = iter(values.tolist())
    return pyo.Param(model.choices, initialize=lambda *_: next(remaining), within=pyo.Any, doc=doc)


def _linear_sum(terms: Iterable[Any]) -> Any:
    """Like ``sum``, but quicker, and without the terms whose coefficient is 0."""
    return LinearExpression(
        [term for term in terms if type(term) is not MonomialTermExpression or term.args[0]]
    )


def _capped_hazard(works: Floats, fails: Floats) -> Floats:
    return np.minimum(hazard(works, fails), CAPPED_HAZARD)


class _PlanFormulation(Formulation):
    def edits(self, instance: RepairPlan, model: Model, fresh: Model) -> Edits:
        """The patterns that a model took in are no edits of the user's, so the fresh one gets them first."""
        form = getattr(model, "_form", None)  # A model of another origin is refused by `edits_of`.
        if form and form.listing:
            for counts, chances in form.listing.later_plans:
                if len(counts) == len(table_of(instance)):
                    with suppress(UnlistedPatternError):
                        _load_patterns(instance, fresh, counts, chances)
        return edits_of(model, fresh, DEFINITIONS)

    def objective_at(self, model: Model, value: float) -> float:
        """A result's objective at a value of the model's, which may be the logarithm of the reliability."""
        return math.exp(value) if form_of(model).maximises_logarithm else value


MINLP = _PlanFormulation(build_minlp, read, load)
MILP = _PlanFormulation(build_milp, read, load)
