"""A constraint on mutable parameters alone holds, or makes the model infeasible."""

import math

import pyomo.environ as pyo
import pytest

import fleetmend
from fleetmend.core.run import Edits
from fleetmend.solvers.mathprog.edits import edits_of


def with_rule(instance, method, value, rule):
    model = fleetmend.formulate(instance, method)
    model.p = pyo.Param(initialize=value, mutable=True, within=pyo.Any)
    model.rule = pyo.Constraint(expr=rule(model))
    return model


@pytest.mark.parametrize("value", [1, 5])
@pytest.mark.parametrize(
    "rule", [lambda m: m.p <= 3, lambda m: m.p >= 3, lambda m: m.p == 1, lambda m: (0, m.p, 3)]
)
def test_it_counts_as_added_whether_it_holds_or_not(bundled, value, rule):
    instance = bundled("drone-engine-contract")
    model = with_rule(instance, "lp", value, rule)
    assert edits_of(model, fleetmend.formulate(instance)) == Edits(added=("rule",))


@pytest.mark.parametrize(
    ("value", "rule"),
    [
        (math.nan, lambda m: m.p <= 3),
        (math.nan, lambda m: m.p >= 3),
        (math.nan, lambda m: m.repair_rate <= m.p),
        (math.inf, lambda m: m.repair_rate >= m.p),
        (0, lambda m: 1 / m.p <= 3),
        (0, lambda m: m.repair_rate <= 1 / m.p),
        (-1, lambda m: pyo.log(m.p) <= 3),
        (-1, lambda m: m.p**0.5 <= 3),
    ],
)
def test_a_side_without_a_value_is_bad_input(bundled, caplog, value, rule):
    instance = bundled("drone-engine-contract")
    with pytest.raises(fleetmend.InputError, match="rule holds a number that is not finite"):
        fleetmend.solve(instance, model=with_rule(instance, "lp", value, rule))
    assert not caplog.records


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("three-engine-plans", "minlp"),
        ("three-engines", "minlp"),
        ("three-engine-plans", "milp"),
        ("egyptair", "lp"),
        ("drone-engine-contract", "lp"),
        ("generator-hard-time", "convex"),
    ],
)
def test_it_holds_or_the_model_is_infeasible(bundled, name, method):
    instance = bundled(name)
    model = with_rule(instance, method, 1, lambda m: m.p <= 3)
    result = fleetmend.solve(instance, model=model)
    assert (result.status, result.objective) == ("optimal", pytest.approx(instance.reference.objective))
    model.p = 5
    assert fleetmend.solve(instance, model=model).status == "infeasible"


def test_a_parameter_without_a_value_is_named(bundled):
    instance = bundled("drone-engine-contract")
    model = fleetmend.formulate(instance)
    model.p = pyo.Param(mutable=True)
    model.rule = pyo.Constraint(expr=model.p <= 3)
    with pytest.raises(fleetmend.InputError, match="rule uses p, which has no value"):
        fleetmend.solve(instance, model=model)
