"""The models of the rate of failure by age since overhaul, and their names.

H is the mean count: the failures expected by an age. Every method takes a number or an array, infinity
included.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats

MINIMAL_REPAIR = ("power-law", "log-linear", "piecewise", "bathtub")
"""The models in which a repair leaves a unit as old as it was."""
REGRESSIONS = ("power-law", "log-linear")
"""The models that take covariates, and failures that were found at inspections."""
KIJIMA = ("kijima-1", "kijima-2")
"""The models of imperfect repair."""
GAMMA_WEAR = "gamma-wear"
"""The model of readings of wear. It is no intensity, and so is not among the `MODELS`."""
MODELS = (*MINIMAL_REPAIR, *KIJIMA, "best")
MODEL_ALIASES = {"weibull": "power-law", "gompertz": "log-linear"}
"""The lifetime distributions whose hazards these intensities are."""

TINY = 1e-300
"""Stands in for 0 in a divisor or a logarithm."""
MOST_NEWTON_STEPS = 60
AGE_TOLERANCE = 1e-9
"""Newton's method for an age stops at this relative step. Its error is then about the square of that."""

# A power law's rate at age 0, and any count at a great age, may rightly be infinite.
_to_infinity = np.errstate(over="ignore", divide="ignore")


def model_name(name: str) -> str:
    """The name in `MODELS` for an alias. Any other name stays as it is."""
    return MODEL_ALIASES.get(name.casefold(), name)


