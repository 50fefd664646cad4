"""The paths whose outcomes are all known, which say how steps and series move together."""

from typing import Self

import numpy as np

from ..common.arrays import Array
from ..common.resize import Resize
from ..common.state import Stateful

FEWEST_KEPT, KEPT_PER_SERIES = 1000, 100
LARGEST = 1e30  # of an error, so that single precision holds it


class PastPaths(Stateful):
    """`errors` (n, H) are over their units, latest last. A `series` that is unknown is -1.

    `zero` (n, H) says which outcomes were 0. Those are ties, though their errors differ.
    """

    saved = shared = ("errors", "zero", "series", "cutoff")

    def __init__(self, horizon: int) -> None:
        self.errors = np.zeros((0, horizon), np.float32)  # which is enough for their ranks
        self.zero = np.zeros((0, horizon), bool)
        self.series, self.cutoff = np.zeros((2, 0), np.int64)

    def add(
        self, errors: Array, zero: Array, steps: Array, series: Array, cutoff: Array, pool: int
    ) -> None:
        """Take the paths that ended at one date, after so many `steps`, in a `pool` of series."""
        errors, zero = (held_after(each, steps[:, None], each.shape[1]) for each in (errors, zero))
        errors = errors.clip(-LARGEST, LARGEST).astype(self.errors.dtype)
        order = errors.sum(axis=1).argsort()  # so that the order of the series does not matter
        most = max(FEWEST_KEPT, KEPT_PER_SERIES * pool)
        for name, new in zip(self.saved, (errors, zero, series, cutoff), strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), new[order]])[-most:])

    def take_over(self, old: Self, resize: Resize) -> None:
        steps = old.errors.shape[1], self.errors.shape[1]
        self.errors, self.zero = held_after(old.errors, *steps), held_after(old.zero, *steps)
        self.series, self.cutoff = resize.renumbered(old.series), old.cutoff

    def replace_latest(self, other: Self) -> None:
        """Put the paths of `other` in the places of as many of the latest."""
        kept = max(len(self.errors) - len(other.errors), 0)
        for name in self.saved:
            setattr(self, name, np.concatenate([getattr(self, name)[:kept], getattr(other, name)]))


def held_after(errors: Array, steps: Array | int, horizon: int) -> Array:
    """Let the last of so many `steps` stand for the rest of the horizon."""
    return errors[np.arange(len(errors))[:, None], np.minimum(np.arange(horizon), steps - 1)]
