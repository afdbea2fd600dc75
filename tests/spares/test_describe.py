import pytest
from hypothesis import given, settings, strategies as st

import fleetmend
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.markov_chain import unstocked_availability

RATES = st.floats(0.01, 2)


@settings(max_examples=25)
@given(
    st.lists(st.tuples(RATES, RATES, st.just(1)), min_size=1, max_size=3),
    st.integers(1, 4),
    st.integers(1, 3),
)
def test_availability_with_no_spares_is_that_of_the_chain(spares_of, holding, rows, systems, repairers):
    instance = spares_of(rows, systems, repairers)
    chain = fleetmend.evaluate(instance, holding(instance, [0] * len(rows)), "exact")
    assert unstocked_availability(fleet_of(instance)) == pytest.approx(
        chain.measures["availability"], rel=1e-9
    )


@pytest.mark.parametrize("name", ["repair-bench-spares", "three-part-spares"])
def test_the_headline_gives_the_gain_over_no_spares(bundled, holding, name):
    instance = bundled(name)
    none = fleetmend.evaluate(instance, holding(instance, [0] * len(instance.parts)), "exact")
    before = f"{none.measures['availability']:.1%}"
    assert f"Hold no spares. Availability is {before}" in str(none)
    assert f"raises availability from {before} with no spares to " in str(fleetmend.solve(instance))


def test_the_part_that_grounds_the_fleet_most_comes_first(bundled):
    result = fleetmend.solve(bundled("turboprop-spares"))
    view, backorders = result._view(), result.measures["backorders"]
    assert (
        "to about 92%, against a target of 92%. The part that grounds the fleet most is engine"
        in view.headline
    )
    assert [backorders[row[0]] for row in view.sections[0].rows] == sorted(backorders.values(), reverse=True)


def test_metric_is_compared_with_itself(small, holding):
    none, some = (fleetmend.evaluate(small, holding(small, [count] * 3), "metric") for count in (0, 1))
    assert (
        f"from about {100 * none.objective:.3g}% with no spares to about {100 * some.objective:.3g}%"
        in str(some)
    )
