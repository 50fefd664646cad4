"""The past errors that the series of a panel share."""

import numpy as np

from ..buffers.profiles import N_SHIFTS, SIZES
from ..buffers.stateful import Stateful
from ..common.arrays import Array, joined

WINDOWS_KEPT = 5  # errors kept per step, in multiples of `window`
FEWEST_DATES = 10  # a large panel is thinned to span these, since one date's errors move together


class Evidence(Stateful):
    """The latest errors of each step with what was known before them, in each series' own unit.

    Whole dates come and go, so no series is favoured.
    """

    saved = ("rows", "fresh")

    def __init__(self, horizon: int, window: int, recenter: bool) -> None:
        self.horizon, self.capacity = horizon, WINDOWS_KEPT * window
        self.dtype = np.dtype(
            [
                ("series", np.int64),
                ("kind", np.int64),
                ("origin", np.int64),
                ("step", np.int64),
                ("path", np.uint64),  # a hash of the series and the origin
                ("unit", float),
                ("error", float),
                ("correction", float),
                ("sizes", float, (len(SIZES),)),
                ("shifts", float, (N_SHIFTS * recenter,)),
            ]
        )
        self.rows = np.zeros(0, self.dtype)
        self.fresh: tuple[Array, ...] = ()

    def add(self, rows: Array) -> None:
        """Take the errors that aimed at one date."""
        order = np.lexsort((rows["path"], rows["step"]))
        step = rows["step"][order]
        rank = np.arange(len(step)) - np.searchsorted(step, step)
        self.fresh += (rows[order[rank < max(self.capacity // FEWEST_DATES, 1)]],)

    def all_rows(self) -> Array:
        return joined([self.rows, *self.fresh], self.dtype)

    def share_of_news(self) -> float:
        return sum(map(len, self.fresh)) / max(len(self.rows), 1)

    def settle(self) -> Array:
        """Merge the fresh rows in, drop the oldest dates, and return all by step, newest first."""
        rows = self.all_rows()
        order = np.lexsort((rows["path"], -rows["origin"], rows["step"]))
        step, origin = rows["step"][order], rows["origin"][order]
        starts = np.r_[True, (step[1:] != step[:-1]) | (origin[1:] != origin[:-1])]
        newer = np.maximum.accumulate(np.arange(len(step)) * starts) - np.searchsorted(step, step)
        self.rows, self.fresh = rows.take(order[newer < self.capacity]), ()
        return self.rows


def path_hash(keys: Array, origin: int) -> Array:
    """Mix each series' key with an origin, so that thinning picks other series at each date."""
    mixed = (keys ^ np.uint64(origin % 2**64)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
