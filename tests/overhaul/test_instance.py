import pickle
import shutil

import pytest
from pytest import approx

from fleetmend import InputError, Overhaul, fit, load, solve

STEPS = {"model": "piecewise", "from_ages": [0, 5], "rates": [1, 2]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"intensity": {"beta": 2}}, "intensity.lambda: is required.*lambda or theta"),
        ({"intensity": {"theta": 2}}, "intensity.beta: is required for the power-law"),
        ({"intensity": {"theta": 2, "beta": -1}}, "intensity.beta: should be between"),
        ({"intensity": {"theta": 2, "lambda": 2, "beta": 2}}, "intensity.theta: disagrees with lambda"),
        ({"intensity": {"lambda": 1e-300, "beta": 0.1}}, "intensity.lambda: puts the first removal"),
        ({"intensity": {"lamda": 2, "beta": 2}}, "did you mean 'lambda'"),
        ({"intensity": {"model": "powerlaw"}}, "did you mean 'power-law'"),
        ({"intensity": {"model": "best"}}, "needs a log"),
        ({"intensity": {"model": "log-linear", "theta": 1}}, "intensity.theta: is no parameter.*alpha, beta"),
        ({"intensity": {"theta": 2, "beta": 2, "from_age": 5}}, "intensity.from_age: needs a log"),
        ({"intensity": {"log": "x.csv", "beta": 2}}, "intensity.beta: is fitted to the log"),
        ({"intensity": {"log": "missing.csv"}}, "intensity.log: missing.csv"),
        ({"intensity": STEPS | {"rates": [1]}}, "intensity.rates: should hold one rate for each"),
        ({"intensity": STEPS | {"from_ages": [1, 5]}}, r"intensity.from_ages\[0\]: should be 0"),
        ({"intensity": {"model": "bathtub", "terms": [{"beta": 2}] * 2}}, r"intensity.terms\[0\].lambda"),
        ({"costs": {"repair": -1}}, "costs.repair"),
        ({"policy": "soft-time"}, "costs.failure_overhaul: is required by the soft-time policy"),
        (
            {"bands": [{"from_age": 0, "no_fault_share": 0.1}]},
            "costs.no_fault_found: is required by the bands",
        ),
        ({"bands": [{"from_age": 0}, {"from_age": 0}]}, r"bands\[1\].from_age: should be greater"),
        ({"bands": [{"from_age": 0, "overhaul_share": 0.6, "no_fault_share": 0.6}]}, "add up to 1.2"),
        ({"bands_from_log": True}, "bands_from_log: needs an intensity that is fitted"),
        ({"resamples": 100}, "resamples: needs an intensity that is fitted"),
        ({"current": {"soft_time": 5}}, "current.soft_time: cannot be priced"),
        ({"downtimes": {"repair": -1}}, "downtimes.repair"),
        ({"fleet": {"ages": [], "period": 1}}, "fleet.ages: should not be empty"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(wearing, keys, message):
    with pytest.raises(InputError, match=message):
        wearing(**keys)


def test_a_fitted_instance_pickles_whole(instances, tmp_path):
    for name in ("generator-from-log.toml", "generator-log.csv"):
        shutil.copy(instances / name, tmp_path)
    instance = load(tmp_path / "generator-from-log.toml")
    assert tmp_path / "generator-log.csv" in instance.origin.sources
    (tmp_path / "generator-log.csv").unlink()
    copy = pickle.loads(pickle.dumps(instance))
    assert copy == instance
    assert solve(copy.replace(resamples=20)).measures["bootstrap"]["resamples"] == 20


@pytest.mark.parametrize("model", ["power-law", "log-linear", "piecewise", "bathtub"])
def test_a_fit_its_parameters_and_its_log_give_one_answer(wearing, instances, model):
    log = instances / "generator-log.csv"
    fitted = fit(log, model, from_age=2000)
    instance = wearing(intensity=fitted, resamples=0)
    others = [
        wearing(intensity={"model": model, **fitted.parameters}),
        wearing(intensity={"model": model, "log": log, "from_age": 2000}, resamples=0),
        Overhaul(**instance.to_dict()),
    ]
    assert [solve(other).objective for other in others] == approx([solve(instance).objective] * 3, rel=1e-9)


def test_bands_from_the_log_are_those_of_table_iv(bundled, instances):
    thesis = bundled("generator-soft-time")
    intensity = {
        "model": "piecewise",
        "log": instances / "generator-log.csv",
        "from_ages": thesis.intensity.from_ages,
    }
    result = solve(thesis.replace(intensity=intensity, bands=None, bands_from_log=True, resamples=20))
    for key in ("overhaul_share", "no_fault_share"):
        expected = [getattr(band, key) for band in thesis.bands]
        assert [band[key] for band in result.measures["bands"]] == approx(expected, abs=2e-4)
    assert result.objective == approx(thesis.reference.objective, rel=0.02)


def test_bands_from_a_file(wearing, tmp_path):
    (tmp_path / "bands.csv").write_text("from_age,host_removal_rate\n0,0.5\n")
    instance = wearing(
        bands=tmp_path / "bands.csv", costs={"repair": 4, "scheduled_overhaul": 1, "host_removal": 2}
    )
    assert solve(instance).objective == approx(1.004)


def test_ages_of_bands_that_nothing_uses_are_warned_of(wearing, instances):
    intensity = {"log": instances / "generator-log.csv", "from_ages": [0, 3000]}
    assert "from_ages is not used" in wearing(intensity=intensity).origin.warnings[-1]


def test_a_log_in_days_is_not_passed_off_as_hours(wearing, tmp_path):
    rows = ["2024-01-01,start", "2024-03-01,failure", "2024-05-01,failure", "2024-06-01,end"]
    (tmp_path / "log.csv").write_text("unit,date,event\n" + "".join(f"A,{row}\n" for row in rows))
    days, hours = (
        wearing(
            intensity={"log": {"file": tmp_path / "log.csv", **options}}, time_unit="hour"
        ).origin.warnings
        for options in ({}, {"hours_per_day": 10})
    )
    assert ["hours_per_day" in "".join(warnings) for warnings in (days, hours)] == [True, False]


@pytest.mark.parametrize(("from_age", "doubted"), [(0, True), (5000, False)])
def test_a_fit_that_its_test_rejects_is_not_used_in_silence(instances, from_age, doubted):
    intensity = {"log": instances / "generator-log.csv", "from_age": from_age}
    instance = Overhaul(intensity=intensity, costs={"repair": 1, "scheduled_overhaul": 1}, resamples=0)
    assert any("casts doubt" in warning for warning in solve(instance).warnings) == doubted


def test_a_null_in_a_row_is_an_empty_cell():
    bands = [{"from_age": 0, "overhaul_share": None}]
    instance = Overhaul(intensity={"theta": 1, "beta": 2}, costs={"repair": 1}, bands=bands)
    assert instance.bands[0].overhaul_share == 0
