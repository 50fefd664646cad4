"""Adds up the forecasts and the outcomes of one model's series.

The members of a sum are the series that were forecast, and so differ by cutoff and step. Its value
at a date is that of the members at the nearest step. Each other step's forecast is `revised` by the
difference, so that its error is the sum of its own members' errors.
"""

from typing import NamedTuple

import numpy as np

from ...calibration.ledger import Entries, Ledger
from ...common.arrays import TINY, Array
from ...common.batch import UNJUDGED, Outcomes
from ..sent import Summands

# A member with no outcome may be late, or have ended. It counts as having met its forecast, as long
# as the others make up this share of the sum.
KNOWN_SHARE = 0.8


class Source(NamedTuple):
    """One model's series in one state."""

    ledger: Ledger
    sums: Array  # (groups, series) the number of the sum that each belongs to
    # Of a long backtest, which the ledger has already let go:
    summands: Summands | None
    outcomes: Outcomes

    def parts(self, first: int) -> list[Summands | Entries]:
        """Those that may have a cutoff from `first` on."""
        pages = [page for page in self.ledger.entries.pages if page.position[-1] >= first]
        return [*pages] if self.summands is None else [self.summands, *pages]

    def values_at(self, dates: Array) -> Array:
        """(series, dates), with the stand-in for a value that is censored."""
        values = np.full((self.sums.shape[1], len(dates)), np.nan)
        for page in (self.outcomes, *self.ledger.outcomes.pages):
            if len(page) and page.position.max() >= dates[0]:
                column, wanted = _places(page.position, dates)
                y = page.y[:, 0]
                if page.stand_in is not None:
                    y = np.where(np.isnan(page.stand_in), y, page.stand_in)
                values[page.series[wanted], column[wanted]] = y[wanted]
        return values


def summed_forecasts(sources: list[Source], cutoffs: Array, count: int) -> Summands:
    """Of `count` sums at ascending `cutoffs`, wherever they have a member."""
    settings = sources[0].ledger.settings
    limited = any(settings.limit_columns)
    totals = np.zeros((3 + 2 * limited, count * len(cutoffs), settings.horizon))
    for source in sources if len(cutoffs) else ():
        for part in source.parts(cutoffs[0]):
            column, wanted = _places(part.position, cutoffs)
            own = Summands.of(part.take(wanted), settings)
            made = ~np.isnan(own.forecast[..., 0])
            terms = [made, own.forecast[..., 0], own.mean]
            terms += [] if own.limits is None else [own.limits[..., 0], own.limits[..., 1]]
            for sums in source.sums:
                row = sums[own.series] * len(cutoffs) + column[wanted]
                for total, term in zip(totals, terms, strict=True):
                    np.add.at(total, row, np.where(made, term, 0.0))
    members, forecast, mean, *ends = totals
    limits = np.stack(ends, axis=-1) if limited else None
    forecast[members == 0] = mean[members == 0] = np.nan
    series, column = np.indices((count, len(cutoffs))).reshape(2, -1)
    summands = Summands(series, cutoffs[column], forecast[..., None], mean, limits)
    return summands.take(members.max(axis=1) > 0)


class Observed(NamedTuple):
    """The outcomes of all sums at some dates, by sum and then by date."""

    outcomes: Outcomes
    has_member: Array  # (n,) whether any member was forecast for that date
    complete: Array  # (n, H) the sum of each step's members, or NaN unless all are known


def summed_outcomes(sources: list[Source], dates: Array, count: int) -> Observed:
    """Of `count` sums at ascending `dates`."""
    settings, cells = sources[0].ledger.settings, count * len(dates)
    horizon = settings.horizon
    by_step = np.zeros((5, cells * horizon))
    every, has_value = np.zeros(cells), np.zeros(cells, bool)  # of all series, forecast or not
    for source in sources if len(dates) else ():
        values = source.values_at(dates)
        series, column = np.nonzero(~np.isnan(values))
        for sums in source.sums:
            cell = sums[series] * len(dates) + column
            np.add.at(every, cell, values[series, column])
            has_value[cell] = True

        for part in source.parts(dates[0] - horizon):
            column, wanted = _places(part.position[:, None] + np.arange(1, horizon + 1), dates)
            row, step = np.nonzero(wanted & ~np.isnan(part.forecast[..., 0]))
            series, column, forecast = (
                part.series[row],
                column[row, step],
                part.forecast[row, step, 0],
            )
            y, size = values[series, column], np.abs(forecast) + TINY
            unknown = np.isnan(y)
            terms = size, size * unknown, forecast, np.where(unknown, forecast, y), 1.0 * unknown
            for sums in source.sums:
                cell = (sums[series] * len(dates) + column) * horizon + step
                for total, term in zip(by_step, terms, strict=True):
                    np.add.at(total, cell, term)

    size, unknown, forecast, y, lacking = by_step.reshape(5, cells, horizon)
    made, has_member = size > 0, size.max(axis=1) > 0
    y = np.where(made & (unknown <= (1 - KNOWN_SHARE) * size), y, np.nan)
    y = np.rint(y) if settings.whole_numbers else y
    value = y[np.arange(cells), made.argmax(axis=1)]
    value = np.where(has_member | ~has_value, value, every)
    revised = np.where(made & np.isnan(y), UNJUDGED, forecast + (value[:, None] - y))
    revised[np.isnan(value)] = np.nan
    series, column = np.indices((count, len(dates))).reshape(2, -1)
    outcomes = Outcomes(series, dates[column], value[:, None], revised[..., None])
    return Observed(outcomes, has_member, np.where(lacking == 0, y, np.nan))


def _places(positions: Array, dates: Array) -> tuple[Array, Array]:
    """The place of each position among ascending `dates`, and whether it is there at all."""
    place = dates.searchsorted(positions).clip(max=len(dates) - 1)
    return place, dates[place] == positions
