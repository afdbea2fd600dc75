"""The chance that a block diagram fails, in many cases at once."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fleetmend.core.arrays import Floats
from fleetmend.core.run import checkpoint
from fleetmend.diagrams.blocks import Block
from fleetmend.diagrams.decomposition import compile_blocks

CASES_AT_ONCE = 2**14
"""Every block holds two numbers for each case, so many cases are taken in turns."""


def unreliability(blocks: Mapping[str, Block], failure: Mapping[str, ArrayLike]) -> Floats:
    """The chance that the block ``system`` fails, where its components fail independently.

    Args:
        blocks: A diagram that `check_blocks` has passed.
        failure: For each component, its chance of failing. Arrays give many cases, and are broadcast.
    """
    structure = compile_blocks(list(failure), blocks)
    chances = np.broadcast_arrays(*failure.values())
    fails = np.empty(chances[0].size)
    for first in range(0, len(fails), CASES_AT_ONCE):
        checkpoint()
        cases = slice(first, first + CASES_AT_ONCE)
        own = np.array([each.flat[cases] for each in chances], dtype=float)
        fails[cases] = structure.chances(1 - own, own)[1][structure.root]
    return fails.reshape(chances[0].shape)
