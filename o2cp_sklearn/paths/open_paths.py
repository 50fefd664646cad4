"""The totals and bands that wait for their outcomes."""

from typing import ClassVar, Self

import numpy as np

from ..common.arrays import LATE_ROWS, Array
from ..common.resize import Resize
from ..common.state import Stateful

CUTOFF, LENGTH, DONE = range(3)  # LENGTH counts the steps issued, and is 0 in a free row
Y, CENTER, MIDDLE, HALF, UNIT, BAND_UNIT = range(6)
TOTAL, BAND = range(2)


class OpenPaths(Stateful):
    """A row per series and cutoff, found through `rows`, and used again once it is judged."""

    saved = ("rows", "heads", "steps", "reach", "empty")
    axes: ClassVar = {"steps": "_ _ step", "reach": "_ _ _ level step", "empty": "_ _ level step"}

    def __init__(self, horizon: int, levels: int, series: int) -> None:
        self.rows = np.full((series, horizon + LATE_ROWS + 1), -1)  # by series and cutoff; or -1
        self.heads, self.steps = np.zeros((0, 3), np.int64), np.zeros((0, 6, horizon))
        self.reach = np.zeros((0, 2, 2, levels, horizon))
        self.empty = np.zeros((0, 2, levels, horizon), bool)

    def take_over(self, old: Self, resize: Resize) -> None:
        for name in self.saved[1:]:
            setattr(self, name, resize(getattr(old, name), self.axes.get(name, "")))
        series, rows = resize.renumbered(np.nonzero(old.rows >= 0)[0]), old.rows[old.rows >= 0]
        self.heads, kept = old.heads.copy(), series >= 0
        self.heads[rows[~kept], LENGTH] = 0
        self.rows[series[kept], old.heads[rows[kept], CUTOFF] % self.rows.shape[1]] = rows[kept]

    def claim(self, cutoff: int, series: Array) -> Array:
        """Return a row for each series, and give up the cutoff that had its place."""
        place = cutoff % self.rows.shape[1]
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
