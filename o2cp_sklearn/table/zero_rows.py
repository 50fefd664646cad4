"""Refuses sales that lack their zero rows. Their intervals would be too high, and look right."""

import numpy as np

from ..calibration.ledger import Ledger, newest
from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes, updated
from .layout import ROWS_NOTED, ForecastRows, Layout

FEWEST_GAPS, GAP_SHARE = 10, 0.02
FEWEST_STRETCHES = 4  # of gaps, since an outage is only one
MANY_SERIES = 10
SMALL_COUNT, SMALL_SHARE = 2, 0.05  # a series that has so many such values has zeros too
FEWEST_SMALL = 50  # since the last zeros, to tell a broken feed from a few stores that are late
STRAY_ZEROS = 0.02  # per small value, as when a sale and its return cancel
MANY_GAPS = 0.25


def check_zero_rows(
    layout: Layout, rows: ForecastRows, points: list[Array], held: Ledger, given: Outcomes
) -> None:
    """Take the layout with this call's rows, and the models' `points`."""
    if layout.last.max(initial=NEVER) == NEVER:
        return
    dates = layout.last.max() - np.arange(ROWS_NOTED)[::-1]
    gap = _gaps(layout, rows, dates)  # (series, dates), as the other arrays are
    if gap.sum() < FEWEST_GAPS:
        return
    latest = updated(held.latest_values(ROWS_NOTED), newest(given))
    latest = latest.take((latest.position >= dates[0]) & latest.known)
    values = np.full(gap.shape, np.nan)
    values[latest.series, latest.position - dates[0]] = latest.y[:, 0]
    known = ~np.isnan(values)
    gap &= np.logical_or.accumulate(known, axis=1)

    # Two kinds of series must have had zeros: small counts, and those whose model saw them.
    small = (np.abs(values) <= SMALL_COUNT) & ~(values % 1 > 0).any(axis=1, keepdims=True)
    counts = small.sum(axis=1) > SMALL_SHARE * known.sum(axis=1)
    seen_by_model = _forecast_with_zeros(values, gap, rows, points, dates[0])
    if 2 * gap[seen_by_model].sum() < gap.sum():  # a few may be so by chance
        seen_by_model[:] = False
    suspect = counts | seen_by_model
    telling = (values != 0) & np.where(seen_by_model[:, None], known, small)

    # Count back from today, since a feed may have broken after a good start.
    gaps, zeros, others, sent = (
        each[suspect].sum(axis=0)[::-1].cumsum() for each in (gap, values == 0, telling, known)
    )
    enough = others >= FEWEST_SMALL
    enough[-1] = (gap[suspect, 1:] & known[suspect, :-1]).sum() >= FEWEST_STRETCHES
    many = gaps >= np.maximum(FEWEST_GAPS, GAP_SHARE * (gaps + sent))
    if not (broken := enough & many & (zeros < STRAY_ZEROS * others)).any():
        return
    back = np.flatnonzero(broken)[-1]
    date, series = np.argwhere((gap & suspect[:, None]).T[-1 - back :])[0]
    raise ValueError(
        f"y seems to lack the rows in which nothing was sold. It has hardly a 0, and no row for "
        f"{gaps[back]} recent dates, such as {layout.calendar.labels(dates[[date - 1 - back]])[0]} "
        f"of the series {layout.ids[series]!r}. The intervals would be too high. Add every missing "
        "row, with 0, or with NaN if its value is unknown."
    )


def _gaps(layout: Layout, rows: ForecastRows, dates: Array) -> Array:
    """Where a series has had no row, though it had a later one or is still forecast."""
    until = layout.last.copy()
    np.maximum.at(until, rows.series, rows.position)
    has_row = layout.has_row(dates)
    gap = ~has_row & (dates <= until[:, None]) & np.logical_or.accumulate(has_row, axis=1)
    if len(gap) >= MANY_SERIES:  # a date that none of them has is a missed one
        gap &= has_row.any(axis=0)
    return gap


def _forecast_with_zeros(
    values: Array, gap: Array, rows: ForecastRows, points: list[Array], first: int
) -> Array:
    """Whose forecasts are near their mean with a 0 in each gap, and far from that without."""
    series = rows.series[rows.cutoff_number]
    recent = rows.position[rows.cutoff_number] + rows.step >= first
    total, count = np.zeros((2, len(values)))
    for point in points:
        own = recent & ~np.isnan(point)
        total += np.bincount(series[own], point[own], len(values))
        count += np.bincount(series[own], minlength=len(values))
    known, gaps = (~np.isnan(values)).sum(axis=1), gap.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        share = gaps / (known + gaps)
        # This is 1 for the mean with the zeros, and 0 for the mean without.
        implied = (1 - total / count / (np.nansum(values, axis=1) / known)) / share
    return (share >= MANY_GAPS) & (implied > 2 / 3) & (implied < 3 / 2) & ~(values < 0).any(axis=1)
