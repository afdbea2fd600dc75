from pytest import approx, mark

from fleetmend import encode, evaluate, solve


def test_finds_the_thesis_interval_and_proves_nothing(bundled):
    result = solve(bundled("generator-hard-time"), "ga", seed=1)
    assert (result.status, result.bound, result.seed) == ("feasible", None, 1)
    assert result.decision["hard_time"] == approx(6893, abs=0.5)


def test_repeats_by_seed_and_keeps_to_the_restrictions(bundled):
    instance = bundled("generator-bathtub")
    assert (
        solve(instance, "ga", seed=2).decision
        == solve(instance, "ga", seed=2).decision
        == solve(instance).decision
    )


def test_drops_an_age_that_saves_nothing(bundled):
    result = solve(bundled("generator-all-policies"), "ga")
    assert result.decision == {"hard_time": None, "soft_time": approx(7538, rel=0.01)}


def test_finds_nothing_where_the_mtbur_is_out_of_reach(bundled):
    assert solve(bundled("generator-bathtub").replace(min_mtbur=9000), "ga").status == "no-solution"


def test_the_encoding_agrees_with_the_evaluator(drawn):
    instance = drawn(1, discount_rate=0.2)
    encoding = encode(instance)
    vectors = [encoding.lower, encoding.upper, encoding.upper / 2, encoding.upper * [0.6, 0.3]]
    for vector, cost in zip(vectors, encoding.evaluate(vectors)[0], strict=True):
        assert evaluate(instance, encoding.decision(vector)).objective == approx(cost)


@mark.parametrize("plain", [False, True])
def test_a_budget_of_evaluations_holds(wearing, plain):
    result = solve(wearing(), "ga", options={"plain": plain, "population": 10, "max_evaluations": 95})
    assert result.measures["evaluations"] == 95
    assert ("started_by" in result.measures) != plain
