import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import integrate, optimize, stats

from fleetmend import Contract
from fleetmend.contract.distribution import ENVELOPE


def needed(availability=0.9, failure_rate=1.92):
    return Contract(failure_rate=failure_rate, availability=availability, confidence=0.9).rate_needed


@pytest.mark.parametrize(
    ("availability", "mode", "peak"),
    [(0.85, 8.8835, 0.075352), (0.90, 14.1091, 0.047444), (0.95, 29.7858, 0.022473)],
)
def test_the_papers_modes_and_peaks(availability, mode, peak):
    law = needed(availability)
    assert law.mode == pytest.approx(mode, abs=5e-5)
    assert law.peak_density == pytest.approx(peak, abs=5e-7)
    assert law.density(law.mode) == pytest.approx(law.peak_density)
    assert law.density(law.mode) > max(law.density([0.999 * law.mode, 1.001 * law.mode]))


def test_the_envelope_constant():
    assert round(ENVELOPE, 5) == 0.72656


def test_the_mode_covers_22_percent():
    assert needed().confidence(needed().mode) == pytest.approx(0.2231, abs=5e-5)


def test_the_variance_is_infinite():
    law = needed()
    moments = [
        integrate.quad(lambda u: math.exp(3 * u) * law.density(math.exp(u)), 0, top)[0] for top in (20, 40)
    ]
    assert moments[1] - moments[0] == pytest.approx(2 * law.scale**2 * 20)


@given(st.floats(0.01, 0.9999), st.floats(1e-6, 1e4), st.floats(0.01, 0.999))
def test_it_is_scipys_frechet(availability, failure_rate, level):
    x0 = 4 / (math.pi * failure_rate**2)
    frechet = stats.invweibull(2, scale=2 * availability / ((1 - availability) * math.sqrt(math.pi * x0)))
    law, rate = needed(availability, failure_rate), frechet.ppf(level)
    assert law.quantile(level) == pytest.approx(rate)
    assert law.confidence(rate) == pytest.approx(level)
    assert law.density(rate) == pytest.approx(frechet.pdf(rate))
    assert (law.median, law.mean) == pytest.approx((frechet.median(), frechet.mean()))
    assert law.supported_availability(rate, level) == pytest.approx(availability)


@pytest.mark.parametrize("rate", [8.0, 20.0, 90.0])
def test_equations_11_and_13(rate):
    a, h, law = 0.9, 1e-6, needed()
    p = law.density(rate)
    by_rate = (law.density(rate + h) - law.density(rate - h)) / (2 * h)
    by_availability = (needed(a + h).density(rate) - needed(a - h).density(rate)) / (2 * h)
    factor = 8 * a**2 / ((1 - a) ** 2 * rate**3 * math.pi * law.x0)
    assert by_rate == pytest.approx(-p * (3 / rate - factor), rel=1e-5)
    assert rate * by_rate + a * (1 - a) * by_availability == pytest.approx(
        -factor * math.exp(-factor * rate / 2), rel=1e-5
    )


def test_equation_12_is_where_the_density_of_a_rate_peaks():
    best = optimize.minimize_scalar(
        lambda a: -needed(a).density(20), bounds=(0.7, 0.95), options={"xatol": 1e-9}
    )
    assert needed().peak_availability(20) == pytest.approx(best.x, abs=1e-7)


def test_samples_follow_the_law_and_the_seed():
    law = needed()
    assert stats.kstest(law.sample(20_000, seed=3), law.confidence).pvalue > 0.01
    assert np.array_equal(law.sample(5, seed=3), law.sample(5, seed=3))


def test_no_rate_at_all_has_no_chance():
    assert (needed().confidence(0), needed().density(0)) == (0, 0)
