"""The paths whose outcomes are all known, which say how steps and series move together."""

from typing import Self

import numpy as np

from ..common.arrays import Array
from ..common.resize import Resize
from ..common.state import Stateful

FEWEST_KEPT, KEPT_PER_SERIES = 1000, 100


class PastPaths(Stateful):
    """`errors` (n, H) are over their units, latest last. A `series` that is unknown is -1."""

    saved = ("errors", "series", "origin")

    def __init__(self, horizon: int) -> None:
        self.errors = np.zeros((0, horizon))
        self.series, self.origin = np.zeros((2, 0), np.int64)

    def add(self, errors: Array, steps: Array, series: Array, origin: Array, pool: int) -> None:
        """Take the paths that ended at one date, after so many `steps`, in a `pool` of series."""
        errors = held_after(errors, steps[:, None], errors.shape[1])
        order = errors.sum(axis=1).argsort()  # so that the order of the series does not matter
        most = max(FEWEST_KEPT, KEPT_PER_SERIES * pool)
        for name, new in zip(self.saved, (errors, series, origin), strict=True):
            setattr(self, name, np.concatenate([getattr(self, name), new[order]])[-most:])

    def take_over(self, old: Self, resize: Resize) -> None:
        self.errors = held_after(old.errors, old.errors.shape[1], self.errors.shape[1])
        self.series, self.origin = resize.renumbered(old.series), old.origin

    def nbytes(self, origins: int) -> int:
        return 8 * min(origins, 100 * FEWEST_KEPT) * (self.errors.shape[1] + 2)


def held_after(errors: Array, steps: Array | int, horizon: int) -> Array:
    """Let the last of so many `steps` stand for the rest of the horizon."""
    return errors[np.arange(len(errors))[:, None], np.minimum(np.arange(horizon), steps - 1)]
