"""Builds the y and X that the wrapped model is given, on an index that it can handle."""

from datetime import timezone
from typing import Any

import numpy as np
import pandas as pd
from pandas import offsets

from ...calendars import Calendar
from ...calendars.grids import Months
from ..frames import Instance, join
from .data import Data, Parts

CUSTOM_CALENDARS = (offsets.CustomBusinessDay, offsets.BusinessHour)
PERIODS = {1: "M", 3: "Q", 12: "Y"}
# Under pandas 2, sktime's models take the ticks of dates for nanoseconds, whatever their unit.
READS_ONLY_NANOSECONDS = pd.__version__.startswith("2.")


def training_labels(calendar: Calendar, first: int, last: int, seasonal: bool) -> pd.Index:
    """Label rows for `fit`. sktime's models fail on some indexes, or forecast the wrong step."""
    index, grid = calendar.span(first, last + 1 - first), calendar.grid
    if isinstance(index, pd.DatetimeIndex) and READS_ONLY_NANOSECONDS:
        try:
            index = index.as_unit("ns")
        except pd.errors.OutOfBoundsDatetime:
            return pd.RangeIndex(first, last + 1)
    numbers, freq = pd.RangeIndex(first, last + 1), getattr(index, "freq", None)
    if isinstance(index, pd.RangeIndex):
        return index if index.step == 1 else numbers
    if isinstance(index, pd.PeriodIndex):
        plain = (np.diff(calendar.labels(np.arange(-9, 200)).asi8) == index.freq.n).all()
        return index if plain and not calendar.holidays else numbers
    if isinstance(grid, Months) and len(grid.days) == 1 and (seasonal or freq is None):
        return (
            index.tz_localize(None).to_period(PERIODS[grid.every])
            if grid.every in PERIODS
            else numbers
        )
    if freq is None or isinstance(freq, CUSTOM_CALENDARS):
        return numbers
    if seasonal and freq.freqstr.split("-")[0] not in ("D", "h", "min", "s"):
        if isinstance(freq, offsets.Week) and freq.n == 1:
            return index.tz_localize(None).to_period(freq)
        return numbers  # sktime finds the phase through periods, which these dates do not have
    if index.tz is None:
        return index
    if calendar.spelling.wall:
        return pd.DatetimeIndex(index.tz_localize(None), freq=freq)
    # A clock that never changes, set to local time at the end of the training data.
    return index.tz_convert(timezone(index[-1].utcoffset()))


def following(cutoff: pd.Index, first: int, count: int) -> pd.Index:
    """Return `count` labels, from `first` steps after the last of `training_labels`."""
    if cutoff.dtype.kind in "iu":
        return pd.RangeIndex(cutoff[0] + first, cutoff[0] + first + count)
    make = pd.period_range if isinstance(cutoff, pd.PeriodIndex) else pd.date_range
    start = cutoff[0] + int(first) * cutoff.freq if first else cutoff[0]
    return make(start, periods=count, freq=cutoff.freq)


def frames(data: Data, firsts: dict[Instance, int], last: int, labels: pd.Index) -> tuple[Any, Any]:
    """Return y and X of the series in `firsts`, up to `last`, which has the last of `labels`."""
    y, X = {}, {}
    for instance, first in firsts.items():
        rows, start = data.series[instance], len(labels) - 1 - last + first
        values = rows.between(first, last)
        index = labels[start : start + len(values)]
        y[instance] = pd.DataFrame(values, index, list(data.columns), copy=True)
        if rows.X is not None:
            X[instance] = rows.X_at(first + np.arange(len(values))).set_axis(index)
    target = joined(data, y)
    return target.iloc[:, 0] if target.index.nlevels == target.shape[1] == 1 else target, joined(
        data, X
    )


def joined(data: Data, parts: Parts) -> Any:
    if not parts:
        return None
    frame = join(parts, data.names[:-1]) if len(data.names) > 1 else next(iter(parts.values()))
    return frame.rename_axis(list(data.names))
