"""The limits on a table's values: those in its columns, and outcomes that lie beyond any."""

import warnings
from collections.abc import Iterator

import numpy as np

from ..calibration.ledger import Ledger, newest
from ..common.arrays import Array
from ..common.batch import Dated, Outcomes, per_set, rows_in
from ..common.rows import joined
from ..engine.settings import NOT_WHOLE, Settings
from ..engine.support import for_each_set, narrowed
from .columns import Table
from .layout import ForecastRows, Layout


def limits_in(forecasts: Table, settings: Settings) -> Array | None:
    """The limits (rows, 2) in the columns that `support` names. A gap is no limit."""
    if not any(settings.limit_columns):
        return None
    limits = np.full((len(forecasts), 2), np.nan)
    for end, column in enumerate(settings.limit_columns):
        if column is not None and len(forecasts):
            forecasts.require(column, "support")
            limits[:, end] = forecasts.numbers(column, infinite=True)
    if settings.whole_numbers:
        limits = np.c_[np.ceil(limits[:, 0]), np.floor(limits[:, 1])]
    lowest, highest = for_each_set(narrowed(settings.support, limits), (len(limits),)).T
    if (empty := (lowest > highest) | (lowest == np.inf) | (highest == -np.inf)).any():
        row, column = int(empty.argmax()), settings.limit_columns[1] or settings.limit_columns[0]
        problem = f"so support leaves no value: it goes from {lowest[row]:g} to {highest[row]:g}."
        raise forecasts.error(row, str(column), problem)
    return limits


def check_whole(y: Table, column: str, settings: Settings) -> None:
    if settings.whole_numbers and (fractions := y.numbers(column) % 1 > 0).any():
        raise y.error(int(fractions.argmax()), column, NOT_WHOLE)


def within_support(
    outcomes: Outcomes,
    rows: ForecastRows,
    limits: Array | None,
    ledgers: list[Ledger],
    layout: Layout,
) -> Outcomes:
    """Put outcomes on the limits that are numbers, and name the new ones that lie beyond any.

    The `limits` of columns differ by forecast, so each set applies its own when it is judged.
    """
    settings = ledgers[0].settings
    within = outcomes.replace(y=settings.on_the_limits(outcomes.y))
    outside = np.abs(within.y - outcomes.y)[:, 0] > 0
    if limits is None and not outside.any():
        return within
    news = ledgers[0].with_series(len(layout.ids)).news_in(newest(within))
    fresh = joined([Dated(each.series, each.position) for each in (news.new, news.corrected)])
    is_fresh = rows_in(fresh, outcomes) >= 0
    if limits is not None and len(fresh):
        for aims, own in _aims(rows, limits, ledgers, fresh.position.min()):
            row = rows_in(outcomes, aims)
            y = np.where(row >= 0, outcomes.y[row, 0], np.nan)
            outside[row[(y < own[:, 0]) | (y > own[:, 1])]] = True
    if len(beyond := outcomes.take(outside & is_fresh)):
        series, date = layout.ids[beyond.series[0]], layout.calendar.labels(beyond.position[:1])[0]
        warnings.warn(
            f"y has {beyond.y[0, 0]:.15g} for the series {series!r} at {date}, which is outside "
            f"support={settings.params['support']}. Such values count as on the limit, and this "
            f"call brought {len(beyond)}.",
            stacklevel=2,
        )
    return within


def _aims(
    rows: ForecastRows, limits: Array, ledgers: list[Ledger], since: int
) -> Iterator[tuple[Dated, Array]]:
    """Yield the dates that forecasts aim at, and their limits: this call's, then the open ones."""
    number = rows.cutoff_number
    yield Dated(rows.series[number], rows.position[number] + rows.step), limits
    for ledger in ledgers:
        steps = np.arange(1, ledger.settings.horizon + 1)
        for page in ledger.entries.pages:
            if page.limits is not None and page.position[-1] + len(steps) >= since:
                dates = (page.position[:, None] + steps).ravel()
                yield Dated(page.series.repeat(len(steps)), dates), per_set(page.limits)
