"""Covariates as the terms of a regression, and the conditions for which a fit is shown or priced."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fleetmend.core.arrays import Floats, Indices
from fleetmend.core.view import number
from fleetmend.errors import InputError, format_list, unknown
from fleetmend.failures.observed import Covariate, Failures
from fleetmend.findings import Doubt

MOST_TERMS = 60
COLLINEAR = 1e-10
"""The least eigenvalue of the terms' correlations at which their effects can still be told apart."""

Conditions = dict[str, float | str]
"""A number or a label for each covariate."""


@dataclass(frozen=True)
class Term:
    """A covariate that is a number, or one label of a covariate against its reference."""

    column: int
    label: int | None
    name: str


class Design:
    """A term for each number, and for each label but the first in alphabetical order."""

    def __init__(self, failures: Failures) -> None:
        self.covariates, self.terms = failures.covariates, list[Term]()
        for column, covariate in enumerate(self.covariates):
            _check(covariate, failures.spells)
            if not covariate.labels:
                self.terms.append(Term(column, None, covariate.name))
            for label in _present(covariate)[1:]:
                self.terms.append(Term(column, label, f"{covariate.name}={covariate.labels[label]}"))
        if len(self.terms) > MOST_TERMS:
            raise InputError(
                f"the covariates need {len(self.terms):,} coefficients, and at most {MOST_TERMS} are fitted; "
                "merge some labels, or fit each on its own with the option by"
            )
        self.matrix = self.matrix_of(self.covariates, len(failures.ends))
        """A row for each term, and a column for each spell."""
        if len(self.terms) > 1:
            strengths, blends = np.linalg.eigh(np.corrcoef(self.matrix))
            if strengths[0] < COLLINEAR:
                alike = [
                    repr(term.name)
                    for term, share in zip(self.terms, blends[:, 0], strict=True)
                    if abs(share) > 1e-3
                ]
                raise InputError(f"the covariates {format_list(alike)} follow from each other; leave one out")

    def matrix_of(self, covariates: Sequence[Covariate], spells: int) -> Floats:
        rows = [
            covariates[term.column].values
            if term.label is None
            else covariates[term.column].values == term.label
            for term in self.terms
        ]
        return np.array(rows, dtype=float).reshape(len(rows), spells)

    def conditions(self, given: Mapping[str, float | str]) -> Conditions:
        """The ``given`` ones, checked. Any other covariate is at its mean, or at its commonest label."""
        own = {covariate.name.casefold(): covariate for covariate in self.covariates}
        chosen: Conditions = {}
        for name, value in given.items():
            if (covariate := own.get(name.strip().casefold())) is None:
                raise InputError(f"at: {unknown('covariate', name, [each.name for each in self.covariates])}")
            chosen[covariate.name] = _stated(covariate, value)
        return {each.name: chosen.get(each.name, _typical(each)) for each in self.covariates}

    def values_at(self, conditions: Conditions) -> Floats:
        """Of each term."""
        units = []
        for each in self.covariates:
            value = conditions[each.name]
            units.append(
                Covariate(
                    each.name, np.array([each.labels.index(value) if isinstance(value, str) else value])
                )
            )
        return self.matrix_of(units, 1)[:, 0]

    @property
    def references(self) -> dict[str, str]:
        """For each covariate with labels, the one that the others are compared with."""
        return {each.name: each.labels[_present(each)[0]] for each in self.covariates if each.labels}

    def extrapolations(self, conditions: Conditions) -> list[str]:
        return [
            Doubt(
                f"at: {each.name} is {number(value)}, but the log has it only from "
                f"{number(each.values.min())} to {number(each.values.max())}, so its effect there is a "
                "guess; choose a value in that range"
            )
            for each in self.covariates
            if not isinstance(value := conditions[each.name], str)
            and not each.values.min() <= value <= each.values.max()
        ]


def in_words(conditions: Conditions) -> str:
    shown = (value if isinstance(value, str) else number(value, 4) for value in conditions.values())
    return ", ".join(f"{name} = {value}" for name, value in zip(conditions, shown, strict=True))


def _present(covariate: Covariate) -> list[int]:
    return np.unique(covariate.values).astype(int).tolist() if covariate.labels else []


def _check(covariate: Covariate, failed: Indices) -> None:
    if covariate.values.min() == covariate.values.max():
        raise InputError(
            f"the covariate {covariate.name!r} has one value throughout, so it has no effect to fit"
        )
    if idle := sorted({*_present(covariate)} - {*covariate.values[failed].tolist()}):
        labels = format_list(repr(covariate.labels[label]) for label in idle)
        raise InputError(
            f"no failure has the {covariate.name!r} {labels}, so its coefficient has no finite estimate; "
            "merge it with another label, or leave its units out"
        )


def _typical(covariate: Covariate) -> float | str:
    if covariate.labels:
        return covariate.labels[int(np.bincount(covariate.values.astype(np.intp)).argmax())]
    return float(covariate.values.mean())


def _stated(covariate: Covariate, value: float | str) -> float | str:
    text = f"{value:g}" if isinstance(value, float) else value.strip()
    if covariate.labels:
        labels = [covariate.labels[label] for label in _present(covariate)]
        for label in labels:
            if label.casefold() == text.casefold():
                return label
        raise InputError(f"at: {covariate.name}: {unknown('label', text, labels)}")
    try:
        found = float(value)
    except ValueError:
        found = math.nan
    if not math.isfinite(found):
        raise InputError(f"at: {covariate.name}: should be a number, not {text!r}")
    return found
