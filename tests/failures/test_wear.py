"""The model gamma-wear: its estimates, its reading of a table, its doubts and its outputs."""

import json
import math
import pickle
from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import integrate, optimize, stats

import fleetmend
from fleetmend import InputError

HEADER = "unit,time,wear,event"
PLAIN = "A,0,0, A,10,1.13, A,20,2.57, A,30,3.21, B,0,0, B,10,0.82, B,25,2.9,"
GAPS = [10, 10, 10, 10, 15]
GAINS = [1.13, 1.44, 0.64, 0.82, 2.08]


def fit(source, **options):
    return fleetmend.fit(source, "gamma-wear", **options)


def simulated(seed=0, units=12, times=20, gaps=(3, 4, 5), step=0, spread=0, speeding=0, limit=10):
    """Rows of a process with the shape 0.75 and the scale 0.4, and the gaps and gains that they show."""
    random = np.random.default_rng(seed)
    rows = []
    pairs = []
    for unit in range(units):
        scale = 0.4 * random.lognormal(0, spread)
        time = 0
        wear = random.uniform(0, 5)
        for left in reversed(range(times)):
            read = step * round(wear / step) if step else wear
            rows.append({"unit": f"U{unit}", "time": time, "wear": read, "event": None})
            if read > limit:
                rows.append({"unit": f"U{unit}", "time": time, "wear": None, "event": "replacement"})
                wear = 0
            gap = int(random.choice(gaps))
            gain = random.gamma(0.75 * gap, scale * (1 + speeding * wear))
            time += gap
            wear += gain
            pairs += [(gap, gain)] * bool(left)
    return rows, *np.array(pairs).T


def log_likelihood(shape, scale, gaps, gains):
    return stats.gamma.logpdf(gains, shape * np.array(gaps), scale=scale).sum()


def assert_fits(found, gaps, gains):
    """The fit is the maximum for exactly these gaps and gains."""
    shape, scale = found.parameters.values()
    assert found.gains == len(gains)
    assert found.wear_rate == pytest.approx(sum(gains) / sum(gaps))
    assert found.log_likelihood == pytest.approx(log_likelihood(shape, scale, gaps, gains))
    for factor in (0.999, 1.001):
        assert found.log_likelihood > log_likelihood(shape * factor, scale / factor, gaps, gains)


# Estimates


def test_equal_gaps_give_the_gamma_fit_of_scipy():
    rows, _, gains = simulated(gaps=[4])
    shape, _, scale = stats.gamma.fit(gains, floc=0)
    assert fit(rows).parameters == pytest.approx({"wear_shape": shape / 4, "wear_scale": scale})


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.floats(1e-3, 1e3), st.floats(-50, 50), st.sampled_from([-1, 1]))
def test_order_scale_and_direction_change_nothing(seed, factor, new, direction):
    rows, gaps, gains = simulated(seed, units=3, times=12)
    for row in rows:
        row["time"] += 1000
        row["wear"] = row["wear"] and new + direction * factor * row["wear"]
    np.random.default_rng(seed).shuffle(rows)
    assert_fits(fit(rows, new=new), gaps, factor * gains)


def test_the_ends_of_the_intervals_lose_the_stated_likelihood():
    rows, gaps, gains = simulated(units=2, times=8)
    found = fit(rows, confidence=0.95)
    count = len(gains)
    allowed = count / 2 * math.log1p(stats.t.ppf(0.975, count - 1) ** 2 / (count - 1))
    points = {
        "wear_shape": lambda end, free: (end, free),
        "wear_scale": lambda end, free: (free, end),
        "wear_rate": lambda end, free: (free, end / free),
    }
    for name, point in points.items():
        for end in found.intervals[name]:
            best = optimize.minimize_scalar(
                lambda free, end=end, point=point: -log_likelihood(*point(end, free), gaps, gains),
                bounds=(0.01, 20),
            )
            assert found.log_likelihood + best.fun == pytest.approx(allowed, abs=1e-3)


@pytest.mark.parametrize("step", [0, 0.5])
def test_the_information_gives_the_intervals_of_the_profile(monkeypatch, step):
    rows, *_ = simulated(units=110, step=step)
    quick = fit(rows)
    monkeypatch.setattr("fleetmend.failures.wear.gamma.MOST_PROFILED", 10**6)
    assert quick.interval_method == "observed information"
    for name, ends in fit(rows).intervals.items():
        assert quick.intervals[name] == pytest.approx(ends, rel=0.003)


