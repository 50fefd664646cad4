"""Which series have stopped sending outcomes."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.batch import Dated, Outcomes
from ..common.rows import Rows, joined

SILENT_ROWS = 10  # with no outcome, after which a series counts as silent


@dataclass
class Feeds(Rows):
    """How far the data of each series have come, for the series of one calendar.

    A series whose outcomes always come equally late is not silent. One is silent when its outcomes
    stop, or fall ever further behind its forecasts.
    """

    last_value: Array  # the date of its latest outcome
    last_origin: Array  # and of its latest forecast
    complete_until: Array  # the date up to which its outcomes count as having come
    today: Array  # the date that the table as a whole has reached, the same in every row

    @classmethod
    def blank(cls, count: int = 0) -> "Feeds":
        return cls(*np.full((4, count), NEVER))

    def silent(self) -> Array:
        return self.today - self.complete_until >= SILENT_ROWS

    def after_rows(self, outcomes: Outcomes, origins: Dated, count: int) -> "Feeds":
        """Take one call's rows. `count` is the number of series, new ones included."""
        grown = joined([self, Feeds.blank(count - len(self))])
        return grown.after(*latest_dates(outcomes, origins, count))

    def after(self, value: Array, origin: Array) -> "Feeds":
        """Take the latest dates of one call's values and origins; NEVER for a series with none."""
        news = (value > self.last_value) | (self.complete_until == NEVER)
        moved = (value > self.last_value) | (origin > self.last_origin)
        if not moved.any():
            return self
        value, origin = np.maximum(value, self.last_value), np.maximum(origin, self.last_origin)
        reached = np.maximum(value, origin)
        today = max(_front(reached[moved]), _front(reached))
        value, origin = np.minimum(value, today), np.minimum(origin, today)
        further_behind = _lag(value, origin) - _lag(self.last_value, self.last_origin)
        complete = np.where(news, today - np.maximum(further_behind, 0), self.complete_until)
        return Feeds(value, origin, np.minimum(complete, today), np.full(len(self), today))


def latest_dates(outcomes: Outcomes, origins: Dated, count: int) -> Array:
    """Of each series' values, and of its origins: (2, count)."""
    dates, known = np.full((2, count), NEVER), ~np.isnan(outcomes.y.sum(axis=1))
    np.maximum.at(dates[0], outcomes.series[known], outcomes.position[known])
    np.maximum.at(dates[1], origins.series, origins.position)
    return dates


def _front(reached: Array) -> int:
    """The date that a tenth of the series have reached, so that no mistyped one sets the clock."""
    return int(np.sort(reached)[9 * (len(reached) - 1) // 10])


def _lag(value: Array, origin: Array) -> Array:
    return np.maximum(origin - value, 0) * (value > NEVER)
