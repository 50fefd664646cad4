"""The calibration scores S^h, and the maps between miscoverage and thresholds that they define."""

from copy import copy
from typing import Any, ClassVar, Self

import numpy as np

from ..common.arrays import TINY, Array
from ..common.compiling import compiled
from ..common.resize import Resize
from ..common.state import Stateful

# Past the largest score, the threshold grows by one spread for each such drop in miscoverage.
MISCOVERAGE_PER_SPREAD = 0.05


class ScoreWindow(Stateful):
    """The latest scores of each column, kept sorted.

    A column is a step of the horizon, or one tail of a step for signed scores.

    Parameters
    ----------
    columns : int
    capacity : int
        Scores remembered per column.

    Attributes
    ----------
    size : ndarray of shape (columns,)
        Scores held.
    smallest, largest : ndarray of shape (columns,)
        Their extremes; 0 while there are none.
    floor : ndarray of shape (columns,)
        A small positive length in the scores' units that never shrinks.
    spread : ndarray of shape (columns,)
        The interquartile range, or more where that is near zero; at least `floor`.

    Examples
    --------
    >>> window = ScoreWindow(columns=1, capacity=100)
    >>> for score in range(1, 10):
    ...     _ = window.add(np.array([float(score)]))
    >>> window.threshold(np.array([[0.5], [0.1]])).ravel()
    array([5., 9.])
    """

    saved = ("ordered", "arrivals", "seen", "size", "smallest", "largest", "floor", "spread")
    axes: ClassVar = dict.fromkeys(saved, "column")

    def __init__(self, columns: int, capacity: int) -> None:
        self.capacity, self.columns = capacity, np.arange(columns)
        self.ordered, self.arrivals = np.zeros((columns, 0)), np.zeros((columns, 0))
        self.seen, self.size = np.zeros(columns, np.int64), np.zeros(columns, np.int64)
        self.smallest, self.largest = np.zeros(columns), np.zeros(columns)
        self.floor, self.spread = np.full(columns, TINY), np.full(columns, TINY)

    def select(self, columns: Array) -> "ScoreWindow":
        """Return a window to read from, with these columns, which may repeat. It shares scores."""
        window = copy(self)
        for name in ("columns", "seen", "size", "smallest", "largest", "floor", "spread"):
            setattr(window, name, getattr(self, name)[columns])
        return window

    def add(self, scores: Array, columns: Array | None = None) -> Array:
        """Add a score per column, skipping NaN, and return its PIT among the earlier ones.

        `columns` says which column each score belongs to, and may repeat one; by default all.
        """
        columns = self.columns if columns is None else columns
        if scores.shape != columns.shape:
            raise ValueError(f"scores must have shape {columns.shape}, got {scores.shape}.")
        if (room := self.ordered.shape[1]) < self.capacity:
            held = max(self.size.tolist())
            if held + len(columns) > room and (needed := held + np.bincount(columns).max()) > room:
                self._make_room(min(2 * needed + 16, self.capacity))
        pit = np.empty(len(scores))
        _insert(self.ordered, self.arrivals, self.seen, self.size, columns, scores, pit)
        self.summarise()
        return pit

    def summarise(self) -> None:
        """Bring the attributes up to date with the scores."""
        _summarise(self.ordered, self.size, self.smallest, self.largest, self.floor, self.spread)

    def threshold(self, level: Array, *, infinite: bool = False) -> Array:
        """Return the conformal quantile for each miscoverage `level`, of shape (..., columns).

        That is the ceil((n + 1)(1 - level))-th smallest score. Levels of 1 and more give -inf,
        the empty set. Ranks past n give a threshold that keeps growing, or inf if `infinite`.
        """
        levels = np.ascontiguousarray(level).reshape(-1, len(self.size))
        out = np.empty(levels.shape)
        _thresholds(self.ordered, self.columns, self.size, self.spread, levels, infinite, out)
        return out.reshape(level.shape)

    def level(self, threshold: Array, columns: Array | None = None) -> Array:
        """Return the paper's g: the miscoverage of each `threshold`, (..., columns).

        It interpolates between scores and stays in [0, 1] beyond them, so it keeps their order.
        `columns` says which columns the last axis stands for; by default all.
        """
        if columns is not None:
            return self.select(columns).level(threshold)
        thresholds = np.ascontiguousarray(threshold).reshape(-1, len(self.size))
        places, out = np.empty(len(thresholds), np.int64), np.empty(thresholds.shape)
        _miscoverages(self.ordered, self.size, self.spread, self.columns, thresholds, places, out)
        return out.reshape(threshold.shape)

    def export(self) -> dict[str, Any]:
        """Leave out the sorted scores, which `restore` works out again."""
        state = super().export() | {"arrivals": self.arrivals[:, : self.size.max()]}
        return state | {"ordered": None}

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state | {"arrivals": np.array(state["arrivals"])})
        self._sort()
        self.summarise()

    def take_over(self, old: Self, resize: Resize) -> None:
        old, room = old.copy(), max(old.ordered.shape[1], self.ordered.shape[1])
        for window in (self, old) if "column" in resize else ():
            ScoreWindow._make_room(window, room)
        super().take_over(old, resize)

    def replace_latest(self, other: Self) -> None:
        """Put the scores of `other` in the places of as many of the latest."""
        for column, count in enumerate(np.minimum(self.size, other.size).tolist()):
            mine, theirs = (
                (each.seen[column] - np.arange(count) - 1) % max(each.arrivals.shape[1], 1)
                for each in (self, other)
            )
            self.arrivals[column, mine] = other.arrivals[column, theirs]
        self._sort()
        self.summarise()

    def _make_room(self, room: int) -> None:
        more = (0, 0), (0, room - self.ordered.shape[1])
        self.ordered, self.arrivals = np.pad(self.ordered, more), np.pad(self.arrivals, more)

    def _sort(self) -> None:
        held = np.arange(self.arrivals.shape[1]) < self.size[:, None]
        self.ordered = np.where(held, np.sort(np.where(held, self.arrivals, np.inf)), 0)