def test_the_likelihood_of_rounded_gains_is_that_of_quadrature(saved):
    rows = "A,0,,replacement A,2,0.5, A,3,0.5, A,7,3, A,8,3.5, A,10,3.5, A,11,5.5,"
    found = fit(saved(rows, HEADER))
    assert found.resolution == 0.5

    def total(shape, scale):
        first = stats.gamma(2 * shape, scale=scale)
        chances = [first.cdf(0.75) - first.cdf(0.25)]
        for gap, gain in [(1, 0), (4, 2.5), (1, 0.5), (2, 0), (1, 2)]:
            # The error of the first reading is uniform.
            errors = np.linspace(0, 0.5, 4001)
            cdf = stats.gamma(gap * shape, scale=scale).cdf
            chances.append(2 * integrate.simpson(cdf(gain + errors) - cdf(gain + errors - 0.5), x=errors))
        return np.log(chances).sum()

    best = np.array([*found.parameters.values()])
    assert found.log_likelihood == pytest.approx(total(*best), abs=1e-4)
    assert all(total(*best * move) < total(*best) for move in ([1.03, 1], [0.97, 1], [1, 1.03], [1, 0.97]))


@pytest.mark.parametrize(("step", "gaps"), [(0.5, (3, 4, 5)), (1, (3, 4, 5)), (1, (1,)), (25.4 / 32, (2,))])
def test_a_coarse_gauge_still_finds_the_truth(step, gaps):
    rows, *_ = simulated(units=50, times=60, gaps=gaps, step=step)
    for row in rows:
        row["wear"] = row["wear"] and round(row["wear"], 2)
    found = fit(rows)
    assert found.resolution == pytest.approx(step, rel=0.01)
    assert found.parameters == pytest.approx({"wear_shape": 0.75, "wear_scale": 0.4}, rel=0.12)
    assert found.wear_rate == pytest.approx(0.3, rel=0.04)
    assert not found.doubts


def test_gains_too_small_for_a_float_are_fitted():
    gains = np.random.default_rng(1).gamma(0.05, 2, 400)
    found = fit({"time": np.arange(400), "wear": np.cumsum(gains)}, layout="one-unit")
    assert found.parameters["wear_shape"] == pytest.approx(stats.gamma.fit(gains, floc=0)[0], rel=0.1)


@settings(max_examples=12)
@given(
    st.lists(
        st.tuples(st.sampled_from("AB"), st.integers(0, 3), st.sampled_from([0, 0.1, 0.5, 7]), st.booleans()),
        min_size=6,
        max_size=14,
    )
)
def test_any_small_table_is_refused_or_fits_again_from_its_rows(steps):
    rows = []
    state = {"A": (0, 0.3), "B": (5, 0)}
    for unit, gap, gain, replaced in steps:
        time = state[unit][0] + gap
        wear = round(state[unit][1] + gain * bool(gap), 1)
        rows.append({"unit": unit, "time": time, "wear": wear, "event": "replaced" if replaced else ""})
        state[unit] = (time, 0 if replaced else wear)
    try:
        found = fit(rows)
    except InputError as error:
        assert str(error).startswith("readings: ")
        return
    saved = json.loads(found.to_json())
    assert fit(saved["readings"]).to_dict() == saved
    for name, value in (found.parameters | {"wear_rate": found.wear_rate}).items():
        assert found.intervals[name][0] < value < (found.intervals[name][1] or math.inf)


# Reading


@pytest.mark.parametrize(
    ("more", "gaps", "gains"),
    [
        ("A,35,,replacement A,40,0.53,", [5], [0.53]),
        ("A,35,replaced, A,40,0.53,", [5], [0.53]),
        ("A,30,,Changed A,40,0.53,", [10], [0.53]),
        ("A,35,3.9,replacement A,40,0.53,", [5, 5], [0.69, 0.53]),
        ("A,35,0.2,replacement A,40,0.53,", [5], [0.33]),
        ("A,35,0.2, A,35,,replacement A,35,3.9, A,40,0.53,", [5, 5], [0.69, 0.33]),
        ("C,100,7.3, C,104,7.77,", [4], [0.47]),
        ("C,100,0.3,new C,104,0.77,", [4], [0.47]),
        ("C,100,7.3,replacement C,104,0.77,", [4], [0.77]),
        ("A,30,3.21,inspection A,33,, A,34,1,ignore", [], []),
    ],
)
def test_replacements_and_first_readings(saved, more, gaps, gains):
    assert_fits(fit(saved(f"{PLAIN} {more}", HEADER)), GAPS + gaps, GAINS + gains)


