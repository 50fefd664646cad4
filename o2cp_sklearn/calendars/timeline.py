"""Between time labels and step counts. Forecasts meet their outcomes by count, never by label.

A cutoff is the last label of a regular index, kept as an index of length one with its frequency.
"""

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from ..common.arrays import Array

MOST_SKIPPED_ROWS = 1_000_000
CALENDAR_FREQUENCIES = ("MS", "ME", "QS", "QE", "YS", "YE")
SEASONS = {"D": 7, "B": 5, "W": 52, "M": 12, "MS": 12, "ME": 12, "Q": 4, "QS": 4, "QE": 4}


def regular_index(index: pd.Index) -> pd.Index:
    """Return the evenly spaced index from the first label to the last, skipped ones included."""
    first = index[:1]
    if isinstance(index, pd.DatetimeIndex):
        first = pd.date_range(index[0], periods=1, freq=_frequency(index), name=index.name)
    elif not isinstance(index, pd.PeriodIndex):
        step = int(np.gcd.reduce(np.diff(index))) or 1
        first = pd.RangeIndex(index[0], index[0] + step, step, name=index.name)
    length = steps_after(first, index[-1:])[0] + 1
    check_gap(length - len(index), index[0], index[-1])
    return labels(first, 0, length)


def labels(cutoff: pd.Index, first: int, count: int) -> pd.Index:
    """Return `count` labels, starting `first` steps after the cutoff."""
    if isinstance(cutoff, pd.RangeIndex):
        start = cutoff[0] + first * cutoff.step
        return pd.RangeIndex(start, start + count * cutoff.step, cutoff.step, name=cutoff.name)
    make = pd.period_range if isinstance(cutoff, pd.PeriodIndex) else pd.date_range
    start = cutoff[0] + int(first) * cutoff.freq if first else cutoff[0]
    return make(start, periods=count, freq=cutoff.freq, name=cutoff.name)


def steps_after(cutoff: pd.Index, index: pd.Index, name: str = "y") -> Array:
    """Count the steps from the cutoff to each label; negative before it."""
    if _kind(index) != _kind(cutoff):
        raise ValueError(f"{name} has {_kind(index)}, but the model was fitted on {_kind(cutoff)}.")
    if isinstance(cutoff, pd.RangeIndex):
        steps, off = np.divmod(index.to_numpy(dtype=np.int64) - cutoff[0], cutoff.step)
    elif isinstance(cutoff, pd.PeriodIndex):
        steps, off = np.divmod(index.asi8 - cutoff.asi8, cutoff.freq.n)
    elif isinstance(cutoff.freq, pd.offsets.Tick):
        steps, off = np.divmod(index.values - cutoff.values, pd.Timedelta(cutoff.freq).asm8)
    else:
        index, now = index.tz_convert(cutoff.tz) if cutoff.tz else index, cutoff[0]
        grid = pd.date_range(now, max(now, index.max()), freq=cutoff.freq)
        if index.min() < now:
            grid = pd.date_range(now, index.min(), freq=-cutoff.freq)[:0:-1].append(grid)
        places = grid.get_indexer(index)
        steps, off = places - grid.get_loc(now), places < 0
    if off.any():
        spacing = cutoff.step if isinstance(cutoff, pd.RangeIndex) else cutoff.freqstr
        raise ValueError(
            f"{name} has the label {index[off.astype(bool)][0]}, which is not a whole number of "
            f"steps of {spacing!r} from {cutoff[0]}."
        )
    return steps.astype(np.int64)


def check_gap(skipped: int, start: object, end: object) -> None:
    if skipped > MOST_SKIPPED_ROWS:
        raise ValueError(
            f"y skips {skipped:,} rows between {start} and {end}, and the limit is "
            f"{MOST_SKIPPED_ROWS:,}. Look for a mistyped date, or fit again after the gap."
        )


def seasonal_period(index: pd.Index) -> int:
    """The shortest usual season of a regular index: a day, a week or a year."""
    freq = getattr(index, "freq", None)
    if isinstance(freq, pd.offsets.Tick):
        per_day = pd.Timedelta(days=1) / pd.Timedelta(freq)
        if per_day.is_integer() and per_day <= 1440:
            return 7 if per_day == 1 else int(per_day)
    return SEASONS.get(index.freqstr.split("-")[0], 1) if freq is not None else 1


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.PeriodIndex):
        return f"periods of {index.freqstr!r}"
    if isinstance(index, pd.DatetimeIndex):
        return f"dates with{'' if index.tz else 'out'} a time zone"
    return "an integer index" if index.dtype.kind in "iu" else f"an index of {index.dtype}"


def _frequency(index: pd.DatetimeIndex) -> pd.DateOffset:
    known = index.freq or (pd.infer_freq(index) if len(index) > 2 else None)
    if known is not None:
        return to_offset(known)
    guess = "D"
    if len(index) > 2:
        wall_clock = index.tz_localize(None)
        whole_days = (wall_clock - wall_clock.normalize()).nunique() == 1
        shortest = (wall_clock if whole_days else index).diff().min()
        candidates = [to_offset(f"{shortest.days}D" if whole_days else shortest)]
        candidates += [to_offset(name) for name in CALENDAR_FREQUENCIES if shortest.days >= 28]
        for freq in filter(lambda freq: freq.is_on_offset(index[0]), candidates):
            try:
                steps = steps_after(pd.date_range(index[0], periods=1, freq=freq), index)
            except ValueError:
                continue
            guess = freq.freqstr
            # A few outages are gaps. Closing every night or weekend is another calendar.
            if (np.diff(steps) == 1).mean() >= 0.9 and steps[-1] < 2 * len(index):
                return freq
    raise ValueError(
        "The dates of y have no regular frequency. If each row is one step, as with trading days, "
        "use `y = y.reset_index(drop=True)` and keep counting in updates. If dates are missing, "
        f"use `y = y.asfreq({guess!r})` with your frequency."
    )
