"""Decisions, findings, words, pictures, the frontier and the simulation."""

from itertools import pairwise, product

import numpy as np
import pytest

import fleetmend
from fleetmend import InputError, RepairRate
from fleetmend.repair_rate.instance import generate

NORMAL = ["normal"] * 12


@pytest.mark.parametrize(
    ("decision", "message"),
    [
        ({"policy": NORMAL[1:]}, "decision.policy: should list a mode for each of 1 to 12 failed, not 11"),
        (
            {"policy": [*NORMAL[1:], "fsat"]},
            r"decision.policy\[11\]: unknown mode 'fsat'; did you mean 'fast'",
        ),
        ({"policy": "fast"}, "decision.policy: should be a list"),
        ({"policy": NORMAL, "mix": {"0": {"fast": 1}}}, "decision.mix: '0' should be a number of failed"),
        ({"policy": NORMAL, "mix": {"2": {"fast": 0.5}}}, "decision.mix.2: the shares should add up to 1"),
        ({"policy": NORMAL, "mix": {"2": {"quick": 1}}}, "decision.mix.2: unknown mode 'quick'"),
    ],
)
def test_bad_decisions(aircraft, decision, message):
    with pytest.raises(InputError, match=message):
        fleetmend.evaluate(aircraft, decision)


def test_a_mix_acts_as_a_mode_with_the_mean_rate_and_cost(aircraft):
    mixed = fleetmend.evaluate(aircraft, {"policy": NORMAL, "mix": {2: {"normal": 0.5, "fast": 0.5}}})
    between = aircraft.replace(modes=[*aircraft.modes, {"mode": "mean", "rate": 0.0665, "cost": 215}])
    plain = fleetmend.evaluate(between, {"policy": ["normal", "mean", *NORMAL[2:]]})
    assert mixed.objective == pytest.approx(plain.objective)


@pytest.mark.parametrize("suffix", ["csv", "json"])
def test_a_saved_randomised_decision_reads_back(bundled, tmp_path, suffix):
    instance = bundled("rationed-overtime")
    result = fleetmend.solve(instance)
    result.save(path := tmp_path / f"policy.{suffix}")
    again = fleetmend.evaluate(instance, path)
    assert (again.status, again.decision) == ("feasible", result.decision)
    assert again.objective == pytest.approx(result.objective, rel=1e-14)


@pytest.mark.parametrize(
    ("rows", "message"), [("1,fast", "no row for 2"), ("13,fast", "at most 12"), ("1,fast\n1,fast", "twice")]
)
def test_bad_decision_tables(aircraft, tmp_path, rows, message):
    (path := tmp_path / "policy.csv").write_text(f"failed,mode\n{rows}\n")
    with pytest.raises(InputError, match=message):
        fleetmend.evaluate(aircraft, path)


def test_the_policy_reads_as_ranges_with_its_saving(aircraft):
    result = fleetmend.solve(aircraft)
    always_fast = fleetmend.evaluate(aircraft, {"policy": ["fast"] * 12}).objective
    assert (
        "Repair in mode normal with 1 to 2 units down, and in mode fast with 3 or more. That costs 116.08 "
        "per hour, 40.9% less than always repairing in mode fast, the best single mode."
    ) in str(result)
    assert result.measures["monotone"] is True
    assert result.measures["best_single_mode"] == {
        "mode": "fast",
        "cost": pytest.approx(always_fast),
        "saving": pytest.approx(always_fast - result.objective),
    }


def test_a_randomised_state_is_explained(aircraft):
    text = str(fleetmend.solve(aircraft.replace(min_availability=0.95)))
    assert "With 2 down, split the time between the modes as shown" in text
    assert "least availability" in text


def test_a_full_shop_can_make_the_optimum_slow_down(bundled):
    result = fleetmend.solve(bundled("overloaded-shop"))
    assert result.objective == pytest.approx(bundled("overloaded-shop").reference.objective)
    assert result.decision == fleetmend.solve(bundled("overloaded-shop"), "enumerate").decision
    assert result.measures["monotone"] is False
    assert "not monotone" in str(result)
    assert "the same rate for less: agency" in str(result)


def test_eliminated_modes_are_never_missed(modes):
    rng, eliminated = np.random.default_rng(0), 0
    for _ in range(20):
        instance = RepairRate(
            modes=modes(rng.integers(1, 6, 5), rng.integers(0, 9, 5)),
            failure_rates=rng.uniform(1, 5, 4),
            state_costs=rng.uniform(0, 30, 5),
        )
        result = fleetmend.solve(instance)
        kept = [mode for mode in instance.modes if mode.mode not in result.measures["eliminated_modes"]]
        assert fleetmend.solve(instance.replace(modes=kept), "enumerate").objective == pytest.approx(
            result.objective
        )
        eliminated += 5 - len(kept)
    assert eliminated > 20


