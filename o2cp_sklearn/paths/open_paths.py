"""The totals and bands that wait for their outcomes."""

from math import isqrt
from typing import Any, ClassVar, Self

import numpy as np

from ..common.arrays import Array
from ..common.batch import Dated
from ..common.resize import Resize
from ..common.state import Stateful

CUTOFF, LENGTH, DONE = range(3)  # LENGTH counts the steps issued, and is 0 in a free row
Y, CENTER, MIDDLE, HALF, UNIT, BAND_UNIT = range(6)
TOTAL, BAND = range(2)


class OpenPaths(Stateful):
    """A row per series and cutoff, found through `rows`, and used again once it is judged."""

    saved = ("rows", "heads", "steps", "reach", "empty")
    axes: ClassVar = {"steps": "_ _ step", "reach": "_ _ _ level step", "empty": "_ _ level step"}

    def __init__(self, horizon: int, levels: int, series: int, cutoffs: int) -> None:
        """A series can have so many `cutoffs` open."""
        # By series and cutoff; or -1. With a prime number of places, cutoffs that are evenly
        # spaced use all of them, whatever the spacing.
        self.rows = np.full((series, _next_prime(cutoffs)), -1)
        self.heads, self.steps = np.zeros((0, 3), np.int64), np.zeros((0, 6, horizon))
        self.reach = np.zeros((0, 2, 2, levels, horizon))
        self.empty = np.zeros((0, 2, levels, horizon), bool)

    def take_over(self, old: Self, resize: Resize) -> None:
        for name in self.saved[1:]:
            setattr(self, name, resize(getattr(old, name), self.axes.get(name, "")))
        self._place(old.rows, resize)

    def restore(self, state: dict[str, Any]) -> None:
        places = self.rows
        super().restore(state)
        saved, self.rows = self.rows, places
        self._place(saved, Resize({}))

    def held(self) -> tuple[Dated, Array]:
        """The series and cutoffs that are open, and their rows."""
        series, rows = np.nonzero(self.rows >= 0)[0], self.rows[self.rows >= 0]
        return Dated(series, self.heads[rows, CUTOFF]), rows

    def _place(self, places: Array, resize: Resize) -> None:
        """Find the rows again, from a table that may have had other series and places."""
        series, rows = resize.renumbered(np.nonzero(places >= 0)[0]), places[places >= 0]
        self.heads, kept = self.heads.copy(), series >= 0
        self.heads[rows[~kept], LENGTH] = 0
        self.rows[series[kept], self.heads[rows[kept], CUTOFF] % self.rows.shape[1]] = rows[kept]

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


def _next_prime(number: int) -> int:
    while (number % np.arange(2, isqrt(number) + 1) == 0).any():
        number += 1
    return number
