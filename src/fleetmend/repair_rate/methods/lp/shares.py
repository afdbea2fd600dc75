"""Shares of time, out of a model's variables and back into them."""

import math
from typing import Any

import numpy as np

from fleetmend.core.arrays import Floats
from fleetmend.repair_rate.process.policy import Policy
from fleetmend.repair_rate.process.process import Process

VISIBLE = 1e-8
"""Below this share of time, a solver's values are rounding."""


def solver_shares(variables: Any) -> Floats:
    return np.array(
        [[0 if v is None else max(v.value or 0, 0) for v in row] for row in variables], dtype=float
    )


def shares_of(process: Process, policy: Policy) -> Floats:
    """The values that a policy gives the model's variables."""
    shares = policy.spread(process.shares(policy), process.shape[0])
    shares[0, 0] = shares[:, 0].sum()
    return shares


def load_shares(variables: Any, shares: Floats) -> None:
    for variable, share in zip(variables.flat, shares.ravel().tolist(), strict=True):
        if variable is not None and not variable.fixed:
            variable.set_value(share, skip_validation=True)


def agree(claimed: float | None, exact: float | None) -> bool:
    return (
        claimed is not None and exact is not None and math.isclose(claimed, exact, rel_tol=1e-6, abs_tol=1e-9)
    )
