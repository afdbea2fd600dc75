import numpy as np
import pytest
from scipy import stats

from fleetmend.core.intervals import ratio_estimate


@pytest.mark.parametrize("unit", [1e-250, 1, 1e250])
def test_equal_lengths_give_students_interval_in_any_unit(unit):
    values = np.array([3.0, -1.0, 4.0, 1.5, 9.0])
    estimate = ratio_estimate(values * unit, np.ones(5))
    expected = stats.t.interval(0.95, 4, values.mean(), stats.sem(values))
    assert (estimate.low / unit, estimate.high / unit) == pytest.approx(expected)