class Intensity(ABC):
    """The intensity of a nonhomogeneous Poisson process."""

    model: ClassVar[str]

    @abstractmethod
    def rate(self, age: ArrayLike) -> Floats:
        """The failures per unit time.

        Args:
            age: The age since overhaul, or an array of them.
        """

    @abstractmethod
    def mean_count(self, age: ArrayLike) -> Floats:
        """H: the failures expected by an age.

        Args:
            age: The age since overhaul, or an array of them.
        """

    @abstractmethod
    def age_at(self, count: ArrayLike) -> Floats:
        """The inverse of H: the first age by which so many failures are expected, or infinity.

        Args:
            count: The expected number of failures, or an array of them.
        """

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """The keys that state this intensity in an instance file."""

    @property
    def breaks(self) -> tuple[float, ...]:
        """The ages, above 0 and rising, between which the rate is smooth and monotone."""
        return ()

    @property
    def limit(self) -> float:
        """The rate at a great age, which may be 0 or infinite."""
        return float(self.rate(math.inf))

    @property
    def mean_life(self) -> float:
        """The mean age at the first failure."""
        if math.isfinite(self.mean_count(math.inf)):  # Some units never fail.
            return math.inf
        # H at the first failure is exponential with mean 1. This is the trapezoidal rule in log H.
        step = 0.2
        counts = np.exp(np.arange(-30, 6, step))
        return step * float(self.age_at(counts) @ (counts * np.exp(-counts)))

    def count_between(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """The failures expected between two finite ages.

        Args:
            low: The younger age, or an array of them.
            high: The older one.
        """
        return self.mean_count(high) - self.mean_count(low)


@dataclass(frozen=True)
class PowerLaw(Intensity):
    """H = count (age / scale)^beta: ``PowerLaw(beta, theta)``, or ``PowerLaw(beta, 1, lambda)``.

    Lambda leaves the range of a float when beta is large, and theta when beta is small. A count
    at an ordinary age never does.
    """

    beta: float
    scale: float
    count: float = 1.0
    model = "power-law"

    @property
    @_to_infinity
    def theta(self) -> float:
        return float(self.scale * np.power(self.count, -1 / self.beta))

    @property
    @_to_infinity
    def mean_life(self) -> float:
        return float(self.scale * np.exp(math.lgamma(1 + 1 / self.beta) - np.log(self.count) / self.beta))

    @_to_infinity
    def rate(self, age: ArrayLike) -> Floats:
        return self.count * self.beta / self.scale * np.divide(age, self.scale) ** (self.beta - 1)

    @_to_infinity
    def mean_count(self, age: ArrayLike) -> Floats:
        return self.count * np.divide(age, self.scale) ** self.beta

    @_to_infinity
    def age_at(self, count: ArrayLike) -> Floats:
        return self.scale * np.divide(count, self.count) ** (1 / self.beta)

    def parameters(self) -> dict[str, Any]:
        return {"lambda": float(self.mean_count(1.0)), "beta": self.beta, "theta": self.theta}


@dataclass(frozen=True)
class LogLinear(Intensity):
    """Rate = exp(alpha + beta age). With beta below 0, H stays finite for ever."""

    alpha: float
    beta: float
    model = "log-linear"

    def _exponent(self, age: ArrayLike) -> Floats:
        """Beta times the age, which for beta = 0 is 0 even at an infinite age."""
        return np.multiply(self.beta, age) if self.beta else np.zeros(np.shape(age))

    @_to_infinity
    def rate(self, age: ArrayLike) -> Floats:
        return np.exp(self.alpha + self._exponent(age))

    def mean_count(self, age: ArrayLike) -> Floats:
        return self.count_between(0.0, age)

    @_to_infinity
    def count_between(self, low: ArrayLike, high: ArrayLike) -> Floats:
        # Measured from the end with the higher rate, so that nothing overflows or cancels.
        width = np.subtract(high, low)
        span = -np.expm1(-abs(self.beta) * width) / abs(self.beta) if self.beta else width
        return np.exp(self.alpha + self._exponent(high if self.beta > 0 else low) + np.log(span))

    @_to_infinity
    def age_at(self, count: ArrayLike) -> Floats:
        log_span = np.log(count) - self.alpha
        if self.beta == 0:
            return np.exp(log_span)
        log_growth = log_span + math.log(abs(self.beta))
        if self.beta > 0:
            return np.logaddexp(0, log_growth) / self.beta
        return np.log1p(-np.exp(np.minimum(log_growth, 0))) / self.beta

    def parameters(self) -> dict[str, Any]:
        return {"alpha": self.alpha, "beta": self.beta}


@dataclass(frozen=True)
class Piecewise(Intensity):
    """A constant rate from each age to the next. The first age is 0, and the last rate goes on for ever."""

    from_ages: tuple[float, ...]
    rates: tuple[float, ...]
    model = "piecewise"

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, Floats]:
        """The age at which each step begins, its rate, and H at that age."""
        ages = np.array(self.from_ages, dtype=float)
        rates = np.array(self.rates, dtype=float)
        return ages, rates, np.append(0, np.cumsum(rates[:-1] * np.diff(ages)))

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.from_ages[1:]

    @property
    def mean_life(self) -> float:
        ages, rates, counts = self._steps
        widths = np.diff(ages, append=np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            mean_stays = np.where(rates > 0, -np.expm1(-rates * widths) / rates, widths)
        return float(np.exp(-counts) @ mean_stays) if rates[-1] else math.inf

    def rate(self, age: ArrayLike) -> Floats:
        ages, rates, _ = self._steps
        return rates[np.searchsorted(ages[1:], np.asarray(age), side="right")]

    @_to_infinity
    def mean_count(self, age: ArrayLike) -> Floats:
        ages, rates, counts = self._steps
        step = np.searchsorted(ages[1:], np.asarray(age), side="right")
        return counts[step] + rates[step] * np.where(rates[step] > 0, np.subtract(age, ages[step]), 0)

    @_to_infinity
    def age_at(self, count: ArrayLike) -> Floats:
        ages, rates, counts = self._steps
        step = np.searchsorted(counts[1:], np.asarray(count))
        rest = np.subtract(count, counts[step])
        return ages[step] + rest / np.where(rest > 0, rates[step], 1)

    def parameters(self) -> dict[str, Any]:
        return {"from_ages": list(self.from_ages), "rates": list(self.rates)}


@dataclass(frozen=True)
class Bathtub(Intensity):
    """The sum of two power laws. It is a bathtub when one beta is below 1 and the other above."""

    terms: tuple[PowerLaw, PowerLaw]
    model = "bathtub"

    @property
    @_to_infinity
    def breaks(self) -> tuple[float, ...]:
        early, late = sorted(self.terms, key=lambda term: term.beta)
        if not early.beta < 1 < late.beta:
            return ()
        # The slope of a term's rate is beta (beta - 1) H / age^2, and the two cancel at the bottom.
        fall, rise = (
            math.log(term.beta * abs(term.beta - 1) * term.count) - term.beta * math.log(term.scale)
            for term in (early, late)
        )
        bottom = float(np.exp((fall - rise) / (late.beta - early.beta)))
        return (bottom,) if 0 < bottom < math.inf else ()

    @_to_infinity
    def rate(self, age: ArrayLike) -> Floats:
        return self.terms[0].rate(age) + self.terms[1].rate(age)

    @_to_infinity
    def mean_count(self, age: ArrayLike) -> Floats:
        return self.terms[0].mean_count(age) + self.terms[1].mean_count(age)

    def age_at(self, count: ArrayLike) -> Floats:
        first, second = self.terms
        ages = np.array(np.minimum(first.age_at(count), second.age_at(count)))
        inside = (ages > 0) & np.isfinite(ages)
        age = ages[inside]
        wanted = np.asarray(count, dtype=float)[inside]
        # Log H is convex in log age, so Newton's method descends to the root from this upper bound.
        for _ in range(MOST_NEWTON_STEPS):
            first_share = first.mean_count(age) / wanted
            second_share = second.mean_count(age) / wanted
            total = np.maximum(first_share + second_share, 1)
            slope = np.maximum(first.beta * first_share + second.beta * second_share, TINY)
            step = np.log(total) * total / slope
            age = age * np.exp(-step)
            if not (step > AGE_TOLERANCE).any():
                break
        ages[inside] = age
        return ages[()]

    def parameters(self) -> dict[str, Any]:
        return {"terms": [term.parameters() for term in self.terms]}
