"""Which calendar a set of labels is on."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from ..common.arrays import Array
from .calendar import Calendar, OffCalendarError, holidays_among
from .grids import MONTH_END, Cycle, Months, Offset
from .misread import DAY_FIRST, check_integers, could_be, swapped
from .spelling import Spelling

MONTHLY = {  # months from row to row, and the day
    offsets.MonthBegin: (1, 1),
    offsets.MonthEnd: (1, MONTH_END),
    offsets.QuarterBegin: (3, 1),
    offsets.QuarterEnd: (3, MONTH_END),
    offsets.YearBegin: (12, 1),
    offsets.YearEnd: (12, MONTH_END),
}
POLARS_UNITS = {"mo": 1, "q": 3, "y": 12}
CHANCE = 0.01  # a time that never has a row is closed, if outages would do that less often
SAMPLED_ROWS = 200
NEARLY_FULL = 0.9  # a calendar with fewer of its rows there may be of misread dates
FEWEST_NEIGHBOURS = 0.5  # the share of labels that must directly follow another


def infer_calendar(
    index: pd.Index, freq: Any = None, also: pd.Index | None = None, *, holidays: bool = True
) -> Calendar:
    """Return the calendar of distinct, ascending labels. Those in `also` are no holidays."""
    spelling = Spelling.of(index)
    if not spelling.dates and not spelling.periods:
        return _of_integers(index, freq)
    if freq is not None or (spelling.dates and index.freq is not None):
        return of_frequency(index, index.freq if freq is None else freq)
    best = _best_guess(index)
    if spelling.dates:
        _check_day_first(index, best)
    if best is None:
        raise ValueError(
            "The dates of y have no regular frequency. If each row is one step, as with trading "
            "days, use `y = y.reset_index(drop=True)` and keep counting in updates. If dates are "
            "missing, name the frequency, as in freq='D'."
        )
    return _with_holidays(best, index, also) if holidays else best


def season_of(calendar: Calendar) -> int:
    """As `calendar.season`. A pandas offset has the season that its dates would be given."""
    if isinstance(calendar.grid, Offset):
        with suppress(ValueError, OverflowError):
            calendar = _best_guess(calendar.labels(np.arange(SAMPLED_ROWS))) or calendar
    return calendar.season()


def of_frequency(index: pd.Index, freq: Any) -> Calendar:
    """Return the calendar that steps by `freq` from the first label."""
    spelling = Spelling.of(index)
    if spelling.periods:
        if index[:1].asfreq(freq).dtype != index.dtype:
            raise ValueError(f"freq={freq!r} is not that of the periods, {index.freqstr!r}.")
        return Calendar(spelling, Cycle(int(index.asi8[0]), index.freq.n))
    start, day = int(spelling.ticks(index[:1])[0]), spelling.ticks_per_day() or 1
    if (
        isinstance(freq, str)
        and (unit := freq.lstrip("0123456789")) in POLARS_UNITS
        and unit != freq
    ):
        return _monthly(index, int(freq.removesuffix(unit)) * POLARS_UNITS[unit], _days(index)[0])
    offset = _offset(freq)
    if isinstance(offset, offsets.Day | offsets.Week):  # before pandas 3, a Day is also a Tick
        days = offset.n * (7 if isinstance(offset, offsets.Week) else 1)
        calendar = Calendar(spelling, Cycle(start, days * day), offset)
    elif isinstance(offset, offsets.Tick):
        spelling, period = spelling._replace(wall=False), offset.nanos * day // (86400 * 10**9)
        calendar = Calendar(spelling, Cycle(int(spelling.ticks(index[:1])[0]), period), offset)
    elif type(offset) in MONTHLY:
        months, day_of_month = MONTHLY[type(offset)]
        calendar = replace(_monthly(index, months * offset.n, (day_of_month,)), freq=offset)
    elif offset == offsets.BusinessDay():
        week = Cycle(_monday(spelling) + start % day, 7 * day, tuple(range(0, 5 * day, day)))
        calendar = Calendar(spelling, week, offset)
    else:
        calendar = Calendar(spelling, Offset(start, offset, spelling.tick), offset)
    if not offset.is_on_offset(index[0]):
        raise ValueError(f"y has the label {index[0]}, which is not on freq={freq!r}.")
    return calendar


def _offset(freq: Any) -> pd.DateOffset:
    try:
        polars = isinstance(freq, str) and freq[:-1].isdigit() and freq[-1] in "dwm"
        offset = to_offset(
            freq[:-1] + {"d": "D", "w": "D", "m": "min"}[freq[-1]] if polars else freq
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"freq must be a pandas frequency such as 'D' or 'MS', got {freq!r}."
        ) from error
    if offset.n < 1:
        raise ValueError(f"freq must step forwards, got {freq!r}.")
    return offset * 7 if polars and freq[-1] == "w" else offset


def _of_integers(index: pd.Index, freq: Any) -> Calendar:
    if freq is not None and not (pd.api.types.is_integer(freq) and freq > 0):
        raise ValueError(
            f"Time is counted in integers, so freq must be a positive one, got {freq!r}."
        )
    spelling, values = Spelling.of(index), index.to_numpy(dtype=np.int64)
    if freq is None and values[0] > 100_000 and could_be(values, "%Y%m", 6):
        spelling = spelling._replace(yyyymm=True)
    elif freq is None:
        check_integers(values)
    ticks = spelling.ticks(index)
    return Calendar(spelling, Cycle(int(ticks[0]), freq or int(np.gcd.reduce(np.diff(ticks))) or 1))


def _check_day_first(index: pd.DatetimeIndex, best: Calendar | None) -> None:
    fill = _fill(best, index) if best else 0.0
    if fill < NEARLY_FULL and len(index) > 3:
        other = swapped(index).unique().sort_values()
        if (guess := _best_guess(other)) and _fill(guess, other) >= NEARLY_FULL:
            problem = DAY_FIRST.format("are evenly spaced")
            raise ValueError(f"Dates such as {index[1].date()} {problem} If not, set freq.")


def _best_guess(index: pd.Index) -> Calendar | None:
    fitting = [(fill, calendar) for calendar in _guesses(index) if (fill := _fill(calendar, index))]
    return max(fitting, key=lambda pair: pair[0])[1] if fitting else None


def _guesses(index: pd.Index) -> Iterator[Calendar]:
    """Yield calendars that may fit, those first that win a tie."""
    spelling = Spelling.of(index)
    ticks, day = spelling.ticks(index), spelling.ticks_per_day()
    if spelling.periods:
        yield of_frequency(index, index.freq)
    elif len(index) < 2:
        return
    elif len(np.unique(ticks % (day or 1))) == 1:
        yield from _whole_days(index, ticks, day or 1)
    else:
        yield of_frequency(index, pd.Timedelta(np.gcd.reduce(np.diff(index.asi8)), index.unit))
    if day and len(index) > 2:
        ticks = np.unique(ticks)
        step = int(np.gcd.reduce(np.diff(ticks)))
        if spelling.zone:  # an even spacing on the local clock, such as every six hours
            yield Calendar(spelling, Cycle(int(ticks[0]), step))
        if cycle := _opening_times(ticks, step, day, _monday(spelling)):
            days = (np.array(cycle.slots) // day).tolist()
            weekdays = spelling.dates and step == day and days == [0, 1, 2, 3, 4]
            yield Calendar(spelling, cycle, offsets.BusinessDay() if weekdays else None)


def _whole_days(index: pd.DatetimeIndex, ticks: Array, day: int) -> Iterator[Calendar]:
    gaps, wall = np.diff(ticks) // day, index.tz_localize(None)
    if len(index) > 2 and (known := pd.infer_freq(wall)):
        yield of_frequency(index, known)
    if gaps.min() >= 10:
        every = int(np.gcd.reduce(np.diff(12 * index.year + index.month))) or 1
        for days in _days(index):
            calendar = _monthly(index, every if len(days) == 1 else 1, days)
            yield replace(calendar, freq=_name_of(calendar))
        for name in ("BMS", "BME"):
            if to_offset(name).is_on_offset(wall[0]):
                yield of_frequency(index, name)
    gap = int(np.gcd.reduce(gaps))
    week = offsets.Week(gap // 7, weekday=index[0].weekday()) if gap % 7 == 0 else None
    yield of_frequency(index, week or offsets.Day(gap))


def _days(index: pd.DatetimeIndex) -> list[tuple[int, ...]]:
    """The days of the month that the labels may stand for, once or twice a month."""
    inside = index.day[~index.is_month_end]
    if inside.empty:
        return [(MONTH_END,)]
    first, last = int(inside.min()), int(inside.max())
    return [(last,), (first, last if last > first else MONTH_END)]


def _monthly(index: pd.DatetimeIndex, every: int, days: tuple[int, ...]) -> Calendar:
    spelling = Spelling.of(index)
    time = int(spelling.ticks(index[:1])[0]) % (spelling.ticks_per_day() or 1)
    first = 12 * (index[0].year - 1970) + index[0].month - 1
    return Calendar(spelling, Months(first, every, days, time, spelling.tick))


def _name_of(calendar: Calendar) -> pd.DateOffset | None:
    name = pd.infer_freq(calendar.labels(np.arange(30)).tz_localize(None))
    return to_offset(name) if name else None


def _monday(spelling: Spelling) -> int:
    return 4 * (spelling.ticks_per_day() or 1)  # 1970 began on a Thursday


def _opening_times(ticks: Array, step: int, day: int, monday: int) -> Cycle | None:
    """The times of the day, and then of the week, that are open; None if all are."""
    span = ticks[-1] - ticks[0]
    if day % step or span < day or span // step > 100 * len(ticks):
        return None
    start, per_day = monday + int(ticks[0]) % step, day // step
    rows = (ticks - start) // step
    passed = np.arange(rows[0], rows[-1] + 1)
    is_open = np.ones(7 * per_day, bool)
    for length in (per_day, 7 * per_day)[: 1 + (span >= 7 * day)]:
        passed = passed[is_open[passed % len(is_open)]]
        seen, due = (np.bincount(part % length, minlength=length) for part in (rows, passed))
        outages = (due[seen > 0].sum() - len(rows) + 1) / (due[seen > 0].sum() + 2)
        # In the first pass a weekend counts as an outage, which only makes it more careful.
        closed = (seen == 0) & (due > 1) & (outages**due * min(length, 24) < CHANCE)
        is_open &= ~np.resize(closed, len(is_open))
    slots = tuple((np.flatnonzero(is_open) * step).tolist())
    return None if is_open.all() else Cycle(start, 7 * day, slots)


def _fill(calendar: Calendar, index: pd.Index) -> float:
    """The share of the calendar's rows that have a label; 0 if it does not fit."""
    try:
        gaps = np.diff(calendar.positions(index))
    except OffCalendarError:
        return 0.0
    regular = calendar.spelling.periods or (gaps == 1).mean() >= FEWEST_NEIGHBOURS
    return len(index) / (gaps.sum() + 1) if regular and (gaps > 0).all() else 0.0


