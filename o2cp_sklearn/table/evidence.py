"""Tests on a sample of a column's values, to tell forecasts from quantiles and stray columns."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ..calibration.ledger import VALUES_KEPT, Ledger, newest
from ..common.arrays import HUGE, NEVER, Array
from ..common.batch import Dated, Outcomes, rows_in, updated
from .columns import Table
from .layout import ForecastRows

SAMPLED_ROWS, FEWEST_ROWS = 5000, 30
NEARLY_ALL = 0.9
# A stray column is off by so many times both the series' own spread and the best column's error.
FAR, UNRELATED = 3.0, 0.5  # the second is a correlation


class Evidence:
    """The outcomes are those that are `held`, and this call's. The sample is of whole series."""

    def __init__(self, table: Table, rows: ForecastRows, held: Ledger, given: Outcomes) -> None:
        self.table = table
        self.held = held
        self.given = given
        self.read: dict[Any, Array] = {}
        series = rows.series[rows.cutoff_number]
        place = np.unique(rows.series, return_inverse=True)[1][rows.cutoff_number]
        self.sample = np.flatnonzero(place % (len(series) // SAMPLED_ROWS + 1) == 0)
        self.series, self.step = series[self.sample], rows.step[self.sample]
        self.position = rows.position[rows.cutoff_number[self.sample]] + self.step

    def values(self, column: Any) -> Array:
        if column not in self.read:
            own = pd.to_numeric(self.table.series(column).iloc[self.sample], errors="coerce")
            own = own.to_numpy(float, na_value=np.nan)
            self.read[column] = np.where(np.abs(own) <= HUGE, own, np.nan)
        return self.read[column]

    def ascend(self, columns: list[Any]) -> bool:
        """Whether nearly every row has them in this order, as quantiles would be."""
        rises = (self.values(b) - self.values(a) for a, b in pairwise(columns))
        return all((rise < 0).sum() <= (1 - NEARLY_ALL) * (rise > 0).sum() for rise in rises)

    def lies_between(self, column: Any, low: Any, high: Any) -> bool:
        own, low, high = map(self.values, (column, low, high))
        return 2 * ((own < low) | (own > high)).sum() < np.isfinite(own + low + high).sum()

    def one_sided(self, column: Any, other: Any) -> bool:
        """Whether one is never above the other, and nearly always below."""
        gap = self.values(column) - self.values(other)
        fewer, more = sorted([(gap < 0).sum(), (gap > 0).sum()])
        return bool(fewer == 0 and more >= max(FEWEST_ROWS, NEARLY_ALL * np.isfinite(gap).sum()))

    def counts_steps(self, column: Any) -> bool:
        lag = self.values(column) - self.step
        return bool(len(np.unique(self.step)) > 1 and lag[0] in (-1, 0) and (lag == lag[0]).all())

    def equals_outcome(self, column: Any) -> bool:
        """In all the rows that have both, among which the outcome takes several values."""
        outcome, own = self._outcome_at(self.position), self.values(column)
        both = np.isfinite(outcome + own)
        same = np.isclose(own[both], outcome[both], rtol=1e-6, atol=0).all()
        return bool(same and both.sum() >= FEWEST_ROWS and len(np.unique(outcome[both])) > 1)

    def strays(self, columns: list[Any], beside: list[Any]) -> list[Any]:
        """Those that are far from the outcome, far worse than another, and do not move with it."""
        errors = {c: self._error(c) for c in (*columns, *beside)}
        limit = FAR * max(np.fmin.reduce([np.inf, *errors.values()]), 1)
        return [c for c in columns if errors[c] > limit and not self._correlation(c) > UNRELATED]

    @cached_property
    def _known(self) -> Outcomes:
        """The latest values of the series in the sample."""
        held = self.held.outcomes.select(lambda page: np.isin(page.series, self.series))
        known = updated(held, newest(self.given.take(np.isin(self.given.series, self.series))))
        known = known.take(known.known)
        last = pd.Series(known.position).groupby(known.series).transform("max").to_numpy()
        return known.take(known.position > last - VALUES_KEPT)

    def _outcome_at(self, position: Array) -> Array:
        rows = rows_in(self._known, Dated(self.series, position))
        return np.r_[self._known.y[:, 0], np.nan][rows]

    @cached_property
    def _target(self) -> Array:
        """The outcome, or the series' last value where that has yet to come."""
        last = np.full(self.series.max(initial=-1) + 1, NEVER)
        np.maximum.at(last, self._known.series, self._known.position)
        last = np.where(last[self.series] > NEVER, last[self.series], self.position)
        return self._outcome_at(np.minimum(self.position, last))

    @cached_property
    def _spread(self) -> Array:
        by_series = pd.Series(self._known.y[:, 0]).groupby(self._known.series).std()
        spread = by_series.reindex(self.series).to_numpy()
        return np.where(spread > 0, spread, np.nan)

    def _error(self, column: Any) -> float:
        errors = np.abs(self.values(column) - self._target) / self._spread
        return float(np.median(errors[~np.isnan(errors)])) if np.isfinite(errors).any() else np.nan

    def _correlation(self, column: Any) -> float:
        """Within each series."""
        both = pd.DataFrame(np.array([self.values(column), self._target]).T / self._spread[:, None])
        both = both.where(both.notna().all(axis=1))
        return float((both - both.groupby(self.series).transform("mean")).corr().iloc[0, 1])
