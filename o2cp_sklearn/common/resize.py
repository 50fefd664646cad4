"""Moving arrays with named axes into a layout with other series, levels or steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Array


@dataclass(frozen=True)
class Resize:
    """For each axis that changes, `places` gives the old index of each new one, or -1.

    The axes are "series", "level", "step", "covariate", "model", and "column", which is each step
    of each tail.
    """

    places: dict[str, Array]
    numbers: Array | None = None  # if series are dropped: each old one's new number, or -1

    @classmethod
    def adding(cls, before: int, after: int) -> "Resize":
        """From so many series to more."""
        return cls({"series": padded(before, after)})

    @classmethod
    def keeping(cls, kept: Array) -> "Resize":
        return cls({"series": np.flatnonzero(kept)}, np.where(kept, kept.cumsum() - 1, -1))

    def __contains__(self, axis: str) -> bool:
        return axis in self.places

    def __call__(self, old: Array, axes: str, blank: Any = None) -> Array:
        """Move `old`, whose leading `axes` are named as in "series _ step".

        New places hold `blank`, which is a number or a whole array. By default it is NaN or 0.
        """
        places = [self.places.get(axis) for axis in axes.split()]
        if all(each is None for each in places):
            return old
        sources = [np.arange(old.shape[i]) if p is None else p for i, p in enumerate(places)]
        shape = (*map(len, sources), *old.shape[len(sources) :])
        new = np.full(shape, missing(old) if blank is None else blank, old.dtype)
        targets = np.ix_(*(np.flatnonzero(each >= 0) for each in sources))
        new[targets] = old[np.ix_(*(each[each >= 0] for each in sources))]
        return new

    def wherever_levels_are(self, old: Array, blank: Array, columns: bool = False) -> Array:
        """Move a method's array, whose axes have no names: one that has grown is of the levels.

        With `columns`, the last is the axis of that name.
        """
        axes = ["level" if a != b else "_" for a, b in zip(old.shape, blank.shape, strict=True)]
        return self(old, " ".join([*axes[:-1], "column"] if columns else axes), blank)

    def renumbered(self, series: Array) -> Array:
        """The new numbers of `series`. One that is dropped, or was -1, becomes -1."""
        if self.numbers is None:
            return series
        return np.r_[self.numbers, -1][series].astype(series.dtype)


def padded(before: int, after: int) -> Array:
    """The places of an axis that grows or shrinks at its end."""
    places = np.arange(after)
    return np.where(places < before, places, -1)


def missing(like: Array) -> float:
    return np.nan if like.dtype.kind == "f" else 0
