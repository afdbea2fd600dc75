"""Tests of the hypothesis that the failure rate does not change with age."""

import math
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc, ndtr

from fleetmend.core.arrays import Floats
from fleetmend.failures.observed import Failures

Test = dict[str, Any]

WEARING_OUT, IMPROVING, NO_EVIDENCE = "wearing out", "improving", "no evidence"
FEWEST_FOR_LAPLACE = 4


class NotValidError(Exception):
    """Why a test does not apply to a log."""


def require_exact_ages(failures: Failures) -> None:
    if failures.lowers is not None:
        raise NotValidError("needs the age of every failure")


def laplace(failures: Failures) -> Test:
    """Whether failures lie, on average, late or early in their windows. The normal approximation."""
    shares, widths, form = _positions(failures)
    if len(shares) < FEWEST_FOR_LAPLACE:
        raise NotValidError(f"needs {FEWEST_FOR_LAPLACE} failures before the end of observation")
    statistic = float((shares - 0.5) @ widths / math.sqrt(widths @ widths / 12))
    return _test(statistic, 2 * ndtr(-abs(statistic)), statistic > 0, form)


def mil_hdbk_189(failures: Failures) -> Test:
    """The most powerful test against a power law, and exact: chi-squared under a constant rate."""
    shares, _, form = _positions(failures)
    if not len(shares):
        raise NotValidError("needs a failure before the end of observation")
    statistic, freedom = abs(2 * float(np.log(shares).sum())), 2 * len(shares)
    below, above = chdtr(freedom, statistic), chdtrc(freedom, statistic)
    return _test(statistic, 2 * min(below, above), below < above, form) | {"degrees_of_freedom": freedom}


def verdict(tests: list[Test | None], confidence: float) -> str:
    """A trend is claimed when a test finds it and none finds the opposite. Two tests share the risk."""
    found = {test["direction"] for test in tests if test and test["p_value"] < (1 - confidence) / 2}
    return found.pop() if len(found) == 1 else NO_EVIDENCE


def _positions(failures: Failures) -> tuple[Floats, Floats, str]:
    """Where each failure lies in its window, which is uniform on (0, 1) if the rate is constant.

    Each spell is its own window, which holds even if units differ. The total time on test is the one window
    (Kvaloy and Lindqvist) where that fails: overhauls that end spells thin the repairs at high ages, and so
    mimic improvement; and staggered or all but empty windows show their trend only against each other.
    """
    require_exact_ages(failures)
    ages, starts, ends = failures.inner
    telling = 2 * len(ages) > len(failures.ages) and failures.starts.max() == failures.pooled.youngest
    if len(failures.ends) == 1 or (telling and not failures.cut_by_overhauls):
        return (ages - starts) / (ends - starts), (ends - starts) / failures.oldest, "by unit"
    ages = np.sort(failures.ages)
    times = failures.pooled.time_by(np.append(ages[:-1] if ages[-1] == failures.oldest else ages, np.inf))
    return times[:-1] / times[-1], np.ones(len(times) - 1), "total time on test"


def _test(statistic: float, p_value: float, rising: bool, form: str) -> Test:
    direction = WEARING_OUT if rising else IMPROVING
    return {"statistic": statistic, "p_value": min(float(p_value), 1.0), "direction": direction, "form": form}
