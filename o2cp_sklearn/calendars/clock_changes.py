"""Where a local clock changes. Hours count in elapsed time, and a season follows the clock."""

from functools import lru_cache

import numpy as np
import pandas as pd

from ..common.arrays import Array
from .calendar import Calendar
from .grids import Cycle

YEARS = "1970", "2100"
LATEST_REPEATED_HOUR = 3  # clocks go back by night: at 00:00 in Chile, and at 04:00 in Finland
ClockChanges = tuple[int, tuple[int, ...], tuple[int, ...]]


@lru_cache(maxsize=32)
def clock_changes(calendar: Calendar, since: int = 0) -> ClockChanges | None:
    """The rows of a day, the positions at which the clock changes, and how far it is ahead.

    That is in rows, before the first change and after each, and is 0 at the position `since`.
    """
    spelling, grid, day = calendar.spelling, calendar.grid, calendar.spelling.ticks_per_day()
    if not (spelling.zone and day and isinstance(grid, Cycle)) or spelling.wall:
        return None
    if day % grid.period:
        return None

    def ahead(positions: Array) -> Array:
        on_the_clock = spelling._replace(wall=True).ticks(calendar.labels(positions))
        return (on_the_clock - grid.ticks(positions)) // grid.period

    # Look at every week, and then halve those in which the clock has changed.
    first, last = grid.positions(spelling.ticks(pd.DatetimeIndex(YEARS, tz="UTC")))
    weeks = np.arange(first, last, calendar.week())
    rows_ahead = ahead(weeks)
    if not len(changed := np.flatnonzero(np.diff(rows_ahead))):
        return None
    before, after = weeks[changed], weeks[changed + 1]
    while (after - before > 1).any():
        middle = (before + after) // 2
        is_before = ahead(middle) == rows_ahead[changed]
        before, after = np.where(is_before, middle, before), np.where(is_before, after, middle)
    shifts = rows_ahead[np.r_[0, changed + 1]] - ahead(np.array([since]))
    return day // grid.period, tuple(after.tolist()), tuple(shifts.tolist())


def advice_on_repeated(dates: pd.Index) -> str:
    """For distinct `dates` whose first came twice: a sentence, if a clock change may be why."""
    if not isinstance(dates, pd.DatetimeIndex) or dates.tz is not None:
        return ""
    if LATEST_REPEATED_HOUR < dates[0].hour < 23 or dates.hour.nunique() == 1:
        return ""
    return (
        " If the clock went back that night, keep both rows, and give the dates their time zone, "
        "as with `tz_localize('Europe/Berlin', ambiguous='infer')` on each series, or use UTC."
    )
