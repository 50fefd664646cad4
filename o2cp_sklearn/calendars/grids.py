"""Which ticks of time have a row, such as every working day. A grid maps ticks to positions.

For a tick that is no row, `positions` gives the next row.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..common.arrays import Array

MONTH_END = 31


class Cycle(NamedTuple):
    """The same `slots` in every `period`: an even spacing, a working week or opening hours."""

    start: int
    period: int
    slots: tuple[int, ...] = (0,)

    def positions(self, ticks: Array) -> Array:
        turns, into = np.divmod(ticks - self.start, self.period)
        return turns * len(self.slots) + np.searchsorted(self.slots, into)

    def ticks(self, positions: Array) -> Array:
        turns, slot = np.divmod(positions, len(self.slots))
        return self.start + turns * self.period + np.array(self.slots)[slot]


class Months(NamedTuple):
    """The same `days` of `every` so many months. A day that a month lacks is its last."""

    first: int  # a month with rows, counted from 1970
    every: int
    days: tuple[int, ...]
    time: int  # ticks after midnight
    tick: str

    def positions(self, ticks: Array) -> Array:
        month = ticks.astype(f"M8[{self.tick}]").astype("M8[M]").astype(np.int64)
        first = (month - self.first) // self.every * len(self.days)
        return first + sum(self.ticks(first + slot) < ticks for slot in range(len(self.days)))

    def ticks(self, positions: Array) -> Array:
        turns, slot = np.divmod(positions, len(self.days))
        month = (self.first + turns * self.every).astype("M8[M]")
        day = np.minimum(month.astype("M8[D]") + np.array(self.days)[slot], month + 1) - 1
        return day.astype(f"M8[{self.tick}]").astype(np.int64) + self.time


class Offset(NamedTuple):
    """Any other pandas offset, such as business days with a list of holidays."""

    start: int
    freq: pd.DateOffset
    tick: str

    def positions(self, ticks: Array) -> Array:
        first, last = (pd.Timestamp(end, unit=self.tick) for end in (ticks.min(), ticks.max()))
        before = self._walk(-self.freq, end=first - self.freq)
        after = self._walk(self.freq, end=last)
        return np.r_[before[:0:-1], after].searchsorted(ticks) - len(before[1:])

    def ticks(self, positions: Array) -> Array:
        # At least one step each way, since pandas cannot take none of some offsets.
        before = self._walk(-self.freq, periods=1 - min(positions.min(), -1))
        after = self._walk(self.freq, periods=1 + max(positions.max(), 1))
        return np.r_[before[:0:-1], after][positions + len(before) - 1]

    def _walk(self, freq: pd.DateOffset, **until: object) -> Array:
        dates = pd.date_range(pd.Timestamp(self.start, unit=self.tick), freq=freq, **until)
        if isinstance(freq, pd.offsets.BusinessHour) and freq.n < 0:
            # Going back gives the closing time, where going forwards gives the next opening.
            dates = pd.DatetimeIndex([date + freq - freq for date in dates])
        return dates.as_unit(self.tick).asi8 if len(dates) else np.array([self.start])


Grid = Cycle | Months | Offset
GRIDS = {grid.__name__: grid for grid in (Cycle, Months, Offset)}
