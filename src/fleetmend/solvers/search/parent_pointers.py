"""Parent pointers: how each partial solution was put together, in two numbers."""

import numpy as np

from fleetmend.core.arrays import GrowingArray, Indices

NO_CHOICE = -1
MOST_POINTERS = 60_000_000


class ParentPointers(GrowingArray):
    """A pointer stands for `NO_CHOICE`, for one choice below ``choices``, or for two pointers joined."""

    def __init__(self, choices: int) -> None:
        super().__init__(np.empty((0, 2), dtype=np.int32))
        self.choices = choices

    @property
    def full(self) -> bool:
        """Whether it holds as much as memory should be asked for."""
        return self.size > MOST_POINTERS

    def join(self, left: Indices, right: Indices) -> Indices:
        pointers = np.maximum(left, right)
        both = (np.minimum(left, right) > NO_CHOICE).nonzero()[0]
        first = self.choices + self.push(np.array([left[both], right[both]]).T)
        pointers[both] = np.arange(first, first + len(both))
        return pointers

    def unpack(self, pointers: Indices) -> tuple[Indices, Indices]:
        """Every choice in the pointers, after the position of the pointer that holds it."""
        owners, found = np.arange(len(pointers)), []
        while True:
            single, joined = (pointers > NO_CHOICE) & (pointers < self.choices), pointers >= self.choices
            found.append((owners[single], pointers[single]))
            if not joined.any():
                owners, choices = map(np.concatenate, zip(*found, strict=True))
                return owners, choices
            owners, pointers = owners[joined].repeat(2), self.rows[pointers[joined] - self.choices].ravel()
