"""The errors that a pool remembers, for the user to look at."""

from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..buffers.ring import Ring
from ..common.arrays import NEVER, Array
from ..common.batch import Dated, rows_in
from ..common.resize import Resize
from ..common.state import Stateful
from ..common.stretch import Stretch
from .settings import Settings


class Errors(NamedTuple):
    series: Array  # (n,)
    position: Array  # (n,) of the outcome
    step: Array  # (n,) from 1
    error: Array  # (n, d)


class PastErrors(Stateful):
    saved = ("cutoffs", "first_date", "count")
    axes: ClassVar = {"first_date": "step", "count": "step"}

    def __init__(self, settings: Settings, dimensions: int) -> None:
        self.settings, horizon = settings, settings.horizon
        self.cutoffs = Ring(
            max(settings.remembered + horizon, settings.open_cutoffs),
            series=np.array(-1),
            cutoff=np.array(0),
            error=np.full((horizon, dimensions), np.nan),
        )
        self.first_date = np.full(horizon, -NEVER)  # of each step's first error
        self.count = np.zeros(horizon, np.int64)  # of each step's errors so far

    def remember(self, stretch: Stretch, error: Array) -> None:
        cutoffs, due, sampled = stretch.cutoffs, stretch.due, stretch.number >= 0
        where = {"series": cutoffs.series[sampled], "cutoff": cutoffs.position[sampled]}
        self.cutoffs.open(stretch.number[sampled], **where)
        held, rows = self.cutoffs.find(due.number)
        self.cutoffs["error"][rows, due.step[held]] = error[held]
        self.count += np.bincount(due.step, minlength=len(self.count))

    def listed(self, clock: int) -> Errors:
        """By date. Of a lone series, those of the `window` dates up to `clock`."""
        ring, rows = self.cutoffs, self.cutoffs.rows()
        known = ~np.isnan(ring["error"][rows]).any(axis=2) & (ring["series"][rows, None] >= 0)
        row, step = np.nonzero(known)
        position = ring["cutoff"][rows[row]] + step + 1
        order = np.lexsort((step, position))
        if not self.settings.pooled:
            order = order[position[order] > clock - self.settings.window]
        row, step = rows[row[order]], step[order]
        return Errors(ring["series"][row], position[order], step + 1, ring["error"][row, step])

    def numbers_of(self, cutoffs: Dated) -> Array:
        """The number that the pool's sample gave each of the `cutoffs`, or -1."""
        ring, rows = self.cutoffs, self.cutoffs.rows()
        found = rows_in(Dated(ring["series"][rows], ring["cutoff"][rows]), cutoffs)
        return np.where(found >= 0, found + ring.count - len(rows), -1)

    def mend(self, number: Array, step: Array, error: Array) -> None:
        """Write the errors (k, d) of sets with these numbers and steps, or NaN for none."""
        held, rows = self.cutoffs.find(number)
        self.cutoffs["error"][rows, step[held]] = error[held]

    def take_over(self, old: Self, resize: Resize) -> None:
        super().take_over(old, resize)
        self.cutoffs.columns = self.cutoffs.columns | {
            "series": resize.renumbered(self.cutoffs["series"])
        }