@pytest.mark.parametrize("name", ["regular-arrivals", "rationed-overtime"])
def test_no_mode_is_eliminated_where_the_rule_does_not_hold(bundled, name):
    assert fleetmend.solve(bundled(name)).measures["eliminated_modes"] is None


def test_the_bars_hold_all_of_the_time(bundled):
    bars = fleetmend.solve(bundled("rationed-overtime")).plot().axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(100, abs=0.02)


@pytest.mark.parametrize("kind", ["fleet", "general fleet"])
def test_no_policy_lies_beyond_the_frontier(make, kind):
    instance = make(kind, 3, states=4)
    curve = fleetmend.frontier(instance)
    costs, availabilities = ([point[key] for point in curve.points] for key in ("cost", "availability"))
    assert (curve.status, costs[0]) == ("optimal", pytest.approx(fleetmend.solve(instance).objective))
    for policy in product(instance.mode_names, repeat=4):
        result = fleetmend.evaluate(instance, {"policy": policy})
        assert result.measures["availability"] <= np.interp(result.objective, costs, availabilities) + 1e-12


def test_between_its_corners_the_frontier_is_the_constrained_optimum(bundled):
    instance = bundled("rationed-overtime")
    points = fleetmend.frontier(instance).points
    assert len(points) > 3
    for left, right in pairwise(points):
        middle = instance.replace(min_availability=(left["availability"] + right["availability"]) / 2)
        assert fleetmend.solve(middle).objective == pytest.approx(
            (left["cost"] + right["cost"]) / 2, rel=1e-8
        )


def test_without_a_fleet_the_frontier_is_against_the_number_down(bundled):
    points = fleetmend.frontier(bundled("regular-arrivals")).points
    assert points[-1]["decision"] == {"policy": ["fast"] * 6}
    assert all(a["cost"] < b["cost"] and a["mean_down"] > b["mean_down"] for a, b in pairwise(points))


def assert_covered(instance, decision):
    """Twice the interval, so that a correct simulation passes for any seed, and a wrong cost still fails."""
    for name, estimate in fleetmend.simulate(instance, decision, samples=40_000).estimates.items():
        width = estimate["high"] - estimate["low"]
        assert abs(estimate["computed"] - estimate["mean"]) <= width, name
        assert name != "cost" or width < 0.1 * estimate["mean"]


MIXED = {"policy": ["m0", "m1", "m0", "m1"], "mix": {"1": {"m0": 0.5, "m1": 0.5}}}
FLEET = {"size": 4, "required": 3, "downtime_cost": 30, "crews": 2}


def test_simulation_covers_the_exact_figures_with_poisson_failures(modes):
    fleet = FLEET | {"failure_rate": 0.3, "standby_failure_rate": 0.1}
    assert_covered(RepairRate(modes=modes([0.4, 3], [3, 20]), fleet=fleet, idle_cost=2), MIXED)


def test_simulation_covers_the_exact_figures_for_each_distribution(modes, arrivals):
    assert_covered(
        RepairRate(modes=modes([0.4, 3], [3, 20]), fleet=FLEET, arrivals=arrivals, idle_cost=2), MIXED
    )


def test_simulation_repeats_by_seed_and_doubts_a_short_run():
    instance = generate(2000, 0)
    first, second = (fleetmend.simulate(instance, seed=5, samples=1000) for _ in range(2))
    assert (first.estimates, first.samples) == (second.estimates, 1000)
    assert "too narrow" in first.warnings[0]


def test_a_frontier_cut_short_says_so(bundled):
    curve = fleetmend.frontier(bundled("twelve-aircraft"), time_limit=1e-9)
    assert (curve.status, curve.warnings) == ("feasible", ["the curve was stopped before it was complete"])


def test_what_is_too_rare_to_simulate_has_no_interval(bundled):
    simulation = fleetmend.simulate(
        bundled("twelve-aircraft"), {"policy": [*NORMAL[1:], "fast"]}, samples=100
    )
    estimate = simulation.estimates["share_fast"]
    assert (estimate["mean"], estimate["low"], estimate["high"]) == (0, None, None)
    assert "without an interval: share fast" in simulation.warnings[-1]
    assert "share fast" not in simulation._view().headline
