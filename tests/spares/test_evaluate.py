import pickle

import pytest

import fleetmend
from fleetmend import InputError
from fleetmend.spares.fleet import fleet_of
from fleetmend.spares.generate import generate

EVALUATORS = ("exact", "aggregation", "metric")


@pytest.mark.parametrize("evaluator", EVALUATORS)
def test_running_and_downtime_add_up(small, evaluator):
    measures = fleetmend.evaluate(small, {"stock": {"a": 1, "c": 2}}, evaluator).measures
    assert measures["availability"] + sum(measures["downtime"].values()) == pytest.approx(1)
    assert measures["cost"] == 19
    assert measures["repairer_load"] == pytest.approx(3 * measures["availability"] * 0.06 / 0.5)


def test_auto_takes_the_chain_only_where_it_is_quick(small):
    exact, rough = (fleetmend.evaluate(instance, {"stock": {}}) for instance in (small, generate(40, 0)))
    assert (exact.method, exact.warnings) == ("exact", [])
    assert rough.method == "aggregation"
    assert "aggregation (an approximation)" in str(rough)


def test_broken_constraints_are_named(small):
    result = fleetmend.evaluate(small.replace(budget=4, target=0.8), {"stock": {"a": 1}})
    assert (result.status, result.objective) == ("infeasible", 5)
    assert "above the budget of 4" in result.warnings[0]
    assert "below the target of 0.8" in result.warnings[1]


@pytest.mark.parametrize("evaluator", EVALUATORS)
def test_parts_that_never_fail(spares_of, evaluator):
    def availability(rows):
        return fleetmend.evaluate(spares_of(rows), {"stock": {"a": 1}}, evaluator).objective

    assert availability([(0.02, 0.05, 1), (0, 1, 1)]) == pytest.approx(availability([(0.02, 0.05, 1)]))
    assert availability([(0, 1, 1)]) == pytest.approx(1, abs=1e-14)


@pytest.mark.parametrize("evaluator", EVALUATORS)
def test_a_repairer_for_every_system_and_endless_stock(small, holding, evaluator):
    result = fleetmend.evaluate(small.replace(repairers=50), holding(small, [10**9] * 3), evaluator)
    assert result.objective == pytest.approx(0.5 / 0.56)


@pytest.mark.parametrize("evaluator", ["exact", "aggregation"])
def test_swamped_repairers_set_the_availability(spares_of, evaluator):
    instance = spares_of([(1, 5, 1)], systems=200, repairers=2, exchange_rate=0.01)
    measures = fleetmend.evaluate(instance, {"stock": {"a": 1}}, evaluator).measures
    assert measures["availability"] == pytest.approx(0.02 / 200)
    assert measures["repairer_load"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("stock", "message"),
    [
        ({"aa": 1}, "decision.stock: unknown part 'aa'; did you mean 'a'"),
        ({"a": -1}, "decision.stock.a: should be greater than or equal to 0"),
        ({"a": 1.5}, "decision.stock.a: should be a whole number"),
        ({"a": 10**30}, "decision.stock.a: should be less than"),
    ],
)
def test_bad_decisions(small, stock, message):
    with pytest.raises(InputError, match=message):
        fleetmend.evaluate(small, {"stock": stock})


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        ([(1, None, 1)], {}, r"parts\[0\].resupply_rate: is required"),
        ([(1e-200, 1, 1)], {}, r"parts\[0\].failure_rate: should be between"),
        ([(1, 1, 5e-324)], {}, r"parts\[0\].price: should be between"),
        ([(1, 1, 1)], {"target": 95}, "target: should be less than or equal to 1"),
        ([(1, 1, 1)], {"resupply_rates": [1]}, "either this or the part's resupply_rate"),
        ([(1, None, 1)] * 2, {"resupply_rates": [1]}, "applies to a single part"),
        ([(1, None, 1)], {"resupply_rates": [2, 1]}, r"resupply_rates\[1\]: should not be below"),
    ],
)
def test_bad_instances(spares_of, rows, keys, message):
    with pytest.raises(InputError, match=message):
        spares_of(rows, **keys)


def test_a_part_is_listed_once(small):
    with pytest.raises(InputError, match=r"parts\[3\].part: 'a' is listed twice"):
        small.replace(parts=[*small.parts, small.parts[0]])


def test_a_parts_file_needs_its_resupply_column(small, tmp_path):
    path = tmp_path / "parts.csv"
    path.write_text("part,failure_rate,price\n007,0.01,5\n")
    with pytest.raises(InputError, match="resupply_rate"):
        small.replace(parts=path)
    assert small.replace(parts=path, resupply_rates=[0.1]).parts[0].part == "007"


def test_a_decision_goes_to_csv_and_back(small, tmp_path):
    path = tmp_path / "stock.csv"
    fleetmend.evaluate(small, {"stock": {"b": 2}}).save(path)
    assert path.read_text().split() == ["part,stock", "a,0", "b,2", "c,0"]
    assert fleetmend.evaluate(small, path).decision == {"stock": {"a": 0, "b": 2, "c": 0}}
    path.write_text("part,stock\na,1\na,2\n")
    with pytest.raises(InputError, match="'a' is listed twice"):
        fleetmend.evaluate(small, path)


def test_a_used_instance_pickles(small):
    before = fleetmend.evaluate(small, {"stock": {"a": 1}}).measures
    assert fleetmend.evaluate(pickle.loads(pickle.dumps(small)), {"stock": {"a": 1}}).measures == before


def test_a_target_that_is_only_just_missed_says_by_how_much(small):
    reached = fleetmend.evaluate(small, {"stock": {}}).objective
    missed = fleetmend.evaluate(small.replace(target=reached + 1e-7), {"stock": {}})
    beyond = fleetmend.solve(small.replace(target=fleet_of(small).ceiling + 1e-7))
    assert "(short by 1e-07)" in missed.warnings[0]
    assert "(short by 1e-07)" in beyond.warnings[0]