def _with_holidays(calendar: Calendar, index: pd.Index, also: pd.Index | None) -> Calendar:
    """On a working week, take short gaps for holidays. Say where another reading is plausible."""
    grid, day = calendar.grid, calendar.spelling.ticks_per_day()
    if not isinstance(grid, Cycle) or not day:
        return calendar
    rows = calendar.positions(index)
    if len({slot // day for slot in grid.slots}) == len(grid.slots) > 1:
        if also is not None:
            rows = np.union1d(rows, calendar.positions(also, "forecasts"))
        if holidays := holidays_among(rows):
            warnings.warn(
                f"{len(holidays)} working days have no row, the first being "
                f"{calendar.labels(np.array(holidays[:1]))[0]}. They are taken for holidays and "
                "not counted as steps. If they are outages, set freq, as in freq='B'.",
                stacklevel=2,
            )
            return replace(calendar, holidays=holidays, known_until=int(rows[-1]))
    elif grid.period <= day or len(grid.slots) > 1:
        _warn_of_weekends(calendar, rows, day)
    return calendar


def _warn_of_weekends(calendar: Calendar, rows: Array, day: int) -> None:
    if rows[-1] - rows[0] > 100 * len(rows):
        return
    monday, every_row = _monday(calendar.spelling), np.arange(rows[0], rows[-1] + 1)
    weekend = (calendar.grid.ticks(every_row) - monday) // day % 7 >= 5
    seen = np.isin(every_row, rows)
    if (
        2 * seen[weekend].sum() < weekend.sum()
        and seen[~weekend].sum() > 0.9 * (~weekend).sum() > 0
    ):
        warnings.warn(
            "Most weekend dates have no row, and they are taken for outages. If weekends are "
            "closed, drop any rows on them and set freq, as in freq='B'.",
            stacklevel=2,
        )