@compiled
def _count_below(row: Array, n: int, value: float) -> int:
    low = 0
    while n > 1:  # written without a branch on the data, which is several times faster
        half = n >> 1
        low += half * (row[np.uint64(low + half - 1)] < value)
        n -= half
    return low + int(n == 1 and row[low] < value)


@compiled
def _insert(
    ordered: Array,
    arrivals: Array,
    seen: Array,
    size: Array,
    columns: Array,
    scores: Array,
    pit: Array,
) -> None:
    room = ordered.shape[1]
    for j in range(len(scores)):
        c, score, pit[j] = columns[j], scores[j], np.nan
        if np.isnan(score):
            continue
        row, n, slot = ordered[c], size[c], seen[c] % room
        place = _count_below(row, n, score)
        if n > 0:
            pit[j] = (n + 1 - place) / (n + 1)
        hole = _count_below(row, n, arrivals[c, slot]) if n == room else n
        if hole < place:
            place -= 1
            between = row[hole : place + 1]
            for i in range(len(between) - 1):
                between[i] = between[i + 1]
        else:
            between = row[place : hole + 1]
            for i in range(len(between) - 1, 0, -1):
                between[np.uint64(i)] = between[np.uint64(i - 1)]
        row[place] = arrivals[c, slot] = score
        seen[c] += 1
        size[c] = min(n + 1, room)


@compiled
def _summarise(
    ordered: Array, size: Array, smallest: Array, largest: Array, floor: Array, spread: Array
) -> None:
    for c in range(len(size)):
        n = size[c]
        if n > 0:
            smallest[c], largest[c] = ordered[c, 0], ordered[c, n - 1]
            floor[c] = max(floor[c], 1e-9 * max(largest[c], -smallest[c]))
            quartiles = ordered[c, n - 1 - n // 4] - ordered[c, n // 4]
            spread[c] = max(max(quartiles, 0.05 * (largest[c] - smallest[c])), floor[c])


@compiled
def _thresholds(
    ordered: Array,
    columns: Array,
    size: Array,
    spread: Array,
    miscoverages: Array,
    infinite: bool,
    out: Array,
) -> None:
    for c in range(len(size)):
        row, n = ordered[columns[c]], size[c]
        for i in range(len(miscoverages)):
            rank = (n + 1) * (1 - miscoverages[i, c]) - 1e-9  # rounding must not cost a rank
            if n == 0:
                out[i, c] = 0.0
            elif miscoverages[i, c] >= 1:
                out[i, c] = -np.inf
            elif rank <= n:
                out[i, c] = row[max(int(np.ceil(rank)), 1) - 1]
            elif infinite:
                out[i, c] = np.inf
            else:
                deficit = 1 / (n + 1) - miscoverages[i, c]
                out[i, c] = row[n - 1] + spread[c] * deficit / MISCOVERAGE_PER_SPREAD


@compiled
def _miscoverages(
    ordered: Array,
    size: Array,
    spreads: Array,
    columns: Array,
    thresholds: Array,
    places: Array,
    out: Array,
) -> None:
    for c in range(len(columns)):
        row, n, spread = ordered[columns[c]], size[c], spreads[c]
        for i in range(len(places)):
            places[i] = 0
        span = n
        while span > 0:  # all the binary searches in step, so that none waits for memory
            half = max(span >> 1, 1)
            for i in range(len(places)):
                places[i] += half * (row[np.uint64(places[i] + half - 1)] < thresholds[i, c])
            span -= half
        for i in range(len(places)):
            value, below = thresholds[i, c], places[i]
            if n == 0:
                above = 0.0
            elif below == n:
                above = 1 / (1 + (value - row[n - 1]) / spread)
            elif below == 0:
                above = n + 1 - 1 / (1 + (row[0] - value) / spread)
            else:
                above = n - below + (row[below] - value) / (row[below] - row[below - 1])
            out[i, c] = above / (n + 1)
