"""What goes wrong with a feed and raises no error. Each is said once, while it lasts."""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..calibration.silence import SILENT_ROWS, Feeds
from ..common.arrays import Array
from ..common.batch import Outcomes
from .history import History

SILENT_SHARE = 0.1  # fewer series are for `diagnose` to list
COUNT_ROWS, FEWEST_GAPS, GAP_SHARE = 60, 10, 0.02


def say_once(problems: Mapping[str, str | None], lasting: frozenset[str]) -> frozenset[str]:
    """Warn of the problems that have begun, and return the names of all that last."""
    for name, text in problems.items():
        if text and name not in lasting:
            warnings.warn(text, stacklevel=2)
    return lasting.difference(problems).union(name for name, text in problems.items() if text)


def unmatched_ids(name: str, given: list[Any], known: list[Any], active: set[Any]) -> str | None:
    """Whether the ids that are `given` in a table have become other ones."""
    held, present = set(known), set(given)
    if not (new := [each for each in given if each not in held]):
        return None
    cure = (
        "They start as new series, and the old ones get no outcomes. If they are the same, mend "
        "the ids, as with `pd.read_csv(..., dtype={'unique_id': str})`, drop the new ones with "
        "forget, and send these rows again."
    )
    absent = {_bare(each): each for each in known if each not in present}
    if twins := [(each, absent[_bare(each)]) for each in new if _bare(each) in absent]:
        return (
            f"{len(twins)} ids in {name} do not match known ones that they look like, such as "
            f"{twins[0][0]!r} and {twins[0][1]!r}. {cure}"
        )
    if 2 * len(new) > len(given) and 2 * len(gone := active - present) > len(active):
        return (
            f"Most ids in {name} are new, such as {new[0]!r}, and do not match those so far, such "
            f"as {min(gone, key=str)!r}, most of which are missing. {cure}"
        )
    return None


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


def zeros_left_out(history: History) -> str | None:
    """Whether the values are counts that come close to 0, and have gaps in its place."""
    values = history.values[:, -COUNT_ROWS:]
    known = ~np.isnan(values)
    if not known.any() or (values[known] <= 0).any() or (values[known] % 1 > 0).any():
        return None
    values = values[known.sum(axis=1) > 1]
    low = values[np.nanmin(values, axis=1) <= np.maximum(np.nanstd(values, axis=1), 1)]
    begun = np.logical_or.accumulate(~np.isnan(low), axis=1)
    if (gaps := np.count_nonzero(begun & np.isnan(low))) < max(
        FEWEST_GAPS, GAP_SHARE * begun.sum()
    ):
        return None
    return (
        f"y holds small counts with {gaps} recent dates missing and never a 0, so the rows that "
        "were 0 seem to have been left out. A missing row is neither a hit nor a miss, and the "
        "intervals would be too high. Add those rows, with 0."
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


def _bare(name: Any) -> str:
    """An id less what files and databases change: case, spaces, and zeros at either end."""
    return re.sub(r"^0+|\.0*$", "", str(name).strip().casefold())
