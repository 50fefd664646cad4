"""The calendars of a panel's series: one for all, unless a series plainly has its own."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .calendar import Calendar
from .inference import infer_calendar

Name = TypeVar("Name", bound=Hashable)
ENOUGH_ROWS = 10  # to tell a calendar with closures from one with outages


def infer_calendars(indexes: Mapping[Name, pd.Index], freq: Any) -> dict[Name, Calendar]:
    first, *others = indexes.values()
    if not others:
        return dict.fromkeys(indexes, infer_calendar(first, freq))
    longest = max(indexes.values(), key=len)
    try:
        labels = first.append(others).unique().sort_values()
        shared = infer_calendar(labels, freq)
        shared.positions(labels)
    except ValueError:
        shared = infer_calendar(longest, freq)
    return {name: calendar_for(index, shared, freq) for name, index in indexes.items()}


def calendar_for(index: pd.Index, shared: Calendar, freq: Any) -> Calendar:
    """Return `shared`, unless the series does not fit it, or has no gaps on another."""
    try:
        gaps = np.diff(shared.positions(index))
    except ValueError:
        if len(index) < 3 and freq is None:
            raise
        return infer_calendar(index, freq)
    if (
        freq is None
        and len(index) > 2
        and gaps.max() > 1
        and (gaps.min() > 1 or len(index) >= ENOUGH_ROWS)
    ):
        with suppress(ValueError):
            own = infer_calendar(index, holidays=False)
            if np.diff(own.positions(index)).max() == 1:
                return own
    return shared
