"""The totals and bands that wait for their outcomes."""

import numpy as np

from ...buffers.stateful import Stateful
from ...common.arrays import LATE_ROWS, Array

ORIGIN, LENGTH, DONE = range(3)  # LENGTH counts the steps issued, and is 0 in a free row
Y, CENTER, MIDDLE, HALF, UNIT, BAND_UNIT = range(6)
TOTAL, BAND = range(2)


class OpenPaths(Stateful):
    """A row per series and origin, found through `rows`, and used again once it is judged."""

    saved = ("rows", "heads", "steps", "reach", "empty")

    def __init__(self, horizon: int, levels: int) -> None:
        self.rows = np.zeros((0, horizon + LATE_ROWS + 1), np.int64)  # by series and origin; or -1
        self.heads, self.steps = np.zeros((0, 3), np.int64), np.zeros((0, 6, horizon))
        self.reach = np.zeros((0, 2, 2, levels, horizon))
        self.empty = np.zeros((0, 2, levels, horizon), bool)

    def grow(self, count: int) -> None:
        self.rows = np.r_[self.rows, np.full((count, self.rows.shape[1]), -1)]

    def clear(self) -> None:
        self.rows[:], self.heads[:] = -1, 0

    def claim(self, origin: int, series: Array) -> Array:
        """Return a row for each series, and give up the origin that had its place."""
        place = origin % self.rows.shape[1]
        old = self.rows[series, place]
        self.heads[old[old >= 0], LENGTH] = 0
        free = np.flatnonzero(self.heads[:, LENGTH] == 0)
        if (lacking := len(series) - len(free)) > 0:
            held, more = len(self.heads), max(lacking, len(self.heads) // 4)
            for name in self.saved[1:]:
                part = getattr(self, name)
                setattr(self, name, np.r_[part, np.zeros((more, *part.shape[1:]), part.dtype)])
            free = np.r_[free, held + np.arange(more)]
        self.rows[series, place] = free[: len(series)]
        return free[: len(series)]
