"""Side constraints: optima, randomised states, prices, and what is said when they cannot be met."""

import numpy as np
import pytest

import fleetmend
from fleetmend import InputError
from fleetmend.repair_rate.instance import generate
from fleetmend.solvers.mathprog.optimize import optimize
from fleetmend.solvers.mathprog.outcome import objective_value

METHODS = ["policy-iteration", "lp"]


def tightened(instance, rationed, seed):
    """With limits that the free optimum breaks."""
    rng, free = np.random.default_rng(seed), fleetmend.solve(instance).measures
    shares = [
        share * rng.choice([0, 0.6, 0.9]) if rng.random() < 0.5 else None
        for share in free["mode_shares"].values()
    ]
    least = free["availability"] and 1 - 0.9 * (1 - free["availability"]) if seed % 2 else None
    return rationed(instance, *shares).replace(min_availability=least)


@pytest.mark.parametrize("kind", ["plain", "tied", "fleet", "zeros", "general", "general fleet"])
def test_the_optimum_is_that_of_the_linear_program(make, chain, rationed, kind):
    mixed = 0
    for seed in range(10):
        instance = tightened(make(kind, seed), rationed, seed)
        if instance.arrivals:
            model = fleetmend.formulate(instance)
            outcome = optimize(model, fleetmend.Run(), highs={"primal_feasibility_tolerance": 1e-10})
            best = objective_value(model) if outcome.found else None
        else:
            best = chain(instance).linear_program()
        result = fleetmend.solve(instance, METHODS[seed % 3 == 0])
        assert result.status == ("infeasible" if best is None else "optimal"), seed
        if best is not None:
            limits = sum(mode.max_share is not None for mode in instance.modes) + bool(
                instance.min_availability
            )
            assert result.objective == pytest.approx(best, rel=1e-7), seed
            assert len(result.decision.get("mix", {})) <= limits
            mixed += "mix" in result.decision
    assert mixed


