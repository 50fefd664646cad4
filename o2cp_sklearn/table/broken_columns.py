"""Detects a column that breaks for most series at once, as when a join fails or its unit changes.

Each series' latest cutoff is set beside its earlier ones in the ledger.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..calibration.ledger import Entries, Ledger
from ..common.arrays import Array
from ..common.batch import Dated
from ..common.covariates import CATEGORY, VALUE

SAMPLED_SERIES, FEWEST_SERIES = 50, 3
VALUE_ROWS, FEWEST_ROWS = 60, 10
FAR = 2.0  # beyond the range so far, in widths of that range
FACTOR = 8.0  # between the sizes of numbers that are never negative
RARE, FEWEST_NOT_ZERO = 0.1, 5


class Latest(NamedTuple):
    """Some series' rows of a ledger."""

    place: Array  # (m,) of each cutoff's series in the sample
    cutoff: Array  # (m,)
    tonight: Array  # (m,) whether it is that series' latest
    pages: list[tuple[Entries, Array]]  # and the rows of each
    size: int  # of the sample

    def column(self, name: str, of: Callable[..., Array]) -> Array:
        """(m, H) by a function `of` the units and the column. It is NaN where a page lacks that."""
        return np.concatenate(
            [
                np.full((len(rows), page.forecast.shape[1]), np.nan)
                if (whole := getattr(page, name)) is None
                else of(page.unit[rows, None], whole[rows])
                for page, rows in self.pages
            ]
        )


def broken_columns(
    model: Any, ledger: Ledger, cutoffs: Dated, covariates: list[Any]
) -> dict[str, str | None]:
    """The problems of a `model` that has just been sent these `cutoffs`, which the ledger has."""
    series = np.unique(cutoffs.series[cutoffs.position == ledger.spans.last[cutoffs.series]])
    sample = series[:: len(series) // SAMPLED_SERIES + 1]
    if len(sample) < FEWEST_SERIES or not ledger.entries.pages:
        return {}
    place = np.full(len(ledger.spans), -1)
    place[sample] = np.arange(len(sample))
    pages = [(page, np.flatnonzero(place[page.series] >= 0)) for page in ledger.entries.pages]
    own = np.concatenate([page.series[rows] for page, rows in pages])
    cutoff = np.concatenate([page.position[rows] for page, rows in pages])
    tonight = cutoff == ledger.spans.last[own]
    latest = Latest(place[own], cutoff, tonight, pages, len(sample))

    forecast = latest.column("forecast", lambda _, own: own[..., 0])
    made = ~np.isnan(forecast).all(axis=1)
    found = {f"The forecast {model!r}": _fault(latest, forecast, _values(ledger, place))}
    # What comes with a forecast is not named again where that is missing.
    others = {f"The own interval of {model!r}": latest.column("spread", np.multiply)}
    for k, name in enumerate(covariates):
        others[f"The covariate {name!r}"] = latest.column(
            "covariates",
            lambda _, own, k=k: np.where(own[:, :, k, CATEGORY] > 0, 1, own[:, :, k, VALUE]),
        )
    latest = latest._replace(place=latest.place[made], cutoff=cutoff[made], tonight=tonight[made])
    found |= {what: _fault(latest, column[made]) for what, column in others.items()}
    return {
        what: fault
        and f"{what} is {fault} for most series in the latest cutoff, as if its feed had broken. "
        "If so, mend it and send that cutoff again."
        for what, fault in found.items()
    }


def _values(ledger: Ledger, place: Array) -> Array:
    """The latest outcomes (sample, VALUE_ROWS), the newest last."""
    last = ledger.spans.last_value
    rows = ledger.outcomes.select(
        lambda page: (place[page.series] >= 0) & (page.position > last[page.series] - VALUE_ROWS)
    )
    values = np.full((place.max() + 1, VALUE_ROWS), np.nan)
    values[place[rows.series], rows.position - last[rows.series] - 1] = rows.y[:, 0]
    return values


def _fault(latest: Latest, column: Array, values: Array | None = None) -> str | None:
    """What is wrong with a `column` (m, H). A forecast may go wherever its `values` have been."""

    def over(rows: Array, function: np.ufunc, terms: Array) -> Array:
        result = np.full(latest.size, np.nan)
        function.at(result, latest.place[rows], terms[rows])
        return result

    now, before = latest.tonight, ~latest.tonight
    least, most = np.fmin.reduce(column, axis=1), np.fmax.reduce(column, axis=1)
    low, high = over(before, np.fmin, least), over(before, np.fmax, most)
    new_low, new_high = over(now, np.fmin, least), over(now, np.fmax, most)
    judged = ~np.isnan(low) & (over(now, np.fmax, 1.0 * now) > 0)
    rows = np.bincount(latest.place[before], minlength=latest.size)
    gaps = np.bincount(latest.place[before], np.isnan(most[before]), latest.size)
    usually_there = gaps <= RARE * rows

    tiny = over(before, np.fmin, most) / FACTOR
    collapsed = (low >= 0) & (tiny > 0) & (new_high < tiny)
    if values is not None:
        low = np.fmin(low, np.fmin.reduce(values, axis=1))
        high = np.fmax(high, np.fmax.reduce(values, axis=1))
        rows = (~np.isnan(values)).sum(axis=1)
        # A forecast has not collapsed by itself if it follows a last value that has.
        small = values < tiny[:, None]
        collapsed &= (low >= 0) & ~(small[:, -1] & (small.sum(axis=1) <= RARE * rows + 1))
    margin = np.where(high > low, FAR * (high - low), np.inf)
    far = collapsed | (new_low > high + margin) | (new_high < low - margin)
    far |= (low >= 0) & (high > 0) & (new_high > FACTOR * high)
    # Each slow seller has been forecast at 0 before, but never all of them at once.
    not_zero = (least != 0) | (most != 0)
    by_cutoff = np.bincount(
        np.unique(latest.cutoff[before], return_inverse=True)[1], not_zero[before]
    )
    all_zero = not not_zero[now].any() and (by_cutoff >= FEWEST_NOT_ZERO).all()
    faults = {
        "missing": np.isnan(new_high) & usually_there,
        "far from all that it has been": far & (rows >= FEWEST_ROWS),
        "0": all_zero & (rows >= FEWEST_ROWS) & (values is None or (values[:, -1] != 0).any()),
    }
    most_series = max(judged.sum() // 2 + 1, FEWEST_SERIES)
    return next((what for what, at in faults.items() if (at & judged).sum() >= most_series), None)
