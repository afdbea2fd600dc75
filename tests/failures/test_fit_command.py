import pickle

import pytest

import fleetmend
from fleetmend.failures.intensity import MODELS


def test_json(cli, instances):
    done = cli("fit", instances / "generator-log.csv", "--from-age", 5000, "--json")
    assert (done.code, done.err) == (0, "")
    assert done.json == fleetmend.fit(instances / "generator-log.csv", from_age=5000).to_dict()
    assert {"model", "intervals", "log_likelihood", "units", "events", "tests", "warnings"} < set(done.json)
    assert set(done.json["parameters"]) == set(done.json["intervals"]) == {"lambda", "beta", "theta"}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_prints(cli, instances, model):
    done = cli("fit", instances / "generator-log.csv", "--model", model, "--time-unit", "flight hour")
    assert done.code == 0
    assert "3,641 flight hours" in done.out
    assert ("A bathtub" in done.out) == (model in ("bathtub", "best"))


def test_modes_are_ranked_and_stay_text(cli, saved, tmp_path):
    rows = "A,1,repair,<b>seal A,2,repair,Gear A,4,repair,gear A,5,repair, A,6,end,Gear"
    path, page = saved(rows, "unit,age,event,mode"), tmp_path / "fit.html"
    modes = cli("fit", path, "--json", "--report", page).json["modes"]
    assert modes[0] == {"mode": "Gear", "events": 2, "share": 0.5, "mean_age": 3}
    assert [each["mode"] for each in modes[1:]] == ["<b>seal", None]
    assert "&lt;b&gt;seal" in page.read_text(encoding="utf-8")


def test_mappings(cli, saved):
    path = saved("A,3,R A,5,W A,9,X", 'Kit,"Run, net",What')
    columns = ("--columns", "unit=Kit,total=Run, net", "--columns", "event=What")
    result = cli("fit", path, *columns, "--events", "R=repair,W=ignore,X=end", "--json").json
    assert (result["events"], result["measures"]["operating_time"]) == (1, 9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--model powerlaw", "did you mean 'power-law'"),
        ("--from-age -1", "from_age"),
        ("--from-age nan", "from_age"),
        ("--from-age 200", "the greatest age is 200"),
        ("--from-age 199", "no failures past age 199"),
        ("--confidence 90", "confidence"),
        ("--from-ages 0,50", "does not apply to power-law"),
        ("--from-ages x", "--from-ages"),
        ("--events R", "--events"),
        ("--events R=mend", "unknown event 'mend'"),
    ],
)
def test_bad_options(cli, instances, arguments, message):
    done = cli("fit", instances / "crow-log.csv", *arguments.split())
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_the_log_is_never_overwritten(cli, saved):
    path = saved("A,1,repair A,3,end")
    assert cli("fit", path, "--out", path).code == 2
    assert path.read_text().startswith("unit")


def test_a_fit_pickles_and_draws_its_curve(instances):
    fit = pickle.loads(pickle.dumps(fleetmend.fit(instances / "crow-log.csv")))
    rate, count = fit.plot().axes
    ages, rates = rate.lines[0].get_data()
    assert rates == pytest.approx(fit.intensity.rate(ages))
    assert [line.get_ydata()[-1] for line in count.lines] == pytest.approx([12, 12])


def test_a_from_age_too_small_to_compute_with_is_refused(instances):
    with pytest.raises(fleetmend.InputError, match="from_age: should be 0, or at least 1e-30"):
        fleetmend.fit(instances / "generator-log.csv", from_age=5e-324)