@pytest.mark.parametrize(
    ("header", "options", "unit"),
    [
        ("Truck,Hours,Iron (ppm),Action", {}, "hour"),
        ("bus,week,Pad thickness mm,replaced", {}, "week"),
        ("asset,km,wear (%),event", {}, "km"),
        ("Nr,Zeit,Belag,event", {"columns": {"unit": "Nr", "time": "Zeit"}}, None),
    ],
)
def test_headings(saved, header, options, unit):
    found = fit(saved(PLAIN, header), **options)
    assert_fits(found, GAPS, GAINS)
    assert found.time_unit == unit
    assert len(found.warnings) == 1  # That the readings are few.


def test_dates_and_own_codes():
    rows, gaps, gains = simulated(units=3)
    for row in rows:
        row["date"] = f"{date(2024, 1, 13) + timedelta(row.pop('time')):%d.%m.%Y}"
        row["event"] = "R" if row["event"] else "M"
    found = fit(rows, hours_per_day=10, events={"R": "replacement", "M": "reading"})
    assert_fits(found, 10 * gaps, gains)
    assert found.time_unit == "hour"
    assert fit(found.readings).parameters == found.parameters


def test_an_age_starts_at_new_and_again_at_each_replacement(saved):
    rows = "A,10,1.13, A,20,2.57,replacement A,10,0.7, A,22,2.33, A,25,,replacement A,30,3.77,"
    found = fit(saved(f"{rows} B,4,0.31,replacement B,4,0.44,", "unit,age,wear,event"))
    assert_fits(found, [10, 10, 10, 12, 30, 4, 4], [1.13, 1.44, 0.7, 1.63, 3.77, 0.31, 0.44])
    assert fit(found.readings).parameters == found.parameters


def test_an_age_that_runs_on_after_a_replacement_is_a_meter(saved):
    found = fit(saved(f"{PLAIN} A,35,,replacement A,40,0.53,", "unit,age,wear,event"))
    assert_fits(found, [*GAPS, 5], [*GAINS, 0.53])
    assert any("never falls" in warning for warning in found.warnings)


def test_groups_are_fitted_apart_and_share_unlabelled_replacements(saved, tmp_path):
    front = " ".join(f"{row},front" for row in PLAIN.split())
    rear = "A,0,0,,Rear A,10,0.31,,rear A,20,0.93,,rear A,30,,replacement, A,40,0.27,,rear C,3,3,,mid"
    fits = fit(saved(f"{front} {rear}", f"{HEADER},axle"), by="axle")
    assert [row["group"] for row in fits.groups] == [*fits, "mid"] == ["front", "Rear", "mid"]
    assert_fits(fits["front"], GAPS, GAINS)
    assert_fits(fits["Rear"], [10, 10, 10], [0.31, 0.62, 0.27])
    assert any(warning.startswith("mid: no fit: too few") for warning in fits.warnings)
    assert "front wears fastest" in str(pickle.loads(pickle.dumps(fits)))
    fits.save(tmp_path / "groups.csv")
    assert "wear_shape_low" in (tmp_path / "groups.csv").read_text()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (f"{PLAIN} A,40,0.5,", {}, r"row 9 \(unit A\): 'wear' falls from 3.21 in row 5 to 0.5.*add a row"),
        ("A,0,14, A,1,13, A,2,11.2, A,3,11,", {}, r"row 3 .* falls from 14 .* to 13, .*\(--new\).* is 14$"),
        ("A,0,14, A,1,13, A,2,11.2, A,3,11.5, A,4,9,", {"new": 14}, "row 5 .* rises from 11.2 .* to 11.5"),
        ("A,0,14, A,1,13, A,2,11.2, A,3,11,", {"new": 3}, "They move towards 3"),
        ("A,0,,new A,1,13, A,2,11.2, A,3,11,", {"new": 12}, "row 3 .* which a new part is taken to read"),
        (f"{PLAIN} A,30,3.3,", {}, "row 9 .* reads 3.3, and row 5 reads 3.21 at the same time"),
        (f"{PLAIN} A,,4,", {}, "row 9 .* 'time' is empty"),
        (f"{PLAIN} A,40,4,failure", {}, "row 9, column event: unknown event 'failure'"),
        ("A,1,2, A,2,3, B,1,3,", {}, "too few readings: .* there are 1"),
        ("A,1,, A,2,,replacement", {}, "'wear' has no readings"),
        ("A,1,2, A,2,2, A,3,2, A,4,2,", {}, "never changes"),
        ("A,1,1, A,2,2, A,4,4, A,5,5,", {}, "steady 1 .* no scatter"),
        ("A,1,2, A,2,2, A,3,2, A,4,3,", {}, "step of 1 hides any scatter"),
        (PLAIN, {"by": "time"}, "holds the wear or the clock"),
        (PLAIN, {"hours_per_day": 8}, "is for dates"),
    ],
)
def test_bad_readings(saved, rows, options, message):
    with pytest.raises(InputError, match=f"log.csv: .*{message}"):
        fit(saved(rows, HEADER), **options)


