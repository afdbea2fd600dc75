"""Likelihood-ratio tests of the two ends of imperfect repair: as old as before, and as good as new."""

import math

from fleetmend.failures.fitting.imperfect import KijimaFit
from fleetmend.failures.statistics.trend import NotValidError, Test


def minimal_repair(fit: KijimaFit) -> Test:
    return _against(fit, 1.0)


def renewal(fit: KijimaFit) -> Test:
    if fit.ties:
        raise NotValidError("a tie would be a life of length 0")
    return _against(fit, 0.0)


def _against(fit: KijimaFit, q: float) -> Test:
    """The hypothesis is at an end of the range of q, so half the statistic's mass is at 0 (Chernoff)."""
    statistic = 2 * float(fit.peak.log_likelihoods[0] - fit.at(q).log_likelihoods[0])
    if statistic < 1e-7:
        return {"statistic": 0.0, "p_value": 1.0}
    return {"statistic": statistic, "p_value": math.erfc(math.sqrt(statistic / 2)) / 2}
