"""Warnings about a nightly feed, such as outcomes that have stopped. Each is given once."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..calendars import Calendar
from ..calibration.ledger import Ledger
from ..calibration.silence import SILENT_ROWS, Feeds
from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes
from .columns import Table

SILENT_SHARE = 0.1  # fewer series are for `diagnose` to list
NEGATIVE_SHARE, FEWEST_VALUES = 0.1, 100


def say_once(problems: Mapping[str, str | None], lasting: frozenset[str]) -> frozenset[str]:
    """Warn of the problems that have begun, and return the names of all that last."""
    for name, text in problems.items():
        if text and name not in lasting:
            warnings.warn(text, stacklevel=2)
    return lasting.difference(problems).union(name for name, text in problems.items() if text)


def stopped_outcomes(feeds: Feeds, forecast: Array, ids: tuple[Any, ...]) -> str | None:
    """Whether many of the series that are `forecast` have fallen silent."""
    silent = forecast[feeds.silent()[forecast]]
    if len(silent) < SILENT_SHARE * len(forecast):
        return None
    return (
        f"{len(silent)} of the {len(forecast)} series that are forecast, such as "
        f"{ids[silent[0]]!r}, have had no outcome for {SILENT_ROWS} rows or more, so their "
        "intervals no longer adapt. Check the feed of y, and send the missing rows. diagnose() "
        "lists the series, and forget drops those that have ended."
    )


def missed_dates(calendar: Calendar, latest: int, observed: Array) -> str | None:
    """Whether the `observed` dates skip any after the `latest` so far."""
    dates = np.unique(np.r_[latest, observed[observed > latest]])
    dates = dates[dates > NEVER]
    if not len(jumps := np.flatnonzero(np.diff(dates) > 1)):
        return None
    first, last = calendar.labels(np.array([dates[jumps[-1]] + 1, dates[jumps[-1] + 1] - 1]))
    which = f"the date {first}" if first == last else f"the dates from {first} to {last}"
    others = f", nor for {len(jumps) - 1} earlier stretches" * (len(jumps) > 1)
    return (
        f"y has no row of any series for {which}{others}, as if the job or its feed had stopped. "
        "The intervals that aimed there are neither hits nor misses. Send those rows if you can."
    )


def negative_bounds(ledger: Ledger, lower: list[Array]) -> str | None:
    """Whether many of the `lower` bounds are negative, where no outcome has been."""
    share = max(((bound < 0).mean() for bound in lower if len(bound)), default=0)
    pages = ledger.outcomes.pages
    if share < NEGATIVE_SHARE or any((page.y < 0).any() for page in pages):
        return None
    if sum(np.count_nonzero(page.known) for page in pages) < FEWEST_VALUES:
        return None
    return (
        f"{share:.0%} of the lower bounds are negative, and no outcome has been. If none can be, "
        "set support=(0, None), which clips the bounds at 0."
    )


def rows_about_the_past(forecasts: Table, steps: Array) -> str | None:
    if not (past := steps < 1).any():
        return None
    return (
        f"{past.sum()} rows of forecasts, such as row {forecasts.numbering[past.argmax()]}, are "
        "not dated after their cutoff, and get no bounds. The cutoff must be the last date that "
        "the model knew."
    )


def own_clocks(outcomes: Outcomes, last: Array, steps: Array) -> str | None:
    """Whether each series has only every so many rows of the calendar that fits them all."""
    gaps = np.gcd.reduce(last[outcomes.series] - outcomes.position)
    if (every := np.gcd(gaps, np.gcd.reduce(steps))) < 2 or not gaps:
        return None
    return (
        f"Each series has only one in {every} of the table's dates, as when their clocks or "
        f"weekdays differ. So each of its steps counts as {every}, and there are no totals or "
        "bands. Move the dates onto one calendar, as with `ds.dt.floor(...)`, and check freq."
    )
