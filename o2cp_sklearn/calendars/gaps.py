"""Warnings and errors for a jump in time so long that a date was probably mistyped."""

import warnings

import numpy as np

from ..common.arrays import Array
from .calendar import Calendar
from .misread import swapped

MOST_SKIPPED_ROWS = 1_000_000
FAR_ROWS, FAR_DAYS = 300, 300
# A date is stray if it skips so many rows and days, and no more than so many dates come after the
# jump. A wrong month is the smallest slip that would stop a model for long.
STRAY_ROWS, STRAY_DAYS, STRAY_DATES = 7, 28, 2


def check_gap(calendar: Calendar, positions: Array) -> None:
    """Refuse ascending positions that skip too many rows to hold."""
    if (skipped := int(positions[-1] - positions[0]) + 1 - len(positions)) > MOST_SKIPPED_ROWS:
        start, end = calendar.labels(positions[[0, -1]])
        raise ValueError(
            f"y skips {skipped:,} rows between {start} and {end}, and the limit is "
            f"{MOST_SKIPPED_ROWS:,}. Look for a mistyped date, or fit again after the gap."
        )


def check_stray(calendar: Calendar, known: int, positions: Array) -> None:
    """Refuse a last date that lies far beyond all others. The real ones would be taken for late."""
    rows = np.unique(np.r_[known, positions[positions > known]])[-STRAY_DATES - 1 :]
    skipped, spelling = np.diff(rows) - 1, calendar.spelling
    if not (skipped >= STRAY_ROWS).any():
        return
    labels, stray = calendar.labels(rows), skipped > (STRAY_ROWS if spelling.yyyymm else FAR_ROWS)
    if spelling.dates or spelling.periods:
        dates = labels.to_timestamp() if spelling.periods else labels
        stray |= (skipped >= STRAY_ROWS) & ((dates[1:] - dates[:-1]).days >= STRAY_DAYS)
    if stray.any():
        i, cause = int(stray.argmax()), "is probably mistyped"
        due = calendar.labels(rows[i : i + 1] + 1)
        if spelling.dates and swapped(labels[i + 1 : i + 2]) == due.tz_localize(None):
            cause = "seems to be a day-first date that was parsed month-first; use dayfirst=True"
        raise ValueError(
            f"The date {labels[i + 1]} lies {skipped[i] + 1} rows after the one before it, "
            f"{labels[i]}, and {cause}. If it is right and the dates between were an outage, send "
            "those in y too, with NaN."
        )


def warn_if_far(calendar: Calendar, known: int, positions: Array) -> None:
    """Name the first of the positions after `known` that lies far beyond the one before it."""
    rows = np.unique(np.r_[known, positions[positions > known]])
    skipped, spelling = np.diff(rows) - 1, calendar.spelling
    if not (skipped > 2).any():
        return
    labels = calendar.labels(rows)
    if spelling.dates or spelling.periods:
        dates = labels.to_timestamp() if spelling.periods else labels
        far = (skipped > 2) & ((dates[1:] - dates[:-1]).days > FAR_DAYS)
        due = calendar.labels(rows[:1] + 1)
        if spelling.dates and skipped[0] > 2 and swapped(labels[1:2]) == due.tz_localize(None):
            warnings.warn(
                f"The date {labels[1]} came where {due[0]} was due, so a day-first date seems to "
                "have been parsed month-first. If so, go back to the model as it was saved before, "
                "and parse with dayfirst=True.",
                stacklevel=2,
            )
    else:
        far = skipped > (10 if spelling.yyyymm else FAR_ROWS)
    if far.any():
        i = int(far.argmax())
        warnings.warn(
            f"The date {labels[i + 1]} lies {skipped[i] + 1} rows after the one before it, "
            f"{labels[i]}. The rows between are taken for an outage. If the date is mistyped, go "
            "back to the model as it was saved before.",
            stacklevel=2,
        )
