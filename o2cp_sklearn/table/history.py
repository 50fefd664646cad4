"""Each series' latest values: they tell a correction from a repeat, and warm up a new model."""

import warnings
from typing import NamedTuple

import numpy as np

from ..common.arrays import NEVER, Array
from ..common.stretch import Outcomes
from ..engine.watch import SILENT_ROWS, heard_after

ROWS_KEPT = 400


class History(NamedTuple):
    values: Array  # (series, rows) which end at `last`
    last: Array  # (series,) the position of the last value
    cutoff: Array  # of the last forecast
    heard: Array  # up to which its outcomes count as having come

    @classmethod
    def unknown(cls, last: Array) -> "History":
        """Of series whose values up to `last` were not kept."""
        return cls(
            np.zeros((len(last), 0)), last, last, np.full(len(last), last.max(initial=NEVER))
        )

    @property
    def latest(self) -> int:
        return int(np.maximum(self.last, self.cutoff).max(initial=NEVER))

    def silent(self) -> Array:
        return self.latest - self.heard >= SILENT_ROWS

    def take(self, series: Array) -> "History":
        return History(*(part[series] for part in self))

    def grown(self, count: int) -> "History":
        more = count - len(self.last)
        values = np.pad(self.values, ((0, more), (0, 0)), constant_values=np.nan)
        return History(values, *(np.r_[part, np.full(more, NEVER)] for part in self[1:]))

    def sift(self, given: Outcomes) -> tuple[Outcomes, Outcomes]:
        """Return the values that are no repeats, and those of them that are corrections."""
        age = self.last[given.series] - given.position
        old, new = self._at(given.series, age), given.y[:, 0]
        same = np.isclose(old, new, rtol=1e-12, atol=0)
        with np.errstate(over="ignore"):  # a file may have held them in single precision
            same |= (old.astype(np.float32) == new) | (new.astype(np.float32) == old)
        # Older rows that come with repeats are the rest of a history that is sent again.
        if alone := np.count_nonzero(
            (age >= ROWS_KEPT) & ~np.isin(given.series, given.series[same])
        ):
            warnings.warn(
                f"{alone} values are more than {ROWS_KEPT} rows older than their series' last. If "
                "they are corrections, they are too late to change the intervals or the report.",
                stacklevel=2,
            )
        return given.take(~same), given.take(~same & ~np.isnan(old))

    def after(self, news: Outcomes, series: Array, cutoffs: Array) -> "History":
        last, cutoff = self.last.copy(), self.cutoff.copy()
        np.maximum.at(last, news.series, news.position)
        np.maximum.at(cutoff, series, cutoffs)
        age, moved = last[news.series] - news.position, np.minimum(last - self.last, ROWS_KEPT)
        held = self.values.shape[1] + moved[self.last > NEVER].max(initial=0)
        rows = min(max(held, age.max(initial=-1) + 1), ROWS_KEPT)
        values = self._at(np.arange(len(last))[:, None], np.arange(rows)[::-1] - moved[:, None])
        values[news.series[age < rows], rows - 1 - age[age < rows]] = news.y[age < rows, 0]
        history = History(values, last, cutoff, self.heard)
        before, after = np.array([self.last, self.cutoff]), np.array([last, cutoff])
        return history._replace(heard=heard_after(self.heard, before, after, history.latest))

    def since(self, positions: Array) -> Outcomes:
        """The values after each series' position."""
        rows = min(int((self.last - positions).max(initial=0)), self.values.shape[1])
        age = np.arange(rows)[::-1]
        values = self.values[:, self.values.shape[1] - rows :]
        series, row = np.nonzero(~np.isnan(values) & (age < (self.last - positions)[:, None]))
        return Outcomes(series, self.last[series] - age[row], values[series, row, None])

    def _at(self, series: Array, age: Array) -> Array:
        rows = self.values.shape[1]
        padded = np.pad(self.values, ((0, 0), (0, 1)), constant_values=np.nan)
        return padded[series, np.where((age >= 0) & (age < rows), rows - 1 - age, -1)]
