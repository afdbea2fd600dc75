import itertools
import math

import pytest

import fleetmend
from fleetmend.repair_plan.drawing import COLUMNS, ROWS, lay_out
from fleetmend.repair_plan.generate import generate


def boxes(shape):
    return [shape] if shape.kind in ("box", "rest") else [box for part in shape.parts for box in boxes(part)]


def test_the_plan_lists_paid_actions_first(bundled):
    text = str(fleetmend.solve(bundled("three-engines")))
    assert "Work on 5 of 9 components, at a cost of 1,330,000" in text
    assert "from 85% with no repair to 95.02%, against a target of 95%" in text
    assert text.rindex("option-") < text.index("leave")


def test_rounding_does_not_make_a_met_target_look_missed():
    actions = [{"component": "pump", "action": "leave", "reliability": 0.9000004, "cost": 0}]
    instance = fleetmend.RepairPlan(
        actions=actions, blocks={"system": {"series": ["pump"]}}, target=0.9000003
    )
    assert "90.00004%, against a target of 90.00003%" in str(fleetmend.solve(instance))


def test_the_instance_s_units_and_limits_are_named(bundled):
    text = str(fleetmend.solve(bundled("haul-truck-break")))
    assert "22,200 USD" in text
    assert "over 400 hours" in text
    assert ["hours", "15.5", "16", "96.9%"] in map(str.split, text.splitlines())


def test_the_gain_is_over_the_plan_that_leaves_everything(bundled):
    instance = bundled("haul-truck-break")
    idle = fleetmend.evaluate(instance, {"actions": dict.fromkeys(instance.names, "leave")})
    assert f"from {idle.objective:.1%} with no repair to 91.9%" in str(fleetmend.solve(instance))
    assert "Spend nothing. The system's reliability over 400 hours is 41.8%." in str(idle)
    assert "Of the 2 components that arrived failed, 2 stay failed: pump-1, brake-2." in str(idle)


def test_where_nothing_is_free_the_gain_is_over_the_cheapest_plan(bundled):
    text = str(fleetmend.solve(bundled("three-engine-plans")))
    assert "from 99% with the cheapest action on each component (cost 600,000) to 99.54%" in text


def test_a_free_repair_is_work_and_no_part_of_the_baseline():
    actions = [
        {"component": "pump", "action": action, "reliability": reliability, "cost": 0}
        for action, reliability in (("warranty", 0.9), ("leave", 0))
    ]
    text = str(
        fleetmend.solve(fleetmend.RepairPlan(actions=actions, blocks={"system": {"series": ["pump"]}}))
    )
    assert "Work on pump, at a cost of 0." in text
    assert "from 0% with no repair to 90%. The component that arrived failed, pump, is put right." in text


def test_failed_parts_are_marked_and_the_weakest_link_may_be_a_component(bundled):
    result = fleetmend.solve(bundled("haul-truck-break"))
    plan, _, weakest = result._view().sections
    assert {row[0] for row in plan.rows if row[1] == "failed"} == {"pump-1", "brake-2"}
    assert "The weakest link is gearbox." in str(result)
    # In series, an item that never failed would divide the system's reliability by its own.
    system, risks = result.objective, {row[0]: row[-1] for row in weakest.rows}
    gearbox = math.exp((6100 / 11000) ** 2.2 - (6500 / 11000) ** 2.2)
    assert risks["gearbox"] == f"{(system / gearbox - system) / (1 - system):.1%}"
    assert risks["brakes"] == f"{(system / result.measures['blocks']['brakes'] - system) / (1 - system):.2%}"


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
