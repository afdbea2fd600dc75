import itertools

import pytest

import fleetmend
from fleetmend.repair_plan.generate import generate
from fleetmend.repair_plan.pictures.layout import COLUMNS, ROWS, lay_out


def boxes(shape):
    return [shape] if shape.kind in ("box", "rest") else [box for part in shape.parts for box in boxes(part)]


def test_the_plan_lists_paid_actions_first(bundled):
    text = str(fleetmend.solve(bundled("three-engines")))
    assert "Work on 5 of 9 components, at a cost of 1,330,000" in text
    assert "0.950197, against a target of 0.95" in text
    assert text.rindex("option-") < text.index("leave")


def test_rounding_does_not_make_a_met_target_look_missed():
    actions = [{"component": "pump", "action": "leave", "reliability": 0.9000004, "cost": 0}]
    instance = fleetmend.RepairPlan(
        actions=actions, blocks={"system": {"series": ["pump"]}}, target=0.9000003
    )
    assert "0.9000004, against a target of 0.9000003" in str(fleetmend.solve(instance))


def test_the_instance_s_units_and_limits_are_named(bundled):
    text = str(fleetmend.solve(bundled("haul-truck-break")))
    assert "22,200 USD" in text
    assert "over 400 hours" in text
    assert ["hours", "15.5", "16", "96.9%"] in map(str.split, text.splitlines())


def test_a_design_names_its_copies(bundled):
    assert "1 x vane + 2 x gear" in str(fleetmend.solve(bundled("fuel-crossfeed")))


@pytest.mark.parametrize("size", [1, 40, 130, 4_000])
def test_the_diagram_fits_and_accounts_for_every_component(size):
    instance = generate(size, 1)
    shape = lay_out(instance.blocks, len)
    assert shape.width <= COLUMNS + 0.6
    assert shape.height <= ROWS
    shown = [name for box in boxes(shape) for name in box.hidden or [box.label]]
    parts = [
        part for name in shown for part in (instance.blocks[name].of if name in instance.blocks else [name])
    ]
    assert sorted(parts) == sorted(instance.names)


@pytest.mark.parametrize("name", ["fuel-crossfeed", "haul-truck-break"])
def test_no_texts_of_the_diagram_overlap(bundled, name):
    instance = bundled(name)
    figure = fleetmend.solve(instance).plot()
    figure.draw_without_rendering()
    diagram, frontier = figure.axes
    assert set(instance.names) <= {text.get_text() for text in diagram.texts}
    extents = [text.get_window_extent() for text in diagram.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(extents, 2))
    assert "this plan" in frontier.get_legend_handles_labels()[1]


def test_a_large_plan_is_summed_up_by_action():
    result = fleetmend.solve(generate(400, 1), "greedy")
    _, spending = result.plot().axes
    assert sum(bar.get_width() for bar in spending.patches) == pytest.approx(result.objective)
