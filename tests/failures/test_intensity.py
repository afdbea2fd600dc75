import math

import numpy as np
import pytest
from scipy.integrate import quad

from fleetmend.failures.intensity import Bathtub, LogLinear, Piecewise, PowerLaw


def curves(unit):
    return [
        PowerLaw(0.6, 3 * unit),
        PowerLaw(2.5, 2 * unit, 4),
        *(LogLinear(-math.log(unit), beta / unit) for beta in (-0.4, 0, 1e-14, 0.7)),
        Piecewise((0, unit, 3 * unit), (2 / unit, 0.5 / unit, 1 / unit)),
        Bathtub((PowerLaw(0.5, unit), PowerLaw(4, 3 * unit))),
    ]


@pytest.mark.parametrize("unit", [1e-3, 1, 1e9])
def test_the_mean_count_integrates_the_rate_and_has_an_inverse(unit):
    ages = np.array([0.3, 1.7, 5]) * unit
    for curve in curves(unit):
        integrals = [quad(curve.rate, 0, age, points=curve.breaks or None)[0] for age in ages]
        assert curve.mean_count(ages) == pytest.approx(integrals, rel=1e-7)
        assert curve.age_at(integrals) == pytest.approx(ages, rel=1e-6)
        assert curve.mean_count(0) == curve.age_at(0) == 0
        assert curve.age_at(math.inf) == math.inf


def test_limits():
    assert [curve.limit for curve in curves(1)] == [0, math.inf, 0, 1, math.inf, math.inf, 1, math.inf]


@pytest.mark.parametrize("curve", [LogLinear(0, -0.5), Piecewise((0, 1, 2, 3), (1, 0, 1, 0))])
def test_a_count_that_is_never_reached(curve):
    assert curve.mean_count(math.inf) == pytest.approx(2)
    assert curve.age_at(2.1) == math.inf


def test_a_bathtub_breaks_at_its_bottom():
    curve, ages = curves(1)[-1], np.linspace(0.1, 5, 50_000)
    assert curve.breaks == pytest.approx((ages[curve.rate(ages).argmin()],), abs=1e-3)
    assert Bathtub((PowerLaw(1.5, 1), PowerLaw(4, 3))).breaks == ()
