"""Compact records of how partial plans were put together."""

import numpy as np

from fleetmend.core.arrays import GrowingArray, Indices

NOTHING = -1
MOST_MARKS = 60_000_000


class Trail(GrowingArray):
    """A *mark* stands for a set of choices: `NOTHING`, one choice below ``choices``, or two marks joined."""

    def __init__(self, choices: int) -> None:
        super().__init__(np.empty((0, 2), dtype=np.int32))
        self.choices = choices

    @property
    def full(self) -> bool:
        """Whether it holds as much as memory should be asked for."""
        return self.size > MOST_MARKS

    def join(self, left: Indices, right: Indices) -> Indices:
        marks = np.maximum(left, right)
        both = np.flatnonzero(np.minimum(left, right) > NOTHING)
        marks[both] = (
            self.choices + self.push(np.column_stack([left[both], right[both]])) + np.arange(len(both))
        )
        return marks

    def unpack(self, marks: Indices) -> tuple[Indices, Indices]:
        """Every choice in the marks, after the position of the mark that holds it."""
        owners, found = np.arange(len(marks)), []
        while True:
            single, joined = (marks > NOTHING) & (marks < self.choices), marks >= self.choices
            found.append((owners[single], marks[single]))
            if not joined.any():
                owners, choices = map(np.concatenate, zip(*found, strict=True))
                return owners, choices
            owners, marks = owners[joined].repeat(2), self.rows[marks[joined] - self.choices].ravel()
