"""One series and its exogenous rows, on a regular index."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..calendars.timeline import check_gap, labels, regular_index, steps_after


class Data(NamedTuple):
    """`y` has a float column per dimension. `X` holds the rows given, which may reach past `y`."""

    y: pd.DataFrame
    X: pd.DataFrame | None

    @classmethod
    def start(cls, y: pd.DataFrame, X: pd.DataFrame | None) -> "Data":
        regular = y.astype(float).reindex(index := regular_index(y.index)).set_axis(index)
        data = cls(regular, None if X is None else X.iloc[:0]).with_X(X)
        data.require_X(0)
        return data

    @property
    def cutoff(self) -> pd.Index:
        return self.y.index[-1:]

    def extended(self, y: pd.DataFrame, X: pd.DataFrame | None) -> "Data":
        """Add new rows, with NaN for skipped ones, and take over revised values."""
        known, steps = len(self.y), steps_after(self.cutoff, y.index)
        added = max(int(steps[-1]), 0)
        check_gap(added - int((steps > 0).sum()), self.cutoff[0], y.index[-1])
        rows, given = steps + known - 1, y.to_numpy(dtype=float)
        rows, given = rows[rows >= 0], given[rows >= 0]
        values = np.vstack([self.y.to_numpy(), np.full((added, given.shape[1]), np.nan)])
        if isinstance(y.index, pd.RangeIndex) and y.index[0] == 0 and not added:
            _warn_of_restart(values[rows] == given)
        values[rows] = np.where(np.isnan(given), values[rows], given)
        index = labels(self.y.index[:1], 0, len(values))
        data = Data(pd.DataFrame(values, index, self.y.columns, copy=False), self.X).with_X(X)
        data.require_X(known)
        return data

    def with_X(self, X: pd.DataFrame | None) -> "Data":
        """Lay `X` over the rows held. A model that was fitted without X ignores it."""
        if X is None or self.X is None or X.empty:
            return self
        if set(X.columns) != set(self.X.columns):
            raise ValueError(
                f"X must have the columns seen in fit, {self.X.columns.tolist()}; "
                f"got {X.columns.tolist()}."
            )
        steps_after(self.cutoff, X.index, "X")
        if getattr(X.index, "tz", None):
            X = X.tz_convert(self.cutoff.tz)
        kept = self.X[~self.X.index.isin(X.index)]
        X = pd.concat([kept, X[self.X.columns]]).sort_index() if len(kept) else X[self.X.columns]
        return Data(self.y, X.copy())

    def past(self, first: int, last: int) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """Return the rows `first` to `last` of y and X."""
        y = self.y.iloc[first : last + 1]
        return y, None if self.X is None else _rows(self.X, y.index)

    def future_X(self, origin: int, horizon: int, *, peek: bool) -> pd.DataFrame | None:
        """Return X after row `origin`, repeating the last row that is known or may be used."""
        if self.X is None:
            return None
        cutoff = self.y.index[origin : origin + 1]
        return _rows(self.X if peek else self.X.loc[: cutoff[0]], labels(cutoff, 1, horizon))

    def trimmed(self, rows: int) -> "Data":
        y = self.y.iloc[-rows:].copy()
        if self.X is None:
            return Data(y, None)
        first = max(self.X.index.searchsorted(y.index[0], side="right") - 1, 0)
        return Data(y, self.X.iloc[first:].copy())

    def require_X(self, first: int) -> None:
        if self.X is not None:
            observed = self.y.iloc[first:].dropna(how="all").index
            lacking = observed[~observed.isin(self.X.index)]
            if len(lacking):
                raise ValueError(
                    f"The model uses X, so X needs a row for each value of y; {len(lacking)} are "
                    f"missing, the first at {lacking[0]}."
                )


def _rows(X: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    places = np.maximum(X.index.searchsorted(index, side="right") - 1, 0)
    return X.iloc[places].set_axis(index)


def _warn_of_restart(same: np.ndarray) -> None:
    if not same.any():
        warnings.warn(
            "y is numbered from 0 again, so it was taken to revise the first rows. If these are "
            "new rows, number them on from the cutoff.",
            stacklevel=2,
        )
