"""A few thousand points that stand for any number, when Poisson probabilities are averaged over them."""

import numpy as np

from fleetmend.core.arrays import Floats

NODES = 8


def condense(means: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Replace the rising ``means`` by a Gauss rule on each stretch where Poisson probabilities are smooth.

    Those are one standard deviation wide above 1, and a factor of 16 below it, where relative error counts.
    """
    stretches = np.floor(np.where(means < 1, np.log2(np.maximum(means, 1e-150)) / 4, 2 * np.sqrt(means)))
    cuts = np.flatnonzero(np.diff(stretches)) + 1
    rules = list(map(_gauss_rule, np.split(means, cuts), np.split(weights, cuts)))
    return np.concatenate([rule[0] for rule in rules]), np.concatenate([rule[1] for rule in rules])


def _gauss_rule(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Nodes and positive weights with the same first moments, by Lanczos's method and Golub and Welsch's."""
    low, width, total = points[0], points[-1] - points[0], weights.sum()
    if len(points) <= NODES:
        return points, weights
    scaled = (points - low) / (width or 1)
    basis = np.sqrt(weights / total)[None, :]
    while len(basis) < NODES:
        vector = scaled * basis[-1]
        for _ in range(2):  # Once leaves too much rounding when the points nearly coincide.
            vector -= (basis @ vector) @ basis
        if (length := np.linalg.norm(vector)) < 1e-9:
            break
        basis = np.vstack([basis, vector / length])
    nodes, vectors = np.linalg.eigh((basis * scaled) @ basis.T)
    return low + width * np.clip(nodes, 0, 1), total * vectors[0] ** 2
