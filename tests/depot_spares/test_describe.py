import pytest

import fleetmend


def test_the_headline_gives_the_gain_and_the_worst_part_comes_first(bundled):
    instance = bundled("helicopter-depot")
    none, result = fleetmend.evaluate(instance, {"stock": {}}), fleetmend.solve(instance)
    view, parts = result._view(), result.measures["parts"]
    assert f"from {none.measures['availability']:.1%} with no spares to 96.1%" in view.headline
    assert "The part that grounds the fleet most is engine" in view.headline
    assert [row[0] for row in view.sections[0].rows] == sorted(parts, key=lambda p: -parts[p]["backorders"])


def test_rounding_does_not_hide_a_missed_limit(sherbrooke):
    text = str(fleetmend.evaluate(sherbrooke.replace(max_backorders=3.5), {"stock": {}}))
    assert "Hold no spares. Backorders average 3.51, against a limit of 3.5." in text
    text = str(fleetmend.evaluate(sherbrooke.replace(max_backorders=3.509), {"stock": {}}))
    assert "Backorders average 3.509, against a limit of 3.509." in text


@pytest.mark.parametrize("key", ["price", "depot_time"])
def test_a_vanishing_amount_is_refused(sherbrooke, key):
    with pytest.raises(fleetmend.InputError, match=f"{key}.*should be 0, or at least 1e-30"):
        sherbrooke.replace(parts=[{"part": "unit", "price": 1, "depot_time": 1, key: 5e-324}])