@pytest.mark.parametrize("method", METHODS)
def test_the_shadow_prices_prove_the_optimum_in_every_state(bundled, chain, method):
    instance = bundled("rationed-overtime")
    result = fleetmend.solve(instance, method)
    prices = result.measures["shadow_prices"]
    shortage, overtime = prices["min_availability"], prices["max_share"]["overtime"]

    def surcharge(failed, mode):
        return shortage * (failed > 5) + overtime * (mode.mode == "overtime")

    cost, regrets = chain(instance).regrets(result.decision["policy"], surcharge)
    assert min(result.measures["state_probabilities"]) < 1e-25
    assert max(regrets.values()) < 1e-10
    assert cost - 0.025 * shortage - 0.05 * overtime == pytest.approx(result.objective, rel=1e-12)
    assert result.objective == pytest.approx(instance.reference.objective, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("arrivals", [None, {"distribution": "weibull", "shape": 1.2, "mean": 12}])
def test_shadow_prices_are_finite_differences(bundled, rationed, method, arrivals):
    base = bundled("rationed-overtime")
    if arrivals:
        fleet = base.fleet.model_dump(exclude={"failure_rate", "standby_failure_rate"})
        base = base.replace(fleet=fleet, arrivals=arrivals)

    def solved(share=0.05, least=0.975):
        return fleetmend.solve(
            rationed(base, None, share, None, None).replace(min_availability=least), method
        )

    result, step = solved(), 1e-6
    prices = result.measures["shadow_prices"]
    assert min(prices["max_share"]["overtime"], prices["min_availability"]) > 0
    assert prices["max_share"]["overtime"] * step == pytest.approx(
        result.objective - solved(share=0.05 + step).objective, rel=1e-4
    )
    assert prices["min_availability"] * step == pytest.approx(
        solved(least=0.975 + step).objective - result.objective, rel=1e-4
    )


def test_a_share_of_zero_forbids_the_mode_in_every_state_and_has_a_price(aircraft, rationed):
    banned = fleetmend.solve(rationed(aircraft, None, 0))
    assert set(banned.decision["policy"]) == {"normal"}
    saved = banned.objective - fleetmend.solve(rationed(aircraft, None, 1e-7)).objective
    assert banned.measures["shadow_prices"]["max_share"]["fast"] == pytest.approx(saved / 1e-7, rel=1e-4)


def test_modes_tied_in_every_state_are_mixed_in_only_one(modes):
    instance = fleetmend.RepairRate(
        modes=modes([1.1, 1.1], [5, 9], [0.4, None]), failure_rates=[1] * 80, state_costs=range(81)
    )
    result = fleetmend.solve(instance)
    assert len(result.decision["mix"]) == 1
    assert result.measures["mode_shares"]["m0"] == pytest.approx(0.4)
    assert result.measures["shadow_prices"]["max_share"]["m0"] == pytest.approx(4)


def test_an_optimum_that_divides_its_time_between_two_regimes_says_so():
    instance = generate(1500, 1)
    cheap_downtime = instance.fleet.model_dump() | {"downtime_cost": 0.1}
    result = fleetmend.solve(instance.replace(fleet=cheap_downtime, min_availability=0.6))
    assert (result.status, result.measures["availability"]) == ("optimal", pytest.approx(0.6))
    assert "hardly ever moves between the two" in result.warnings[0]


@pytest.mark.parametrize("method", METHODS)
def test_too_high_an_availability_says_the_most(aircraft, method):
    most = fleetmend.evaluate(aircraft, {"policy": ["fast"] * 12}).measures["availability"]
    result = fleetmend.solve(aircraft.replace(min_availability=0.99), method)
    assert (result.status, result.decision) == ("infeasible", None)
    assert result.measures["reachable"] == {"min_availability": pytest.approx(most)}
    assert f"{most:.6f}" in result.warnings[0]
    assert fleetmend.solve(aircraft.replace(min_availability=most), method).decision == {
        "policy": ["fast"] * 12
    }


def test_each_limit_is_feasible_at_what_it_is_said_to_reach(aircraft, rationed):
    reachable = fleetmend.solve(rationed(aircraft, 0.2, 0.1)).measures["reachable"]["max_share"]
    for scale, status in ((1, "optimal"), (0.9999, "infeasible")):
        assert fleetmend.solve(rationed(aircraft, scale * reachable["normal"], 0.1)).status == status
        assert fleetmend.solve(rationed(aircraft, 0.2, scale * reachable["fast"])).status == status


def test_no_mode_at_all_is_infeasible(aircraft, rationed):
    result = fleetmend.solve(rationed(aircraft, 0, 0))
    assert result.status == "infeasible"
    assert "the least share of time in" in result.warnings[0]


def test_evaluate_reports_each_broken_limit(aircraft, rationed):
    instance = rationed(aircraft, 0.1, None).replace(min_availability=0.95)
    result = fleetmend.evaluate(instance, {"policy": ["normal"] * 12})
    assert result.status == "infeasible"
    assert "below min_availability 0.95" in result.warnings[0]
    assert "above its max_share 0.1" in result.warnings[1]


def test_a_time_limit_keeps_the_bound_true(aircraft, monkeypatch):
    instance = aircraft.replace(min_availability=0.95)
    best, seen = fleetmend.solve(instance).objective, set()
    for polls in range(12):
        left = iter([False] * polls)
        monkeypatch.setattr(fleetmend.Run, "expired", lambda run, left=left: next(left, True))
        result = fleetmend.solve(instance, time_limit=60)
        seen.add(result.status)
        assert result.bound <= best * (1 + 1e-12) and best <= (result.objective or best) * (1 + 1e-12)
    assert seen == {"no-solution", "feasible", "optimal"}


def test_methods_without_randomised_policies(aircraft):
    instance = aircraft.replace(min_availability=0.95)
    for method in ("enumerate", "value-iteration"):
        with pytest.raises(InputError, match="randomised"):
            fleetmend.solve(instance, method)
    by_ga = fleetmend.solve(instance, "ga")
    assert by_ga.measures["availability"] >= 0.95
    assert by_ga.objective > fleetmend.solve(instance).objective


def test_a_limit_that_is_only_just_missed_says_by_how_much(bundled):
    instance = bundled("twelve-aircraft")
    most = fleetmend.evaluate(instance, {"policy": ["fast"] * 12}).measures["availability"]
    assert "(off by 1e-07)" in fleetmend.solve(instance.replace(min_availability=most + 1e-7)).warnings[0]
