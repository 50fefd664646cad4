"""Each series' latest values, kept to recognise repeated rows and to warm up a new model."""

import warnings
from dataclasses import dataclass

import numpy as np

from ..calibration.log import repeats
from ..common.arrays import NEVER, Array
from ..common.batch import Outcomes
from ..common.resize import missing
from ..common.rows import Rows, joined

ROWS_KEPT = 400


@dataclass
class History(Rows):
    """A row for each series."""

    last: Array  # the position of its last value
    values: Array  # (series, dates) which end there
    censored: Array | None = None  # (series, dates) whether the real value was more

    @classmethod
    def unknown(cls, last: Array) -> "History":
        """Of series whose values up to `last` were not kept."""
        return cls(last, np.zeros((len(last), 0)))

    def grown(self, count: int) -> "History":
        more = count - len(self)
        blank = np.full((more, self.values.shape[1]), np.nan)
        return joined([self, History.unknown(np.full(more, NEVER)).replace(values=blank)])

    def new_rows(self, given: Outcomes) -> Outcomes:
        """The rows that are no repeats, each with the `previous` value of its date."""
        age = self.last[given.series] - given.position
        given = given.replace(previous=(old := _at(self.values, given.series, age))[:, None])
        if given.censored is not None:
            given.was_censored = self._censored_at(given.series, age)
        same, known = repeats(given), ~np.isnan(given.y[:, 0])
        # Older rows that come with repeats are the rest of a history that is sent again.
        forgotten = given.series[known & (age >= ROWS_KEPT)]
        if alone := np.count_nonzero(~np.isin(forgotten, given.series[same])):
            warnings.warn(
                f"{alone} values are more than {ROWS_KEPT} rows older than their series' last. If "
                "they are corrections, they are too late to change the intervals or the report.",
                stacklevel=2,
            )
        return given.take(~same & (known | ~np.isnan(old)))

    def after(self, new_rows: Outcomes) -> "History":
        last = self.last.copy()
        np.maximum.at(last, new_rows.series, new_rows.position)
        age, moved = (
            last[new_rows.series] - new_rows.position,
            np.minimum(last - self.last, ROWS_KEPT),
        )
        held = self.values.shape[1] + moved[self.last > NEVER].max(initial=0)
        rows = min(max(held, age.max(initial=-1) + 1), ROWS_KEPT)
        old = np.arange(len(last))[:, None], np.arange(rows)[::-1] - moved[:, None]
        new = new_rows.series[age < rows], rows - 1 - age[age < rows]
        after = History(last, _at(self.values, *old))
        after.values[new] = new_rows.y[age < rows, 0]
        if new_rows.censored is not None:
            after.censored = self._censored_at(*old)
            after.censored[new] = new_rows.censored[age < rows]
        return after

    def since(self, positions: Array) -> Outcomes:
        """The values after each series' position."""
        rows = min(int((self.last - positions).max(initial=0)), self.values.shape[1])
        age = np.arange(rows)[::-1]
        values = self.values[:, self.values.shape[1] - rows :]
        series, row = np.nonzero(~np.isnan(values) & (age < (self.last - positions)[:, None]))
        known = Outcomes(series, self.last[series] - age[row], values[series, row, None])
        known.censored = None if self.censored is None else self._censored_at(series, age[row])
        return known

    def at(self, series: Array, position: Array) -> Array:
        """NaN where there is no value, or it is no longer kept."""
        return _at(self.values, series, self.last[series] - position)

    def _censored_at(self, series: Array, age: Array) -> Array:
        never = np.zeros((len(self), 0), bool)
        return _at(never if self.censored is None else self.censored, series, age)


def _at(by_date: Array, series: Array, age: Array) -> Array:
    """Read (series, dates) so many dates before each series' last. Outside it, NaN or False."""
    rows = by_date.shape[1]
    padded = np.pad(by_date, ((0, 0), (0, 1)), constant_values=missing(by_date))
    return padded[series, np.where((age >= 0) & (age < rows), rows - 1 - age, -1)]
