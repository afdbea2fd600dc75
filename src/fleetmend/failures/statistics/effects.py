"""Likelihood-ratio tests of a regression: of its covariates, and of a constant rate."""

from scipy.special import chdtrc

from fleetmend.failures.fitting.regression import RegressionFit
from fleetmend.failures.statistics.trend import IMPROVING, WEARING_OUT, Test


def covariates(fit: RegressionFit) -> Test:
    """That no covariate has an effect. ``each`` tests one of them, with the others in the model."""
    names = [covariate.name for covariate in fit.design.covariates]
    each = {name: _ratio_test(*fit.loss_without({column})) for column, name in enumerate(names)}
    return _ratio_test(*fit.loss_without(set(range(len(names))))) | {"each": each}


def constant_rate(fit: RegressionFit) -> Test:
    """The test of trend where failures have no exact ages. It rests on the model."""
    return _ratio_test(fit.loss_at_constant_rate, 1) | {"direction": WEARING_OUT if fit.rises else IMPROVING}


def _ratio_test(loss: float, freedom: int) -> Test:
    return {"statistic": 2 * loss, "p_value": float(chdtrc(freedom, 2 * loss)), "degrees_of_freedom": freedom}
