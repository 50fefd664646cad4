"""From the user's `since` to a position on the calendar."""

from typing import Any

import numpy as np
import pandas as pd

from ..common.arrays import NEVER
from .labelled import Part


def first_position(part: Part, since: Any) -> int:
    """That of the first date from `since` on, or NEVER if it leaves out no interval."""
    spans, horizon = part.calibration.ledger.spans, part.settings.horizon
    if since is None:
        return NEVER
    if (last := spans.last.max(initial=NEVER)) == NEVER:
        return -NEVER
    first, dropped = spans.first.min(), spans.dropped.max()
    dates = part.dates(np.arange(first + 1, last + horizon + 1))
    position = first + 1 + dates.searchsorted(_label(since, dates))
    if position == first + 1:
        return NEVER
    if position <= dropped + horizon:
        earliest = part.dates(np.array([dropped + horizon + 1]))[0]
        raise ValueError(
            f"since={since} is too early: single intervals are kept for lookback="
            f"{part.settings.lookback} cutoffs, and so from {earliest} on. Give a later date, or "
            "none for all dates. To reach further back in future, raise lookback."
        )
    return int(position)


def _label(since: Any, dates: pd.Index) -> Any:
    """Text must be ISO 8601, since 03/04 may be in March or in April."""
    is_number = pd.api.types.is_number(since)
    try:
        if is_number != (dates.dtype.kind in "iu") or np.ndim(since) or pd.isna(since):
            raise ValueError
        if is_number:
            return since
        time = (
            since.start_time
            if isinstance(since, pd.Period)
            else pd.to_datetime(since, format="ISO8601")
        )
        if isinstance(dates, pd.PeriodIndex):
            return time.to_period(dates.freq)
        if time.tz is None and dates.tz is not None:
            return time.tz_localize(dates.tz, ambiguous=True, nonexistent="shift_forward")
        return time if dates.tz is not None else time.tz_localize(None)
    except (ValueError, TypeError, AttributeError):
        raise ValueError(
            f"since must be one date like yours, such as {dates[-1]}; got {since!r}."
        ) from None
