"""A sample of the soak's degenerate edits: unbounded variables, constant objectives, ties, optima of 0."""

import importlib
from pathlib import Path

import pytest

SAMPLE = [*range(20, 40), *range(60, 66)]
OPTIMA_OF_ROUNDING = [106, 196, 397]
"""The terms of the objective cancel, and leave some 1e-16 beside a bound of 0."""


@pytest.fixture
def soak(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
    return importlib.import_module("soak")


@pytest.mark.parametrize("number", SAMPLE + OPTIMA_OF_ROUNDING)
def test_every_solver_and_route_proves_what_enumeration_finds(soak, number):
    found = soak.solve_case(number)
    assert {kind for kind, _ in found} == {"proved"}, found


@pytest.mark.parametrize("number", [2020, 4032])
def test_scip_proves_an_objective_whose_best_plan_is_far_from_the_most_reliable(soak, number):
    found = soak.solve_case(number)
    assert {kind for kind, _ in found} == {"proved"}, found