def test_options_of_the_other_kind_of_model_are_refused(saved):
    with pytest.raises(InputError, match="from_age is for a failure log"):
        fit(saved(PLAIN, HEADER), from_age=5)
    with pytest.raises(InputError, match="new is for readings"):
        fleetmend.fit(saved(PLAIN, HEADER), new=14)


def test_readings_without_the_model_get_a_hint(saved):
    with pytest.raises(InputError, match="--model gamma-wear"):
        fleetmend.fit(saved(PLAIN, HEADER))
    misread = fleetmend.fit(saved("A,1,1 A,5,3 A,6,4 B,2,2 B,9,5", "unit,time,wear"))
    assert "--model gamma-wear" in misread.doubts[0]
    with pytest.raises(InputError) as refusal:
        fleetmend.fit(saved("A,1,mended"))
    assert "gamma-wear" not in str(refusal.value)


# Doubts


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"spread": 0.5, "limit": 99}, "different rates"),
        ({"speeding": 0.2}, "speeds up"),
        ({"speeding": -0.06}, "slows down"),
    ],
)
def test_a_fault_gets_its_own_doubt_and_no_other(fault, words):
    (doubt,) = fit(simulated(**fault)[0]).doubts
    assert words in doubt


def test_readings_of_the_model_get_no_doubt():
    assert not any(fit(simulated(seed, step=0.1 * (seed % 2))[0]).doubts for seed in range(6))


@pytest.mark.parametrize(("gain", "words"), [(0, "copied"), (30, "slip")])
def test_a_gain_that_is_far_out_is_named(gain, words):
    rows, *_ = simulated(gaps=[10], limit=999)
    rows[-1]["wear"] = rows[-2]["wear"] + gain
    assert any("row 239 (unit U11)" in doubt and words in doubt for doubt in fit(rows).doubts)


def test_a_vague_heading_beside_one_of_wear_is_doubted(saved):
    (doubt,) = fit(saved(PLAIN, "unit,time,reading,pad thickness")).doubts
    assert "not 'pad thickness'" in doubt


# Outputs


def test_the_command_gives_json_a_table_and_a_page(cli, instances, tmp_path):
    path = tmp_path / "pads.csv"
    text = (instances / "brake-pad-readings.csv").read_text()
    path.write_text(text.replace("B01", "<b>$1$").replace("thickness", "<i>thickness"))
    outputs = ("--json", "--report", tmp_path / "fit.html", "--out", tmp_path / "rows.csv")
    done = cli("fit", path, "--model", "gamma-wear", "--new", 14, *outputs)
    assert done.json == fit(path, new=14).to_dict()
    assert done.json["parameters"] == fit(tmp_path / "rows.csv", new=14).parameters
    assert done.json["parameters"] == pytest.approx({"wear_shape": 0.75, "wear_scale": 0.36}, rel=0.1)
    page = (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$1$" in page
    assert "<i>thickness" not in page


def test_the_chart_has_each_path_and_the_fitted_band(saved):
    found = fit(saved(f"{PLAIN} A,35,,replacement A,40,0.53,", HEADER))
    axes = found.plot().axes[0]
    *paths, mean = (line.get_xydata()[-1].tolist() for line in axes.lines)
    assert paths == [[30, 3.21], [5, 0.53], [25, 2.9]]
    assert mean == pytest.approx([30, 30 * found.wear_rate])
    shape, scale = found.parameters.values()
    top = axes.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(stats.gamma.ppf(0.95, 30 * shape, scale=scale))
