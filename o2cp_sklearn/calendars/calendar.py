"""Between time labels and positions. Forecasts meet their outcomes by position, never by label."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import Array
from .grids import GRIDS, Cycle, Grid, Months
from .spelling import Spelling, kind_of

LONGEST_HOLIDAY = 3  # working days in a row; a longer gap is an outage
SEASONS = {"B": 5, "C": 5, "W": 52, "M": 12, "Q": 4, "BMS": 12, "BME": 12, "BQS": 4, "BQE": 4}


class OffCalendarError(ValueError):
    """The label at `row` is not a row of the calendar."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


@dataclass(frozen=True)
class Calendar:
    """The rows of `grid`, less any holidays. Neighbouring rows have neighbouring positions."""

    spelling: Spelling
    grid: Grid
    freq: Any = None  # the pandas offset that steps from row to row, if there is one
    holidays: tuple[int, ...] = ()  # on the grid, ascending
    known_until: int | None = None  # later short gaps are holidays too; None if there are none

    def positions(self, index: pd.Index, name: str = "y") -> Array:
        on_grid = self._on_grid(index, name)
        if (closed := np.isin(on_grid, self.holidays)).any():
            raise OffCalendarError(
                f"{name} has the label {index[closed][0]}, which was taken for a holiday since no "
                "row had it. Set freq, so that missing days are outages.",
                int(closed.argmax()),
            )
        return on_grid - np.searchsorted(self.holidays, on_grid)

    def latest(self, index: pd.Index, name: str = "y") -> Array:
        """The position of the last row at or before each label."""
        if not len(index) or self.spelling.yyyymm:
            return self.positions(index, name)
        ticks = self.spelling.ticks(index)
        following = self.grid.positions(ticks)
        on_grid = following - (self.grid.ticks(following) > ticks)
        return on_grid - np.searchsorted(self.holidays, on_grid, side="right")

    def is_closed(self, index: pd.Index, name: str) -> Array:
        """Which labels fall on a holiday, or outside the opening times."""
        closed = np.zeros(len(index), bool)
        closes = isinstance(self.grid, Cycle) and len(self.grid.slots) > 1
        if closes and kind_of(index.dtype) == kind_of(self.spelling.dtype):
            ticks = self.spelling.ticks(index)
            closed = self.grid.ticks(self.grid.positions(ticks)) != ticks
        closed[~closed] = np.isin(self._on_grid(index[~closed], name), self.holidays)
        return closed

    def labels(self, positions: Array) -> pd.Index:
        if not len(positions):
            return pd.Index([], dtype=self.spelling.dtype)
        open_before = np.array(self.holidays, int) - np.arange(len(self.holidays))
        on_grid = positions + open_before.searchsorted(positions, side="right")
        return self.spelling.labels(self.grid.ticks(on_grid))

    def span(self, first: int, count: int, name: Any = None) -> pd.Index:
        """Return `count` labels in a row, with their frequency if they have one."""
        spelling, grid = self.spelling, self.grid
        if spelling.dtype.kind == "i" and not spelling.yyyymm and isinstance(grid, Cycle):
            start = grid.start + int(first) * grid.period
            return pd.RangeIndex(start, start + count * grid.period, grid.period, name=name)
        index = self.labels(first + np.arange(count)).rename(name)
        if spelling.dates and self.freq is not None and count and not self.holidays:
            try:
                return pd.DatetimeIndex(index, freq=self.freq)
            except ValueError:  # pandas cannot step over a local time that is missing or repeated
                pass
        return index

    def extended(self, index: pd.Index, name: str = "y") -> "Calendar":
        """Learn the holidays among new labels. No position that has been given out changes."""
        if self.known_until is None or not len(index):
            return self
        rows = np.unique(np.r_[self._on_grid(index, name), self.known_until])
        rows = rows[rows >= self.known_until]
        holidays = self.holidays + holidays_among(rows)
        return replace(self, holidays=holidays, known_until=int(rows[-1]))

    def open_until(self, index: pd.Index) -> "Calendar":
        """Rule out new holidays before the last label, whose position is about to be given out."""
        rows = self._on_grid(index, "forecasts")
        if self.known_until is None:
            return self
        return replace(self, known_until=int(rows.max(initial=self.known_until)))

    def season(self) -> int:
        """The shortest usual season, in rows: a day, a week or a year."""
        grid, day = self.grid, self.spelling.ticks_per_day()
        if isinstance(grid, Months):
            return 1 if 12 % grid.every else 12 // grid.every * len(grid.days)
        if not isinstance(grid, Cycle):
            return SEASONS.get(grid.freq.freqstr.split("-")[0], 1)
        if day is None:
            season = 12 if self.spelling.yyyymm else SEASONS.get(self.spelling.period_unit(), 1)
            return 1 if season % grid.period else season // grid.period
        if len(grid.slots) > 1:
            per_day = np.unique(np.array(grid.slots) // day, return_counts=True)[1]
            alike = per_day[0] > 1 and (per_day == per_day[0]).all()
            return int(per_day[0]) if alike else len(grid.slots)
        if day % grid.period == 0 and 1 < day // grid.period <= 1440:
            return day // grid.period
        return {day: 7, 7 * day: 52}.get(grid.period, 1)

    def week(self) -> int:
        """The rows of seven days, or 0 if rows are no part of a day."""
        day = self.spelling.ticks_per_day()
        if day is None or not isinstance(self.grid, Cycle):
            return 0
        return 7 * day * len(self.grid.slots) // self.grid.period

    def export(self) -> dict[str, Any]:
        grid = type(self.grid).__name__, self.grid._asdict()
        return vars(self) | {"spelling": self.spelling._asdict(), "grid": grid}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Calendar":
        kind, grid = state["grid"]
        parts: dict[str, Any] = {
            "spelling": Spelling(**state["spelling"]),
            "grid": GRIDS[kind](**grid),
        }
        return cls(**state | parts)

    def _on_grid(self, index: pd.Index, name: str) -> Array:
        if not len(index):
            return np.zeros(0, np.int64)
        got, known = kind_of(index.dtype), kind_of(self.spelling.dtype)
        if got != known:
            raise OffCalendarError(f"{name} has {got}, but the model was fitted on {known}.")
        ticks = self.spelling.ticks(index)
        positions = self.grid.positions(ticks)
        off = self.grid.ticks(positions) != ticks
        if self.spelling.yyyymm or (off.any() and self.spelling.zone):
            off = np.asarray(self.spelling.labels(self.grid.ticks(positions)) != index)
        if off.any():
            spacing = "" if self.freq is None else f" of {self.freq.freqstr!r}"
            near = self.spelling.labels(self.grid.ticks(positions[off][0] + np.arange(-1, 2)))
            raise OffCalendarError(
                f"{name} has the label {index[off][0]}, which is not a whole number of "
                f"steps{spacing} on the calendar {', '.join(near.astype(str))}, ... If that is not "
                "your calendar, set freq.",
                int(off.argmax()),
            )
        return positions.astype(np.int64)


def holidays_among(rows: Array) -> tuple[int, ...]:
    """The positions in the short gaps between ascending `rows`."""
    gaps = np.diff(rows)
    short = np.flatnonzero((gaps > 1) & (gaps <= LONGEST_HOLIDAY + 1))
    return tuple(day for i in short for day in range(rows[i] + 1, rows[i + 1]))
