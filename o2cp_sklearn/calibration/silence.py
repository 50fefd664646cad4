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
    last_cutoff: Array  # and of its latest forecast
    complete_until: Array  # the date up to which its outcomes count as having come
    today: Array  # the date that the table as a whole has reached, the same in every row

    @classmethod
    def blank(cls, count: int = 0) -> "Feeds":
        return cls(*np.full((4, count), NEVER))

    def silent(self) -> Array:
        return self.today - self.complete_until >= SILENT_ROWS

    def after_rows(self, outcomes: Outcomes, cutoffs: Dated, count: int) -> "Feeds":
        """Take one call's rows. `count` is the number of series, new ones included."""
        grown = joined([self, Feeds.blank(count - len(self))])
        return grown.after(*latest_dates(outcomes, cutoffs, count))

    def after(self, value: Array, cutoff: Array) -> "Feeds":
        """Take the latest dates of one call's values and cutoffs; NEVER for a series with none."""
        has_new_value = (value > self.last_value) | (self.complete_until == NEVER)
        moved = (value > self.last_value) | (cutoff > self.last_cutoff)
        if not moved.any():
            return self
        value, cutoff = np.maximum(value, self.last_value), np.maximum(cutoff, self.last_cutoff)
        reached = np.maximum(value, cutoff)
        today = max(_front(reached[moved]), _front(reached))
        value, cutoff = np.minimum(value, today), np.minimum(cutoff, today)
        further_behind = _lag(value, cutoff) - _lag(self.last_value, self.last_cutoff)
        complete = np.where(
            has_new_value, today - np.maximum(further_behind, 0), self.complete_until
        )
        return Feeds(value, cutoff, np.minimum(complete, today), np.full(len(self), today))


def latest_dates(outcomes: Outcomes, cutoffs: Dated, count: int) -> Array:
    """Of each series' values, and of its cutoffs: (2, count)."""
    dates, known = np.full((2, count), NEVER), ~np.isnan(outcomes.y.sum(axis=1))
    np.maximum.at(dates[0], outcomes.series[known], outcomes.position[known])
    np.maximum.at(dates[1], cutoffs.series, cutoffs.position)
    return dates


def _front(reached: Array) -> int:
    """The date that a tenth of the series have reached, so that no mistyped one sets the clock."""
    return int(np.sort(reached)[9 * (len(reached) - 1) // 10])


def _lag(value: Array, cutoff: Array) -> Array:
    return np.maximum(cutoff - value, 0) * (value > NEVER)
