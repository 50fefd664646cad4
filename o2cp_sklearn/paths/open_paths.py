"""The totals and bands that wait for their outcomes."""

from math import isqrt
from typing import Any, ClassVar, Self

import numpy as np

from ..common.arrays import Array
from ..common.batch import Dated
from ..common.resize import Resize
from ..common.state import Stateful

CUTOFF, LENGTH, DONE = range(3)  # LENGTH counts the steps issued, and is 0 in a free row
# For each step. HALF is today's spread. MIDDLE is the middle of its interval, and it and MEAN count
# from the centre.
Y, CENTER, MIDDLE, HALF, UNIT, BAND_UNIT, MEAN = OF_A_STEP = range(7)
# For the first step of a path, and for its last. `means.py` describes them.
KIND, ROUGH_MEAN, DEVIATION, GAP, NOISE = OF_AN_END = range(5)
FIRST, LAST = range(2)
# For a path as a whole. `totals.py` describes them.
OWN_PERSISTENCE, POOL_PERSISTENCE = OF_A_PATH = range(2)
TOTAL, BAND = range(2)


class OpenPaths(Stateful):
    """A row per series and cutoff, found through `rows`, and used again once it is judged."""

    saved = ("rows", "heads", "steps", "reach", "ends", "links")
    axes: ClassVar = {"steps": "_ _ step", "reach": "_ _ _ level step"}

    def __init__(self, horizon: int, levels: int, series: int, cutoffs: int) -> None:
        """A series can have so many `cutoffs` open."""
        # By series and cutoff; or -1. With a prime number of places, cutoffs that are evenly
        # spaced use all of them, whatever the spacing.
        self.rows = np.full((series, _next_prime(cutoffs)), -1)
        self.heads = np.zeros((0, 3), np.int64)
        self.steps = np.zeros((0, len(OF_A_STEP), horizon))
        self.reach = np.zeros((0, 2, 2, levels, horizon))
        self.ends = np.zeros((0, 2, len(OF_AN_END)))
        self.links = np.zeros((0, len(OF_A_PATH)))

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

    def blank_rows(self, count: int) -> list[Array]:
        """So many rows of zeros, for each array but `rows`."""
        parts = (getattr(self, name) for name in self.saved[1:])
        return [np.zeros((count, *part.shape[1:]), part.dtype) for part in parts]

    def write(self, rows: Array, *parts: Array) -> None:
        for name, part in zip(self.saved[1:], parts, strict=True):
            getattr(self, name)[rows] = part

    def claim(self, cutoff: int, series: Array) -> Array:
        """Return a row for each series, and give up the cutoff that had its place."""
        place = cutoff % self.rows.shape[1]
        old = self.rows[series, place]
        self.heads[old[old >= 0], LENGTH] = 0
        free = np.flatnonzero(self.heads[:, LENGTH] == 0)
        if (lacking := len(series) - len(free)) > 0:
            held, more = len(self.heads), max(lacking, len(self.heads) // 4)
            for name, blank in zip(self.saved[1:], self.blank_rows(more), strict=True):
                setattr(self, name, np.r_[getattr(self, name), blank])
            free = np.r_[free, held + np.arange(more)]
        self.rows[series, place] = free[: len(series)]
        return free[: len(series)]


def _next_prime(number: int) -> int:
    while (number % np.arange(2, isqrt(number) + 1) == 0).any():
        number += 1
    return number
